"""First guesses from the thrifty family: the most promising one, and then others unlike it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from optcontrol.base.errors import SolveError
from optcontrol.base.kernel import Array
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.books import HEAT_IN
from optcontrol.plant.guesses.candidates import NEARLY, Evidence, Ranking, Start
from optcontrol.plant.guesses.family import Family
from optcontrol.plant.guesses.meshing import Rollout, first_guess
from optcontrol.plant.guesses.thrifty import ThriftyFamily
from optcontrol.plant.job import Job

_MEMBERS_APART = 4  # a factor of nine in speed
_TYPICAL_MEMBER = 14  # about the speed of maximum power
_MOST_IDLE = 1e11


class ThriftyStarts:
    def __init__(self, job: Job, design: Array, evidence: Evidence, fineness: int = 1) -> None:
        self._job, self._design, self._evidence, self._fineness = job, design, evidence, fineness
        self._directions = (1,) if job.question.ends_in_equilibrium else (1, -1)

    def __iter__(self) -> Iterator[Start]:
        job, question, evidence = self._job, self._job.question, self._evidence
        ode = ThriftyFamily(job, self._design, self._directions, question.end is not None, fineness=self._fineness)
        family = ode.run()
        evidence.fault = evidence.fault or family.fault
        evidence.reaches_end |= question.end is None or bool(family.arrived.any())
        durations = family.points[family.last, np.arange(len(family.last)), -1][family.arrived]
        typical = durations[min(family.arrived[:_TYPICAL_MEMBER].sum(), len(durations) - 1) :]
        evidence.natural_duration = float(typical[0]) if len(typical) else ode.settling_time
        if len(durations) > 2 and not len(self._design) and sorted(durations.tolist())[2] < 1.03 * durations.min():
            evidence.shortest_duration = float(durations.min())
        if question.end is not None and family.arrived.any():
            at_end = job.observer.limit_excess(family.rows[-1, family.arrived])[:, job.model.on_control]
            evidence.blocked = question.ends_in_equilibrium and bool((at_end > 0).all(axis=0).any())
            if ode.duration is not None:
                evidence.least_violation = 0.0 if not question.constraints else min(evidence.least_violation, NEARLY)
                yield from self._of_duration(family, ode.duration)
                return
        elif question.end is not None:
            left, right = (family.ends[..., s.start] for s in (job.observer.target_lefts, job.observer.target_rights))
            reached = (np.arange(len(left))[:, None] <= family.last) & np.isfinite(left - right)
            evidence.closest_to_end = float(left.flat[np.where(reached, abs(left - right), np.inf).argmin()])
            return
        yield from self._most_promising(family, ode.duration)

    def _of_duration(self, family: Family, duration: float) -> Iterator[Start]:
        """For each direction, the run that meets the end after the given duration."""
        job, later = self._job, []
        for direction in self._directions:
            runs = _Arrivals(family, direction)
            for slowness in (1e16, 1e32):
                if len(runs.times) > 1 and 1.5 * runs.times[-2] < runs.times[-1] < duration:
                    runs = _Arrivals(ThriftyFamily(job, self._design, (direction,), True, slowness).run(), direction)
            if not len(runs.times):
                continue
            slower = next(iter((runs.times >= duration).nonzero()[0].tolist()), None)
            if slower is None:
                longest = runs[int(runs.times[-3:].argmax()) - len(runs.times[-3:])]
                guess = _padded(job, longest, duration, wait_first=direction < 0)
            else:
                guess = first_guess(
                    job, runs[slower].blended(runs[slower - 1], duration) if slower else runs[0].stretched(duration)
                )
            # The other direction is the natural one if this one only gets there at high speed.
            if len(self._directions) > 1 and (
                (direction > 0 and slower == 0) or len(runs.times) < len(_Arrivals(family, -direction).times)
            ):
                later.append(Start(guess))
                continue
            yield Start(guess, doubtful=duration < (self._evidence.shortest_duration or 0.0))
            for hurried in np.flatnonzero(runs.times < 0.6 * duration)[-1:].tolist():
                later += [Start(_padded(job, runs[hurried], duration, wait_first=first)) for first in (False, True)]
        yield from later

    def _most_promising(self, family: Family, duration: float | None) -> Iterator[Start]:
        job, evidence = self._job, self._evidence
        ranking = Ranking(job, family, anywhere=job.question.end is None and duration is None)
        if not ranking.eligible.any():
            return
        evidence.least_violation = min(evidence.least_violation, ranking.least_violation)
        evidence.is_tight = duration is None and ranking.is_tight
        costs, times = np.where(ranking.eligible, ranking.costs, np.inf), family.points[..., -1]
        best = np.unravel_index(np.where(ranking.nearly_feasible, costs, np.inf).argmin(), costs.shape)
        heats = abs(family.contexts[..., job.model.layout.places.integrals[0, HEAT_IN]])
        if duration is not None and not job.question.constraints and heats[best] < 1e-4 * heats[ranking.eligible].max():
            evidence.objective_at_idle = float(job.question.sense * costs[best])
        last = (family.directions == family.directions[best[1]]).nonzero()[0][-1]
        if duration is None and (
            not job.question.constraints
            or (
                all(c.along_path for c in job.question.constraints) and ranking.violations[family.last[last], last] == 0
            )
        ):
            # If the slowest member is the best, and would be as good a hundred times as long, nothing bounds the run.
            slowest = family.contexts[-1, last, None].repeat(2, axis=0)
            slowest[1, job.model.layout.places.times] *= 100
            both = job.question.sense * job.observer.end(slowest)[:, job.observer.objective]
            is_as_good = abs(both - costs[best]) <= NEARLY * abs(costs[best])
            evidence.runs_off = job.question.end is not None and bool(is_as_good.all())
        choices = [best, np.unravel_index(costs.argmin(), costs.shape)]
        for member in (best[1] - _MEMBERS_APART, best[1] + _MEMBERS_APART):
            if 0 <= member < len(family.last) and ranking.eligible[:, member].any():
                choices.append((costs[:, member].argmin(), member))
        for step, member in dict.fromkeys(choices):
            chosen = Rollout.of(family, int(member), int(step))
            guess = first_guess(job, chosen) if duration is None else _padded(job, chosen, duration)
            trusted = ranking.violations[step, member] == 0 and times[step, member] > 0.99 * (duration or 0)
            trusted &= not job.model.depends_on_time  # its steps pass over the features
            yield Start(guess, job.question.sense * costs[step, member] if trusted else None)


class _Arrivals:
    """The members of one direction that reach the end, fastest first."""

    def __init__(self, family: Family, direction: int) -> None:
        times = family.points[family.last, np.arange(len(family.last)), -1]
        self._family, self._members = (
            family,
            (family.arrived & (family.directions == direction) & (times > 0)).nonzero()[0],
        )
        self.times = times[self._members]

    def __getitem__(self, index: int) -> Rollout:
        return Rollout.of(self._family, self._members[index], self._family.last[self._members[index]])


def _padded(job: Job, run: Rollout, duration: float, *, wait_first: bool = False) -> Trajectory:
    wait = duration - run.duration
    if wait > _MOST_IDLE * run.duration:
        raise SolveError(
            f"goal.duration is more than {_MOST_IDLE:g} times the {run.duration:.3g} in which the run settles, which "
            "no mesh can resolve. Shorten it, or check the units of the coefficients."
        )
    if wait < 0.1 * duration:
        return first_guess(job, run.stretched(duration))
    return first_guess(job, run, wait_before=wait * wait_first, wait_after=wait * (not wait_first))
