"""Integrates one engine under a feedback law, until something stops it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.guesses.controls import scan_controls
from optcontrol.plant.job import Job
from optcontrol.plant.observer import TC, TH
from optcontrol.simulation.integrator import Integration, Steps
from optcontrol.simulation.steppers import Radau
from optcontrol.studies.simulating import feedback
from optcontrol.studies.simulating.course import Course
from optcontrol.studies.simulating.feedback import Law
from optcontrol.studies.simulating.policy_ode import HORIZON, MOST_STEPS, PolicyOde

_FARTHEST = 1e3  # a run whose temperatures change by this factor is taken never to end


class Until(NamedTuple):
    """What stops a run: a duration, and the goal's end, or in its place a `gap` as a fraction of the first Th − Tc."""

    duration: float | None
    end: bool
    gap: float | None


class EngineCourse(Course):
    """Its `stop` is "end", "duration", "gap", "never", "stall" or "invalid"."""

    def __init__(self, job: Job, law: Law, until: Until, accuracy: float = 1e-11) -> None:
        super().__init__(job, accuracy)
        control = _first_control(job, law)
        self._ode = _EngineOde(job, law, until, self.context, control)
        self._follow(self._ode)
        if self.duration and self._needs_first_pass(job):
            self._ode = _EngineOde(job, law, until, self.context, control)
            self._ode.breakpoints = job.feature_times(self.context, control, 1.1 * self.duration)
            self._follow(self._ode)

    def _observe(self, step: Array, times: Array, values: Array) -> Array:
        near = np.interp(times, self.breaks, np.append(self._ode.first_control, self._controls))
        return self._ode.under_law(times, values, near[:, None], self._modes[step], self.context)[0]


def _first_control(job: Job, law: Law) -> float:
    """Near the root that the law prefers, or nan if it has none."""
    controls, rows = scan_controls(job)
    preference = np.nan_to_num(law.preference(rows), nan=np.inf, posinf=np.inf)
    return float(controls[preference.argmin()]) if np.isfinite(preference.min(initial=np.inf)) else np.nan


class _EngineOde(PolicyOde):
    """One run. The search for each control begins at that of the step before, which keeps it on its branch."""

    def __init__(self, job: Job, law: Law, until: Until, context: Array, control: float) -> None:
        super().__init__(job, np.zeros((1, job.model.layout.state_count)), context)
        self._law, self._until, self._size = law, until, abs(control)
        self._event_names = "end" if until.gap is None else "gap", "never", "invalid"
        self.controls[:] = control

    def steps(self, accuracy: float) -> Iterator[tuple[Integration, Steps, Array]]:
        start, zero, duration = np.zeros((1, self._job.model.rate_count)), np.zeros(1), self._until.duration
        slopes = self.slopes(zero, zero[None], start[None])[0, 0]
        if not np.isfinite(slopes.sum()):
            self.stops[0] = "stall"
            return
        self.first_control, self._first_row = self._latest
        self.controls[:], self.stops[0] = self.first_control, "duration" if duration else "never"
        self._measure(abs(slopes))
        span, most = (zero, zero + (duration or HORIZON * self._span)), MOST_STEPS + 4 * len(self.breakpoints)
        integration = Integration(self, Radau(accuracy), start, span, self._job.clock, most)
        for step in integration:
            self.controls[:], self._size = self._latest[0], max(self._size, abs(self._latest[0]))
            yield integration, step, self._going
        self._finish(integration)

    def _measure(self, slopes: Array) -> None:
        """A time and a size for each integrated value, from the start."""
        (Th, Tc), n = self._first_row[TH : TC + 1], self.coupled
        reach = max(abs(Th - Tc), 1e-3 * Th)
        span = min(reach / slopes[:n].max() if slopes[:n].any() else np.inf, self._until.duration or np.inf)
        self._span = 1.0 if np.isinf(span) else span
        capacity = self._first_row[self._observer.capacities].min() if n else 0.0
        heat = max(slopes[n : n + 2].max() * self._span, 1e-3 * reach * capacity)
        floors = 1e-3 * np.array([reach] * n + [heat] * 2 + [heat / Th] * (len(slopes) - n - 2))
        self.sizes = np.maximum(slopes * self._span, floors)[None] + 1e-300

    def under_law(self, times: Array, values: Array, near: Array, modes: Array, context: Array) -> tuple[Array, ...]:
        """The observer's rows, where the law is met, and the controls that meet it."""
        points = self._points(times, values, near)
        return *feedback.apply(self._law, self._observer, points, modes, context, self._size), points[:, -2]

    def slopes(self, members: Array, times: Array, values: Array) -> Array:
        observer = self._observer
        rows, met, controls = self.under_law(times[0], values[0], self.controls, self.modes[0], self._context)
        self._latest = controls[-1], rows[-1]
        integrands = np.nan_to_num(rows[:, observer.integrands], posinf=0.0, neginf=0.0)
        return np.where(met[:, None], np.concatenate([rows[:, observer.rates], integrands], axis=1), np.nan)[None]

    def longest_step(self, members: Array, times: Array, values: Array) -> Array | float:
        duration = self._until.duration
        # A user's law may have features in time of which nothing is known.
        return min(self._span / 4 + 2 * times[0], duration / 20 if duration and self._law.uses_time else np.inf)

    def events(self, members: Array, times: Array, values: Array) -> Array:
        first, (_, has_end, gap) = self._first_row[TH : TC + 1], self._until
        rows = self._observer.path(self._points(times[0], values[0], self.controls), self.modes[0], self._context)[None]
        if gap is None:
            to_end = self._to_end(0 if has_end else None, members, times, values)
        else:
            to_end = (rows[..., TH] - rows[..., TC]) / (first[0] - first[1]) - gap
        to_extremes = np.log(_FARTHEST) - abs(np.log(rows[..., TH : TC + 1] / first)).max(axis=-1)
        return self._with_conditions([*self._to_edges(members, values), to_end, to_extremes], rows)
