"""From SI to the unit in which an axis shows a quantity."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from optcontrol.base import display
from optcontrol.base.kernel import Array


class Scale(NamedTuple):
    unit: str = ""
    size: float = 1.0
    zero: float = 0.0

    def __call__(self, values: Any) -> Array:
        return (np.asarray(values, dtype=float) - self.zero) / self.size

    def label(self, name: str) -> str:
        return f"{name} ({self.unit})" if self.unit else name

    def text(self, value: float) -> str:
        return f"{self(value):.6g} {self.unit}".replace("inf", "∞").rstrip()


class Units(NamedTuple):
    """Whether to show units at all, and whether temperatures are in °C.

    Kelvins that stay below half of the `coldest` temperature are a difference, and never in °C.
    """

    shown: bool = False
    celsius: bool = False
    coldest: float = 0.0

    def scale(self, unit: str | None, *values: Any) -> Scale:
        """The scale that suits all these values, which are in the SI `unit`."""
        magnitudes = abs(np.concatenate([[0.0], *map(np.ravel, values)]))
        largest = magnitudes[np.isfinite(magnitudes)].max()
        if unit == "K" and self.celsius and largest >= self.coldest / 2:
            return Scale("°C", zero=display.CELSIUS_ZERO)
        size, name = display.readable_unit(unit, largest, self.shown)
        return Scale(name, size)


def from_zero(values: Array) -> tuple[float | None, float | None]:
    """Limits of an axis that reach from zero to a little beyond these finite values."""
    return (min(0, 1.15 * values.min()), max(0, 1.15 * values.max())) if values.any() else (None, None)
