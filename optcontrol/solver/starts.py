"""Chooses the first guesses for a goal: the most promising one, and then others unlike it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.base.kernel import Array
from optcontrol.plant.parameters import within
from optcontrol.plant.system import HEAT_IN, WORK
from optcontrol.solver.guess import Lane, first_guess
from optcontrol.solver.job import Job
from optcontrol.solver.marching import Family, March
from optcontrol.solver.trajectory import Trajectory

_CONVEX_OBJECTIVES = ("entropy_production", "work", "average_power", "efficiency", "duration")
_LANES_APART = 4
_FINER = 5
_MOST_IDLE = 1e11
_TYPICAL_LANE = 14  # about the speed of maximum power
_NEARLY_FEASIBLE = 0.02


class Start(NamedTuple):
    run: Trajectory
    # The objective that this run is known to reach roughly, if it meets the constraints.
    promise: float | None = None
    doubtful: bool = False  # the engine cannot run this fast in any simple way


def needs_several_starts(job: Job) -> bool:
    question = job.question
    plain = question.objective.tree in _CONVEX_OBJECTIVES and not any(f.integrands for f in question.formulas)
    return not plain or bool(job.system.design_names)


class Starts:
    """Iterates over first guesses. Afterwards `fault` tells of a coefficient that left its range on the way."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.fault: ProblemError | None = None
        self.reaches_end = False
        self.meets_constraints = False
        self.objective_at_idle: float | None = None  # if the best of the simple runs hardly moves any heat
        self.natural_duration: float | None = None
        self.shortest_duration: float | None = None  # if driving harder no longer shortens the run
        self.closest_to_end: float | None = None  # the left side of the end equation, if no lane meets it

    def __iter__(self) -> Iterator[Start]:
        ranges = list(self._job.problem._design.values())
        designs = [np.array([within(bounds, share) for bounds in ranges]) for share in (0.5, 0.15, 0.85)]
        if not needs_several_starts(self._job):
            # Another start is wanted only if the first failed. The likeliest cure is the same one, made finer.
            coarse = self._for_design(designs[0])
            yield from itertools.islice(coarse, 1)
            yield from (
                start._replace(run=start.run.on(start.run.mesh.halved()))
                for start in itertools.islice(self._for_design(designs[0], _FINER), 1)
            )
            yield from coarse
            return
        for index, design in enumerate(designs if ranges else designs[:1]):
            try:
                for start in self._for_design(design):
                    yield start
                    if index:
                        break
            except ProblemError:
                if not index:
                    raise

    def _for_design(self, design: Array, fineness: int = 1) -> Iterator[Start]:
        job, question = self._job, self._job.question
        directions = (1,) if question.ends_in_equilibrium else (1, -1)
        march = March(job, design, directions, 1.0, to_end=question.end is not None, fineness=fineness)
        family = march.run()
        self.fault = self.fault or family.fault
        self.reaches_end |= question.end is None or bool(family.arrived.any())
        durations = family.points[family.last, np.arange(len(family.last)), 3][family.arrived]
        if len(durations):
            self.natural_duration = float(durations[min(len(durations) - 1, _TYPICAL_LANE)])
        if len(durations) > 2 and not len(design) and np.sort(durations)[2] < 1.03 * durations.min():
            self.shortest_duration = float(durations.min())
        if question.end is not None and family.arrived.any():
            if march.duration is not None:
                yield from self._of_duration(family, design, directions, march.duration)
                return
        elif question.end is not None:
            left, right = (family.ends[..., s.start] for s in (job.observer.target_lefts, job.observer.target_rights))
            reached = (np.arange(len(left))[:, None] <= family.last) & np.isfinite(left - right)
            self.closest_to_end = float(left.flat[np.where(reached, abs(left - right), np.inf).argmin()])
            if march.duration is None or question.ends_in_equilibrium:
                return
            # A run that must return to where it began, say: start from one that merely lasts as long.
            family = March(job, design, directions, 1.0, to_end=False).run()
        yield from self._most_promising(family, design, march.duration)

    def _of_duration(
        self, family: Family, design: Array, directions: tuple[int, ...], duration: float
    ) -> Iterator[Start]:
        """For each direction, the run that meets the end after the given duration."""
        job, later = self._job, []
        for direction in directions:
            lanes = _arrived(family, direction)
            for slowness in (1e16, 1e32):
                if len(lanes) > 1 and 1.5 * lanes[-2].duration < lanes[-1].duration < duration:
                    lanes = _arrived(March(job, design, (direction,), slowness, to_end=True).run(), direction)
            if not lanes:
                continue
            slower = next((index for index, lane in enumerate(lanes) if lane.duration >= duration), None)
            if slower is None:
                lane = max(lanes[-3:], key=lambda lane: lane.duration)
                guess = _padded(job, lane, design, duration, wait_first=direction < 0)
            else:
                lane = lanes[slower].blended(lanes[slower - 1], duration) if slower else lanes[0].stretched(duration)
                guess = first_guess(job, lane, design)
            # The other direction is the natural one if this one only gets there at high speed.
            if len(lanes) < len(_arrived(family, -direction)) or (
                direction > 0 and slower == 0 and len(directions) > 1
            ):
                later.append(Start(guess))
                continue
            yield Start(guess, doubtful=duration < (self.shortest_duration or 0.0))
            hurried = [lane for lane in lanes if lane.duration < 0.6 * duration]
            if hurried:
                later += [Start(_padded(job, hurried[-1], design, duration, wait_first=w)) for w in (False, True)]
        yield from later

    def _most_promising(self, family: Family, design: Array, duration: float | None) -> Iterator[Start]:
        job = self._job
        steps = np.arange(len(family.points))[:, None]
        if job.question.end is None and duration is None:
            eligible = (steps <= family.last) & (family.points[..., 3] > 0)
        else:
            eligible = (steps == family.last) & family.arrived & (family.points[..., 3] > 0)
        costs = job.question.sense * family.ends[..., job.observer.objective]
        eligible &= np.isfinite(costs)
        if not eligible.any():
            return
        violations = np.where(eligible, self._violations(family), np.inf)
        if "efficiency" in job.question.all_names:
            # A ratio of two negative totals is no efficiency, and has optima that mean nothing.
            engine_like = eligible & (family.contexts[..., WORK] > 0) & (family.contexts[..., HEAT_IN] > 0)
            eligible = engine_like if engine_like.any() else eligible
            violations = np.where(eligible, violations, np.inf)
        ranked = np.where(violations <= violations.min() + _NEARLY_FEASIBLE, costs, np.inf)
        best = np.unravel_index(ranked.argmin(), ranked.shape)
        heats = abs(family.contexts[..., HEAT_IN])
        if duration is not None and not job.question.constraints and heats[best] < 1e-4 * heats[eligible].max():
            self.objective_at_idle = float(job.question.sense * costs[best])
        choices: list[tuple[Any, ...]] = [
            best,
            np.unravel_index(np.where(eligible, costs, np.inf).argmin(), ranked.shape),
        ]
        for lane in (int(best[1]) - _LANES_APART, int(best[1]) + _LANES_APART):
            if 0 <= lane < len(family.last) and eligible[:, lane].any():
                choices.append((np.where(eligible[:, lane], costs[:, lane], np.inf).argmin(), lane))
        for step, lane in dict.fromkeys((int(step), int(lane)) for step, lane in choices):
            chosen = Lane.of(family, lane, step)
            guess = first_guess(job, chosen, design) if duration is None else _padded(job, chosen, design, duration)
            trusted = violations[step, lane] == 0 and chosen.duration > 0.99 * (duration or 0)
            self.meets_constraints |= bool(trusted and self.reaches_end)
            yield Start(guess, job.question.sense * costs[step, lane] if trusted else None)

    def _violations(self, family: Family) -> Array:
        """By what fraction each run, if it ended at each step, would break the goal's constraints."""
        job, observer = self._job, self._job.observer
        total = np.zeros(family.ends.shape[:2])
        own = [index for index, target in enumerate(job.system.targets) if target.kind == "constraint"]
        if own:
            sizes = abs(family.ends[..., observer.target_lefts]) + abs(family.ends[..., observer.target_rights])
            total += np.maximum(observer.target_excess(family.ends) / sizes, 0)[..., own].sum(axis=2)
        if job.system.limits:
            sizes = abs(family.rows[..., observer.limit_lefts]) + abs(family.rows[..., observer.limit_rights])
            worst = np.fmax.accumulate(observer.limit_excess(family.rows)) / np.fmax.accumulate(sizes)
            total += np.fmax(worst, 0).sum(axis=2)
        return np.where(np.isnan(total), 1e9, total)


def _arrived(family: Family, direction: int) -> list[Lane]:
    lanes = np.flatnonzero(family.arrived & (family.directions == direction)).tolist()
    return [lane for lane in (Lane.of(family, k, family.last[k]) for k in lanes) if lane.duration > 0]


def _padded(job: Job, lane: Lane, design: Array, duration: float, *, wait_first: bool = False) -> Trajectory:
    wait = duration - lane.duration
    if wait > _MOST_IDLE * lane.duration:
        raise SolveError(
            f"goal.duration is more than {_MOST_IDLE:g} times the {lane.duration:.3g} in which the run settles, which "
            "no mesh can resolve. Shorten it, or check the units of the coefficients."
        )
    if wait < 0.1 * duration:
        return first_guess(job, lane.stretched(duration), design)
    return first_guess(job, lane, design, wait_before=wait * wait_first, wait_after=wait * (not wait_first))
