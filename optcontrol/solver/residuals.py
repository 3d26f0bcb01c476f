"""How well a solution obeys the dynamics and Pontryagin's conditions between its nodes, interval by interval.

Collocation makes these residuals vanish at the nodes, so only what lies between them says anything.
"""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.observer import TC, TH
from optcontrol.solver import scaling
from optcontrol.solver.derivatives import CONTROL, LOCAL_VARIABLES
from optcontrol.solver.job import Job
from optcontrol.solver.trajectory import Trajectory

_TINY = 1e-290
_DEAR = 10.0


def at_probes(row: Array) -> Array:
    """A run's row of values, to stand beside arrays of (interval, probe, column)."""
    return row[..., None, None, :]


def largest(values: Array, axes: int = 1) -> Array:
    """The largest magnitude over the last axes."""
    return abs(values).max(axis=tuple(range(-axes, 0)))


class Residuals:
    """Each of `state`, `costate`, `control`, `violation`, `integrals` and `objective` is an error per interval.

    A batch of runs is taken at once, if the problem has no limits along the path.
    """

    def __init__(self, job: Job, run: Trajectory) -> None:
        assert run.multipliers is not None
        self.job, self.run, self.multipliers = job, run, run.multipliers
        self.context = run.context(job.inputs)
        self.node_rows = job.observer.path(run.points, run.mesh.node_segments, self.context[..., None, :])
        self.scales = scaling.measure(job, run, self.node_rows)
        self._measure_end()
        self._probe()
        self._estimate()

    def _measure_end(self) -> None:
        batch = self.context.shape[:-1]
        self.end_terms, jacobian, _ = self.job.derivatives.end(batch, self.context, 0.0)
        self.end_jacobian = jacobian.reshape(*batch, -1, self.end_terms.shape[-1])
        self.end_gradient = (self.end_jacobian * self.multipliers.end[..., None, :]).sum(axis=-1)
        self.end_variable_scales = scaling.outcome_scales(self.job, self.run, self.scales)
        self.end_scales = scaling.term_scales(self.end_terms, self.end_jacobian, self.end_variable_scales)
        # An objective that is a small difference of large terms has no relative accuracy of its own.
        self.objective_size = np.maximum(abs(self.end_terms[..., 0]), 1e-4 * self.end_scales[..., 0])

    def _probe(self) -> None:
        run, mesh, derivatives = self.run, self.run.mesh, self.job.derivatives
        self.probes = probes = mesh.probes(dense=derivatives.limit_count > 0)
        self.values, self._slopes = probes.values @ run.coefficients, probes.slopes @ run.coefficients
        shape, self._rates = self.values.shape[:-1], 2 + derivatives.integral_count
        local, places = np.empty((*shape, LOCAL_VARIABLES)), np.empty((*shape[-2:], 3))
        local[..., :3] = self.values[..., :3]
        local[..., 3], local[..., 4] = run.phase_starts[..., mesh.phase, None], run.times[..., mesh.phase, None]
        places[..., 0] = mesh.left[:, None] + mesh.width[:, None] * probes.positions
        places[..., 1:] = self.segments = mesh.segments[mesh.phase, None]
        self.prices = np.zeros((*shape, self._rates + derivatives.limit_count))
        self.prices[..., :2] = self.values[..., 3:]
        self.prices[..., 2 : self._rates] = at_probes(self.multipliers.integrals)
        self.terms, jacobian, hessian = derivatives.path(shape, local, places, at_probes(self.context), self.prices)
        self._jacobian = jacobian.reshape(*shape, derivatives.path_variable_count, -1)[..., :3, :]
        self._curvature = abs(hessian[..., CONTROL * (derivatives.path_variable_count + 1)])

    def _estimate(self) -> None:
        run, mesh, scales, weights = self.run, self.run.mesh, self.scales, self.probes.weights
        width, lengths = mesh.width[:, None], run.phase_lengths[..., mesh.phase, None]
        sizes = at_probes(np.concatenate([scales.states, scales.control], axis=-1))
        defects = self._slopes[..., :2] - width[..., None] * self.terms[..., :2]
        self.state = (weights @ abs(defects / sizes[..., :2])).max(axis=-1)
        self.stiffness = mesh.width * (abs(self._jacobian[..., 0, 0]) + abs(self._jacobian[..., 1, 1])).max(axis=-1)

        # The gradient of the Hamiltonian, plus the costates' slopes, in scaled variables.
        gradient = np.einsum("...vt,...t->...v", self._jacobian, self.prices) * sizes
        curvature = self._curvature * sizes[..., CONTROL] ** 2
        pull = curvature + abs(gradient[..., CONTROL])
        self.influence = pull @ weights @ mesh.width + _TINY
        self.costate_size = np.maximum(
            largest(self.multipliers.costates * scales.states[..., None, :], 2), self.influence
        )
        gradient[..., :2] += self._slopes[..., 3:] * sizes[..., :2] / width[..., None]
        self.violation, self.limit_price = np.zeros(self.state.shape), 0.0
        if self.job.derivatives.limit_count:
            self._apply_limits(gradient, sizes.ravel())
        costate_errors = (weights @ abs(gradient[..., :2])).max(axis=-1) * mesh.width
        self.costate = costate_errors / self.costate_size[..., None]
        tilt = abs(gradient[..., CONTROL])
        self.control = (tilt / lengths).max(axis=-1) / (largest(pull / lengths, 2)[..., None] + _TINY)

        # The Lagrangian by a finer quadrature, and what a better control and state would still gain.
        integrands = self.node_rows[..., self.job.observer.derivatives][..., 2:]
        own = np.add.reduceat(run.node_durations[..., None] * integrands, mesh.first_node, axis=-2)
        missed = width * (weights @ self.terms[..., 2 : self._rates]) - own
        # At rest, the rounding of the temperatures drives a flux, which no mesh would remove.
        self.rounding = 1e-15 * largest(self.node_rows[..., 0, TH : TC + 1]) / largest(scales.states)
        self.integrals = largest(missed / scales.integrals[..., None, :]) - self.stiffness * self.rounding[..., None]
        drift = (missed * self.multipliers.integrals[..., None, :]).sum(axis=-1)
        drift -= (self.values[..., 3:] * defects).sum(axis=-1) @ weights
        gain = mesh.width * ((tilt * tilt / (2 * curvature + tilt + _TINY)) @ weights)
        self.objective = (abs(drift) + gain + self.state * costate_errors) / self.objective_size[..., None]

    def _apply_limits(self, gradient: Array, sizes: Array) -> None:
        """Measure the limits' violations, and take from the gradient what binding limits account for."""
        run, mesh, job = self.run, self.run.mesh, self.job
        assert run.active_limits is not None
        excess, normals = self.terms[..., self._rates :], self._jacobian[..., self._rates :] * sizes[:, None]
        flat = excess.reshape(-1, excess.shape[-1])
        self.limit_scales = scaling.limit_scales(flat, normals.reshape(len(flat), 3, -1), np.ones(3))
        sides = abs(self.node_rows[:, job.observer.limit_lefts]) + abs(self.node_rows[:, job.observer.limit_rights])
        self.limit_scales = np.clip(sides.max(axis=0), 0.1 * self.limit_scales, self.limit_scales)
        self.limit_scales = np.maximum(self.limit_scales, 1e-3 * abs(flat).max(axis=0))
        is_equation = job.observer.limit_signs == 0
        self.excess = np.where(is_equation, abs(excess), excess) / self.limit_scales
        self.limit_price = float(
            (abs(self.multipliers.limits).sum(axis=0) * self.limit_scales).max() / self.end_scales[0]
        )
        # Where a limit is dear, a slight violation already buys a better objective.
        self.violation = np.maximum(self.excess.max(axis=(1, 2)), 0.0) * max(1.0, self.limit_price / _DEAR)

        order = mesh.node_interval + mesh.node_position / 2
        following = np.searchsorted(order, np.arange(len(mesh.degree))[:, None] + self.probes.positions / 2)
        beside = run.active_limits[following] | run.active_limits[np.maximum(following - 1, mesh.first_node[:, None])]
        interior = run.active_limits.copy()
        interior[mesh.last_node] = False  # a limit on the state that binds only there acts as an end condition
        arcs = np.logical_or.reduceat(interior, mesh.first_node)
        for index in np.argsort(job.derivatives.on_state, kind="stable"):
            normal = normals[..., index]
            if job.derivatives.on_state[index]:
                weight = -(gradient * normal).sum(axis=2) / ((normal * normal).sum(axis=2) + _TINY)
                weight *= arcs[:, index, None]
            else:
                slope = normal[..., CONTROL]
                weight = -gradient[..., CONTROL] * slope / (slope * slope + _TINY)
                weight = weight if is_equation[index] else np.maximum(weight, 0.0)
                weight *= beside[..., index] | (self.excess[..., index] > -job.limit_tol)
            gradient += weight[..., None] * normal

    @property
    def is_indifferent(self) -> Array:
        """Whether the control has no influence on the objective."""
        return self.influence < 1e-11 * self.end_scales[..., 0]

    def ratios(self) -> Array:
        """Each interval's error over what it may have. Above 1, it needs refining."""
        job = self.job
        path = np.maximum(np.maximum(self.state, self.costate), self.control / 3) / job.path_tol
        ratios = np.maximum(np.maximum(path, self.violation / job.limit_tol), self.integrals / max(2 * job.tol, 1e-10))
        budget = 0.3 * job.tol
        share = np.where(self.objective.sum(axis=-1, keepdims=True) > budget, budget / ratios.shape[-1], budget)
        return np.fmin(np.maximum(ratios, self.objective / share), 1e30)
