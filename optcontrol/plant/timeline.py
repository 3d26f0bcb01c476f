"""The times of the rows of a series, from readings of a clock or from Python's kinds of time."""

from __future__ import annotations

import calendar
import datetime as dt
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base import units
from optcontrol.base.errors import ProblemError, quoted, warn
from optcontrol.base.kernel import Array
from optcontrol.plant import clock


class Timeline(NamedTuple):
    """`seconds` rise. `rows` say which value belongs to each; `lengths` how long it stands, where that is stated.

    `calendar` is "elapsed", "steps" (counted from the first value), "dates" or "typical" (dates of no one year).
    `zone` is that in which dates are stated and shown. `is_regular` means that a missing row is a gap.
    """

    seconds: Array
    rows: Array
    calendar: str
    zone: dt.tzinfo | None = None
    lengths: Array | None = None
    is_regular: bool = True

    @property
    def is_dated(self) -> bool:
        return self.calendar in ("dates", "typical")


def of_steps(key: str, step: Any, count: int, zone: dt.tzinfo | None) -> Timeline:
    length = units.numbers_in(f"{key}.step", step, "s")
    if isinstance(step, bool) or length.ndim or not 0 < length < np.inf:
        raise ProblemError(f'{key}.step: give one positive time, such as "15 min", not {quoted(step)}.')
    return Timeline(np.arange(count) * length, np.arange(count), "steps", zone, np.full(count, length))


def of_readings(
    key: str,
    wall: Array,
    offsets: Array,
    filled: Array,
    zone: dt.tzinfo | None,
    own_zone: dt.tzinfo | None = None,
    lengths: Array | None = None,
) -> Timeline:
    """Readings of a clock, with their `offsets` from UTC or nan. `zone` is the user's, and `own_zone` the data's."""
    rows = np.arange(len(wall))
    if (np.diff(wall) < 0).sum() > (np.diff(wall) > 0).sum():  # the newest first
        rows = rows[::-1]
    wall, offsets = wall[rows], offsets[rows]
    stated = np.isfinite(offsets)
    if own_zone is None and stated.any():
        own_zone = clock.zone_of_offsets(wall[stated], offsets[stated]) or zone
        if own_zone is None:
            raise ProblemError(f'its times have several offsets from UTC. Name their zone in {key}.zone, or "UTC".')
    own_zone = own_zone or zone or clock.zone_of_changes(wall, filled[rows])
    seconds = wall if own_zone is None else np.where(stated, wall - offsets, clock.from_wall(wall, own_zone))
    order = np.argsort(seconds, kind="stable")[: np.isfinite(seconds).sum()]
    # A market lists every interval of the day, whereas a value at such a time suggests a clock that never changes.
    for row in np.flatnonzero(np.isnan(seconds) & filled[rows] & (lengths is None))[:1]:
        warn(
            f"{key}: left out the value for {clock.shown(clock.date_of(wall[row], None))}, a time that the clocks of "
            f"{own_zone} skip. If the times are standard time all year, give their zone as an offset, such as +01:00."
        )
    if lengths is not None:
        lengths = lengths[rows][order]
        # Where the clock changes, programs write the end of a row in either time, so its neighbour is trusted.
        for row in np.flatnonzero(np.diff((wall - seconds)[order])):
            lengths[row] = lengths[row - 1 if row else 1] if lengths[row] < clock.DAY else np.nan
    return Timeline(seconds[order], rows[order], "dates", zone or own_zone, lengths)


def in_one_year(wall: Array, is_declared: bool) -> Array | None:
    """A typical year takes each month from another year. These are its rows in one, or None if it is none."""
    known = np.isfinite(wall)
    months = (wall[known] // clock.DAY).astype(int).astype("datetime64[D]").astype("datetime64[M]")
    into_month = wall[known] - months.astype("datetime64[s]").astype(float)
    count = months.astype(int)
    jumps, moves = np.diff(count), (np.diff(count) + 6) % 12 - 6
    is_spliced = (jumps != moves).any() and (moves[jumps != 0] != 0).all() and np.abs(moves).max() == 1
    count = count[0] + np.append(0, np.cumsum(moves))
    if not (is_spliced or is_declared) or np.ptp(count) >= 12:
        return None
    february = count % 12 == 1
    has_leap_day = (into_month[february] >= 28 * clock.DAY).any()
    while february.any() and calendar.isleap(1970 + count[february][0] // 12) != has_leap_day:
        count -= 12
    seconds = wall.copy()
    seconds[known] = count.astype("datetime64[M]").astype("datetime64[s]").astype(float) + into_month
    return seconds


def of_times(key: str, times: Any, time_unit: str | None, filled: Array, zone: dt.tzinfo | None) -> Timeline:
    """From numbers, quantities, time differences or dates, in a list, an array or a pandas index."""
    times = times.to_timestamp() if type(times).__name__ == "PeriodIndex" else times
    if not hasattr(times, "__len__") or isinstance(times, str) or len(times) != len(filled):
        raise ProblemError(f"{key}.times: give a list with one time for each of the {len(filled)} values.")
    is_array = getattr(getattr(times, "dtype", None), "kind", "") == "M"
    if is_array or clock.as_date(next(iter(times))) is not None:
        wall, offsets, own_zone = _of_array(key, times) if is_array else _of_dates(key, times)
        if np.isnan(wall).any():
            raise ProblemError(f"{key}.times: entry {np.isnan(wall).argmax() + 1} is no date. Correct it.")
        try:
            return of_readings(key, wall, offsets, filled, zone, own_zone)
        except ProblemError as error:
            raise ProblemError(f"{key}: {error}") from None
    numbers, stated = units.numbers(f"{key}.times", times)
    if stated is not None and time_unit is not None:
        raise ProblemError(f"{key}.time_unit: the times have a unit already. Leave it out.")
    seconds = units.convert(numbers, stated or time_unit, "s") if stated or time_unit else numbers  # type: ignore[arg-type]
    if seconds is None:
        raise units.wrong_dimension(f"{key}.{'times' if stated else 'time_unit'}", stated or time_unit or "", "s")
    if seconds.ndim != 1 or not np.isfinite(seconds).all():
        raise ProblemError(f"{key}.times: give a plain list of finite times.")
    for row in np.flatnonzero(np.diff(seconds) <= 0):
        raise ProblemError(f"{key}.times must rise, but entry {row + 2} is no later than the one before it.")
    # Whoever types the times means them, whereas an index may have lost rows.
    return Timeline(seconds, np.arange(len(seconds)), "elapsed", zone, is_regular=hasattr(times, "to_numpy"))


def _of_array(key: str, times: Any) -> tuple[Array, Array, dt.tzinfo | None]:
    own_zone = getattr(times.dtype, "tz", None)
    in_utc = np.asarray(times if own_zone is None else times.array.tz_convert(None)).astype("datetime64[us]")
    wall = (in_utc - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    offsets = np.full(len(wall), np.nan if own_zone is None else 0.0)
    return wall, offsets, own_zone and clock.zone_named(f"{key}.times", own_zone)


def _of_dates(key: str, times: Any) -> tuple[Array, Array, dt.tzinfo | None]:
    dates = [clock.as_date(entry) for entry in times]
    wall = np.array([clock.seconds_of(date.replace(tzinfo=None)) if date else np.nan for date in dates])
    offsets = wall - [clock.seconds_of(date) if date and date.tzinfo else np.nan for date in dates]
    own_zone = dates[0].tzinfo if dates[0] else None
    is_named = own_zone is not None and own_zone.utcoffset(None) is None
    return wall, offsets, clock.zone_named(f"{key}.times", own_zone) if is_named else None
