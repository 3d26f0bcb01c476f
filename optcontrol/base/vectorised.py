"""Runs a CasADi function's instructions as NumPy operations, each on thousands of points at once.

CasADi's own machine takes one point at a time, and about five times as long for each.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

_CHUNK = 6000  # points, so that the intermediate results stay in the cache


def _test(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: compare(*operands).astype(float)


UFUNCS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: np.add, ca.OP_SUB: np.subtract, ca.OP_MUL: np.multiply, ca.OP_DIV: np.divide, ca.OP_NEG: np.negative,
    ca.OP_SQ: np.square, ca.OP_TWICE: lambda x: x + x, ca.OP_INV: np.reciprocal, ca.OP_SQRT: np.sqrt,
    ca.OP_POW: np.power, ca.OP_CONSTPOW: np.power, ca.OP_EXP: np.exp, ca.OP_EXPM1: np.expm1, ca.OP_LOG: np.log,
    ca.OP_LOG1P: np.log1p, ca.OP_SIN: np.sin, ca.OP_COS: np.cos, ca.OP_TAN: np.tan, ca.OP_ASIN: np.arcsin,
    ca.OP_ACOS: np.arccos, ca.OP_ATAN: np.arctan, ca.OP_SINH: np.sinh, ca.OP_COSH: np.cosh, ca.OP_TANH: np.tanh,
    ca.OP_ASINH: np.arcsinh, ca.OP_ACOSH: np.arccosh, ca.OP_ATANH: np.arctanh, ca.OP_FABS: np.abs, ca.OP_SIGN: np.sign,
    ca.OP_FMIN: np.fmin, ca.OP_FMAX: np.fmax, ca.OP_FLOOR: np.floor, ca.OP_CEIL: np.ceil,
    ca.OP_LT: _test(np.less), ca.OP_LE: _test(np.less_equal), ca.OP_EQ: _test(np.equal), ca.OP_NE: _test(np.not_equal),
    ca.OP_NOT: _test(np.logical_not), ca.OP_AND: _test(np.logical_and), ca.OP_OR: _test(np.logical_or),
    ca.OP_IF_ELSE_ZERO: lambda condition, value: np.where(condition, value, 0.0),
}  # fmt: skip


class Unsupported(Exception):
    """The function has an operation that NumPy lacks, such as a table's look-up."""


class Vectorised:
    """Arguments and results are as a `Kernel`'s. In memory, each column of a result is contiguous."""

    def __init__(self, function: ca.Function) -> None:
        self._widths = [function.nnz_out(index) for index in range(function.n_out())]
        # The function reuses its registers. Here each input and each constant has one more of its own.
        self._registers: list[Any] = [None] * function.sz_w()
        self._reads: list[tuple[int, int, int]] = []  # the register, the argument and its column
        self._program: list[tuple[Callable[..., Any] | None, int, int, int | None]] = []
        holder: dict[int, int] = {}
        for k in range(function.n_instructions()):
            code, sources, targets = (
                function.instruction_id(k),
                function.instruction_input(k),
                function.instruction_output(k),
            )
            if code == ca.OP_OUTPUT:
                self._program.append((None, targets[0], holder[sources[0]], targets[1]))
            elif code in (ca.OP_INPUT, ca.OP_CONST):
                holder[targets[0]] = own = len(self._registers)
                self._registers.append(np.float64(function.instruction_constant(k)) if code == ca.OP_CONST else None)
                self._reads += [(own, sources[0], sources[1])] if code == ca.OP_INPUT else []
            elif code in UFUNCS:
                second = holder[sources[1]] if len(sources) > 1 else None
                self._program.append((UFUNCS[code], targets[0], holder[sources[0]], second))
                holder[targets[0]] = targets[0]
            else:
                raise Unsupported

    def __call__(self, shape: tuple[int, ...], arguments: Sequence[Any]) -> list[NDArray[Any]]:
        count, registers, varying = math.prod(shape), self._registers.copy(), []
        for register, index, column in self._reads:
            argument = np.asarray(arguments[index], dtype=float)
            values = argument[..., min(column, argument.shape[-1] - 1)] if argument.ndim else argument
            if values.size == 1:
                registers[register] = values.flat[0]
            else:
                everywhere = np.empty(shape)
                everywhere[...] = values
                varying.append((register, everywhere.ravel()))
        results, size = (
            [np.empty((width, count)) for width in self._widths],
            math.ceil(count / math.ceil(count / _CHUNK)),
        )
        with np.errstate(all="ignore"):
            for first in range(0, count, size):
                for register, values in varying:
                    registers[register] = values[first : first + size]
                self._run(registers, [result[:, first : first + size] for result in results])
        return [result.T.reshape(*shape, len(result)) for result in results]

    def _run(self, registers: list[Any], results: list[NDArray[Any]]) -> None:
        for operation, target, first, second in self._program:
            if operation is None:
                results[target][second] = registers[first]
            elif second is None:
                registers[target] = operation(registers[first])
            else:
                registers[target] = operation(registers[first], registers[second])
