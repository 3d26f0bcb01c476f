"""A measured table as a smooth function of one argument, for use in formulas."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from optcontrol.base import limits, units
from optcontrol.base.errors import ProblemError
from optcontrol.base.formula import Formula
from optcontrol.base.kernel import Array
from optcontrol.base.symbols import Expr
from optcontrol.plant.engine import Condition
from optcontrol.plant.origin import Origin
from optcontrol.plant.repeats import merge_repeats
from optcontrol.plant.stretch import piece_at

_OVERSHOOT = 0.05  # of the spread of the values: a smooth peak between two rows needs about this much
_SLACK = 1e-7  # of the range, so that a run may end on the last row


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A smooth function through `values` at `arguments`, both in SI or as quantities. It is never extrapolated.

    `unit` and `argument_unit` are the units of bare numbers. With them, formulas that use the curve are checked.

    >>> S = Curve([300, 500, 700], [180, 210, 200], unit="µV/K", argument_unit="K")
    >>> round(S(500) * 1e6)
    210
    """

    arguments: Any
    values: Any
    unit: str | None = field(default=None, kw_only=True)
    argument_unit: str | None = field(default=None, kw_only=True)
    _origin: Origin = field(default=Origin(), kw_only=True)
    # For each piece, with one more beyond each end: where it starts, and its cubic from the constant term up.
    _pieces: Array = field(init=False)

    def __post_init__(self) -> None:
        x, argument_unit = _in_si("the curve's arguments", self.arguments, self.argument_unit)
        y, unit = _in_si("the curve's values", self.values, self.unit)
        if x.ndim != 1 or x.shape != y.shape or not (abs(np.array([x, y])) < 1e100).all():
            raise ProblemError("a curve needs two equally long lists of finite numbers.")
        if not 2 <= len(np.unique(x)) <= limits.TABLE_ROWS:
            raise ProblemError(f"a curve needs from 2 different arguments to the limit of {limits.TABLE_ROWS}.")
        x, y, notes = merge_repeats(x, y, "curve")
        x, y = np.sort(x), y[np.argsort(x)]
        vars(self).update(_origin=self._origin.warned_of(notes))
        x.flags.writeable = y.flags.writeable = False
        vars(self).update(arguments=x, values=y, unit=unit, argument_unit=argument_unit, _pieces=_pieces(x, y))

    @property
    def source(self) -> Path | None:
        """The file that it was read from."""
        return self._origin.path

    def __call__(self, argument: Expr) -> Expr:
        """The value in SI, for a number, an array, a quantity or a symbol. Beyond the rows it is nan."""
        if isinstance(argument, ca.SX):
            return ca.if_else(ca.fmin(*self._margins(argument)) >= 0, self._continued(argument), np.nan)
        x = units.numbers_in("the curve's argument", argument, self.argument_unit or "")
        return np.where(np.minimum(*self._margins(x)) >= 0, self._continued(x), np.nan)[()]

    def _continued(self, argument: Expr) -> Expr:
        """Past the ends it goes on as a straight line, which only serves a solver on its way to a valid run."""
        if isinstance(argument, ca.SX):
            start, *cubic = piece_at(self.arguments, self._pieces, argument)
        else:
            start, *cubic = np.moveaxis(self._pieces[np.searchsorted(self.arguments, argument)], -1, 0)
        step = argument - start
        return cubic[0] + step * (cubic[1] + step * (cubic[2] + step * cubic[3]))

    def _margins(self, argument: Expr) -> tuple[Expr, Expr]:
        first, last = float(self.arguments[0]), float(self.arguments[-1])
        return (argument - first) / (last - first) + _SLACK, (last - argument) / (last - first) + _SLACK

    def _range_text(self) -> str:
        return f"{self.arguments[0]:g} to {self.arguments[-1]:g} {self.argument_unit or ''}".rstrip()

    def __repr__(self) -> str:
        return f"Curve({len(self.arguments)} rows from {self._range_text()}, unit={self.unit!r})"


def range_conditions(
    parsed: Formula, namespace: Mapping[Any, Expr], curves: Mapping[str, Curve]
) -> Iterator[Condition]:
    """What keeps each curve that a formula calls within its rows."""
    for name, argument in parsed.calls:
        demand = f"covers {curves[name]._range_text()} and is not extrapolated, so its argument must stay in that range"
        for margin in curves[name]._margins(argument(namespace)):
            yield Condition(f"curves.{name}", margin, demand)


def _in_si(key: str, raw: Any, given: str | None) -> tuple[Array, str | None]:
    values, own = units.numbers(key, raw)
    unit = given if own is None else own
    if unit is None:
        return values, None
    for text in (unit, given or unit):
        if not isinstance(text, str) or units.dimension(text) is None:
            raise ProblemError(f"{key}: cannot read the unit {text!r}.")
    if (converted := units.convert(values, unit, None)) is None or units.convert(1.0, unit, given or unit) is None:
        raise units.wrong_dimension(key, unit, given)
    return np.asarray(converted), units.si_unit(units.dimension(unit))


def _pieces(x: Array, y: Array) -> Array:
    from scipy.interpolate import CubicSpline, PchipInterpolator

    # A spline is the smoother, but swings beside a step or between uneven rows. PCHIP never does.
    spline = CubicSpline(x, y)
    samples = spline(x[:-1] + np.diff(x) * np.linspace(0, 1, 9)[:, None])
    beyond = np.maximum(samples - np.maximum(y[:-1], y[1:]), np.minimum(y[:-1], y[1:]) - samples)
    changes_sign = (samples * y[0] <= 0).any() and (y * y[0] > 0).all()
    if beyond.max() > _OVERSHOOT * np.ptp(y) or changes_sign:
        spline = PchipInterpolator(x, y)
    first, last = ([x[end], y[end], spline(x[end], 1), 0, 0] for end in (0, -1))
    return np.vstack([first, np.column_stack([x[:-1], spline.c[::-1].T]), last])
