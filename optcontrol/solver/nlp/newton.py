"""Newton's method on the optimality conditions: sequential quadratic programming with an active set.

It is quick from a good start, and gives up early from a bad one.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.task import Task
from optcontrol.solver.collocation.transcription import Linearisation, Transcription
from optcontrol.solver.nlp.active_set import ActiveSet
from optcontrol.solver.nlp.kkt import Kkt, Step, kkt_of
from optcontrol.solver.nlp.optimum import Optimum


@dataclass(frozen=True)
class _Tuning:
    iterations: int = 30
    active_set_rounds: int = 4  # on one linearisation
    solves: tuple[int, int] = (24, 70)  # of sparse or of dense systems: about what IPOPT would take
    churn: tuple[int, int] = (4, 12)  # an active set of which more rows change must halve that in so many solves
    shifts: tuple[float, ...] = (0.0, 1e-4, 1e-2, 0.1, 1.0, 10.0, 100.0, 1e4)  # tried until the problem is convex
    # How far a step may move a state, a control and a design variable: the model is roughly quadratic that far.
    reach: tuple[float, float, float] = (0.5, 1.5, 0.3)
    near: float = 1e-4  # a step after which the matrix hardly changes
    barrier_slack: float = 1e-3  # IPOPT stops this far from a bound whose multiplier nearly vanishes, as at a switch
    restorations: int = 8
    farthest: float = 1e5  # from the start: the iterates have run away
    shortest: float = 1e-3  # of its first length: a phase is collapsing, which IPOPT will confirm


_TUNING = _Tuning()


class _GivenUp(Exception):
    pass


class Newton:
    def __init__(self, nlp: Transcription, *, degenerate: bool = False) -> None:
        self._degenerate = degenerate
        self.nlp, index, self._solves = nlp, nlp.index, 0
        self._active_set, self._metric = ActiveSet(nlp), nlp.metric[: nlp.variable_count]
        reach = np.full(index.one + 1, np.inf)
        reach[index.states], reach[index.controls], reach[index.design] = _TUNING.reach
        self._reach = reach[: nlp.variable_count]

    def solve(self, task: Task, vector: Array, *, warm: bool, feasibly: bool = False) -> Optimum | None:
        """Unless `warm`, the multipliers are estimated first. `feasibly` returns to the constraints before each step.

        That is slower, but needed where the constraints nearly fix the objective: off them, its curvature drowns.
        """
        self._solves, self._changes = 0, list[int]()
        try:
            return self._iterate(task, vector.copy(), warm, feasibly)
        except (_GivenUp, np.linalg.LinAlgError) as reason:
            task.log(f"  Newton gave up after {self._solves} solves: {reason}")
        return None

    def confirm(self, task: Task, vector: Array) -> Optimum | None:
        """A point that IPOPT found and from which this method does not converge, with its factorisation."""
        self._solves, active = 0, self._active(vector)
        with contextlib.suppress(_GivenUp, np.linalg.LinAlgError):
            linearisation = self._linearise(task, vector, 2)
            kkt = kkt_of(self.nlp, linearisation, task.clock)
            active |= linearisation.values[:-1] > -_TUNING.barrier_slack
            return Optimum(
                self.nlp,
                vector,
                active,
                self._step(kkt, np.zeros(len(self._reach)), linearisation.values, active, 0.0),
                False,
            )
        return None

    def _active(self, vector: Array) -> Array:
        return ~self.nlp.is_inequality | (vector[self.nlp.variable_count :] != 0)

    def _iterate(self, task: Task, vector: Array, warm: bool, feasibly: bool) -> Optimum:
        nlp, tolerance, active = self.nlp, task.tolerances.objective, self._active(vector)
        variables, multipliers = vector[: nlp.variable_count], vector[nlp.variable_count :]
        start, change = variables.copy(), np.zeros(len(vector))
        age = 0.0  # how far the iterate has moved since the factorisation, if that still serves
        shortest = _TUNING.shortest * self._phase_lengths(start)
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
                    raise _GivenUp("no finite value")
                change *= 0.5
                vector -= change
                continue
            if not age:
                kkt = kkt_of(nlp, linearisation, task.clock)
            for shift in _TUNING.shifts:
                step, binding, exact = self._quadratic_step(kkt, linearisation, multipliers, active, shift, tolerance)
                if step is not None:
                    break
            else:
                raise _GivenUp("not convex")
            active, primal = binding, abs(step.variables).max()
            change = np.concatenate([step.variables, step.multipliers])
            if primal > 0.1 or len(shortest) > 1:
                change *= self._step_length(variables, step.variables)
                if (self._phase_lengths(variables) < shortest).any() or abs(variables - start).max() > _TUNING.farthest:
                    raise _GivenUp("the run leaves its scales")
            vector += change
            dual = abs(step.multipliers).max(initial=0.0) / max(abs(multipliers).max(initial=0.0), 1e-300)
            # The error that remains is of the order of this product.
            if primal < _TUNING.near and primal * max(primal, dual, age) < 0.05 * tolerance and exact:
                task.log(f"  Newton converged in {iteration + 1} steps")
                multipliers *= active
                return Optimum(nlp, vector, active, step)
            is_near = (
                max(primal, dual) < 10 * _TUNING.near and exact and not (age or feasibly or len(task.model.path_signs))
            )
            age = max(primal, dual) if is_near else 0.0
        raise _GivenUp("too many steps")

    def _linearise(self, task: Task, vector: Array, order: int) -> Linearisation:
        count = self.nlp.variable_count
        if (linearisation := self.nlp.linearise(vector[:count], task.inputs, vector[count:], order)) is None:
            raise _GivenUp("no finite value")
        return linearisation

    def _step(self, kkt: Kkt, gradient: Array, values: Array, active: Array, shift: Array | float) -> Step:
        self._solves += 1
        if self._solves > _TUNING.solves[kkt.cheap_inertia]:
            raise _GivenUp("too many steps")
        step = kkt.step(gradient, values, active, shift)
        if not np.isfinite(step.variables.sum() + step.multipliers.sum()):
            raise _GivenUp("a singular system")
        return step

    def _estimate_multipliers(self, task: Task, vector: Array, active: Array) -> None:
        """Those that solve the adjoint equations, and best fit the other conditions."""
        linearisation, multipliers = self._linearise(task, vector, 1), vector[self.nlp.variable_count :]
        gradient, kkt = self.nlp.gradient(linearisation, multipliers), kkt_of(self.nlp, linearisation, task.clock)
        multipliers += self._step(kkt, gradient, 0 * linearisation.values, active, self._metric).multipliers
        multipliers[self.nlp.is_inequality & (multipliers < 0)] = 0.0

    def _restore(self, task: Task, vector: Array, active: Array) -> None:
        """Move onto the constraints by the least change of the controls, and take the multipliers anew there."""
        variables = vector[: self.nlp.variable_count]
        for _ in range(_TUNING.restorations):
            linearisation = self._linearise(task, vector, 1)
            kkt = kkt_of(self.nlp, linearisation, task.clock)
            change = kkt.step(0 * variables, linearisation.values, active, self._metric).variables
            variables += change * self._step_length(variables, change)
            if abs(change).max() < 1e-6:
                return self._estimate_multipliers(task, vector, active)
        raise _GivenUp("no way back to the constraints")

    def _quadratic_step(
        self, kkt: Kkt, linearisation: Linearisation, multipliers: Array, active: Array, shift: float, tolerance: float
    ) -> tuple[Step | None, Array, bool]:
        """A step, the active set that it leads to, and whether that is Newton's own step on a settled set.

        There is none if the local quadratic problem is not convex.
        """
        nlp, active_set = self.nlp, self._active_set
        for _ in range(_TUNING.active_set_rounds):
            kept = multipliers * active
            gradient = nlp.gradient(linearisation, kept)
            damping = active_set.damping(linearisation, gradient, active)
            step = self._step(kkt, gradient, linearisation.values, active, shift * self._metric + damping)
            if kkt.cheap_inertia and not step.is_minimum():
                return None, active, False
            step.multipliers[:] += kept - multipliers
            binding = active_set.after(linearisation, step.variables, multipliers + step.multipliers, active, tolerance)
            if binding is active:
                return step, active, not (shift or np.any(damping))
            self._require_settling(int((binding != active).sum()), kkt)
            active = binding
        return step, active, False

    def _require_settling(self, changed: int, kkt: Kkt) -> None:
        (solves, rows), changes = _TUNING.churn, self._changes
        changes.append(changed)
        stalls = len(changes) > solves and min(changes[-2:]) > max(rows, changes[-1 - solves] / 2)
        if not kkt.cheap_inertia and (stalls or (self._degenerate and changed > rows)):
            raise _GivenUp("the active set does not settle")

    def _phase_lengths(self, variables: Array) -> Array:
        times = self.nlp.physical(variables)[self.nlp.index.times]
        return times[1:] - times[:-1]

    def _step_length(self, variables: Array, change: Array) -> float:
        """Within the reach of each variable; and no phase more than doubles or halves."""
        growth = self._phase_lengths(variables + change) / self._phase_lengths(variables) - 1
        reach = self._reach * np.maximum(1.0, abs(variables))
        return 1 / max(1.0, (abs(change) / reach).max(), growth.max(), -2 * growth.min())
