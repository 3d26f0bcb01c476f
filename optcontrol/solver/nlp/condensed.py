"""Dense linear algebra for a small program.

The dynamics give the states and integrals from the rest, which leaves a system a fifth of the size.
"""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.solver.collocation.assembly import Linearisation
from optcontrol.solver.collocation.transcription import Transcription
from optcontrol.solver.nlp import inertia
from optcontrol.solver.nlp.kkt import DUAL_SHIFT, FLAT, Step

_SMALL = 40  # rows of a matrix that is inverted in one piece


class Condensed:
    cheap_inertia = True

    def __init__(self, nlp: Transcription) -> None:
        self._nlp, count, own = nlp, nlp.variable_count, nlp.index.dependent_count
        (rows, columns), (i, j) = nlp.jacobian_pattern, nlp.hessian_pattern
        self._places = rows * count + columns, np.concatenate([i * count + j, j * count + i])
        self._flat, self._watched = FLAT * nlp.metric[:count], (nlp.index.watched - own).tolist()
        # Unless the path depends on its own end, no interval's states depend on later ones, nor any on the integrals.
        self._cuts = [] if nlp.looks_ahead else ((nlp.mesh.last_node + 1) * nlp.index.states.shape[1]).tolist()
        self._identity = np.eye(count, count - own, -own)
        self._jacobian = self._entries = np.zeros(0)  # those that the matrices were made of

    def factorise(
        self, linearisation: Linearisation, active: Array, shift: Array | float, stiffness: Array | None = None
    ) -> CondensedFactors:
        nlp, (_, jacobian, hessian) = self._nlp, linearisation
        own, count = nlp.index.dependent_count, nlp.variable_count
        if jacobian.tobytes() != self._jacobian.tobytes():
            rows = np.bincount(self._places[0], jacobian, (nlp.row_count + 1) * count).reshape(-1, count)
            self._inverse, self._basis = _inverse(-rows[:own, :own], self._cuts), self._identity.copy()
            self._rows, self._basis[:own], self._jacobian = rows, self._inverse @ rows[:own, own:], jacobian
        if hessian is not self._entries:
            places, self._entries = self._places[1][: 2 * len(hessian)], hessian
            self._hessian = np.bincount(places, np.concatenate([hessian, hessian]), count**2).reshape(count, count)
        curvature, kept = self._hessian, own + active[own:].nonzero()[0]
        if stiffness is not None:
            rows = self._rows[:-1][nlp.is_inequality]
            curvature = curvature + (rows.T * stiffness) @ rows
        diagonal = (self._flat + shift)[own:]
        matrices = self._inverse, self._basis, curvature, self._rows.take(kept, 0)
        return CondensedFactors(*matrices, kept, diagonal, self._watched)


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
    """`inverse` gives the dependent variables that mend their rows, and `basis` how all variables move with the free
    ones. `rows` are the other `kept` ones.
    """

    def __init__(
        self, inverse: Array, basis: Array, hessian: Array, rows: Array, kept: Array, shift: Array, watched: list[int]
    ) -> None:
        self._inverse, self._basis, self._hessian, self._rows = inverse, basis, hessian, rows
        self._kept, self._watched, free, own = kept, watched, len(shift), len(inverse)
        size, pulls = free + len(kept), hessian[:, :own] @ basis[:own] + hessian[:, own:]
        self._system = system = np.zeros((size, size))
        system[:free, :free] = basis[:own].T.dot(pulls[:own]) + pulls[own:]
        system[free:, :free] = slopes = rows.dot(basis)
        system[:free, free:] = slopes.T
        diagonal = system.ravel()[:: size + 1]
        diagonal[:free] += shift
        diagonal[free:] = -DUAL_SHIFT
        self._is_minimum: bool | None = None
        self._columns: Array | None = None

    def _solve(self, sides: Array) -> Array:
        """With the inverse's columns for the watched variables on the way."""
        columns = np.zeros((1 + len(self._watched), len(sides)))
        columns[0] = sides
        for column, variable in enumerate(self._watched, start=1):
            columns[column, variable] = 1.0
        self._columns = np.linalg.solve(self._system, columns.T)
        return self._columns[:, 0]

    def step(self, gradient: Array, values: Array) -> Step:
        own, basis, change = len(self._inverse), self._basis, np.zeros(len(gradient))
        change[:own] = self._inverse.dot(values[:own])
        pull, missed = gradient + self._hessian.dot(change), values[self._kept] + self._rows.dot(change)
        solution, multipliers = -self._solve(np.concatenate([pull.dot(basis), missed])), np.zeros(len(values) - 1)
        change += basis.dot(solution[: basis.shape[1]])
        multipliers[self._kept] = pushes = solution[basis.shape[1] :]
        multipliers[:own] = (gradient + self._hessian.dot(change) + pushes.dot(self._rows))[:own].dot(self._inverse)
        return Step(change, multipliers)

    def is_minimum(self) -> bool:
        if self._is_minimum is None:
            self._is_minimum = inertia.is_minimum(self._system, self._basis.shape[1])
        return self._is_minimum

    def inverse_curvatures(self) -> Array:
        if self._columns is None:
            self._solve(np.zeros(len(self._system)))
        assert self._columns is not None
        return np.array([self._columns[variable, column] for column, variable in enumerate(self._watched, start=1)])
