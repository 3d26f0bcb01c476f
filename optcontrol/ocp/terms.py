"""A column of expressions, compiled with its sparse derivatives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from optcontrol.base.kernel import Array, Kernel, Shape
from optcontrol.base.symbols import Expr, column

_ALL = slice(None)
_WORTH_A_KERNEL = 150_000  # operations


class Terms:
    """A column of expressions, with its sparse Jacobian and the upper triangle of its weighted Hessian."""

    def __init__(self, arguments: list[Expr], terms: Expr, variables: Expr, inputs: Sequence[Expr]) -> None:
        self.count, self.variable_count = terms.numel(), variables.numel()
        self._arguments, self._terms, self._inputs = arguments, terms, inputs
        self._weights = ca.SX.sym("weight", self.count)
        self._lagrangian = ca.dot(self._weights, terms)
        jacobian, hessian = ca.jacobian(terms, variables), ca.triu(ca.hessian(self._lagrangian, variables)[0])
        self.jacobian_pattern, self.hessian_pattern = (
            np.array(matrix.sparsity().get_triplet(), dtype=int) for matrix in (jacobian, hessian)
        )
        self.sizes = self.count, self.jacobian_pattern.shape[1], self.hessian_pattern.shape[1]
        # The whole Hessian is the triangle times these, plus its transpose.
        self.hessian_halves = np.where(self.hessian_pattern[0] == self.hessian_pattern[1], 0.5, 1.0)
        self._jacobian, self._identity = jacobian.nz[:], np.eye(self.variable_count)
        self._entries = np.full((self.count, self.variable_count), -1)  # of each place in the Jacobian
        self._entries[*self.jacobian_pattern] = np.arange(self.sizes[1])
        self._lean, self._wasted = dict[int, Kernel](), [0, 0]
        self._sums: dict[tuple[int, ...], tuple[Array, Array, Array]] = {}
        self.second_order = Kernel([*arguments, self._weights], [terms, self._jacobian, hessian.nz[:]])

    def values(self, shape: int | Shape, *arguments: Array) -> Array:
        return self._up_to(0, shape, arguments)[0]

    def first_order(self, shape: int | Shape, *arguments: Array) -> list[Array]:
        return self._up_to(1, shape, arguments)

    def _up_to(self, order: int, shape: int | Shape, arguments: Sequence[Array]) -> list[Array]:
        """By the kernel of second order, until that has wasted as much time as a leaner one takes to build."""
        if order not in self._lean:
            self._wasted[order] += (
                shape if isinstance(shape, int) else math.prod(shape)
            ) * self.second_order.operations
            if self._wasted[order] < _WORTH_A_KERNEL:
                return self.second_order(shape, *arguments, 0.0)[: order + 1]
            self._lean[order] = Kernel(self._arguments, [self._terms, self._jacobian][: order + 1])
        return self._lean[order](shape, *arguments)

    @cached_property
    def input_gradient(self) -> Kernel:
        """Of the weighted sum."""
        return Kernel([*self._arguments, self._weights], [ca.gradient(self._lagrangian, column(self._inputs))])

    def dense(self, nonzeros: Array, terms: slice = _ALL, variables: slice = _ALL) -> Array:
        """The Jacobian, or a block of it, as (term, variable)."""
        entries = self._entries[terms, variables]
        matrix, is_entry = np.zeros((*nonzeros.shape[:-1], *entries.shape)), entries >= 0
        matrix[..., is_entry] = nonzeros[..., entries[is_entry]]
        return matrix

    def gradient(self, nonzeros: Array, terms: slice, weights: Array) -> Array:
        """Of the sum of these terms with these weights."""
        if (key := terms.indices(self.count)[:2]) not in self._sums:
            rows, columns = self.jacobian_pattern
            (entries,) = ((rows >= key[0]) & (rows < key[1])).nonzero()
            self._sums[key] = entries, rows[entries] - key[0], self._identity.take(columns[entries], 0)
        entries, rows, onto_variables = self._sums[key]
        pulls = nonzeros[..., entries]
        pulls *= weights[..., rows]
        return pulls @ onto_variables

    def diagonal(self, nonzeros: Array) -> Array:
        """The Hessian's."""
        return nonzeros @ self._onto_diagonal

    @cached_property
    def _onto_diagonal(self) -> Array:
        return self._identity.take(self.hessian_pattern[0], 0) * self._identity.take(self.hessian_pattern[1], 0)
