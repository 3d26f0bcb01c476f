"""The power-efficiency front."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from optcontrol.plots import style
from optcontrol.studies.front import Front


def draw_front(front: Front) -> Figure:
    figure, (axes,) = style.panels(1, 1, front.problem.title, size=1.4)
    pump = front.rows[-1].is_heat_pump
    ratios = np.array([row.cop_heating if pump else row.efficiency for row in front.rows])
    powers = np.array([-row.heat_in / row.duration if pump else row.average_power for row in front.rows])
    size, label = style.scaled(
        powers, "average heating rate" if pump else "average power", "W", front.problem.show_units
    )
    if front.paper is not None:
        curve = front.paper["efficiency"], front.paper["average_power"] / size
        axes.fill_between(*curve, color=style.SKY, alpha=0.2, linewidth=0)
        axes.plot(*curve, label="paper (q = 1, first order in 1/τ)", **style.PAPER)
    if front.exact is not None:
        axes.plot(front.exact["efficiency"], front.exact["average_power"] / size, label="exact", **style.EXACT)
    joined = {"linestyle": "-", "linewidth": 1} if front.exact is None else {}
    axes.plot(ratios, powers / size, label="numeric", clip_on=False, zorder=3, **{**style.NUMERIC, **joined})
    axes.set(xlabel="COP, heating" if pump else "efficiency", ylabel=label, xlim=(0, None))
    axes.set_ylim(0, axes.get_ylim()[1] * 1.15)
    axes.legend(loc="upper center", ncols=3, columnspacing=1.2)
    return figure
