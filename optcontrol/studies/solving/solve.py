"""The solver's entry."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from optcontrol.base.clock import Clock
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.interrupts import deferred_interrupt
from optcontrol.base.kernel import CASADI_LOCK
from optcontrol.base.process import one_blas_thread
from optcontrol.plant.job import DEFAULT_TIME_LIMIT, DEFAULT_TOL, Compiled, Job, Settings
from optcontrol.plant.problem import Problem
from optcontrol.solver.failure import Failure
from optcontrol.studies.solving.acceptance import Verified
from optcontrol.studies.solving.at_start import check_limits_at_start
from optcontrol.studies.solving.diagnosis import Diagnosis
from optcontrol.studies.solving.search import Search
from optcontrol.studies.solving.sensitivities import constraint_reports, input_sensitivities
from optcontrol.studies.solving.solution import Solution
from optcontrol.studies.solving.starts import Starts
from optcontrol.studies.solving.totals import totals_of
from optcontrol.studies.solving.variants import require_best_duration


def solve(
    problem: Problem, *, tol: float = DEFAULT_TOL, time_limit: float = DEFAULT_TIME_LIMIT, verbose: bool = False
) -> Solution:
    """The optimal run, verified to the relative error `tol` in the objective.

    Raises `ProblemError` for bad input, and `SolveError` if there is no verified solution within `time_limit`
    seconds. `verbose` reports each step on standard error.

    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0)
    >>> run = oc.solve(oc.Problem(hot, cold, oc.Onsager(1.0, 1.0), oc.Goal(maximize="average_power")))
    >>> round(run.objective, 6)
    0.215647
    """
    require_problem(problem)
    settings = Settings(tol, time_limit, verbose)
    with exclusive():
        job = Job(Compiled(problem), problem, settings, Clock(settings.time_limit))
        return solution_of(job, solve_cold(job))


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ProblemError(f"expected a Problem, not {quoted(problem)}. optcontrol.load(path) reads one from a file.")


@contextlib.contextmanager
def exclusive() -> Iterator[None]:
    """One thread at a time, stopped by Ctrl-C only at a clock check. Trial points may overflow in silence."""
    with CASADI_LOCK, deferred_interrupt(), one_blas_thread(), np.errstate(all="ignore"):
        yield


def solve_cold(job: Job) -> Verified:
    check_limits_at_start(job)
    starts = Starts(job)
    diagnosis = Diagnosis(job, starts.evidence)
    if starts.evidence.is_ominous and (verified := diagnosis.of_omens()) is not None:
        return verified
    try:
        verified = Search(job).run(starts)
        require_best_duration(job, verified)
        return verified
    except Failure as error:
        failure = error  # diagnosed outside this block, so that what it raises has no private cause attached
    return diagnosis.of_failure(failure)


def parameters_of(job: Job, verified: Verified) -> dict[str, float]:
    return {**job.problem.parameters, **job.by_name(verified.run.design)}


def solution_of(job: Job, verified: Verified) -> Solution:
    run = verified.run
    return Solution(
        problem=job.problem,
        status="optimal",
        objective=verified.objective,
        totals=totals_of(job, run),
        parameters=FrozenDict(parameters_of(job, verified)),
        checks=FrozenDict({name: float(check.value or 0.0) for name, check in verified.checks.items()}),
        unchecked=FrozenDict({name: check.fault for name, check in verified.checks.items() if check.value is None}),
        constraints=constraint_reports(job, run),
        _searched=verified.searched,
        _caveat=verified.caveat,
        _trajectory=run,
        _observer=job.observer,
        _context=job.task.context(run),
        _modes=job.task.modes(run.mesh.modes),
        _differentiate=functools.partial(input_sensitivities, job, run),
    )
