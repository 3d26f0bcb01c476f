"""Integrates the engine under a feedback law, segment by segment, until something stops it."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.observer import TC, TH, Observer
from optcontrol.plant.system import DURATION
from optcontrol.solver.job import Job
from optcontrol.solver.throttle import scan_controls
from optcontrol.studies import feedback
from optcontrol.studies.feedback import Law

_MOST_LEGS = 500
_MOST_EVALUATIONS = 100_000
_PATIENCE = 2000  # evaluations without progress
# A run that takes this many times longer than its start suggests is taken never to end.
_HORIZON = 1e7
_FARTHEST = 1e3  # and so is one whose temperatures change by this factor


class _Stalled(Exception):
    """The integrator creeps towards a state at which the law cannot be met."""


class Course:
    """`stop` says why it ended: "end", "duration", "gap", "stall" (the law or the model fails) or "never".

    `gap` is a fraction of the initial Th − Tc at which to stop.
    """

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
        self._law, self._legs = law, list[tuple[Any, Array]]()
        self._segments, self.context = job.start()
        self._outcomes = job.system.outcome.numel()
        self.duration, self.stop = 0.0, "stall"
        controls, rows = scan_controls(job)
        preference = np.nan_to_num(law.preference(rows), nan=np.inf, posinf=np.inf)
        self.last_row = rows[len(rows) // 2] if len(rows) else None
        if not len(rows) or np.isinf(preference.min()):
            return
        self._control = self._first_control = float(controls[preference.argmin()])
        self._size = abs(self._control)
        first_segments = self._segments
        # A limit or an integrand that names totals needs a first pass to learn them.
        for _ in range(2 if job.system.path_uses_totals else 1):
            self._segments, self._control, self._legs = first_segments, self._first_control, []
            self.stop = "stall"
            with contextlib.suppress(_Stalled), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "lsoda")  # its failure is reported as a stall
                self._integrate(job, duration, to_end, gap, accuracy)

    def _row(self, time: float, values: Array) -> Array | None:
        point = np.array([[values[0], values[1], self._control, time]])
        rows, met = feedback.apply(self._law, self.observer, point, self._segments, self.context, self._size)
        if met:
            self._control, self._size = point[0, 2], max(self._size, abs(point[0, 2]))
        self.last_row = rows[0]
        return rows[0] if met else None

    def _context_at(self, time: float, values: Array) -> Array:
        return np.concatenate([values[:2], [time], values[2:], self._segments, self.context[self._outcomes + 2 :]])

    def _integrate(self, job: Job, duration: float | None, to_end: bool, gap: float | None, accuracy: float) -> None:
        from scipy.integrate import solve_ivp

        observer, time, values = self.observer, 0.0, np.zeros(self._outcomes - 1)
        if (start := self._row(0.0, values)) is None:
            return
        (span, sizes), recent = self._scales(job, start, duration), deque[float](maxlen=_PATIENCE)

        evaluations = itertools.count()

        def slopes(time: float, values: Array) -> Array:
            job.clock.check()
            row = self._row(time, values)  # where it fails, a jump to zero makes the integrator step back
            recent.append(time)
            creeps = len(recent) == recent.maxlen and abs(time - recent[0]) < 1e-5 * time
            if creeps or next(evaluations) > _MOST_EVALUATIONS:
                self.duration = float(time)
                raise _Stalled
            return 0 * values if row is None else np.nan_to_num(row[observer.derivatives], posinf=0.0, neginf=0.0)

        self._steps: list[tuple[float, float]] = []
        edges = [observer.end(self.context)[columns] for columns in observer.edges]
        for _ in range(_MOST_LEGS):
            events = self._events(start, edges, sizes, to_end, gap)
            leg = solve_ivp(
                slopes, (time, duration or _HORIZON * span), values, "LSODA", dense_output=True,
                events=list(events.values()), rtol=accuracy, atol=accuracy * sizes / 100,
                max_step=np.inf if duration is None else duration / 20,
            )  # fmt: skip
            if leg.t[-1] > time:
                self._legs.append((leg.sol, self._segments))
            time, values = leg.t[-1], leg.y[:, -1]
            hit = next((name for name, found in zip(events, leg.t_events, strict=True) if len(found)), None)
            if not isinstance(hit, tuple):
                self.stop = hit or ("stall" if leg.status else "duration" if duration else "never")
                break
            self._segments = self._segments + np.eye(2, dtype=int)[hit[0]] * hit[1]
        self.duration, self.context = float(time), self._context_at(time, values)
        if self.stop == "stall":
            self._row(time, values + 1e-6 * sizes * np.sign(values))

    def _scales(self, job: Job, start: Array, duration: float | None) -> tuple[float, Array]:
        """A time and a size for each integrated value, from the start."""
        temperatures, slopes = (start[TH : TC + 1], np.nan_to_num(abs(start[self.observer.derivatives]), posinf=0.0))
        reach = max(abs(temperatures[0] - temperatures[1]), 1e-3 * temperatures[0])
        span = min(reach / slopes[:2].max() if slopes[:2].any() else np.inf, duration or np.inf)
        span = 1.0 if np.isinf(span) else span
        heat = max(
            slopes[2:4].max() * span, 1e-3 * reach * np.nan_to_num(start[self.observer.capacities].min(), posinf=0.0)
        )
        floors = np.append([1e-3 * reach] * 2 + [1e-3 * heat] * 2, [1e-3 * heat / temperatures[0]] * (len(slopes) - 4))
        return span, np.maximum(slopes * span, floors) + 1e-300

    def _events(
        self, start: Array, edges: list[Array], sizes: Array, to_end: bool, gap: float | None
    ) -> dict[Any, Any]:
        observer = self.observer

        def holds(time: float, values: Array) -> float:
            met = self._row(time, values) is not None
            if met:
                self._steps.append((time, self._control))
            return 1.0 if met else -1.0

        def from_end(time: float, values: Array) -> float:
            row = observer.end(self._context_at(time, values))
            distance = row[observer.target_lefts.start] - row[observer.target_rights.start]
            return distance if time > 0 or distance else np.nan

        def from_gap(time: float, values: Array) -> float:
            totals = observer.end(self._context_at(time, values))[observer.totals]
            return (totals[-2] - totals[-1]) / (start[TH] - start[TC]) - gap

        def from_extremes(time: float, values: Array) -> float:
            ratios = observer.end(self._context_at(time, values))[observer.totals][-2:] / start[TH : TC + 1]
            return min(ratios.min() - 1 / _FARTHEST, _FARTHEST - ratios.max())

        events: dict[Any, Callable[[float, Array], float]] = {"stall": holds, "never": from_extremes}
        events |= {"gap": from_gap} if gap is not None else {"end": from_end} if to_end else {}
        for side, segment in enumerate(self._segments):
            for edge, step in ((segment - 1, -1), (segment, 1)):
                if 0 <= edge < len(edges[side]):
                    # Just past the edge, so that a leg which starts on it does not stop at once.
                    beyond = edges[side][edge] + step * 1e-13 * sizes[side]
                    events[side, step] = lambda _, values, side=side, beyond=beyond: values[side] - beyond  # type: ignore[misc]
        for event in events.values():
            event.terminal = True  # type: ignore[attr-defined]
        return events

    @property
    def end_row(self) -> Array:
        return self.observer.end(self.context)

    @property
    def breaks(self) -> Array:
        times = np.unique(np.concatenate([[0.0], *(np.append(leg.ts[::8], leg.ts[-1]) for leg, _ in self._legs)]))
        return np.append(times[times < self.duration], self.context[DURATION])

    def rows(self, times: Array) -> Array:
        """The observer's rows at any times."""
        points, segments = np.zeros((len(times), 4)), np.zeros((len(times), 2))
        for leg, own in self._legs:
            inside = times >= leg.t_min if leg is not self._legs[0][0] else np.ones(len(times), dtype=bool)
            if inside.any():
                points[inside, :2], segments[inside] = leg(times[inside])[:2].T, own
        points[:, 2], points[:, 3] = np.interp(times, *np.array(sorted(self._steps)).T), times
        return feedback.apply(self._law, self.observer, points, segments, self.context, self._size)[0]
