"""How well a solution obeys the dynamics and Pontryagin's conditions between its nodes, interval by interval.

Collocation makes these residuals vanish at the nodes, so only what lies between them says anything.
"""

from __future__ import annotations

import numpy as np

from optcontrol.model.kernel import Array
from optcontrol.solver import scaling
from optcontrol.solver.derivatives import CONTROL, LOCAL_VARIABLES
from optcontrol.solver.job import Job
from optcontrol.solver.trajectory import Trajectory

_TINY = 1e-290
_DEAR = 10.0


class Residuals:
    """Each of `state`, `costate`, `control`, `violation` and `objective` has a relative error per interval."""

    def __init__(self, job: Job, run: Trajectory) -> None:
        assert run.multipliers is not None
        self.job, self.run, self.multipliers = job, run, run.multipliers
        self.context = run.context(job.inputs)
        self.node_rows = job.observer.path(run.points, run.mesh.node_segments, self.context)
        self.scales = scaling.measure(job, run, self.node_rows)
        self._measure_end()
        self._probe()
        self._estimate()

    def _measure_end(self) -> None:
        values, jacobian, _ = self.job.derivatives.end(1, self.context, 0.0)
        self.end_terms, self.end_jacobian = values[0], jacobian.reshape(-1, values.size)
        self.end_variable_scales = scaling.outcome_scales(self.job, self.run, self.scales)
        self.end_scales = scaling.term_scales(self.end_terms, self.end_jacobian, self.end_variable_scales)
        # An objective that is a small difference of large terms has no relative accuracy of its own.
        self.objective_size = max(abs(self.end_terms[0]), 1e-4 * self.end_scales[0])

    def _probe(self) -> None:
        run, mesh, derivatives = self.run, self.run.mesh, self.job.derivatives
        self.probes = probes = mesh.probes(dense=derivatives.limit_count > 0)
        self.values, self._slopes = probes.values @ run.coefficients, probes.slopes @ run.coefficients
        shape, rates = self.values.shape[:2], 2 + derivatives.integral_count
        local, places = np.empty((*shape, LOCAL_VARIABLES)), np.empty((*shape, 3))
        local[..., :3] = self.values[..., :3]
        local[..., 3], local[..., 4] = run.phase_starts[mesh.phase, None], run.times[mesh.phase, None]
        places[..., 0] = mesh.left[:, None] + mesh.width[:, None] * probes.positions
        places[..., 1:] = mesh.segments[mesh.phase, None]
        self.prices = np.zeros((*shape, rates + derivatives.limit_count))
        self.prices[..., :2], self.prices[..., 2:rates] = self.values[..., 3:], self.multipliers.integrals
        count = shape[0] * shape[1]
        flat = [array.reshape(count, -1) for array in (local, places, self.prices)]
        terms, jacobian, hessian = derivatives.path(count, flat[0], flat[1], self.context, flat[2])
        self.terms = terms.reshape(*shape, -1)
        self._jacobian = jacobian.reshape(*shape, derivatives.path_variable_count, -1)[:, :, :3]
        self._curvature = abs(hessian[:, CONTROL * (derivatives.path_variable_count + 1)]).reshape(shape)
        self._rates = rates

    def _estimate(self) -> None:
        run, mesh, scales, weights = self.run, self.run.mesh, self.scales, self.probes.weights
        width, lengths = mesh.width[:, None], run.phase_lengths[mesh.phase, None]
        sizes = np.concatenate([scales.states, [scales.control]])
        defects = self._slopes[..., :2] - width[..., None] * self.terms[..., :2]
        self.state = (weights @ abs(defects) / scales.states).max(axis=1)
        self.stiffness = mesh.width * (abs(self._jacobian[..., 0, 0]) + abs(self._jacobian[..., 1, 1])).max(axis=1)

        # The gradient of the Hamiltonian, plus the costates' slopes, in scaled variables.
        gradient = (self._jacobian @ self.prices[..., None])[..., 0] * sizes
        curvature = self._curvature * scales.control**2
        pull = curvature + abs(gradient[..., CONTROL])
        self.influence = float(mesh.width @ (pull @ weights))
        self.costate_size = max(abs(self.multipliers.costates * scales.states).max(), self.influence, _TINY)
        gradient[..., :2] += self._slopes[..., 3:] * scales.states / width[..., None]
        self.violation, self.limit_price = np.zeros(len(width)), 0.0
        if self.job.derivatives.limit_count:
            self._apply_limits(gradient, sizes)
        self.costate = (weights @ abs(gradient[..., :2])).max(axis=1) * mesh.width / self.costate_size
        tilt = abs(gradient[..., CONTROL])
        self.control = (tilt / lengths).max(axis=1) / max((pull / lengths).max(), _TINY)

        # The Lagrangian by a finer quadrature, and what a better control and state would still gain.
        costs = self.terms[..., 2 : self._rates] @ self.multipliers.integrals
        finer = (width * costs - (self.values[..., 3:] * defects).sum(axis=2)) @ weights
        node_costs = self.node_rows[:, self.job.observer.derivatives][:, 2:] @ self.multipliers.integrals
        own = np.add.reduceat(mesh.node_weight * node_costs, mesh.first_node) * lengths[:, 0]
        gain = mesh.width * ((tilt * tilt / (2 * curvature + tilt + _TINY)) @ weights)
        self.objective = (abs(finer - own) + gain + self.state * self.costate * self.costate_size) / self.objective_size

    def _apply_limits(self, gradient: Array, sizes: Array) -> None:
        """Measure the limits' violations, and take from the gradient what binding limits account for."""
        run, mesh, job = self.run, self.run.mesh, self.job
        assert run.active_limits is not None
        excess, normals = self.terms[..., self._rates :], self._jacobian[..., self._rates :] * sizes[:, None]
        flat = excess.reshape(-1, excess.shape[-1])
        self.limit_scales = scaling.term_scales(flat, normals.reshape(len(flat), 3, -1), np.ones(3))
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

    def ratios(self) -> Array:
        """Each interval's error over what it may have. Above 1, it needs refining."""
        job = self.job
        path = np.maximum(np.maximum(self.state, self.costate), self.control / 3) / job.path_tol
        ratios = np.maximum(path, self.violation / job.limit_tol)
        budget = 0.3 * job.tol
        share = budget / len(ratios) if self.objective.sum() > budget else budget
        return np.nan_to_num(np.maximum(ratios, self.objective / share), nan=1e9, posinf=1e9)
