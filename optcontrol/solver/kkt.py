"""Linear algebra on the KKT matrix: Newton steps, and the curvature along the constraints."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from optcontrol.model.kernel import Array
from optcontrol.solver.transcription import Transcription

_DUAL_SHIFT = 1e-12
_MOST_PROBES = 400


class Step(NamedTuple):
    change: Array
    # The inverse of the reduced Hessian, seen from the controls, times and design variables; or how to get it.
    compliance: Callable[[], Array]


class Kkt:
    """Solves with the rows and columns that are active."""

    def __init__(self, nlp: Transcription) -> None:
        self._nlp = nlp
        mesh = nlp.mesh
        self._free = np.concatenate([nlp.nodes[:, 2], nlp.times, nlp.design])
        others = len(self._free) - mesh.size
        self._metric = np.concatenate([mesh.node_weight, np.ones(others)])
        # On a very fine mesh, probe with controls that are constant over groups of nodes.
        groups = np.arange(mesh.size) * min(mesh.size, _MOST_PROBES) // mesh.size
        columns = np.concatenate([groups, groups[-1] + 1 + np.arange(others)])
        self._right_sides = np.zeros((nlp.size, columns[-1] + 2))
        self._right_sides[self._free, columns] = self._metric / np.sqrt(np.bincount(columns, self._metric))[columns]
        self._probes = self._right_sides[self._free, :-1].T.copy()
        self._dual = np.zeros(nlp.size)
        self._dual[nlp.may_be_redundant] = -_DUAL_SHIFT
        self.solves = 0
        self._all_active = not nlp.is_inequality.any()

    def step(self, matrix: Any, right_side: Array, active: Array, shift: float) -> Step | None:
        """Solve with `shift` added to the Hessian. None if the matrix is singular."""
        size, diagonal = self._nlp.size, self._dual
        self.solves += 1
        if shift:
            diagonal = diagonal.copy()
            diagonal[self._free] = shift * self._metric
        self._right_sides[:, -1] = right_side
        kept = slice(None) if self._all_active else np.flatnonzero(active)
        solution = np.zeros(self._right_sides.shape)
        try:
            if self._nlp.dense:
                square = matrix[:size, :size].copy()
                square.ravel()[:: size + 1] += diagonal
                solution[kept] = np.linalg.solve(square[kept][:, kept], self._right_sides[kept])
                solve = None
            else:
                solve = _factorise(matrix[:size, :size], diagonal, kept)
                solution[kept, -1] = solve(right_side[kept])
        except (np.linalg.LinAlgError, RuntimeError):
            return None

        def compliance() -> Array:
            if solve is not None:
                solution[kept, :-1] = solve(self._right_sides[kept, :-1])
            return self._probes @ solution[self._free, :-1]

        change = solution[:, -1]
        return Step(change, compliance) if np.isfinite(change.sum()) else None

    def first_order_step(self, matrix: Any, right_side: Array, active: Array) -> Array | None:
        """A step without the Hessian: the least change of the controls that mends the rows, and the multipliers
        that solve the adjoint equations and best fit the other conditions."""
        is_row = np.arange(matrix.shape[0]) >= self._nlp.variable_count
        if self._nlp.dense:
            bordered = matrix * (is_row[:, None] | is_row)
        else:
            bordered = (matrix.multiply(is_row[:, None]) + matrix.multiply(is_row[None, :])).tocsr()
        step = self.step(bordered, right_side, active, 1.0)
        return None if step is None else step.change


def _factorise(square: Any, diagonal: Array, kept: Any) -> Callable[[Array], Array]:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    return splu((square + sparse.diags_array(diagonal)).tocsr()[kept][:, kept].tocsc()).solve


def is_minimum(compliance: Array) -> bool:
    """Whether the reduced Hessian has no negative curvature. Its inverse has the same signs."""
    diagonal = abs(compliance.diagonal())
    try:
        np.linalg.cholesky(compliance + np.diag(1e-7 * diagonal + 1e-9 * diagonal.max() + 1e-9))
    except np.linalg.LinAlgError:
        return False
    return True
