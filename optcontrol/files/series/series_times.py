"""The time of each row of a table: from dates, from columns for their parts, or as time elapsed."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optcontrol.base import units
from optcontrol.base.errors import ProblemError, quoted, warn
from optcontrol.base.kernel import Array
from optcontrol.files.series import headings, stamps
from optcontrol.files.series.series_table import SeriesTable
from optcontrol.files.tables import cells, columns
from optcontrol.files.tables.columns import Column
from optcontrol.plant import clock, timeline

_PARTS = {
    "year": "years?|yr|yyyy|jahr",
    "month": "months?|mo|monat",
    "d": "days?|dy|tage?",
    "h": r"h|(?:hours?|hrs?|stunden?|heures?|hora)(?:[ _](?:of|ending|no)\b.*)?|hour_of_year",
    "min": "minutes?|minuten|min",
    "s": "seconds?|sekunden?|secs?",
}
_TIME = re.compile(
    r"t|(?:.*[ _])?(?:time|timestamp|date|datetime|datum|zeit|zeitstempel|elapsed|epoch|unix)(?:[ _/].*)?"
)
_END = re.compile(r"(?<![a-z])(?:end|ending|ende|bis|to|until|fin)(?![a-z])|[a-z]end$|^end", re.IGNORECASE)
_EPW_ZONE = 8  # the cell of its first line that has the hours ahead of UTC
_NO_YEAR = 2000  # for a made-up one, such as 0; it may have a leap day
_SERIAL_DAYS = (25569, 73050)  # 1970 and 2100, as spreadsheets count the days
_UNIX_SECONDS = (6e8, 4.1e9)  # from 1989, which is longer than any run


class Times(NamedTuple):
    """`seconds` are elapsed, or are readings of a clock if there are `offsets`. They are nan where there is no time."""

    columns: list[Column]
    seconds: Array
    offsets: Array | None = None
    lengths: Array | None = None
    zone: dt.tzinfo | None = None
    is_typical: bool = False


def _part(column: Column) -> str | None:
    return next((part for part, words in _PARTS.items() if re.fullmatch(words, column.name.lower())), None)


def is_time(column: Column) -> bool:
    if column.unit is not None:
        return column.is_in("s")
    return column.holds("time") or _TIME.fullmatch(column.name.lower()) is not None or _part(column) is not None


def times_of(
    key: str, table: SeriesTable, wanted: object, unit: str | None, order: str | None, decimal: str | None
) -> Times:
    chosen = None if wanted is None else columns.find(table.columns, wanted, f"{key}.time_column")
    parts = {part: column for column in reversed(table.columns) if (part := _part(column))}
    dates = [c for c in table.stamped if chosen in (None, c) or chosen in table.clocked]
    if dates:
        times = _of_stamps(key, table, min(dates, key=_is_end), parts.get("h"), order)
    elif chosen is None and {"year", "month", "d"} <= parts.keys():
        times = _of_parts(key, table, parts)
    elif clocks := [c for c in table.clocked if chosen in (None, c)]:
        seconds, lengths = _of_clocks(table, min(clocks, key=_is_end))
        known = np.isfinite(seconds)
        # An hour that merely comes twice is no new day.
        seconds[known] += np.append(0, np.cumsum(np.diff(seconds[known]) < -clock.HOUR)) * clock.DAY
        return Times(table.clocked, seconds, lengths=None if np.isnan(lengths).all() else lengths)
    else:
        times = _of_numbers(key, table, chosen or _elapsed_column(key, table), unit, decimal)
    if times.offsets is None or np.isnan(times.seconds).all():
        return times
    if unit is not None:
        raise ProblemError(f"its rows have dates, so leave out {key}.time_unit.")
    if np.isfinite(times.offsets[np.isfinite(times.seconds)]).all():  # a heading may name the winter's offset only
        return _in_one_year(times, table)
    zone = times.zone or next(filter(None, (headings.zone_in(c.heading) for c in times.columns[:2])), None)
    return _in_one_year(times._replace(zone=zone or (dt.UTC if table.is_pvgis else None)), table)


def _is_end(column: Column) -> bool:
    return _END.search(column.heading) is not None


def _usual_step(seconds: Array) -> float:
    steps = np.abs(np.diff(seconds))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _of_clocks(table: SeriesTable, column: Column) -> tuple[Array, Array]:
    """The times of day, and how long each row lasts if its end is stated."""
    seconds, until = stamps.read_clocks(table.column_cells(column))
    for other in (c for c in table.clocked if _is_end(c) and c != column):
        until = stamps.read_clocks(table.column_cells(other))[0]
    return seconds, (until - seconds) % clock.DAY


def _of_stamps(key: str, table: SeriesTable, column: Column, hours: Column | None, order: str | None) -> Times:
    is_market = column.heading.startswith("MTU")  # ENTSO-E puts the day first
    days, seconds, offsets, ends = stamps.read_stamps(
        key, table.column_cells(column), order or ("DMY" if is_market else None)
    )
    used = [column]
    if not seconds.any() and table.clocked:
        used.append(min(table.clocked, key=_is_end))
        seconds, lengths = _of_clocks(table, used[-1])
        ends = days + seconds + lengths
    elif not seconds.any() and hours is not None:
        used.append(hours)
        seconds = _hours_of_day(table.numbers(key, hours, None))
    else:
        for other in (c for c in table.stamped if _is_end(c) and c != column):
            ends = np.add(*stamps.read_stamps(key, table.column_cells(other), order)[:2])
    wall = days + seconds
    step = _usual_step(wall)
    if step >= clock.MINUTE:  # spreadsheets miss the full second by a little
        wall, ends = np.round(wall), np.round(ends)
    counts_to_24 = (seconds == clock.DAY).any() and not (seconds[np.isfinite(wall)] == 0).any()
    if np.isnan(ends).all() and (counts_to_24 or (_is_end(used[-1]) and used[-1] != hours)):
        wall = wall - step
    return Times([*used, *table.stamped, *table.clocked], wall, offsets, None if np.isnan(ends).all() else ends - wall)


def _hours_of_day(hours: Array) -> Array:
    """Hours that are counted from 1 are numbered by their ends."""
    return (hours - ((hours == 24).any() and not (hours == 0).any())) * clock.HOUR


def _of_parts(key: str, table: SeriesTable, parts: dict[str, Column]) -> Times:
    zero = np.zeros(len(table.body))
    part = {name: table.numbers(key, parts[name], None) if name in parts else zero for name in _PARTS}
    if table.location:
        part["year"] = np.where(part["year"] < 1900, _NO_YEAR, part["year"])
    written = [f"{y:04.0f}-{m:.0f}-{d:.0f}" for y, m, d in zip(part["year"], part["month"], part["d"], strict=True)]
    days, zone = stamps.read_stamps(key, written, "YMD").days, None
    if table.location is None:
        seconds = _hours_of_day(part["h"]) + part["min"] * clock.MINUTE + part["s"]
    else:
        minutes = np.unique(part["min"][np.isfinite(part["min"])])
        into_hour = part["min"] - minutes[0] if len(minutes) > 1 and _repeats(part["h"]) else zero
        seconds = (part["h"] - 1) * clock.HOUR + into_hour * clock.MINUTE
        offset = cells.to_number(str(cells.at(table.location, _EPW_ZONE)).replace(",", "."), ".")
        zone = clock.fixed(offset * clock.HOUR) if offset is not None and abs(offset) < 24 else None
    return Times(list(parts.values()), days + seconds, zero + np.nan, zone=zone)


def _repeats(values: Array) -> bool:
    return bool(np.mean(np.diff(values) == 0) > 1 / 3)


def _elapsed_column(key: str, table: SeriesTable) -> Column:
    found = [column for column in table.columns if is_time(column)]
    if not any(column.heading for column in table.columns) and len(table.columns) > 1:
        found = table.columns[:1]
    if not found:
        raise ProblemError(
            f'no column is plainly the time. Name it with {key}.time_column, or give {key}.step, such as "1 h", '
            "if the rows follow each other evenly."
        )
    return columns.only([c for c in found if c.unit] or found, table.columns, "the time", f"{key}.time_column")


def _of_numbers(key: str, table: SeriesTable, column: Column, given: str | None, decimal: str | None) -> Times:
    numbers = table.numbers(key, column, decimal)
    known, no_offsets = numbers[np.isfinite(numbers)], np.full(len(numbers), np.nan)
    if not len(known):
        example = next((cell for cell in table.column_cells(column) if cell != ""), "")
        raise ProblemError(f"cannot read {quoted(example)} in column {column.label} as a time. Write 2024-03-30 06:00.")
    used = [column]
    if column.unit is None or not column.is_in("s"):  # such as (H), which is no henry here
        column = replace(column, unit=columns.described(column.index, column.heading.lower()).unit)
    unit = columns.unit_of(column, given, f"{key}.time_unit") or _part(column)
    for per_second in (1, 1e3):
        if _UNIX_SECONDS[0] < known.min() / per_second < _UNIX_SECONDS[1] and given is None:
            return Times(used, numbers / per_second, no_offsets, zone=dt.UTC)
    step = _usual_step(numbers)
    if unit is None and _SERIAL_DAYS[0] < known.min() < known.max() < _SERIAL_DAYS[1] and step <= 1:
        # Saved as text, the fraction of a day has few digits.
        grain = clock.MINUTE if step * clock.DAY > 2 * clock.MINUTE else 1.0
        return Times(used, np.round((numbers - _SERIAL_DAYS[0]) * clock.DAY / grain) * grain, no_offsets)
    advice = f'Set {key}.time_unit, as in "h" or "s"'
    if unit is None and step >= clock.MINUTE and not re.search(r"[(\[/]", column.heading):
        warn(f"{key}: the time in column {column.label} states no unit, and is taken to be in seconds. {advice}.")
        unit = "s"
    if unit in (None, "year", "month") or (seconds := units.convert(numbers, str(unit), "s")) is None:
        raise ProblemError(f"column {column.label} states no unit of time with a fixed length. {advice}.")
    return Times(used, seconds)


def _in_one_year(times: Times, table: SeriesTable) -> Times:
    is_declared = table.location is not None or ["month", "year"] in table.preamble
    moved = timeline.in_one_year(times.seconds, is_declared)
    return times if moved is None else times._replace(seconds=moved, is_typical=True)
