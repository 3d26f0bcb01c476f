"""Measured materials: tables of heat capacity or enthalpy, and the curves through them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from optcontrol.base import limits
from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.plant.curve import Curve

_HAIR = 0.011  # K
_MOST_CUSPS = 10  # more identical pairs of rows than this are an accident of the export


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Values against temperature in K, for one `per` ("kg", "mol" or "") of material, times `amount`."""

    temperatures: Sequence[float] | Array
    values: Sequence[float] | Array
    amount: float | str = 1.0
    per: str = ""
    source: Path | None = field(default=None, kw_only=True)  # the file that it was read from
    # The smooth stretches, in rising order, and the heat per unit amount taken up between each pair.
    _curves: tuple[Curve, ...] = field(init=False)
    _jumps: tuple[float, ...] = field(init=False)

    def __post_init__(self) -> None:
        T, values = _ordered(self.temperatures, self.values)
        cuts = np.flatnonzero(np.diff(T) == 0) + 1
        if len(cuts) > limits.TRANSITIONS:
            raise ProblemError(f"the table repeats more temperatures than the limit of {limits.TRANSITIONS}.")
        stretches = list(zip(np.split(T, cuts), np.split(values, cuts), strict=True))
        for stretch, _ in stretches:
            if len(stretch) < 2:
                raise ProblemError(
                    f"the table needs a row on each side of the transition at {stretch[0]:g} K, "
                    "and that temperature no more than twice."
                )
        curves, jumps, enthalpy = [], self._jumps_at(T, values, cuts), 0.0
        for stretch, measured in stretches:
            with np.errstate(all="ignore"):
                curves.append(Curve(stretch, self._capacity_pieces(stretch, measured), enthalpy))
            enthalpy = curves[-1].enthalpies[-1]
        for name, value in (("temperatures", T), ("values", values), ("_curves", curves), ("_jumps", jumps)):
            object.__setattr__(self, name, tuple(value) if isinstance(value, list) else value)

    def _capacity_pieces(self, T: Array, values: Array) -> Array:
        raise NotImplementedError

    def _jumps_at(self, T: Array, values: Array, cuts: Array) -> list[float]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = f"{len(self.temperatures)} rows from {self.temperatures[0]:g} to {self.temperatures[-1]:g} K"
        return f"{type(self).__name__}({rows}, amount={self.amount!r}, per={self.per!r})"


class CapacityTable(Table):
    """Heat capacities in J/K. A repeated temperature marks a step or a cusp in the capacity.

    >>> salt = CapacityTable([300, 500, 700], [1470, 1650, 1830], amount="2000 kg", per="kg")
    """

    def _capacity_pieces(self, T: Array, values: Array) -> Array:
        from scipy.interpolate import PchipInterpolator

        # PCHIP stays between neighbouring rows, so the capacity stays positive.
        return PchipInterpolator(T, values).c

    def _jumps_at(self, T: Array, values: Array, cuts: Array) -> list[float]:
        wrong = (values < 0) | ((values == 0) & (T > 0))
        if wrong.any():
            raise ProblemError(f"the table's heat capacity must be positive, but is not at {T[wrong][0]:g} K.")
        return [0.0] * len(cuts)


class EnthalpyTable(Table):
    """Enthalpies in J, from any zero. A repeated temperature marks a transition, with its latent heat.

    >>> wax = EnthalpyTable([290, 330, 330, 370], [0, 8e4, 28e4, 37e4], amount="50 kg", per="kg")
    """

    def _capacity_pieces(self, T: Array, values: Array) -> Array:
        from scipy.interpolate import CubicHermiteSpline, CubicSpline

        secants = np.diff(values) / np.diff(T)
        lesser = np.minimum(np.r_[secants[0], secants], np.r_[secants, secants[-1]])
        # A cubic rises strictly if both its end slopes lie between 0 and three times its secant.
        slopes = np.clip(CubicSpline(T, values)(T, 1), 0.05 * lesser, 2.8 * lesser)
        return np.vstack([np.zeros(len(secants)), CubicHermiteSpline(T, values, slopes).derivative().c])

    def _jumps_at(self, T: Array, values: Array, cuts: Array) -> list[float]:
        wrong = (np.diff(values) < 0) | ((np.diff(values) == 0) & (np.diff(T) > 0))
        if wrong.any():
            raise ProblemError(
                f"the table's enthalpy must rise with temperature, but does not after {T[:-1][wrong][0]:g} K."
            )
        return [float(values[cut] - values[cut - 1]) for cut in cuts]


def _ordered(temperatures: Any, values: Any) -> tuple[Array, Array]:
    try:
        rows = np.array([temperatures, values], dtype=float)
    except (TypeError, ValueError):
        raise ProblemError("a table needs two equally long lists of numbers.") from None
    if rows.ndim != 2 or not (abs(rows) < 1e100).all():
        raise ProblemError("a table needs two equally long lists of finite numbers.")
    if not 2 <= rows.shape[1] <= limits.TABLE_ROWS:
        raise ProblemError(f"a table needs from 2 rows to the limit of {limits.TABLE_ROWS}.")
    if rows[0, 0] > rows[0, -1]:
        rows = rows[:, ::-1]
    if (np.diff(rows[0]) < 0).any():
        if len(np.unique(rows[0])) < len(np.unique(rows, axis=1)[0]):
            raise ProblemError("the table repeats a temperature and is out of order. Sort its rows.")
        rows = rows[:, np.argsort(rows[0])]
    # Some tables write a transition as two rows a hair apart.
    steps = np.diff(rows[0])
    hairs = 1 + np.flatnonzero((steps[1:-1] <= _HAIR) & (100 * steps[1:-1] < np.minimum(steps[:-2], steps[2:])))
    rows[0, hairs + 1] = rows[0, hairs]
    # A row given twice marks a cusp, unless it is at an end of the table or beside a transition.
    rows, firsts, counts = np.unique(rows, axis=1, return_index=True, return_counts=True)
    rows, counts = rows[:, np.argsort(firsts)], counts[np.argsort(firsts)]
    apart = np.concatenate([[False], np.diff(rows[0]) > 0, [False]])
    is_cusp = (counts > 1) & apart[1:] & apart[:-1]
    rows = np.repeat(rows, 1 + is_cusp * (is_cusp.sum() <= _MOST_CUSPS), axis=1)
    if rows[0, 0] < 0:
        raise ProblemError("the table has temperatures below absolute zero. State their unit in the header.")
    if rows.shape[1] < 2 or np.diff(np.unique(rows[0])).min(initial=1.0) < 1e-9:
        raise ProblemError("a table needs at least two temperatures, more than 1e-9 K apart.")
    rows.flags.writeable = False
    return rows[0], rows[1]
