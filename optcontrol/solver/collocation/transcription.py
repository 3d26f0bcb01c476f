"""The scaled nonlinear program of Radau collocation on one mesh (Garg et al., Automatica 46, 2010).

Every row is a linear part plus weighted terms of the pointwise model. So its sparse derivatives are gathered from
the model's own, at a cost linear in the nodes, and nothing is differentiated again for a new mesh.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp import polynomials
from optcontrol.ocp.mesh import HELD_DEGREE
from optcontrol.ocp.scales import Scales
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Multipliers, Trajectory
from optcontrol.solver.collocation.boundary_rows import ties_of
from optcontrol.solver.collocation.indexing import Indexing
from optcontrol.solver.failure import Cause, Failure

_ONE = np.ones(1)


class Linearisation(NamedTuple):
    """The entries follow the program's patterns, in which repeated places add up."""

    values: Array  # of the rows, and last of the objective
    jacobian: Array
    hessian: Array  # of the Lagrangian: this plus its transpose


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
        self._run = run = run if run.multipliers is not None else _with_integrals(task, run)
        self.scales = Scales(task, run)
        self._modes = task.boundary_modes(run.mesh)
        self._scale_variables()
        self._lay_out_path(task)
        self._lay_out_boundary(task)
        self._lay_out_entries()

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
        first, count = mesh.first_node[index.opened], len(index.opened)
        phase, node = np.append(nodes.phase, mesh.phase[index.opened]), np.append(np.arange(mesh.size), first)
        states = np.concatenate([index.states[1:], index.states[first]])
        self._local = np.concatenate([states, index.controls[node], index.times[phase[:, None] + (0, 1)]], axis=1)
        self._place = task.place(mesh, nodes)[node]
        self._place[mesh.size :, 0] = mesh.left[index.opened]
        self._path_rows = np.full((mesh.size + count, model.path.count), self.row_count + 1)
        self._path_rows[: mesh.size] = np.concatenate([index.defects, index.sums[nodes.stage], index.node_rows], axis=1)
        self._path_rows[mesh.size :, model.excesses] = index.opening_rows[index.opened]
        self._path_weights = np.zeros(self._path_rows.shape) + 1 / np.concatenate(
            [scales.states, scales.integrals, scales.path]
        )
        self._path_weights[: mesh.size, : model.rate_count] *= -nodes.weight[:, None]
        # An equation that pushes one way throughout is that inequality, which keeps each node to the better root.
        known = self._run.multipliers
        sides: Array = np.zeros(len(model.path_signs))
        if known is not None and not task.timetable.holds_controls:
            sides = np.sign(known.path).mean(axis=0).astype(int)
            self._path_weights[:, model.excesses] *= np.where((model.path_signs == 0) & (sides < 0), -1.0, 1.0)
        self.is_inequality = np.zeros(self.row_count + 2, dtype=bool)
        self.is_inequality[self._path_rows[:, model.excesses]] = (model.path_signs != 0) | (sides != 0)
        if known is not None:
            # At a switch both controls are equally good, so the node there must be held to the arc that it ends.
            last = mesh.event_state[1:-1][(mesh.modes[1:] == mesh.modes[:-1]).all(axis=1)] - 1
            self.is_inequality[index.node_rows[last][(known.path[last - 1] != 0) & model.on_control]] = False

    def _lay_out_boundary(self, task: Task) -> None:
        """Each of these rows, the first of which is the objective, has one boundary term and a linear part."""
        index, ties, scales, count = self.index, self._ties, self.scales, 1 + len(self._model.boundary_signs)
        on_time = ties.column == len(scales.states)
        at_events = np.column_stack([index.states[self.mesh.event_state], index.times])
        variables, self._tie_rows = at_events[ties.event, ties.column], index.boundary_rows[count - 1 :]
        self._tie_weights = ties.sign / self.scale[variables]
        self._boundary_rows = np.append(self.row_count, index.boundary_rows)
        self._sources = np.append(np.arange(count), ties.edge * ~on_time)
        self._boundary_weights = np.append(1 / scales.boundary[:count], -self._tie_weights * ~on_time)
        self._onto_boundary_terms = self._boundary_weights[:, None] * (
            self._sources[:, None] == np.arange(self._model.boundary.count)
        )
        self.is_inequality[index.boundary_rows] = np.append(self._model.boundary_signs != 0, ties.is_inequality)
        self.is_inequality = self.is_inequality[: self.row_count]

        mesh, rules = self.mesh, polynomials.radau()
        node, term = np.nonzero(np.arange(mesh.terms) <= mesh.node_rule[0][:, None])
        stiffness = rules.stiffness[mesh.node_rule[0][node], mesh.node_rule[1][node], term]
        times = task.timetable.breakpoints[ties.edge[on_time]]
        parts = (
            (
                index.defects[node],
                index.states[node - mesh.node_rule[1][node] + term],
                stiffness[:, None] / scales.states,
            ),
            (index.sums, index.integrals, 1 / self.scale[index.integrals]),
            (self._tie_rows, variables, self._tie_weights),
            (self._tie_rows[on_time], np.full(len(times), index.one), -self._tie_weights[on_time] * times),
        )
        self._linear = [np.concatenate(columns, axis=None) for columns in zip(*parts, strict=True)]

    def _lay_out_entries(self) -> None:
        path, boundary, endpoint, scale = self._model.path, self._model.boundary, self.index.endpoint, self.scale
        shared = endpoint[None, self._model.shared].repeat(len(self._local), axis=0)
        variables = np.concatenate([self._local, shared], axis=1)
        self._value_rows = np.concatenate([self._path_rows, self._boundary_rows, self._linear[0]], axis=None)

        term, variable = path.jacobian_pattern
        row, entries = np.nonzero(self._sources[:, None] == boundary.jacobian_pattern[0])
        rows = np.concatenate([self._path_rows[:, term], self._boundary_rows[row], self._linear[0]], axis=None)
        parts = variables[:, variable], endpoint[boundary.jacobian_pattern[1, entries]]
        columns = np.concatenate([*parts, self._linear[1]], axis=None)
        weights = np.concatenate([self._path_weights[:, term], self._boundary_weights[row], self._linear[2]], axis=None)
        kept = ((rows <= self.row_count) & (columns < self.variable_count)).nonzero()[0]
        self.jacobian_pattern, self._jacobian_factors = (rows[kept], columns[kept]), (weights * scale[columns])[kept]
        # Among the path's entries, then the boundary's, and then a one.
        along, ones = len(variables) * len(term), np.full(len(self._linear[0]), boundary.jacobian_pattern.shape[1])
        self._in_jacobian = np.concatenate([np.arange(along), along + entries, along + ones])[kept]

        rows, columns = (
            np.concatenate([variables[:, own], endpoint[ends]], axis=None)
            for own, ends in zip(path.hessian_pattern, boundary.hessian_pattern, strict=True)
        )
        halves = [1 - 0.5 * np.equal(*terms.hessian_pattern) for terms in (path, boundary)]
        factors = np.concatenate([halves[0][None].repeat(len(variables), axis=0), halves[1]], axis=None)
        factors *= scale[rows] * scale[columns]
        self._in_hessian = kept = (np.maximum(rows, columns) < self.variable_count).nonzero()[0]
        self.hessian_pattern, self._hessian_factors = (rows[kept], columns[kept]), factors[kept]

    def linearise(
        self, variables: Array, inputs: Array, multipliers: Array | None = None, order: int = 2, weight: float = 1.0
    ) -> Linearisation | None:
        """With derivatives up to `order`, and the objective's `weight` in the Hessian. None where not finite."""
        physical, model = self.physical(variables), self._model
        context = np.concatenate([physical[self.index.endpoint], self._modes, inputs])
        arguments = len(self._local), physical[self._local], self._place, context
        jacobian = hessian = _ONE[:0]
        if order == 2:
            assert multipliers is not None
            weights = np.concatenate([multipliers, (weight, 0.0)])
            along = model.path.second_order(*arguments, weights[self._path_rows] * self._path_weights)
            at_ends = model.boundary.second_order((), context, self._boundary_multipliers(weights))
            hessian = np.concatenate([along[2], at_ends[2]], axis=None)[self._in_hessian] * self._hessian_factors
        else:
            along = model.path.first_order(*arguments) if order else [model.path.values(*arguments)]
            at_ends = model.at_boundaries(context)
        if order:
            jacobian = (
                np.concatenate([along[1], at_ends[1], _ONE], axis=None)[self._in_jacobian] * self._jacobian_factors
            )
        parts = along[0] * self._path_weights, at_ends[0][self._sources] * self._boundary_weights
        terms = np.concatenate([*parts, self._linear[2] * physical[self._linear[1]]], axis=None)
        values = np.bincount(self._value_rows, terms, self.row_count + 2)[:-1]
        finite = math.isfinite(values.sum() + jacobian.sum() + hessian.sum())
        return Linearisation(values, jacobian, hessian) if finite else None

    def physical(self, variables: Array) -> Array:
        physical = self._physical + np.zeros((*variables.shape[:-1], 1))
        physical[..., : self.variable_count] = variables * self.scale[: self.variable_count]
        return physical

    def _boundary_multipliers(self, weights: Array) -> Array:
        return weights.take(self._boundary_rows, -1) @ self._onto_boundary_terms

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
            prices = np.concatenate([known.costates, known.integrals[mesh.nodes.stage]], axis=1)
            along = np.zeros(self._path_rows.shape)
            along[: mesh.size, :rates] = prices * mesh.nodes.weight[:, None]
            along[:, rates:] = np.concatenate([known.path, known.openings[self.index.opened]])
            weights[self._path_rows] = along / self._path_weights
            weights[self._boundary_rows[:count]] = known.boundary[:count] / self._boundary_weights[:count]
            pulls = known.events[ties.event, ties.column] / self._tie_weights
            weights[self._tie_rows] = np.where(ties.is_inequality, np.maximum(pulls, 0.0), pulls)
        return np.append((self._physical / self.scale)[: self.variable_count], weights[:-2] / self.objective_scale)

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
        along = weights[..., self._path_rows] * self._path_weights
        openings = np.zeros((*batch, *index.opening_rows.shape))
        openings[..., index.opened, :] = along[..., mesh.size :, rates:]
        events = np.zeros((*batch, len(mesh.pinned), index.states.shape[1] + 1))
        for row, event, column, weight in zip(self._tie_rows, *self._ties[:2], self._tie_weights, strict=True):
            events[..., event, column] += weights[..., row] * weight
        multipliers = Multipliers(
            costates=-weights[..., index.defects] / self.scales.states,
            integrals=-weights[..., index.sums] / self.scales.integrals,
            path=along[..., : mesh.size, rates:],
            openings=openings,
            boundary=self._boundary_multipliers(weights),
            events=events,
        )
        states, controls, times, integrals, design = (
            physical[..., part] for part in (index.states, index.controls, index.times, index.integrals, index.design)
        )
        return Trajectory(mesh, states, controls, times, integrals, design, self.scales.typical, multipliers)


def _with_integrals(task: Task, run: Trajectory) -> Trajectory:
    """A guess with the integrals of its own path. A second pass serves integrands that name integrals."""
    model, nodes = task.model, run.mesh.nodes
    for _ in range(1 + bool(len(model.shared))):
        integrands = model.path.values(run.mesh.size, *task.nodes(run))[:, model.integrands]
        parts = np.where(np.isfinite(integrands), integrands, 0.0) * nodes.weight[:, None]
        run = replace(run, integrals=np.add.reduceat(parts, run.mesh.event_state[run.mesh.boundaries[:-1]]))
    return run
