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
_LARGEST_MAP = 200
_MOST_BLOCKS = 16


class Buffered:
    """A CasADi function bound to arrays of its own, which spares each call the conversion to DM.

    If the function covers only one of several `blocks` of the shape, `run` calls it on each.
    """

    def __init__(self, function: ca.Function, shape: Shape = (), blocks: int = 1) -> None:
        self._function, self._buffers = function, [function.buffer() for _ in range(blocks)]
        self.inputs = [np.zeros((blocks, function.nnz_in(i))) for i in range(function.n_in())]
        self.outputs = [np.zeros((blocks, function.nnz_out(i))) for i in range(function.n_out())]
        for arrays, bind in ((self.inputs, "set_arg"), (self.outputs, "set_res")):
            for index, array in enumerate(arrays):
                for (buffer, _), block in zip(self._buffers, array, strict=True):
                    if block.size:
                        getattr(buffer, bind)(index, block.data)
                arrays[index] = array.reshape(*shape, array.size // math.prod(shape))

    def run(self) -> None:
        for _, evaluate in self._buffers:
            evaluate()


class Kernel:
    """A pointwise function. Arguments broadcast to a `shape` of points, each with a row; so do the outputs.

    A matrix output is laid out column by column.
    """

    def __init__(self, inputs: Sequence[Expr], outputs: Sequence[Expr]) -> None:
        self.function = ca.Function("kernel", list(inputs), [_dense(output) for output in outputs])
        self._by_shape: dict[int | Shape, Buffered] = {}
        self._maps: dict[int, ca.Function] = {}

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
        # Mapping takes time in proportion to the count, so a large shape shares one map among its rows.
        blocks = sizes[0] if len(sizes) > 1 and sizes[0] <= _MOST_BLOCKS and math.prod(sizes) > _LARGEST_MAP else 1
        count = math.prod(sizes) // blocks
        if count not in self._maps:
            self._maps = dict(list(self._maps.items())[-_KEPT_SHAPES:])
            self._maps[count] = self.function.map(count) if count > 1 else self.function
        self._by_shape[shape] = Buffered(self._maps[count], sizes, blocks)
        return self._by_shape[shape]

    def __getstate__(self) -> dict[str, Any]:
        return {"function": self.function, "_by_shape": {}, "_maps": {}}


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
