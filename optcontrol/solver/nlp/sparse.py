"""Sparse linear algebra for a large program. In the order of time, its KKT matrix is banded with a border."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.solver.collocation.assembly import Linearisation
from optcontrol.solver.collocation.transcription import Transcription
from optcontrol.solver.nlp import inertia
from optcontrol.solver.nlp.kkt import DUAL_SHIFT, FLAT, Step


class _Tuning(Tuning):
    last_pivots: float = 1e-7  # shrinks the border's rows, so that pivoting does not spread them through the factors
    exact: float = 1e-11  # a relative residual that needs no second solve


_TUNING = _Tuning()


class Sparse:
    cheap_inertia = False

    def __init__(self, nlp: Transcription) -> None:
        self.nlp, unused = nlp, nlp.unused_integrals
        self.integrals, self.sums = nlp.index.integrals[unused], nlp.index.sums[unused]
        self._last: _Pattern | None = None

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        """Each two entries of one inequality's gradient, or one with itself, and the number of that inequality."""
        rows, is_inequality = self.nlp.jacobian_pattern[0], np.append(self.nlp.is_inequality, False)
        own = np.flatnonzero(is_inequality[rows])
        own = own[np.argsort(rows[own], kind="stable")]
        pairs, apart = list[Array](), 0
        while len(first := np.flatnonzero(rows[own[apart:]] == rows[own[: len(own) - apart]])):
            pairs, apart = [*pairs, own[[first, first + apart]]], apart + 1
        first, second = np.concatenate(pairs, axis=1)
        return first, second, np.cumsum(is_inequality)[rows[first]] - 1

    def factorise(
        self, linearisation: Linearisation, active: Array, shift: Array | float, stiffness: Array | None = None
    ) -> SparseFactors:
        nlp, (_, jacobian, hessian), own = self.nlp, linearisation, self.nlp.index.dependent_count
        places = [np.array(nlp.hessian_pattern)[:, : len(hessian)]]
        if stiffness is not None:
            first, second, row = self._pairs
            squares = stiffness[row] * jacobian[first] * jacobian[second]
            hessian = np.concatenate([hessian, np.where(first == second, squares / 2, squares)])
        if (pattern := self._last) is None or (pattern.active != active).any() or pattern.curved != len(hessian):
            places += [] if stiffness is None else [nlp.jacobian_pattern[1][[first, second]]]
            pattern = self._last = _Pattern(nlp, active, self.sums, np.concatenate(places, axis=1))
        diagonal = np.full(len(pattern.order), -DUAL_SHIFT)
        diagonal[: nlp.variable_count] = shift + FLAT * nlp.metric[: nlp.variable_count]
        # On a structurally singular matrix, SuperLU makes BLAS print.
        diagonal[:own], diagonal[nlp.variable_count :][: own - len(self.sums)] = 1e-40, 1e-40
        diagonal[self.integrals] = 1.0
        return SparseFactors(self, linearisation, pattern, pattern.matrix(hessian, jacobian, diagonal))


class _Pattern:
    """The places of the entries, for one set of active rows. `order` lists the variables and `kept` rows by time."""

    def __init__(self, nlp: Transcription, active: Array, left_out: Array, curved: Array) -> None:
        self.active, self.curved, count, imposed = (
            active.copy(),
            curved.shape[1],
            nlp.variable_count,
            np.append(active, False),
        )
        imposed[left_out] = False
        self.kept, (rows, columns) = np.flatnonzero(imposed), nlp.jacobian_pattern
        groups = nlp.groups[np.append(np.arange(count), count + self.kept)]
        self.order, self._entries = np.argsort(groups, kind="stable"), np.flatnonzero(imposed[rows])
        self.groups, self.rank = groups[self.order], np.argsort(self.order)
        i = self.rank[np.append(curved[0], count - 1 + np.cumsum(imposed)[rows[self._entries]])]
        j = self.rank[np.append(curved[1], columns[self._entries])]
        self._places = np.append(i, self.rank).astype(np.int32), np.append(j, self.rank).astype(np.int32)
        self.columns: Array | None = None  # in the order that the first factorisation chose, which took a third of it

    def matrix(self, hessian: Array, jacobian: Array, diagonal: Array) -> Any:
        entries = np.concatenate([hessian, jacobian[self._entries], diagonal / 2])
        half = sparse.csc_array((entries, self._places), shape=(len(diagonal),) * 2)
        return half + half.T


class SparseFactors:
    def __init__(self, kkt: Sparse, linearisation: Linearisation, pattern: _Pattern, matrix: Any) -> None:
        self._kkt, self._linearisation, self._pattern, self._matrix = kkt, linearisation, pattern, matrix
        self._columns = slice(None) if pattern.columns is None else pattern.columns
        self._weights = np.where(pattern.groups == len(kkt.nlp.mesh.degree), _TUNING.last_pivots, 1.0)
        scaled, ordering = (
            (matrix.copy(), "COLAMD") if pattern.columns is None else (matrix[:, pattern.columns], "NATURAL")
        )
        scaled.data *= self._weights[scaled.indices]
        try:
            self._factors = splu(scaled, ordering, relax=1, panel_size=1)  # no large blocks
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        if pattern.columns is None:
            pattern.columns = np.argsort(self._factors.perm_c)

    def _solve(self, sides: Array) -> Array:
        sides, solution = sides[self._pattern.order], np.empty(len(sides))
        solution[self._columns] = self._factors.solve(self._weights * sides)
        if abs(missed := sides - self._matrix @ solution).max() > _TUNING.exact * abs(sides).max():
            solution[self._columns] += self._factors.solve(self._weights * missed)
        return solution[self._pattern.rank]

    def step(self, gradient: Array, values: Array) -> Step:
        kkt, kept = self._kkt, self._pattern.kept
        solution, multipliers = self._solve(-np.append(gradient, values[kept])), 0.0 * values[1:]
        change, multipliers[kept] = solution[: len(gradient)], solution[len(gradient) :]
        if len(kkt.sums):
            change[kkt.integrals] = 0.0
            change[kkt.integrals] = -kkt.nlp.rows_after(self._linearisation._replace(values=values), change)[kkt.sums]
        return Step(change, multipliers)

    def is_minimum(self) -> bool:
        is_row = self._pattern.order >= self._kkt.nlp.variable_count
        return inertia.is_sparse_minimum(self._matrix, is_row, self._pattern.groups)

    def inverse_curvatures(self) -> Array:
        size = len(self._weights)
        return np.array([self._solve(np.eye(1, size, k)[0])[k] for k in self._kkt.nlp.index.watched.tolist()])
