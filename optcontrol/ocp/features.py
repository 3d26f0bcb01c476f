"""Finds the features of whatever depends on time, such as a spike in a price that falls between all samples.

Each operation's range over a cell is enclosed by interval arithmetic (Moore, Interval Analysis, 1966). A cell is
halved while an enclosure holds values that the samples miss, or while the samples are far from a polynomial.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from optcontrol.base.clock import Clock
from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array, Kernel
from optcontrol.base.symbols import Expr, column, entries
from optcontrol.ocp import polynomials
from optcontrol.ocp.mesh import Sampling
from optcontrol.ocp.trajectory import Trajectory

Range = tuple[Array, Array]


class _Tuning(Tuning):
    samples: int = 13  # in a cell: about what one interval of a first mesh follows
    hidden: float = 0.05  # of an operation's range; less than this is the slack of interval arithmetic
    # Of its range: the last Chebyshev coefficients in a cell whose features are seen, and in one that is resolved.
    ripples: tuple[float, float] = (0.02, 2e-4)
    halvings: int = 40  # a true singularity is never resolved
    most_cells: int = 100_000


_TUNING = _Tuning()
_POSITIONS = (1 - np.cos(np.linspace(0, np.pi, _TUNING.samples))) / 2
_MONOTONE: dict[int, Callable[[Array], Array]] = {
    ca.OP_NEG: np.negative, ca.OP_TWICE: lambda x: 2 * x, ca.OP_EXP: np.exp, ca.OP_EXPM1: np.expm1,
    ca.OP_LOG: np.log, ca.OP_LOG1P: np.log1p, ca.OP_SQRT: np.sqrt, ca.OP_TANH: np.tanh, ca.OP_SINH: np.sinh,
    ca.OP_ATAN: np.arctan, ca.OP_ASINH: np.arcsinh, ca.OP_ASIN: np.arcsin, ca.OP_ACOS: np.arccos,
    ca.OP_ATANH: np.arctanh, ca.OP_ACOSH: np.arccosh, ca.OP_ERF: lambda x: ca.erf(ca.DM(x)).full().ravel(),
}  # fmt: skip
_ARITHMETIC = (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_NEG, ca.OP_TWICE)


class TimeDependence:
    """The operations of some expressions that depend on time, in the order of evaluation."""

    def __init__(self, terms: Expr, point: Expr, arguments: list[Expr], in_fraction: Callable[[Expr], Expr]) -> None:
        self._operations: list[tuple[int, int, list[int]]] = []  # its own column, its kind, its operands' columns
        *path, time = entries(point)
        on_path = {symbol.element_hash() for symbol in path}
        columns, varies = {time.element_hash(): 0}, {time.element_hash(): True}
        self._watched: list[int] = []
        nodes, stack = [time], entries(ca.densify(terms))
        while stack:
            node = stack[-1]
            operands = [] if node.element_hash() in varies else [node.dep(k) for k in range(node.n_dep())]
            if pending := [operand for operand in operands if operand.element_hash() not in varies]:
                stack += pending
                continue
            stack.pop()
            varies.setdefault(node.element_hash(), any(varies[operand.element_hash()] for operand in operands))
            moving = sum(operand.element_hash() in on_path for operand in operands)
            on_path.update([node.element_hash()] * moving)
            if operands and varies[node.element_hash()] and not node.is_call():
                # A table's look-up has no enclosure. That of two flows which cancel would be all slack.
                known = [] if node.is_output() or moving > 1 else operands
                for part in (*known, node):
                    if columns.setdefault(part.element_hash(), len(nodes)) == len(nodes):
                        nodes.append(part)
                own, *others = (columns[part.element_hash()] for part in (node, *known))
                self._operations += [(own, node.op(), others)] * bool(others)
                self._watched += [own] * (node.op() not in _ARITHMETIC)
        # Time and the path move together, which enclosures take for slack.
        mixed = [nodes[own].element_hash() in on_path for own in self._watched]
        self._floors = np.where(mixed, 1.0, 0.01)
        self._values = Kernel(arguments, [in_fraction(column(nodes))])
        self._tail = polynomials.fit_through(tuple(_POSITIONS))[-4:]

    def cuts(
        self, run: Trajectory, points_at: Callable[[Sampling], Sequence[Array]], clock: Clock, resolve: bool
    ) -> Array:
        interval = np.arange(len(run.mesh.degree) if self._watched else 0)
        left, width, cuts = np.zeros(len(interval)), 1.0, [np.zeros(0)]
        seen = np.full((2, len(self._watched)), np.nan)
        for _ in range(_TUNING.halvings):
            if not 0 < len(interval) <= _TUNING.most_cells:
                break
            clock.check()
            positions = (left[:, None] + width * _POSITIONS).ravel()
            points = points_at(Sampling(run.mesh, np.repeat(interval, _TUNING.samples), positions))
            values = self._values(len(positions), *points)[0].reshape(len(interval), _TUNING.samples, -1)
            unresolved = self._unresolved(values, seen, _TUNING.ripples[resolve])
            interval, left, width = interval[unresolved], left[unresolved], width / 2
            cuts.append(run.interval_starts[interval] + run.interval_lengths[interval] * (left + width))
            interval, left = np.tile(interval, 2), np.append(left, left + width)
        return np.sort(np.concatenate(cuts))

    def _unresolved(self, values: Array, seen: Array, ripple: float) -> Array:
        """`seen` holds the extremes of each watched operation over all cells so far, and is brought up to date."""
        sampled = np.array([values.min(axis=1), values.max(axis=1)])
        enclosed = sampled.copy()
        for own, kind, operands in self._operations:
            if (bounds := _enclosure(kind, *(enclosed[:, :, k] for k in operands))) is not None:
                enclosed[:, :, own] = np.fmin(bounds[0], sampled[0, :, own]), np.fmax(bounds[1], sampled[1, :, own])
        sampled, enclosed = sampled[..., self._watched], enclosed[..., self._watched]
        finite = np.where(np.isfinite(sampled), sampled, np.nan)
        seen[:] = np.fmin(seen[0], np.fmin.reduce(finite[0])), np.fmax(seen[1], np.fmax.reduce(finite[1]))
        # Against the operation's size too: one that barely varies hides nothing that refinement would not find.
        size = seen[1] - seen[0] + self._floors * abs(seen).max(axis=0)
        hidden = (enclosed[1] - enclosed[0]) - 2 * (sampled[1] - sampled[0]) > _TUNING.hidden * size
        rough = abs(self._tail @ values[..., self._watched]).max(axis=1) > ripple * size
        return (hidden | rough).any(axis=1)


def _hull(*values: Array) -> Range:
    return np.fmin.reduce(values), np.fmax.reduce(values)


def _enclosure(kind: int, a: Any = None, b: Any = None, *_: Any) -> Range | None:
    """The range of an operation over its operands' ranges; None if there is no rule for it."""
    if kind in _MONOTONE:
        return _hull(*map(_MONOTONE[kind], a))
    if kind in (ca.OP_ADD, ca.OP_SUB):
        return (a[0] + b[0], a[1] + b[1]) if kind == ca.OP_ADD else (a[0] - b[1], a[1] - b[0])
    if kind == ca.OP_MUL:
        return _hull(*(x * y for x in a for y in b))
    if kind in (ca.OP_INV, ca.OP_DIV):
        above, below = ((1.0, 1.0), a) if kind == ca.OP_INV else (a, b)
        low, high = _hull(*(x / y for x in above for y in below))
        pole = below[0] * below[1] < 0
        return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)
    if kind in (ca.OP_SQ, ca.OP_COSH, ca.OP_FABS):
        even = {ca.OP_SQ: np.square, ca.OP_COSH: np.cosh, ca.OP_FABS: np.abs}[kind]
        return _hull(*map(even, (*a, np.clip(0.0, *a))))
    if kind in (ca.OP_POW, ca.OP_CONSTPOW):
        return _hull(*(x**y for x in (*a, np.clip(0.0, *a)) for y in b))
    if kind in (ca.OP_SIN, ca.OP_COS):
        low, high = a - (np.pi / 2 if kind == ca.OP_SIN else 0.0)
        turn = np.ceil(low / np.pi) * np.pi
        return _hull(*(np.cos(np.minimum(x, high)) for x in (low, turn, turn + np.pi, high)))
    return None
