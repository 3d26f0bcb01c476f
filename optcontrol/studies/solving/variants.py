"""Rough solves of problems near the one that failed, from which a diagnosis is drawn."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.books import ALWAYS_INTEGRATED
from optcontrol.plant.guesses.meshing import typical_of
from optcontrol.plant.job import Compiled, Job, Settings
from optcontrol.plant.problem import Problem
from optcontrol.solver.failure import Cause, Failure
from optcontrol.studies.solving.acceptance import Verified, converge
from optcontrol.studies.solving.refusals import Indifferent, duration_hardly_matters
from optcontrol.studies.solving.search import Search
from optcontrol.studies.solving.starts import Starts

_Result = TypeVar("_Result")
ROUGH_TOL = 1e-6


class Answer(NamedTuple):
    objective: float
    run: Trajectory | None  # None where every run gives this objective


def rough_job(job: Job, problem: Problem, compiled: Compiled | None = None) -> Job:
    settings = Settings(max(ROUGH_TOL, job.tol), job.settings.time_limit, job.settings.verbose)
    return Job(compiled or Compiled(problem), problem, settings, job.clock)


def attempt(job: Job, starts: Starts | None = None) -> Answer | None:
    try:
        starts = starts or Starts(job)
        starts.wants_spares = False
        verified = Search(job).run(starts, patient=False)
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
    if duration_hardly_matters(verified.optimum):
        longer = job.problem._with_goal(duration=2 * verified.run.duration)
        answer = briefly(Job(Compiled(longer), longer, job.settings, job.clock), attempt)
        gain = 0.0 if answer is None else job.question.sense * (verified.objective - answer.objective)
        if gain > job.tol * abs(verified.objective):
            raise Failure(Cause.REJECTED, "a longer run does better")


def restart(job: Job, run: Trajectory) -> Verified | None:
    """Solve a job from the solution of a nearby problem."""
    integrals, design = np.zeros(job.model.layout.places.integrals.shape), run.design[: len(job.problem._design)]
    integrals[:, : len(ALWAYS_INTEGRATED)] = run.integrals[:, : len(ALWAYS_INTEGRATED)]
    start = Trajectory(run.mesh, run.states, run.controls, run.times, integrals, design, typical_of(job, design))
    try:
        return converge(job, start)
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
