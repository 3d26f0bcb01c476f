"""Takes one column against another from a file as an instrument wrote it, and notes what it leaves out."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base import limits, units
from optcontrol.base.errors import ProblemError, quoted, warn
from optcontrol.base.kernel import Array
from optcontrol.files import text
from optcontrol.files.tables import cells, columns, header
from optcontrol.files.tables.cells import Cell, Row
from optcontrol.files.tables.columns import Column
from optcontrol.plant.origin import Origin

PLACEHOLDERS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)  # what loggers write for no reading
FEW = 0.2  # of the rows: more than this are no markers or start-up, but the data


class Axis(NamedTuple):
    """A column with its unit, which is None for bare numbers."""

    column: Column
    unit: str | None

    def in_si(self, values: Array) -> Array:
        converted = values if self.unit is None else units.convert(values, self.unit, None)
        return np.round(converted, 10) if self.unit and units.has_offset(self.unit) else converted


class Rows(NamedTuple):
    """The arguments in SI, the values as written, and their lines in the file."""

    lines: Array
    x: Array
    y: Array


@contextlib.contextmanager
def reading(key: str, path: Path) -> Iterator[None]:
    """Puts the key and the file's name before any error."""
    try:
        yield
    except ProblemError as error:
        where = "" if str(path) in str(error) else f" in the table {path.name},"
        raise ProblemError(f"{key}:{where} {error}") from None


def require_texts(key: str, **options: Any) -> None:
    for name, value in options.items():
        if not isinstance(value, str | None):
            raise ProblemError(f"{key}.{name}: expected text in quotes, not {quoted(value)}.")
    if options.get("decimal") not in (None, ".", ","):
        raise ProblemError(f'{key}.decimal: write "." or ",".')


def _bounds(key: str, raw: Any, unit: str | None) -> tuple[float, float]:
    """The two ends of a `range` or of `lines`."""
    if raw is None:
        return -math.inf, math.inf
    ends = units.numbers(key, raw)[0] if unit is None else units.numbers_in(key, raw, unit)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ProblemError(f"{key}: give the lowest and the highest value, as in [10, 300], not {quoted(raw)}.")
    return float(ends[0]), float(ends[1])


class Measurements:
    """The table in a file. `key` is that of its entry in the problem, which messages name."""

    def __init__(self, key: str, path: Path, sheet: str | None, decimal: str | None, lines: Any) -> None:
        self._key, self._path, self._decimal = key, path, decimal
        self._notes: list[str] = []
        start, stop = _bounds(f"{key}.lines", lines, "")
        rows, self._delimiter = cells.rows_in(text.read_bytes(path, limits.TABLE_BYTES), sheet, cells.is_entry)
        # Text above the chosen lines stays, since the header is there.
        self._rows = [
            row if line >= start or not any(map(cells.is_entry, row)) else []
            for line, row in enumerate(rows, start=1)
            if line <= stop
        ]
        self._first, width = header.data_start(self._rows)
        self.columns = header.find_columns(self._rows, self._first, width, spaced=self._delimiter == " ")
        self._numeric = header.numeric_columns(self._rows[self._first :])

    def cell(self, line: int, column: Column) -> Cell:
        return cells.at(self._rows[line - 1], column.index)

    def numbers(self, column: Column, lines: Sequence[int] | Array) -> Array:
        """Another column at the lines that were read, with nan where it has no number."""
        found = (cells.to_number(self.cell(line, column), self._decimal or ".") for line in lines)
        return np.array([math.nan if number is None else number for number in found])

    def pair(self) -> list[Column]:
        """The two columns with numbers, if there are just two besides any that counts the rows or the time."""
        sample = range(self._first + 1, min(self._first + 50, len(self._rows)) + 1)
        sample_lines = [line for line in sample if not header.is_labelled(self._rows[line - 1], self._numeric)]
        filled = [c for c in self.columns if any(cells.is_entry(self.cell(line, c)) for line in sample_lines)]
        filled = [c for c in filled if not (c.is_side_note or _is_time(c) or self._counts_rows(c, sample_lines))]
        return filled if len(filled) == 2 else []

    def _counts_rows(self, column: Column, lines: list[int]) -> bool:
        values = self.numbers(column, lines)
        values = values[np.isfinite(values)]
        runs_on = len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
        return column.unit is None and (runs_on or column.holds("count"))

    def temperature(self, wanted: object, unit: str | None) -> Axis:
        key = f"{self._key}.temperature_column"
        if wanted is None:
            found = columns.candidates(self.columns, "temperature", ["K"])
            # By its place alone, but never one that is plainly something else.
            first = [c for c in self.pair()[:1] if c.unit is None and not c.holds("heat_capacity")]
            column = columns.only(found or first, self.columns, "the temperature", key)
        else:
            column = columns.find(self.columns, wanted, key)
        if column.unit is not None and not column.is_in("K"):
            raise ProblemError(f"column {column.label} is in {column.unit}, so it is no temperature. Set {key}.")
        axis = self.axis(column, unit, "temperature_unit")
        if axis.unit is None or not columns.fits(axis.unit, "K"):
            raise ProblemError(
                f"column {column.label} states no unit of temperature. If it is the temperature, set "
                f'{self._key}.temperature_unit to "K" or "°C"; if not, set {key}.'
            )
        return axis

    def axis(self, column: Column, given: str | None, name: str) -> Axis:
        unit = columns.unit_of(column, given, f"{self._key}.{name}")
        for doubt in units.doubts(unit) if unit else ():
            self.tell(doubt.rstrip("."))
        return Axis(column, unit)

    def rows(self, argument: Axis, value: Column, within: Any) -> Rows:
        """The rows that have both numbers, and whose argument lies `within` a range."""
        if value == argument.column:
            raise ProblemError(
                f"column {value.label} cannot be both the argument and the values. Set {self._key}.column."
            )
        si = None if argument.unit is None else units.si_unit(units.dimension(argument.unit))
        low, high = _bounds(f"{self._key}.range", within, si)
        data, faulty = self._sorted_out((argument.column, value))
        self._settle_decimal(data)
        lines = np.array(sorted([*data, *faulty]), dtype=int)
        x, y = argument.in_si(self.numbers(argument.column, lines)), self.numbers(value, lines)
        slack = np.where(np.isinf(x), 0.0, 1e-12 * abs(x))
        outside = (x + slack < low) | (x - slack > high)
        for line in lines[~outside & (np.isnan(x) | np.isnan(y))]:
            column = argument.column if np.isnan(self.numbers(argument.column, [line])[0]) else value
            raise ProblemError(f"line {line} {cells.fault(self.cell(line, column))}.")
        if outside.any():
            self._notes.append(f"left out {outside.sum()} row(s) outside the range")
        rows = self._without_markers(Rows(lines[~outside], x[~outside], y[~outside]), argument.column)
        if len(rows.lines) < 2:
            advice = f"Widen {self._key}.range, where a bare number is in SI." if outside.any() else "Check the file."
            raise ProblemError(f"fewer than two rows have a number in both columns. {advice}")
        return rows

    def _without_markers(self, rows: Rows, argument: Column) -> Rows:
        marked = np.isin(rows.y, PLACEHOLDERS) | np.isin(self.numbers(argument, rows.lines), PLACEHOLDERS)
        for clock in (c for c in self.columns if _is_time(c) and c != argument):
            negative = self.numbers(clock, rows.lines) < 0
            marked |= negative & (negative.sum() <= FEW * len(negative))
        return self.without(rows, marked, "as markers, with a negative time or a value such as -999")

    def without(self, rows: Rows, unwanted: Array, why: str) -> Rows:
        if unwanted.any():
            self.tell(f"left out {_named(rows.lines[unwanted].tolist())} {why}")
        return Rows(*(column[~unwanted] for column in rows))

    def tell(self, note: str) -> None:
        self._notes.append(note)
        warn(f"{self._key}: in the table {self._path.name}, {note}.")

    def origin(self, *axes: Axis) -> Origin:
        named = tuple((axis.column.heading or f"column {axis.column.label}", axis.unit or "") for axis in axes)
        return Origin(f"{self._key}: in the table {self._path.name},", self._path, named, tuple(self._notes))

    def _sorted_out(self, used: tuple[Column, Column]) -> tuple[dict[int, list[Cell]], list[int]]:
        """The pairs of numbers by line, and the lines that should hold a pair but do not."""
        data, faulty, gaps, texts, other_headers = {}, [], [], [], []
        body = list(enumerate(self._rows[self._first :], start=self._first + 1))
        labelled = {line for line, row in body if header.is_labelled(row, self._numeric)}
        last = max((line for line, row in body if line not in labelled and any(map(cells.is_entry, row))), default=0)
        for line, row in body:
            pair = [self.cell(line, column) for column in used]
            numeric = [cells.is_numeric(cell) for cell in pair]
            if all(numeric) and line <= last:
                data[line] = pair
            elif line in labelled or not any(map(cells.is_entry, pair)):
                texts += [line] * bool(row)
                other_headers += [line] * _is_other_header(pair, used)
            elif any(map(cells.is_broken, pair)) or not _is_gap(row, pair[numeric.index(False)], numeric[0]):
                faulty.append(line)
            else:
                gaps.append(line)
        for line in (line for line in other_headers if line < max(data, default=0)):
            raise ProblemError(
                f"line {line} begins another table. Choose one with {self._key}.lines, as in [1, {line - 1}]."
            )
        self._notes += [f"left out {_named(gaps)} for lack of a value"] * bool(gaps)
        self._notes += [f"left out {_named(texts)} as text"] * bool(texts)
        return data, faulty

    def _settle_decimal(self, data: dict[int, list[Cell]]) -> None:
        named = any(c.heading for c in self.columns) and max(c.index + 1 for c in self.columns if c.heading)
        named = named and max(named, *(len(row) for row in self._rows[: self._first]))
        for line in data:
            if named and len(self._rows[line - 1]) > named and all(map(cells.is_numeric, self._rows[line - 1])):
                raise ProblemError(
                    f"line {line} has more numbers than the header has columns. If commas part the columns and mark "
                    "decimals too, save it with semicolons or tabs between the columns."
                )
        used = [cell for pair in data.values() for cell in pair]
        self._decimal = (
            self._decimal
            or cells.decimal_mark(used)
            or cells.decimal_mark(cell for line in data for cell in self._rows[line - 1])
        )
        if self._decimal is None and (unclear := next((c for c in used if isinstance(c, str) and "," in c), None)):
            raise ProblemError(
                f"the comma in {quoted(unclear)} could mark decimals or thousands. "
                f'Set {self._key}.decimal to "," or ".".'
            )
        # Semicolons come with decimal commas, beside which a point parts the thousands.
        if (
            self._decimal is None
            and self._delimiter == ";"
            and (unclear := next((str(c) for c in used if "." in str(c)), None))
        ):
            self.tell(
                f'took the point in {quoted(unclear)} as decimal. If it marks thousands, set {self._key}.decimal to ","'
            )


def _is_time(column: Column) -> bool:
    return column.is_in("s") or (column.unit is None and column.holds("time"))


def _is_other_header(pair: list[Cell], used: tuple[Column, Column]) -> bool:
    """A header that is only repeated, as on each page or for each segment, is none."""
    found = [columns.described(column.index, str(cell)) for cell, column in zip(pair, used, strict=True)]
    differs = any(new.heading != old.heading and new.unit != old.unit for new, old in zip(found, used, strict=True))
    renamed = found[0].heading == used[0].heading != "" and found[1].heading not in ("", used[1].heading)
    return renamed or (differs and all(column.unit for column in found))


def _is_gap(row: Row, cell: Cell, has_argument: bool) -> bool:
    """Whether a row with only one of its two numbers is harmless: a missing value, a comment or a summary."""
    if has_argument:
        return cells.is_no_value(cell) or not re.search(r"\d", str(cell))
    is_label = not cells.is_no_value(cell) and re.fullmatch(r"[^\d#]+", str(cell)) is not None
    return is_label or re.match(r"[#%!](?![A-Z/0]+[!?]?$)", str(row[0])) is not None  # but not #N/A


def _named(lines: list[int]) -> str:
    shown = ", ".join(map(str, lines[:5])) + (f" and {len(lines) - 5} more" if len(lines) > 5 else "")
    return f"line{'s' * (len(lines) > 1)} {shown}"
