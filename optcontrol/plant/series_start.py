"""Finds the start that the user asks for among the rows of a series."""

from __future__ import annotations

import datetime as dt
import numbers
import re
from typing import Any

import numpy as np

from optcontrol.base import units
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.plant import clock
from optcontrol.plant.timeline import Timeline


def locate(key: str, line: Timeline, start: Any) -> tuple[float, dt.datetime | None]:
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
        and (units.is_quantity(start) or isinstance(start, numbers.Real))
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
            f"{key}: the clocks change at {clock.shown(date)}, so it comes twice or never. "
            "Add an offset, such as +01:00."
        )
    return date.replace(tzinfo=line.zone)


def _years_to_typical(key: str, date: dt.datetime, first: dt.datetime) -> float:
    """The seconds from a date to the same day in a typical year."""
    is_next_year = (date.month, date.day) < (first.month, first.day)
    try:
        return (date.date().replace(year=first.year + is_next_year) - date.date()).total_seconds()
    except ValueError:
        raise ProblemError(f"{key}: this typical year has no 29 February. Choose another day.") from None
