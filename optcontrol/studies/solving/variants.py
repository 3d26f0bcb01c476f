"""Rough solves of problems near the one that failed, from which a diagnosis is drawn."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.plant.problem import Problem
from optcontrol.solver.convergence import Verified, converge
from optcontrol.solver.job import Compiled, Failure, Indifferent, Job, Settings
from optcontrol.solver.starts import Starts
from optcontrol.solver.trajectory import Trajectory
from optcontrol.studies.solving.search import search

_Result = TypeVar("_Result")
ROUGH_TOL = 1e-6
SAME = 5 * ROUGH_TOL
_LADDER = (1e-2, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 1e2, 1e4, 1e5)


class Answer(NamedTuple):
    objective: float
    run: Trajectory | None  # None where every run gives this objective


def rough_job(job: Job, problem: Problem, compiled: Compiled | None = None) -> Job:
    settings = Settings(max(ROUGH_TOL, job.tol), job.settings.time_limit, job.settings.verbose)
    return Job(compiled or Compiled(problem), problem, settings, job.clock)


def attempt(job: Job, starts: Starts | None = None) -> Answer | None:
    try:
        verified = search(job, starts or Starts(job), patient=False)
    except Indifferent as indifferent:
        return Answer(indifferent.objective, None)
    except (Failure, ProblemError):
        return None
    except SolveError as error:
        if error.status == "timeout":
            raise
        return None
    return Answer(verified.objective, verified.run)


def briefly(job: Job, step: Callable[..., _Result], *arguments: Any) -> _Result | None:
    """The step's result, or None if it takes more than a few seconds."""
    try:
        return step(job.briefly(), *arguments)
    except SolveError as error:
        if error.status != "timeout":
            raise
        job.clock.check()
        return None


def require_best_duration(job: Job, verified: Verified) -> None:
    """Where the objective hardly curves in the duration, the mesh's error alone can make a peak. Look beyond it."""
    if verified.optimum.duration_hardly_matters:
        longer = job.problem._with_goal(duration=2 * verified.run.duration)
        answer = attempt(Job(Compiled(longer), longer, job.settings, job.clock))
        margin = 3 * job.tol * abs(verified.objective)
        if answer is not None and job.question.sense * (answer.objective - verified.objective) < margin:
            raise Failure("a longer run does as well")


def duration_range(job: Job) -> tuple[float, float]:
    """The bounds that constraints put on the duration directly."""
    lowest, highest, numbers = 0.0, math.inf, job.problem._numbers().known
    for constraint in job.question.constraints:
        for own, other, sign in ((constraint.left, constraint.right, 1), (constraint.right, constraint.left, -1)):
            if own.tree == "duration" and not other.integrands and other.names <= job.problem.inputs.keys():
                lowest = max(lowest, other(numbers)) if constraint.sign * sign <= 0 else lowest
                highest = min(highest, other(numbers)) if constraint.sign * sign >= 0 else highest
    return lowest, highest


def ladder(job: Job, natural: float) -> dict[float, Answer]:
    """For a problem that leaves the duration free: its optimum at fixed durations, outwards while it improves."""
    lowest, highest = duration_range(job)
    durations = sorted({min(max(natural * factor, lowest), highest) for factor in _LADDER} - {0.0})
    middle = int(np.argmin([abs(math.log(duration / natural)) for duration in durations])) if durations else 0
    answers: dict[float, Answer] = {}
    compiled = None
    for outwards in (durations[middle:], durations[:middle][::-1]):
        misses = 0
        for duration in outwards:
            rung = rough_job(job, job.problem._with_goal(duration=duration), compiled)
            answer, compiled = attempt(rung), rung.compiled
            if answer is None:
                misses += 1
                if misses > (0 if answers else 1):
                    break
                continue
            best = min((job.question.sense * known.objective for known in answers.values()), default=math.inf)
            answers[duration] = answer
            if job.question.sense * answer.objective > best + SAME * abs(best):
                break
    return dict(sorted(answers.items()))


def restart(job: Job, run: Trajectory) -> Verified | None:
    """Solve a job from the solution of a nearby problem."""
    count = job.derivatives.integral_count
    integrals = np.append(run.integrals[:3], np.zeros(count - 3)) if len(run.integrals) != count else run.integrals
    start = Trajectory(run.mesh, run.states, run.controls, run.times, integrals, run.design[: len(job.problem._design)])
    row = job.observer.end(start.context(job.inputs))
    on_bound = job.observer.target_excess(row) > -1e-9 * abs(row[job.observer.target_rights])
    try:
        return converge(job, dataclasses.replace(start, active_targets=on_bound))
    except Failure:
        return None


def stretch_to_duration(job: Job, natural: float, wanted: float) -> Verified | None:
    """Reach a hard duration in steps from an easy one."""
    rung = rough_job(job, job.problem._with_goal(duration=natural))
    answer, duration, factor = attempt(rung), natural, 2.0
    run = None if answer is None else answer.run
    while run is not None and factor > 1.1:
        step = min(wanted, duration * factor) if wanted > duration else max(wanted, duration / factor)
        stretched = dataclasses.replace(run, times=run.times * step / duration)
        target = job if step == wanted else rough_job(job, job.problem._with_goal(duration=step), rung.compiled)
        verified = restart(target, stretched)
        if verified is None:
            factor = math.sqrt(factor)
        elif step == wanted:
            return verified
        else:
            run, duration = verified.run, step
    return None
