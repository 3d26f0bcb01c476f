"""Reads the dates and times of day in a table's cells."""

from __future__ import annotations

import datetime as dt
import functools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.kernel import Array
from optcontrol.files.tables.cells import Cell
from optcontrol.plant import clock

ORDERS = ("DMY", "MDY", "YMD")
_MONTH = r"[^\W\d_]{3,9}\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?(?:[-/]\d\d?[-/]|\. ?\d\d?\. ?)(?:\d{4}|\d\d)(?!\d)"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
    rf"|{_MONTH} \d\d?,? \d{{4}}|\d\d?\.?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)(?!\d)"
)
_TIME = r"\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?|\d\d? ?[ap]m|(?:\d\d){1,3}"
_ZONE = r"(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?|[a-z]{1,4}"
_MOMENT = rf"(?:[^\W\d_]{{2,9}}[.,]* )??({_DATE})(?:(?:,? |[T:_])?({_TIME})(?: Uhr)?(?: ?\(?({_ZONE})\)?)?)?"
_STAMP = re.compile(rf"'?{_MOMENT}(?:(?: [-–] | ?– ?|/| to | bis )(?:{_MOMENT}|({_TIME})))?", re.IGNORECASE)
_CLOCK = re.compile(
    r"(?:(\d+) days?,? )?(\d{1,5}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?)(?: Uhr)?(?: ?[-–] ?(\d\d?:\d\d\S*))?",
    re.IGNORECASE,
)
_GERMAN_MONTHS = {"mär": "mar", "mrz": "mar", "mai": "may", "okt": "oct", "dez": "dec"}


class Stamps(NamedTuple):
    """For each cell, or else nan: the day, the seconds into it, the offset from UTC, and the reading at its end."""

    days: Array
    times: Array
    offsets: Array
    ends: Array


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_stamp(cell: Cell) -> bool:
    """Whether a cell holds a date, perhaps with a time, a zone and an end."""
    return _STAMP.fullmatch(_text(cell)) is not None


def is_clock(cell: Cell) -> bool:
    return isinstance(cell, str) and _CLOCK.fullmatch(cell) is not None


def read_clocks(cells: Sequence[Cell]) -> tuple[Array, Array]:
    """The seconds in cells such as '06:00', '1 day, 6:00:00' or '06:00 - 07:00', and those at their ends."""
    found = [_CLOCK.fullmatch(_text(cell)) for cell in cells]
    starts = [int(match[1] or 0) * clock.DAY + _seconds(match[2]) if match else math.nan for match in found]
    return np.array(starts), np.array([_seconds(match[3]) if match and match[3] else math.nan for match in found])


def read_stamps(key: str, cells: Sequence[Cell], order: str | None) -> Stamps:
    nothing = (None,) * _STAMP.groups
    parts = [match.groups() if (match := _STAMP.fullmatch(_text(cell))) else nothing for cell in cells]
    dates, times, zones, end_dates, end_times, _, end_clocks = zip(*parts, strict=True)
    if len({zone for zone in set(zones) if zone and zone[0] == "-"}) > 2:  # 06:00-07:00, since no zone has so many
        zones, end_clocks = (None,) * len(zones), tuple(zone and zone[1:] for zone in zones)
    order = order or _order(key, [date for date in dict.fromkeys(dates) if date])
    day_of = {date: _day(date, order) if date else math.nan for date in {*dates, *end_dates}}
    offset_of = {zone: clock.offset_named(zone) for zone in set(zones) if zone}
    for zone in (zone for zone, offset in offset_of.items() if offset is None):
        raise ProblemError(
            f"the zone in {quoted(cells[zones.index(zone)])} is not known, or names several. Write an offset such as "
            f"-05:00 in its place, or remove it and set {key}.zone."
        )
    days, seconds = np.array([day_of[date] for date in dates]), np.array(list(map(_seconds, times)))
    ends = np.array([day_of[date] for date in end_dates]) + np.array(list(map(_seconds, end_times)))
    clocks = np.array([_seconds(time) if time else math.nan for time in end_clocks])
    ends = np.where(np.isnan(clocks), ends, days + seconds + (clocks - seconds) % clock.DAY)
    days[seconds > clock.DAY] = math.nan
    return Stamps(days, seconds, np.array([offset_of.get(zone, math.nan) for zone in zones], dtype=float), ends)


@functools.lru_cache(maxsize=4096)
def _seconds(time: str | None) -> float:
    if time is None:
        return 0.0
    digits = re.findall(r"\d\d", time) if time.isdigit() else re.findall(r"\d+", time)
    hour, minute, second, fraction = (*digits, "0", "0", "0")[:4]
    half = re.search("[ap]", time.lower())
    if int(minute) > 59 or int(second) > 59 or (half and int(hour) > 12):
        return math.nan
    hours = int(hour) % 12 + 12 * (half[0] == "p") if half else int(hour)
    return hours * clock.HOUR + int(minute) * clock.MINUTE + float(f"{second}.{fraction}")


def _day(date: str, order: str) -> float:
    """The reading at the midnight that begins a day, or nan if there is no such day."""
    try:
        if any(map(str.isalpha, date)):
            return clock.seconds_of(_with_month_name(date))
        numbers = [date[:4], date[4:6], date[6:]] if date.isdigit() else re.findall(r"\d+", date)
        part = dict(zip("YMD" if len(numbers[0]) == 4 else order, numbers, strict=True))
        year = dt.datetime.strptime(part["Y"], "%y").year if len(part["Y"]) < 4 else int(part["Y"])
        return clock.seconds_of(dt.datetime(year, int(part["M"]), int(part["D"])))
    except (ValueError, OverflowError):
        return math.nan


def _with_month_name(date: str) -> dt.datetime:
    from dateutil import parser

    english = re.sub(r"([^\W\d_]{3})[^\W\d_]*", lambda name: _GERMAN_MONTHS.get(name[1], name[1]), date.lower())
    if not any(parser.parserinfo().month(word) for word in re.findall("[a-z]+", english)):
        raise ValueError(date)  # or the parser would take the month from today
    return parser.parse(english.replace(".", " "), dayfirst=True)


def _order(key: str, dates: list[str]) -> str:
    """The order of day, month and year that these dates settle. With points, the day always comes first."""
    unclear = [date for date in dates if re.fullmatch(r"\d\d?[-/]\d\d?[-/]\d+", date)]
    if not unclear:
        return "DMY"
    days = {order: np.array([_day(date, order) for date in unclear]) for order in ORDERS}
    if len(unclear[0].replace("-", "/").rpartition("/")[2]) == 4:
        del days["YMD"]
    fewest = min(np.isnan(found).sum() for found in days.values())
    days = {order: found for order, found in days.items() if np.isnan(found).sum() == fewest}
    # To mistake the year for the day would set the rows years apart.
    near = {order: found for order, found in days.items() if not (np.abs(np.diff(found)) >= 365 * clock.DAY).any()}
    (order, first), *others = (near or days).items()
    for other, found in others:
        for row in np.flatnonzero((first != found) & np.isfinite(first + found)):
            one, two = (clock.date_of(seconds[row], None) for seconds in (first, found))
            raise ProblemError(
                f"the date {quoted(unclear[row])} could be {one.day} {one:%B %Y} or {two.day} {two:%B %Y}. "
                f'Set {key}.date_order to "{order}" or "{other}", for the order of day, month and year.'
            )
    return order
