"""Integrates a plant through its stages under a rule, for many settings of that rule side by side."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from optcontrol.base.errors import SolveError
from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import PIECE, REGIMES, STAGE
from optcontrol.plant.job import Job
from optcontrol.plant.lowering import horizons
from optcontrol.simulation.integrator import Integration, Steps
from optcontrol.simulation.ode import Ode
from optcontrol.simulation.steppers import Heun, Radau, Stepper
from optcontrol.studies.simulating.control_ranges import ControlRanges

ROUGH = 1e-3  # an accuracy that suffices to rank settings, and for which the cheap stepper serves
_MOST_STEPS = (3000, 100)  # in a stage, and more for each breakpoint
# A stage that takes this many times longer than its start suggests is taken never to end. The cheap stepper cannot
# take long steps once a store has settled, so it gives up sooner.
_HORIZON, _ROUGH_HORIZON = 1e7, 30.0
_LEAST_STEPS = 20  # since a rule may have features in time of which nothing is known


class Rule(Protocol):
    ranges: ControlRanges

    def controls(self, points: Array, modes: Array, context: Array, settings: Array) -> Array:
        """For each point, whose own controls mean nothing; nan where no control does what the rule asks."""


class PlantCourses(Ode):
    """A member for each row of `settings` and of `starts`. `stops` says why each ended: "end" if it went through all
    its stages, or else "never", "stall" or "invalid". `contexts` holds what each has done so far.
    """

    def __init__(self, job: Job, rule: Rule, settings: Array, starts: Array, context: Array, cuts: Array) -> None:
        self._job, self._rule, self._settings, self._context = job, rule, settings, context
        self._layout, self._observer, self._timetable = job.model.layout, job.observer, job.task.timetable
        self.coupled, count = self._layout.state_count, len(starts)
        self.breakpoints, ends = np.union1d(self._timetable.breakpoints, cuts), job.observer.end(context)
        self._edges = [np.concatenate([[-np.inf], ends[own], [np.inf]]) for own in job.observer.edges]
        self._mode = np.tile(job.start()[0], (count, 1))
        for state, edges in enumerate(self._edges):
            moved = starts[:, state] != 0
            self._mode[moved, REGIMES + state] = np.searchsorted(edges, starts[moved, state]) - 1
        self.modes, self.held = job.task.modes(self._mode), np.zeros((count, self._layout.control_count))
        self.contexts, self.stops = np.tile(context, (count, 1)), np.full(count, "end", dtype=object)
        self.contexts[:, self._layout.places.states[0]] = starts
        self.contexts[:, self._mode_places(0)] = self.modes
        self.last_row = np.zeros(0)

    def steps(self, accuracy: float) -> Iterator[tuple[Integration, Steps, Array]]:
        """Each accepted step, with the members that took it."""
        places, self._is_rough = self._layout.places, accuracy >= ROUGH
        for stage in range(self._layout.stage_count):
            self._stage, self._going = stage, np.flatnonzero(self.stops == "end")
            if not len(going := self._going):
                return
            self._mode[:, STAGE], self._step, self._side = stage, np.full(len(going), -1), np.zeros(len(going))
            self._began = self.contexts[going, places.times[stage - 1]] if stage else np.zeros(len(going))
            start = np.zeros((len(going), self._job.model.rate_count))
            start[:, : self.coupled] = self.contexts[going][:, places.states[stage]]
            self._end, until = self._limits()
            last = min(horizons(self._job.problem).values(), default=math.inf)
            self._measure(start, until - self._began)
            horizon = _ROUGH_HORIZON if self._is_rough else _HORIZON
            ends = np.minimum(np.where(np.isinf(until), self._began + horizon * self._span, until), last)
            self.stops[going[ends < until * (1 - 1e-9)]] = "never"
            stepper: Stepper = Heun(accuracy, start.shape) if self._is_rough else Radau(accuracy)
            most = _MOST_STEPS[0] + _MOST_STEPS[1] * int((self.breakpoints < ends.max()).sum())
            integration = Integration(self, stepper, start, (self._began, ends), self._job.clock, most)
            for step in integration:
                yield integration, step, going[step.members]
            self.stops[going[~integration.finished]] = "stall"
            self.contexts[going] = self._contexts(going, integration.times[:, None], integration.values[:, None])[:, 0]

    def _limits(self) -> tuple[int | None, Array]:
        """The boundary constraint that ends this stage, and the time at which the clock does."""
        job, stages, stage = self._job, self._job.problem._plant.stages, self._stage
        is_last, whole = stage == self._layout.stage_count - 1, job.problem._fixed_duration()
        targets = [(k, c.stages) for k, c in enumerate(job.system.boundary_constraints) if c.kind == "end"]
        own = [k for k, where in targets if where == [stage]]
        end = next(iter(own or [k for k, where in targets if where is None and is_last]), None)
        if stages and (duration := stages[stage][1].duration) is not None:
            return end, self._began + job.problem._constants().value(f"{stages[stage][0]}.duration", duration)
        if is_last and whole is not None and not own:
            return end, np.maximum(whole, self._began)
        if end is None:
            key = stages[stage][0] if stages else "goal"
            raise SolveError(f"with a free end, a policy has nothing to stop it. Set {key}.duration.", "unbounded")
        return end, self._began + np.inf

    def _measure(self, start: Array, length: Array) -> None:
        """A time and a size for each integrated value, from the stage's start."""
        members, n = np.arange(len(start)), self.coupled
        self._span, self._length = np.ones(len(start)), length
        self.longest_step(members, self._began, start)
        rows = np.nan_to_num(self._rows(members, self._began[:, None], start[:, None])[:, 0])
        temperatures = rows[:, list(self._observer.reservoirs.values())]
        reach = np.maximum(np.ptp(temperatures, axis=1), 1e-3 * temperatures.max(axis=1))[:, None] + 1e-300
        span = np.minimum(1 / (abs(rows[:, self._observer.rates]) / reach).max(axis=1, initial=0.0), length)
        self._span = np.where(np.isinf(span), 1.0, span)
        # The plant may start at rest, so its integrands are also sized with the controls at work.
        sizes = abs(rows[:, self._observer.integrands]) + self._rule.ranges.integrand_sizes
        self.sizes = np.column_stack([np.repeat(reach, n, axis=1), sizes * self._span[:, None] / 10]) + 1e-300

    def __getstate__(self) -> dict[str, object]:
        """Without the symbols, which only running needs and which cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name not in ("_job", "_layout")}

    def _mode_places(self, boundary: int) -> slice:
        first = self._layout.endpoint_size + boundary * self._layout.mode_size
        return slice(first, first + self._layout.mode_size)

    def _points(self, times: Array, values: Array) -> Array:
        points = np.zeros((*times.shape, self.coupled + self.held.shape[1] + 1))
        points[..., : self.coupled], points[..., -1] = values[..., : self.coupled], times
        return points

    def observe(self, own: Array, times: Array, values: Array, modes: Array, held: Array) -> Array:
        """The observer's rows, as (member, point, column)."""
        points, settings = self._points(times, values), self._settings[own, None]
        points[..., self.coupled : -1] = (
            held[:, None]
            if self._timetable.holds_controls
            else self._rule.controls(points, modes[:, None], self._context, settings)
        )
        return self._observer.values(points, modes[:, None], self._context)

    def _rows(self, members: Array, times: Array, values: Array) -> Array:
        own = self._going[members]
        return self.observe(own, times, values, self.modes[own], self.held[own])

    def longest_step(self, members: Array, times: Array, values: Array) -> Array | float:
        """Also moves each member on to its piece of the timetable, and takes its set-points where a step begins."""
        own = self._going[members]
        self._mode[own, PIECE] = pieces = np.searchsorted(self._timetable.breakpoints, times, side="right")
        self.modes[own] = self._job.task.modes(self._mode[own])
        if self._timetable.holds_controls and (new := self._timetable.steps[pieces] != self._step[members]).any():
            self._step[members], own = self._timetable.steps[pieces], own[new]
            points = self._points(times[new], values[new])
            self.held[own] = self._rule.controls(points, self.modes[own], self._context, self._settings[own])
        widening = self._span[members] / 4 + 2 * (times - self._began[members])
        return np.minimum(widening, self._length[members] / _LEAST_STEPS)

    def slopes(self, members: Array, times: Array, values: Array) -> Array:
        rows = self._rows(members, times, values)
        return np.concatenate([rows[..., self._observer.rates], rows[..., self._observer.integrands]], axis=-1)

    def _contexts(self, own: Array, times: Array, values: Array) -> Array:
        """If this stage, and all after it, ended here."""
        places, stage, n = self._layout.places, self._stage, self.coupled
        contexts = np.repeat(self.contexts[own, None], times.shape[1], axis=1)
        contexts[..., places.states[stage + 1 :]] = values[..., None, :n]
        contexts[..., places.times[stage:]], contexts[..., places.integrals[stage]] = times[..., None], values[..., n:]
        for boundary in range(stage + 1, self._layout.stage_count + 1):
            contexts[..., self._mode_places(boundary)] = self.modes[own, None]
        return contexts

    def events(self, members: Array, times: Array, values: Array) -> Array:
        """The edges of each state's regime, the end, and the model's conditions."""
        observer, own, found = self._observer, self._going[members], []
        for state, edges in enumerate(self._edges):
            regime = self._mode[own, REGIMES + state, None]
            # Just past the edge, so that a step which starts on it does not stop at once.
            past = 1e-13 * self.sizes[members, state, None]
            found += [values[..., state] - edges[regime] + past, edges[regime + 1] - values[..., state] + past]
        distance = np.ones(times.shape)
        if self._end is not None:
            ends = observer.end(self._contexts(own, times, values))
            distance = np.nan_to_num(
                (ends[..., observer.target_lefts] - ends[..., observer.target_rights])[..., self._end]
            )
            first = np.sign(distance[np.arange(len(own)), (distance != 0).argmax(axis=1)])
            self._side[members] = np.where(self._side[members] == 0, first, self._side[members])
            distance = distance * self._side[members, None]
        if self._is_rough:  # whoever ranks the runs looks at the conditions, in half the time
            return np.stack([*found, distance], axis=-1)
        rows = self._rows(members, times, values)
        self.last_row = rows[-1, -1]
        margins = rows[..., observer.margins] - observer.lowest_margins
        return np.concatenate([np.stack([*found, distance], axis=-1), margins], axis=-1)

    def handle(self, members: Array, events: Array) -> Array:
        own, (state, upwards) = self._going[members], np.divmod(events, 2)
        crosses = state < self.coupled
        self._mode[own[crosses], REGIMES + state[crosses]] += 2 * upwards[crosses] - 1
        self.stops[own[~crosses]] = np.where(events[~crosses] == 2 * self.coupled, "end", "invalid")
        return np.asarray(crosses)
