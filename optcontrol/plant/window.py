"""The stretch of a series that can be used: from its start to its first gap."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base import units
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.kernel import Array
from optcontrol.plant import clock
from optcontrol.plant.timeline import Timeline

_JITTER = 1.25  # steps within this ratio are alike, as are a logger's, or the days and months of a calendar
_STEADY_ROWS = 8  # so many like steps in a row are a resolution, as where a market went from hours to quarters


class Source(NamedTuple):
    """How messages speak of a row: its `name`, its `fault` if it has no value, and what is wrong `after` it."""

    name: Callable[[int], str] = lambda row: f"entry {row + 1}"
    fault: Callable[[int], str] = lambda row: "has no finite value"
    after: Mapping[int, str] = {}
    repeat_advice: str = "Remove one"


class Window(NamedTuple):
    """`limit` says why it covers no more."""

    times: Array
    values: Array
    start: dt.datetime | None
    covered: float
    limit: str


def span(seconds: float) -> str:
    return f"{seconds / clock.HOUR:.6g} h" if abs(seconds) >= clock.HOUR / 4 else f"{seconds:.6g} s"


def cut(key: str, line: Timeline, values: Array, between: str, start: Any, source: Source) -> Window:
    if len(line.seconds) < (1 if line.lengths is not None and between == "hold" else 2):
        raise ProblemError(f"{key}: there are too few rows to tell how long they last. Give at least two.")
    origin, date = _origin(f"{key}.start", line, start)
    line, values, clashes = _without_repeats(line, values[line.rows])
    times, lengths = np.round(line.seconds - origin, 6) if line.is_dated else line.seconds - origin, _lengths(line)

    def when(t: float) -> str:
        if date is None:
            return span(t + origin)
        return clock.shown(clock.date_of(clock.seconds_of(date) + t, date.tzinfo), year=line.calendar != "typical")

    def fault(at: int) -> str:
        row, named = line.rows[at], f"{source.name(line.rows[at])}, for {when(times[at])},"
        if row not in clashes:
            return f"{named} {source.fault(row)}"
        return f"{named} has the same time as {source.name(clashes[row])} but another value. {source.repeat_advice}" + (
            f". If the clocks went back then, set {key}.zone" if line.is_dated and line.zone is None else ""
        )

    first = int(np.searchsorted(times, 0, side="right")) - 1
    if first < 0:
        raise ProblemError(f"{key}.start: {when(0)} is before the first row, which is for {when(times[0])}.")
    is_bad = ~np.isfinite(values)
    if is_bad[first]:
        raise ProblemError(f"{key}: there is no value at t = 0: {fault(first)}. Or choose another {key}.start.")
    steps = np.diff(times)
    # An end may be written as the last minute of its row.
    is_gap = steps > lengths[:-1] + np.minimum(clock.MINUTE, lengths[:-1] / 2)
    stops = np.append(is_gap | is_bad[1:], True) | np.isin(line.rows, list(source.after))
    last = first + int(stops[first:].argmax())
    row, end = line.rows[last], times[last] + lengths[last]
    if row in source.after:
        limit = f"after {when(times[last])}, {source.after[row]}"
        end = min(end, times[last] + np.median(lengths))
    elif last == len(steps):
        limit = f"its data end with {source.name(row)}, for {when(times[last])}. Shorten the run, or add rows"
    elif is_gap[last]:
        limit = (
            f"there is no row for {when(end)}: {source.name(row)} is followed by {when(times[last + 1])}. Fill the gap"
            + f", or set {key}.zone if the clocks went forward then" * (line.is_dated and line.zone is None)
            + f", or set {key}.regular to false if the rows are meant to be uneven" * (line.lengths is None)
        )
    else:
        limit, end = fault(last + 1), times[last + 1]
    covered = float(end if between == "hold" else times[last])
    if covered <= 0:
        raise ProblemError(f"{key}: there are no values from {when(0)} on: {limit}.")
    return Window(times[first : last + 1], values[first : last + 1], date, covered, limit)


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
    return lengths if line.lengths is None else np.where(line.lengths > 0, line.lengths, lengths)


def _alike(one: Array, other: Array) -> Array:
    return np.maximum(one, other) <= _JITTER * np.minimum(one, other)


def _origin(key: str, line: Timeline, start: Any) -> tuple[float, dt.datetime | None]:
    """Where t = 0 lies among the seconds of the rows, and its date."""
    first = clock.date_of(line.seconds[0], line.zone) if line.is_dated else None
    if start is None:
        return float(line.seconds[0]), first
    if first and line.calendar == "typical" and isinstance(start, str) and re.match(r"\d\d-\d\d\b", start):
        start = f"{first.year}-{start}"
    date = clock.as_date(start)
    if (
        date is None
        and not line.is_dated
        and not isinstance(start, bool)
        and (units.is_quantity(start) or np.isreal(start))
    ):
        elapsed = units.numbers_in(key, start, "s")
        if elapsed.ndim == 0 and np.isfinite(elapsed):
            return float(elapsed), None
    if date is None:
        forms = 'a date, such as "2024-03-30" or "2024-03-30 06:00"' if line.is_dated else 'a time, such as "48 h"'
        raise ProblemError(f"{key}: write {forms}, not {quoted(start)}.")
    if line.calendar == "elapsed":
        raise ProblemError(f'{key}: the rows have no dates, so give an elapsed time, such as "48 h".')
    date = _in_zone(key, date, line)
    if first is None:
        return 0.0, date
    shift = _years_to_typical(key, date, first) if line.calendar == "typical" else 0.0
    return clock.seconds_of(date) + shift, date


def _in_zone(key: str, date: dt.datetime, line: Timeline) -> dt.datetime:
    if line.zone is None:
        if date.tzinfo is not None and line.is_dated:
            raise ProblemError(f"{key} has a zone, but the rows have none. Name theirs with the key 'zone'.")
        return date
    if date.tzinfo is not None:
        return date.astimezone(line.zone)
    if date.replace(tzinfo=line.zone, fold=0).utcoffset() != date.replace(tzinfo=line.zone, fold=1).utcoffset():
        raise ProblemError(
            f"{key}: the clocks change at {clock.shown(date)}, so it comes twice or never. Add an offset, such as +01:00."
        )
    return date.replace(tzinfo=line.zone)


def _years_to_typical(key: str, date: dt.datetime, first: dt.datetime) -> float:
    """The seconds from a date to the same day in a typical year."""
    try:
        return (date.date().replace(year=first.year + (date.month < first.month)) - date.date()).total_seconds()
    except ValueError:
        raise ProblemError(f"{key}: this typical year has no 29 February. Choose another day.") from None
