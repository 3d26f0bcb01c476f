"""The collocation problem on one mesh, scaled.

Its vector holds the variables (the states and the integrals, which follow from the rest; the controls, the
phases' end times and the design variables), then a multiplier for each row (defects, integrals, end rows,
limits), then the objective's weight 1, and last a 0 that stands for the initial time and states.

Every row is a linear part plus weighted terms of the pointwise model, so derivatives are scattered from the
model's own, and nothing is differentiated again for a new mesh.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.solver import scaling
from optcontrol.solver.derivatives import LOCAL_VARIABLES
from optcontrol.solver.end_rows import end_rows
from optcontrol.solver.job import Failure, Job
from optcontrol.solver.trajectory import Multipliers, Trajectory

_LARGEST_DENSE = 900


class Transcription:
    def __init__(self, job: Job, run: Trajectory) -> None:
        self.mesh, self._derivatives, self._sense = run.mesh, job.derivatives, job.question.sense
        self._end_rows = end_rows(job.system, run.mesh)
        self._index(job, run)
        self._scale(job, run)
        self._assemble_constants()

    def _index(self, job: Job, run: Trajectory) -> None:
        mesh, N = self.mesh, self.mesh.size
        integrals, limits = self._derivatives.integral_count, self._derivatives.limit_count
        sizes = [2 * N, integrals, N, len(run.times), len(run.design), 2 * N, integrals, len(self._end_rows.signs)]
        bounds = np.cumsum([0, *sizes, N * limits]).tolist()
        states, self.integrals, controls, self.times, self.design, defects, self._sums, self._ends, limit_rows = (
            np.arange(first, last) for first, last in itertools.pairwise(bounds)
        )
        self.dependent_count, self.variable_count, self.size = bounds[2], bounds[5], bounds[-1]
        self._zero = self.size + 1
        self.nodes, self._defects = np.column_stack([states.reshape(N, 2), controls]), defects.reshape(N, 2)
        self._limits = limit_rows.reshape(N, limits)
        outcome = np.concatenate([self.nodes[-1, :2], self.times[-1:], self.integrals])
        self.end_variables = np.concatenate([outcome, self.design])
        shared = np.concatenate([self.design, outcome]) if job.system.path_uses_totals else self.design
        self.path_variables = np.empty((N, LOCAL_VARIABLES + len(shared)), dtype=int)
        self.path_variables[:, :3], self.path_variables[:, LOCAL_VARIABLES:] = self.nodes, shared
        self.path_variables[:, 3] = np.append(self._zero, self.times)[mesh.node_phase]
        self.path_variables[:, 4] = self.times[mesh.node_phase]
        self.path_rows = np.concatenate([self._defects, np.tile(self._sums, (N, 1)), self._limits], axis=1)
        self.end_rows = np.append(self.size, self._ends)
        self.places = np.concatenate([mesh.node_fraction[:, None], mesh.node_segments], axis=1)
        self._outcome_count = len(outcome)
        self.is_inequality = np.zeros(self.size, dtype=bool)
        self.is_inequality[self._ends] = self._end_rows.signs != 0
        self.is_inequality[self._limits] = job.observer.limit_signs != 0

    def _scale(self, job: Job, run: Trajectory) -> None:
        mesh, context = self.mesh, run.context(job.inputs)
        scales = scaling.measure(job, run, job.observer.path(run.points, mesh.node_segments, context))
        self._run = run if run.floor is not None else replace(run, floor=scaling.floor_below(scales))
        self.scale = np.ones(self.size + 2)
        self.scale[self.nodes] = np.append(scales.states, scales.control)
        self.scale[self.times] = run.times
        self.scale[self.end_variables] = scaling.outcome_scales(job, run, scales)

        values, jacobian, _ = self._derivatives.end(1, context, 0.0)
        mixing = np.concatenate([np.eye(1, values.size) * self._sense, self._end_rows.mixing])
        jacobian = jacobian.reshape(-1, values.size) @ mixing.T
        row_scales = scaling.term_scales(mixing @ values[0], jacobian, self.scale[self.end_variables])
        for row, _, side, _ in self._end_rows.crossings:
            row_scales[1 + row] = scales.states[side]
        self.objective_scale = row_scales[0]
        self.end_weights = mixing / row_scales[:, None]

        self.path_weights = np.empty(self.path_rows.shape)
        rates = 2 + len(scales.integrals)
        self.path_weights[:, :rates] = -mesh.node_weight[:, None] / np.append(scales.states, scales.integrals)
        if self._limits.size:
            local = self._physical(self.start())[self.path_variables[:, :LOCAL_VARIABLES]]
            values, jacobian, _ = self._derivatives.path(mesh.size, local, self.places, context, 0.0)
            jacobian = jacobian.reshape(mesh.size, -1, values.shape[1])[:, :, rates:]
            self.path_weights[:, rates:] = 1 / scaling.limit_scales(
                values[:, rates:], jacobian, self.scale[self.path_variables[-1]] * self._moving()
            )
        if not (
            np.isfinite(self.scale).all() and np.isfinite(self.path_weights).all() and np.isfinite(row_scales).all()
        ):
            raise Failure("the model has no finite value along the run")

    def _moving(self) -> Array:
        """Marks the variables that say how large a limit's term is: not the times."""
        moving = np.ones(self.path_variables.shape[1])
        moving[3:LOCAL_VARIABLES] = 0.0
        return moving

    def _assemble_constants(self) -> None:
        mesh = self.mesh
        rows, columns, values = [self._sums], [self.integrals], [np.ones(len(self._sums))]
        states = np.concatenate([[[self._zero, self._zero]], self.nodes[:, :2]])
        for first, degree, rule in zip(mesh.first_node.tolist(), mesh.degree.tolist(), mesh.rules, strict=True):
            rows.append(np.repeat(self._defects[first : first + degree], degree + 1, axis=0).ravel())
            columns.append(np.tile(states[first : first + degree + 1].ravel(), degree))
            values.append(np.repeat(rule.stiffness, 2))
        for row, node, side, sign in self._end_rows.crossings:
            rows.append(self._ends[row : row + 1])
            columns.append(self.nodes[node, side : side + 1])
            values.append(np.array([sign]))
        self.linear = np.concatenate(rows), np.concatenate(columns), np.concatenate(values)

        path, end = self.path_variables, self.end_variables
        path_scales, self._end_scales = self.scale[path], self.scale[end]
        self._jacobian_factor = (path_scales[:, :, None] * self.path_weights[:, None, :]).reshape(len(path), -1)
        self._hessian_factor = (path_scales[:, :, None] * path_scales[:, None, :]).reshape(len(path), -1)
        self._end_hessian_factor = np.outer(self._end_scales, self._end_scales).ravel()
        width = self.size + 2
        pairs = [
            (path[:, :, None], self.path_rows[:, None, :]),
            (end[:, None], self.end_rows),
            (self.linear[1], self.linear[0]),
        ]
        blocks = [(i * width + j).ravel() for i, j in pairs] + [(j * width + i).ravel() for i, j in pairs]
        blocks += [(path[:, :, None] * width + path[:, None, :]).ravel(), (end[:, None] * width + end).ravel()]
        self._entries = np.concatenate(blocks)
        self._value_rows = np.concatenate([self.path_rows.ravel(), self.end_rows, self.linear[0]])
        self.dense = self.size <= _LARGEST_DENSE

    def start(self) -> Array:
        """The vector of the run that this was made from, with zero multipliers."""
        run, vector = self._run, np.zeros(self.size + 2)
        vector[self.nodes[:, :2]], vector[self.nodes[:, 2]] = run.states, run.controls
        vector[self.times], vector[self.integrals], vector[self.design] = (run.times, run.integrals, run.design)
        vector[self.size] = 1.0
        return vector / self.scale

    def start_active(self) -> Array:
        """Marks the variables, the equations, and the inequalities that bound in the run that this was made from."""
        active = ~self.is_inequality
        if self._run.active_limits is not None:
            active[self._limits] |= self._run.active_limits
        if self._run.active_targets is not None:
            active[self._ends[: len(self._run.active_targets)]] |= self._run.active_targets
        return active

    def _physical(self, vector: Array) -> Array:
        return vector * self.scale

    def context(self, end_values: Any, inputs: Array) -> list[Any]:
        """The parts of the context, given the values of the end's variables."""
        count = self._outcome_count
        design = [end_values[count:]] if len(self.design) else []
        return [end_values[:count], self.mesh.segments[-1].astype(float), *design, inputs]

    def linearise(self, vector: Array, inputs: Array) -> tuple[Array, Any] | None:
        """The rows' values and the KKT matrix, both laid out like the vector; None where not finite."""
        physical = self._physical(vector)
        context = np.concatenate(self.context(physical[self.end_variables], inputs))
        local, weights = (
            physical[self.path_variables[:, :LOCAL_VARIABLES]],
            vector[self.path_rows] * self.path_weights,
        )
        terms, jacobian, hessian = self._derivatives.path(len(local), local, self.places, context, weights)
        end_terms, end_jacobian, end_hessian = self._derivatives.end(
            1, context, vector[self.end_rows] @ self.end_weights
        )
        end_jacobian = (end_jacobian.reshape(-1, end_terms.size) @ self.end_weights.T) * self._end_scales[:, None]
        first = [(jacobian * self._jacobian_factor).ravel(), end_jacobian.ravel(), self.linear[2]]
        second = [(hessian * self._hessian_factor).ravel(), end_hessian[0] * self._end_hessian_factor]
        entries = np.concatenate(first + first + second)
        parts = (
            (terms * self.path_weights).ravel(),
            self.end_weights @ end_terms[0],
            self.linear[2] * vector[self.linear[1]],
        )
        width = self.size + 2
        values = np.bincount(self._value_rows, np.concatenate(parts), width)
        if not np.isfinite(entries.sum() + values.sum()):
            return None
        if self.dense:
            return values, np.bincount(self._entries, entries, width * width).reshape(width, width)
        from scipy import sparse

        kept = entries != 0
        return values, sparse.csr_array((entries[kept], np.divmod(self._entries[kept], width)), shape=(width, width))

    def trajectory(self, vector: Array, active: Array) -> Trajectory:
        """The run of a vector, or the batch of runs of several."""
        physical = self._physical(vector)
        weights = self.objective_scale * vector[..., self.path_rows] * self.path_weights
        rates = 2 + len(self.integrals)
        prices = weights[..., :rates] / self.mesh.node_weight[:, None]
        end = self.objective_scale * vector[..., self.end_rows] @ self.end_weights
        nodes = physical[..., self.nodes]
        return Trajectory(
            mesh=self.mesh,
            states=nodes[..., :2],
            controls=nodes[..., 2],
            times=physical[..., self.times],
            integrals=physical[..., self.integrals],
            design=physical[..., self.design],
            floor=self._run.floor,
            active_limits=active[self._limits],
            active_targets=active[self._ends[: self._end_rows.target_count]],
            multipliers=Multipliers(prices[..., :2], prices[..., 0, 2:], weights[..., rates:], end),
        )
