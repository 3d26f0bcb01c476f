"""The ideal-gas protocol: volume over time, and pressure against volume."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from optcontrol.base.kernel import Array
from optcontrol.plots import style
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


def draw_protocol(protocol: Protocol) -> Figure:
    cycles, units = protocol.cycles, protocol.problem.show_units
    title = f"{len(cycles)} ideal-gas cycles, {protocol.schedule} schedule"
    figure, (whole, single, loops) = style.panels(1, 3, ": ".join(filter(None, [protocol.problem.title, title])))
    volume_label = "volume (m³)" if units else "volume"
    size, label = style.scaled(cycles[-1].start, "time", "s", units)
    if len(cycles) <= _DRAWN_IN_FULL:
        times, volumes = np.array([_volume_path(cycle) for cycle in cycles]).transpose(1, 0, 2)
        times += np.array([[cycle.start] for cycle in cycles])
        whole.plot(times.ravel() / size, volumes.ravel(), color="black", linewidth=0.8)
    else:
        starts, corners = np.array([c.start for c in cycles]) / size, np.array([c.volumes for c in cycles])
        whole.fill_between(starts, corners.min(axis=1), corners.max(axis=1), color="0.6", label="swept in each cycle")
        whole.legend()
    whole.set(xlabel=label, ylabel=volume_label)

    size, label = style.scaled(cycles[0].t_hot + cycles[0].t_cold, "time within the cycle", "s", units)
    running = [index for index, cycle in enumerate(cycles) if cycle.heat_in]
    shown = dict.fromkeys([running[0], running[len(running) // 2], running[-1]])
    for index, colour, dashes in zip(shown, style.SERIES, ("-", "--", ":"), strict=False):
        times, volumes = _volume_path(cycles[index])
        single.plot(times / size, volumes, color=colour, linestyle=dashes, label=f"cycle {index + 1}")
        V, T = _loop(cycles[index])
        loops.plot(V, protocol.gas.nR * T / V, color=colour, linestyle=dashes)
    single.set(xlabel=label, ylabel=volume_label)
    loops.set(xlabel=volume_label, ylabel="pressure (Pa)" if units else "pressure")
    single.legend()
    single.locator_params(axis="x", nbins=5)
    expansion = max(max(c.volumes) / min(c.volumes) for c in cycles)
    if expansion > 8:  # on linear axes the loops would close up
        loops.set(xscale="log", yscale="log")
    if expansion > 100:
        whole.set_yscale("log")
        single.set_yscale("log")
    return figure
