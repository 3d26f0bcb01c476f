"""Reads a series from a table, or from its keys in a problem file."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from optcontrol.base.errors import ProblemError, quoted, suggestion, warn
from optcontrol.base.kernel import Array
from optcontrol.files import text
from optcontrol.files.series import headings, series_times, stamps
from optcontrol.files.series.series_table import SeriesTable, table_in
from optcontrol.files.tables import cells, columns
from optcontrol.files.tables.columns import Column
from optcontrol.files.tables.measurements import PLACEHOLDERS, reading, require_texts
from optcontrol.plant import clock, timeline
from optcontrol.plant.series import Series, as_series
from optcontrol.plant.window import Source


@dataclasses.dataclass(frozen=True)
class _Keys:
    table: Any
    column: str | int | None = None
    unit: str | None = None
    between: str = "hold"
    start: Any = None
    zone: Any = None
    date_order: str | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    step: Any = None
    regular: bool | None = None
    where: str | None = None
    sheet: str | None = None
    decimal: str | None = None


def read_series(path: str | os.PathLike[str], **options: Any) -> Series:
    r"""A series from a CSV, text, xlsx or EPW file. The options are the keys of an entry in [series].

    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import optcontrol as oc
    >>> rows = "time,demand (kW)\n2024-06-01 00:00,2\n2024-06-01 01:00,9\n2024-06-01 02:00,5\n"
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "demand.csv").write_text(rows, "utf-8")
    ...     demand = oc.read_series(Path(folder, "demand.csv"), start="2024-06-01 01:00")
    >>> demand.times.tolist(), demand.values.tolist()
    ([0.0, 3600.0], [9000.0, 5000.0])
    """
    return series_from_keys("series", {**options, "table": path}, Path())


def series_from_keys(key: str, keys: Mapping[str, Any], folder: Path) -> Series:
    """An entry in [series]. The path of its table is relative to `folder`."""
    if "values" in keys and "table" not in keys:
        return as_series(key, keys)
    known = [field.name for field in dataclasses.fields(_Keys)]
    for name in (name for name in keys if name not in known):
        advice = (
            "A table takes the place of it." if name in ("values", "times") else suggestion(name, [*known, "values"])
        )
        raise ProblemError(f"{key}: unknown key {quoted(name)}. {advice}")
    if not isinstance(keys.get("table"), str | os.PathLike):
        raise ProblemError(f"{key}: give its values, or the path of a table in quotes.")
    given = _Keys(**keys)
    require_texts(key, **{name: keys.get(name) for name in ("unit", "time_unit", "where", "sheet", "decimal")})
    if given.date_order not in (None, *stamps.ORDERS):
        raise ProblemError(f'{key}.date_order: write "DMY", "MDY" or "YMD", for the order of day, month and year.')
    return _read(key, given, text.table_path(folder, given.table))


def _read(key: str, given: _Keys, path: Path) -> Series:
    zone = None if given.zone is None else clock.zone_named(f"{key}.zone", given.zone)
    with reading(key, path):
        table = table_in(path, given.sheet)
        table = table if given.where is None else table.only(key, given.where)
        times = _times(key, table, given)
        column = _column(key, table, given.column, times.columns if times else [])
        unit = _unit(key, column, given.unit)
        numbers, slipped = _numbers(key, table, column, given.decimal), table.misshapen()
        numbers[list(slipped)] = np.nan
        line = times and _timeline(key, table, times, numbers, zone)
        after = _untimed(table, times, line, numbers, given.start) if times and line else {}
    written = table.column_cells(column)
    source = Source(
        name=lambda row: f"line {table.lines[row]}",
        fault=lambda row: slipped.get(row) or _fault(written[row]),
        after=after,
        repeat_advice=f"Remove one, or choose rows by the text of a cell with {key}.where",
        path=path,
        heading=column.heading or f"column {column.label}",
    )
    line = line or timeline.of_steps(key, given.step, len(numbers), zone)
    options = {name: getattr(given, name) for name in ("between", "start", "regular")}
    return Series(numbers, unit=unit, **options, _key=key, _rows=(line, source))


def _times(key: str, table: SeriesTable, given: _Keys) -> series_times.Times | None:
    if given.step is None:
        return series_times.times_of(key, table, given.time_column, given.time_unit, given.date_order, given.decimal)
    if table.stamped or table.location or given.time_column or any(c.is_in("s") for c in table.columns):
        raise ProblemError(f"its rows have times of their own, so leave out {key}.step.")
    if table.delimiter == "," and table.width == 2 and not any(column.heading for column in table.columns):
        raise ProblemError(
            "the commas could part two columns, or mark decimals. Give both columns a heading, "
            "or else add a first line that reads sep=;"
        )
    return None


def _column(key: str, table: SeriesTable, wanted: object, times: list[Column]) -> Column:
    described = [column if column in times else table.with_unit(column) for column in table.columns]
    others = [column for column in described if column not in times]
    if wanted is not None:
        column = columns.find(described if isinstance(wanted, int) else others, wanted, f"{key}.column")
        if column in times:
            raise ProblemError(f"column {column.label} is the time. Set {key}.column to that of the values.")
        return column
    others = [column for column in others if column.index < table.named and table.holds_values(column)]
    others = [c for c in others if c.unit or not (series_times.is_time(c) or table.counts_rows(c))] or others
    return columns.only(others, described, "the series", f"{key}.column")


def _unit(key: str, column: Column, given: str | None) -> str | None:
    unit = columns.unit_of(column, given, f"{key}.unit")
    if unit is not None or re.search(r"[(\[][-–1]?[)\]]", column.heading):
        return unit or ""
    advice = f'Give its unit as {key}.unit, or "" for a pure number'
    if re.search(r"[(\[/€$£]", column.heading):
        raise ProblemError(f"column {column.label} states no unit that can be read. {advice}.")
    warn(f"{key}: column {column.label} states no unit, and is taken to be in SI. {advice}.")
    return None


def _numbers(key: str, table: SeriesTable, column: Column, decimal: str | None) -> Array:
    numbers = table.numbers(key, column, decimal)
    marker = {name: value for name, _, value in headings.EPW_FIELDS}.get(column.name) if table.location else None
    return np.where(np.isin(numbers, PLACEHOLDERS) | (numbers >= (marker or np.inf)), np.nan, numbers)


def _fault(cell: cells.Cell) -> str:
    if cells.is_no_value(cell) or str(cell).lower() == "n/e":
        shown = f" ({quoted(cell)})" if cell else ""
        return f"has no value{shown}. Fill it in, or download the file again once it is published"
    if any(cells.to_number(cell, mark) is not None for mark in ".,"):
        return f"has {quoted(cell)}, which marks a missing value, or has another decimal mark. Correct it"
    return cells.fault(cell)


def _timeline(key: str, table: SeriesTable, times: series_times.Times, numbers: Array, zone: Any) -> timeline.Timeline:
    rows = np.flatnonzero(np.isfinite(times.seconds))
    if not len(rows):
        raise ProblemError(_no_time(table, times, 0) + ".")
    lengths = None if times.lengths is None else times.lengths[rows]
    if times.offsets is None:
        for row in rows[1:][np.diff(times.seconds[rows]) <= 0]:
            raise ProblemError(f"the times must rise, but line {table.lines[row]} is no later than the row before it.")
        return timeline.Timeline(times.seconds[rows], rows, "elapsed", lengths=lengths)
    filled = np.isfinite(numbers[rows])
    line = timeline.of_readings(key, times.seconds[rows], times.offsets[rows], filled, zone, times.zone, lengths)
    return line._replace(rows=rows[line.rows], calendar="typical" if times.is_typical else "dates")


def _no_time(table: SeriesTable, times: series_times.Times, row: int) -> str:
    written = " ".join(str(table.cell(row, column)) for column in dict.fromkeys(times.columns))
    return f"line {table.lines[row]} has {quoted(written.strip())} where a time belongs. Correct it"


def _untimed(
    table: SeriesTable, times: series_times.Times, line: timeline.Timeline, numbers: Array, start: Any
) -> dict[int, str]:
    """A value with no time is never skipped: the series ends at the earlier of its neighbours."""
    timed, after = np.sort(line.rows), {}
    for row in np.flatnonzero(np.isnan(times.seconds) & np.isfinite(numbers)).tolist():
        place, cell = int(np.searchsorted(timed, row)), table.cell(row, times.columns[0])
        is_summary = place == len(timed) and (cell == "" or cells.is_word(cell))
        if is_summary or (str(cell).startswith("#") and not cells.is_broken(cell)):
            continue
        neighbours = timed[max(place - 1, 0) : place + 1]
        earlier = min(neighbours, key=lambda neighbour: times.seconds[neighbour])
        if len(neighbours) == 2 or earlier != line.rows[0]:
            after[int(earlier)] = _no_time(table, times, row)
        elif start is None:
            raise ProblemError(_no_time(table, times, row) + ".")
    return after
