"""Runs a job's starts to verified solutions, and keeps the best."""

from __future__ import annotations

from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.solver.convergence import Duplicate, Verified, converge
from optcontrol.solver.job import Failure, Job
from optcontrol.solver.residuals import Residuals
from optcontrol.solver.starts import Starts, needs_several_starts

# A simulated start is accurate to some per cent. One that beats the optimum by more shows it to be local.
_GUESS_ERROR = 0.25
_FAILED_STARTS = 4


def search(job: Job, starts: Starts, *, patient: bool = True) -> Verified:
    """The best verified solution. Unless `patient`, only the first start is tried."""
    sense, found = job.question.sense, list[Verified]()
    failures: list[Exception] = []
    promises: list[float] = []

    def is_known(residuals: Residuals) -> bool:
        return residuals.objective.sum() < 1e-4 and any(
            abs(residuals.end_terms[0] - known.objective)
            < 2 * (residuals.objective.sum() + job.tol) * residuals.objective_size
            for known in found
        )

    for number, start in enumerate(starts, start=1):
        job.log(f"start {number}")
        try:
            found.append(converge(job.briefly() if start.doubtful else job, start.run, is_known))
        except Duplicate:
            continue
        except (Failure, ProblemError, SolveError) as failure:
            if start.doubtful and getattr(failure, "status", "") == "timeout":
                job.clock.check()
                raise Failure("the duration is very short for this engine") from None
            if isinstance(failure, SolveError) and (failure.status == "timeout" or not found):
                raise
            job.log(f"  given up: {failure}")
            failures.append(failure)
            promises += [] if start.promise is None else [start.promise]
        if not patient or (found and not needs_several_starts(job)) or (not found and len(failures) >= _FAILED_STARTS):
            break
    if not found:
        raise failures[0] if failures else Failure("no simple way of running reaches the end")
    best = min(found, key=lambda verified: sense * verified.objective)
    if any(sense * (best.objective - promise) > _GUESS_ERROR * abs(best.objective) for promise in promises):
        raise failures[0]
    return best
