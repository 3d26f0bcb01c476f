"""A family of simple runs, simulated side by side, from which first guesses are picked.

Each lane runs the engine so as to minimise (entropy rate + ν) / |heat flux| at every instant, for its own
price of time ν and its own direction. That is the exact optimum for an infinite sink and close to it
otherwise, it needs nothing from an engine but its flows, and ν spans every duration.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.plant.observer import TC, TH
from optcontrol.plant.system import DURATION
from optcontrol.solver.job import Job
from optcontrol.solver.throttle import Throttle

_LONGEST_STEP = 0.3  # in the sum of the relative changes of both temperatures
_ARC = 30.0  # the longest path


@dataclass
class Family:
    """Arrays are (step, lane, column), and a lane stands still after its `last` step."""

    points: Array  # states, control and time
    segments: Array
    rows: Array  # the observer's, of the path
    contexts: Array
    ends: Array  # the observer's, as if the run ended at that step
    last: Array
    arrived: Array
    directions: Array
    fault: ProblemError | None  # where the slowest lanes left the model's range


class March:
    """`to_end` says whether lanes stop at the goal's end equation, or at its duration."""

    def __init__(
        self, job: Job, design: Array, directions: tuple[int, ...], slowness: float, to_end: bool, fineness: int = 1
    ) -> None:
        self._longest_step = _LONGEST_STEP / fineness
        self._job, self._observer, self._to_end = job, job.observer, to_end
        system = job.system
        first, context = job.start(design)
        self._outcomes = system.outcome.numel()
        at_start = self._observer.end(context)
        kinds = [target.kind for target in system.targets]
        self.duration = at_start[self._observer.target_rights][kinds.index("duration")] if "duration" in kinds else None
        self._edges = [np.concatenate([[-np.inf], at_start[edges], [np.inf]]) for edges in self._observer.edges]
        self._has_edges = any(len(edges) > 2 for edges in self._edges)
        self._tabulated = any(store.tabulated for store in system.stores)
        for_power = job.question.objective.tree == "average_power" and not job.question.constraints
        self._last_step = (
            0.1 if for_power and self.duration is None and fineness == 1 else 0.02
        )  # no slow lane will win
        self._static = all(store.infinite for store in system.stores)
        self._throttle = Throttle(job, first, context, directions, slowness)
        lanes = len(self._throttle.directions)
        self._points, self._segments = np.zeros((lanes, 4)), np.tile(first, (lanes, 1))
        self._points[:, 2] = self._throttle.first_controls
        self._contexts = np.tile(context, (lanes, 1))

    def run(self) -> Family:
        observer, lanes = self._observer, len(self._points)
        rows = self._throttle.settle(self._points, self._segments, self._contexts, 3)
        self._discharging = (self._throttle.directions > 0) & (rows[0, TH] > rows[0, TC] * (1 + 1e-9))
        ends = observer.end(self._contexts)
        history = [[self._points, self._segments, rows, self._contexts, ends]]
        moving, arrived, last = observer.valid(rows), np.zeros(lanes, dtype=bool), np.zeros(lanes, dtype=int)
        distance, travelled, fault = self._distance(rows, ends), np.zeros(lanes), None
        stride = self._first_stride(rows)
        allowed, patience = stride, round(_ARC / self._longest_step) + 16 * sum(len(edges) for edges in self._edges)
        while moving.any() and len(history) < patience:
            self._job.clock.check()
            rows, taken = self._advance(rows, np.where(moving, allowed, 0.0))
            ends = observer.end(self._contexts)
            record = [self._points, self._segments, rows, self._contexts, ends]
            before, distance = distance, self._distance(rows, ends)
            crossed = moving & (before * distance <= 0) & (before != 0) & np.isfinite(before)
            # The model need not hold in the part of a step that overshoots the end.
            valid = observer.valid(rows) | (crossed & (rows[:, TH] > 0) & (rows[:, TC] > 0))
            if not valid.all():
                slowest = np.flatnonzero(moving & ~valid & self._throttle.is_slow)
                fault = fault or (observer.invalidity(rows[slowest[0]]) if len(slowest) else None)
            moving &= valid & np.isfinite(self._points[:, 3])
            crossed &= moving
            last[moving] = len(history)
            if crossed.any():
                share = np.where(crossed, before / (before - distance), 1.0)[:, None]
                for index in (0, 2, 3):
                    old = history[-1][index]
                    record[index] = np.where(share < 1, old + share * (record[index] - old), record[index])
                record[4] = observer.end(record[3])
                if (crossed & self._throttle.is_slow).any():  # lanes that take far longer are going the wrong way
                    patience = min(patience, 3 * len(history) + 15)
                arrived, moving = arrived | crossed, moving & ~crossed
            history.append(record)
            travelled += taken
            stride = np.minimum(stride * 1.5, self._longest_step)
            if self._has_edges:  # in a new segment, the last steps say nothing of how near the end is
                stride = np.where(taken == 0, np.minimum(stride, self._first_stride(rows) + 0.01 * travelled), stride)
            # Close in on the end by halves: with a leak, a slow run spends most of its time there.
            ahead = taken * distance / (before - distance)
            allowed = np.where(
                ahead > 0, np.minimum(stride, np.maximum(0.65 * ahead, self._last_step * travelled)), stride
            )
        points, segments, rows, contexts, ends = (np.array(column) for column in zip(*history, strict=True))
        return Family(points, segments, rows, contexts, ends, last, arrived, self._throttle.directions, fault)

    def _first_stride(self, rows: Array) -> Array:
        return np.clip(abs(np.log(rows[:, TH] / rows[:, TC])) / 4, 1e-5, self._longest_step)

    def _distance(self, rows: Array, ends: Array) -> Array:
        """Changes sign where a lane stops."""
        if self._to_end:
            return ends[:, self._observer.target_lefts.start] - ends[:, self._observer.target_rights.start]
        distance = np.where(self._discharging, rows[:, TH] / rows[:, TC] - 1, 1.0)
        if self.duration is None:
            return distance
        return np.minimum(
            distance / distance.max() if self._static else distance, 1 - self._points[:, 3] / self.duration
        )

    def _speed(self, rows: Array, times: Array) -> Array:
        if self._static:
            return 0.1 / (times + (self.duration or 1e-6))
        rates = abs(rows[:, self._observer.derivatives][:, :2]) * np.maximum(rows[:, self._observer.warming], 0.2)
        return rates[:, 0] / rows[:, TH] + rates[:, 1] / rows[:, TC]

    def _advance(self, rows: Array, lengths: Array) -> tuple[Array, Array]:
        """One predictor-corrector step, of a given length along the path."""
        points, derivatives = self._points, self._observer.derivatives
        slopes, speed = rows[:, derivatives], self._speed(rows, points[:, 3])
        if self.duration is not None and not self._to_end:
            lengths = np.minimum(lengths, speed * self.duration / 6)
        heading = slopes[:, :2] / speed[:, None]
        if self._tabulated:
            lengths = self._shorten_jumps(rows, heading, lengths)
        landing = None
        if self._has_edges:
            lengths, landing = self._stop_at_edges(heading, lengths)
        self._points = new = points.copy()
        new[:, :2] += heading * lengths[:, None]
        new[:, 3] += lengths / speed
        new_rows = self._throttle.settle(new, self._segments, self._contexts, 1)
        half_step = (lengths / (speed + self._speed(new_rows, new[:, 3])))[:, None]
        if self._has_edges:  # on the flank of a peak the heading turns within a step
            moves = abs(slopes + new_rows[:, derivatives])[:, :2] * half_step
            half_step = half_step / np.maximum((moves / self._farthest_moves()).max(axis=1, keepdims=True), 1.0)
        change = (slopes + new_rows[:, derivatives]) * half_step
        if self._job.system.path_uses_totals:  # an integrand that names totals has no value at the start
            change = np.nan_to_num(change, posinf=0.0, neginf=0.0)
        corrected = points[:, :2] + change[:, :2]
        new[:, :2] = corrected if landing is None else np.where(landing, new[:, :2], corrected)
        new[:, 3] = points[:, 3] + 2 * half_step[:, 0]
        self._contexts = contexts = self._contexts.copy()
        contexts[:, :2], contexts[:, DURATION] = new[:, :2], new[:, 3]
        contexts[:, DURATION + 1 : self._outcomes] += change[:, 2:]
        contexts[:, self._outcomes : self._outcomes + 2] = self._segments
        return new_rows, lengths

    def _shorten_jumps(self, rows: Array, heading: Array, lengths: Array) -> Array:
        """Where a table's capacity drops, the temperature moves much faster than the step's start suggests."""
        trial = self._points.copy()
        for _ in range(12):
            trial[:, :2] = self._points[:, :2] + heading * lengths[:, None]
            ratios = self._observer.path(trial, self._segments, self._contexts)[:, TH : TC + 1] / rows[:, TH : TC + 1]
            jumps = (abs(ratios - 1).sum(axis=1) > 1.5 * lengths) & (lengths > 1e-3)
            if not jumps.any():
                break
            lengths = np.where(jumps, lengths / 2, lengths)
        return lengths

    def _farthest_moves(self) -> Array:
        """How far one step may move each state: a small part of its segment, where that may hold a peak."""
        widths = [np.diff(edges)[self._segments[:, side]] for side, edges in enumerate(self._edges)]
        return np.transpose(widths) * [1 / 24 if store.has_peaks else np.inf for store in self._job.system.stores]

    def _stop_at_edges(self, heading: Array, lengths: Array) -> tuple[Array, Array]:
        """Shorten steps to land on edges. A lane that stands on one changes segment, in a step of no length."""
        rising = heading > 0
        ahead = [edges[self._segments[:, side] + rising[:, side]] for side, edges in enumerate(self._edges)]
        reach = (np.array(ahead).T - self._points[:, :2]) / heading
        reach = np.where(heading == 0, np.inf, reach)
        lengths = np.minimum(lengths, (self._farthest_moves() / abs(heading)).min(axis=1))
        nearest = reach == reach.min(axis=1, keepdims=True)
        nearest[:, 1] &= ~nearest[:, 0]
        standing = nearest & (reach < 1e-12) & (lengths > 0)[:, None]
        self._segments = self._segments + standing * np.where(rising, 1, -1)
        lengths = np.where(standing.any(axis=1), 0.0, np.minimum(lengths, np.maximum(reach.min(axis=1), 0.0)))
        return lengths, nearest & (reach <= lengths[:, None])
