"""Finds out what sizes an engine's control takes, of which nothing is known beforehand."""

from __future__ import annotations

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.plant.engine import under_key
from optcontrol.plant.job import Job
from optcontrol.plant.observer import ENTROPY_RATE, FLUX, PLATEAU, TC, TH, second_law_error

_MAGNITUDES = np.logspace(-18, 18, 97)
ALL_SIZES = np.concatenate([-_MAGNITUDES[::-1], [0.0], _MAGNITUDES])


def scan_controls(job: Job, controls: Array = ALL_SIZES) -> tuple[Array, Array]:
    """Those of the controls at which the model holds at the start, and the observer's rows there."""
    rows = _rows_at_start(job, controls, ())
    valid = job.observer.valid(rows) & (rows[:, ENTROPY_RATE] >= -1e-10 * abs(rows[:, FLUX]) / rows[:, TC])
    return controls[valid], rows[valid]


def _rows_at_start(job: Job, controls: Array, design: Array | tuple[()]) -> Array:
    points, (mode, context) = np.zeros((len(controls), job.model.layout.point.numel())), job.start(design)
    points[:, job.model.controls] = controls[:, None]
    return job.observer.path(points, job.task.modes(mode), context)


class ControlScan:
    """The engine at the start, under controls of all sizes."""

    def __init__(self, job: Job, design: Array) -> None:
        self._observer, self._rows = job.observer, _rows_at_start(job, ALL_SIZES, design)
        self._usable = job.observer.valid(self._rows)
        if not self._usable.any():
            raise job.observer.invalidity(self._rows[len(self._rows) // 2])
        if ranges := [index for index, limit in enumerate(job.system.path_constraints) if limit.kind == "range"]:
            self._usable &= (job.observer.limit_excess(self._rows)[:, ranges] <= 0).all(axis=1)
        try:
            self.entropy_rate = self._typical_entropy_rate(self._rows[self._usable])
        except ProblemError as error:
            raise ProblemError(under_key(str(error), next(iter(job.observer.engines)))) from None

    def best(self, prices: Array, directions: Array) -> Array:
        """The controls of least (entropy rate + ν) / |heat flux|, for each price of time ν and sign of the flux."""
        rows = self._rows
        flux, rate = rows[:, FLUX] * directions[:, None], rows[:, ENTROPY_RATE]
        allowed = self._usable & (rate * rows[:, TC] >= -1e-14 * abs(rows[:, FLUX]))
        return ALL_SIZES[np.where(allowed & (flux > 0), (rate + prices[:, None]) / flux, np.inf).argmin(axis=1)]

    @property
    def typical_control(self) -> float:
        """About that of the most power; or of as hard a drive, if heat can only be pumped."""
        controls = self.best(np.full(2, self.entropy_rate), np.array([1, -1]))
        return float(controls[0] if abs(controls[0]) < _MAGNITUDES[-1] and controls[0] else controls[1])

    @property
    def settling_time(self) -> float:
        """That in which the typical control would close the gap, at its first rate."""
        row = self._rows[np.searchsorted(ALL_SIZES, self.typical_control)]
        speed = abs(row[self._observer.rates] * np.maximum(row[self._observer.warming], PLATEAU)).sum()
        return float(max(abs(row[TH] - row[TC]), 0.01 * row[TH]) / speed) if speed else 1.0

    @staticmethod
    def _typical_entropy_rate(rows: Array) -> float:
        """That at which the engine, driven ever harder, comes to waste about the Carnot share of its heat."""
        if not len(rows) or not rows[:, FLUX].max() > rows[:, FLUX].min():
            raise ProblemError("engine: its heat flux does not change with its control. Check flows and control_range.")
        Th, Tc = rows[0, TH], rows[0, TC]
        flux, rate = rows[:, FLUX] * (1 if Th >= Tc else -1), rows[:, ENTROPY_RATE]
        flux = flux if (flux > 0).any() else -flux
        usable = (flux > 0) & (rate > 1e-13 * flux * abs(1 / Tc - 1 / Th))
        if not usable.any():
            if rate.min() < -1e-9 * abs(flux[rate.argmin()]) / Tc:
                raise second_law_error("engine", *rows[rate.argmin(), TH : ENTROPY_RATE + 1])
            raise ProblemError(
                "engine: it produces no entropy at any control, so it has no best speed. Add its losses."
            )
        usable &= flux >= flux[np.where(usable, rate, np.inf).argmin()]  # not held back against a leak
        order = rate[usable].argsort()
        flux, rate = flux[usable][order], rate[usable][order]
        waste, carnot = min(Th, Tc) * rate / flux, abs(Th - Tc) / max(Th, Tc)
        thrifty = np.concatenate([waste <= max(1.2 * carnot if carnot > 1e-5 else 0.1, waste.min()), [False]])
        first = thrifty.argmax()
        return float(rate[first + thrifty[first:].argmin() - 1])
