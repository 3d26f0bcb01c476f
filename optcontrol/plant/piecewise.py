"""Turns a Python heat capacity with steps or kinks into a table, whose smooth stretches the solver takes in turn."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from optcontrol.base import limits
from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import CASADI_LOCK, Array, Kernel
from optcontrol.base.symbols import column
from optcontrol.base.values import TABLE_ADVICE, Scope
from optcontrol.plant.origin import Origin
from optcontrol.plant.sampling import sample
from optcontrol.plant.tables import CapacityTable

_COMPARES = (ca.OP_LT, ca.OP_LE, ca.OP_FMIN, ca.OP_FMAX)
_TAKES_SIGN = (ca.OP_FABS, ca.OP_SIGN)
_ROUNDS = (ca.OP_FLOOR, ca.OP_CEIL, ca.OP_FMOD)
_REACH = 4.0  # the table runs this factor beyond the temperatures at the start
_SCAN_POINTS = 20_000
_BISECTIONS = 45
_TOLERANCE = 1e-10
_ASIDE = 1e-11  # how far from a switch, relatively, the function is asked for its value on that side


@dataclass(frozen=True, eq=False, repr=False)
class SampledCapacity(CapacityTable):
    """The table that stands for a `function`."""

    function: Any = field(default=None, kw_only=True)

    def _capacity_pieces(self, T: Array, values: Array) -> Array:
        from scipy.interpolate import CubicSpline

        return CubicSpline(T, values).c

    @classmethod
    def _arranged(cls, T: Array, values: Array) -> tuple[Array, Array, list[str]]:
        return T, values, []


def tabulated(key: str, function: Callable[..., Any], starts: list[float]) -> SampledCapacity | None:
    """None if the function is smooth wherever a run from these temperatures may go."""
    with CASADI_LOCK:
        T = ca.SX.sym("T")
        try:
            capacity = ca.SX(Scope({}).value(key, function, T=T))
        except ProblemError:  # which a solve will raise
            return None
        if not (switches := _switches(key, capacity)):
            return None
        law, margins = Kernel([T], [capacity]), Kernel([T], [column(switches)])

    def values(at: Array) -> Array:
        return law(len(at), at[:, None])[0][:, 0]

    grid = _where_positive(np.geomspace(min(starts) / _REACH, max(starts) * _REACH, _SCAN_POINTS), values, starts[0])
    if not (corners := _corners(grid, lambda at: margins(len(at), at[:, None])[0] > 0)):
        return None
    try:
        if len(corners) > limits.TRANSITIONS:
            raise ProblemError(f"it has more steps or kinks than the limit of {limits.TRANSITIONS}")
        stretches = [
            sample(
                lambda at, low=low, high=high: values(np.clip(at, low * (1 + _ASIDE), high * (1 - _ASIDE))),  # type: ignore[misc]
                low, high, lambda _, found: _TOLERANCE * found.max() * np.ones(len(found) - 1),
            )
            for low, high in itertools.pairwise([grid[0], *corners, grid[-1]])
        ]  # fmt: skip
    except ProblemError as error:
        raise ProblemError(f"{key}: {error}. {TABLE_ADVICE}") from None
    origin = Origin(f"{key}:", notes=("tabulated from a function with steps or kinks",))
    temperatures, capacities = np.hstack(stretches)
    return SampledCapacity(temperatures, capacities, function=function, _origin=origin)


def _switches(key: str, capacity: ca.SX) -> list[ca.SX]:
    """The expressions at whose changes of sign the capacity takes another branch."""
    found, seen, waiting = [], set(), [capacity]
    while waiting:
        node = waiting.pop()
        if node.is_leaf() or node.element_hash() in seen:
            continue
        seen.add(node.element_hash())
        operation, operands = node.op(), [node.dep(k) for k in range(node.n_dep())]
        if operation in _ROUNDS or (operation == ca.OP_CALL and "Linear" in node.which_function().class_name()):
            raise ProblemError(f"{key}: the function has steps or kinks that cannot be located. {TABLE_ADVICE}")
        if operation in _COMPARES or operation in _TAKES_SIGN:
            found.append(operands[0] - operands[1] if operation in _COMPARES else operands[0])
        waiting += operands
    return found


def _where_positive(grid: Array, values: Callable[[Array], Array], start: float) -> Array:
    """The part of the grid around the start in which the capacity is valid."""
    found = values(grid)
    wrong = grid[~((found > 0) & np.isfinite(found))]
    return grid[(grid > wrong[wrong <= start].max(initial=0.0)) & (grid < wrong[wrong > start].min(initial=np.inf))]


def _corners(grid: Array, signs: Callable[[Array], Array]) -> list[float]:
    if len(grid) < 2:
        return []
    sides = signs(grid)
    cells, switches = np.nonzero(sides[1:] != sides[:-1])
    if not len(cells):
        return []
    low, high = grid[cells], grid[cells + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        stays = signs(middle)[np.arange(len(cells)), switches] == sides[cells, switches]
        low, high = np.where(stays, middle, low), np.where(stays, high, middle)
    return sorted({float(f"{corner:.13g}") for corner in high})
