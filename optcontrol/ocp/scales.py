"""Scales, taken from a run itself, so that no choice of units changes the numerical problem."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from optcontrol.base.kernel import Array, largest
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Trajectory, Typical

TINY = 1e-290
# A small difference of large terms has no relative accuracy of its own, and is measured against this much of them.
_CANCELLED = 1e-4
_LEAST_LIMIT = 0.03  # of a path constraint's scale, for a run that hardly uses its controls
# How far a solution's scales may fall below the guess's. A run that does nothing would have none.
_FLOORS = Typical(*np.array([1e-3, 1e-5, 1e-8, 0.1]))


class Scales:
    """The sizes of a run's variables, and how far each constraint and the objective move when they do.

    It keeps the terms and Jacobians that it measures them from. Those `at_nodes` may be known already.
    """

    def __init__(self, task: Task, run: Trajectory, at_nodes: list[Array] | None = None) -> None:
        model, self.context, self._origins = task.model, task.context(run), np.abs(task.origins)
        at_nodes = at_nodes or model.path.first_order(run.controls.shape[:-1], *task.nodes(run))
        self.node_terms, self.node_jacobian = at_nodes
        self.boundary_terms, nonzeros = model.at_boundaries(self.context)
        self.boundary_jacobian = model.boundary.dense(nonzeros)
        self._measure_variables(task, run)

        movement = (abs(self.boundary_jacobian) @ self.endpoint[..., None])[..., 0]
        self.boundary = _positive(np.maximum(movement, 1e-9 * abs(self.boundary_terms)))
        self.objective = np.maximum(abs(self.boundary_terms[..., 0]), _CANCELLED * self.boundary[..., 0])
        self.path = self.limits = self.context[..., :0]
        if len(model.path_signs):
            slopes = abs(model.path.dense(self.node_jacobian, model.excesses))
            movement = (slopes * self.variables[..., None, None, :]).sum(axis=-1)
            sizes = np.maximum(movement, 1e-3 * abs(self.node_terms[..., model.excesses]))
            self.path = _positive(np.where(np.isfinite(sizes), sizes, 0.0).max(axis=-2))
            # A control may be large only where it has little effect. A breach is measured by each node's own.
            unused = (self.controls[..., None, :] - abs(run.controls))[..., None]
            own = sizes - (slopes[..., model.controls] @ unused)[..., 0]
            self.limits = np.maximum(np.where(np.isfinite(own), own, 0.0).max(axis=-2), _LEAST_LIMIT * self.path)

    def _measure_variables(self, task: Task, run: Trajectory) -> None:
        model, places = task.model, task.model.layout.places
        integrands = abs(self.node_terms[..., model.integrands])
        if model.layout.control_count > 1:  # their shares in an integrand may cancel
            shares = (
                abs(model.path.dense(self.node_jacobian, model.integrands, model.controls))
                @ abs(run.controls)[..., None]
            )
            integrands = np.fmax(integrands, _CANCELLED * shares[..., 0])
        own = Typical(
            np.maximum(abs(run.states).max(axis=-2), 1e-6 * self._origins),
            abs(run.controls).max(axis=-2),
            run.mesh.nodes.weight @ np.where(integrands < np.inf, integrands, 0.0),
            abs(run.design),
        )
        if run.multipliers is None or run.typical is None:
            sizes = own if run.typical is None else map(np.maximum, own, run.typical)
            self.typical = Typical(*map(_positive, sizes))
            self.states, self.controls, self.integrals, self.design = self.typical
        else:
            self.typical = run.typical
            self.states, self.controls, self.integrals, self.design = (
                np.maximum(size, floor * typical)
                for size, floor, typical in zip(own, _FLOORS, run.typical, strict=True)
            )
        self.endpoint = np.empty(run.endpoint.shape)
        self.endpoint[..., places.states] = self.states[..., None, :]
        self.endpoint[..., places.integrals] = self.integrals[..., None, :]
        self.endpoint[..., places.times], self.endpoint[..., places.design] = (
            run.endpoint[..., places.times],
            self.design,
        )
        # Of the path's variables. The phase's times say nothing of how large a term is.
        no_times = np.zeros((*run.times.shape[:-1], 2))
        self.variables = np.concatenate(
            [self.states, self.controls, no_times, self.endpoint.take(model.shared, -1)], axis=-1
        )

    @cached_property
    def rounding(self) -> Array:
        """Of the states, as a share of the largest one's size."""
        return 1e-15 * self._origins.max(initial=0.0) / (largest(self.states) + TINY)


def _positive(sizes: Array) -> Array:
    return np.where(sizes > TINY, sizes, 1.0)
