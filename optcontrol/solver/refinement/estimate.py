"""How well a solution obeys the dynamics and Pontryagin's conditions between its nodes, interval by interval.

Collocation makes these residuals vanish at the nodes, so only what lies between them says anything. The objective's
error weighs them by the costates (Becker and Rannacher, Acta Numerica 10, 2001).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array, largest
from optcontrol.ocp.hamiltonian import Hamiltonian
from optcontrol.ocp.mesh import HELD_DEGREE
from optcontrol.ocp.scales import Scales
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Trajectory


class _Tuning(Tuning):
    budget: float = 0.5  # of the tolerance: the rest is left for the estimate's own error
    dear: float = 10.0  # an elasticity to a path constraint beyond which a slight violation buys a better objective
    no_influence: float = 1e-11  # of the objective's scale: rounding alone leaves this much


_TUNING = _Tuning()


class ErrorEstimate:
    """Each of `state`, `costate`, `control`, `violation`, `integrals` and `objective` is an error per interval."""

    def __init__(self, task: Task, run: Trajectory) -> None:
        assert run.multipliers is not None
        self.task, self.run, self.multipliers, self.scales = task, run, run.multipliers, Scales(task, run)
        constrained = len(task.model.path_signs) > 0
        # A limit on a control that is a polynomial may be broken between any two nodes.
        density = 3 if constrained and not task.timetable.holds_controls else 1
        self.probes = run.mesh.gauss(density, 3, ends=constrained)
        self._values, self._slopes = run.at(self.probes), run.slopes_at(self.probes)
        self.hamiltonian = Hamiltonian(task, run, self.scales, self.probes, self._values)
        self._estimate()
        self.violation, self.constraint_price = np.zeros(self.state.shape), np.zeros(self.state.shape[:-1])
        if constrained:
            self._measure_violation()

    def _each(self, values: Array) -> Array:
        return self.probes.integrate(values[..., None])[..., 0]

    def _estimate(self) -> None:
        model, mesh, scales, probes = self.task.model, self.run.mesh, self.scales, self.probes
        hamiltonian, sizes = self.hamiltonian, scales.states[..., None, :]
        defects = self._slopes.states - hamiltonian.terms[..., model.states]
        self.state = largest(probes.integrate(abs(defects)) / sizes)
        self.stiffness = mesh.width * np.maximum.reduceat(hamiltonian.relaxation, probes.firsts, axis=-1)

        costate_errors = largest(probes.integrate(abs(hamiltonian.state_slope + self._slopes.costates * sizes)))
        costate_size = np.maximum(largest(self.multipliers.costates * sizes, 2), hamiltonian.influence)
        # Where a constraint sets the control the multipliers may be rough, and matter only through the objective.
        free = mesh.degree != HELD_DEGREE
        if len(model.path_signs):
            bound = np.logical_or.reduceat(self.multipliers.path.any(axis=-1), mesh.first_node, axis=-1)
            free = free & ~(bound | self.multipliers.openings.any(axis=-1))
        self._any_costate = costate_errors / costate_size[..., None]
        self.costate = self._any_costate * free
        if self.task.timetable.holds_controls:
            slopes, gain = abs(self._missed_slopes()).sum(axis=-1), np.zeros(1)
        else:
            slopes = self._each(abs(hamiltonian.slope).sum(axis=-1))
            gain = self._each(hamiltonian.local_gain) + abs(self._each(hamiltonian.slack_cost))
        self.control = slopes / hamiltonian.influence[..., None]

        # The Lagrangian by a finer quadrature, and what a better control and state would still gain.
        missed = probes.integrate(hamiltonian.terms[..., model.integrands])
        missed -= mesh.nodes.integrate(scales.node_terms[..., model.integrands])
        # At rest, the rounding of the states drives flows that no mesh would remove.
        self.integrals = largest(missed / scales.integrals[..., None, :]) - self.stiffness * scales.rounding[..., None]
        drift = (missed * self.multipliers.integrals.take(mesh.openings.stage, -2)).sum(axis=-1)
        drift -= self._each((self._values.costates * defects).sum(axis=-1))
        self.objective = (abs(drift) + gain + self.state * costate_errors) / scales.objective[..., None]

    def _missed_slopes(self) -> Array:
        """A held control answers to the integral of its slope, of which the nodes' quadrature misses this much."""
        model, nodes, scales, prices = self.task.model, self.run.mesh.nodes, self.scales, self.run.node_prices
        slopes = model.path.gradient(scales.node_jacobian, slice(model.rate_count), prices)[..., model.controls]
        slopes *= scales.controls[..., None, :] * ~model.idle[nodes.stage]
        return self.probes.integrate(self.hamiltonian.switching) - nodes.integrate(slopes)

    def _measure_violation(self) -> None:
        model, probes, scales, excess = self.task.model, self.probes, self.scales, self.hamiltonian.excess
        if not model.path_signs.all():
            excess = np.where((model.path_signs == 0) & np.isfinite(excess), abs(excess), excess)
        stricter = (scales.path / scales.limits)[..., None, :]
        self.peaks, self.peak_positions = _peaks(probes.position, excess * stricter)
        # The true states differ from their polynomials by about the defects' integral over one wave.
        wave = (self.state / self.run.mesh.degree)[..., probes.interval, None]
        worst = self.peaks + stricter * wave * abs(self.hamiltonian.normals(model.states)).sum(axis=-1)
        pushes = abs(self.multipliers.path).sum(axis=-2) + abs(self.multipliers.openings).sum(axis=-2)
        pushes *= ~(model.is_linear & model.on_control)  # a plain bound is met exactly, whatever its price
        self.constraint_price = largest(pushes * scales.path) / scales.boundary[..., 0]
        self.violation = np.maximum.reduceat(worst.max(axis=-1, initial=0.0), probes.firsts, axis=-1)
        self.violation *= np.maximum(1.0, self.constraint_price / _TUNING.dear)[..., None]

    @cached_property
    def is_indifferent(self) -> Array:
        """Whether the controls have no influence on the objective."""
        model, hamiltonian = self.task.model, self.hamiltonian
        pushes = (abs(self.multipliers.path).sum(axis=-2) * self.scales.path * ~model.on_control).sum(axis=-1)
        influence = hamiltonian.net_influence + pushes + hamiltonian.state_influence * model.has_free_start
        return influence < _TUNING.no_influence * self.scales.boundary[..., 0]

    @cached_property
    def ratios(self) -> Array:
        """Each interval's error over what it may have. Above 1, it needs refining."""
        return self.stricter(1.0)

    def stricter(self, factor: float) -> Array:
        """The ratios, with less allowed. Errors that add up take the root of the factor, since all must then fall."""
        allowed, root = self.task.tolerances, factor**0.5
        shares = (
            _shares(self.objective, _TUNING.budget * allowed.objective / root),
            _shares(self.control, allowed.path / root),
        )
        path = np.maximum(self.state, self.costate) / allowed.path
        integrals = self.integrals / max(2 * allowed.objective, 1e-10)
        each = factor * np.maximum(np.maximum(path, integrals), self.violation / allowed.constraints)
        if factor > 1 and self.task.timetable.holds_controls:
            # Within a step the costates are smooth, even on a limit. A state at rest there hides their error.
            each = np.maximum(each, self._any_costate / allowed.path)
        return np.fmin(np.maximum(np.maximum(*shares), each), 1e30)


def _shares(errors: Array, budget: float) -> Array:
    """Errors that add up, over the highest cap on them that would keep their sum well within the budget."""
    crowded = errors.sum(axis=-1, keepdims=True) > budget
    if not crowded.any():
        return errors / budget
    rising = np.sort(errors, axis=-1)
    caps = (budget / 2 - np.cumsum(rising, axis=-1) + rising) / np.arange(errors.shape[-1], 0, -1)
    return errors / np.where(crowded, caps.max(axis=-1, keepdims=True), budget)


def _peaks(positions: Array, values: Array) -> tuple[Array, Array]:
    """Each local maximum within an interval is replaced by the top of the parabola through it and its neighbours."""
    peaks, places = values.copy(order="K"), positions[:, None] + np.zeros_like(values)
    rises, widths = np.diff(values, axis=-2), np.diff(positions)
    inside = ((widths[:-1] > 0) & (widths[1:] > 0))[:, None]
    *batch, point, column = ((rises[..., :-1, :] > 0) & (rises[..., 1:, :] < 0) & inside).nonzero()
    left, right, top = widths[point], widths[point + 1], (*batch, point + 1, column)
    before, after = rises[*batch, point, column] / left, rises[top] / right
    bend = (after - before) / (left + right)
    slope = before + bend * left
    peaks[top] -= slope * slope / (4 * bend)
    places[top] -= slope / (2 * bend)
    return peaks, places
