"""Finds the latent heats that a column of heat capacities leaves out, but the table's other columns show."""

from __future__ import annotations

import math
import re

import numpy as np

from optcontrol.base import units
from optcontrol.base.kernel import Array
from optcontrol.files.tables import cells
from optcontrol.files.tables.columns import Column, table_unit
from optcontrol.files.tables.measurements import Measurements, Rows
from optcontrol.plant.repeats import MOST_CUSPS
from optcontrol.plant.tables import CapacityTable, EnthalpyTable, on_transitions

# Between two rows, enthalpy that exceeds what the capacity explains by this factor, and by this share of its whole
# rise, is no rounding or curvature.
_UNEXPLAINED, _NOTICEABLE = 1.5, 0.01
_STANDS_OUT = 10
_CONDENSED_OR_NOT = re.compile(r"sol|cr|ice|liq|vap|gas|steam", re.IGNORECASE)


def latent_heats(table: Measurements, rows: Rows, capacity: Column, per: str) -> tuple[tuple[float, float], ...]:
    """Each phase change's temperature and heat per unit amount. The heat is nan where the table does not give it."""
    if rows.x[0] > rows.x[-1]:
        rows = Rows(*(column[::-1] for column in rows))
    order = np.argsort(rows.x, kind="stable")
    lines, T, Cp = rows.lines[order], on_transitions(rows.x[order]), rows.y[order]
    middles, tied = (T[1:] + T[:-1]) / 2, np.diff(T) == 0
    rises, is_per_amount = _enthalpy_rises(table, lines, middles, capacity, per)
    known = np.isfinite(rises)
    # Where a temperature repeats, any clear jump is latent heat. Rows that were merely measured again have none.
    is_jump = tied & (abs(rises) > 1e-3 * np.nansum(abs(rises[~tied])))
    if tied.sum() > MOST_CUSPS:  # as where a scan's temperatures are rounded
        is_jump &= abs(rises) > _STANDS_OUT * np.median(abs(rises[known]) if known.any() else 0.0)
    unexplained = np.zeros_like(tied)
    if is_per_amount:
        explained = np.maximum(Cp[1:], Cp[:-1]) * np.diff(T)
        unexplained = ~tied & (rises > _UNEXPLAINED * explained + _NOTICEABLE * np.nansum(abs(rises)))
    relabelled = _phase_differs(table, lines) & ~(known & (tied | is_per_amount))
    heats = np.where(is_jump & is_per_amount, abs(rises), math.nan)
    found = is_jump | unexplained | relabelled
    return tuple(zip(middles[found].tolist(), heats[found].tolist(), strict=True))


def _enthalpy_rises(table: Measurements, lines: Array, T: Array, capacity: Column, per: str) -> tuple[Array, bool]:
    """From each row to the next, by the enthalpy or else the entropy; and whether they are in J per `per`."""
    # In a table along the saturation line, each phase has its own columns: Cp (l), Enthalpy (l).
    others = [c for c in table.columns if c != capacity and _tag(c) in ("", _tag(capacity))]
    choices = [(c, EnthalpyTable._unit_per(per), 1.0) for c in others if c.holds("enthalpy") and c.unit]
    choices += [(c, CapacityTable._unit_per(per), T) for c in others if c.holds("entropy") and c.unit]  # type: ignore[misc]
    for column, unit, factor in choices:
        if column.is_in(unit):
            return factor * np.diff(
                units.convert(table.numbers(column, lines), table_unit(column.unit or ""), unit)
            ), True
    for column, _, _ in choices:
        if EnthalpyTable._basis(table_unit(column.unit or "")) is not None:
            return np.diff(table.numbers(column, lines)), False
    return np.full(len(T), math.nan), False


def _tag(column: Column) -> str:
    return "".join(re.findall(r"\((\w)\)$", column.name))


def _phase_differs(table: Measurements, lines: Array) -> Array:
    differs = np.zeros(len(lines) - 1, dtype=bool)
    for column in (c for c in table.columns if c.holds("phase")):
        labels = [table.cell(line, column) for line in lines]
        names = np.array(
            [str(c).lower() if cells.is_word(c) and _CONDENSED_OR_NOT.match(str(c)) else "" for c in labels]
        )
        differs |= (names[1:] != names[:-1]) & (names[1:] != "") & (names[:-1] != "")
    return differs
