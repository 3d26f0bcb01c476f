"""Dense linear algebra for a small program.

The dynamics give the states and integrals from the rest, which leaves a system a fifth of the size.
"""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.solver.collocation.transcription import Linearisation, Transcription
from optcontrol.solver.nlp import inertia
from optcontrol.solver.nlp.kkt import DUAL_SHIFT, FLAT, Step

_SMALL = 40  # rows of a matrix that is inverted in one piece


class Condensed:
    cheap_inertia = True

    def __init__(self, nlp: Transcription) -> None:
        self._nlp, count = nlp, nlp.variable_count
        self._places = [rows * count + columns for rows, columns in (nlp.jacobian_pattern, nlp.hessian_pattern)]
        self._flat = FLAT * nlp.metric[:count]
        # Unless the path depends on its own end, no interval's states depend on later ones, nor any on the integrals.
        self._cuts = [] if nlp.looks_ahead else ((nlp.mesh.last_node + 1) * nlp.index.states.shape[1]).tolist()
        self._linearisation: Linearisation | None = None  # that the matrices are of

    def factorise(
        self, linearisation: Linearisation, active: Array, shift: Array | float, stiffness: Array | None = None
    ) -> CondensedFactors:
        nlp, (_, jacobian, hessian) = self._nlp, linearisation
        own, count = nlp.index.dependent_count, nlp.variable_count
        if linearisation is not self._linearisation:
            self._rows = np.bincount(self._places[0], jacobian, (nlp.row_count + 1) * count).reshape(-1, count)
            self._inverse = _inverse(self._rows[:own, :own], self._cuts)
            self._response = self._inverse @ -self._rows[:own, own:]
            half = np.bincount(self._places[1][: len(hessian)], hessian, count * count).reshape(count, count)
            self._hessian, self._linearisation = half + half.T, linearisation
        curvature, kept = self._hessian, own + active[own:].nonzero()[0]
        if stiffness is not None:
            rows = self._rows[:-1][nlp.is_inequality]
            curvature = curvature + (rows.T * stiffness) @ rows
        matrices = self._inverse, self._response, curvature, self._rows[kept]
        return CondensedFactors(*matrices, kept, (shift + self._flat)[own:], nlp.index.watched - own)


def _inverse(matrix: Array, cuts: list[int]) -> Array:
    """Of a matrix that is block lower triangular, with blocks that end at the cuts."""
    size = len(matrix)
    if size <= _SMALL or not (cuts := [cut for cut in cuts if 0 < cut < size]):
        return np.linalg.inv(matrix)
    k, inverse = min(cuts, key=lambda cut: abs(2 * cut - size)), np.zeros(matrix.shape)
    inverse[:k, :k] = first = _inverse(matrix[:k, :k], cuts)
    inverse[k:, k:] = last = _inverse(matrix[k:, k:], [cut - k for cut in cuts])
    inverse[k:, :k] = last @ -(matrix[k:, :k] @ first)
    return inverse


class CondensedFactors:
    """`response` is that of the dependent variables to the free ones, and `rows` are the other `kept` ones."""

    def __init__(
        self, inverse: Array, response: Array, hessian: Array, rows: Array, kept: Array, shift: Array, watched: Array
    ) -> None:
        (own, free), self._kept, self._watched = response.shape, kept, watched
        self._inverse, self._response, self._hessian, self._rows = inverse, response, hessian, rows[:, :own]
        size, pulls = free + len(kept), hessian[:, :own] @ response + hessian[:, own:]
        self._system = system = np.zeros((size, size))
        system[:free, :free] = response.T @ pulls[:own] + pulls[own:]
        system[free:, :free] = slopes = self._rows @ response + rows[:, own:]
        system[:free, free:] = slopes.T
        diagonal = system.ravel()[:: size + 1]
        diagonal[:free] += shift
        diagonal[free:] = -DUAL_SHIFT
        self._is_minimum: bool | None = None
        self._columns: Array | None = None

    def _solve(self, sides: Array) -> Array:
        """With the inverse's columns for the watched variables on the way."""
        columns = np.zeros((len(sides), 1 + len(self._watched)))
        columns[:, 0], columns[self._watched, np.arange(1, columns.shape[1])] = sides, 1.0
        self._columns = np.linalg.solve(self._system, columns)
        return self._columns[:, 0]

    def step(self, gradient: Array, values: Array) -> Step:
        (own, free), response = self._response.shape, self._response
        mending = self._inverse @ -values[:own]
        pull = -gradient - self._hessian[:, :own] @ mending
        solution = self._solve(
            np.concatenate([pull[:own] @ response + pull[own:], -values[self._kept] - self._rows @ mending])
        )
        moves, pushes = solution[:free], solution[free:]
        change, multipliers = np.concatenate([mending + response @ moves, moves]), np.zeros(len(values) - 1)
        unbalanced = gradient[:own] + self._hessian[:own] @ change + pushes @ self._rows
        multipliers[:own], multipliers[self._kept] = -unbalanced @ self._inverse, pushes
        return Step(change, multipliers)

    def is_minimum(self) -> bool:
        if self._is_minimum is None:
            self._is_minimum = inertia.is_minimum(self._system, self._response.shape[1])
        return self._is_minimum

    def inverse_curvatures(self) -> Array:
        if self._columns is None:
            self._solve(np.zeros(len(self._system)))
        assert self._columns is not None
        return self._columns[self._watched, 1:].diagonal()
