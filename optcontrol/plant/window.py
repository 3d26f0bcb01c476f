"""The stretch of a series that can be used: from its start to its first gap."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.plant import clock
from optcontrol.plant.series_start import locate
from optcontrol.plant.timeline import Timeline

KEY = "\0"  # stands for the key in a message, since a series made in Python learns it only from its problem
_JITTER = 1.25  # steps within this ratio are alike, as are a logger's, or the days and months of a calendar
_STEADY_ROWS = 8  # so many like steps in a row are a resolution, as where a market went from hours to quarters


class Source(NamedTuple):
    """How messages speak of a row: its `name`, its `fault` if it has no value, and what is wrong `after` it."""

    name: Callable[[int], str] = lambda row: f"entry {row + 1}"
    fault: Callable[[int], str] = lambda row: "has no finite value"
    after: Mapping[int, str] = {}
    repeat_advice: str = "Remove one"
    path: Path | None = None
    heading: str = ""


class Window(NamedTuple):
    """`skipped` is the elapsed time in the data at t = 0, and `limit` says why it covers no more."""

    times: Array
    values: Array
    start: dt.datetime | None
    skipped: float
    covered: float
    limit: str


def span(seconds: float) -> str:
    return f"{seconds / clock.HOUR:.6g} h" if abs(seconds) >= clock.HOUR / 4 else f"{seconds:.6g} s"


def cut(key: str, line: Timeline, values: Array, between: str, start: Any, source: Source) -> Window:
    table = f"in the table {source.path.name}, " if source.path else ""
    if not len(line.seconds) or (np.ptp(line.seconds) == 0 and (line.lengths is None or between == "linear")):
        raise ProblemError(f"{key}: {table}there are too few rows to tell how long they last. Give at least two.")
    origin, date = locate(f"{key}.start", line, start)
    line, values, clashes = _without_repeats(line, values[line.rows])
    times, lengths = np.round(line.seconds - origin, 6) if line.is_dated else line.seconds - origin, _lengths(line)
    words = _Wording(line, source, clashes, origin, date)
    first = int(np.searchsorted(times, 0, side="right")) - 1
    if first < 0:
        raise ProblemError(f"{key}.start: {table}{words.when(0)} is before the first row, {words.when(times[0])}.")
    is_bad = ~np.isfinite(values)
    if is_bad[first]:
        fault = words.fault(first).replace(KEY, key)
        raise ProblemError(f"{key}: there is no value at t = 0: {table}{fault}. Or choose another {key}.start.")
    # An end may be written as the last minute of its row.
    is_gap = np.diff(times) > lengths[:-1] + np.minimum(clock.MINUTE, lengths[:-1] / 10)
    stops = np.append(is_gap | is_bad[1:], True) | np.isin(line.rows, list(source.after))
    last = first + int(stops[first:].argmax())
    row, end = line.rows[last], times[last] + lengths[last]
    if row in source.after:
        limit = f"after {words.when(times[last])}, {source.after[row]}"
        end = min(end, times[last] + lengths.min())
    elif last == len(is_gap):
        limit = f"the data end with {source.name(row)}, for {words.when(times[last])}. Shorten the run, or add rows"
    elif is_gap[last]:
        limit = words.gap(last, end)
    else:
        limit, end = words.fault(last + 1), times[last + 1]
    covered = float(end if between == "hold" else times[last])
    if covered <= 0:
        raise ProblemError(f"{key}: there are no values from {words.when(0)} on: {table}{limit.replace(KEY, key)}.")
    skipped = 0.0 if line.is_dated else origin
    return Window(times[first : last + 1], values[first : last + 1], date, skipped, covered, table + limit)


class _Wording(NamedTuple):
    line: Timeline
    source: Source
    clashes: dict[int, int]
    origin: float
    date: dt.datetime | None

    def when(self, t: float) -> str:
        if self.date is None:
            return span(t + self.origin)
        moment = clock.date_of(clock.seconds_of(self.date) + t, self.date.tzinfo)
        return clock.shown(moment, year=self.line.calendar != "typical")

    def _row(self, at: int) -> str:
        return f"{self.source.name(self.line.rows[at])}, for {self.when(self.line.seconds[at] - self.origin)}"

    def _zone_advice(self, way: str) -> str:
        return f". If the clocks went {way} then, set {KEY}.zone" * (self.line.is_dated and self.line.zone is None)

    def fault(self, at: int) -> str:
        row = self.line.rows[at]
        if row not in self.clashes:
            return f"{self._row(at)}, {self.source.fault(row)}"
        twin = self.source.name(self.clashes[row])
        return f"{self._row(at)}, has the same time as {twin}. {self.source.repeat_advice}{self._zone_advice('back')}"

    def gap(self, at: int, end: float) -> str:
        advice = f", or set {KEY}.regular to false if the rows are meant to be uneven" * (self.line.lengths is None)
        return (
            f"there is no row for {self.when(end)}: {self._row(at)}, is followed by {self._row(at + 1)}. "
            f"Fill the gap{advice}{self._zone_advice('forward')}"
        )


def _without_repeats(line: Timeline, values: Array) -> tuple[Timeline, Array, dict[int, int]]:
    """One row for each time. Where two disagree, it has no value, and is listed with the other."""
    is_new = np.append(True, np.diff(line.seconds) > 0)
    first = np.flatnonzero(is_new)[np.cumsum(is_new) - 1]
    # With no zone, even a like value may be that of the hour which comes twice.
    differs = ~is_new & ((values != values[first]) | (line.zone is None))
    clashes = dict(zip(line.rows[first[differs]], line.rows[differs], strict=True))
    values[first[differs]] = np.nan
    lengths = None if line.lengths is None else line.lengths[is_new]
    return line._replace(seconds=line.seconds[is_new], rows=line.rows[is_new], lengths=lengths), values[is_new], clashes


def _lengths(line: Timeline) -> Array:
    """How long each row stands: as stated, or else until the next, unless rows are plainly missing in between."""
    steps = np.diff(line.seconds)
    lengths = steps.copy()
    if line.is_regular and len(steps):
        runs = np.cumsum(np.append(True, ~_alike(steps[1:], steps[:-1])))
        steady = (np.bincount(runs)[runs] >= _STEADY_ROWS) | _alike(steps, np.sort(steps)[(len(steps) - 1) // 2])
        if 2 * steady.sum() > len(steps) or (
            line.is_dated and len(steps) >= _STEADY_ROWS and 3 * steady.sum() > len(steps)
        ):
            usual = steps[np.maximum.accumulate(np.where(steady, np.arange(len(steps)), steady.argmax()))]
            lengths = np.where(steps > usual * _JITTER, usual, steps)
    lengths = np.append(lengths, lengths[-1] if len(steps) else 0.0)
    if line.lengths is None:
        return lengths
    # With no zone, a row that is said to last an hour longer than the others may span the hour that was skipped.
    is_suspect = (line.lengths - lengths == clock.HOUR) & (line.zone is None and len(steps) > 0)
    return np.where((line.lengths > 0) & ~is_suspect, line.lengths, lengths)


def _alike(one: Array, other: Array) -> Array:
    return np.maximum(one, other) <= _JITTER * np.minimum(one, other)
