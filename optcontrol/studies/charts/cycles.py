"""The ideal-gas protocol: volume over time, and pressure against volume."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plots.chart import BLACK, DASHES, SERIES, Axis, Chart, Curve, Look, Panel
from optcontrol.studies.charts.wording import heading, units_of

if TYPE_CHECKING:
    from optcontrol.studies.cycles import Cycle, Protocol

_DRAWN_IN_FULL = 60


def _volume_path(cycle: Cycle) -> tuple[Array, Array]:
    s = np.linspace(0, 1, 30)
    A, B, C, D = cycle.volumes
    times = np.concatenate([s * cycle.t_hot, cycle.t_hot + s * cycle.t_cold, [cycle.t_hot + cycle.t_cold]])
    return times, np.concatenate([A * (B / A) ** s, C * (D / C) ** s, [A]])


def _loop(cycle: Cycle) -> tuple[Array, Array]:
    """Volume and temperature round a cycle. Isotherms and adiabats are both straight in their logarithms."""
    corners = [*cycle.volumes, cycle.volumes[0]], [cycle.T_gas_hot] * 2 + [cycle.T_gas_cold] * 2 + [cycle.T_gas_hot]
    V, T = (np.exp(np.interp(np.linspace(0, 4, 161), range(5), np.log(values))) for values in corners)
    return V, T


def protocol_chart(protocol: Protocol, title: str | None) -> Chart:
    cycles, units = protocol.cycles, units_of(protocol.problem)
    time, within = units.scale("s", cycles[-1].start), units.scale("s", cycles[0].t_hot + cycles[0].t_cold)
    if len(cycles) <= _DRAWN_IN_FULL:
        times, volumes = np.array([_volume_path(cycle) for cycle in cycles]).transpose(1, 0, 2)
        times += np.array([[cycle.start] for cycle in cycles])
        whole = Curve(time(times.ravel()), volumes.ravel(), Look(width=0.8))
    else:
        starts, corners = time([c.start for c in cycles]), np.array([c.volumes for c in cycles])
        whole = Curve(starts, corners.max(axis=1), Look(BLACK), "swept in each cycle", floor=corners.min(axis=1))

    running, singles, loops = [index for index, cycle in enumerate(cycles) if cycle.heat_in], [], []
    shown = dict.fromkeys([running[0], running[len(running) // 2], running[-1]])
    for index, look in zip(shown, map(Look, SERIES, DASHES), strict=False):
        times, volumes = _volume_path(cycles[index])
        singles.append(Curve(within(times), volumes, look, f"cycle {index + 1}"))
        V, T = _loop(cycles[index])
        loops.append(Curve(V, protocol.gas.nR * T / V, look))

    volume, pressure = units.scale("m³").label("volume"), units.scale("Pa").label("pressure")
    expansion = max(max(c.volumes) / min(c.volumes) for c in cycles)
    over_time = Axis(volume, "log" if expansion > 100 else "linear")
    # On linear axes the loops would close up.
    loop_axes = [Axis(label, "log" if expansion > 8 else "linear") for label in (volume, pressure)]
    panels = [
        Panel(Axis(time.label("time")), over_time, [whole]),
        Panel(Axis(within.label("time within the cycle")), over_time, singles),
        Panel(loop_axes[0], loop_axes[1], loops),
    ]
    subject = f"{len(cycles)} ideal-gas cycles, {protocol.schedule} schedule"
    return Chart(heading(protocol.problem, title, subject), panels, columns=3)
