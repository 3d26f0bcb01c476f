"""A run on a mesh, in the problem's own units: a guess, an iterate or a solution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.solver import radau
from optcontrol.solver.mesh import Mesh


class Multipliers(NamedTuple):
    """The weights of the Lagrangian of the objective that is minimised."""

    costates: Array  # (node, reservoir)
    integrals: Array  # what a unit of each integral costs
    limits: Array  # (node, limit)
    end: Array  # of the objective, the targets and the edges


class Scales(NamedTuple):
    """Typical sizes."""

    states: Array
    control: Array  # with one entry, to stand beside the states
    integrals: Array


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`times` are the ends of the phases. `floor` keeps scales from vanishing in a run that does nothing.

    For verification in a batch, the arrays may have a leading axis of runs that share the mesh.
    """

    mesh: Mesh
    states: Array
    controls: Array
    times: Array
    integrals: Array
    design: Array
    floor: Scales | None = None
    active_limits: Array | None = None
    active_targets: Array | None = None
    multipliers: Multipliers | None = None

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @cached_property
    def phase_starts(self) -> Array:
        return _starts(self.times)

    @cached_property
    def phase_lengths(self) -> Array:
        return self.times - self.phase_starts

    @cached_property
    def interval_starts(self) -> Array:
        return self.phase_starts[..., self.mesh.phase] + self.phase_lengths[..., self.mesh.phase] * self.mesh.left

    @cached_property
    def interval_lengths(self) -> Array:
        return self.phase_lengths[..., self.mesh.phase] * self.mesh.width

    @cached_property
    def node_times(self) -> Array:
        return node_times(self.mesh, self.times)

    @cached_property
    def node_durations(self) -> Array:
        """The weights of the quadrature over time."""
        return self.phase_lengths[..., self.mesh.node_phase] * self.mesh.node_weight

    @cached_property
    def points(self) -> Array:
        """The nodes as the observer takes them."""
        return np.concatenate([self.states, self.controls[..., None], self.node_times[..., None]], axis=-1)

    @cached_property
    def coefficients(self) -> Array:
        """Chebyshev coefficients (interval, term, column) of both states, the control and both costates."""
        costates = np.zeros_like(self.states) if self.multipliers is None else self.multipliers.costates
        others = np.concatenate([self.controls[..., None], costates], axis=-1)
        return np.concatenate([self.mesh.fit_states(self.states), self.mesh.fit_nodes(others)], axis=-1)

    def context(self, inputs: Array) -> Array:
        last = self.states[..., -1, :]
        parts = last, self.times[..., -1:], self.integrals, self.mesh.segments[-1] + 0 * last, self.design, inputs
        return np.concatenate(parts, axis=-1)

    def sample(self, times: Array) -> tuple[Array, Array]:
        """The columns of `coefficients` at these times, and the interval of each."""
        interval = np.maximum(np.searchsorted(self.interval_starts, times) - 1, 0)
        positions = (times - self.interval_starts[interval]) / self.interval_lengths[interval]
        basis = radau.chebyshev(positions, self.mesh.terms)
        return np.einsum("pt,ptc->pc", basis, self.coefficients[interval]), interval

    def unanchored(self) -> Trajectory:
        """Without the floor under its scales, which belongs to the problem that it was first solved for."""
        return replace(self, floor=None)

    def on(self, mesh: Mesh, times: Array | None = None) -> Trajectory:
        """The same run on another mesh, whose phases end at `times`."""
        times = self.times if times is None else times
        at = node_times(mesh, times)
        at = at * (1 - 1e-14)  # a node on a break belongs to the interval before it
        values, interval = self.sample(at)
        states, controls, active = values[:, :2], values[:, 2], self.active_limits
        if active is not None and active.any():
            after = np.minimum(np.searchsorted(self.node_times, at), self.mesh.last_node[interval])
            before = np.maximum(after - 1, self.mesh.first_node[interval])
            # A polynomial through a kink overshoots, and may land on another root of a limit's equation.
            # The limit sets the control on its arcs anyway, so there the nearest bound node's will do.
            nearer = np.where(at - self.node_times[before] < self.node_times[after] - at, before, after)
            controls = np.where(active[nearer].any(axis=1), self.controls[nearer], controls)
            active = active[nearer]
        elif active is not None:
            active = np.zeros((mesh.size, active.shape[1]), dtype=bool)
        return Trajectory(
            mesh, states, controls, times, self.integrals, self.design, self.floor, active, self.active_targets
        )


def _starts(ends: Array) -> Array:
    return np.concatenate([0 * ends[..., :1], ends[..., :-1]], axis=-1)


def node_times(mesh: Mesh, times: Array) -> Array:
    starts = _starts(times)
    return starts[..., mesh.node_phase] + (times - starts)[..., mesh.node_phase] * mesh.node_fraction
