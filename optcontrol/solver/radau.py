"""Radau collocation on [0, 1], at any degree: casadi.collocation_points stops at 9."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array

MAX_DEGREE = 18


class Rule(NamedTuple):
    """A state is a polynomial through 0 and the nodes; a control or costate passes through the nodes alone."""

    nodes: Array
    weights: Array
    stiffness: Array  # from a state's values to its weighted slopes at the nodes
    state_fit: Array  # from values to Chebyshev coefficients, padded with zeros
    node_fit: Array


def chebyshev(positions: Array, terms: int) -> Array:
    """The first Chebyshev polynomials on [0, 1], along a new last axis."""
    return np.cos(np.arccos(np.clip(2 * positions - 1, -1, 1))[..., None] * np.arange(terms))


@functools.cache
def slope_matrix(terms: int) -> Array:
    """From Chebyshev coefficients on [0, 1] to those of the derivative."""
    row, order = np.indices((terms, terms))
    return np.where((order > row) & ((order - row) % 2 == 1), np.where(row == 0, 2.0, 4.0) * order, 0.0)


def _golub_welsch(count: int, last_diagonal: float) -> tuple[Array, Array]:
    k = np.arange(1, count)
    jacobi = np.diag(k / np.sqrt(4.0 * k * k - 1), -1)
    jacobi[-1, -1] = last_diagonal
    roots, vectors = np.linalg.eigh(jacobi)
    return (roots + 1) / 2, vectors[0] ** 2


@functools.cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    return _golub_welsch(count, 0.0)


@functools.cache
def rule(degree: int) -> Rule:
    nodes, weights = _golub_welsch(degree, degree / (2 * degree - 1))
    nodes[-1] = 1.0
    state_fit, node_fit = np.zeros((2, MAX_DEGREE + 1, MAX_DEGREE + 1))
    fit = np.linalg.inv(chebyshev(np.append(0.0, nodes), degree + 1))
    state_fit[: degree + 1, : degree + 1] = fit
    node_fit[:degree, :degree] = np.linalg.inv(chebyshev(nodes, degree))
    slopes = chebyshev(nodes, degree + 1) @ slope_matrix(degree + 1) @ fit
    return Rule(nodes, weights, weights[:, None] * slopes, state_fit, node_fit)


@functools.cache
def basis_at(positions: tuple[float, ...], terms: int) -> Array:
    return chebyshev(np.array(positions), terms)
