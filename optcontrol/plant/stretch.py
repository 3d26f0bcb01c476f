"""A piecewise cubic heat capacity, turned round to give temperature as a function of enthalpy."""

from __future__ import annotations

import casadi as ca
import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.base.symbols import Expr

# With the capacity this steady over a piece, three Newton steps invert its enthalpy to rounding.
_STEADY = 1.25
_NEWTON_STEPS = 3
_HALVINGS = 40


class Stretch:
    """One smooth stretch of a table.

    Past its ends the capacity continues as a constant. That only serves to find the range that a run would
    need: a run that goes there is refused.
    """

    def __init__(self, rows: Array, pieces: Array, first_enthalpy: float) -> None:
        self.rows = rows
        knots, cubics = _steady_pieces(rows, pieces[::-1].T)
        widths = np.diff(knots)
        self.temperatures = knots
        self.enthalpies = first_enthalpy + np.r_[0, np.cumsum(_heat(cubics.T, widths))]
        first, last = cubics[0, 0], _capacity(cubics[-1], widths[-1])
        if not (np.isfinite(self.enthalpies).all() and (np.diff(self.enthalpies) > 0).all() and last > 0):
            raise ProblemError("the table's values span too many orders of magnitude. Check its rows.")
        self._pieces = np.column_stack(
            [
                np.r_[knots[0], knots],
                np.r_[self.enthalpies[0], self.enthalpies],
                np.r_[first, np.diff(self.enthalpies) / widths, last],
                np.vstack([[first, 0, 0, 0], cubics, [last, 0, 0, 0]]),
            ]
        )

    def temperature(self, enthalpy: Expr) -> Expr:
        start, base, mean, *cubic = piece_at(self.enthalpies, self._pieces, enthalpy)
        heat = enthalpy - base
        rise = heat / mean
        for _ in range(_NEWTON_STEPS):
            rise = rise - (_heat(cubic, rise) - heat) / _capacity(cubic, rise)
        return start + rise

    def enthalpy(self, temperature: Expr) -> Expr:
        start, base, _, *cubic = piece_at(self.temperatures, self._pieces, temperature)
        return base + _heat(cubic, temperature - start)

    def capacity(self, temperature: Expr) -> Expr:
        start, _, _, *cubic = piece_at(self.temperatures, self._pieces, temperature)
        return _capacity(cubic, temperature - start)

    def at(self, temperatures: Array) -> tuple[Array, Array]:
        """The capacity and the enthalpy, for numbers."""
        start, base, _, *cubic = self._pieces[np.searchsorted(self.temperatures, temperatures)].T
        return _capacity(cubic, temperatures - start), base + _heat(cubic, temperatures - start)


def piece_at(knots: Array, pieces: Array, position: Expr) -> list[Expr]:
    """The row of `pieces` that holds a position; the first and last lie beyond the knots.

    floor() keeps the look-up out of derivatives.
    """
    span = knots[-1] - knots[0]
    grid = np.r_[knots[0] - span, knots, knots[-1] + span]
    numbers = np.arange(len(grid), dtype=float)
    locate = ca.interpolant("locate", "linear", [grid], numbers, {"lookup_mode": ["binary"]})
    fetch = ca.interpolant("fetch", "linear", [numbers[:-1]], pieces.ravel(), {"lookup_mode": ["exact"]})
    inside = ca.fmin(ca.fmax(ca.SX(position), grid[0] + span / 2), grid[-1] - span / 2)
    return list(ca.vertsplit(fetch(ca.floor(locate(inside)))))


def _capacity(cubic: Expr, rise: Expr) -> Expr:
    return cubic[0] + rise * (cubic[1] + rise * (cubic[2] + rise * cubic[3]))


def _heat(cubic: Expr, rise: Expr) -> Expr:
    return rise * (cubic[0] + rise * (cubic[1] / 2 + rise * (cubic[2] / 3 + rise * cubic[3] / 4)))


def _steady_pieces(knots: Array, cubics: Array) -> tuple[Array, Array]:
    """Halve pieces until the capacity varies little over each."""
    if cubics[0, 0] <= 0:  # a row at absolute zero: begin just above it, where the inverse is not singular
        start = (knots[1] - knots[0]) / 1000
        knots, cubics = (np.r_[knots[0] + start, knots[1:]], np.vstack([_shifted(cubics[:1], start), cubics[1:]]))
    for _ in range(_HALVINGS):
        widths = np.diff(knots)
        samples = _capacity(cubics.T, widths * np.linspace(0, 1, 5)[:, None])
        uneven = np.flatnonzero(samples.max(axis=0) > _STEADY * samples.min(axis=0))
        if not len(uneven):
            return knots, cubics
        if len(knots) > 1_000_000:
            break
        cubics = np.insert(cubics, uneven + 1, _shifted(cubics[uneven], widths[uneven] / 2), axis=0)
        knots = np.insert(knots, uneven + 1, knots[uneven] + widths[uneven] / 2)
    raise ProblemError("the table's values change too abruptly to interpolate. Check its rows.")


def _shifted(cubics: Array, by: Array) -> Array:
    _, b, c, d = cubics.T
    return np.column_stack([_capacity(cubics.T, by), b + by * (2 * c + 3 * d * by), c + 3 * d * by, d])
