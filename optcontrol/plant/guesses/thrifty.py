"""The family of runs that minimise (entropy rate + ν) / |heat flux| at every instant.

Each member has its own price of time ν and its own direction. That is the exact optimum for an infinite sink and
close to it otherwise, it needs nothing from an engine but its flows, and ν spans every duration.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.plant.guesses.controls import ControlScan
from optcontrol.plant.guesses.family import EDGES, END, INVALID, Family, FamilyOde
from optcontrol.plant.job import Job
from optcontrol.plant.observer import ENTROPY_RATE, FLUX, TC, TH
from optcontrol.simulation.integrator import Steps


@dataclass(frozen=True)
class _Tuning:
    """Lengths are along the path, in the sum of the temperatures' relative changes."""

    prices: tuple[float, ...] = tuple(3.0**k for k in range(12, -24, -1))  # over a typical entropy rate
    longest_step: float = 0.3
    longest_path: float = 30.0
    approach: float = 0.65  # of the way to the end: with a leak, a slow run spends most of its time there
    last_step: float = 0.02  # of the path so far, at which the approach stops
    last_fast_step: float = 0.1  # the same, if no slow run can win
    good_enough: float = 0.01  # a relative change of the controls that is not worth making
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
        self._scan, self.directions = ControlScan(job, design), np.repeat(directions, len(_PRICES))
        self._is_slow = np.tile(_PRICES < 1e-3, len(directions))
        self._may_win = np.tile(_PRICES <= 1, len(directions))  # for power: faster runs waste more than they earn
        self._prices = np.tile(_PRICES, len(directions)) * (self._scan.entropy_rate / slowness)
        super().__init__(job, design, self._scan.best(self._prices, self.directions), self.directions, to_end)
        for_power = job.aim[:2] == ("average_power", -1) and not job.question.constraints and self.duration is None
        self._hurried = for_power and fineness == 1
        self._last_step = _TUNING.last_fast_step if self._hurried else _TUNING.last_step
        self._slopes = np.zeros((len(self._prices), 1, self.sizes.shape[1]))
        self._longest, self._fault = _TUNING.longest_step / fineness, list[ProblemError]()

    def run(self) -> Family:
        self._begin(rounds=2)
        self._discharging = (
            (self.directions > 0) & (self._rows[0, TH] > self._rows[0, TC] * (1 + 1e-9)) & (self.coupled > 0)
        )
        self._stride = self._first_stride(self._rows)
        self._allowed = self._stride.copy()
        family = self._integrate(_TUNING.longest_path, round(_TUNING.longest_path / self._longest))
        self._note_fault(np.flatnonzero(~self._integration.finished))
        family.fault = next(iter(self._fault), None)
        return family

    @property
    def settling_time(self) -> float:
        return self._scan.settling_time

    def _first_stride(self, rows: Array) -> Array:
        return np.clip(abs(np.log(rows[:, TH] / rows[:, TC])) / 4, 1e-5, self._longest)

    def _pace(self, rows: Array, times: Array) -> Array:
        return self._thermal_speed(rows) if self.coupled else 0.1 / (times + (self.duration or 1e-6))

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
                lengths, self._pace(self._history[-1][2][members], values[:, self.coupled]) * self.duration / 6
            )
        return self._within_peaks(members, values, lengths)

    def _record(self, steps: Steps) -> None:
        members, before = steps.members, self._distance[steps.members]
        super()._record(steps)
        self._stride[members] = stride = np.minimum(self._stride[members] * 1.5, self._longest)
        ahead = steps.lengths * self._distance[members] / (before - self._distance[members])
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
            fresh = self._first_stride(self._history[-1][2][crossing]) + 0.01 * integration.times[crossing]
            self._allowed[crossing] = self._stride[crossing] = np.minimum(self._stride[crossing], fresh)
        going_on = super().handle(members, events)
        if self._hurried and self._arrived[self._may_win].all():
            integration.most_steps = integration.attempts
        return going_on

    def _note_fault(self, members: Array) -> None:
        rows = self._rows[members[self._is_slow[members]]]
        self._fault += map(self._observer.invalidity, rows[~self._observer.valid(rows)][:1])

    def slopes(self, members: Array, times: Array, values: Array) -> Array:
        """Just past Th = Tc a leak may turn the flux, and a step would never get there. So it keeps its first slope."""
        rows, controls = self._rows[members], self._controls[members]
        slopes = super().slopes(members, times, values)
        if self._job.question.ends_in_equilibrium:
            turned = (self._rows[members, TH] < self._rows[members, TC]) & (rows[:, TH] > rows[:, TC])
            turned &= ~(self._rows[members, FLUX] > 0) & (rows[:, FLUX] > 0)
            own = members[turned]
            slopes[turned], self._rows[own], self._controls[own] = self._slopes[own], rows[turned], controls[turned]
            self._slopes[members] = slopes
        return slopes

    def _steer(self, members: Array, points: Array, modes: Array, contexts: Array) -> Array:
        rows, aims = self._observer.path(points, modes, contexts), (self._prices[members], self.directions[members])
        start, change = points[:, -2].copy(), self._best_change(rows, *aims)
        if (abs(change) <= _TUNING.good_enough * abs(start)).all():
            return rows
        bar = self._scan.merit(rows, *aims) * (1 + 1e-6)
        for retreat in range(_TUNING.retreats + 1):
            points[:, -2] = start + change
            rows = self._observer.path(points, modes, contexts)
            worse = (self._scan.merit(rows, *aims) > bar) & (change != 0)
            if not worse.any():
                break
            change = np.where(worse, change / 3 if retreat < _TUNING.retreats - 1 else 0.0, change)
        return rows

    def _best_change(self, rows: Array, prices: Array, directions: Array) -> Array:
        """The optimum if flux and entropy rate are quadratic in the control, as they are for most engines."""
        slopes, curvatures = self._observer.slopes.start, self._observer.curvatures.start
        j0, j1, j2 = rows[:, FLUX] * directions, rows[:, slopes] * directions, rows[:, curvatures] * directions
        s0, s1, s2 = rows[:, ENTROPY_RATE] + prices, rows[:, slopes + 2], rows[:, curvatures + 2]
        a, b, c = (s2 * j1 - s1 * j2) / 2, s2 * j0 - s0 * j2, s1 * j0 - s0 * j1
        root = np.sqrt(b * b - 4 * a * c)
        change = np.where(b > 0, -2 * c / (b + root), (root - b) / (2 * a))
        change = np.where(j0 > 0, change, -2 * j0 / j1)  # where the flux has turned, turn it back
        return np.where(np.isfinite(change), change, 0.0)
