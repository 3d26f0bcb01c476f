"""The grid of a sweep: its axes, and an order in which each point is next to the one before."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from optcontrol.base import limits, units
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.values import Reader, Slot, finite_number, whole_number
from optcontrol.plant.problem import Problem

_FORMS = "Write a list such as 1,2,5, a range such as 0.3:1:50, or a log range such as 1:1000:20:log."


class Grid:
    """Points are numbered in grid order: the last axis changes fastest."""

    def __init__(self, problem: Problem, vary: Mapping[str, Any]) -> None:
        if not isinstance(vary, Mapping) or not vary:
            raise ProblemError('vary: name at least one input with its values, as in {"engine.q": [0.5, 0.9]}.')
        self._problem, self._reader = problem, Reader([])
        self._units_checked: set[Any] = set()
        self.axes: dict[str, tuple[float, ...]] = {}
        for key, values in vary.items():
            slot = problem._slot(key)
            if slot.key in self.axes:
                raise ProblemError(f"{slot.key} is varied twice. Give all its values at once.")
            self.axes[slot.key] = self._axis(Slot(slot.key, slot.unit, (), slot.may_be_infinite), values)
            if math.prod(map(len, self.axes.values())) > limits.SWEEP_POINTS:
                raise ProblemError(
                    f"the sweep has more points than the limit of {limits.SWEEP_POINTS}. Use a coarser grid."
                )
        self.shape = tuple(map(len, self.axes.values()))
        self.size = math.prod(self.shape)
        self.saw_units = self._reader.saw_units

    def _axis(self, slot: Slot, values: Any) -> tuple[float, ...]:
        if isinstance(values, str):
            values = self._range(slot, values) if ":" in values else values.split(",")
        elif not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
            values = [values]
        axis = tuple(self._number(slot, value) for value in itertools.islice(values, limits.SWEEP_POINTS + 1))
        if not axis:
            raise ProblemError(f"{slot.key}: there are no values to vary it over. {_FORMS}")
        return axis

    def _number(self, slot: Slot, value: Any) -> float:
        try:
            number = finite_number(slot.key, self._reader.read(slot, value), may_be_infinite=slot.may_be_infinite)
        except ProblemError as error:
            raise ProblemError(f"{str(error).split(' No names')[0]} {_FORMS}") from None
        if slot.unit is None and units.is_quantity(value):  # only the formulas that use a parameter know its unit
            stated = self._reader.stated[slot.key]
            if (kind := (slot.key, stated.dimension, stated.has_offset)) not in self._units_checked:
                self._units_checked.add(kind)
                self._problem._check_dimensions({**self._problem._stated, slot.key: stated})
        return number

    def _range(self, slot: Slot, text: str) -> list[float]:
        parts = [part.strip() for part in text.split(":")]
        logarithmic = "log" in parts
        parts = [part for part in parts if part != "log"]
        if len(parts) != 3:
            raise ProblemError(f"{slot.key}: cannot read {quoted(text)}. {_FORMS}")
        first, last = (finite_number(slot.key, self._number(slot, part)) for part in parts[:2])
        count = self._number(Slot(slot.key, ""), parts[2])
        count = whole_number(f"{slot.key} (the number of sweep points)", count, 1, limits.SWEEP_POINTS)
        if logarithmic and not first * last > 0:
            raise ProblemError(f"{slot.key}: a log range cannot reach or cross zero.")
        return (np.geomspace if logarithmic else np.linspace)(first, last, count).tolist()

    def values(self, point: int) -> dict[str, float]:
        found = {}
        for key, axis in reversed(self.axes.items()):
            point, index = divmod(point, len(axis))
            found[key] = axis[index]
        return {key: found[key] for key in self.axes}

    def walk(self) -> Iterator[int]:
        """To and fro along the longest axis, so that continuation has long straight stretches."""
        order = np.argsort(self.shape, kind="stable")
        numbers = np.arange(self.size).reshape(self.shape).transpose(order)
        for depth in range(numbers.ndim - 1, 0, -1):
            lines = numbers.reshape(-1, numbers.shape[depth - 1], math.prod(numbers.shape[depth:])).copy()
            lines[:, 1::2] = lines[:, 1::2, ::-1]
            numbers = lines.reshape(numbers.shape)
        return iter(numbers.ravel().tolist())


def variant_of(problem: Problem, values: Mapping[str, float]) -> Problem | ProblemError:
    try:
        return problem.with_values(values)
    except ProblemError as error:
        return error
