"""Measured materials: tables of heat capacity or enthalpy, and the curves through them."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from optcontrol.base import limits, units
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.kernel import Array
from optcontrol.plant.origin import Origin
from optcontrol.plant.repeats import MOST_CUSPS, merge_repeats
from optcontrol.plant.stretch import Stretch

BASES = ("", "kg", "mol", "m^3")  # what a table's values may be per
_HAIR = 0.011  # K
_SAME_CHANGE = 0.02  # handbooks differ by less than this in the temperature of one phase change


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Values against temperature in K, for one `per` ("kg", "mol", "m^3" or "") of material, times `amount`.

    Both lists may be pint quantities, and the values' unit then settles `per`.
    """

    temperatures: Sequence[float] | Array
    values: Sequence[float] | Array
    amount: float | str = 1.0
    per: str = ""
    source: Path | None = field(default=None, kw_only=True)  # the file that it was read from
    _origin: Origin = field(default=Origin(), kw_only=True)
    # The temperature and heat of each phase change that the file's other columns show; nan where they give no heat.
    _latent: tuple[tuple[float, float], ...] = field(default=(), kw_only=True)
    # The smooth stretches, in rising order, and the heat per unit amount taken up between each pair.
    _curves: tuple[Stretch, ...] = field(init=False)
    _jumps: tuple[float, ...] = field(init=False)
    _lacks_heat_at: tuple[float, ...] = field(init=False, default=())

    _holds: ClassVar[str]
    _unit: ClassVar[str]

    def __post_init__(self) -> None:
        T, values, notes = self._arranged(*self._in_si())
        vars(self).update(_origin=self._origin.warned_of(notes))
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
                curves.append(Stretch(stretch, self._capacity_pieces(stretch, measured), enthalpy))
            enthalpy = curves[-1].enthalpies[-1]
        vars(self).update(temperatures=T, values=values, _curves=tuple(curves), _jumps=tuple(jumps))

    def _with_amount(self, amount: Any) -> Any:
        scaled = copy.copy(self)  # the curves do not depend on the amount
        vars(scaled).update(amount=amount)
        return scaled

    @classmethod
    def _unit_per(cls, per: str) -> str:
        return f"{cls._unit}/{per}" if per else cls._unit

    @classmethod
    def _basis(cls, unit: str) -> str | None:
        """What values in this unit are per, or None if it does not fit."""
        return next((per for per in BASES if units.convert(1.0, unit, cls._unit_per(per))), None)

    def _in_si(self) -> tuple[Array, Array]:
        T = units.numbers_in("the table's temperatures", self.temperatures, "K")
        values, unit = units.numbers("the table's values", self.values)
        if unit is not None:
            per = self._basis(unit)
            if per is None or self.per not in ("", per):
                wanted = self._unit_per(self.per or "kg")
                raise ProblemError(f"the table's values need a unit like {wanted}, not {quoted(unit)}.")
            values = units.convert(values, unit, self._unit_per(per))
            vars(self).update(per=per)
        if T.ndim != 1 or T.shape != values.shape or not (abs(np.array([T, values])) < 1e100).all():
            raise ProblemError("a table needs two equally long lists of finite numbers.")
        if not 2 <= len(T) <= limits.TABLE_ROWS:
            raise ProblemError(f"a table needs from 2 rows to the limit of {limits.TABLE_ROWS}.")
        return T, values

    @classmethod
    def _arranged(cls, T: Array, values: Array) -> tuple[Array, Array, list[str]]:
        """Measured rows in rising order, with notes on those that were merged. Computed rows override this."""
        T, values, notes = merge_repeats(T, values, cls._holds)
        return *_ordered(np.array([T, values])), notes

    def _capacity_pieces(self, T: Array, values: Array) -> Array:
        raise NotImplementedError

    def _jumps_at(self, T: Array, values: Array, cuts: Array) -> list[float]:
        raise NotImplementedError

    def _line(self, count: int) -> tuple[Array, Array]:
        """The interpolated values, at the rows and at about this many temperatures more."""
        grid, parts = np.linspace(self.temperatures[0], self.temperatures[-1], count), []
        for curve, before in zip(self._curves, np.cumsum([self.values[0], *self._jumps]), strict=True):
            T = np.union1d(grid[(grid > curve.rows[0]) & (grid < curve.rows[-1])], curve.rows)
            capacities, enthalpies = curve.at(T)
            parts.append([T, before + enthalpies if self._holds == "enthalpy" else capacities])
        T, values = np.hstack(parts)
        return T, values

    def __repr__(self) -> str:
        rows = f"{len(self.temperatures)} rows from {self.temperatures[0]:g} to {self.temperatures[-1]:g} K"
        return f"{type(self).__name__}({rows}, amount={self.amount!r}, per={self.per!r})"


class CapacityTable(Table):
    """Heat capacities in J/K. A repeated temperature marks a step or a cusp in the capacity.

    >>> import optcontrol as oc
    >>> salt = oc.Reservoir(700, oc.CapacityTable([300, 500, 700], [1470, 1650, 1830], amount="2 kg", per="kg"))
    >>> goal = oc.Goal(maximize="work", duration=600, end="Th == 500")
    >>> round(oc.solve(oc.Problem(salt, oc.Reservoir(300, "inf"), oc.Endoreversible(10), goal)).totals.heat_in / 1e3, 1)
    696.0
    """

    _holds, _unit = "heat_capacity", "J/K"

    def _capacity_pieces(self, T: Array, values: Array) -> Array:
        from scipy.interpolate import PchipInterpolator

        # PCHIP stays between neighbouring rows, so the capacity stays positive.
        return PchipInterpolator(T, values).c

    def _jumps_at(self, T: Array, values: Array, cuts: Array) -> list[float]:
        wrong = (values < 0) | ((values == 0) & (T > 0))
        if wrong.any():
            raise ProblemError(f"the table's heat capacity must be positive, but is not at {T[wrong][0]:g} K.")
        return [0.0] * len(cuts)

    def _with_latent_heats(self, stated: Sequence[float | None]) -> CapacityTable:
        """With the latent heats that its file shows, but for those `stated` elsewhere, lest they count twice.

        A stated temperature is None if it is not yet known, and may then be that of any phase change.
        """
        rows = np.asarray(self.temperatures)

        def is_stated(at: float) -> bool:
            """One that lies between two rows may be anywhere between them."""
            low, high = rows[rows <= at].max(initial=0.0), rows[rows >= at].min(initial=math.inf)
            return any(T is None or low * (1 - _SAME_CHANGE) <= T <= high * (1 + _SAME_CHANGE) for T in stated)

        heats = {at: heat for at, heat in self._latent if not is_stated(at)}
        cuts = [float(curve.rows[0]) for curve in self._curves[1:]]
        jumps = tuple(heats.pop(at) if heats.get(at, math.nan) > 0 else 0.0 for at in cuts)
        table = copy.copy(self)
        vars(table).update(_jumps=jumps, _lacks_heat_at=tuple(heats))
        return table


class EnthalpyTable(Table):
    """Enthalpies in J, from any zero. A repeated temperature marks a transition, with its latent heat.

    >>> import optcontrol as oc
    >>> table = oc.EnthalpyTable([290, 330, 330, 370], [0, 8e4, 28e4, 37e4], amount="1 kg", per="kg")
    >>> wax, air = oc.Reservoir(370, enthalpy=table), oc.Reservoir(280, "inf")
    >>> goal = oc.Goal(maximize="work", duration=600, end="Th == 310")
    >>> run = oc.solve(oc.Problem(wax, air, oc.Endoreversible(50), goal))
    >>> round(run.at(300.0).Th, 1), round(run.totals.heat_in / 1e3, 1)
    (330.0, 330.0)
    """

    _holds, _unit = "enthalpy", "J"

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


def on_transitions(T: Array) -> Array:
    """Rising temperatures, with those made equal that some tables write a hair apart to mark a transition."""
    T, steps = T.copy(), np.diff(T)
    hairs = 1 + np.flatnonzero((steps[1:-1] <= _HAIR) & (100 * steps[1:-1] < np.minimum(steps[:-2], steps[2:])))
    T[hairs + 1] = T[hairs]
    return T


def _ordered(rows: Array) -> tuple[Array, Array]:
    if rows[0, 0] > rows[0, -1]:
        rows = rows[:, ::-1]
    if (np.diff(rows[0]) < 0).any():
        rows = rows[:, np.argsort(rows[0])]
    rows[0] = on_transitions(rows[0])
    # A row given twice marks a cusp, unless it is at an end of the table or beside a transition.
    rows, firsts, counts = np.unique(rows, axis=1, return_index=True, return_counts=True)
    rows, counts = rows[:, np.argsort(firsts)], counts[np.argsort(firsts)]
    apart = np.concatenate([[False], np.diff(rows[0]) > 0, [False]])
    is_cusp = (counts > 1) & apart[1:] & apart[:-1]
    rows = np.repeat(rows, 1 + is_cusp * (is_cusp.sum() <= MOST_CUSPS), axis=1)
    if rows[0, 0] < 0:
        raise ProblemError("the table has temperatures below absolute zero. State their unit in the header.")
    if rows.shape[1] < 2 or np.diff(np.unique(rows[0])).min(initial=1.0) < 1e-9:
        raise ProblemError("a table needs at least two temperatures, more than 1e-9 K apart.")
    rows.flags.writeable = False
    return rows[0], rows[1]
