"""Reads a material's heat capacity or enthalpy from a table, as people have them."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from optcontrol.base import units
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.files.tables import columns
from optcontrol.files.tables.measurements import FEW, Axis, Measurements, Rows, reading, require_texts
from optcontrol.files.tables.phase_changes import latent_heats
from optcontrol.plant.tables import BASES, CapacityTable, EnthalpyTable

_KINDS: dict[str, tuple[Any, str]] = {
    "heat_capacity": (CapacityTable, "J/(kg K)"),
    "enthalpy": (EnthalpyTable, "kJ/mol"),
}


def read_capacity_table(path: str | os.PathLike[str], **options: Any) -> CapacityTable:
    r"""A table of heat capacities from a CSV, text or xlsx file. The options are the problem file's keys.

    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import optcontrol as oc
    >>> rows = "T (°C),Cp (J/g K)\n20,1.5\n120,2.0\n"
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "salt.csv").write_text(rows, "utf-8")
    ...     table = oc.read_capacity_table(Path(folder, "salt.csv"), amount="2 t")
    >>> [round(float(value), 2) for value in (*table.temperatures, *table.values)], table.per
    ([293.15, 393.15, 1500.0, 2000.0], 'kg')
    """
    return read_material("heat_capacity", "heat_capacity", Path(path), **options)


def read_enthalpy_table(path: str | os.PathLike[str], **options: Any) -> EnthalpyTable:
    r"""A table of enthalpies from a CSV, text or xlsx file. The options are the problem file's keys.

    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import optcontrol as oc
    >>> rows = "T (K),H (kJ/kg)\n300,0\n330,60\n330,260\n360,320\n"  # it melts at 330 K
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "wax.csv").write_text(rows, "utf-8")
    ...     table = oc.read_enthalpy_table(Path(folder, "wax.csv"), amount="5 kg")
    >>> [round(float(value)) for value in table.values], table.per
    ([0, 60000, 260000, 320000], 'kg')
    """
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
    range: Any = None,
    lines: Any = None,
) -> Any:
    require_texts(key, unit=unit, temperature_unit=temperature_unit, sheet=sheet, decimal=decimal)
    kind = _KINDS[quantity][0]
    with reading(key, path):
        table = Measurements(key, path, sheet, decimal, lines)
        T = table.temperature(temperature_column, temperature_unit)
        values, per = _values(table, key, quantity, T, column, unit)
        if per and amount is None:
            raise ProblemError(
                f'its values are per {per}. Say how much there is with {key}.amount, such as "20 {per}".'
            )
        rows = table.rows(T, values.column, range)
        rows = rows._replace(y=units.convert(rows.y, values.unit or "", kind._unit_per(per)))
        options = {}
        if kind is CapacityTable:
            rows = _without_start_up(table, rows, key)
            options["_latent"] = latent_heats(table, rows, values.column, per)
        origin = table.origin(T, values)
        return kind(rows.x, rows.y, 1.0 if amount is None else amount, per, source=path, _origin=origin, **options)


def _values(
    table: Measurements, key: str, quantity: str, T: Axis, wanted: object, unit: str | None
) -> tuple[Axis, str]:
    """The column of the values, and what they are per: "" for the whole reservoir."""
    (kind, example), what = _KINDS[quantity], quantity.replace("_", " ")
    if wanted is None:
        others = [c for c in table.columns if c != T.column and not c.holds("entropy")]
        found = columns.candidates(others, quantity, [kind._unit_per(per) for per in BASES])
        found = found or [c for c in table.pair() if c != T.column]
        column = columns.only(found, table.columns, f"the {what}", f"{key}.column")
    else:
        column = columns.find(table.columns, wanted, f"{key}.column")
    if column.unit is not None and kind._basis(columns.table_unit(column.unit)) is None:
        hint = " A heat flow must first be divided by the heating rate." * (column.is_in("W/kg") or column.is_in("W"))
        raise ProblemError(
            f"column {column.label} is in {column.unit}, so it holds no {what}, whose unit is like {example}. "
            f"Set {key}.column.{hint}"
        )
    values = table.axis(column, unit, "unit")
    if values.unit is None:
        raise ProblemError(
            f'column {column.label} states no unit that can be read. Give it as {key}.unit, such as "{example}".'
        )
    if (per := kind._basis(values.unit)) is None:
        raise ProblemError(f"{quoted(values.unit)} is not a unit like {example}. Correct {key}.unit.")
    return values, per


def _without_start_up(table: Measurements, rows: Rows, key: str) -> Rows:
    """A calorimeter's signal is meaningless until it has settled, and again as the scan stops."""
    wrong = (rows.y < 0) | ((rows.y == 0) & (rows.x > 0))
    places, edge = np.arange(len(wrong)), int(FEW * len(wrong))
    early, late = places[wrong & (places < edge)], places[wrong & (places >= len(wrong) - edge)]
    unsettled = (places <= early.max(initial=-1)) | (places >= late.min(initial=len(wrong)))
    # Good rows go with the bad only at the table's ends: within it, they might hold a peak.
    settled = rows.x[~unsettled]
    unsettled &= wrong | (rows.x < settled.min()) | (rows.x > settled.max())
    blank = (rows.y == 0) & wrong & (wrong.mean() <= FEW)
    for line, T in zip(rows.lines[wrong & ~unsettled & ~blank], rows.x[wrong & ~unsettled & ~blank], strict=True):
        raise ProblemError(
            f"the heat capacity must be positive, but is not at {T:g} K, on line {line}. "
            f"If the run does not go there, leave it out with {key}.range."
        )
    return table.without(rows, unsettled | blank, "as start-up or markers, where the capacity is not yet positive")
