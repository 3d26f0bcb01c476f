"""The feedback law of the first guesses: the control that minimises (entropy rate + ν) / |heat flux|."""

from __future__ import annotations

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.plant.observer import ENTROPY_RATE, FLUX, TC, TH
from optcontrol.solver.job import Job
from optcontrol.solver.refusals import second_law_error

# Nothing is known of a control's size, so look at all of them.
_MAGNITUDES = np.logspace(-18, 18, 97)
_CONTROL_SCAN = np.concatenate([-_MAGNITUDES[::-1], [0.0], _MAGNITUDES])
# Prices of time, fastest first, relative to a typical entropy rate.
PRICE_RATIO = 3.0
_PRICES = PRICE_RATIO ** np.arange(12, -24, -1)
_HALVINGS = 6


def scan_controls(job: Job, controls: Array = _CONTROL_SCAN) -> tuple[Array, Array]:
    """Those of the controls at which the model holds at the start, and the observer's rows there."""
    points = np.zeros((len(controls), 4))
    points[:, 2] = controls
    rows = job.observer.path(points, *job.start())
    valid = job.observer.valid(rows) & (rows[:, ENTROPY_RATE] >= -1e-10 * abs(rows[:, FLUX]) / rows[:, TC])
    return controls[valid], rows[valid]


class Throttle:
    """`slowness` divides all prices, for durations beyond the usual ones."""

    def __init__(self, job: Job, segments: Array, context: Array, directions: tuple[int, ...], slowness: float) -> None:
        self._observer = observer = job.observer
        ranges = [index for index, limit in enumerate(job.system.limits) if limit.kind == "range"]
        self._ranges = ranges or None
        points = np.zeros((len(_CONTROL_SCAN), 4))
        points[:, 2] = _CONTROL_SCAN
        rows = observer.path(points, segments, context)
        valid = observer.valid(rows)
        if not valid.any():
            raise observer.invalidity(rows[len(rows) // 2])
        self.directions = np.repeat(directions, len(_PRICES))
        self.is_slow = np.tile(_PRICES < 1e-3, len(directions))
        self._prices = np.tile(_PRICES, len(directions)) * (self._typical_entropy_rate(rows[valid]) / slowness)
        merits = self._merit(rows, self._prices[:, None], self.directions[:, None])
        self.first_controls = _CONTROL_SCAN[np.where(valid, merits, np.inf).argmin(axis=1)]

    def _typical_entropy_rate(self, rows: Array) -> float:
        """That at which the engine, driven ever harder, comes to waste about the Carnot share of its heat."""
        if self._ranges:
            rows = rows[(self._observer.limit_excess(rows)[:, self._ranges] <= 0).all(axis=1)]
        if not len(rows) or not np.ptp(rows[:, FLUX]) > 0:
            raise ProblemError("engine: its heat flux does not change with its control. Check flows and control_range.")
        Th, Tc = rows[0, TH], rows[0, TC]
        flux, rate = rows[:, FLUX] * (1 if Th >= Tc else -1), rows[:, ENTROPY_RATE]
        flux = flux if (flux > 0).any() else -flux
        usable = (flux > 0) & (rate > 1e-13 * flux * abs(1 / Tc - 1 / Th))
        if not usable.any():
            if rate.min() < -1e-9 * abs(flux[rate.argmin()]) / Tc:
                raise second_law_error(rows[rate.argmin()])
            raise ProblemError(
                "engine: it produces no entropy at any control, so it has no best speed. Add its losses."
            )
        order = np.argsort(rate[usable])
        flux, rate = flux[usable][order], rate[usable][order]
        waste, carnot = min(Th, Tc) * rate / flux, abs(Th - Tc) / max(Th, Tc)
        thrifty = np.append(waste <= max(1.2 * carnot if carnot > 1e-5 else 0.1, waste.min()), False)
        first = thrifty.argmax()
        return float(rate[first + thrifty[first:].argmin() - 1])

    def _merit(self, rows: Array, prices: Array, directions: Array) -> Array:
        flux, rate = directions * rows[:, FLUX], rows[:, ENTROPY_RATE]
        allowed = (flux > 0) & (rate >= -1e-14 * flux / rows[:, TC])
        if self._ranges:
            allowed &= (self._observer.limit_excess(rows)[:, self._ranges] <= 0).all(axis=1)
        return np.where(allowed, (rate + prices) / flux, np.inf)

    def settle(self, points: Array, segments: Array, contexts: Array, rounds: int) -> Array:
        """Improve the controls in `points`, in place. Returns the observer's rows there."""
        rows = self._observer.path(points, segments, contexts)
        for _ in range(rounds):
            start, change = points[:, 2].copy(), self._best_change(rows)
            bar = self._merit(rows, self._prices, self.directions) * (1 + 1e-6)
            for halving in range(_HALVINGS + 1):
                points[:, 2] = start + change
                rows = self._observer.path(points, segments, contexts)
                worse = (self._merit(rows, self._prices, self.directions) > bar) & (change != 0)
                if not worse.any():
                    break
                change = np.where(worse, change / 3 if halving < _HALVINGS - 1 else 0.0, change)
        return rows

    def _best_change(self, rows: Array) -> Array:
        """The optimum if flux and entropy rate are quadratic in the control, as they are for most engines."""
        slopes, curvatures = self._observer.slopes.start, self._observer.curvatures.start
        j0, j1, j2 = rows[:, [FLUX, slopes, curvatures]].T * self.directions
        s0, s1, s2 = rows[:, ENTROPY_RATE] + self._prices, rows[:, slopes + 2], rows[:, curvatures + 2]
        a, b, c = (s2 * j1 - s1 * j2) / 2, s2 * j0 - s0 * j2, s1 * j0 - s0 * j1
        root = np.sqrt(b * b - 4 * a * c)
        change = np.where(b > 0, -2 * c / (b + root), (root - b) / (2 * a))
        return np.where(np.isfinite(change), change, 0.0)
