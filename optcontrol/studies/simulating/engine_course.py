"""Integrates the engine under a feedback law, until something stops it."""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import REGIMES
from optcontrol.plant.guesses.controls import scan_controls
from optcontrol.plant.job import Job
from optcontrol.plant.observer import TC, TH, Observer
from optcontrol.simulation.integrator import Integration
from optcontrol.simulation.ode import Ode
from optcontrol.simulation.steppers import Radau
from optcontrol.studies.simulating import feedback
from optcontrol.studies.simulating.feedback import Law

_MOST_STEPS = 3000  # besides those at breakpoints
# A run that takes this many times longer than its start suggests is taken never to end.
_HORIZON = 1e7
_FARTHEST = 1e3  # and so is one whose temperatures change by this factor


class Course(Ode):
    """`stop` says why it ended: "end", "duration", "gap", "never", "stall" (the law cannot be met) or "invalid".

    `gap` is a fraction of the initial Th − Tc at which to stop.
    """

    _start: Array  # the observer's row
    _side: float  # of the end equation, on which the run begins
    _span: float

    def __init__(
        self,
        job: Job,
        law: Law,
        *,
        duration: float | None,
        to_end: bool,
        gap: float | None = None,
        accuracy: float = 1e-11,
    ) -> None:
        self.observer: Observer = job.observer
        self.accuracy = accuracy
        self._job, self._law, self._layout, self.coupled = job, law, job.model.layout, len(job.system.finite)
        self._until, self._gap, self._to_end = duration, gap, to_end and gap is None
        (first_mode, self.context), self.duration, self.stop = job.start(), 0.0, "stall"
        controls, rows = scan_controls(job)
        preference = np.nan_to_num(law.preference(rows), nan=np.inf, posinf=np.inf)
        if not len(rows) or np.isinf(preference.min()):
            return
        self._size = abs(first_control := float(controls[preference.argmin()]))
        self._edges = [
            np.concatenate([[-np.inf], self.observer.end(self.context)[own], [np.inf]]) for own in self.observer.edges
        ]
        # A first pass finds the totals that the path may name, and the span in which to look for features in time.
        for again in range(1 + bool(len(job.model.shared) or job.model.depends_on_time)):
            if again:
                self.breakpoints = job.feature_times(self.context, first_control, 1.1 * self.duration)
            self._mode, self._control = first_mode.copy(), first_control
            self._integrate(accuracy)

    def _points(self, times: Array, values: Array) -> Array:
        columns = values[..., : self.coupled], np.full((*times.shape, 1), self._control), times[..., None]
        return np.concatenate(columns, axis=-1).reshape(times.size, -1)

    def slopes(self, members: Array, times: Array, values: Array) -> Array:
        observer, points, modes = self.observer, self._points(times, values), self._job.task.modes(self._mode)
        rows, met = feedback.apply(self._law, observer, points, modes, self.context, self._size)
        self._latest = points[-1, -2], rows[-1]
        integrands = np.nan_to_num(rows[:, observer.integrands], posinf=0.0, neginf=0.0)
        return np.where(met[:, None], np.concatenate([rows[:, observer.rates], integrands], axis=1), np.nan)[None]

    def longest_step(self, members: Array, times: Array, values: Array) -> Array | float:
        # A user's law may have features in time of which nothing is known.
        return min(self._span / 4 + 2 * times[0], self._until / 20 if self._until and self._law.uses_time else np.inf)

    def _contexts(self, times: Array, values: Array) -> Array:
        layout, contexts = self._layout, self.context + np.zeros((*times.shape, 1))
        contexts[..., layout.places.states[1]], contexts[..., layout.places.times[0]] = (
            values[..., : self.coupled],
            times,
        )
        contexts[..., layout.places.integrals[0]] = values[..., self.coupled :]
        contexts[..., layout.first_input - layout.mode_size : layout.first_input] = self._job.task.modes(self._mode)
        return contexts

    def events(self, members: Array, times: Array, values: Array) -> Array:
        """The edges of each state's regime, the end, the extremes, and the model's conditions."""
        observer, start, states = self.observer, self._start[TH : TC + 1], values[0, :, : self.coupled]
        bounds = np.array(
            [edges[k : k + 2] for edges, k in zip(self._edges, self._mode[REGIMES:], strict=True)]
        ).reshape(-1, 2)
        # Just past the edge, so that a step which starts on it does not stop at once.
        within = (states[..., None] - bounds) * (1, -1) + 1e-13 * self.sizes[0, : self.coupled, None]
        ends, distance = observer.end(self._contexts(times[0], values[0])), np.ones(times.size)
        rows = observer.path(self._points(times, values), self._job.task.modes(self._mode), self.context)
        if self._gap is not None:
            distance = (rows[:, TH] - rows[:, TC]) / (start[0] - start[1]) - self._gap
        elif self._to_end:
            distance = ends[:, observer.target_lefts.start] - ends[:, observer.target_rights.start]
            self._side = self._side or next(iter(np.sign(distance[abs(distance) > 0])), 0.0)
            distance = distance * self._side
        extremes = np.log(_FARTHEST) - abs(np.log(rows[:, TH : TC + 1] / start)).max(axis=1)
        margins = rows[:, observer.margins] - observer.lowest_margins
        self._beyond = rows[-1]
        return np.column_stack([within.reshape(times.size, -1), distance, extremes, margins])[None]

    def handle(self, members: Array, events: Array) -> Array:
        state, upwards = divmod(int(events[0]), 2)
        if state < self.coupled:
            self._mode = self._mode + (2 * upwards - 1) * (np.arange(len(self._mode)) == REGIMES + state)
        else:
            own = int(events[0]) - 2 * self.coupled
            self.stop = ("end" if self._gap is None else "gap", "never", "invalid")[min(own, 2)]
            self.last_row = self._beyond
        return np.array([state < self.coupled])

    def _integrate(self, accuracy: float) -> None:
        start, zero = np.zeros((1, self._job.model.rate_count)), np.zeros(1)
        slopes, self.stop, self._side = self.slopes(zero, zero[None], start[None])[0, 0], "stall", 0.0
        if not np.isfinite(slopes.sum()):
            return
        self._control, self._start = self._latest
        self._measure(abs(slopes))
        self.stop, span = "duration" if self._until else "never", (zero, zero + (self._until or _HORIZON * self._span))
        integration = Integration(
            self, Radau(accuracy), start, span, self._job.clock, _MOST_STEPS + 4 * len(self.breakpoints)
        )
        steps = [(0.0, self._control)]
        pieces = []
        for step in integration:
            self._control, self._size = self._latest[0], max(self._size, abs(self._latest[0]))
            if step.lengths[0] > 0:
                steps.append((step.times[0] + step.lengths[0], self._control))
                pieces.append((integration.fit(step)[0], self._job.task.modes(self._mode)))
        self.stop = self.stop if integration.finished[0] else "stall"
        self.breaks, self._controls = np.array(steps).T
        self._coefficients, self._modes = (np.array([piece[k] for piece in pieces]) for k in (0, 1))
        self.duration, self.context = float(self.breaks[-1]), self._contexts(self.breaks[-1], integration.values[0])

    def _measure(self, slopes: Array) -> None:
        """A time and a size for each integrated value, from the start."""
        (Th, Tc), n = self._start[TH : TC + 1], self.coupled
        reach = max(abs(Th - Tc), 1e-3 * Th)
        span = min(reach / slopes[:n].max() if slopes[:n].any() else np.inf, self._until or np.inf)
        self._span = 1.0 if np.isinf(span) else span
        capacity = self._start[self.observer.capacities].min() if n else 0.0
        heat = max(slopes[n : n + 2].max() * self._span, 1e-3 * reach * capacity)
        floors = 1e-3 * np.array([reach] * n + [heat] * 2 + [heat / Th] * (len(slopes) - n - 2))
        self.sizes = np.maximum(slopes * self._span, floors)[None] + 1e-300

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in ("_job", "_layout")}

    @property
    def end_row(self) -> Array:
        return self.observer.end(self.context)

    def rows(self, times: Array) -> Array:
        """The observer's rows at any times."""
        step = np.clip(np.searchsorted(self.breaks, times, side="right") - 1, 0, len(self._modes) - 1)
        positions = (times - self.breaks[step]) / np.diff(self.breaks)[step]
        points = self._points(times, Integration.interpolate(self._coefficients[step], positions[:, None])[:, 0])
        points[:, -2] = np.interp(times, self.breaks, self._controls)
        return feedback.apply(self._law, self.observer, points, self._modes[step], self.context, self._size)[0]
