"""CasADi expressions, built quickly.

An operator of SX spends nine tenths of its time in choosing among the overloads of its Python wrapper.
`SX.binary` is the same operation without that choice.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

Expr = Any  # a CasADi expression, or a number in its place
_OPERANDS = ca.SX, float, int


def _operator(name: str, code: int, *, reflected: bool = False) -> Callable[[ca.SX, Any], Expr]:
    def operate(self: ca.SX, other: Any) -> Expr:
        if not isinstance(other, _OPERANDS):
            return getattr(ca.SX, name)(self, other)
        return quick(ca.SX.binary(code, other, self) if reflected else ca.SX.binary(code, self, other))

    return operate


class _Quick(ca.SX):
    __add__, __radd__ = _operator("__add__", ca.OP_ADD), _operator("__radd__", ca.OP_ADD, reflected=True)
    __sub__, __rsub__ = _operator("__sub__", ca.OP_SUB), _operator("__rsub__", ca.OP_SUB, reflected=True)
    __mul__, __rmul__ = _operator("__mul__", ca.OP_MUL), _operator("__rmul__", ca.OP_MUL, reflected=True)
    __truediv__ = _operator("__truediv__", ca.OP_DIV)
    __rtruediv__ = _operator("__rtruediv__", ca.OP_DIV, reflected=True)
    __lt__, __gt__ = _operator("__lt__", ca.OP_LT), _operator("__gt__", ca.OP_LT, reflected=True)
    __le__, __ge__ = _operator("__le__", ca.OP_LE), _operator("__ge__", ca.OP_LE, reflected=True)

    def __neg__(self) -> ca.SX:
        return unary(ca.OP_NEG, self)

    def __abs__(self) -> ca.SX:
        return magnitude(self)


def quick(expression: ca.SX) -> ca.SX:
    """The same object, with quick operators, which their results inherit."""
    object.__setattr__(expression, "__class__", _Quick)  # past the slow hook of CasADi 3.7
    return expression


def symbolic(value: Expr) -> ca.SX:
    return value if isinstance(value, ca.SX) else quick(ca.SX(value))


def unary(code: int, operand: Expr) -> ca.SX:
    return quick(ca.SX.unary(code, operand))


def magnitude(operand: Expr) -> ca.SX:
    """CasADi 3.7 has no `abs` for a plain SX."""
    return unary(ca.OP_FABS, operand)


def binary(code: int, left: Expr, right: Expr) -> ca.SX:
    return quick(ca.SX.binary(code, left, right))


def where(condition: Expr, then: Expr, otherwise: Expr) -> ca.SX:
    """As casadi.if_else: the other branch has no effect, even if it is nan."""
    unless = unary(ca.OP_NOT, condition)
    return binary(ca.OP_IF_ELSE_ZERO, condition, then) + binary(ca.OP_IF_ELSE_ZERO, unless, otherwise)


def least(values: Sequence[Expr]) -> Expr:
    lowest = values[0]
    for value in values[1:]:
        lowest = binary(ca.OP_FMIN, lowest, value)
    return lowest


def select(index: Expr, choices: Sequence[Expr]) -> Expr:
    """choices[index], for a symbolic index."""
    chosen = choices[0]
    for position, choice in enumerate(choices[1:], start=1):
        chosen = where(index > position - 0.5, choice, chosen)
    return chosen


def column(parts: Sequence[Expr]) -> ca.SX:
    """Stack expressions or numbers into one symbolic column."""
    if len(parts) == 1:
        return symbolic(parts[0])
    return quick(ca.vcat([symbolic(parts[0]), *parts[1:]]) if parts else ca.SX(0, 1))


def entries(expressions: ca.SX) -> list[ca.SX]:
    return [quick(entry) for entry in expressions.elements()]
