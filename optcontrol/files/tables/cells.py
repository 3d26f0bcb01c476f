"""Reads a text table or a workbook into rows of cells, and cells into numbers."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from typing import Any

from optcontrol.base import limits
from optcontrol.base.errors import ProblemError, quoted, suggestion
from optcontrol.files import text

Cell = str | float
Row = list[Cell]
IsData = Callable[[Cell], bool]

_DATE = r"\d\d?\.\d\d?\.\d+$"
_NUMERIC = re.compile(rf"(?!{_DATE})" r"[-+]?(?:\d[\d.,' ]{0,40}|[.,]\d{1,40})(?:[eEdD][-+]?\d{1,3})?")
_PLAIN = {mark: re.compile(rf"-?\d{{1,20}}(?:[{mark}]\d{{1,20}})?") for mark in ".,"}
_NO_VALUE = re.compile(r"|[-–—?.]+|[-+]?inf(?:inite|inity)?|nan|#?n/?[av]|n\.a\.|null|none", re.IGNORECASE)
# A spreadsheet's error in any language, such as #REF! or #WERT!, a cell too narrow for its number, or a formula.
_BROKEN = re.compile(r"#[^\W\d_][\w/]*[!?]|#[¡¿].+|#{3,}|Err:\d+|=[-+(]?[\w$'].*")
_WORD = re.compile(r"[#%!\[(<*\- ]*(?:[^\W\d_]{2}.*|[^\W\d_]\D*)")
_ONE_CELL = re.compile(r'(?:"(?:[^"]|"")*+")?')  # a whole line in quotes
_DELIMITERS = ("\t", ";", "|", ",")
_SAMPLE_LINES = 300
_MOST_LINES = 2 * limits.TABLE_ROWS
_LARGEST_UNPACKED = 10 * limits.TABLE_BYTES


def rows_in(data: bytes, sheet: str | None, is_data: IsData) -> tuple[list[Row], str]:
    """One row for each line, blank ones too, so that messages can give line numbers; and the delimiter, if any.

    The delimiter and the sheet are those that give rows of cells of data.
    """
    if data.startswith(b"PK\x03\x04"):
        return _workbook_rows(data, sheet, is_data), ""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ProblemError("it is an old .xls workbook. Save it as .xlsx or CSV.")
    source = text.decode(data).replace("−", "-").replace("’", "'")
    lines = source.split("\n")
    if len(lines) > _MOST_LINES:
        raise ProblemError(f"it has more rows than the limit of {limits.TABLE_ROWS}.")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        return _split(["", *lines[1:]], declared[1]), declared[1]
    delimiter = _delimiter(lines[:_SAMPLE_LINES], is_data)
    return _split(lines, delimiter), delimiter


def _delimiter(lines: list[str], is_data: IsData) -> str:
    if all(_ONE_CELL.fullmatch(line) for line in lines):
        return _DELIMITERS[0]
    trials = {delimiter: _split(lines, delimiter, trial=True) for delimiter in (*_DELIMITERS, " ")}
    fitness = {delimiter: _fitness(rows, is_data) for delimiter, rows in trials.items()}
    best = max(_DELIMITERS, key=fitness.__getitem__)
    if not fitness[best]:  # no row has two cells of data, so that a message can at least quote the second
        best = max(_DELIMITERS, key=lambda d: sum(len(row) > 1 and is_data(row[0]) for row in trials[d]))
    if sum(len(row) > 1 and any(_is_spaced_time(cell, is_data) for cell in row) for row in trials[best]) >= 2:
        return best
    # Spaces also part the numbers in the sentences of a preamble, which must not tip the balance.
    marked, spaced = (_fitness([row for row in trials[d] if row and is_data(row[0])], is_data) for d in (best, " "))
    return best if fitness[best] >= fitness[" "] or marked >= max(spaced, 2) else " "


def _is_spaced_time(cell: Cell, is_data: IsData) -> bool:
    """Such as '2024-03-30 06:00', which spaces would part into more cells of data than there are."""
    return " " in str(cell) and is_data(cell) and not is_entry(cell)


def at(row: Row, index: int) -> Cell:
    """A row ends at its last filled cell."""
    return row[index] if index < len(row) else ""


def is_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or _NUMERIC.fullmatch(cell) is not None


def is_broken(cell: Cell) -> bool:
    return isinstance(cell, str) and _BROKEN.fullmatch(cell) is not None


def is_entry(cell: Cell) -> bool:
    """Whether a cell is a number, or was meant to be one."""
    return is_numeric(cell) or is_broken(cell)


def is_no_value(cell: Cell) -> bool:
    return isinstance(cell, str) and _NO_VALUE.fullmatch(cell) is not None


def is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and _WORD.fullmatch(cell) is not None and not (is_no_value(cell) or is_broken(cell))


def fault(cell: Cell) -> str:
    """What to say of a line that has this cell in place of a number."""
    if str(cell).startswith("="):
        return (
            f"has the formula {quoted(cell)}, whose value was never calculated. "
            "Open the file in a spreadsheet program, and save it again"
        )
    if is_broken(cell):
        return f"has {quoted(cell)}, the error of a spreadsheet formula. Correct it"
    return f"has {quoted(cell)} where a number belongs. Correct it"


def _fitness(rows: list[Row], is_data: IsData) -> int:
    return sum(sum(map(is_data, row)) >= 2 for row in rows)


def _split(lines: list[str], delimiter: str, *, trial: bool = False) -> list[Row]:
    if delimiter == " ":
        return _checked(_words(line) for line in lines)
    rows: list[Row] = []
    try:
        reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            rows += [[]] * (reader.line_num - len(rows) - 1)  # a quoted cell may span lines
            rows.append(list(map(" ".join, map(str.split, row))))
    except csv.Error as error:
        if not trial:
            raise ProblemError(f"line {len(rows) + 1} cannot be split into cells ({error}).") from None
    return rows if trial else _checked(rows)


def _words(line: str) -> Row:
    """Cells parted by spaces. A unit in brackets stays whole, and with the name before it."""
    cells: list[str] = []
    depth = 0
    for word in line.lstrip("#%! ").split()[: 4 * limits.TABLE_COLUMNS]:
        unit_of_name = word[0] in "([/" and cells and cells[-1][0] not in "([" and not is_numeric(cells[-1])
        if cells and (depth > 0 or unit_of_name or cells[-1].endswith("/")):
            cells[-1] += " " + word
        else:
            cells.append(word)
        depth += sum(map(word.count, "([")) - sum(map(word.count, ")]"))
    commented_out = line.lstrip()[:1] in ("#", "%", "!") and any(map(is_numeric, cells))
    return [] if commented_out else [cell.strip('"') for cell in cells[: limits.TABLE_COLUMNS]]


def _checked(rows: Iterable[Row]) -> list[Row]:
    kept = []
    for row in rows:
        while row and row[-1] == "":
            row.pop()
        if len(row) > limits.TABLE_COLUMNS:
            raise ProblemError(f"it has more columns than the limit of {limits.TABLE_COLUMNS}.")
        kept.append(row)
        if len(kept) > _MOST_LINES:
            raise ProblemError(f"it has more rows than the limit of {limits.TABLE_ROWS}.")
    return kept


def _workbook_rows(data: bytes, sheet: str | None, is_data: IsData) -> list[Row]:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _LARGEST_UNPACKED:
            raise ProblemError(f"it unpacks to more than the limit of {_LARGEST_UNPACKED / 1e6:g} MB.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values) for values in (True, False)
            )
            names = [page.title for page in book.worksheets]
            if sheet is not None and sheet not in names:
                raise ProblemError(f"it has no sheet {quoted(sheet)}. {suggestion(sheet, names)}")
            pages = {name: _sheet_rows(book[name], formulas[name]) for name in (names if sheet is None else [sheet])}
    except ProblemError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, the XML parser or openpyxl itself
        raise ProblemError(f"it cannot be read as an .xlsx workbook ({type(error).__name__}). Save it again.") from None
    filled = [name for name, rows in pages.items() if _fitness(rows, is_data) >= 2]
    filled = filled or [name for name, rows in pages.items() if sum(any(map(is_data, row)) for row in rows) >= 2]
    if len(filled) > 1:
        raise ProblemError(f"several sheets hold numbers: {', '.join(filled)}. Choose one with the key 'sheet'.")
    return pages[filled[0]] if filled else []


def _sheet_rows(page: Any, formulas: Any) -> list[Row]:
    """A formula stands in the place of its value if that was never calculated."""

    def cell(value: Any) -> Cell:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value)
        return "" if value is None else " ".join(text.plain_letters(str(value)).replace("−", "-").split())

    for sheet in (page, formulas):
        sheet.reset_dimensions()  # some programs write wrong ones, and rows beyond them would be lost
    computed: list[tuple[Row, int, str, Any]] = []

    def read(stored: Any, written: Any) -> Row:
        row = [cell(entry.value) for entry in stored]
        for index, (entry, source) in enumerate(zip(stored, written, strict=True)):
            if source.data_type == "f" and entry.data_type == "n":
                computed.append((row, index, str(getattr(source.value, "text", source.value)), entry.value))
        return row

    rows = _checked(map(read, page.iter_rows(), formulas.iter_rows()))
    # Libraries that write workbooks store no value for a formula, or else 0 for each.
    all_zero = len(computed) > 1 and not any(value for *_, value in computed)
    for row, index, text_of_formula, value in computed:
        if value is None or all_zero:
            row += [""] * (index + 1 - len(row))
            row[index] = text_of_formula if is_broken(text_of_formula) else "=formula"
    return rows


def decimal_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark that these cells show, if they settle it. 1,250 and 1.250 do not."""
    seen = set()
    for cell in cells:
        if isinstance(cell, str) and is_numeric(cell):
            marks = re.findall("[.,]", cell)
            if len(marks) > 1:
                seen.add(marks[-1] if marks[0] != marks[-1] else ".,".replace(marks[0], ""))
            elif marks and not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
                seen.add(marks[0])
    if len(seen) > 1:
        raise ProblemError("it mixes decimal points and decimal commas. Write all numbers in one way.")
    return seen.pop() if seen else None


def to_number(cell: Cell, decimal: str) -> float | None:
    """None if the cell is not a well-formed number with this decimal mark."""
    if isinstance(cell, float):
        return cell
    if _PLAIN[decimal].fullmatch(cell):  # as nearly all are, and a year has many
        return float(cell.replace(",", "."))
    grouping = "[,' ]" if decimal == "." else "[.' ]"
    whole = rf"(?:\d*|\d{{1,3}}(?:{grouping}\d{{3}})+)"
    if not is_numeric(cell) or not re.fullmatch(rf"[-+]?{whole}(?:[{decimal}]\d*)?(?:[eEdD][-+]?\d+)?", cell):
        return None
    return float(re.sub(grouping, "", cell).replace(",", ".").lower().replace("d", "e"))
