"""The scaled nonlinear program of Radau collocation on one mesh (Garg et al., Automatica 46, 2010).

Every row is a linear part plus weighted terms of the pointwise model. So its sparse derivatives are gathered from
the model's own, at a cost linear in the nodes, and nothing is differentiated again for a new mesh.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp import polynomials
from optcontrol.ocp.mesh import HELD_DEGREE
from optcontrol.ocp.scales import Scales
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Multipliers, Trajectory
from optcontrol.solver.collocation.assembly import Assembly, BoundaryRows, Linear, Linearisation, PathRows, joined
from optcontrol.solver.collocation.indexing import Indexing
from optcontrol.solver.collocation.ties import ties_of
from optcontrol.solver.failure import Cause, Failure


class Transcription:
    """Minimise the objective, with each row = 0, or ≤ 0 if it `is_inequality`.

    A *vector* holds the variables and then the rows' multipliers.
    """

    def __init__(self, task: Task, run: Trajectory) -> None:
        self.mesh, self._model, self._ties = run.mesh, task.model, ties_of(task, run.mesh)
        self.index = index = Indexing(task, run.mesh, len(task.model.boundary_signs) + len(self._ties.event))
        self.variable_count, self.row_count, self.on_control = (
            index.variable_count,
            index.row_count,
            task.model.on_control,
        )
        self._run, self.scales = (run, Scales(task, run)) if run.multipliers is not None else _completed(task, run)
        self._modes = task.boundary_modes(run.mesh)
        self._scale_variables()
        self._lay_out_path(task)
        linear = [*self._linear_dynamics(), *self._lay_out_boundary(task)]
        path = PathRows(self._local, self._path_rows, self._path_weights)
        ends = BoundaryRows(self._sources, self._boundary_rows, self._boundary_weights)
        self._assembly = Assembly(task.model, index, self.scale, path, ends, linear)
        self.jacobian_pattern, self.hessian_pattern = self._assembly.jacobian_pattern, self._assembly.hessian_pattern

    def _scale_variables(self) -> None:
        index, run, scales = self.index, self._run, self.scales
        self._physical, self.scale = np.ones((2, index.one + 1))
        # An event's time matters on the scale of the phases beside it.
        lengths = np.concatenate([[0.0], run.phase_lengths, [0.0]])
        for place, values, scale in (
            (index.states, run.states, scales.states),
            (index.controls, run.controls, scales.controls),
            (index.times, run.times, np.maximum(lengths[1:], lengths[:-1])),
            (index.integrals, run.integrals, scales.integrals),
            (index.design, run.design, scales.design),
        ):
            self._physical[place], self.scale[place] = values, scale
        self.objective_scale = float(scales.boundary[0])
        if not np.isfinite(self.scale.sum() + self._physical.sum() + scales.boundary.sum()):
            raise Failure(Cause.NOT_FINITE)
        # How much of the run each variable stands for, which is the natural metric of a change in it.
        self.metric = np.ones(index.one + 1)
        self.metric[index.controls] = 0.0
        np.add.at(self.metric, index.controls, (run.node_durations / run.duration)[:, None])

    def _lay_out_path(self, task: Task) -> None:
        """The points are the nodes, and those starts of intervals at which a path constraint is imposed."""
        index, mesh, model, scales, nodes = self.index, self.mesh, self._model, self.scales, self.mesh.nodes
        self._local = np.concatenate([index.states[1:], index.controls, index.times[nodes.events]], axis=1)
        self._place = task.place(mesh, nodes)
        self._path_rows = np.concatenate([index.defects, index.sums.take(nodes.stage, 0), index.node_rows], axis=1)
        if len(index.opened):
            first = mesh.first_node[index.opened]
            local, place, rows = self._local[first], self._place[first], self._path_rows[first]
            local[:, model.states], place[:, 0] = index.states[first], mesh.left[index.opened]
            rows[:, : model.rate_count], rows[:, model.excesses] = self.row_count + 1, index.opening_rows[index.opened]
            self._local, self._place = np.concatenate([self._local, local]), np.concatenate([self._place, place])
            self._path_rows = np.concatenate([self._path_rows, rows])
        sizes = np.concatenate([scales.states, scales.integrals, scales.path])
        self._path_weights = (1 / sizes)[None].repeat(len(self._local), axis=0)
        self._path_weights[: mesh.size, : model.rate_count] *= -nodes.weight[:, None]
        self.is_inequality = np.zeros(self.row_count + 2, dtype=bool)
        if len(model.path_signs):
            self._mark_limits(task)

    def _mark_limits(self, task: Task) -> None:
        index, mesh, model = self.index, self.mesh, self._model
        # An equation that pushes one way throughout is that inequality, which keeps each node to the better root.
        known = self._run.multipliers
        sides: Array = np.zeros(len(model.path_signs))
        if known is not None and not task.timetable.holds_controls:
            sides = np.sign(known.path).mean(axis=0).astype(int)
            self._path_weights[:, model.excesses] *= np.where((model.path_signs == 0) & (sides < 0), -1.0, 1.0)
        self.is_inequality[self._path_rows[:, model.excesses]] = (model.path_signs != 0) | (sides != 0)
        if known is not None:
            # At a switch both controls are equally good, so the node there must be held to the arc that it ends.
            last = mesh.event_state[1:-1][(mesh.modes[1:] == mesh.modes[:-1]).all(axis=1)] - 1
            self.is_inequality[index.node_rows[last][(known.path[last - 1] != 0) & model.on_control]] = False

    def _linear_dynamics(self) -> list[Linear]:
        """The slopes of the states' polynomials, and the integrals."""
        index, (degree, place), terms = self.index, self.mesh.node_rule, self.mesh.terms
        node, term = (np.arange(terms) <= degree[:, None]).nonzero()
        stiffness = polynomials.radau().stiffness[degree[node], place[node], term]
        rows, states = index.defects.take(node, 0), index.states.take(node - place[node] + term, 0)
        return [
            (rows, states, stiffness[:, None] / self.scales.states),
            (index.sums, index.integrals, 1 / self.scale[index.integrals]),
        ]

    def _lay_out_boundary(self, task: Task) -> list[Linear]:
        """Each of these rows, the first of which is the objective, has one boundary term. A tie has a linear part."""
        index, ties, signs, linear = self.index, self._ties, self._model.boundary_signs, list[Linear]()
        self._boundary_rows = np.concatenate([[self.row_count], index.boundary_rows])
        self._sources, self._boundary_weights = np.arange(1 + len(signs)), 1 / self.scales.boundary[: 1 + len(signs)]
        self._tie_rows, self._tie_weights = index.boundary_rows[len(signs) :], np.zeros(0)
        self.is_inequality[index.boundary_rows] = np.concatenate([signs, ties.is_inequality])
        self.is_inequality = self.is_inequality[: self.row_count]
        if len(ties.event):
            on_time = ties.column == len(self.scales.states)
            variables = np.column_stack([index.states[self.mesh.event_state], index.times])[ties.event, ties.column]
            self._tie_weights = ties.sign / self.scale[variables]
            self._sources = np.append(self._sources, ties.edge * ~on_time)
            self._boundary_weights = np.append(self._boundary_weights, -self._tie_weights * ~on_time)
            times = task.timetable.breakpoints[ties.edge[on_time]]
            linear += [
                (self._tie_rows, variables, self._tie_weights),
                (self._tie_rows[on_time], np.full(len(times), index.one), -self._tie_weights[on_time] * times),
            ]
        is_source = self._sources[:, None] == np.arange(self._model.boundary.count)
        self._onto_boundary_terms = self._boundary_weights[:, None] * is_source
        return linear

    def linearise(
        self, variables: Array, inputs: Array, multipliers: Array | None = None, order: int = 2, weight: float = 1.0
    ) -> Linearisation | None:
        """With derivatives up to `order`, and the objective's `weight` in the Hessian. None where not finite."""
        physical, model = self.physical(variables), self._model
        context = np.concatenate([physical[self.index.endpoint], self._modes, inputs])
        arguments = len(self._local), physical.take(self._local), self._place, context
        if order == 2:
            assert multipliers is not None
            weights = np.concatenate([multipliers, (weight, 0.0)])
            along = model.path.second_order(*arguments, weights.take(self._path_rows) * self._path_weights)
            at_ends = model.boundary.second_order((), context, self._boundary_multipliers(weights))
        else:
            along = model.path.first_order(*arguments) if order else [model.path.values(*arguments)]
            at_ends = model.at_boundaries(context)
        return self._assembly(physical, along, at_ends)

    def physical(self, variables: Array) -> Array:
        count, physical = self.variable_count, np.empty((*variables.shape[:-1], len(self.scale)))
        physical[..., :count], physical[..., count:] = variables * self.scale[:count], self._physical[count:]
        return physical

    def _boundary_multipliers(self, weights: Array) -> Array:
        return weights.take(self._boundary_rows, -1).dot(self._onto_boundary_terms)

    def gradient(self, linearisation: Linearisation, multipliers: Array, weight: float = 1.0) -> Array:
        """The Lagrangian's."""
        rows, columns = self.jacobian_pattern
        pulls = linearisation.jacobian * np.concatenate([multipliers, (weight,)])[rows]
        return np.bincount(columns, pulls, self.variable_count)

    @cached_property
    def row_shares(self) -> Array:
        """How much of the run each row stands for, which is the natural size of its multiplier.

        That of a limit on the states may gather at one node, however little time that stands for.
        """
        index, mesh = self.index, self.mesh
        shares, least = np.full(self.row_count + 2, 1 / mesh.size), ~self.on_control / mesh.size
        stands_for = self.metric[index.controls].max(axis=1, keepdims=True)
        shares[index.node_rows] = np.maximum(stands_for, least)
        shares[index.opening_rows] = np.maximum(stands_for[mesh.first_node], least)
        return shares[:-2]

    def settled(self, multipliers: Array, values: Array) -> Array:
        """The multipliers of an interior point, with none for a row whose slack is the greater."""
        binds = ~self.is_inequality | (multipliers / self.row_shares > -values[:-1])
        multipliers, values = np.append(multipliers * binds, [0.0, 0.0]), np.append(values, 0.0)
        # At both ends of a short cell, a limit on its one control would forbid the states to change.
        rows = np.array([self.index.opening_rows, self.index.node_rows[self.mesh.last_node]])
        pairs = rows[
            :, (multipliers[rows] > 0).all(axis=0) & self.on_control & (self.mesh.degree == HELD_DEGREE)[:, None]
        ]
        looser, tighter = np.take_along_axis(pairs, np.argsort(values[pairs], axis=0), axis=0)
        multipliers[tighter], multipliers[looser] = multipliers[pairs].sum(axis=0), 0.0
        return multipliers[:-2]

    def rows_after(self, linearisation: Linearisation, change: Array) -> Array:
        rows, columns = self.jacobian_pattern
        return linearisation.values + np.bincount(rows, linearisation.jacobian * change[columns], self.row_count + 1)

    def start(self) -> Array:
        """The vector of the run that this was made from."""
        weights, known, rates = np.zeros(self.row_count + 2), self._run.multipliers, self._model.rate_count
        if known is not None:
            mesh, count, ties = self.mesh, 1 + len(self._model.boundary_signs), self._ties
            along = np.zeros(self._path_rows.shape)
            along[: mesh.size, :rates] = self._run.node_prices * mesh.nodes.weight[:, None]
            along[:, rates:] = np.concatenate([known.path, known.openings[self.index.opened]])
            weights[self._path_rows] = along / self._path_weights
            weights[self._boundary_rows[:count]] = known.boundary[:count] / self._boundary_weights[:count]
            pulls = known.events[ties.event, ties.column] / self._tie_weights
            weights[self._tie_rows] = np.where(ties.is_inequality, np.maximum(pulls, 0.0), pulls)
        return joined((self._physical / self.scale)[: self.variable_count], weights[:-2] / self.objective_scale)

    @cached_property
    def groups(self) -> Array:
        """For each entry of a vector, the last interval that it belongs to; one more if it spans them."""
        index, mesh, last = self.index, self.mesh, len(self.mesh.degree)
        variables, rows, interval = np.full(index.one + 1, last), np.full(self.row_count + 2, last), mesh.nodes.interval
        variables[index.states[1:]] = variables[index.controls] = interval[:, None]
        variables[index.times[1:]] = interval[mesh.event_state[1:] - 1]
        variables[index.endpoint] = last
        rows[index.defects] = rows[index.node_rows] = interval[:, None]
        rows[index.opening_rows] = np.arange(last)[:, None]
        rows[self._tie_rows] = interval[mesh.event_state[self._ties.event] - 1]
        return np.append(variables[: self.variable_count], rows[: self.row_count])

    @cached_property
    def unused_integrals(self) -> Array:
        """Marks those that only their own row names. That row is dense, and can be met afterwards."""
        return np.bincount(self.jacobian_pattern[1], minlength=self.variable_count)[self.index.integrals] == 1

    @property
    def looks_ahead(self) -> bool:
        return len(self._model.shared) > 0 and bool(
            self.index.endpoint[self._model.shared].min() < self.index.dependent_count
        )

    @property
    def is_warm(self) -> bool:
        return self._run.multipliers is not None

    def trajectory(self, vector: Array) -> Trajectory:
        """The run of a vector, or the batch of runs of several."""
        index, mesh, rates, batch = self.index, self.mesh, self._model.rate_count, vector.shape[:-1]
        physical = self.physical(vector[..., : self.variable_count])
        weights = np.concatenate([vector[..., self.variable_count :], np.zeros((*batch, 2))], axis=-1)
        weights[..., -2] = 1.0
        weights *= self.objective_scale
        along = weights.take(self._path_rows, -1) * self._path_weights
        openings = np.zeros((*batch, *index.opening_rows.shape))
        openings[..., index.opened, :] = along[..., mesh.size :, rates:]
        events = np.zeros((*batch, len(mesh.pinned), index.states.shape[1] + 1))
        for row, event, column, weight in zip(self._tie_rows, *self._ties[:2], self._tie_weights, strict=True):
            events[..., event, column] += weights[..., row] * weight
        multipliers = Multipliers(
            costates=-weights.take(index.defects, -1) / self.scales.states,
            integrals=-weights.take(index.sums, -1) / self.scales.integrals,
            path=along[..., : mesh.size, rates:],
            openings=openings,
            boundary=self._boundary_multipliers(weights),
            events=events,
        )
        states, controls, times, integrals, design = (
            physical.take(part, -1)
            for part in (index.states, index.controls, index.times, index.integrals, index.design)
        )
        return Trajectory(mesh, states, controls, times, integrals, design, self.scales.typical, multipliers)


def _completed(task: Task, guess: Trajectory) -> tuple[Trajectory, Scales]:
    """With the integrals of its own path. Integrands that name integrals take further passes."""
    model, mesh = task.model, guess.mesh
    for _ in range(1 + bool(len(model.shared))):
        along = model.path.first_order(mesh.size, *task.nodes(guess))
        integrands = along[0][:, model.integrands]
        parts = np.where(np.isfinite(integrands), integrands, 0.0) * mesh.nodes.weight[:, None]
        guess = replace(guess, integrals=np.add.reduceat(parts, mesh.event_state[mesh.boundaries[:-1]]))
    return guess, Scales(task, guess, None if len(model.shared) else along)
