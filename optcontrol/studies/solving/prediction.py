"""Guesses the next solution of a sweep from the last ones."""

from __future__ import annotations

import functools
import math
from collections import deque

import numpy as np

from optcontrol.base.kernel import Array

_REMEMBERED = 7


class Predictor:
    """Keeps the last solution vectors that lie in a row along one input."""

    def __init__(self) -> None:
        self._line: deque[tuple[list[float], Array]] = deque(maxlen=_REMEMBERED)
        self._asked: tuple[list[float], int] = [], 0

    def add(self, inputs: Array, vector: Array) -> None:
        values = inputs.tolist()
        kept = self._asked[1] if self._asked[0] == values else len(self._distances(values))
        self._asked = [], 0
        while len(self._line) > kept:
            self._line.popleft()
        self._line.append((values, vector))

    def _distances(self, values: list[float]) -> list[float]:
        """How far back the remembered points lie, latest first and in units of this step, while they are in a row."""
        moved = [k for k, value in enumerate(values) if value != self._line[-1][0][k]] if self._line else []
        if len(moved) != 1:
            return []
        (axis,), distances = moved, [0.0]
        step, others = values[axis] - self._line[-1][0][axis], values[:axis] + values[axis + 1 :]
        for earlier, _ in reversed(self._line):
            distance = round((values[axis] - earlier[axis]) / step, 9)
            if earlier[:axis] + earlier[axis + 1 :] != others or distance < distances[-1] + 0.3:
                break
            distances.append(distance)
        return distances[1:]

    def predict(self, inputs: Array, variable_count: int) -> Array:
        last, distances = self._line[-1][1], tuple(self._distances(inputs.tolist()))
        self._asked = inputs.tolist(), len(distances)
        if len(distances) < 2:
            return last
        # From differences, so that the vector's constant entries stay exact.
        change = _weights(distances) @ (np.array([self._line[-k][1] for k in range(1, len(distances) + 1)]) - last)
        change[last == 0] = 0.0  # a constraint that has let go stays so
        return last + change if abs(change[:variable_count]).max() < 0.5 * abs(last[:variable_count]).max() else last


@functools.lru_cache(maxsize=64)
def _weights(distances: tuple[float, ...]) -> Array:
    """Lagrange's, for the value at distance zero."""
    return np.array([math.prod(other / (other - own) for other in distances if other != own) for own in distances])
