"""Newton's method on the optimality conditions, with an active set and a second-order check.

It is quick from a good start and gives up early from a bad one; IPOPT stands behind it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.solver.job import Job
from optcontrol.solver.kkt import Kkt, Step, is_minimum
from optcontrol.solver.transcription import Transcription

_ITERATIONS = 30
_ACTIVE_SET_ROUNDS = 15
_SHIFTS = (0.0, 1e-4, 1e-2, 0.1, 1.0, 10.0, 100.0, 1e4)
_SLACK = 1e-11
_SOLVES = 150
_SHALLOW = 100.0
_RESTORATIONS = 8


class Optimum(NamedTuple):
    """`compliances` are the inverse curvatures of the scaled objective in the duration and design variables."""

    vector: Array
    active: Array
    compliances: Array

    @property
    def duration_hardly_matters(self) -> bool:
        return bool(abs(self.compliances[0]) > _SHALLOW)


class Newton:
    def __init__(self, nlp: Transcription) -> None:
        self.nlp, self._kkt = nlp, Kkt(nlp)
        self._inequalities = np.flatnonzero(nlp.is_inequality)
        self._reach = np.full(nlp.variable_count, np.inf)
        self._reach[nlp.nodes] = 0.5, 0.5, 1.5
        self._reach[nlp.design] = 0.3

    def solve(
        self, job: Job, vector: Array, active: Array, *, has_multipliers: bool, feasibly: bool = False
    ) -> Optimum | None:
        """`feasibly` returns to the constraints before each step.

        That is slower, but needed where the objective is nearly fixed by them, as the work of a very slow run is:
        off the constraints, its small curvature drowns.
        """
        count, size = self.nlp.variable_count, self.nlp.size
        vector, budget = vector.copy(), self._kkt.solves + _SOLVES
        if not has_multipliers and not self._estimate_multipliers(job, vector, active):
            return None
        change = np.zeros(size)
        for iteration in range(_ITERATIONS):
            job.clock.check()
            if feasibly and not self._restore(job, vector, active):
                return None
            linearised = self.nlp.linearise(vector, job.inputs)
            if linearised is None:
                if not change.any():
                    return None
                change *= 0.5
                vector[:size] -= change
                continue
            for shift in _SHIFTS:
                if self._kkt.solves > budget:
                    return None
                step, new_active = self._quadratic_step(*linearised, vector, active, shift, job.tol)
                compliance = step.compliance() if step is not None and self.nlp.dense else None
                if step is not None and (compliance is None or is_minimum(compliance)):
                    break
            else:
                return None
            active, change = new_active, step.change
            primal = abs(change[:count]).max()
            if primal > 0.1 or len(self.nlp.times) > 1:
                change = change * self._step_length(vector, change)
            vector[:size] += change
            dual = abs(change[count:]).max() / max(abs(vector[count:size]).max(), 1e-300)
            # The error that remains is of the order of this product.
            if primal < 1e-4 and primal * max(primal, dual) < 0.05 * job.tol and not shift:
                if compliance is None:
                    compliance = step.compliance()
                    if not is_minimum(compliance):
                        return None
                job.log(f"  Newton converged in {iteration + 1} steps")
                return self._optimum(vector, active, compliance)
            if abs(vector[:count]).max() > 1e5:
                break
        return None

    def confirm(self, job: Job, vector: Array, active: Array) -> Optimum | None:
        """The second-order check alone, for a point from which Newton's method does not converge."""
        linearised = self.nlp.linearise(vector, job.inputs)
        step = None if linearised is None else self._kkt.step(linearised[1], np.zeros(self.nlp.size), active, 1e-9)
        if step is None or not is_minimum(compliance := step.compliance()):
            return None
        return self._optimum(vector, active, compliance)

    def _optimum(self, vector: Array, active: Array, compliance: Array) -> Optimum:
        return Optimum(vector, active, compliance.diagonal()[-1 - len(self.nlp.design) :])

    def _estimate_multipliers(self, job: Job, vector: Array, active: Array) -> bool:
        count, size = self.nlp.variable_count, self.nlp.size
        linearised = self.nlp.linearise(vector, job.inputs)
        if linearised is None:
            return False
        right_side = np.zeros(size)
        right_side[:count] = -(linearised[1][:count, count:] @ vector[count:])
        change = self._kkt.first_order_step(linearised[1], right_side, active)
        if change is not None:
            vector[count:size] += change[count:]
            vector[self._inequalities] = np.maximum(vector[self._inequalities], 0.0)
        return change is not None

    def _restore(self, job: Job, vector: Array, active: Array) -> bool:
        """Move onto the constraints, and take the multipliers anew there."""
        count, size = self.nlp.variable_count, self.nlp.size
        for _ in range(_RESTORATIONS):
            linearised = self.nlp.linearise(vector, job.inputs)
            if linearised is None:
                return False
            change = self._kkt.first_order_step(linearised[1], -linearised[0][:size], active)
            if change is None:
                return False
            vector[:count] += change[:count] * self._step_length(vector, change)
            if abs(change[:count]).max() < 1e-6:
                return self._estimate_multipliers(job, vector, active)
        return False

    def _quadratic_step(
        self, values: Array, matrix: Any, vector: Array, active: Array, shift: float, tol: float
    ) -> tuple[Step | None, Array]:
        """Solve the local quadratic problem, by the primal-dual active set method."""
        count, size, rows = self.nlp.variable_count, self.nlp.size, self._inequalities
        border = matrix[:count, count:]
        right_side = -values[:size]
        if not len(rows):
            right_side[:count] = -(border @ vector[count:])
            return self._kkt.step(matrix, right_side, active, shift), active
        # A bound on a total that the objective is indifferent to stays active: nothing else would fix that total.
        least_pull = np.where(rows <= self.nlp.end_rows[1:].max(initial=0), tol, _SLACK)
        for _ in range(_ACTIVE_SET_ROUNDS):
            kept = vector.copy()
            kept[:size] *= active
            right_side[:count] = -(border @ kept[count:])
            step = self._kkt.step(matrix, right_side, active, shift)
            if step is None:
                break
            step.change[:] += kept[:size] - vector[:size]
            excess = values[rows] + (step.change[:count] @ border)[rows - count]
            binding = np.where(active[rows], vector[rows] + step.change[rows] > -least_pull, excess > _SLACK)
            if (binding == active[rows]).all():
                return step, active
            active = active.copy()
            active[rows] = binding
        return None, active

    def _step_length(self, vector: Array, change: Array) -> float:
        """Keep a step within the region in which the scaled model is roughly quadratic."""
        times = self.nlp.times
        lengths, growth = (np.diff(v[times] * self.nlp.scale[times], prepend=0.0) for v in (vector, change))
        relative = growth / lengths
        count = self.nlp.variable_count
        reach = self._reach * np.maximum(1.0, abs(vector[:count]))
        return 1 / max(1.0, (abs(change[:count]) / reach).max(), relative.max(), -2 * relative.min())
