"""A curve with too many swings to be seen, as its mean and its range over each of many periods."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array

_DAY = 86400.0
# Each period's name and length, and the shortest run that is drawn by it. The longest come first.
_PERIODS = (("weekly", 7 * _DAY, 800 * _DAY), ("daily", _DAY, 45 * _DAY))
_FEWEST_POINTS = (1500, 4)  # in all and in a period, below which the curve itself can be read


class Envelope(NamedTuple):
    t: Array
    mean: Array
    low: Array
    high: Array


def period_for(t: Array) -> tuple[str, float] | None:
    for name, length, shortest in _PERIODS:
        if t[-1] >= shortest and len(t) > max(_FEWEST_POINTS[0], _FEWEST_POINTS[1] * t[-1] / length):
            return name, length
    return None


def envelope(t: Array, values: Array, period: float) -> Envelope:
    """`t` may hold a time twice, for a jump."""
    edges = np.append(np.arange(0.0, t[-1] - period / 100, period), t[-1])
    area = np.append(0.0, np.cumsum(np.diff(t) * np.nan_to_num(values[1:] + values[:-1]) / 2))
    mean = np.diff(np.interp(edges, t, area)) / np.diff(edges)
    firsts = np.searchsorted(t, edges[:-1], side="right") - 1
    low, high = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    return Envelope((edges[:-1] + edges[1:]) / 2, mean, np.fmin(low, mean), np.fmax(high, mean))
