"""Linear algebra on the KKT matrix: Newton steps, and the curvature along the constraints."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.solver.transcription import Transcription

_DUAL_SHIFT = 1e-12  # users' constraints may repeat each other, or the end
_MOST_PROBES = 400


class Step(NamedTuple):
    change: Array
    # The inverse of the reduced Hessian, seen from the controls, times and design variables; or how to get it.
    compliance: Callable[[], Array]


class Kkt:
    """Solves with the rows that are active, and with `shift` added to the Hessian in the free variables."""

    def __init__(self, nlp: Transcription) -> None:
        self.nlp, self.solves, mesh = nlp, 0, nlp.mesh
        others = len(nlp.times) + len(nlp.design)
        self.metric = np.concatenate([mesh.node_weight, np.ones(others)])
        # On a very fine mesh, probe with controls that are constant over groups of nodes.
        groups = np.arange(mesh.size) * min(mesh.size, _MOST_PROBES) // mesh.size
        columns = np.concatenate([groups, groups[-1] + 1 + np.arange(others)])
        self.probes = np.zeros((len(columns), columns[-1] + 1))
        self.probes[np.arange(len(columns)), columns] = (
            self.metric / np.sqrt(np.bincount(columns, self.metric))[columns]
        )
        self._matrix: Any = None
        self._system: _Condensed | _Sparse

    def step(self, matrix: Any, right_side: Array, active: Array, shift: float) -> Step | None:
        """None if the matrix is singular."""
        self.solves += 1
        try:
            if matrix is not self._matrix:
                self._system, self._matrix = (_Condensed if self.nlp.dense else _Sparse)(self, matrix), matrix
            step = self._system.step(right_side, active, shift)
        except (np.linalg.LinAlgError, RuntimeError):
            return None
        return step if np.isfinite(step.change.sum()) else None

    def first_order_step(self, matrix: Any, right_side: Array, active: Array) -> Array | None:
        """A step without the Hessian: the least change of the controls that mends the rows, and the multipliers
        that solve the adjoint equations and best fit the other conditions."""
        count = self.nlp.variable_count
        if self.nlp.dense:
            bordered = matrix.copy()
            bordered[:count, :count] = 0.0
        else:
            is_row = np.arange(matrix.shape[0]) >= count
            bordered = (matrix.multiply(is_row[:, None]) + matrix.multiply(is_row[None, :])).tocsr()
        step = self.step(bordered, right_side, active, 1.0)
        return None if step is None else step.change


class _Condensed:
    """The dynamics give the states and integrals from the rest, which leaves a system a fifth of the size."""

    def __init__(self, kkt: Kkt, matrix: Array) -> None:
        self._kkt, nlp = kkt, kkt.nlp
        self._own = own = nlp.dependent_count
        count, self._first_other = nlp.variable_count, nlp.variable_count + own
        self._inverse = np.linalg.inv(matrix[count : count + own, :own])
        self._response = -(self._inverse @ matrix[count : count + own, own:count])
        self._hessian, self._others = matrix[:count, :count], matrix[self._first_other : nlp.size, :count]
        curvature = self._hessian[:, :own] @ self._response + self._hessian[:, own:]
        self._reduced = self._response.T @ curvature[:own] + curvature[own:]
        self._slopes = self._others[:, :own] @ self._response + self._others[:, own:]

    def step(self, right_side: Array, active: Array, shift: float) -> Step:
        kkt, own, count = self._kkt, self._own, len(self._hessian)
        free, kept = count - own, np.flatnonzero(active[self._first_other :])
        others, slopes = self._others[kept], self._slopes[kept]
        mending = self._inverse @ right_side[count : self._first_other]
        pull = right_side[:count] - self._hessian[:, :own] @ mending
        system = np.zeros((free + len(kept),) * 2)
        system[:free, :free], system[free:, :free], system[:free, free:] = self._reduced, slopes, slopes.T
        diagonal = system.ravel()[:: len(system) + 1]
        diagonal[:free] += shift * kkt.metric
        diagonal[free:] = -_DUAL_SHIFT
        sides = np.zeros((len(system), kkt.probes.shape[1] + 1))
        sides[:free, :-1], sides[:free, -1] = kkt.probes, pull[:own] @ self._response + pull[own:]
        sides[free:, -1] = right_side[self._first_other + kept] - others[:, :own] @ mending
        solution = np.linalg.solve(system, sides)
        moved, prices, change = solution[:free, -1], solution[free:, -1], np.zeros(len(right_side))
        change[:own], change[own:count], change[self._first_other + kept] = (
            mending + self._response @ moved,
            moved,
            prices,
        )
        unbalanced = right_side[:own] - self._hessian[:own] @ change[:count] - prices @ others[:, :own]
        change[count : self._first_other] = unbalanced @ self._inverse
        return Step(change, lambda: kkt.probes.T @ solution[:free, :-1])


class _Sparse:
    def __init__(self, kkt: Kkt, matrix: Any) -> None:
        self._kkt, self._matrix = kkt, matrix[: kkt.nlp.size, : kkt.nlp.size]

    def step(self, right_side: Array, active: Array, shift: float) -> Step:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        kkt, nlp = self._kkt, self._kkt.nlp
        free, kept = slice(nlp.dependent_count, nlp.variable_count), np.flatnonzero(active)
        diagonal, change = np.zeros((2, nlp.size))
        diagonal[free], diagonal[nlp.variable_count + nlp.dependent_count :] = shift * kkt.metric, -_DUAL_SHIFT
        diagonal += 1e-40  # on a structurally singular matrix, SuperLU makes BLAS print to standard output
        factors = splu((self._matrix + sparse.diags_array(diagonal)).tocsr()[kept][:, kept].tocsc())
        change[kept] = factors.solve(right_side[kept])

        def compliance() -> Array:
            sides = np.zeros((len(kept), kkt.probes.shape[1]))
            sides[free] = kkt.probes
            return kkt.probes.T @ factors.solve(sides)[free]

        return Step(change, compliance)


def is_minimum(compliance: Array) -> bool:
    """Whether the reduced Hessian has no negative curvature. Its inverse has the same signs."""
    diagonal = abs(compliance.diagonal())
    try:
        np.linalg.cholesky(compliance + np.diag(1e-7 * diagonal + 1e-9 * diagonal.max() + 1e-9))
    except np.linalg.LinAlgError:
        return False
    return True
