"""Newton's method on the optimality conditions: sequential quadratic programming with an active set.

It is quick from a good start, and gives up early from a bad one.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array, largest
from optcontrol.ocp.task import Task
from optcontrol.solver.collocation.assembly import Linearisation
from optcontrol.solver.collocation.transcription import Transcription
from optcontrol.solver.nlp.active_set import ActiveSet
from optcontrol.solver.nlp.condensed import Condensed
from optcontrol.solver.nlp.kkt import Factors, Kkt, Step
from optcontrol.solver.nlp.optimum import Optimum
from optcontrol.solver.nlp.stepping import SHIFTS, GivenUp, StepLimits


class _Tuning(Tuning):
    iterations: int = 30
    active_set_rounds: int = 4  # on one linearisation
    # About what the next method would take: IPOPT, after sparse or dense solves; or with limits, the interior one.
    solves: tuple[int, int, int] = (24, 70, 20)
    churn: tuple[int, int] = (4, 12)  # an active set of which more rows change must halve that in so many solves
    near: float = 1e-4  # a step after which the matrix hardly changes
    barrier_slack: float = 1e-3  # IPOPT stops this far from a bound whose multiplier nearly vanishes, as at a switch
    restorations: int = 8
    largest_dense: int = 300  # variables and path rows; beyond, the sparse factorisation is quicker


_TUNING = _Tuning()


def kkt_of(nlp: Transcription) -> Kkt:
    if nlp.variable_count + min(nlp.row_count - nlp.index.dependent_count, nlp.mesh.size) <= _TUNING.largest_dense:
        return Condensed(nlp)
    from optcontrol.solver.nlp.sparse import Sparse  # importing SciPy takes longer than many solves

    return Sparse(nlp)


class Newton:
    def __init__(self, nlp: Transcription, *, degenerate: bool = False) -> None:
        self.nlp, self._degenerate, self._solves = nlp, degenerate, 0
        self._active_set, self._limits, self._metric = ActiveSet(nlp), StepLimits(nlp), nlp.metric[: nlp.variable_count]
        self.kkt = kkt_of(nlp)
        self._factors: Factors | None = None  # of the last step, while they serve for another

    def solve(self, task: Task, vector: Array, *, warm: bool, feasibly: bool = False) -> Optimum | None:
        """Unless `warm`, the multipliers are estimated first. `feasibly` returns to the constraints before each step.

        That is slower, but needed where the constraints nearly fix the objective: off them, its curvature drowns.
        """
        self._solves, self._changes = 0, list[int]()
        try:
            return self._iterate(task, vector.copy(), warm, feasibly)
        except (GivenUp, np.linalg.LinAlgError) as reason:
            task.log(f"  Newton gave up after {self._solves} solves: {reason}")
        return None

    def confirm(self, task: Task, vector: Array) -> Optimum | None:
        """A point that IPOPT found and from which this method does not converge, with its factorisation."""
        active = self._active(vector)
        with contextlib.suppress(GivenUp, np.linalg.LinAlgError):
            linearisation = self._linearise(task, vector, 2)
            vector = self._onto(task, vector, linearisation, active)
            active |= linearisation.values[:-1] > -_TUNING.barrier_slack
            return Optimum(self.nlp, vector, active, self.kkt.factorise(linearisation, active, 0.0), polished=False)
        return None

    def _onto(self, task: Task, vector: Array, linearisation: Linearisation, active: Array) -> Array:
        """An interior point, moved the least way onto its active rows; unless that breaks others."""
        moved, count = vector.copy(), self.nlp.variable_count
        factors = self.kkt.factorise(linearisation._replace(hessian=0 * linearisation.hessian), active, self._metric)
        moved[:count] += factors.step(np.zeros(count), linearisation.values).variables
        after = self.nlp.linearise(moved[:count], task.inputs, order=0)
        if (
            after is None
            or np.where(active, abs(after.values[:-1]), after.values[:-1]).max() > 0.03 * task.tolerances.objective
        ):
            return vector
        return moved

    def _active(self, vector: Array) -> Array:
        return ~self.nlp.is_inequality | (vector[self.nlp.variable_count :] != 0)

    def _iterate(self, task: Task, vector: Array, warm: bool, feasibly: bool) -> Optimum:
        nlp, tolerance, active = self.nlp, task.tolerances.objective, self._active(vector)
        variables, multipliers = vector[: nlp.variable_count], vector[nlp.variable_count :]
        start, change = variables.copy(), np.zeros(len(vector))
        age = 0.0  # how far the iterate has moved since the factorisation, if that still serves
        if not warm:
            bounds = nlp.index.boundary_rows[nlp.is_inequality[nlp.index.boundary_rows]]
            if len(bounds):  # a guess that stands on one of these was put there
                active[bounds] |= abs(self._linearise(task, vector, 0).values[bounds]) < 1e-9
            self._estimate_multipliers(task, vector, active)
        for iteration in range(_TUNING.iterations):
            task.clock.check()
            if feasibly:
                self._restore(task, vector, active)
            linearisation = nlp.linearise(variables, task.inputs, multipliers, 1 if age else 2)
            if linearisation is None:
                if not change.any():
                    raise GivenUp("no finite value")
                change *= 0.5
                vector -= change
                continue
            if not age:
                self._matrices, self._factors = linearisation, None
            for shift in SHIFTS:
                step, binding, exact = self._quadratic_step(task, linearisation, multipliers, active, shift)
                if step is not None:
                    break
            else:
                raise GivenUp("not convex")
            active, primal = binding, float(largest(step.variables))
            change = np.concatenate(step)
            if primal > 0.1 or len(nlp.mesh.modes) > 1:
                change *= self._limits.length(variables, step.variables)
                self._limits.require_near(variables, start)
            vector += change
            dual = float(largest(step.multipliers) / (largest(multipliers) + 1e-300))
            # The error that remains is of the order of this product.
            if exact and primal < _TUNING.near and primal * max(primal, dual, age) < 0.05 * tolerance:
                task.log(f"  Newton converged in {iteration + 1} steps")
                multipliers *= active
                assert self._factors is not None
                return Optimum(nlp, vector, active, self._factors)
            is_near = (
                max(primal, dual) < 10 * _TUNING.near and exact and not (age or feasibly or len(task.model.path_signs))
            )
            age = max(primal, dual) if is_near else 0.0
        raise GivenUp("too many steps")

    def _linearise(self, task: Task, vector: Array, order: int) -> Linearisation:
        count = self.nlp.variable_count
        if (linearisation := self.nlp.linearise(vector[:count], task.inputs, vector[count:], order)) is None:
            raise GivenUp("no finite value")
        return linearisation

    def _factorise(self, task: Task, linearisation: Linearisation, active: Array, shift: Array | float) -> Factors:
        task.clock.check()
        self._solves += 1
        if self._solves > _TUNING.solves[2 if len(task.model.path_signs) else self.kkt.cheap_inertia]:
            raise GivenUp("too many steps")
        return self.kkt.factorise(linearisation, active, shift)

    def _estimate_multipliers(self, task: Task, vector: Array, active: Array) -> None:
        """Those that solve the adjoint equations, and best fit the other conditions."""
        linearisation, multipliers = self._linearise(task, vector, 1), vector[self.nlp.variable_count :]
        factors = self._factorise(task, linearisation, active, self._metric)
        multipliers += _finite(
            factors.step(self.nlp.gradient(linearisation, multipliers), 0 * linearisation.values)
        ).multipliers
        multipliers[self.nlp.is_inequality & (multipliers < 0)] = 0.0

    def _restore(self, task: Task, vector: Array, active: Array) -> None:
        """Move onto the constraints by the least change of the controls, and take the multipliers anew there."""
        variables = vector[: self.nlp.variable_count]
        for _ in range(_TUNING.restorations):
            task.clock.check()
            linearisation = self._linearise(task, vector, 1)
            factors = self.kkt.factorise(linearisation, active, self._metric)
            change = factors.step(0 * variables, linearisation.values).variables
            variables += change * self._limits.length(variables, change)
            if abs(change).max() < 1e-6:
                return self._estimate_multipliers(task, vector, active)
        raise GivenUp("no way back to the constraints")

    def _quadratic_step(
        self, task: Task, linearisation: Linearisation, multipliers: Array, active: Array, shift: float
    ) -> tuple[Step | None, Array, bool]:
        """A step, the active set that it leads to, and whether that is Newton's own step on a settled set.

        There is none if the local quadratic problem is not convex.
        """
        nlp, active_set, tolerance = self.nlp, self._active_set, task.tolerances.objective
        for _ in range(_TUNING.active_set_rounds):
            kept = multipliers * active
            gradient = nlp.gradient(linearisation, kept)
            damping = active_set.damping(linearisation, gradient, active)
            diagonal = shift * self._metric + (0.0 if damping is None else damping)
            factors = self._factors or self._factorise(task, self._matrices, active, diagonal)
            self._factors = None
            if self.kkt.cheap_inertia and not factors.is_minimum():
                return None, active, False
            step = _finite(factors.step(gradient, linearisation.values))
            step.multipliers[:] += kept - multipliers
            binding = active_set.after(linearisation, step.variables, multipliers + step.multipliers, active, tolerance)
            if binding is active:
                self._factors = factors
                return step, active, not (shift or damping is not None)
            self._require_settling(int((binding != active).sum()))
            active = binding
        return step, active, False

    def _require_settling(self, changed: int) -> None:
        (solves, rows), changes = _TUNING.churn, self._changes
        changes.append(changed)
        stalls = len(changes) > solves and min(changes[-2:]) > max(rows, changes[-1 - solves] / 2)
        if not self.kkt.cheap_inertia and (stalls or (self._degenerate and changed > rows)):
            raise GivenUp("the active set does not settle")


def _finite(step: Step) -> Step:
    if not math.isfinite(np.concatenate(step).sum()):
        raise GivenUp("a singular system")
    return step
