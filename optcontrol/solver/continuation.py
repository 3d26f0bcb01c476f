"""Solves a sequence of problems that differ only in numbers, each from the solutions before it."""

from __future__ import annotations

import contextlib

import numpy as np

from optcontrol.model.errors import ProblemError, SolveError
from optcontrol.model.kernel import Array
from optcontrol.model.problem import Problem
from optcontrol.solver import phases
from optcontrol.solver.convergence import Verified, converge, judge, require_influence
from optcontrol.solver.feasibility import check_limits_at_start
from optcontrol.solver.job import Clock, Compiled, Failure, Job, Settings
from optcontrol.solver.residuals import Residuals
from optcontrol.solver.solve import exclusive, solve_cold
from optcontrol.solver.starts import needs_several_starts

_REMEMBERED = 5
_DRIFT = 5.0  # how far the totals may move from the scales before these are taken anew


class Continuation:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._compiled: Compiled | None = None
        self._last: Verified | None = None
        self._history: list[tuple[Array, Array]] = []  # the inputs and solution vectors on the last mesh
        self._cold_nodes = 0

    def solve(self, problem: Problem) -> tuple[Job, Verified]:
        """Verified like a single solve. A problem that fails from the last solution is solved from scratch."""
        with exclusive():
            if self._compiled is None or not self._compiled.system.fits(problem):
                self._compiled, self._last = Compiled(problem), None
            job = Job(self._compiled, problem, self._settings, Clock(self._settings.time_limit))
            last, verified, self._last = self._last, None, None
            # A goal with several optima gets all its starts every time: the best one may change on the way.
            if last is not None and last.run.mesh.size <= 2 * self._cold_nodes and not needs_several_starts(job):
                check_limits_at_start(job)
                with contextlib.suppress(Failure, ProblemError, SolveError):
                    verified = self._solve_warm(job, last)
            if verified is None or verified.duration_hardly_matters:
                verified = solve_cold(job)
                self._cold_nodes = verified.run.mesh.size
            if last is None or verified.newton is not last.newton:
                self._history = []
            self._history = [*self._history[1 - _REMEMBERED :], (job.inputs, verified.optimum.vector)]
            self._last = verified
            return job, verified

    def _solve_warm(self, job: Job, last: Verified) -> Verified | None:
        newton, nlp = last.newton, last.newton.nlp
        optimum = newton.solve(job, self._prediction(job.inputs, last), last.optimum.active, has_multipliers=True)
        if optimum is None:
            return None
        run = nlp.trajectory(optimum.vector, optimum.active)
        residuals = Residuals(job, run)
        drift = residuals.end_variable_scales / nlp.scale[nlp.end_variables]
        fine = 1 / _DRIFT < drift.min() <= drift.max() < _DRIFT and residuals.ratios().max() <= 1
        if fine and not run.mesh.confined and phases.with_crossed_edges(job, run) is None:
            require_influence(residuals)
            verified, _ = judge(residuals, newton, optimum)
            if verified is not None:
                return verified
        return None if run.mesh.confined else converge(job, run.unanchored())

    def _prediction(self, inputs: Array, last: Verified) -> Array:
        """Extrapolate the solutions of the last points that lie on a line with this one."""
        vector, previous = last.optimum.vector, self._history[-1][0]
        moved = np.flatnonzero(inputs != previous)
        if len(moved) != 1:
            return vector
        axis, line = moved[0], list[tuple[float, Array]]()
        step = inputs[axis] - previous[axis]
        for earlier, solution in reversed(self._history):
            position = (earlier[axis] - inputs[axis]) / step
            if np.count_nonzero(earlier != inputs) != 1 or (line and position > line[-1][0] - 0.5):
                break
            line.append((position, solution))
        predicted = np.zeros_like(vector)
        for own, solution in line:
            weight = 1.0
            for other, _ in line:
                weight *= other / (other - own) if other != own else 1.0
            predicted += weight * solution
        nlp = last.newton.nlp
        predicted[nlp.size :] = vector[nlp.size :]
        return predicted if abs(predicted - vector)[: nlp.variable_count].max() < 0.5 else vector
