"""Solves a sequence of problems that differ only in numbers, each from the solutions before it."""

from __future__ import annotations

import contextlib
import copy
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.base.kernel import Array
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.solver import phases
from optcontrol.solver.convergence import Verified, converge, judge
from optcontrol.solver.integrator import LANES
from optcontrol.solver.job import Clock, Compiled, Failure, Job, Settings
from optcontrol.solver.newton import Newton, Optimum
from optcontrol.solver.prediction import Predictor
from optcontrol.solver.refinement import refine
from optcontrol.solver.refusals import require_influence
from optcontrol.solver.residuals import Residuals
from optcontrol.solver.starts import needs_several_starts
from optcontrol.solver.verification import breaks_second_law, objective_error, rows_along, verify
from optcontrol.studies.solving.feasibility import check_limits_at_start
from optcontrol.studies.solving.solve import exclusive, solve_cold, totals_of

# How far the totals may move from the transcription's scales before these are taken anew.
_DRIFT = (0.1, 100.0)
_HEADROOM = 10.0


class Point(NamedTuple):
    """A verified optimum, without its path."""

    job: Job
    objective: float
    totals: Totals
    design: Array
    error: float


class Continuation:
    """Every point passes the checks of a single solve. Where the mesh can stay, several pass them at once."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._predictor = settings, Predictor()
        self._compiled: Compiled | None = None
        self._newton: Newton | None = None  # on the last mesh
        self._active: Array = np.zeros(0)
        self._cold_nodes, self._batch_size = 0, LANES

    def solve(self, problem: Problem) -> Point:
        ((_, outcome),) = self.solve_all([(None, problem)])
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def solve_all(self, problems: Iterable[tuple[Any, Problem | Exception]]) -> Iterator[tuple[Any, Point | Exception]]:
        """For each labelled problem, its optimum or its error, in about the same order."""
        source, again = iter(problems), deque[tuple[Any, Problem | Exception]]()
        batch: list[tuple[Any, Job, Optimum]] = []
        while (entry := again.popleft() if again else next(source, None)) is not None or batch:
            outcomes: list[tuple[Any, Point | Exception]] = []
            with exclusive():
                joined = entry is not None and self._join(batch, *entry)
                if joined and len(batch) < self._batch_size:
                    continue
                if batch:
                    again.extendleft([] if joined or entry is None else [entry])
                    outcomes, batch = self._settle(batch, again), []
                elif entry is not None:
                    label, problem = entry
                    outcomes = [(label, problem if isinstance(problem, Exception) else self._alone(problem))]
            yield from outcomes

    def _job(self, problem: Problem) -> Job:
        if self._compiled is None or not self._compiled.system.fits(problem):
            self._newton, self._compiled = None, None
            self._compiled = Compiled(problem)
        return Job(self._compiled, problem, self._settings, Clock(self._settings.time_limit))

    def _warm_optimum(self, job: Job) -> Optimum | None:
        # A goal with several optima gets all its starts every time: the best one may change on the way.
        if self._newton is None or self._newton.nlp.mesh.size > 2 * self._cold_nodes or needs_several_starts(job):
            return None
        guess = self._predictor.predict(job.inputs, self._newton.nlp.variable_count)
        optimum = self._newton.solve(job, guess, self._active, has_multipliers=True)
        return None if optimum is None or optimum.duration_hardly_matters or self._newton.nlp.mesh.confined else optimum

    def _join(self, batch: list[tuple[Any, Job, Optimum]], label: Any, problem: Problem | Exception) -> bool:
        """Solve a problem on the last mesh and add it to the batch, if it is of the plain kind."""
        if isinstance(problem, Exception) or self._compiled is None or not self._compiled.system.fits(problem):
            return False
        system = self._compiled.system
        if system.limits or any(store.edges or store.tabulated for store in system.stores):
            return False
        job = self._job(problem)
        try:
            optimum = self._warm_optimum(job)
        except SolveError:
            return False
        if optimum is None:
            return False
        batch.append((label, job, optimum))
        self._remember(job, optimum)
        return True

    def _remember(self, job: Job, optimum: Optimum) -> None:
        self._predictor.add(job.inputs, optimum.vector)
        self._active = optimum.active

    def _settle(self, batch: list[tuple[Any, Job, Optimum]], again: deque[Any]) -> list[tuple[Any, Point | Exception]]:
        """Verify a batch. The first point that fails gets a new mesh, on which the other failures try again."""
        assert self._newton is not None
        labels, jobs, optima = zip(*batch, strict=True)
        together = copy.copy(jobs[0])
        together.inputs = np.array([job.inputs for job in jobs])
        run = self._newton.nlp.trajectory(np.array([optimum.vector for optimum in optima]), self._active)
        residuals = Residuals(together, run)
        checks, rows = verify(residuals), rows_along(residuals)
        passed = self._resolves(residuals) & ~residuals.is_indifferent & ~breaks_second_law(rows)
        passed &= together.observer.valid(rows).all(axis=-1)
        passed &= np.all([check.passed for check in checks.values()], axis=0)
        ends, errors = together.observer.end(residuals.context), objective_error(checks).tolist()
        objectives, totals = ends[:, together.observer.objective].tolist(), ends[:, together.observer.totals].tolist()
        outcomes: list[tuple[Any, Point | Exception]] = [
            (labels[k], Point(jobs[k], objectives[k], Totals(*totals[k]), run.design[k], errors[k]))
            for k in np.flatnonzero(passed).tolist()
        ]
        # Where the mesh has to change every few points, long batches would be solved in vain.
        self._batch_size = min(LANES, 2 * max(len(outcomes), 1))
        if failed := np.flatnonzero(~passed).tolist():
            again.extendleft((labels[k], jobs[k].problem) for k in reversed(failed[1:]))
            outcomes.append((labels[failed[0]], self._alone(jobs[failed[0]].problem, optima[failed[0]])))
        return outcomes

    def _resolves(self, residuals: Residuals) -> Array:
        """Whether the last mesh and scales still serve."""
        assert self._newton is not None
        drift = residuals.end_variable_scales / self._newton.nlp.scale[self._newton.nlp.end_variables]
        return ((drift > _DRIFT[0]) & (drift < _DRIFT[1])).all(axis=-1) & (residuals.ratios() <= 1).all(axis=-1)

    def _alone(self, problem: Problem, optimum: Optimum | None = None) -> Point | Exception:
        """From the last solution if that works, and otherwise from scratch."""
        try:
            job, verified = self._job(problem), None
            check_limits_at_start(job)
            with contextlib.suppress(Failure, ProblemError, SolveError):
                optimum = optimum or self._warm_optimum(job)
                verified = None if optimum is None else self._finished(job, optimum)
            if verified is None or verified.optimum.duration_hardly_matters:
                verified = solve_cold(job)
                self._cold_nodes = verified.run.mesh.size
        except (ProblemError, SolveError) as error:
            return error
        if verified.newton is not self._newton:
            self._newton, self._predictor = verified.newton, Predictor()
        self._remember(job, verified.optimum)
        estimate = float(objective_error(verified.checks))
        return Point(job, verified.objective, totals_of(job, verified), verified.run.design, estimate)

    def _finished(self, job: Job, optimum: Optimum) -> Verified:
        assert self._newton is not None
        run = self._newton.nlp.trajectory(optimum.vector, optimum.active)
        if (mended := phases.with_crossed_edges(job, run)) is not None:
            return converge(job, mended.unanchored())
        residuals = Residuals(job, run)
        if self._resolves(residuals):
            require_influence(residuals)
            verified, _ = judge(residuals, self._newton, optimum)
            if verified is not None:
                return verified
        # With room to spare, since the next points will probably need more still.
        return converge(job, run.unanchored().on(refine(residuals, _HEADROOM * residuals.ratios(), hopeful=True)))
