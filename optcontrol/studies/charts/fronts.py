"""The power-efficiency front."""

from __future__ import annotations

from typing import TYPE_CHECKING

from optcontrol.plots.chart import NUMERIC, THEORY_LOOKS, Axis, Chart, Curve, Panel
from optcontrol.studies.charts.wording import heading, units_of

if TYPE_CHECKING:
    from optcontrol.studies.front import Front


def front_chart(front: Front, title: str | None) -> Chart:
    pump = front.rows[-1].is_heat_pump
    ratios = [row.cop_heating if pump else row.efficiency for row in front.rows]
    powers = [-row.heat_in / row.duration if pump else row.average_power for row in front.rows]
    scale = units_of(front.problem).scale("W", powers)
    curves = [
        Curve(theory["efficiency"], scale(theory["average_power"]), THEORY_LOOKS[name], name)
        for name in ("paper", "exact")
        if (theory := getattr(front, name))
    ]
    curves.append(Curve(ratios, scale(powers), NUMERIC._replace(dashes="none" if front.exact else "solid"), "numeric"))
    x = Axis("COP, heating" if pump else "efficiency", limits=(0, None))
    y = Axis(scale.label("average heating rate" if pump else "average power"), limits=(0, None))
    return Chart(heading(front.problem, title), [Panel(x, y, curves)], panel_inches=(5.6, 4.0))
