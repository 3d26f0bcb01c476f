"""The mesh: phases of free length, within which the model is smooth, cut into intervals."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.solver import radau


class Phase(NamedTuple):
    """Where each reservoir is on its equation of state, and the intervals, as fractions of the phase."""

    segments: tuple[int, int]
    breaks: Sequence[float]
    degrees: Sequence[int]


class Probes(NamedTuple):
    """Places between the nodes, alike in every interval: its start, then Gauss points."""

    positions: Array
    weights: Array
    values: Array  # from Chebyshev coefficients
    slopes: Array


class Mesh:
    """If `confined`, the final state may not leave the last phase's segments."""

    def __init__(self, phases: Sequence[Phase], confined: bool = False) -> None:
        self.phases, self.confined = list(phases), confined
        self.segments = np.array([phase.segments for phase in phases])
        self.phase = np.array([k for k, phase in enumerate(phases) for _ in phase.degrees])
        self.left = np.concatenate([phase.breaks[:-1] for phase in phases])
        self.width = np.concatenate([phase.breaks[1:] for phase in phases]) - self.left
        self.degree = np.concatenate([phase.degrees for phase in phases])
        self.rules = [radau.rule(degree) for degree in self.degree.tolist()]
        self.first_node = np.cumsum(self.degree) - self.degree
        self.last_node = self.first_node + self.degree - 1
        self.size, self.terms = int(self.degree.sum()), int(self.degree.max()) + 1

        self.node_interval = np.repeat(np.arange(len(self.degree)), self.degree)
        self.node_phase = self.phase[self.node_interval]
        self.node_position = np.concatenate([rule.nodes for rule in self.rules])
        widths = self.width[self.node_interval]
        self.node_fraction = self.left[self.node_interval] + widths * self.node_position
        self.node_weight = widths * np.concatenate([rule.weights for rule in self.rules])
        self.node_segments = self.segments[self.node_phase]

    @cached_property
    def _fits(self) -> tuple[Array, Array, Array]:
        gather = np.minimum(self.first_node[:, None] + np.arange(self.terms), self.size - 1)
        states = np.array([rule.state_fit[: self.terms, : self.terms] for rule in self.rules])
        return gather, states, np.array([rule.node_fit[: self.terms, : self.terms] for rule in self.rules])

    @cached_property
    def _state_gather(self) -> Array:
        return np.minimum(self.first_node[:, None] + np.arange(self.terms), self.size)

    def fit_states(self, states: Array) -> Array:
        """Chebyshev coefficients (interval, term, column) of states that start from zero."""
        return self._fits[1] @ np.concatenate([0 * states[..., :1, :], states], axis=-2)[..., self._state_gather, :]

    def fit_nodes(self, values: Array) -> Array:
        """Chebyshev coefficients of values that may jump between intervals."""
        return self._fits[2] @ values[..., self._fits[0], :]

    def halved(self) -> Mesh:
        """With every interval cut in two."""
        return Mesh(
            [
                Phase(
                    segments,
                    np.interp(np.arange(2 * len(degrees) + 1) / 2, range(len(breaks)), breaks).tolist(),
                    np.repeat(degrees, 2).tolist(),
                )
                for segments, breaks, degrees in self.phases
            ]
        )

    def probes(self, dense: bool) -> Probes:
        return self._dense_probes if dense else self._sparse_probes

    @cached_property
    def _sparse_probes(self) -> Probes:
        return self._probes(self.terms + 2)

    @cached_property
    def _dense_probes(self) -> Probes:
        return self._probes(3 * self.terms)

    def _probes(self, count: int) -> Probes:
        positions, weights = (np.append(0.0, array) for array in radau.gauss(count))
        values = radau.chebyshev(positions, self.terms)
        return Probes(positions, weights, values, values @ radau.slope_matrix(self.terms))
