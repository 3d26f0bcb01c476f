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
from optcontrol.plots.envelope import envelope, period_for
from optcontrol.plots.scales import Units, from_zero

_THIN = 0.04  # of the duration: a layer this thin needs a stretched time axis
_FLAT = 1e-3  # a curve that varies by less is drawn from zero, so that rounding does not show as structure
_COLOURS = (chart.RED, chart.BLUE, chart.GREEN, chart.PURPLE, chart.ORANGE, chart.SKY)
_DENSE = 400  # points, beyond which dashes and thick lines hide the swings of a curve
_BAND_COLOURS = (chart.ORANGE, chart.SKY, chart.PURPLE)


class Track(NamedTuple):
    """One panel of a schedule: curves by label, with a value at each of its times, all in one SI `unit`.

    A single curve may be `filled` to zero, with a label for the area above and one for that below.
    """

    name: str
    unit: str | None
    curves: Mapping[str, Array]
    from_zero: bool = False
    filled: tuple[str, str] | None = None


class Span(NamedTuple):
    label: str
    start: float
    end: float


@dataclass(frozen=True)
class Schedule:
    """`t` is in seconds from 0. With a `start`, the time axis shows dates. Then, or if `wide`, there is one column.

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
    wide: bool = False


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
    panels = _panels(schedule)
    grid = Chart(schedule.title, panels, columns=2, share_x=True, notes=schedule.notes)
    if schedule.start is None and not schedule.wide:
        return grid
    column = replace(grid, columns=1, panel_inches=(9.0, 1.9 if len(panels) < 6 else 1.6))
    if (period := period_for(schedule.t)) is None:
        return column
    x = replace(panels[0].x, label=f"{panels[0].x.label}; {period[0]} mean and range")
    timeline = Timeline(schedule)
    coarse = [replace(p, x=x, curves=_envelopes(p.curves, schedule.t, period[1], timeline)) for p in panels]
    return replace(column, panels=coarse, zoomable=panels)


def _envelopes(curves: Sequence[Curve], t: Array, period: float, timeline: Timeline) -> list[Curve]:
    """A filled curve keeps the mean of each side in place of its range, which would only show its limits."""
    found, is_filled = [], any(curve.floor is not None for curve in curves)
    for curve in curves:
        middles, mean, low, high = envelope(t, curve.y, period)
        x = timeline(middles)
        found += [] if is_filled else [Curve(x, high, curve.look, floor=low)]
        found.append(curve._replace(x=x, y=mean))
    return found


def _panels(schedule: Schedule) -> list[Panel]:
    timeline, panels = Timeline(schedule), []
    is_wide = schedule.wide or schedule.start is not None
    kinds = list(dict.fromkeys(span.label for span in schedule.shaded))
    colours = {label: _BAND_COLOURS[index % len(_BAND_COLOURS)] for index, label in enumerate(kinds)}
    bands = [Band(timeline(s.start), timeline(s.end), colours[s.label], s.label) for s in schedule.shaded]
    for index, track in enumerate(schedule.tracks):
        panel = _panel(track, timeline(schedule.t), timeline.axis(), schedule.units)
        if is_wide and len(schedule.t) > _DENSE:
            thin = [c._replace(look=c.look._replace(dashes="solid", width=1.1)) for c in panel.curves]
            panel = replace(panel, curves=thin)
        marks = [Mark(timeline(stage.start), stage.label * (index == 0)) for stage in schedule.stages]
        own = bands if index == len(schedule.tracks) - 1 else [band._replace(label="") for band in bands]
        panels.append(replace(panel, bands=own, marks=marks, legend_beside=is_wide or len(track.curves) > 3))
    return panels


def _panel(track: Track, x: Array, time: Axis, units: Units) -> Panel:
    scale, count = units.scale(track.unit, *track.curves.values()), len(track.curves)
    alone = count == 1
    # Of a long row of curves, such as the layers of a store, a few are named.
    named = np.linspace(0, count - 1, min(count, len(_COLOURS))).round()
    curves = [
        Curve(x, scale(values), _look(index, count), label if label != track.name and index in named else "")
        for index, (label, values) in enumerate(track.curves.items())
    ]
    shown = np.concatenate([curve.y[np.isfinite(curve.y)] for curve in curves])
    axis = Axis(scale.label(track.name))
    if shown.any() and (track.from_zero or (alone and np.ptp(shown) < _FLAT * abs(shown).max())):
        axis = replace(axis, limits=from_zero(shown))
    if track.filled and alone:
        sides = (np.maximum(curves[0].y, 0), chart.GREEN), (np.minimum(curves[0].y, 0), chart.PURPLE)
        curves += [
            Curve(x, y, Look(colour), label, 0.0)
            for (y, colour), label in zip(sides, track.filled, strict=True)
            if abs(y).max() > _FLAT * abs(shown).max()
        ]
    return Panel(time, axis, curves)


def _look(index: int, count: int) -> Look:
    if count <= len(_COLOURS):
        return Look() if count == 1 else Look(_COLOURS[index], chart.DASHES[index % len(chart.DASHES)])
    first, last = (np.array([*bytes.fromhex(colour[1:])]) for colour in _COLOURS[:2])
    return Look("#" + bytes((first + (last - first) * index // (count - 1)).tolist()).hex(), width=1.0)
