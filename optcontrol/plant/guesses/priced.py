"""The family of runs that see prices and limits.

At each instant a member takes the allowed control, on any branch, that minimises what the objective charges plus θ
times the exergy that the reservoirs give up. That is the minimum principle with one steady value θ for stored heat.
"""

from __future__ import annotations

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.ocp.control_search import ControlSearch
from optcontrol.ocp.mesh import PIECE
from optcontrol.ocp.model import Points
from optcontrol.plant.books import ENTROPY, WORK
from optcontrol.plant.guesses.controls import ControlScan
from optcontrol.plant.guesses.family import Family, FamilyOde
from optcontrol.plant.job import Job
from optcontrol.plant.lowering import duration_range
from optcontrol.plant.observer import TC
from optcontrol.simulation.integrator import Steps


class _Tuning(Tuning):
    # θ, over the most that exergy ever earns: from dumping heat, through every threshold, to storing it.
    values: tuple[float, ...] = (-1.0, -0.2, 1e-4, *np.linspace(0.01, 1.0, 19).tolist(), 1.15, 1.5, 3.0)
    controls: tuple[float, ...] = tuple(np.geomspace(0.005, 10.0, 13).tolist())  # tried, in typical ones, both ways
    bisections: int = 4  # towards a limit: with fewer, a run gains per cents from passing a cap on the far branch
    horizon: float = 200.0  # settling times, that in which a typical control would close the gap: no free run is longer
    variation: float = 0.2  # of its range: how much whatever depends on time may change in a step
    faded: float = 0.1  # the least share of that range which is resolved as finely
    thermal_step: float = 0.06  # and the temperatures, relatively
    least_steps: int = 24  # in a fixed duration
    spare_steps: int = 150  # besides those for the ticks
    most_steps: int = 1200
    farthest: float = 4.0  # the factor on a temperature at which a member is given up


_TUNING = _Tuning()
_JUST_AFTER = 1 + 1e-9  # a step that ends on a tick may miss it by rounding
_GRID = np.concatenate([-np.array(_TUNING.controls[::-1]), [0.0], _TUNING.controls])


class PricedFamily(FamilyOde):
    """The independent variable is time. No step passes one of the `ticks`."""

    def __init__(self, job: Job, design: Array) -> None:
        has_duration = job.problem.goal.duration is not None
        zeros = np.zeros(len(_TUNING.values))
        super().__init__(job, design, zeros, zeros, job.question.end is not None and not has_duration)
        context, places, scan = self._contexts[0].copy(), job.model.layout.places, ControlScan(job, design)
        self.typical_control, point = (
            abs(scan.typical_control),
            np.append(np.zeros(self.coupled), [scan.typical_control, 0.0]),
        )
        row = job.observer.path(point, context[self._last_mode], context)
        self.settling_time = min(scan.settling_time, self.duration or np.inf) if self.coupled else self.duration or 1.0
        self._horizon = self.duration or min(_TUNING.horizon * self.settling_time, duration_range(job.problem)[1])
        self.breakpoints = job.task.timetable.breakpoints[: job.task.timetable.piece_at(np.array(self._horizon))]
        context[places.times] = self.duration or self.settling_time
        integrands = np.nan_to_num(row[job.observer.integrands], posinf=0.0, neginf=0.0)
        context[places.integrals] = integrands * context[places.times]
        self._survey(point, context)
        self._latest[:, 1:], self._best, self._best_time = row, np.inf, self._horizon

    def _survey(self, point: Array, context: Array) -> None:
        """The objective's slopes in a typical run, the range of θ that they call for, and the ticks."""
        model, observer = self._job.model, self._observer
        places = np.append(model.layout.places.states[1], model.layout.places.integrals[0])
        slopes = model.boundary.dense(model.at_boundaries(context)[1])[0, places]
        usable = np.isfinite(slopes).all() and slopes.any()
        self._prices = slopes if usable else -np.eye(len(slopes))[self.coupled + WORK]
        features = np.union1d(
            self._job.feature_times(context, point[-2], self._horizon), [0.0, *self.breakpoints, self._horizon]
        )
        times = np.interp(np.arange(24 * len(features) - 23) / 24, range(len(features)), features)
        trials = np.zeros((len(times), 3, len(point)))
        trials[..., -2], trials[..., -1] = point[-2] * np.array([0.0, 0.1, 1.0]), times[:, None]
        modes = self._modes[:1].repeat(len(times), axis=0)
        modes[:, PIECE] = self._job.task.timetable.piece_at(times)
        rows = observer.path(trials, self._job.task.modes(modes)[:, None], context)
        changes = (rows[:, 1:] - rows[:, :1])[..., observer.slopes]
        work = changes[..., self.coupled + WORK]
        exergy = work + rows[:, 1:, TC] * changes[..., self.coupled + ENTROPY]
        worth = np.nan_to_num(abs(changes @ self._prices) / np.maximum(abs(exergy), abs(work)), posinf=0.0).max(axis=1)
        self.values, self._dearest = (
            np.array(_TUNING.values) * (worth.max() or 1.0),
            times[(worth >= 0.9 * worth.max()).argmax()],
        )
        watched = np.nan_to_num(np.column_stack([rows[:, -1, observer.integrands], observer.limit_excess(rows[:, -1])]))
        ranges = np.ptp(watched, axis=0) + 1e-3 * abs(watched).max(axis=0) + 1e-300
        # Late peaks of a price that fades are small, and still decide when to stop.
        ahead = np.maximum.accumulate(abs(watched)[::-1])[::-1].clip(_TUNING.faded * ranges, ranges)
        variation = (abs(np.diff(watched, axis=0)) / ahead[:-1]).max(axis=1)
        levels = np.floor(np.append(0.0, np.cumsum(variation)) / _TUNING.variation)
        # Both ends of each stretch that changes much, so that a long quiet one does not run into a spike.
        moving = np.flatnonzero(np.diff(levels))
        ticks = times[np.union1d(moving + 1, moving[np.diff(moving, prepend=-9) > 8])]
        self.ticks = np.append(ticks if model.depends_on_time else self.breakpoints, np.inf)

    def run(self) -> Family:
        self._begin(rounds=1)
        most_steps = min(_TUNING.spare_steps + 2 * len(self.ticks) + len(self.breakpoints), _TUNING.most_steps)
        return self._integrate(self._horizon * (1 + 1e-6), most_steps)

    def _pace(self, rows: Array, times: Array) -> Array:
        return np.ones(len(times))

    def longest_step(self, members: Array, times: Array, values: Array) -> Array:
        speeds = self._reached[members, 1 + self._observer.speed]
        to_tick = self.ticks[np.searchsorted(self.ticks, times * _JUST_AFTER, side="right")] - times
        steady = self.duration / _TUNING.least_steps if self.duration else (times + self.settling_time) / 12
        return np.fmin(np.minimum(to_tick, steady), _TUNING.thermal_step / speeds)

    def _record(self, steps: Steps) -> None:
        """With a free duration, note when the best run so far ended."""
        before = self._distance[steps.members]
        super()._record(steps)
        if len(self.breakpoints):
            pieces = self.breakpoints.searchsorted(self._integration.times[steps.members] * _JUST_AFTER, side="right")
            self._change_modes(steps.members, PIECE, pieces - self._modes[steps.members, PIECE])
        observer, own = self._observer, self._observer.is_users_target
        fit = (observer.target_excess(self._ends)[:, own] <= 0).all(axis=1) & (
            (before * self._ahead <= 0) | (not self._to_end)
        )
        costs = np.where(fit, self._job.question.sense * self._ends[:, observer.objective], np.inf)
        if self.duration is None and np.nanmin(costs, initial=np.inf) < self._best - 1e-3 * abs(
            np.nan_to_num(self._best)
        ):
            self._best, self._best_time = np.nanmin(costs), (steps.times + steps.lengths)[np.nanargmin(costs)]

    def _steer(self, members: Array, points: Array, contexts: Array) -> Array:
        modes = contexts[:, self._last_mode]
        job, count, first = self._job, len(members), self._job.model.integrands.start
        prices = np.tile(self._prices, (count, 1))
        prices[:, first + WORK] += self.values[members]
        prices[:, first + ENTROPY] += self.values[members] * self._latest[members, 1 + TC]
        # A phase of unit length that starts now.
        now = Points(np.column_stack([points, points[:, -1] + 1]), np.column_stack([np.zeros(count), modes]), contexts)
        grid = self.typical_control * _GRID + np.zeros((count, 1))
        controls, costs = ControlSearch(job.model, now, prices).minimise(0, grid, _TUNING.bisections)
        points[:, -2] = np.where(costs < np.inf, controls, points[:, -2])
        rows = job.observer.path(points, modes, contexts)
        astray = (abs(np.log(rows[:, job.observer.temperatures] / job.system.origins)) > np.log(_TUNING.farthest)).any(
            axis=1
        )
        late = points[:, -1] > max(2 * self._best_time, self._dearest) + 3 * self.settling_time
        rows[(costs == np.inf) | astray | late, job.observer.validity] = 0.0  # which ends these runs
        return np.concatenate([points[:, -2:-1], rows], axis=1)
