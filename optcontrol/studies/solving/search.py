"""Runs a job's starts to verified solutions, and keeps the best."""

from __future__ import annotations

import numpy as np

from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.plant.guesses.candidates import Start
from optcontrol.plant.job import Job
from optcontrol.solver.failure import Cause, Failure
from optcontrol.solver.refinement.estimate import ErrorEstimate
from optcontrol.studies.solving.acceptance import Verified, converge
from optcontrol.studies.solving.neighbours import neighbours
from optcontrol.studies.solving.starts import Starts, needs_several_starts

_GUESS_ERROR = 0.1  # a simulated start that beats the optimum by more shows that to be local
_FAILED_STARTS = 5
_TRUSTED_ERROR = 1e-2  # an estimate below this is the right size
_MARGIN = 5.0  # times its estimate: how far an objective may still move


class _Outdone(Exception):
    """This start leads to an optimum that is already known, or to a worse one."""


class Search:
    """Costs are objectives with the sign at which lower is better."""

    def __init__(self, job: Job) -> None:
        self._job, self._best, self._failures = job, list[Verified](), list[Exception]()
        self._seen = np.inf  # the cost that the present start is sure to reach
        self._lost = np.inf  # the lowest such cost that a start promised, or reached before it failed
        self._came_far = False
        self._trodden, self._track = set[tuple[int, float]](), list[tuple[int, float]]()

    @property
    def _cost(self) -> float:
        return self._job.question.sense * self._best[0].objective if self._best else np.inf

    @property
    def _is_hopeless(self) -> bool:
        causes = [getattr(failure, "cause", None) for failure in self._failures]
        if Cause.FLAT in causes and not self._job.model.depends_on_time:  # any other start would run on as far
            return True
        return len(causes) >= _FAILED_STARTS or (causes == [Cause.RUNAWAY] * 2 and not self._job.system.is_simple)

    def run(self, starts: Starts, *, patient: bool = True) -> Verified:
        """The best verified solution. Unless `patient`, only the first start is tried."""
        caveat = None
        try:
            for number, start in enumerate(starts, start=1):
                self._job.log(f"start {number}")
                self._try(start)
                starts.wants_spares = not self._best
                enough = (
                    not needs_several_starts(self._job) if self._best else self._is_hopeless or starts.evidence.is_tight
                )
                if enough or not patient:
                    break
            while patient and self._best and self._improves_nearby():
                pass
        except SolveError as error:
            if not self._best or error.status != "timeout":
                raise
            caveat = "the time limit ended the search"
        if not self._best:
            raise next(iter(self._failures), Failure(Cause.NOT_CONVERGED, "no simple way of running reaches the end"))
        if self._lost < self._cost:
            caveat = f"a run with about {self._job.question.sense * self._lost:.4g} was seen, and could not be verified"
        return self._best[0]._replace(caveat=caveat, searched=starts.evidence.searched)

    def _improves_nearby(self) -> bool:
        before = self._cost
        for what, run in neighbours(self._job, self._best[0].run):
            self._job.log(f"start with {what}")
            self._try(Start(run))
            if self._cost < before - self._job.tol * abs(before):
                return True
        return False

    def _try(self, start: Start) -> None:
        job, sense = self._job, self._job.question.sense
        self._seen = np.inf if start.promise is None else sense * start.promise + _GUESS_ERROR * abs(start.promise)
        self._lost = min(self._lost, self._seen)
        self._trodden, self._track = self._trodden.union(self._track), []
        try:
            verified = converge(job.briefly() if start.doubtful else job, start.run, self._watch)
        except _Outdone:
            return
        except (Failure, ProblemError, SolveError) as failure:
            timed_out = getattr(failure, "status", "") == "timeout"
            if start.doubtful and timed_out:
                job.clock.check()
                failure = Failure(Cause.NOT_CONVERGED, "the duration is very short for this engine")
            elif isinstance(failure, SolveError) and (timed_out or not self._best):
                raise
            job.log(f"  given up: {failure}")
            # One that came as far as an optimum says more of the problem. Another start may pass where it fell.
            self._failures.insert(0 if self._track and not self._came_far else len(self._failures), failure)
            self._came_far, self._track = self._came_far or bool(self._track), []
            self._lost = min(self._lost, self._seen)
            if getattr(failure, "cause", None) is Cause.CHATTERING and self._lost == self._seen < self._cost:
                raise failure from None  # whatever another start finds would be worse
            return
        if sense * verified.objective < self._cost:
            self._best = [verified]

    def _watch(self, estimate: ErrorEstimate) -> None:
        cost, size = estimate.scales.boundary_terms[0], estimate.scales.objective
        # On the same mesh and with the same cost as an earlier start, it would go the same way from here.
        self._track.append(mark := (estimate.run.mesh.size, float(f"{cost:.11g}")))
        if mark in self._trodden:
            raise _Outdone
        error = estimate.objective.sum() + self._job.tol
        if error < _TRUSTED_ERROR:
            unsure = _MARGIN * error + estimate.violation.mean() * estimate.constraint_price
            self._seen = min(self._seen, cost + (unsure + 1e-4) * size)
            if cost - self._cost > (unsure + 1e-3) * size or (
                error < 1e-4 and abs(cost - self._cost) < 2 * error * size
            ):
                raise _Outdone
