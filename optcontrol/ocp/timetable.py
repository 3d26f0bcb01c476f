"""What is fixed in clock time: the signals, and the steps over which controls are held."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array

SIMULTANEOUS = 1e-11  # relative; times this close are one


class Signal(NamedTuple):
    """Values at rising times, each held until the next or joined to it by a line."""

    times: Array
    values: Array
    linear: bool = False


class Timetable:
    """Time is cut at `breakpoints` into pieces, within each of which every signal is a line.

    With a `step`, the controls are held over each multiple of it. Nothing is laid out beyond `horizon`.
    """

    def __init__(self, signals: Sequence[Signal] = (), step: float | None = None, horizon: float = 0.0) -> None:
        self.holds_controls = step is not None
        marks = [_corners(signal) for signal in signals] + ([np.arange(0.0, horizon, step)] if step else [])
        times = np.sort(np.concatenate([[0.0], *marks]))
        times = times[(times >= 0) & (times < horizon * (1 - SIMULTANEOUS))]
        self.breakpoints = times[1:][np.diff(times) > SIMULTANEOUS * times[1:]]
        edges = np.concatenate([[0.0], self.breakpoints, [horizon]])
        middles = (edges[:-1] + edges[1:]) / 2
        self.steps = np.floor(middles / step).astype(int) if step else np.zeros(len(middles), dtype=int)
        lines = np.array([_lines(signal, middles) for signal in signals]).reshape(len(signals), 2, len(middles))
        self.lines = lines.transpose(2, 1, 0).reshape(len(middles), 2 * len(signals))  # intercepts, then slopes

    def piece_at(self, times: Array | float) -> Array:
        """A time on a breakpoint belongs to the piece that ends there."""
        return np.searchsorted(self.breakpoints, np.multiply(times, 1 - SIMULTANEOUS))


NO_BREAKPOINTS = Timetable()


def _corners(signal: Signal) -> Array:
    """Only the times at which something changes."""
    shape = np.diff(signal.values) / np.diff(signal.times) if signal.linear else signal.values
    return signal.times[1 : len(shape)][np.diff(shape) != 0]


def _lines(signal: Signal, times: Array) -> tuple[Array, Array]:
    row = np.clip(np.searchsorted(signal.times, times) - 1, 0, len(signal.times) - 1 - signal.linear)
    slopes = (np.diff(signal.values) / np.diff(signal.times))[row] if signal.linear else np.zeros(len(times))
    return signal.values[row] - slopes * signal.times[row], slopes
