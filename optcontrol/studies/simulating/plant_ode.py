"""Integrates a plant through its stages under a rule, for many settings of that rule side by side."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import PIECE, STAGE
from optcontrol.plant.job import Job
from optcontrol.plant.lowering import horizons
from optcontrol.simulation.integrator import Integration, Steps
from optcontrol.simulation.steppers import Heun, Radau, Stepper
from optcontrol.studies.simulating.control_ranges import ControlRanges
from optcontrol.studies.simulating.policy_ode import HORIZON, MOST_STEPS, PolicyOde, nothing_to_stop_it

ROUGH = 1e-3  # an accuracy that suffices to rank settings, and for which the cheap stepper serves
_STEPS_PER_BREAKPOINT = 100
_ROUGH_HORIZON = 30.0  # the cheap stepper cannot take long steps once a store has settled, so it gives up sooner
_LEAST_STEPS = 20  # since a rule may have features in time of which nothing is known


class Rule(Protocol):
    ranges: ControlRanges

    def controls(self, points: Array, modes: Array, context: Array, settings: Array) -> Array:
        """For each point, whose own controls mean nothing; nan where no control does what the rule asks."""


class PlantOde(PolicyOde):
    """A run for each row of `settings` and of `starts`. One that goes through all its stages stops with "end"."""

    _event_names = "end", "invalid"

    def __init__(self, job: Job, rule: Rule, settings: Array, starts: Array, context: Array, cuts: Array) -> None:
        super().__init__(job, starts, context)
        self._rule, self._settings, self._timetable = rule, settings, job.task.timetable
        self.breakpoints = np.union1d(self._timetable.breakpoints, cuts)

    def steps(self, accuracy: float) -> Iterator[tuple[Integration, Steps, Array]]:
        places, self._is_rough = self._layout.places, accuracy >= ROUGH
        for stage in range(self._layout.stage_count):
            if not len(going := np.flatnonzero(self.stops == "end")):
                return
            self._begin(stage, going)
            self._mode[:, STAGE], self._step = stage, np.full(len(going), -1)
            self._began = self.contexts[going, places.times[stage - 1]] if stage else np.zeros(len(going))
            start = np.zeros((len(going), self._job.model.rate_count))
            start[:, : self.coupled] = self.contexts[going][:, places.states[stage]]
            self._end, until = self._limits()
            last = min(horizons(self._job.problem).values(), default=math.inf)
            self._measure(start, until - self._began)
            horizon = _ROUGH_HORIZON if self._is_rough else HORIZON
            ends = np.minimum(np.where(np.isinf(until), self._began + horizon * self._span, until), last)
            self.stops[going[ends < until * (1 - 1e-9)]] = "never"
            stepper: Stepper = Heun(accuracy, start.shape) if self._is_rough else Radau(accuracy)
            most = MOST_STEPS + _STEPS_PER_BREAKPOINT * int((self.breakpoints < ends.max()).sum())
            integration = Integration(self, stepper, start, (self._began, ends), self._job.clock, most)
            for step in integration:
                yield integration, step, going[step.members]
            self._finish(integration)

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
            raise nothing_to_stop_it(stages[stage][0] if stages else "goal")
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

    def observe(self, runs: Array, times: Array, values: Array, modes: Array, held: Array) -> Array:
        """The observer's rows, as (run, point, column)."""
        points, settings = self._points(times, values), self._settings[runs, None]
        points[..., self.coupled : -1] = (
            held[:, None]
            if self._timetable.holds_controls
            else self._rule.controls(points, modes[:, None], self._context, settings)
        )
        return self._observer.path(points, modes[:, None], self._context)

    def _rows(self, members: Array, times: Array, values: Array) -> Array:
        runs = self._going[members]
        return self.observe(runs, times, values, self.modes[runs], self.controls[runs])

    def longest_step(self, members: Array, times: Array, values: Array) -> Array | float:
        """Also moves each member on to its piece of the timetable, and takes its set-points where a step begins."""
        runs = self._going[members]
        self._mode[runs, PIECE] = pieces = np.searchsorted(self._timetable.breakpoints, times, side="right")
        self.modes[runs] = self._job.task.modes(self._mode[runs])
        if self._timetable.holds_controls and (new := self._timetable.steps[pieces] != self._step[members]).any():
            self._step[members], runs = self._timetable.steps[pieces], runs[new]
            points = self._points(times[new], values[new])
            self.controls[runs] = self._rule.controls(points, self.modes[runs], self._context, self._settings[runs])
        widening = self._span[members] / 4 + 2 * (times - self._began[members])
        return np.minimum(widening, self._length[members] / _LEAST_STEPS)

    def slopes(self, members: Array, times: Array, values: Array) -> Array:
        return self._rows(members, times, values)[..., self._observer.slopes]

    def events(self, members: Array, times: Array, values: Array) -> Array:
        events = [*self._to_edges(members, values), self._to_end(self._end, members, times, values)]
        if self._is_rough:  # whoever ranks the runs looks at the conditions, in half the time
            return np.stack(events, axis=-1)
        return self._with_conditions(events, self._rows(members, times, values))
