"""A primal-dual interior-point method with Mehrotra's rule for the barrier (Nocedal and Wright, Numerical
Optimization, chapter 19). It finds which limits bind, where they are too many for Newton's active set.

The slacks are eliminated, so a step costs no more than one without limits. Like Newton's method it has no line
search: it gives up early, and leaves the hard programs to IPOPT.
"""

from __future__ import annotations

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.ocp.task import Task
from optcontrol.solver.collocation.assembly import Linearisation
from optcontrol.solver.collocation.transcription import Transcription
from optcontrol.solver.nlp.kkt import Factors, Kkt, Step
from optcontrol.solver.nlp.stepping import SHIFTS, GivenUp, StepLimits


class _Tuning(Tuning):
    iterations: int = 60
    stalled: int = 12  # iterations in which the error does not halve
    # Of the objective, over all nodes: high enough to smooth a guess, or low enough to stay with the last optimum.
    barriers: tuple[float, float] = (0.03, 1e-5)
    slacks: tuple[float, float] = (0.1, 1e-3)  # at least, at the start
    last_barrier: float = 1e-12
    accuracy: float = 1e-9  # of the rows and the gradient; Newton's method does the rest
    to_boundary: float = 0.99


_TUNING = _Tuning()


class InteriorPoint:
    def __init__(self, task: Task, nlp: Transcription, kkt: Kkt, start: Array) -> None:
        self._task, self._nlp, self._kkt, count = task, nlp, kkt, nlp.variable_count
        self._variables, self._multipliers = start[:count].copy(), start[count:].copy()
        self._limits, self._equations = np.flatnonzero(nlp.is_inequality), ~nlp.is_inequality
        self._metric, self._weight = nlp.metric[:count], nlp.row_shares[self._limits]
        self._step_limits, self._errors = StepLimits(nlp), list[float]()
        self._level = 0  # of the last shift

    def solve(self) -> Array | None:
        """The vector of a stationary point, in which inactive rows have no multiplier."""
        try:
            self._iterate()
        except (GivenUp, np.linalg.LinAlgError) as reason:
            self._task.log(f"  the interior-point method gave up after {len(self._errors)} steps: {reason}")
            return None
        self._task.log(f"  the interior-point method converged in {len(self._errors)} steps")
        return np.append(self._variables, self._nlp.settled(self._multipliers, self._values))

    def _linearise(self, order: int) -> Linearisation | None:
        return self._nlp.linearise(self._variables, self._task.inputs, self._multipliers, order)

    def _iterate(self) -> None:
        nlp, limits, multipliers, errors = self._nlp, self._limits, self._multipliers, self._errors
        if (known := self._linearise(1)) is None:
            raise GivenUp("no finite value")
        start, barrier = self._variables.copy(), _TUNING.barriers[nlp.is_warm]
        floors = np.minimum(_TUNING.slacks[nlp.is_warm], barrier * self._weight / abs(multipliers[limits]))
        self._slacks = np.maximum(-known.values[limits], floors)
        multipliers[limits] = np.maximum(multipliers[limits], barrier * self._weight / self._slacks)
        known = self._linearise(2) if nlp.is_warm else self._with_costates(known)
        while known is not None:
            self._task.clock.check()
            self._values, gradient = known.values, nlp.gradient(known, multipliers)
            self._slacks = np.maximum(self._slacks, -known.values[limits])
            broken = max(abs(known.values[:-1][self._equations]).max(), (known.values[limits] + self._slacks).max())
            gap = (self._slacks * multipliers[limits] / self._weight).mean()
            residual = abs(gradient).mean() * nlp.mesh.size
            if max(broken, residual) < _TUNING.accuracy and gap < 10 * _TUNING.last_barrier:
                return
            errors.append(max(broken, residual, gap))
            recent = _TUNING.stalled
            if len(errors) > _TUNING.iterations or min(errors[-recent:]) > min(errors[:-recent], default=np.inf) / 2:
                raise GivenUp("too many steps")
            known = self._advance(*self._direction(known, gradient, gap), max(_TUNING.to_boundary, 1 - gap**0.5))
            self._step_limits.require_near(self._variables, start)
        raise GivenUp("no finite value")

    def _with_costates(self, known: Linearisation) -> Linearisation | None:
        """Without them the Hessian says nothing. That is still better than one that is concave in a control."""
        nlp, without = self._nlp, self._multipliers.copy()
        factors = self._kkt.factorise(known, self._equations, self._metric)
        self._multipliers += factors.step(nlp.gradient(known, without), 0 * known.values).multipliers
        rows, columns = nlp.hessian_pattern
        of_controls = (rows == columns) & np.isin(rows, nlp.index.controls)
        if (curved := self._linearise(2)) is not None and (curved.hessian[of_controls] >= 0).all():
            return curved
        self._multipliers[:] = without
        return self._linearise(2)

    def _direction(self, known: Linearisation, gradient: Array, gap: float) -> tuple[Step, Array]:
        """The step, and that of the slacks. The Hessian is shifted until it curves upwards along the step
        (Chiang and Zavala, Comput. Optim. Appl. 64, 2016).
        """
        slacks, pushes = self._slacks, self._multipliers[self._limits]
        for level in range(max(self._level - 1, 0), len(SHIFTS)):
            self._level, shift = level, SHIFTS[level] * self._metric
            factors = self._kkt.factorise(known, self._equations, shift, pushes / slacks)
            if self._kkt.cheap_inertia and not factors.is_minimum():
                continue
            step, moves = self._towards(factors, known, gradient, 0.0)
            changes = step.multipliers[self._limits]
            ahead = (slacks + _room(slacks, moves) * moves) * (pushes + _room(pushes, changes) * changes)
            barrier = max(gap * min((ahead / self._weight).mean() / gap, 1.0) ** 3, _TUNING.last_barrier)
            correction = moves * changes * min(_room(slacks, moves), _room(pushes, changes))
            step, moves = self._towards(factors, known, gradient, barrier * self._weight - correction)
            change, (rows, columns) = step.variables, self._nlp.hessian_pattern
            own = self._nlp.index.dependent_count
            curvature = 2 * known.hessian @ (change[rows] * change[columns]) + (shift * change**2)[own:].sum()
            curvature += (pushes / slacks) @ (moves + known.values[self._limits] + slacks) ** 2
            mending = abs((step.multipliers * known.values[:-1])[self._equations].sum())
            if self._kkt.cheap_inertia or curvature + mending >= 0:
                return step, moves
        raise GivenUp("not convex")

    def _towards(
        self, factors: Factors, known: Linearisation, gradient: Array, products: Array | float
    ) -> tuple[Step, Array]:
        """Newton's step to where each slack times its multiplier has this value."""
        nlp, limits, slacks, pushes = self._nlp, self._limits, self._slacks, self._multipliers[self._limits]
        pulls = np.zeros(nlp.row_count)
        pulls[limits] = (products + pushes * known.values[limits]) / slacks
        step = factors.step(gradient + nlp.gradient(known, pulls, 0.0), known.values)
        if not np.isfinite(step.variables.sum()):
            raise GivenUp("a singular system")
        moves = -nlp.rows_after(known, step.variables)[limits] - slacks
        step.multipliers[limits] = (products - pushes * moves) / slacks - pushes
        return step, moves

    def _advance(self, step: Step, moves: Array, near: float) -> Linearisation | None:
        """Goes `near` to the boundary at most, and less far where the model has no value."""
        limits, slacks = self._limits, self._slacks
        variables, multipliers = self._variables.copy(), self._multipliers.copy()
        reach = self._step_limits.length(variables, step.variables)
        primal = min(_room(near * slacks, moves), reach)
        dual = min(_room(near * multipliers[limits], step.multipliers[limits]), reach)
        for share in 0.25 ** np.arange(4):
            self._variables[:] = variables + share * primal * step.variables
            self._slacks = slacks + share * primal * moves
            self._multipliers[:] = multipliers + share * dual * step.multipliers
            if (known := self._linearise(2)) is not None:
                break
        return known


def _room(values: Array, changes: Array) -> float:
    """The longest step, up to 1, that leaves these values positive."""
    return float(1 / max(1.0, (-changes / values).max()))
