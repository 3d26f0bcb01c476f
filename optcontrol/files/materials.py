"""Reads a material's heat capacity or enthalpy from a table, as people have them."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from optcontrol.base import units
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.files import cells
from optcontrol.files.cells import Row
from optcontrol.files.columns import Column, choose, find_columns, names_temperature, table_unit
from optcontrol.plant.tables import CapacityTable, EnthalpyTable

_KINDS: dict[str, tuple[Any, str, str]] = {
    "heat_capacity": (CapacityTable, "J/K", "J/(kg K)"),
    "enthalpy": (EnthalpyTable, "J", "kJ/mol"),
}
_BASES = ("", "kg", "mol", "m^3")
_NO_VALUE = re.compile(r"|[-–—?.]+|[-+]?inf(?:inite|inity)?|nan|#?n/?a|n\.a\.|null|none", re.IGNORECASE)


def read_capacity_table(path: str | os.PathLike[str], **options: Any) -> CapacityTable:
    """A table of heat capacities from a CSV, text or xlsx file. The options are the problem file's keys."""
    return read_material("heat_capacity", "heat_capacity", Path(path), **options)


def read_enthalpy_table(path: str | os.PathLike[str], **options: Any) -> EnthalpyTable:
    """A table of enthalpies from a CSV, text or xlsx file. The options are the problem file's keys."""
    return read_material("enthalpy", "enthalpy", Path(path), **options)


def read_material(
    key: str,
    quantity: str,
    path: Path,
    *,
    amount: Any = None,
    column: str | int | None = None,
    unit: str | None = None,
    temperature_column: str | int | None = None,
    temperature_unit: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Any:
    for name, value in (("unit", unit), ("temperature_unit", temperature_unit), ("sheet", sheet)):
        if not isinstance(value, str | None):
            raise ProblemError(f"{key}.{name}: expected text in quotes, not {quoted(value)}.")
    if decimal not in (None, ".", ","):
        raise ProblemError(f'{key}.decimal: write "." or ",".')
    kind, whole_unit, example = _KINDS[quantity]
    try:
        rows = cells.read_rows(path, sheet)
        first, width = _data_start(rows)
        columns = find_columns(rows, first, width)
        filled = [
            c
            for c in columns
            if any(c.index < len(row) and cells.is_numeric(row[c.index]) for row in rows[first : first + 50])
        ]
        in_kelvin = [c for c in columns if c.unit and units.convert(1.0, table_unit(c.unit), "K") is not None]
        pair = filled if len(filled) == 2 else []
        T = choose(columns, "temperature", temperature_column, f"{key}.temperature_column", in_kelvin or pair[:1])
        fitting = [c for c in columns if c.unit and _basis(c.unit, whole_unit) is not None and not c.is_side_note]
        values = choose(columns, quantity, column, f"{key}.column", fitting or [c for c in pair if c != T])
        if values == T:
            raise ProblemError(f"the temperature and the values are the same column. Set {key}.column.")
        temperatures, measured = _numbers(rows, first, len(columns), (T, values), decimal, key)
        kelvin = units.convert(
            temperatures, table_unit(_unit(T, temperature_unit, f"{key}.temperature_unit", "°C")), "K"
        )
        if kelvin is None:
            raise ProblemError(
                f'its temperatures need a unit of temperature. Set {key}.temperature_unit = "K" or "°C".'
            )
        unit = _unit(values, unit, f"{key}.unit", example)
        per = _basis(unit, whole_unit)
        if per is None:
            raise ProblemError(f"{quoted(unit)} is not a unit like {example}. Set {key}.unit, or {key}.column.")
        if per and amount is None:
            raise ProblemError(
                f'its values are per {per}. Say how much there is with {key}.amount, such as "20 {per}".'
            )
        in_si = units.convert(measured, table_unit(unit), f"{whole_unit}/{per}" if per else whole_unit)
        return kind(np.round(kelvin, 10), in_si, 1.0 if amount is None else amount, per, source=path)
    except ProblemError as error:
        where = "" if str(path) in str(error) else f" in the table {path.name},"
        raise ProblemError(f"{key}:{where} {error}") from None


def _data_start(rows: list[Row]) -> tuple[int, int]:
    """The first row of data, which follows the header if there is one, and the data's width."""
    numeric = [sum(map(cells.is_numeric, row)) >= 2 for row in rows[:2000]]
    if sum(numeric) < 2:
        raise ProblemError("there are not two rows with a temperature and a value. Check the file.")
    first = numeric.index(True)
    # A preamble may hold numbers too, as in "mass, 2.5, run, 3".
    for index, row in enumerate(rows[first : first + 40], start=first):
        words = [cell for cell in row if cell != ""]
        is_header = len(words) >= 2 and not any(map(cells.is_numeric, words))
        if (
            is_header
            and True in numeric[index:]
            and not any(c.holds("temperature") for c in find_columns(rows, first, 2))
        ):
            first = numeric.index(True, index)
    # Rows with one number only belong to the data too, where what they lack is noticed.
    while first and any(map(cells.is_numeric, rows[first - 1])) and not names_temperature(rows[first - 1]):
        first -= 1
    return first, max(len(row) for row in rows[first : first + 50])


def _unit(column: Column, given: str | None, key: str, example: str) -> str:
    if given is None and column.unit is None:
        name = quoted(column.heading) if column.heading else str(column.index + 1)
        raise ProblemError(f'column {name} states no unit that can be read. Give it as {key}, such as "{example}".')
    if given is not None and column.unit is not None:
        ratio = units.convert(1.0, table_unit(given), str(units.parse_unit(table_unit(column.unit))))
        if ratio is None or abs(ratio - 1) > 1e-9:
            raise ProblemError(
                f"the header gives the unit {quoted(column.unit)}, but {key} is {quoted(given)}. Correct one."
            )
    return given or column.unit or ""


def _basis(unit: str, whole_unit: str) -> str | None:
    """What the values are per: "" for the whole reservoir, or None if the unit does not fit."""
    fits = (per for per in _BASES if units.convert(1.0, table_unit(unit), f"{whole_unit}/{per}" if per else whole_unit))
    return next(fits, None)


def _numbers(
    rows: list[Row], first: int, width: int, columns: tuple[Column, Column], decimal: str | None, key: str
) -> tuple[np.ndarray, np.ndarray]:
    data = {}
    for line, row in enumerate(rows[first:], start=first + 1):
        pair = [row[c.index] if c.index < len(row) else "" for c in columns]
        numeric = [cells.is_numeric(cell) for cell in pair]
        if all(numeric):
            data[line] = pair
        elif any(numeric) and not _is_gap(row, pair[numeric.index(False)], numeric[0]):
            raise ProblemError(
                f"line {line} has {quoted(pair[numeric.index(False)])} where a number belongs. Correct it."
            )
    named = sum(bool(c.heading) for c in columns) and max((len(row) for row in rows[:first]), default=width)
    for line in data:
        if named and len(rows[line - 1]) > named and all(map(cells.is_numeric, rows[line - 1])):
            raise ProblemError(
                f"line {line} has more numbers than the header has columns. If commas part the columns and mark "
                "decimals too, save it with semicolons or tabs between the columns."
            )
    used = [cell for pair in data.values() for cell in pair]
    mark = decimal or cells.decimal_mark(used) or cells.decimal_mark(c for line in data for c in rows[line - 1])
    if mark is None and (unclear := next((c for c in used if isinstance(c, str) and "," in c), None)):
        raise ProblemError(
            f'the comma in {quoted(unclear)} could mark decimals or thousands. Set {key}.decimal to "," or ".".'
        )
    numbers = [[cells.to_number(cell, mark or ".") for cell in pair] for pair in data.values()]
    for line, pair_values in zip(data, numbers, strict=True):
        if None in pair_values:
            raise ProblemError(f"line {line} has {quoted(data[line][pair_values.index(None)])}, which is not a number.")
    table = np.array(numbers, dtype=float).reshape(-1, 2)
    return table[:, 0], table[:, 1]


def _is_gap(row: Row, cell: cells.Cell, has_temperature: bool) -> bool:
    """Whether a row with only one of its two numbers is harmless: a missing value, a comment or a summary."""
    if has_temperature:
        return _NO_VALUE.fullmatch(str(cell)) is not None or not re.search(r"\d", str(cell))
    is_label = _NO_VALUE.fullmatch(str(cell)) is None and re.fullmatch(r"[^\d#]+", str(cell)) is not None
    return is_label or re.match(r"[#%!](?![A-Z/0]+[!?]?$)", str(row[0])) is not None  # but not #DIV/0!
