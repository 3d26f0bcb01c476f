"""Finds where a table's data begins, and the headings of its columns."""

from __future__ import annotations

import re
from collections import Counter, defaultdict

from optcontrol.base.errors import ProblemError
from optcontrol.files.tables import cells
from optcontrol.files.tables.cells import Row
from optcontrol.files.tables.columns import Column, described, fits, is_unit, unwrapped

_SAMPLE_ROWS = 2000
_LOOKS_BACK = 12
_DATA_MARK = re.compile(r"\[data\]|start ?of ?data|begin[ _]data", re.IGNORECASE)
_LISTED = re.compile(r"[#%! ]*([^\W\d]*)[ .]*(\d{1,3})[ :=.)-]+(\S.*)")
_JANAF_HEADINGS = ["t(k)", "cp", "s", "-[g-h(tr)]/t", "h-h(tr)"]


def numeric_columns(rows: list[Row]) -> set[int]:
    """The columns in which most rows of data have a number."""
    data = [row for row in rows[:_SAMPLE_ROWS] if sum(map(cells.is_entry, row)) >= 2]
    counts = Counter(index for row in data for index, cell in enumerate(row) if cells.is_entry(cell))
    return {index for index, count in counts.items() if 2 * count >= len(data)}


def is_labelled(row: Row, numeric: set[int]) -> bool:
    """Whether a row begins with a word where the data has numbers, as in a preamble, a marker or a footer."""
    index, cell = next(((index, cell) for index, cell in enumerate(row) if cell != ""), (0, ""))
    if index not in numeric or not cells.is_word(cell):
        return False
    # "about 40" in a row that is otherwise whole is a spoilt number, which must be noticed.
    is_whole = all(k < len(row) and cells.is_numeric(row[k]) for k in numeric - {index})
    return not (is_whole and cells.is_numeric(str(cell).rpartition(" ")[2]))


def data_start(rows: list[Row]) -> tuple[int, int]:
    """The first row of data, which follows the header if there is one, and the data's width."""
    sample, numeric = rows[:_SAMPLE_ROWS], numeric_columns(rows)
    mark = next((k for k, row in enumerate(sample) if len(row) == 1 and _DATA_MARK.fullmatch(str(row[0]))), -1)
    is_data = [
        k > mark and sum(map(cells.is_entry, row)) >= 2 and not is_labelled(row, numeric)
        for k, row in enumerate(sample)
    ]
    if sum(is_data) < 2:
        raise ProblemError("there are not two rows with a temperature and a value. Check the file.")
    first = is_data.index(True)
    # A preamble may hold rows of numbers too.
    for index, row in enumerate(rows[first : first + 40], start=first):
        words = [cell for cell in row if cell != ""]
        is_header = len(words) >= 2 and not any(map(cells.is_entry, words))
        if is_header and True in is_data[index:] and not _has_temperature(find_columns(rows, first, len(rows[first]))):
            first = is_data.index(True, index)
    # Rows with one number only belong to the data too, where what they lack is noticed.
    while first and any(map(cells.is_entry, row := rows[first - 1])):
        if is_labelled(row, numeric) or _has_temperature(_columns(row, [], 0)):
            break
        first -= 1
    return first, max(len(row) for row in rows[first : first + 50] if not is_labelled(row, numeric))


def find_columns(rows: list[Row], first_data: int, width: int, *, spaced: bool = False) -> list[Column]:
    """The columns, named by the nearest row above the data that is plainly a header, or else by the nearest.

    Where mere spaces part the cells, a heading may be split and an empty cell leaves no trace.
    """
    above = _text_above(rows, first_data)
    nearest = nearest_columns(rows, first_data, width, spaced=spaced)
    listed = _listed(rows[:first_data], width)
    # The first column may be a margin, or hold row numbers under no heading.
    is_whole = all(column.heading for column in nearest[1:]) and any(column.unit for column in nearest)
    if listed and not (is_whole and not _LISTED.fullmatch(_joined(above[-1]))):
        return listed
    if is_whole:
        return _with_janaf_units(nearest)
    for position in reversed(range(len(above))):
        columns = _columns(above[position], above[position + 1] if position + 1 < len(above) else [], width, spaced)
        if any(column.holds("temperature") for column in columns):
            return _with_janaf_units(columns)
    return nearest


def nearest_columns(rows: list[Row], first_data: int, width: int, *, spaced: bool = False) -> list[Column]:
    """The columns as the last row of headings above the data names them, with any row of units below it."""
    above = _text_above(rows, first_data)
    has_unit_row = len(above) > 1 and _is_unit_row(above[-1], above[-2])
    *earlier, headings = above[: len(above) - has_unit_row] or [[]]
    headings = _rejoined(headings, width) if spaced else _with_line_above(headings, earlier[-1] if earlier else [])
    return _columns(headings, above[-1] if has_unit_row else [], width, spaced)


def _text_above(rows: list[Row], first_data: int) -> list[Row]:
    above = [row for row in rows[:first_data] if sum(cell != "" for cell in row) >= 2 or _is_lone_unit(row)]
    return [row for row in above if any(c.isalpha() for cell in row for c in str(cell))][-_LOOKS_BACK:]


def _is_lone_unit(row: Row) -> bool:
    return len(row) > 1 and is_unit(unwrapped(str(row[-1])))


def _has_temperature(columns: list[Column]) -> bool:
    return any(column.holds("temperature") or column.is_in("K") for column in columns)


def _is_unit_row(row: Row, header: Row) -> bool:
    texts = [unwrapped(str(cell)) for cell in row]
    if any(described(0, str(cell)).holds("temperature") for cell in row):
        return False
    if any(len(text) > 1 or text == "K" for text in texts if text and fits(text, "K")):
        return True
    return len(row) <= len(header) and all(text in ("", "-", "[#]") or is_unit(text) for text in texts)


def _rejoined(words: Row, width: int) -> Row:
    """'Sample', 'Temp (K)' as one heading, if the headings then match the columns in number."""
    joined: Row = []
    for word in words:
        continues = (
            joined and described(0, str(joined[-1])).unit is None and not described(0, str(joined[-1])).holds("count")
        )
        joined.append(f"{joined.pop()} {word}" if continues else word)
    return joined if len(words) > width == len(joined) else words


def _with_line_above(headings: Row, above: Row) -> Row:
    """Headings that are not distinct may run over two lines."""
    filled = [cell for cell in headings if cell != ""]
    if len(set(filled)) == len(filled) or len(above) < len(headings) or any(map(cells.is_numeric, above)):
        return headings
    return [f"{first} {second}".strip() for first, second in zip(above, headings, strict=False)]


def _columns(header: Row, unit_row: Row, width: int, spaced: bool = False) -> list[Column]:
    def cell(row: Row, index: int) -> str:
        return str(cells.at(row, index))

    unit_row = [] if any(cells.is_numeric(entry) and entry != "1" for entry in unit_row) else unit_row
    if spaced and 0 < len(unit_row) < len(header) and described(0, cell(header, 0)).holds("count"):
        unit_row = unit_row if unwrapped(cell(unit_row, 0)) in ("", "-") else ["", *unit_row]
    columns = [described(k, cell(header, k), cell(unit_row, k)) for k in range(max(width, len(header)))]
    if spaced and 0 < len(unit_row) < len(header):
        # Some column has no unit, so the rest may have slipped. Trust only those that a name bears out.
        named = ("temperature", "heat_capacity", "enthalpy")
        return [c if any(map(c.holds, named)) else described(c.index, c.heading) for c in columns]
    return columns


def _joined(row: Row) -> str:
    return " ".join(f"{cell:g}" if isinstance(cell, float) else cell for cell in row if cell != "")


def _listed(preamble: list[Row], width: int) -> list[Column]:
    """Headings that stand one to a line, as in 'Sig2 Temperature (°C)' or 'Column 2: T (K)'."""
    lists: dict[str, dict[int, str]] = defaultdict(dict)
    for row in preamble:
        if (match := _LISTED.fullmatch(_joined(row))) is not None:
            lists[match[1]][int(match[2])] = match[3]
    for headings in lists.values():
        if len(headings) == width == max(headings) - min(headings) + 1 and min(headings) <= 1:
            columns = [described(index, headings[number]) for index, number in enumerate(sorted(headings))]
            if any(column.unit for column in columns):
                return columns
    return []


def _with_janaf_units(columns: list[Column]) -> list[Column]:
    """NIST-JANAF text tables state no units, but always have the same ones."""
    if [column.heading.lower().replace(" ", "") for column in columns[:5]] != _JANAF_HEADINGS:
        return columns
    known = {1: "J/(mol K)", 4: "kJ/mol"}
    rest = [Column(c.index, c.heading, c.heading * (c.index in known), known.get(c.index)) for c in columns[1:]]
    return [columns[0], *rest]
