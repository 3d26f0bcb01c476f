"""The family of runs that minimise (entropy rate + ν) / |heat flux| at every instant.

Each member has its own price of time ν and its own direction. That is the exact optimum for an infinite sink and
close to it otherwise, it needs nothing from an engine but its flows, and ν spans every duration.
"""

from __future__ import annotations

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.plant.guesses.controls import ControlScan
from optcontrol.plant.guesses.family import EDGES, END, INVALID, Family, FamilyOde
from optcontrol.plant.job import Job
from optcontrol.plant.observer import FLUX, TC, TH
from optcontrol.simulation.integrator import Steps


class _Tuning(Tuning):
    """Lengths are along the path, in the sum of the temperatures' relative changes."""

    prices: tuple[float, ...] = tuple(3.0**k for k in range(12, -24, -1))  # over a typical entropy rate
    longest_step: float = 0.3
    first_step: float = 0.25  # of ln(Th / Tc)
    longest_path: float = 30.0
    approach: float = 0.65  # of the way to the end: with a leak, a slow run spends most of its time there
    last_step: float = 0.02  # of the path so far, at which the approach stops
    last_fast_step: float = 0.1  # the same, if no slow run can win
    retreats: int = 6  # from a control that is no better


_TUNING = _Tuning()
_PRICES = np.array(_TUNING.prices)


class ThriftyFamily(FamilyOde):
    """The independent variable is the length along the path. `slowness` divides all prices, for durations beyond the
    usual ones. Members are fastest first, for each of the `directions` in turn.
    """

    def __init__(
        self,
        job: Job,
        design: Array,
        directions: tuple[int, ...],
        to_end: bool,
        slowness: float = 1.0,
        fineness: int = 1,
    ) -> None:
        self._scan, prices = ControlScan(job, design), np.concatenate([_PRICES] * len(directions))
        self._steering = job.compiled.steering
        self._is_slow, self._may_win = prices < 1e-3, prices <= 1  # for power: faster runs waste more than they earn
        self._aims = np.array(
            [prices * (self._scan.entropy_rate / slowness), np.array(directions).repeat(len(_PRICES)), 1 + 0 * prices]
        ).T
        super().__init__(job, design, self._scan.best(*self._aims.T[:2]), self._aims[:, 1], to_end)
        for_power = job.aim[:2] == ("average_power", -1) and not job.question.constraints and self.duration is None
        self._hurried = for_power and fineness == 1
        self._last_step = _TUNING.last_fast_step if self._hurried else _TUNING.last_step
        self._longest, self._fault = _TUNING.longest_step / fineness, list[ProblemError]()

    def run(self) -> Family:
        self._begin(rounds=2)
        rows = self._reached[:, 1:]
        self._discharging = (self.directions > 0) & (rows[0, TH] > rows[0, TC] * (1 + 1e-9) and self.coupled > 0)
        self._stride = self._first_stride(rows)
        self._allowed = self._stride.copy()
        family = self._integrate(_TUNING.longest_path, round(_TUNING.longest_path / self._longest))
        self._note_fault((~family.finished).nonzero()[0])
        family.fault = next(iter(self._fault), None)
        return family

    @property
    def settling_time(self) -> float:
        return self._scan.settling_time

    def _first_stride(self, rows: Array) -> Array:
        return np.minimum(np.maximum(_TUNING.first_step * abs(np.log(rows[:, TH] / rows[:, TC])), 1e-5), self._longest)

    def _pace(self, rows: Array, times: Array) -> Array:
        return rows[:, self._observer.speed] if self.coupled else 0.1 / (times + (self.duration or 1e-6))

    def _distance_from_stop(self, members: Array, ends: Array) -> Array:
        """Without an end to meet, a discharge stops when the gap has closed."""
        distance, last = super()._distance_from_stop(members, ends), self._observer.totals.stop - 1
        if self._to_end:
            return distance
        return np.where(
            self._discharging[members], np.minimum(distance, ends[:, last - 1] / ends[:, last] - 1), distance
        )

    def longest_step(self, members: Array, times: Array, values: Array) -> Array:
        lengths = self._allowed[members]
        if self.duration is not None and not self._to_end:
            lengths = np.minimum(
                lengths, self._pace(self._reached[members, 1:], values[:, self.coupled]) * self.duration / 6
            )
        return lengths

    def _record(self, steps: Steps) -> None:
        members, before = steps.members, self._distance[steps.members]
        super()._record(steps)
        self._stride[members] = stride = np.minimum(self._stride[members] * 1.5, self._longest)
        after = self._distance[members]
        ahead = steps.lengths * after / (before - after)
        approach = np.maximum(_TUNING.approach * ahead, self._last_step * (steps.times + steps.lengths))
        self._allowed[members] = np.where(ahead > 0, np.minimum(stride, approach), stride)

    def handle(self, members: Array, events: Array) -> Array:
        integration = self._integration
        if self._is_slow[members[events == END]].any():  # members that take far longer go the wrong way
            integration.most_steps = min(integration.most_steps, 3 * integration.attempts + 15)
        if (events == INVALID).any():
            self._note_fault(members[events == INVALID])
        if len(crossing := members[events >= EDGES]):
            # In a new regime, the last steps say nothing of how near the end is.
            fresh = self._first_stride(self._reached[crossing, 1:]) + 0.01 * integration.times[crossing]
            self._allowed[crossing] = self._stride[crossing] = np.minimum(self._stride[crossing], fresh)
        going_on = super().handle(members, events)
        if self._hurried and self._arrived[self._may_win].all():
            integration.most_steps = integration.attempts
        return going_on

    def _note_fault(self, members: Array) -> None:
        if len(slow := members[self._is_slow[members]]):
            rows = self._latest[slow, 1:]
            self._fault += map(self._observer.invalidity, rows[~self._observer.valid(rows)][:1])

    def _steer(self, members: Array, points: Array, contexts: Array) -> Array:
        modes, aims = contexts[:, self._last_mode], self._aims.take(members, 0)
        for retreat in range(_TUNING.retreats, -1, -1):
            (rows,) = self._steering(len(members), points, modes, contexts, aims)
            worse, turned, readings = rows[:, 0], rows[:, 1], rows[:, 2:]
            if not np.count_nonzero(worse):
                break
            aims[worse > 0, 2] *= (retreat > 1) / 3
        if np.count_nonzero(turned):
            # Just past Th = Tc a leak may turn the flux, and a step would never get there. So it keeps its first slope.
            before = self._reached[members]
            readings = np.where((turned * before[:, 1 + FLUX] > 0)[:, None], before, readings)
        return readings
