"""The mesh: phases, within each of which the mode is fixed and the model smooth, cut into intervals.

Phases meet at *events*. An event at a breakpoint or an anchor is pinned, and the time of any other is a variable.
Intervals are fractions of their phase, so they stretch with it.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp import polynomials

# The columns of a phase's mode: its stage, the anchors before it, its piece of the timetable, and each state's regime.
STAGE, SECTION, PIECE, REGIMES = 0, 1, 2, 3
# An interval of this degree holds its controls, so that they cannot overshoot at a jump or a kink within it.
HELD_DEGREE = 2
_BOTH_ENDS = np.arange(2)


class Mesh:
    """`phase`, `left` and `degree` have an entry for each interval.

    If `confined`, no stage may end outside the mode of the phases beside that end.
    """

    def __init__(self, modes: Array, phase: Array, left: Array, degree: Array, confined: bool = False) -> None:
        self.modes, self.phase, self.left, self.degree, self.confined = modes, phase, left, degree, confined
        self.opens_phase = np.concatenate([[True], phase[1:] != phase[:-1]])
        self.width = np.concatenate([np.where(self.opens_phase[1:], 1.0, left[1:]), [1.0]]) - left
        self.last_node = degree.cumsum() - 1
        self.first_node = self.last_node + 1 - degree
        self.size, self.terms = int(self.last_node[-1]) + 1, int(degree.max()) + 1

        interval = np.arange(len(degree)).repeat(degree)
        self.node_rule = degree[interval], np.arange(self.size) - self.first_node[interval]
        rules = polynomials.radau()
        self.nodes = Sampling(self, interval, rules.nodes[self.node_rule], rules.weights[self.node_rule])

        changes = modes[1:] != modes[:-1]
        self.pinned = np.concatenate([[True], (changes[:, PIECE] | changes[:, SECTION]) & ~changes[:, STAGE], [False]])
        # The events that bound the stages; and for every event, its row among the states, which begin at t = 0.
        self.boundaries = np.concatenate([[True], changes[:, STAGE], [True]]).nonzero()[0]
        self.boundary_phases = np.maximum(self.boundaries - 1, 0)
        self.event_state = np.concatenate([self.first_node[self.opens_phase], [self.size]])
        self._quadratures: dict[tuple[float, int, bool], Sampling] = {}

    @classmethod
    def over(cls, times: Array, modes: Array, starts: Array, degree: Array, confined: bool = False) -> Mesh:
        """From the times of the events, and those at which intervals start, which must include the phases'."""
        phase = times.searchsorted(starts, side="right") - 1
        return cls(modes, phase, (starts - times[phase]) / (times[phase + 1] - times[phase]), degree, confined)

    def halved(self) -> Mesh:
        left = (self.left[:, None] + self.width[:, None] * [0.0, 0.5]).ravel()
        return Mesh(self.modes, np.repeat(self.phase, 2), left, np.repeat(self.degree, 2), self.confined)

    def gauss(self, per_node: float, extra: int = 0, *, ends: bool = False) -> Sampling:
        """Gauss points, as many in each interval as its degree calls for; with `ends`, between its two ends."""
        key = per_node, extra, ends
        if key not in self._quadratures:
            self._quadratures[key] = _GaussSampling(self, np.ceil(per_node * self.degree).astype(int) + extra, ends)
        return self._quadratures[key]

    @cached_property
    def openings(self) -> Sampling:
        """The start of each interval, where there is no node."""
        count = len(self.degree)
        return Sampling(self, np.arange(count), np.zeros(count), np.zeros(count))

    def fit(self, table: Array, values: Array) -> Array:
        """Chebyshev coefficients (interval, term, column), by one of the rules' fits."""
        rows = np.minimum(self.first_node[:, None] + np.arange(self.terms), values.shape[-2] - 1)
        return table[self.degree, : self.terms, : self.terms] @ values.take(rows, -2)


class Sampling:
    """Places on a mesh, by interval and position within it. `weight` integrates over the fraction of a phase."""

    def __init__(self, mesh: Mesh, interval: Array, position: Array, weight: Array | float = 0.0) -> None:
        self.interval, self.position, self._terms = interval, position, mesh.terms
        width = mesh.width[interval]
        self.phase, self.fraction = mesh.phase[interval], mesh.left[interval] + width * position
        self.stage, self.weight = mesh.modes[self.phase, STAGE], width * weight

    @cached_property
    def events(self) -> Array:
        """Those between which each place lies."""
        return self.phase[:, None] + _BOTH_ENDS

    @cached_property
    def _basis(self) -> Array:
        return polynomials.basis(self.position, self._terms)[:, None, :]

    @cached_property
    def firsts(self) -> Array:
        """Where each interval's places begin, if they are in order and every interval has some."""
        return np.concatenate([[True], self.interval[1:] != self.interval[:-1]]).nonzero()[0]

    def times(self, events: Array) -> Array:
        """From those of the events."""
        start = events.take(self.phase, -1)
        return start + (events.take(self.phase + 1, -1) - start) * self.fraction

    def evaluate(self, coefficients: Array) -> Array:
        return (self._basis @ coefficients.take(self.interval, -3))[..., 0, :]

    def integrate(self, values: Array) -> Array:
        """From (place, column) to (interval, column)."""
        return np.add.reduceat(self.weight[:, None] * values, self.firsts, axis=-2)


class _GaussSampling(Sampling):
    """Evaluates each interval's polynomials at all its places by one product."""

    def __init__(self, mesh: Mesh, counts: Array, ends: bool) -> None:
        (kinds,) = np.bincount(counts).nonzero()
        rules, bases, is_real = polynomials.gauss_table(tuple(kinds.tolist()), ends, mesh.terms)
        kind = kinds.searchsorted(counts)
        self._bases, (interval, slot) = bases[kind], is_real[kind].nonzero()
        super().__init__(mesh, interval, *rules[:, kind[interval], slot])
        self._places = interval * is_real.shape[1] + slot

    def evaluate(self, coefficients: Array) -> Array:
        padded = self._bases @ coefficients
        *batch, intervals, slots, columns = padded.shape
        return padded.reshape(*batch, intervals * slots, columns).take(self._places, axis=-2)
