"""Tables and curves as they were read: their rows, and the function that a solve uses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from optcontrol.base.kernel import Array
from optcontrol.plots.chart import BLUE, NUMERIC, ORANGE, Axis, Band, Chart, Curve, Look, Mark, Panel
from optcontrol.plots.scales import Units

_MANY_ROWS = 150
_DOTS = Look(dashes="none", marker="dot", marker_size=1.2)


class Measured(NamedTuple):
    """All in SI. `labels` and `units` are those of x and y. `span` is shaded."""

    labels: tuple[str, str]
    units: tuple[str | None, str | None]
    rows: tuple[Array, Array]
    line: tuple[Array, Array]
    transitions: Sequence[float] = ()
    span: tuple[float, float] | None = None


def measured_chart(title: str, tables: Sequence[Measured]) -> Chart:
    return Chart(title, [_panel(table) for table in tables], columns=min(len(tables), 2), panel_inches=(5.0, 3.4))


def _panel(table: Measured) -> Panel:
    x, y = (Units(shown=True).scale(unit, values) for unit, values in zip(table.units, table.line, strict=True))
    curves = [Curve(x(table.line[0]), y(table.line[1]), Look(BLUE), "as used")]
    if len(table.rows[0]):
        look = NUMERIC if len(table.rows[0]) < _MANY_ROWS else _DOTS
        curves.append(Curve(x(table.rows[0]), y(table.rows[1]), look, "rows"))
    bands = [] if table.span is None else [Band(x(table.span[0]), x(table.span[1]), ORANGE, "between the reservoirs")]
    marks = [Mark(float(x(at)), "transition" * (k == 0)) for k, at in enumerate(table.transitions)]
    return Panel(Axis(x.label(table.labels[0])), Axis(y.label(table.labels[1])), curves, bands, marks)
