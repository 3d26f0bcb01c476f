"""Dates and zones. A moment is a count of seconds from 1970; a reading of a wall clock is counted as if in UTC."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from optcontrol.base.errors import ProblemError, quoted, suggestion
from optcontrol.base.kernel import Array

DAY, HOUR, MINUTE = 86400.0, 3600.0, 60.0
_EPOCH = dt.datetime(1970, 1, 1)
# These all change at 01:00 UTC, so the hour that is missing or repeated tells them apart.
EUROPEAN = {"CET": "Europe/Brussels", "WET": "Europe/Lisbon", "EET": "Europe/Athens"}
_OVERSEAS = ("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles", "Australia/Sydney")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
_LABELS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}
_LABELS |= {"EET": 2, "EEST": 3}


def offset_named(text: str) -> float | None:
    """The seconds ahead of UTC that '+01:00', 'Z' or 'CEST' stands for."""
    if (match := _OFFSET.fullmatch(text)) is not None and int(match[2]) < 24:
        return (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE) * (-1 if match[1] == "-" else 1)
    return _LABELS[text.upper()] * HOUR if text.upper() in _LABELS else None


def fixed(offset: float) -> dt.tzinfo:
    return dt.timezone(dt.timedelta(seconds=offset))


def zone_named(key: str, name: Any) -> dt.tzinfo:
    import zoneinfo

    name = getattr(name, "zone", None) or name  # pytz's zones go wrong when merely attached to a date
    if isinstance(name, dt.tzinfo):
        return name
    text = str(name).strip()
    if text.upper() not in EUROPEAN and (offset := offset_named(text)) is not None:
        return fixed(offset)
    try:
        return zoneinfo.ZoneInfo(EUROPEAN.get(text.upper().partition("/")[0], text))
    except (KeyError, ValueError, OSError):
        known = sorted(zoneinfo.available_timezones())
        near = [zone for zone in known if zone.lower().endswith("/" + text.lower())]
        hint = suggestion(near[0] if near else text, known)
        advice = hint if hint.startswith("Did") else 'Write one such as "Europe/Berlin", "UTC" or "+01:00".'
        raise ProblemError(f"{key}: there is no time zone {quoted(name)}. {advice}") from None


def seconds_of(moment: dt.datetime) -> float:
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


def date_of(seconds: float, zone: dt.tzinfo | None) -> dt.datetime:
    wall = _EPOCH + dt.timedelta(seconds=float(seconds))
    return wall if zone is None else wall.replace(tzinfo=dt.UTC).astimezone(zone)


def shown(moment: dt.datetime, *, year: bool = True) -> str:
    pattern = "%Y-" * year + "%m-%d %H:%M" + ":%S" * bool(moment.second) + " %Z"
    return moment.strftime(pattern).strip()


def as_date(raw: Any) -> dt.datetime | None:
    """A date in any of Python's forms, or as ISO text. None if it is no date."""
    if isinstance(raw, np.datetime64):
        raw = raw.astype("datetime64[us]").item()
    if isinstance(raw, str) and re.match(r"\s*\d{4}-\d\d-\d\d", raw):
        try:
            return dt.datetime.fromisoformat(raw.strip())
        except ValueError:
            return None
    if isinstance(raw, dt.datetime):
        return None if raw != raw else getattr(raw, "to_pydatetime", lambda: raw)()  # pandas' NaT is a datetime
    return dt.datetime(raw.year, raw.month, raw.day) if isinstance(raw, dt.date) else None


def _offsets(wall: Array, zone: dt.tzinfo) -> tuple[Array, Array]:
    """The offsets from UTC before and after a change of the clock. They differ only in the hour that it affects."""

    def offset(seconds: float, fold: int) -> float:
        found = date_of(seconds, None).replace(tzinfo=zone, fold=fold).utcoffset()
        return found.total_seconds() if found else 0.0

    days, day_of_row = np.unique(wall // DAY * DAY, return_inverse=True)
    early, late = (np.array([offset(day + at, fold) for day in days]) for at, fold in ((0, 0), (DAY - 1, 1)))
    before, after = early[day_of_row], late[day_of_row]
    for row in np.flatnonzero(before != after):
        before[row], after[row] = offset(wall[row], 0), offset(wall[row], 1)
    return before, after


def from_wall(wall: Array, zone: dt.tzinfo) -> Array:
    """The moments of successive readings of a wall clock, with nan for those in the hour that it skips."""
    before, after = _offsets(wall, zone)
    moments = np.where(before < after, np.nan, wall - before)
    latest: dict[float, float] = {}
    for row in np.flatnonzero(before > after):
        day = wall[row] // DAY
        if wall[row] <= latest.get(day, -np.inf):
            moments[row] = wall[row] - after[row]
        latest[day] = max(wall[row], latest.get(day, -np.inf))
    return moments


def _zones(names: Any) -> Iterator[dt.tzinfo]:
    return (zone_named("zone", name) for name in names)


def zone_of_changes(wall: Array, filled: Array) -> dt.tzinfo | None:
    """The European zone whose changes of the clock explain a missing or a repeated hour among the `filled` rows."""
    wall = wall[filled]
    steps = np.diff(wall)
    if len(steps) < 2 or not np.isin(steps - np.median(steps), (HOUR, -HOUR)).any() or np.median(steps) > HOUR:
        return None
    usual = np.median(steps)
    for zone in _zones(EUROPEAN.values()):
        moments = from_wall(wall, zone)
        if np.isfinite(moments).all() and ((np.diff(moments) == usual) & (steps != usual)).any():
            return zone
    return None


def zone_of_offsets(wall: Array, offsets: Array) -> dt.tzinfo | None:
    """A zone whose clocks are this far ahead of UTC at these readings."""
    if np.ptp(offsets) == 0:
        return fixed(offsets[0])
    for zone in _zones((*EUROPEAN.values(), *_OVERSEAS)):
        before, after = _offsets(wall, zone)
        if ((offsets == before) | (offsets == after)).all():
            return zone
    return None
