"""Gauss and Radau rules on [0, 1], and Chebyshev series there. casadi.collocation_points stops at degree 9."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array

MAX_DEGREE = 18
_TERMS = MAX_DEGREE + 1
_FEW = 2000  # values, for which cosines are quicker than the recurrence


class RadauRules(NamedTuple):
    """The rules with a node at 1, indexed by their degree and padded with zeros.

    Each `fit` takes values to Chebyshev coefficients.
    """

    nodes: Array
    weights: Array
    stiffness: Array  # from a state's values to its weighted slopes at the nodes
    state_fit: Array  # through 0 and the nodes
    node_fit: Array  # through the nodes
    inner_fit: Array  # through all nodes but the last


def basis(positions: Array, terms: int) -> Array:
    """The first Chebyshev polynomials, along a new last axis."""
    if positions.size * terms > _FEW:
        return np.polynomial.chebyshev.chebvander(2 * positions - 1, terms - 1)
    return np.cos(np.arccos(np.minimum(np.maximum(2 * positions - 1, -1.0), 1.0))[..., None] * np.arange(terms))


@functools.cache
def fit_through(positions: tuple[float, ...]) -> Array:
    """From values at these positions to Chebyshev coefficients."""
    return np.linalg.inv(basis(np.array(positions), len(positions)))


@functools.cache
def slope_matrix(terms: int) -> Array:
    """From Chebyshev coefficients to those of the derivative."""
    row, column = np.indices((terms, terms))
    return np.where((column > row) & ((column - row) % 2 == 1), np.where(row, 4.0, 2.0) * column, 0.0)


def _from_recurrence(diagonals: Array) -> Array:
    """Nodes and weights, from the eigenvectors of Legendre's Jacobi matrix (Golub, SIAM Review 15, 1973).

    Entries of a diagonal beyond 1 only pad it, and come last among the nodes.
    """
    size = diagonals.shape[-1]
    k = np.arange(1, size)
    below = np.diag(0.5 * k / np.sqrt(4 * k * k - 1), -1) * (diagonals <= 1)[..., None]
    nodes, vectors = np.linalg.eigh(diagonals[..., None] * np.eye(size) + below)
    return np.array([nodes, vectors[..., 0, :] ** 2])


@functools.cache
def gauss(count: int, ends: bool = False) -> Array:
    """The nodes and the weights, as two rows; with `ends`, between 0 and 1 at no weight."""
    rule = _from_recurrence(np.full(count, 0.5))
    return np.column_stack([[0.0, 0.0], rule, [1.0, 0.0]]) if ends else rule


@functools.lru_cache(maxsize=256)
def gauss_table(counts: tuple[int, ...], ends: bool, terms: int) -> tuple[Array, Array, Array]:
    """Several rules, padded to one length: their nodes and weights, the basis there, and which entries are real."""
    sizes = np.array(counts) + 2 * ends
    rules = np.zeros((2, len(counts), sizes.max()))
    for row, count in enumerate(counts):
        rules[:, row, : sizes[row]] = gauss(count, ends)
    return rules, basis(rules[0], terms), np.arange(sizes.max()) < sizes[:, None]


@functools.cache
def radau() -> RadauRules:
    degree, place = np.arange(_TERMS)[:, None], np.arange(_TERMS)
    is_node, is_last = place < degree, place == degree - 1
    nodes, weights = _from_recurrence(np.where(is_node, 0.5 + is_last * degree / (4 * degree - 2), 2.0)) * is_node
    nodes[is_last] = 1.0
    values = basis(np.pad(nodes, ((0, 0), (1, 0))), _TERMS)

    def inverse(matrices: Array, kept: Array) -> Array:
        inside = kept[:, None] & kept[..., None]
        return np.linalg.inv(np.where(inside, matrices, np.eye(_TERMS))) * inside

    state_fit, at_nodes = inverse(values[:, :-1], place <= degree), values[:, 1:]
    stiffness = weights[..., None] * (at_nodes @ slope_matrix(_TERMS) @ state_fit)
    return RadauRules(
        nodes, weights, stiffness, state_fit, inverse(at_nodes, is_node), inverse(at_nodes, is_node & ~is_last)
    )
