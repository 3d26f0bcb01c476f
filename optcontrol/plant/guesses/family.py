"""A family of simple runs of one engine between two reservoirs, side by side, from which first guesses are picked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import REGIMES
from optcontrol.plant.job import Job
from optcontrol.plant.observer import TC, TH
from optcontrol.simulation.integrator import Integration, Steps
from optcontrol.simulation.ode import Ode
from optcontrol.simulation.steppers import Heun

_ACCURACY = 0.1  # of a step: only a sudden change of a capacity makes it miss this
_PEAK_STEPS = 24  # across a regime that holds a peak of the capacity
END, INVALID, EDGES = 0, 1, 2  # the events


@dataclass
class Family:
    """Arrays are (step, member, column), and a member stands still after its `last` step."""

    points: Array  # states, control and time
    modes: Array  # during the step that led there
    rows: Array  # the observer's, of the path
    contexts: Array
    ends: Array  # the observer's, as if the run ended at that step
    last: Array
    arrived: Array
    directions: Array  # 1 for a member that only discharges, −1 if it only charges, and otherwise 0
    fault: ProblemError | None = None  # where the slowest members left the model's range


class FamilyOde(Ode):
    """The components are the states, the time and the integrals, as in the endpoint. A subclass gives the feedback
    law and the independent variable. `to_end` says whether members stop at the goal's end equation.
    """

    _history: list[tuple[Array, ...]]  # the points, modes, rows and components after each step

    def __init__(self, job: Job, design: Array, first_controls: Array, directions: Array, to_end: bool) -> None:
        self._job, self._observer, self._to_end, layout = job, job.observer, to_end, job.model.layout
        self.coupled, count, (mode, context) = layout.state_count, len(first_controls), job.start(design)
        self.duration, self.directions = job.fixed_duration(design), directions
        self._modes, self._contexts = np.tile(mode, (count, 1)), np.tile(context, (count, 1))
        self._controls, self._tried = first_controls.copy(), np.zeros(count)
        self._own = slice(layout.state_count, layout.endpoint_size - len(design))
        self._last_mode = slice(layout.endpoint_size + layout.mode_size, layout.first_input)
        at_start = self._observer.end(context)
        self._edges = [np.concatenate([[-np.inf], at_start[own], [np.inf]]) for own in self._observer.edges]
        self.sizes = np.full((count, self._own.stop - self._own.start), np.inf)
        self.sizes[:, : self.coupled] = 0.1 * job.system.origins

    def _steer(self, members: Array, points: Array, modes: Array, contexts: Array) -> Array:
        """Improve the controls in these members' `points`, in place. Returns the observer's rows there."""
        raise NotImplementedError

    def _pace(self, rows: Array, times: Array) -> Array:
        """The rate of the independent variable."""
        raise NotImplementedError

    def _distance_from_stop(self, members: Array, ends: Array) -> Array:
        """Changes sign where a member stops."""
        observer = self._observer
        if self._to_end:
            return ends[:, observer.target_lefts.start] - ends[:, observer.target_rights.start]
        return 1 - ends[:, observer.totals.start] / (self.duration or np.inf)

    def _begin(self, rounds: int) -> None:
        count, start = len(self._modes), np.zeros(self.sizes.shape)
        points = np.zeros((count, self.coupled + 2))
        points[:, -2] = self._controls
        for _ in range(rounds):
            self._rows = self._steer(np.arange(count), points, self._contexts[:, self._last_mode], self._contexts)
        self._controls, self._history = points[:, -2].copy(), [(points, self._modes.copy(), self._rows.copy(), start)]
        self._last, self._arrived = np.zeros(count, dtype=int), np.zeros(count, dtype=bool)

    def _integrate(self, span: float, most_steps: int) -> Family:
        count, start = len(self._modes), np.zeros(self.sizes.shape)
        self._distance = self._distance_from_stop(np.arange(count), self._observer.end(self._contexts))
        most_steps += 16 * sum(len(edges) for edges in self._edges)
        stepper, spans = Heun(_ACCURACY, start.shape), (np.zeros(count), np.full(count, span))
        self._integration = Integration(self, stepper, start, spans, self._job.clock, most_steps)
        for steps in self._integration:
            self._record(steps)
        points, modes, rows, values = (np.array(column) for column in zip(*self._history, strict=True))
        contexts = np.repeat(self._contexts[None], len(points), axis=0)
        contexts[..., self._own], contexts[..., self._last_mode] = values, self._job.task.modes(modes)
        return Family(
            points, modes, rows, contexts, self._observer.end(contexts), self._last, self._arrived, self.directions
        )

    def _thermal_speed(self, rows: Array) -> Array:
        """The sum of the temperatures' relative rates of change. A plateau counts too."""
        observer = self._observer
        rates = abs(rows[:, observer.rates]) * np.maximum(rows[:, observer.warming], 0.2)
        return (rates / rows[:, observer.temperatures]).sum(axis=1)

    def slopes(self, members: Array, times: Array, values: Array) -> Array:
        n, observer, contexts = self.coupled, self._observer, self._contexts[members]
        contexts[:, self._own] = values[:, 0]
        points = np.concatenate([values[:, 0, :n], self._controls[members, None], values[:, 0, n : n + 1]], axis=1)
        self._rows[members] = rows = self._steer(members, points, contexts[:, self._last_mode], contexts)
        self._controls[members], self._tried[members] = points[:, -2], times[:, 0]
        integrands = rows[:, observer.integrands]  # one that names totals has no value at the start
        slopes = [rows[:, observer.rates], np.ones((len(rows), 1)), np.where(np.isfinite(integrands), integrands, 0.0)]
        pace = np.where(rows[:, TH : TC + 1].min(axis=1) > 0, self._pace(rows, points[:, -1]), np.nan)
        return (np.concatenate(slopes, axis=1) / pace[:, None])[:, None]

    def _within_peaks(self, members: Array, values: Array, lengths: Array) -> Array:
        for state, store in enumerate(self._job.system.finite):
            if store.has_peaks:
                rows, widths = self._history[-1][2][members], np.diff(self._edges[state])
                heading = rows[:, self._observer.rates][:, state] / self._pace(rows, values[:, self.coupled])
                lengths = np.fmin(lengths, widths[self._modes[members, REGIMES + state]] / abs(heading) / _PEAK_STEPS)
        return lengths

    def events(self, members: Array, times: Array, values: Array) -> Array:
        signs, contexts = np.ones((len(members), 2, EDGES + 2 * self.coupled)), self._contexts[members]
        contexts[:, self._own] = values[:, 1]
        self._ends = self._observer.end(contexts)
        before, self._ahead = self._distance[members], self._distance_from_stop(members, self._ends)
        signs[:, 0, END], signs[:, 1, END] = abs(before), self._ahead * np.sign(before) - 1e-12 * abs(before)
        # The model need not hold in the part of a step that overshoots another event.
        signs[:, 1, INVALID] = np.where(self._observer.valid(self._rows[members]), 1.0, -1e-9)
        for state, edges in enumerate(self._edges if self._job.model.has_edges else ()):
            regime = self._modes[members, REGIMES + state, None]
            signs[..., EDGES + 2 * state] = values[..., state] - edges[regime]
            signs[..., EDGES + 2 * state + 1] = edges[regime + 1] - values[..., state]
        return signs

    def _record(self, steps: Steps) -> None:
        members, n, reached = steps.members, self.coupled, steps.values[:, -1]
        points, modes, rows, values = (array.copy() for array in self._history[-1])
        share, before = np.fmin(steps.lengths / (self._tried[members] - steps.times), 1.0), self._distance[members]
        points[members, -2] += share * (self._controls[members] - points[members, -2])
        between = rows[members] + share[:, None] * (self._rows[members] - rows[members])
        rows[members] = np.where(np.isfinite(between), between, self._rows[members])
        points[members, :n], points[members, -1], values[members] = reached[:, :n], reached[:, n], reached
        modes[members], self._last[members] = self._modes[members], len(self._history)
        self._history.append((points, modes, rows, values))
        self._distance[members] = np.where(share < 0.999, before + share * (self._ahead - before), self._ahead)

    def handle(self, members: Array, events: Array) -> Array:
        self._arrived[members] = events == END
        self._last[members] -= events == INVALID
        if len(crossing := members[events >= EDGES]):
            state, upwards = np.divmod(events[events >= EDGES] - EDGES, 2)
            self._modes[crossing, REGIMES + state] += 2 * upwards - 1
            self._contexts[crossing, self._last_mode] = self._job.task.modes(self._modes[crossing])
        return events >= EDGES
