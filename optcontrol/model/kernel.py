"""Fast evaluation of a CasADi expression at many points, with NumPy arrays in and out."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Expr = Any  # a CasADi expression, or a number in its place

# Neither CasADi's expression graphs nor IPOPT with MUMPS may be used from two threads at once.
CASADI_LOCK = threading.RLock()

_KEPT_SIZES = 24


class Buffered:
    """A CasADi function bound to arrays of its own, which spares each call the conversion to DM."""

    def __init__(self, function: ca.Function, count: int = 1) -> None:
        self._function = function
        self._buffer, self.run = function.buffer()
        self.inputs = [np.zeros((count, function.nnz_in(i) // count)) for i in range(function.n_in())]
        self.outputs = [np.zeros((count, function.nnz_out(i) // count)) for i in range(function.n_out())]
        for arrays, bind in ((self.inputs, self._buffer.set_arg), (self.outputs, self._buffer.set_res)):
            for index, array in enumerate(arrays):
                if array.size:
                    bind(index, array.data)


class Kernel:
    """A pointwise function. Arguments broadcast to one row a point, and each output has one row a point.

    A matrix output is laid out column by column.
    """

    def __init__(self, inputs: Sequence[Expr], outputs: Sequence[Expr]) -> None:
        self.function = ca.Function("kernel", list(inputs), [_dense(output) for output in outputs])
        self._by_count: dict[int, Buffered] = {}

    def __call__(self, count: int, *arguments: Any) -> list[Array]:
        with CASADI_LOCK:
            bound = self._by_count.get(count) or self._bind(count)
            for array, argument in zip(bound.inputs, arguments, strict=True):
                array[...] = argument
            bound.run()
            return [output.copy() for output in bound.outputs]

    def _bind(self, count: int) -> Buffered:
        if len(self._by_count) >= _KEPT_SIZES:
            del self._by_count[next(iter(self._by_count))]
        self._by_count[count] = Buffered(self.function.map(count) if count > 1 else self.function, count)
        return self._by_count[count]

    def __getstate__(self) -> dict[str, Any]:
        return {"function": self.function, "_by_count": {}}


def _dense(output: Expr) -> ca.SX:
    if not isinstance(output, ca.SX):
        return ca.SX(output)
    return output if output.is_dense() else ca.densify(output)


def column(entries: Sequence[Expr]) -> ca.SX:
    """Stack expressions or numbers into one symbolic column."""
    stacked = ca.vcat(list(entries)) if entries else ca.SX(0, 1)
    return stacked if isinstance(stacked, ca.SX) else ca.SX(stacked)


def select(index: Expr, choices: Sequence[Expr]) -> Expr:
    """choices[index], for a symbolic index."""
    chosen = choices[0]
    for position, choice in enumerate(choices[1:], start=1):
        chosen = ca.if_else(index > position - 0.5, choice, chosen)
    return chosen


def vectorised(symbols: Sequence[ca.SX], expression: Expr) -> Callable[..., Array]:
    """A scalar expression as a NumPy function that broadcasts its arguments."""
    kernel = Kernel(symbols, [expression])

    def evaluate(*arguments: Any) -> Array:
        arrays = np.broadcast_arrays(*arguments)
        if not arrays[0].size:
            return np.zeros(arrays[0].shape)
        return kernel(arrays[0].size, *(a.reshape(-1, 1) for a in arrays))[0].reshape(arrays[0].shape)

    return evaluate
