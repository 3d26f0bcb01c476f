"""Any run over time, described in SI, and its chart."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plots import chart
from optcontrol.plots.chart import Axis, Band, Chart, Curve, Look, Mark, Panel
from optcontrol.plots.scales import Units

_THIN = 0.04  # of the duration: a layer this thin needs a stretched time axis
_FLAT = 1e-3  # a curve that varies by less is drawn from zero, so that rounding does not show as structure
_COLOURS = (chart.RED, chart.BLUE, chart.GREEN, chart.PURPLE, chart.ORANGE, chart.SKY)
_BAND_COLOURS = (chart.ORANGE, chart.SKY, chart.PURPLE)


class Track(NamedTuple):
    """One panel of a schedule: curves by label, with a value at each of its times, all in one SI `unit`."""

    name: str
    unit: str | None
    curves: Mapping[str, Array]
    from_zero: bool = False


class Span(NamedTuple):
    label: str
    start: float
    end: float


@dataclass(frozen=True)
class Schedule:
    """`t` is in seconds from 0. With a `start`, the time axis shows dates, in a single column of panels.

    `shaded` spans are those in which a limit binds. `activity` is a rate at each time, such as the heat flux:
    if nearly all of its integral lies in a thin layer at one end, the time axis is stretched there.
    """

    title: str
    t: Array
    tracks: Sequence[Track]
    units: Units
    shaded: Sequence[Span] = ()
    stages: Sequence[Span] = ()
    start: datetime | None = None
    activity: Array | None = None
    notes: Sequence[str] = ()


class Timeline:
    """Places times on the axis of a schedule."""

    def __init__(self, schedule: Schedule) -> None:
        self._start, self._duration = schedule.start, float(schedule.t[-1])
        first, last = _active_span(schedule)
        self._from_end = first > (1 - _THIN) * self._duration
        layer = self._duration - first if self._from_end else last
        self._layer = layer if layer < _THIN * self._duration else None
        self._scale = schedule.units.scale("s", self._layer or self._duration)

    def __call__(self, t: Any) -> Any:
        t = np.asarray(t, dtype=float)
        if self._start is not None:
            return np.datetime64(self._start.replace(tzinfo=None), "ms") + (1e3 * t).astype("timedelta64[ms]")
        return self._scale(self._duration - t if self._from_end else t)

    def axis(self, until: float = 0.0) -> Axis:
        limits = self(0.0), self(max(until, self._duration))
        if self._start is not None:
            # The offset of the start holds throughout, so that no hour is missing or doubled when clocks change.
            offset = self._start.strftime("%z")
            return Axis(f"time (UTC{offset[:3]}:{offset[3:5]})" if offset else "time", "dates", limits)
        axis = Axis(self._scale.label("time before the end" if self._from_end else "time"), limits=limits)
        if self._layer is None:
            return axis
        return replace(axis, scale="stretched", linear_width=10.0 ** int(np.floor(np.log10(self._scale(self._layer)))))


def _active_span(schedule: Schedule) -> Sequence[float]:
    t = schedule.t
    if schedule.activity is not None and schedule.start is None:
        rate = abs(schedule.activity)
        moved = np.append(0.0, np.cumsum(np.diff(t) * (rate[1:] + rate[:-1])))
        if moved[-1]:
            return np.interp([0.03 * moved[-1], 0.97 * moved[-1]], moved, t).tolist()
    return 0.0, t[-1]


def schedule_chart(schedule: Schedule) -> Chart:
    timeline, panels = Timeline(schedule), []
    kinds = list(dict.fromkeys(span.label for span in schedule.shaded))
    colours = {label: _BAND_COLOURS[index % len(_BAND_COLOURS)] for index, label in enumerate(kinds)}
    bands = [Band(timeline(s.start), timeline(s.end), colours[s.label], s.label) for s in schedule.shaded]
    for index, track in enumerate(schedule.tracks):
        panel = _panel(track, timeline(schedule.t), timeline.axis(), schedule.units)
        marks = [Mark(timeline(stage.start), stage.label * (index == 0)) for stage in schedule.stages]
        is_last = index == len(schedule.tracks) - 1
        panels.append(replace(panel, bands=bands if is_last else [b._replace(label="") for b in bands], marks=marks))
    grid = Chart(schedule.title, panels, columns=2, share_x=True, notes=schedule.notes)
    return grid if schedule.start is None else replace(grid, columns=1, panel_inches=(9.0, 1.9))


def _panel(track: Track, x: Array, time: Axis, units: Units) -> Panel:
    scale, alone = units.scale(track.unit, *track.curves.values()), len(track.curves) == 1
    curves = [
        Curve(x, scale(values), Look() if alone else _look(index), label * (label != track.name))
        for index, (label, values) in enumerate(track.curves.items())
    ]
    shown = np.concatenate([curve.y[np.isfinite(curve.y)] for curve in curves])
    axis = Axis(scale.label(track.name))
    if shown.any() and (track.from_zero or (alone and np.ptp(shown) < _FLAT * abs(shown).max())):
        axis = replace(axis, limits=(min(0, 1.15 * shown.min()), max(0, 1.15 * shown.max())))
    return Panel(time, axis, curves)


def _look(index: int) -> Look:
    return Look(_COLOURS[index % len(_COLOURS)], chart.DASHES[index % len(chart.DASHES)])
