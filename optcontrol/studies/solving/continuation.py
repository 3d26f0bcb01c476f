"""Solves a sequence of problems that differ only in numbers, each from the solutions before it."""

from __future__ import annotations

import contextlib
import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base.clock import Clock
from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.base.kernel import Array
from optcontrol.ocp.transfer import transferred
from optcontrol.plant.job import Compiled, Job, Settings
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.solver.failure import Failure
from optcontrol.solver.nlp.newton import Newton
from optcontrol.solver.nlp.optimum import Optimum
from optcontrol.solver.refinement.estimate import ErrorEstimate
from optcontrol.solver.refinement.hp import refine
from optcontrol.solver.refinement.regimes import with_crossed_edges
from optcontrol.studies.solving.acceptance import Judgement, Verified, converge, objective_error
from optcontrol.studies.solving.at_start import check_limits_at_start
from optcontrol.studies.solving.prediction import Predictor
from optcontrol.studies.solving.refusals import duration_hardly_matters
from optcontrol.studies.solving.solve import exclusive, solve_cold
from optcontrol.studies.solving.starts import needs_several_starts
from optcontrol.studies.solving.totals import totals_of

_BATCH = 50
# How far the totals may move from the transcription's scales before these are taken anew.
_DRIFT = (0.1, 100.0)
_HEADROOM = 10.0

_Entry = tuple[Any, Problem | Exception]  # with its label


class Point(NamedTuple):
    """A verified optimum, without its path."""

    job: Job
    objective: float
    totals: Totals
    design: Array
    error: float
    end: Array  # the observer's row


class Continuation:
    """Every point passes the checks of a single solve. Where the mesh can stay, several pass them at once."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._batch_size = settings, _BATCH
        self._compiled: Compiled | None = None
        self._newton: Newton | None = None  # on the last mesh, if that may serve again
        self._predictor = Predictor()
        self._cold_nodes = 0

    def solve(self, problem: Problem) -> Point:
        ((_, outcome),) = self.solve_all([(None, problem)])
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def solve_all(self, problems: Iterable[_Entry]) -> Iterator[tuple[Any, Point | Exception]]:
        """For each labelled problem, its optimum or its error, in about the same order."""
        source, waiting = iter(problems), deque[_Entry]()
        while True:
            wanted = 1 if self._newton is None else self._batch_size
            waiting.extend(itertools.islice(source, max(wanted - len(waiting), 0)))
            if not waiting:
                return
            with exclusive():
                if batch := self._warm_batch(waiting):
                    outcomes = self._settle(batch, waiting)
                else:
                    label, problem = waiting.popleft()
                    outcomes = [(label, problem if isinstance(problem, Exception) else self._alone(problem))]
            yield from outcomes

    def _job(self, problem: Problem) -> Job:
        if self._compiled is None or not self._compiled.system.fits(problem):
            self._newton, self._compiled = None, None
            self._compiled = Compiled(problem)
        return Job(self._compiled, problem, self._settings, Clock(self._settings.time_limit))

    def _warm_batch(self, waiting: deque[_Entry]) -> list[tuple[Any, Job, Optimum]]:
        """Takes the first problems that can be solved on the last mesh."""
        batch = list[tuple[Any, Job, Optimum]]()
        while waiting and len(batch) < self._batch_size and self._newton is not None and self._compiled is not None:
            label, problem = waiting[0]
            if isinstance(problem, Exception) or not self._compiled.system.fits(problem):
                break
            job = Job(self._compiled, problem, self._settings, Clock(self._settings.time_limit))
            try:
                optimum = self._newton.solve(
                    job.task, self._predictor.predict(job.inputs, self._newton.nlp.variable_count), warm=True
                )
            except SolveError:
                break
            if optimum is None or duration_hardly_matters(optimum):
                break
            batch.append((label, job, optimum))
            self._predictor.add(job.inputs, optimum.vector)
            waiting.popleft()
        return batch

    def _settle(
        self, batch: list[tuple[Any, Job, Optimum]], again: deque[_Entry]
    ) -> list[tuple[Any, Point | Exception]]:
        """Judge a batch. The first point that fails gets a new mesh, on which the other failures try again."""
        labels, jobs, optima = zip(*batch, strict=True)
        nlp, task, observer = optima[0].nlp, jobs[-1].batched(list(jobs)), jobs[0].observer
        run = nlp.trajectory(np.array([optimum.vector for optimum in optima]))
        try:
            estimate = ErrorEstimate(task, run)
            judgement = Judgement(jobs, optima, estimate)
        except SolveError as error:
            return [(label, error) for label in labels]
        drift = estimate.scales.endpoint / nlp.scales.endpoint
        passed = judgement.accepted & ((drift > _DRIFT[0]) & (drift < _DRIFT[1])).all(axis=-1)
        ends, errors = observer.end(estimate.scales.context), objective_error(judgement.checks).tolist()
        objectives, totals = ends[:, observer.objective].tolist(), ends[:, observer.totals].tolist()
        outcomes: list[tuple[Any, Point | Exception]] = [
            (labels[k], Point(jobs[k], objectives[k], Totals(*totals[k]), run.design[k], errors[k], ends[k]))
            for k in np.flatnonzero(passed).tolist()
        ]
        # Where the mesh has to change every few points, long batches would be solved in vain.
        self._batch_size = min(_BATCH, max(2 * len(outcomes), 1))
        if failed := np.flatnonzero(~passed).tolist():
            again.extendleft((labels[k], jobs[k].problem) for k in reversed(failed[1:]))
            outcomes.append((labels[failed[0]], self._alone(jobs[failed[0]].problem, optima[failed[0]])))
        return outcomes

    def _alone(self, problem: Problem, nearby: Optimum | None = None) -> Point | Exception:
        """From its optimum on the last mesh if that works, and otherwise from scratch."""
        try:
            job, verified = self._job(problem), None
            check_limits_at_start(job)
            with contextlib.suppress(Failure, ProblemError, SolveError):
                verified = None if nearby is None else _refined(job, nearby)
            if verified is None or duration_hardly_matters(verified.optimum):
                verified = solve_cold(job)
                self._cold_nodes = verified.run.mesh.size
        except (ProblemError, SolveError) as error:
            return error
        # A goal with several optima gets all its starts every time: the best one may change on the way.
        mesh = verified.run.mesh
        serves = not (needs_several_starts(job) or mesh.confined or mesh.size > 2 * self._cold_nodes)
        self._newton, self._predictor = Newton(verified.optimum.nlp) if serves else None, Predictor()
        self._predictor.add(job.inputs, verified.optimum.vector)
        estimate = float(objective_error(verified.checks))
        end = job.observer.end(job.task.context(verified.run))
        return Point(job, verified.objective, totals_of(job, verified.run), verified.run.design, estimate, end)


def _refined(job: Job, optimum: Optimum) -> Verified:
    # The sizes that the first point's guess suggested no longer hold.
    run = replace(optimum.run, typical=None)
    if (mended := with_crossed_edges(job.task, run)) is not None:
        return converge(job, mended)
    # With room to spare, since the next points will probably need more still.
    estimate = ErrorEstimate(job.task, run)
    return converge(
        job, transferred(job.task, run, refine(estimate, _HEADROOM * estimate.ratios, trust_junctions=True))
    )
