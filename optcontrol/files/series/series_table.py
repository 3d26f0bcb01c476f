"""Finds the rows and the headings of a table in time, among its preamble and its legend."""

from __future__ import annotations

import copy
import functools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from optcontrol.base import limits
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.kernel import Array
from optcontrol.files import text
from optcontrol.files.series import headings, stamps
from optcontrol.files.tables import cells, columns, header
from optcontrol.files.tables.cells import Cell, Row
from optcontrol.files.tables.columns import Column

_SAMPLE_ROWS = 400
_PREAMBLE_ROWS = 40
_DIGITS = str.maketrans("23456789", "1" * 8)


def _is_time(cell: Cell) -> bool:
    return stamps.is_stamp(cell) or stamps.is_clock(cell)


def _is_data(cell: Cell) -> bool:
    return cells.is_entry(cell) or _is_time(cell) or (cell != "" and cells.is_no_value(cell))


class SeriesTable:
    """`body` holds the rows from the first to the last of data, blank ones too, and `lines` their numbers in the file.

    `stamped` and `clocked` are the columns of dates and of times of day. `location` is the first line of an EPW file.
    """

    def __init__(self, rows: list[Row], delimiter: str) -> None:
        self.delimiter = delimiter
        labels = [str(cells.at(row, 0)).upper() for row in rows[:_PREAMBLE_ROWS]]
        is_epw = "LOCATION" in labels and "DATA PERIODS" in labels
        self.location = rows[labels.index("LOCATION")] if is_epw else None
        first = labels.index("DATA PERIODS") + 1 if is_epw else _data_start(rows)
        last = next((k for k in reversed(range(first, len(rows))) if any(map(_is_data, rows[k]))), first)
        self.preamble, self.body = rows[:first], rows[first : last + 1]
        self.lines: Sequence[int] = range(first + 1, last + 2)
        sample = [row for row in self.body[:_SAMPLE_ROWS] if any(map(_is_data, row))]
        if not sample:
            raise ProblemError("there are no rows with a time and a value. Check the file.")
        stamped, clocked = (_mostly(sample, test) for test in (stamps.is_stamp, stamps.is_clock))
        self.width = Counter(map(len, sample)).most_common(1)[0][0]
        self.is_pvgis = bool(stamped) and re.fullmatch(r"\d{8}:\d{4}", str(cells.at(sample[0], stamped[0]))) is not None
        self.columns = headings.epw_columns() if is_epw else self._headings(max(map(len, sample)), stamped, clocked)
        self.named = max((column.index + 1 for column in self.columns if column.heading), default=self.width)
        self.stamped, self.clocked = ([self.columns[k] for k in found] for found in (stamped, clocked))
        self._footer = rows[last + 1 :][:_PREAMBLE_ROWS] + self.body[-_PREAMBLE_ROWS:]

    def _headings(self, width: int, stamped: list[int], clocked: list[int]) -> list[Column]:
        above = [row for row in self.preamble if row]
        if width == 1 and above:
            below = (
                str(above[-1][0]) if len(above) > 1 and columns.is_unit(columns.unwrapped(str(above[-1][0]))) else ""
            )
            return [columns.described(0, str(above[-2 if below else -1][0]), below)]
        found = header.nearest_columns(self.preamble, len(self.preamble), width, spaced=self.delimiter == " ")
        named = [column for column in found if column.heading]
        if above and not named and len(above[-1]) == width:  # as pandas writes it, with none for the index
            return [columns.described(k, str(cell)) for k, cell in enumerate(above[-1])]
        if self.delimiter == " " and named and len(named) == width - 1 and stamped and stamped[0] + 1 in clocked:
            named.insert(stamped[0] + 1, Column(0, "", "", None))  # the space in a date has parted it from its time
            return [replace(column, index=k) for k, column in enumerate(named)]
        return found

    def only(self, key: str, wanted: str) -> SeriesTable:
        """The rows in which some cell has these words."""
        within = re.compile(rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])", re.IGNORECASE)
        kept = [k for k, row in enumerate(self.body) if any(within.search(str(cell)) for cell in row)]
        if not kept:
            raise ProblemError(f"no row has {quoted(wanted)} in a cell. Correct {key}.where.")
        table = copy.copy(self)
        table.body, table.lines = [self.body[k] for k in kept], [self.lines[k] for k in kept]
        return table

    def cell(self, row: int, column: Column) -> Cell:
        return cells.at(self.body[row], column.index)

    def holds_values(self, column: Column) -> bool:
        """A column that awaits publication counts too, or its neighbour would be taken for it."""
        return any(
            cells.is_entry(c) or (column.unit and c != "" and not cells.is_word(c))
            for c in dict.fromkeys(self.column_cells(column))
        )

    def counts_rows(self, column: Column) -> bool:
        written = [str(cell).removesuffix(".0") for cell in self.column_cells(column)[:_SAMPLE_ROWS] if cell != ""]
        return any(written == [str(k + first) for k in range(len(written))] for first in (0, 1))

    def column_cells(self, column: Column) -> list[Cell]:
        return [cells.at(row, column.index) for row in self.body]

    def with_unit(self, column: Column) -> Column:
        if self.location:
            return column
        named = [self.column_cells(c) for c in self.columns if c.heading.lower() == "currency"]
        currencies = {str(cell) for cell in named[0] if str(cell).isupper()} if named else set()
        return headings.with_unit(
            column, self._footer, currencies.pop() if len(currencies) == 1 else None, self.is_pvgis
        )

    def numbers(self, key: str, column: Column, decimal: str | None) -> Array:
        """With nan where a cell holds no number."""
        written = self.column_cells(column)
        distinct = dict.fromkeys(written)
        mark = decimal or self._decimal(key, [cell for cell in distinct if isinstance(cell, str)])
        number_of = {cell: cells.to_number(cell, mark) for cell in distinct}
        return np.array([math.nan if (number := number_of[cell]) is None else number for cell in written])

    def _decimal(self, key: str, written: list[str]) -> str:
        # One cell of each shape will do, since only a leading 0 says more than another digit.
        shapes = {cell.translate(_DIGITS): cell for cell in written if "," in cell or "." in cell}
        marked = [cell for cell in shapes.values() if cells.is_numeric(cell)]
        if not marked:
            return "."
        mark = cells.decimal_mark(marked) or cells.decimal_mark(c for row in self.body[:_SAMPLE_ROWS] for c in row)
        # Semicolons come with decimal commas, beside which a point parts the thousands.
        unclear = [cell for cell in marked if "," in cell or self.delimiter == ";"]
        if mark is None and unclear:
            raise ProblemError(
                f'the mark in {quoted(unclear[0])} could be for decimals or thousands. Set {key}.decimal to "," or ".".'
            )
        return mark or "."

    def misshapen(self) -> dict[int, str]:
        """The rows whose cells have slipped out of their columns, with what is wrong."""
        if self.location or self.delimiter == " ":
            slipped = [k for k, row in enumerate(self.body) if row and len(row) != self.width]
            return dict.fromkeys(slipped, f"does not have {self.width} cells, as the other rows do")
        advice = "If commas part the columns and mark decimals too, save it with semicolons between the columns"
        slipped = [k for k, row in enumerate(self.body) if len(row) > self.named and self._has_spilt(row)]
        return dict.fromkeys(slipped, f"has more numbers than the header has columns. {advice}")

    def _has_spilt(self, row: Row) -> bool:
        """A remark beside a row is harmless, unless a decimal comma may have pushed it there."""
        may_be_split = self.delimiter == "," and re.search(r"(?:^|,)-?\d+,\d+,", ",".join(map(str, row)))
        return cells.is_numeric(row[self.named]) or bool(may_be_split)


def table_in(path: Path, sheet: str | None) -> SeriesTable:
    return _parsed(text.read_bytes(path, limits.TABLE_BYTES), sheet)


@functools.lru_cache(maxsize=2)  # by content, since several series often come from one file
def _parsed(data: bytes, sheet: str | None) -> SeriesTable:
    if data.lstrip()[:1] in (b"{", b"<") or data.lstrip()[:2] == b"[{":
        raise ProblemError("it is JSON, XML or a web page. Download the data as CSV or .xlsx.")
    rows, delimiter = cells.rows_in(data, sheet, _is_data)
    # A spreadsheet that expects another delimiter puts each whole line into one cell, and saves it so.
    if all(len(row) <= 1 for row in rows) and not any(row and _is_data(row[0]) for row in rows):
        rows, delimiter = cells.rows_in("\n".join(str(cells.at(row, 0)) for row in rows).encode(), None, _is_data)
    return SeriesTable(rows, delimiter)


def _mostly(rows: Sequence[Row], test: cells.IsData) -> list[int]:
    counts = Counter(index for row in rows for index, cell in enumerate(row) if test(cell))
    return sorted(index for index, count in counts.items() if 2 * count >= len(rows))


def _data_start(rows: list[Row]) -> int:
    sample = rows[:_SAMPLE_ROWS]
    numbered = [k for k, row in enumerate(sample) if any(map(_is_data, row))]
    # The later rows show what a row of data looks like, since a preamble has numbers and dates too.
    later = [sample[k] for k in numbered[len(numbered) // 2 :]]
    timed = next((k for k in numbered if any(map(_is_time, sample[k]))), len(sample))
    leading = _mostly([sample[k] for k in numbered if k >= timed], _is_time) or _mostly(later, cells.is_entry)
    if not leading:
        raise ProblemError("there are no rows with a time and a value. Check the file.")
    is_timed = any(_is_time(cells.at(row, leading[0])) for row in later)
    data = [k for k in numbered if (_is_time if is_timed else _is_data)(cells.at(sample[k], leading[0]))]
    first, widths = data[0], {len(row) for row in later}
    for k in range(first, min(first + _PREAMBLE_ROWS, data[-1])):
        is_header = len(sample[k]) >= min(widths) and not any(map(_is_data, sample[k]))
        before = [sample[j] for j in data if first <= j < k]
        is_whole = any(len(row) >= min(widths) and any(map(cells.is_entry, row)) for row in before)
        if is_header and sample[k] and not is_whole:
            first = next(j for j in data if j > k)
    # A first row whose time is spoilt belongs to the data too, where that is noticed.
    while first and len(row := sample[first - 1]) in widths and any(map(cells.is_numeric, row)):
        time = cells.at(row, leading[0])
        if cells.is_word(time) or (time == "" and first == 1):
            break
        first -= 1
    return first
