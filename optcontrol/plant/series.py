"""An input that varies in time: a price, the weather, a demand."""

from __future__ import annotations

import datetime as dt
import inspect
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from optcontrol.base import units
from optcontrol.base.errors import ProblemError, quoted, suggestion, warn
from optcontrol.base.kernel import Array
from optcontrol.plant import clock, series_input, window
from optcontrol.plant.timeline import Timeline

_ROUNDING = 1e-12  # of a duration


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Series:
    """Values in time: one for each `step`, or at `times`, or a pandas Series with its index.

    `between` rows, a value is held ("hold") or interpolated ("linear"). `start` is t = 0, by default the first row.
    The attributes `times` and `values` are in SI, and reach from t = 0 to the first gap: for `covered` seconds.

    >>> import optcontrol as oc
    >>> demand = oc.Series([2, 9, 5, 8], step="6 h", unit="kW")
    >>> demand.at("7 h"), demand.covered
    (9000.0, 86400.0)
    >>> oc.Series([10, 20], times=["0 h", "2 h"], unit="°C", between="linear").at("1 h")
    288.15
    """

    times: Array
    values: Array
    between: str
    unit: str | None
    start: dt.datetime | None
    covered: float
    is_typical: bool
    source: Path | None
    _heading: str
    _limit: str
    _skipped: float

    def __init__(
        self,
        values: Any,
        *,
        step: Any = None,
        times: Any = None,
        unit: str | None = None,
        between: str = "hold",
        start: Any = None,
        time_unit: str | None = None,
        zone: str | dt.tzinfo | None = None,
        regular: bool | None = None,
        _key: str = "series",
        _rows: tuple[Timeline, window.Source] | None = None,
    ) -> None:
        if not isinstance(between, str) or between not in ("hold", "linear"):
            raise ProblemError(f'{_key}.between: write "hold" or "linear", not {quoted(between)}.')
        if not isinstance(regular, bool | None):
            raise ProblemError(f"{_key}.regular: write true or false, not {quoted(regular)}.")
        numbers, unit = series_input.numbers_and_unit(_key, values, unit)
        named_zone = None if zone is None else clock.zone_named(f"{_key}.zone", zone)
        line, source = _rows or (
            series_input.timeline_of(_key, values, np.isfinite(numbers), step, times, time_unit, named_zone),
            window.Source(),
        )
        line = line if regular is None else line._replace(is_regular=regular)
        in_si = units.convert(numbers, unit, None) if unit else numbers
        taken = window.cut(_key, line, in_si, between, start, source)
        state = {name: getattr(taken, name) for name in ("times", "values", "start", "covered")}
        state |= {"between": between, "unit": unit, "is_typical": line.calendar == "typical", "source": source.path}
        self.__setstate__(state | {"_heading": source.heading, "_limit": taken.limit, "_skipped": taken.skipped})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.times.flags.writeable = self.values.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Series: {self.describe()}>"

    def require(self, key: str, duration: float) -> None:
        """Refuses a run that lasts longer than there are values."""
        if not duration <= self.covered * (1 + _ROUNDING):
            raise ProblemError(
                f"{key}: the run lasts {window.span(duration)}, but there are values for only "
                f"{window.span(self.covered)}: {self._limit.replace(window.KEY, key)}."
            )

    def at(self, t: Any) -> Any:
        """The value in SI at a time, or at an array of times. At a row, a held value is the new one."""
        seconds = units.numbers_in("t", t, "s")
        if not (seconds >= -_ROUNDING * self.covered).all():
            raise ProblemError("series: there are no values before t = 0.")
        self.require("series", float(seconds.max(initial=0.0)))
        if self.between == "linear":
            found = np.interp(seconds, self.times, self.values)
        else:
            found = self.values[np.searchsorted(self.times[1:], seconds, side="right")]
        return found if seconds.ndim else float(found)

    def dates(self, t: Any) -> Any:
        """The datetime at a time, or a list of them for an array of times. None if the series has no dates."""
        if self.start is None:
            return None
        moments = clock.seconds_of(self.start) + units.numbers_in("t", t, "s")
        dates = [clock.date_of(moment, self.start.tzinfo) for moment in moments.ravel()]
        return dates if moments.ndim else dates[0]

    def describe(self, duration: float | None = None) -> str:
        """One line on what a run of this length takes: the column, the window and the range of values."""
        end = self.covered if duration is None else min(duration, self.covered)
        inside = self.times[(self.times > 0) & (self.times < end)]
        taken = self.at(np.append(inside, [0, end] if self.between == "linear" else 0))
        ends = np.array([taken.min(), taken.max()])
        if self.unit:
            ends = units.convert(ends, units.si_unit(units.dimension(self.unit)), self.unit)
            ends = np.round(ends, 9) if units.has_offset(self.unit) else ends
        when = window.span(end) + f" from {window.span(self._skipped)} on" * bool(self._skipped)
        if dates := self.dates([0, end]):
            when += " from " + " to ".join(clock.shown(date, year=not self.is_typical) for date in dates)
        parts = [f"{quoted(self._heading)} of {self.source.name}"] if self.source else []
        parts += [when + " of a typical year" * self.is_typical, "held" if self.between == "hold" else "linear"]
        return ", ".join([*parts, f"{ends[0] + 0.0:.6g} to {ends[1] + 0.0:.6g} {self.unit or ''}".strip()])


def as_series(key: str, raw: Any) -> Series:
    """A Series, a pandas Series, or a mapping with the keys of Series."""
    if isinstance(raw, Series):
        return raw
    if not isinstance(raw, Mapping):
        if not hasattr(raw, "to_numpy"):
            raise ProblemError(f'{key}: give a Series, as in Series(values, step="1 h"), not {quoted(raw)}.')
        return Series(raw, _key=key)
    known = [name for name in inspect.signature(Series).parameters if not name.startswith("_")]
    for name in (name for name in raw if name not in known):
        advice = "Read a file with read_series." if name == "table" else suggestion(str(name), known)
        raise ProblemError(f"{key}: unknown key {quoted(name)}. {advice}")
    if "values" not in raw:
        raise ProblemError(f"{key}: give its values, or a table.")
    return Series(**raw, _key=key)


def warn_if_out_of_step(series: Mapping[str, Series]) -> None:
    """Each series of a problem has its own t = 0, which may not be what was meant."""
    dated = [(name, one.start) for name, one in series.items() if one.start is not None and not one.is_typical]
    for (name, start), (other, other_start) in itertools.pairwise(dated):
        if _are_out_of_step(start, other_start):
            warn(
                f"series.{name} starts at {clock.shown(start)} and series.{other} at {clock.shown(other_start)}, "
                "and both are taken as t = 0. If they belong together, give them the same start and zone."
            )


def _are_out_of_step(one: dt.datetime, other: dt.datetime) -> bool:
    """The same day of another year is a choice, and a stamp such as PVGIS's 00:10 stands for its hour."""
    if one.tzinfo is None or other.tzinfo is None:
        one, other = one.replace(tzinfo=None), other.replace(tzinfo=None)
    apart = abs(clock.seconds_of(one) - clock.seconds_of(other))
    same_hour = [getattr(one, part) == getattr(other, part) for part in ("month", "day", "hour")]
    if all(same_hour) and one.year != other.year:
        return False
    is_off_the_quarter = bool(one.minute % 15 or other.minute % 15)
    return apart >= clock.HOUR or (apart > 0 and not is_off_the_quarter)
