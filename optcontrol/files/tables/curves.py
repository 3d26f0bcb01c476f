"""Reads a curve from a table."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from optcontrol.base import units
from optcontrol.base.errors import ProblemError
from optcontrol.files.tables import columns
from optcontrol.files.tables.measurements import Axis, Measurements, reading, require_texts
from optcontrol.plant.curves import Curve

_PURE_NUMBER = re.compile(r".*[(\[/] ?(?:-|1|–)? ?[)\]]?")  # as in "ZT (-)"


def read_curve(path: str | os.PathLike[str], **options: Any) -> Curve:
    r"""A curve from a CSV, text or xlsx file. The options are the keys of an entry in [curves].

    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import optcontrol as oc
    >>> rows = "T (K),Seebeck (uV/K)\n300,180\n400,200\n500,220\n"
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "module.csv").write_text(rows, "utf-8")
    ...     S = oc.read_curve(Path(folder, "module.csv"), column="Seebeck")
    >>> print(f"{S(350.0):.4g} {S.unit}")
    0.00019 V/K
    """
    return curve_from("curve", Path(path), **options)


def curve_from(
    key: str,
    path: Path,
    *,
    column: str | int | None = None,
    unit: str | None = None,
    temperature_column: str | int | None = None,
    temperature_unit: str | None = None,
    against: str | int | None = None,
    against_unit: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    range: Any = None,
    lines: Any = None,
) -> Curve:
    require_texts(
        key, unit=unit, temperature_unit=temperature_unit, against_unit=against_unit, sheet=sheet, decimal=decimal
    )
    if against is not None and (temperature_column, temperature_unit) != (None, None):
        raise ProblemError(f"{key}.against takes the place of the temperature. Give its unit as against_unit.")
    if against is None and against_unit is not None:
        raise ProblemError(f"{key}.against_unit: name that column with against, or use temperature_unit.")
    with reading(key, path):
        table = Measurements(key, path, sheet, decimal, lines)
        if against is None:
            argument = table.temperature(temperature_column, temperature_unit)
        else:
            named = columns.find(table.columns, against, f"{key}.against")
            argument = _axis(table, key, named, against_unit, "against_unit")
        if column is None:
            others = [c for c in table.pair() if c != argument.column]
            chosen = columns.only(others, table.columns, "the curve", f"{key}.column")
        else:
            chosen = columns.find(table.columns, column, f"{key}.column")
        values = _axis(table, key, chosen, unit, "unit")
        rows = table.rows(argument, chosen, range)
        argument_unit = None if argument.unit is None else units.si_unit(units.dimension(argument.unit))
        origin = table.origin(argument, values)
        return Curve(rows.x, rows.y, unit=values.unit, argument_unit=argument_unit, _origin=origin)


def _axis(table: Measurements, key: str, column: columns.Column, given: str | None, name: str) -> Axis:
    axis = table.axis(column, given, name)
    if axis.unit is not None or _PURE_NUMBER.fullmatch(column.heading):
        return axis._replace(unit=axis.unit or "")
    advice = f'Give its unit as {key}.{name}, or "" for a pure number'
    if re.search(r"[(\[/]|10", column.heading):  # such as a factor of 10^-6
        raise ProblemError(f"column {column.label} states a unit that cannot be read. {advice}.")
    table.tell(f"column {column.label} states no unit, and is taken to be in SI. {advice}")
    return axis
