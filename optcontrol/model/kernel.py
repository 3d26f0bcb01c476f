"""Fast evaluation of a CasADi expression at many points, with NumPy arrays in and out."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
Expr = Any  # a CasADi expression, or a number in its place

# Neither CasADi's expression graphs nor IPOPT with MUMPS may be used from two threads at once.
CASADI_LOCK = threading.RLock()

_KEPT_SHAPES = 32


class Buffered:
    """A CasADi function bound to arrays of its own, which spares each call the conversion to DM."""

    def __init__(self, function: ca.Function, shape: Shape = ()) -> None:
        self._function = function
        self._buffer, self.run = function.buffer()
        self.inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for arrays, bind in ((self.inputs, self._buffer.set_arg), (self.outputs, self._buffer.set_res)):
            for index, array in enumerate(arrays):
                if array.size:
                    bind(index, array.data)
                arrays[index] = array.reshape(*shape, array.size // math.prod(shape))


class Kernel:
    """A pointwise function. Arguments broadcast to a `shape` of points, each with a row; so do the outputs.

    A matrix output is laid out column by column.
    """

    def __init__(self, inputs: Sequence[Expr], outputs: Sequence[Expr]) -> None:
        self.function = ca.Function("kernel", list(inputs), [_dense(output) for output in outputs])
        self._by_shape: dict[int | Shape, Buffered] = {}

    def __call__(self, shape: int | Shape, *arguments: Any) -> list[Array]:
        with CASADI_LOCK:
            bound = self._by_shape.get(shape) or self._bind(shape)
            for array, argument in zip(bound.inputs, arguments, strict=True):
                array[...] = argument
            bound.run()
            return [output.copy() for output in bound.outputs]

    def _bind(self, shape: int | Shape) -> Buffered:
        if len(self._by_shape) >= _KEPT_SHAPES:
            del self._by_shape[next(iter(self._by_shape))]
        sizes = (shape,) if isinstance(shape, int) else shape
        count = math.prod(sizes)
        self._by_shape[shape] = Buffered(self.function.map(count) if count > 1 else self.function, sizes)
        return self._by_shape[shape]

    def __getstate__(self) -> dict[str, Any]:
        return {"function": self.function, "_by_shape": {}}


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
