"""Fast evaluation of a CasADi expression at many points, with NumPy arrays in and out."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from optcontrol.base.symbols import Expr, symbolic
from optcontrol.base.vectorised import Unsupported, Vectorised

Array = NDArray[Any]
Shape = tuple[int, ...]

# Neither CasADi's expression graphs nor IPOPT with MUMPS may be used from two threads at once.
CASADI_LOCK = threading.RLock()

_KEPT_COUNTS = 64
_SMALL_BLOCK = 48  # points. Building a map takes time in proportion to them, so larger ones are only for many.
# NumPy is quicker for this many points in a call, and repays its setting up after this many in all.
_VECTORISED = 400, 2500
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
        outputs = [_dense(output) for output in outputs]
        self.function = function = ca.Function("kernel", list(inputs), outputs)
        self._widths = [[part.nnz() for part in side] for side in (inputs, outputs)]
        self.operations: int = function.n_instructions()
        self._spare = _SPARE_WORK // (self.operations + 20)
        self._blocks: dict[int, _Block] = {}
        self._points_in_bulk = 0

    @cached_property
    def _vectorised(self) -> Vectorised | None:
        try:
            return Vectorised(self.function)
        except Unsupported:
            return None

    def __call__(self, shape: int | Shape, *arguments: Any) -> list[Array]:
        shape = (shape,) if isinstance(shape, int) else shape
        count = math.prod(shape)
        with CASADI_LOCK:
            if count >= _VECTORISED[0]:
                self._points_in_bulk += count
                if self._points_in_bulk >= _VECTORISED[1] and self._vectorised is not None:
                    return self._vectorised(shape, arguments)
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
        sources, results = ([np.empty((count, width)) for width in side] for side in self._widths)
        for source, argument in zip(sources, arguments, strict=True):
            source.reshape(*shape, source.shape[1])[...] = argument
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
        size = min(max(count + min(count // 4, spare), 1), max(_SMALL_BLOCK, 3 * math.isqrt(count)))
        usable = [b for b in self._blocks.values() if size / 3 <= b.size <= count + spare]
        block = min(usable, key=lambda b: (b.size < count, abs(b.size - count)), default=None)
        if len(self._blocks) >= _KEPT_COUNTS:
            del self._blocks[next(iter(self._blocks))]
        self._blocks[count] = block or _Block(self.function, size, self._widths)
        return self._blocks[count]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_vectorised"} | {"_blocks": {}}


def _dense(output: Expr) -> ca.SX:
    output = symbolic(output)
    return output if output.is_dense() else ca.densify(output)


def largest(values: Array, axes: int = 1) -> Array:
    """The largest magnitude over the last axes; 0 where they are empty."""
    return np.maximum.reduce(abs(values), axis=-1 if axes == 1 else tuple(range(-axes, 0)), initial=0.0)
