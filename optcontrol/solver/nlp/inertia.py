"""The second-order test: a KKT matrix has one negative eigenvalue for each row exactly if the reduced Hessian is
positive definite (Nocedal and Wright, Numerical Optimization, theorem 16.3).
"""

from __future__ import annotations

import contextlib
import itertools
from typing import Any

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array, largest


class _Tuning(Tuning):
    equilibrations: int = 3  # of Ruiz's scaling, which keeps the inertia and lets small curvatures keep their digits
    dependence: float = 1e-11  # on the diagonal of each scaled row, so that a repeated one counts as negative too
    penalty: float = 100.0  # on the rows: what is definite with it is definite along them (Finsler's lemma)
    rounding: float = 1e-13  # of its diagonal entry: a smaller pivot may have any sign
    pivot: float = 1e-5  # of its coupling to the rest: a smaller eigenvalue waits for the next front
    front: int = 48  # unknowns that are eliminated at a time


_TUNING = _Tuning()


def is_minimum(matrix: Array, count: int) -> bool:
    """For a dense KKT matrix with this many variables, by its spectrum; unless a Cholesky factor already proves it."""
    normals = matrix[count:, :count] / (largest(matrix[count:, :count])[:, None] + 1e-300)
    with contextlib.suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(matrix[:count, :count] + (_TUNING.penalty * normals.T).dot(normals))
        return True
    for _ in range(_TUNING.equilibrations):
        scale = _inverse_roots(largest(matrix))
        matrix = matrix * scale * scale[:, None]
    is_row = np.arange(len(matrix)) >= count
    eigenvalues = np.linalg.eigvalsh(matrix - np.diag(_TUNING.dependence * is_row))
    return bool((eigenvalues < -_TUNING.dependence / 2).sum() <= is_row.sum())


def is_sparse_minimum(matrix: Any, is_row: Array, groups: Array) -> bool:
    """For a sparse one, in which each unknown is coupled only to its own group, the next ones and the last.

    This is a frontal LDLᵀ factorisation with delayed pivots (Duff and Reid, ACM TOMS 9, 1983), whose pivots are the
    eigenvalues of each front. Its cost is linear in the number of groups.
    """
    from scipy import sparse

    matrix = matrix.tocsc(copy=True)
    columns = np.repeat(np.arange(len(groups)), np.diff(matrix.indptr))
    for _ in range(_TUNING.equilibrations):
        scale = _inverse_roots(np.maximum.reduceat(abs(matrix.data), matrix.indptr[:-1]))
        matrix.data *= scale[matrix.indices] * scale[columns]
    if _is_penalised_convex(matrix, is_row):
        return True
    order = np.argsort(groups, kind="stable")
    upper = sparse.triu((matrix - sparse.diags_array(_TUNING.dependence * is_row)).tocsr()[order][:, order]).tocsr()
    rows = np.repeat(np.arange(len(order)), np.diff(upper.indptr))
    firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    cuts = [*firsts[np.diff(firsts // _TUNING.front, prepend=-1) > 0].tolist(), len(order)]
    negative, front, waiting, delayed = 0, np.zeros((0, 0)), np.zeros(0, dtype=int), 0
    for first, stop in itertools.pairwise(cuts):
        entries = slice(upper.indptr[first], upper.indptr[stop])
        unknowns = np.unique(np.concatenate([waiting, np.arange(first, stop), upper.indices[entries]]))
        i, j = (delayed + np.searchsorted(unknowns, places[entries]) for places in (rows, upper.indices))
        grown = np.zeros((delayed + len(unknowns),) * 2)
        grown[i, j] = grown[j, i] = upper.data[entries]
        old = np.append(np.arange(delayed), delayed + np.searchsorted(unknowns, waiting))
        grown[old[:, None], old] += front
        ready = delayed + stop - first
        pivots, vectors = np.linalg.eigh(grown[:ready, :ready])
        coupling = grown[ready:, :ready] @ vectors
        safe = abs(pivots) > _TUNING.pivot * abs(coupling).max(axis=0, initial=0.0)
        negative += int((pivots[safe] < -_TUNING.dependence / 2).sum())
        delayed, waiting = int((~safe).sum()), unknowns[stop - first :]
        front = np.zeros((delayed + len(waiting),) * 2)
        front[:delayed, :delayed] = np.diag(pivots[~safe])
        front[delayed:, :delayed], front[:delayed, delayed:] = coupling[:, ~safe], coupling[:, ~safe].T
        front[delayed:, delayed:] = grown[ready:, ready:] - (coupling[:, safe] / pivots[safe]) @ coupling[:, safe].T
    return bool(negative <= is_row.sum())


def _is_penalised_convex(matrix: Any, is_row: Array) -> bool:
    """A quick proof, by elimination without pivoting. The dense rows are left out, which only asks for more."""
    from scipy.sparse.linalg import splu

    columns = matrix[:, ~is_row].tocsr()
    normals = columns[is_row & (np.diff(columns.indptr) ** 2.0 <= columns.nnz)]
    penalised = (columns[~is_row] + _TUNING.penalty**2 * (normals.T @ normals)).tocsc()
    if not (penalised.diagonal() > 0).all():
        return False
    try:
        factors = splu(penalised, "NATURAL", diag_pivot_thresh=0.0, relax=1, panel_size=1)
    except RuntimeError:
        return False
    pivots = factors.U.diagonal()[factors.perm_c]
    return bool((factors.perm_r == factors.perm_c).all() and (pivots > _TUNING.rounding * penalised.diagonal()).all())


def _inverse_roots(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0) ** -0.5
