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
from optcontrol.plant import clock, timeline, window
from optcontrol.plant.origin import Origin

_ROUNDING = 1e-12  # of a duration


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Series:
    """Values in time: one for each `step`, or at `times`, or a pandas Series with its index.

    `between` rows, a value is held ("hold") or interpolated ("linear"). `start` is t = 0, by default the first row.
    The attributes `times` and `values` are in SI, and reach from t = 0 to the first gap: for `covered` seconds.
    """

    times: Array
    values: Array
    between: str
    unit: str | None
    start: dt.datetime | None
    covered: float
    is_typical: bool
    _limit: str
    _origin: Origin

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
    ) -> None:
        numbers, unit = _numbers(_key, values, unit)
        if times is None and hasattr(values, "to_numpy") and hasattr(values, "index"):
            only_counts = type(values.index).__name__ == "RangeIndex" and values.index.step == 1 and not time_unit
            times = None if only_counts else values.index
        if (step is None) == (times is None):
            raise ProblemError(f'{_key}: give either a step, such as "1 h", or times (or a pandas index of times).')
        named_zone = None if zone is None else clock.zone_named(f"{_key}.zone", zone)
        if times is None:
            line = timeline.of_steps(_key, step, len(numbers), named_zone)
        else:
            line = timeline.of_times(
                _key, times, _text(f"{_key}.time_unit", time_unit), np.isfinite(numbers), named_zone
            )
        vars(self).update(_fields(_key, line, numbers, unit, between, start, regular, window.Source(), Origin()))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.times.flags.writeable = self.values.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Series: {self.describe()}>"

    @property
    def source(self) -> Path | None:
        return self._origin.path

    def require(self, key: str, duration: float) -> None:
        """Refuses a run that lasts longer than there are values."""
        if not duration <= self.covered * (1 + _ROUNDING):
            where = f" in the table {self.source.name}," if self.source else ""
            raise ProblemError(
                f"{key}: the run lasts {window.span(duration)}, but there are values for only "
                f"{window.span(self.covered)}:{where} {self._limit.replace(_OWN_KEY, key)}."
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
        taken = self.at(
            np.append(self.times[(self.times > 0) & (self.times < end)], [0, end][: 1 + (self.between == "linear")])
        )
        ends = np.array([taken.min(), taken.max()])
        if self.unit:
            ends = units.convert(ends, units.si_unit(units.dimension(self.unit)), self.unit)
        low, high = (
            f"{value + 0.0:.6g}" for value in (np.round(ends, 9) if units.has_offset(self.unit or "") else ends)
        )
        column = f"{quoted(self._origin.columns[0][0])} of {self.source.name}, " if self.source else ""
        dates = [clock.shown(date, year=not self.is_typical) for date in self.dates([0, end]) or ()]
        when = window.span(end) + (f" from {dates[0]} to {dates[1]}" if dates else "")
        when += " of a typical year" * self.is_typical + "".join(f" {note}" for note in self._origin.notes)
        return f"{column}{when}, {'held' if self.between == 'hold' else 'linear'}, {low} to {high} {self.unit or ''}".strip()


_OWN_KEY = "\0"  # stands for the key, which a series made in Python learns only from its problem


def _fields(
    key: str,
    line: timeline.Timeline,
    numbers: Array,
    unit: str | None,
    between: str,
    start: Any,
    regular: bool | None,
    source: window.Source,
    origin: Origin,
) -> dict[str, Any]:
    if not isinstance(between, str) or between not in ("hold", "linear"):
        raise ProblemError(f'{key}.between: write "hold" or "linear", not {quoted(between)}.')
    if not isinstance(regular, bool | None):
        raise ProblemError(f"{key}.regular: write true or false, not {quoted(regular)}.")
    in_si = np.array(units.convert(numbers, unit, None) if unit else numbers, dtype=float)
    line = line if regular is None else line._replace(is_regular=regular)
    try:
        taken = window.cut(_OWN_KEY, line, in_si, between, start, source)
    except ProblemError as error:
        where = f"in the table {origin.path.name}, " if origin.path else ""
        raise ProblemError(str(error).replace(_OWN_KEY, key).replace(": ", f": {where}", 1)) from None
    taken.times.flags.writeable = taken.values.flags.writeable = False
    if start is not None and taken.start is None:
        origin = origin._replace(notes=(f"from {window.span(float(units.numbers_in(key, start, 's')))} on",))
    stated = {"between": between, "unit": unit, "is_typical": line.calendar == "typical", "_origin": origin}
    found = {name: getattr(taken, name) for name in ("times", "values", "start", "covered")}
    return {**stated, **found, "_limit": taken.limit}


def series_of_rows(*arguments: Any) -> Series:
    """For the readers of files, which have the times already. The arguments are those of `_fields`."""
    series = object.__new__(Series)
    vars(series).update(_fields(*arguments))
    return series


def _text(key: str, raw: Any) -> str | None:
    if not isinstance(raw, str | None):
        raise ProblemError(f"{key}: expected text in quotes, not {quoted(raw)}.")
    return raw


def _numbers(key: str, values: Any, unit: str | None) -> tuple[Array, str | None]:
    if hasattr(values, "to_numpy") and getattr(getattr(values, "dtype", None), "kind", "") in tuple("fiu"):
        values = (
            getattr(values.array, "quantity", None)
            if hasattr(values.array, "quantity")
            else values.to_numpy(float, na_value=np.nan)
        )
    if isinstance(values, np.ma.MaskedArray):
        values = values.astype(float).filled(np.nan)
    numbers, stated = units.numbers(f"{key}.values", values)
    if numbers.ndim != 1 or not len(numbers):
        raise ProblemError(f"{key}.values: give a plain list of numbers, or one column, not {quoted(values)}.")
    if _text(f"{key}.unit", unit) is None or unit is None:
        return numbers, stated
    if units.dimension(unit) is None:
        raise ProblemError(f"{key}.unit: cannot read the unit {quoted(unit)}.")
    if unit.strip() in ("C", "F"):
        raise ProblemError(f"{key}.unit: {quoted(unit)} is electrical. Write °{unit.strip()} or deg{unit.strip()}.")
    for doubt in units.doubts(unit):
        warn(f"{key}.unit: {doubt}")
    converted = numbers if stated is None else units.convert(numbers, stated, unit)
    if converted is None:
        raise units.wrong_dimension(f"{key}.values", stated or "", unit)
    return converted, unit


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


def align(series: Mapping[str, Series]) -> dict[str, Series]:
    """The series of one problem. Each has its own t = 0, so it warns where two seem to be out of step."""
    dated = [(name, one.start) for name, one in series.items() if one.start is not None and not one.is_typical]
    for (name, start), (other, other_start) in itertools.pairwise(dated):
        if _are_out_of_step(start, other_start):
            warn(
                f"series.{name} starts at {clock.shown(start)} and series.{other} at {clock.shown(other_start)}, "
                "and both are taken as t = 0. If they belong together, give them the same start and zone."
            )
    return dict(series)


def _are_out_of_step(one: dt.datetime, other: dt.datetime) -> bool:
    """The same day of another year is a choice, and a stamp some minutes into its hour is that hour."""
    if one.tzinfo is None or other.tzinfo is None:
        one, other = one.replace(tzinfo=None), other.replace(tzinfo=None)
    apart = abs(clock.seconds_of(one) - clock.seconds_of(other))
    same_hour = [getattr(one, part) == getattr(other, part) for part in ("month", "day", "hour")]
    if all(same_hour) and one.year != other.year:
        return False
    return apart >= clock.HOUR or (apart > 0 and bool((one.minute - other.minute) % 15 == 0))
