"""The ideal-gas protocol: volume over time, and pressure against volume."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from optcontrol.model.kernel import Array
from optcontrol.plots import style
from optcontrol.studies.cycles import Cycle, Protocol

_DRAWN_IN_FULL = 60


def _volume_path(cycle: Cycle) -> tuple[Array, Array]:
    s = np.linspace(0, 1, 30)
    A, B, C, D = cycle.volumes
    times = np.concatenate([s * cycle.t_hot, cycle.t_hot + s * cycle.t_cold, [cycle.t_hot + cycle.t_cold]])
    return times, np.concatenate([A * (B / A) ** s, C * (D / C) ** s, [A]])


def draw_protocol(protocol: Protocol) -> Figure:
    cycles, units = protocol.cycles, protocol.problem.show_units
    title = f"{protocol.problem.title + ': ' if protocol.problem.title else ''}{len(cycles)} ideal-gas cycles, {protocol.schedule} schedule"
    figure, (whole, single, loops) = style.panels(1, 3, title)
    size, label = style.scaled(cycles[-1].start, "time", "s", units)
    if len(cycles) <= _DRAWN_IN_FULL:
        paths = [
            (cycle.start + times, volumes) for cycle in cycles for times, volumes in [_volume_path(cycle)]
        ]
        times, volumes = (np.concatenate(parts) for parts in zip(*paths, strict=True))
        whole.plot(times / size, volumes, color="black", linewidth=0.8)
    else:
        starts, corners = np.array([c.start for c in cycles]) / size, np.array([c.volumes for c in cycles])
        whole.fill_between(
            starts, corners.min(axis=1), corners.max(axis=1), color="0.6", label="swept in each cycle"
        )
        whole.legend()
    volume_label = "volume (m³)" if units else "volume"
    whole.set(xlabel=label, ylabel=volume_label)

    size, label = style.scaled(cycles[0].t_hot + cycles[0].t_cold, "time within the cycle", "s", units)
    running = [index for index, cycle in enumerate(cycles) if cycle.heat_in]
    shown = dict.fromkeys([running[0], running[len(running) // 2], running[-1]])
    s = np.linspace(0, 1, 40)
    for index, colour, dashes in zip(shown, style.SERIES, ("-", "--", ":"), strict=False):
        cycle, look = cycles[index], {"color": colour, "linestyle": dashes, "label": f"cycle {index + 1}"}
        times, volumes = _volume_path(cycle)
        single.plot(times / size, volumes, **look)
        corners = np.log([*cycle.volumes, cycle.volumes[0]])
        temperatures = np.log([cycle.T_gas_hot] * 2 + [cycle.T_gas_cold] * 2 + [cycle.T_gas_hot])
        # Isotherms and adiabats are both straight in log V and log T.
        V, T = (
            np.exp(np.concatenate([a + s * (b - a) for a, b in zip(c, c[1:], strict=False)]))
            for c in (corners, temperatures)
        )  # noqa: RUF007
        loops.plot(V, protocol.gas.nR * T / V, **look)
    single.set(xlabel=label, ylabel=volume_label)
    loops.set(xlabel=volume_label, ylabel="pressure (Pa)" if units else "pressure")
    single.legend()
    if max(max(c.volumes) / min(c.volumes) for c in cycles) > 100:
        whole.set_yscale("log")
        single.set_yscale("log")
        loops.set(xscale="log", yscale="log")
    return figure
