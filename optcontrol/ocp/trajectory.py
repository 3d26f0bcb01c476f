"""A run on a mesh, in the problem's own units: a guess, an iterate or a solution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp import polynomials
from optcontrol.ocp.mesh import Mesh, Sampling


class Multipliers(NamedTuple):
    """The weights in the Lagrangian. That of an inequality is zero unless it is active."""

    costates: Array  # (node, state)
    integrals: Array  # (stage, integral): what a unit of each costs
    path: Array  # (node, path constraint)
    openings: Array  # (interval, path constraint), at its start
    boundary: Array  # of the objective, the boundary constraints and the edges
    events: Array  # (event, state or time): of the rows that hold an event on an edge


class Typical(NamedTuple):
    """Sizes that a guess suggests, for where a run's own say nothing."""

    states: Array
    controls: Array
    integrals: Array
    design: Array


class Values(NamedTuple):
    """A run at some places, or the Chebyshev coefficients that give it."""

    states: Array
    controls: Array
    costates: Array
    densities: Array  # the path constraints' multipliers, per unit fraction of the phase


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The arrays may have a leading axis of runs that share the mesh, so that a batch is judged at once.

    They are never changed in place, since what follows from them is kept: here, and by the `Task`.
    """

    mesh: Mesh
    states: Array  # (1 + node, state), from t = 0
    controls: Array  # (node, control)
    times: Array  # (event,), from 0 to the duration
    integrals: Array  # (stage, integral)
    design: Array
    typical: Typical | None = None
    multipliers: Multipliers | None = None

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @cached_property
    def phase_lengths(self) -> Array:
        return self.times[..., 1:] - self.times[..., :-1]

    @cached_property
    def interval_starts(self) -> Array:
        return self.times_at(self.mesh.openings)

    @cached_property
    def interval_lengths(self) -> Array:
        return self.phase_lengths[..., self.mesh.phase] * self.mesh.width

    @cached_property
    def node_times(self) -> Array:
        return self.times_at(self.mesh.nodes)

    @cached_property
    def node_durations(self) -> Array:
        """The weights of the quadrature over time."""
        return self.phase_lengths.take(self.mesh.nodes.phase, -1) * self.mesh.nodes.weight

    @property
    def node_prices(self) -> Array:
        """(node, rate): what a unit of each state and of each integral costs there."""
        assert self.multipliers is not None
        integrals = self.multipliers.integrals.take(self.mesh.nodes.stage, -2)
        return np.concatenate([self.multipliers.costates, integrals], axis=-1)

    @cached_property
    def endpoint(self) -> Array:
        boundaries, batch = self.mesh.boundaries, self.times.shape[:-1]
        states = self.states.take(self.mesh.event_state[boundaries], -2)
        parts = states.reshape(*batch, -1), self.times.take(boundaries[1:], -1), self.integrals.reshape(*batch, -1)
        return np.concatenate([*parts, self.design], axis=-1)

    def times_at(self, places: Sampling) -> Array:
        return places.times(self.times)

    def locate(self, times: Array) -> Sampling:
        """A time on a break belongs to the interval before it."""
        interval = np.maximum(np.searchsorted(self.interval_starts, times) - 1, 0)
        positions = (times - self.interval_starts[interval]) / self.interval_lengths[interval]
        return Sampling(self.mesh, interval, np.clip(positions, 0.0, 1.0))

    def at(self, places: Sampling) -> Values:
        return self._split(places.evaluate(self._coefficients))

    def slopes_at(self, places: Sampling) -> Values:
        """Per unit fraction of the phase."""
        return self._split(places.evaluate(self._slope_coefficients))

    @property
    def coefficients(self) -> Values:
        """Each is (interval, term, column)."""
        return self._split(self._coefficients)

    @cached_property
    def closing_atoms(self) -> Array:
        """(interval, path constraint): the part of the last node's multiplier that the density does not explain.

        The multiplier of a state constraint is a measure, with atoms at junctions.
        """
        assert self.multipliers is not None
        last = self.mesh.last_node
        density = self.coefficients.densities.sum(axis=-2)
        return self.multipliers.path[..., last, :] - self.mesh.nodes.weight[last, None] * density

    @cached_property
    def _coefficients(self) -> Array:
        mesh, rules, multipliers = self.mesh, polynomials.radau(), self.multipliers
        at_nodes = [self.controls] if multipliers is None else [self.controls, multipliers.costates]
        parts = [mesh.fit(rules.state_fit, self.states), mesh.fit(rules.node_fit, np.concatenate(at_nodes, axis=-1))]
        if multipliers is not None and multipliers.path.size:
            parts.append(mesh.fit(rules.inner_fit, multipliers.path / mesh.nodes.weight[:, None]))
        return np.concatenate(parts, axis=-1)

    @cached_property
    def _slope_coefficients(self) -> Array:
        return polynomials.slope_matrix(self.mesh.terms) @ self._coefficients / self.mesh.width[:, None, None]

    def _split(self, columns: Array) -> Values:
        a = self.states.shape[-1]
        b = a + self.controls.shape[-1]
        return Values(columns[..., :a], columns[..., a:b], columns[..., b : b + a], columns[..., b + a :])
