"""A family of simple runs of one engine between two reservoirs, side by side, from which first guesses are picked."""

from __future__ import annotations

import math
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
    finished: Array  # at an event or at the end of its span
    arrived: Array
    directions: Array  # 1 for a member that only discharges, −1 if it only charges, and otherwise 0
    fault: ProblemError | None = None  # where the slowest members left the model's range


class FamilyOde(Ode):
    """The components are the states, the time and the integrals, as in the endpoint. A subclass gives the feedback
    law and the independent variable. `to_end` says whether members stop at the goal's end equation.

    A *reading* is a control and the observer's row under it.
    """

    def __init__(self, job: Job, design: Array, first_controls: Array, directions: Array, to_end: bool) -> None:
        self._job, self._observer, self._to_end, layout = job, job.observer, to_end, job.model.layout
        self.coupled, count, (mode, context) = layout.state_count, len(first_controls), job.start(design)
        self.duration, self.directions = job.fixed_duration(design), directions
        self._modes, self._contexts = mode[None].repeat(count, axis=0), context[None].repeat(count, axis=0)
        self._own = slice(layout.state_count, layout.endpoint_size - len(design))
        self._last_mode = slice(layout.endpoint_size + layout.mode_size, layout.first_input)
        columns = range(self._observer.width)
        self._slope_columns = np.array([*columns[self._observer.rates], 0, *columns[self._observer.integrands]])
        self._at_start = self._observer.end(context)
        self.edges = [np.array([-np.inf, *self._at_start[own], np.inf]) for own in self._observer.edges]
        self.sizes = np.full((count, self._own.stop - self._own.start), np.inf)
        self.sizes[:, : self.coupled] = 0.1 * job.system.origins
        # Each member's latest reading, even in a step that was rejected; and that at the end of its last step.
        self._latest = self._reached = np.zeros((count, 1 + self._observer.width))
        self._latest[:, 0] = first_controls

    def _steer(self, members: Array, points: Array, contexts: Array) -> Array:
        """The readings under better controls than those in these members' `points`."""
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
        everyone, start = np.arange(len(self._modes)), np.zeros(self.sizes.shape)
        for _ in range(rounds):
            self._read(everyone, start)
        self._reached = self._latest.copy()
        self._history = [(start, self._modes, self._reached)]
        self._last, self._arrived = 0 * everyone, np.zeros(len(everyone), dtype=bool)

    def _integrate(self, span: float, most_steps: int) -> Family:
        count, start, n = len(self._modes), self._history[0][0], self.coupled
        self._distance = self._distance_from_stop(np.arange(count), self._at_start[None].repeat(count, axis=0))
        most_steps += 16 * sum(len(edges) for edges in self.edges)
        stepper, spans = Heun(_ACCURACY, start.shape), (np.zeros(count), np.full(count, span))
        self._integration = Integration(self, stepper, start, spans, self._job.clock, most_steps)
        for steps in self._integration:
            self._record(steps)
        values, modes, readings = (np.array(column) for column in zip(*self._history, strict=True))
        contexts = self._contexts[None].repeat(len(values), axis=0)
        contexts[..., self._own], contexts[..., self._last_mode] = values, self._job.task.modes(modes)
        points = np.concatenate([values[..., :n], readings[..., :1], values[..., n : n + 1]], axis=-1)
        ends = self._observer.end(contexts)
        outcomes = self._last, self._integration.finished, self._arrived
        del self._integration  # it refers back to this, and would keep the whole job from being freed
        return Family(points, modes, readings[..., 1:], contexts, ends, *outcomes, self.directions)

    def _read(self, members: Array, values: Array) -> Array:
        """The rows at these components, under the feedback law."""
        contexts, n = self._contexts.take(members, 0), self.coupled
        contexts[:, self._own] = values
        points = np.concatenate([values[:, :n], self._latest[:, :1].take(members, 0), values[:, n : n + 1]], axis=1)
        self._latest[members] = readings = self._steer(members, points, contexts)
        return readings[:, 1:]

    def slopes(self, members: Array, times: Array, values: Array) -> Array:
        n, rows = self.coupled, self._read(members, values[:, 0])
        slopes = rows.take(self._slope_columns, 1)
        slopes[:, n] = 1.0
        if not math.isfinite(slopes.sum()):  # totals have no ratio at first
            slopes[:, n:] = np.where(np.isfinite(slopes[:, n:]), slopes[:, n:], 0.0)
        pace = np.where(np.minimum(rows[:, TH], rows[:, TC]) > 0, self._pace(rows, values[:, 0, n]), np.nan)
        return (slopes / pace[:, None])[:, None]

    def events(self, members: Array, times: Array, values: Array) -> Array:
        edges = self.edges if self._job.model.has_edges else ()
        signs, contexts = np.zeros((len(members), 2, EDGES + 2 * len(edges))), self._contexts.take(members, 0)
        contexts[:, self._own] = values[:, 1]
        self._ends = self._observer.end(contexts)
        before, self._ahead = self._distance[members], self._distance_from_stop(members, self._ends)
        signs[:, 0, END], signs[:, 1, END] = abs(before), (self._ahead - 1e-12 * before) * np.sign(before)
        # The model need not hold in the part of a step that overshoots another event.
        signs[:, 0, INVALID], signs[:, 1, INVALID] = 1.0, self._latest[:, 1 + self._observer.validity][members] - 1e-9
        for state, own in enumerate(edges):
            regime = self._modes[members, REGIMES + state, None]
            signs[..., EDGES + 2 * state] = values[..., state] - own[regime]
            signs[..., EDGES + 2 * state + 1] = own[regime + 1] - values[..., state]
        return signs

    def _record(self, steps: Steps) -> None:
        members, readings, distances = steps.members, self._latest.take(steps.members, 0), self._ahead
        if steps.kept is not None:
            between = readings + (1 - steps.kept[:, None]) * (self._reached[members] - readings)
            readings = np.where(np.isfinite(between), between, readings)
            distances = distances + (1 - steps.kept) * (self._distance[members] - distances)
        self._reached = self._reached.copy()
        self._reached[members], self._distance[members], self._last[members] = readings, distances, len(self._history)
        self._history.append((self._integration.values.copy(), self._modes, self._reached))

    def handle(self, members: Array, events: Array) -> Array:
        self._arrived[members] = events == END
        self._last[members] -= events == INVALID
        if len(crossing := members[events >= EDGES]):
            state, upwards = np.divmod(events[events >= EDGES] - EDGES, 2)
            self._change_modes(crossing, REGIMES + state, 2 * upwards - 1)
        return events >= EDGES

    def _change_modes(self, members: Array, columns: Array | int, steps: Array | int) -> None:
        self._modes = self._modes.copy()  # the history keeps the old ones
        self._modes[members, columns] += steps
        self._contexts[members, self._last_mode] = self._job.task.modes(self._modes[members])
