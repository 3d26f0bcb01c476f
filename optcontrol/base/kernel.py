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

_LARGEST_BLOCK = 128  # points; building a map takes time in proportion to them
_KEPT_COUNTS = 64
_SPARE_WORK = 12_000  # operations that take less time than building another block


class _Block:
    """A function mapped over a fixed number of points, and bound to arrays, which spares the conversion to DM."""

    def __init__(self, function: ca.Function, count: int, widths: list[list[int]]) -> None:
        self.size = count
        self._mapped = function.map(count) if count > 1 else function
        self._buffer, self.run = self._mapped.buffer()
        self.inputs, self.outputs = ([np.zeros((count, width)) for width in side] for side in widths)
        for arrays, bind in ((self.inputs, self._buffer.set_arg), (self.outputs, self._buffer.set_res)):
            for index, array in enumerate(arrays):
                if array.size:
                    bind(index, array.ravel().data)
        self._shape: Shape | None = None

    def views(self, shape: Shape, count: int) -> list[list[Array]]:
        """Of the inputs and the outputs, for this many points."""
        if shape != self._shape:
            sides = self.inputs, self.outputs
            self._shape, self._views = shape, [[a[:count].reshape(*shape, a.shape[1]) for a in side] for side in sides]
        return self._views


class Kernel:
    """A pointwise function. Arguments broadcast to a `shape` of points, each with a row; so do the outputs.

    A matrix output is laid out column by column.
    """

    def __init__(self, inputs: Sequence[Expr], outputs: Sequence[Expr]) -> None:
        self.function = function = ca.Function("kernel", list(inputs), [_dense(output) for output in outputs])
        self._widths = [[*map(function.nnz_in, range(len(inputs)))], [*map(function.nnz_out, range(len(outputs)))]]
        self._spare = _SPARE_WORK // (function.n_instructions() + 20)
        self._blocks: dict[int, _Block] = {}

    def __call__(self, shape: int | Shape, *arguments: Any) -> list[Array]:
        shape = (shape,) if isinstance(shape, int) else shape
        count = math.prod(shape)
        with CASADI_LOCK:
            block = self._blocks.get(count) or self._choose(count)
            if count > block.size:
                return self._in_blocks(block, shape, count, arguments)
            inputs, outputs = block.views(shape, count)
            for array, argument in zip(inputs, arguments, strict=True):
                array[...] = argument
            block.run()
            return [output.copy() for output in outputs]

    def _in_blocks(self, block: _Block, shape: Shape, count: int, arguments: Sequence[Any]) -> list[Array]:
        size = block.size
        sources = [
            np.broadcast_to(argument, (*shape, array.shape[1])).reshape(count, array.shape[1])
            for array, argument in zip(block.inputs, arguments, strict=True)
        ]
        results = [np.empty((count, output.shape[1])) for output in block.outputs]
        for first in (*range(0, count - size, size), count - size):
            for array, source in zip(block.inputs, sources, strict=True):
                array[:] = source[first : first + size]
            block.run()
            for result, output in zip(results, block.outputs, strict=True):
                result[first : first + size] = output
        return [result.reshape(*shape, result.shape[1]) for result in results]

    def _choose(self, count: int) -> _Block:
        """A block that wastes little, or that a few runs of will do; or else a new one."""
        spare = count // 8 + self._spare
        usable = (b for b in self._blocks.values() if min(count / 6, _LARGEST_BLOCK / 2) <= b.size <= count + spare)
        block = min(usable, key=lambda b: (b.size < count, abs(b.size - count)), default=None)
        if len(self._blocks) >= _KEPT_COUNTS:
            del self._blocks[next(iter(self._blocks))]
        self._blocks[count] = block or _Block(self.function, min(max(count, 1), _LARGEST_BLOCK), self._widths)
        return self._blocks[count]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_blocks": {}}


def _dense(output: Expr) -> ca.SX:
    if not isinstance(output, ca.SX):
        return ca.SX(output)
    return output if output.is_dense() else ca.densify(output)


def column(entries: Sequence[Expr]) -> ca.SX:
    """Stack expressions or numbers into one symbolic column."""
    if len(entries) == 1 and isinstance(entries[0], ca.SX):
        return entries[0]
    # CasADi takes several times as long to convert a number itself.
    stacked = ca.vcat([ca.SX(e) if type(e) is float else e for e in entries]) if entries else ca.SX(0, 1)
    return stacked if isinstance(stacked, ca.SX) else ca.SX(stacked)


def entries(symbols: ca.SX) -> list[ca.SX]:
    return list(ca.vertsplit(symbols)) if symbols.numel() else []


def largest(values: Array, axes: int = 1) -> Array:
    """The largest magnitude over the last axes; 0 where they are empty."""
    return abs(values).max(axis=tuple(range(-axes, 0)), initial=0.0)


def select(index: Expr, choices: Sequence[Expr]) -> Expr:
    """choices[index], for a symbolic index."""
    chosen = choices[0]
    for position, choice in enumerate(choices[1:], start=1):
        chosen = ca.if_else(index > position - 0.5, choice, chosen)
    return chosen
