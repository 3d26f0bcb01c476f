"""The paper's figures, with numeric optima drawn on them. Th0 = Ch = L22 = 1 unless said otherwise."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from optcontrol.plant.engines.onsager import Onsager
from optcontrol.plant.gas import Gas
from optcontrol.plant.goal import Goal
from optcontrol.plant.problem import Problem
from optcontrol.plant.reservoir import Reservoir
from optcontrol.plots import chart, style
from optcontrol.plots.draw import draw
from optcontrol.studies.cycles import protocol
from optcontrol.studies.fronts.tradeoff import tradeoff
from optcontrol.studies.sweeping import sweep
from optcontrol.theory import exact, paper, reversible

ETA_C = 0.8
NUMERIC = style.line(chart.NUMERIC)
EXACT, PAPER = (style.line(chart.THEORY_LOOKS[name]) for name in ("exact", "paper"))
Drawn = tuple[Figure, list[dict[str, Any]]]


def example(Ch: float = 1.0, Cc: float = 1.0, q: float = 1.0, L22: Any = 1.0, duration: float | None = None) -> Problem:
    goal = (
        Goal(maximize="average_power") if duration is None else Goal(minimize="entropy_production", duration=duration)
    )
    return Problem(Reservoir(1.0, Ch), Reservoir(0.2, Cc), Onsager(q, L22), goal)


def series(name: str, **columns: Any) -> list[dict[str, Any]]:
    """One curve as rows of a figure's data, rounded to the digits that are verified."""
    rows = zip(*columns.values(), strict=True)
    return [
        {"series": name, **{key: float(f"{round(v, 14):.8g}") for key, v in zip(columns, row, strict=True)}}
        for row in rows
    ]


def phase_diagram(gamma: float) -> Drawn:
    best, power = (reversible.efficiency_at_max_work(ETA_C, gamma), paper.max_power(1, 0.2, 1, gamma, 1).average_power)
    numeric = tradeoff(example(Cc=gamma), 25).rows
    front = exact.front(1, 0.2, 1, gamma, 1, np.linspace(1e-9, 1, 101))
    fractions = np.linspace(0, 1, 101)
    curves = {
        "paper": (paper.tradeoff(fractions, ETA_C, gamma), fractions, PAPER),
        "exact": (front.average_power / power, front.efficiency / best, EXACT),
        "numeric": ([r.average_power / power for r in numeric], [r.efficiency / best for r in numeric], NUMERIC),
    }
    figure, (axes,) = style.panels(1, size=1.3)
    right = 1.08 * max(curves["exact"][0])
    axes.fill_betweenx(fractions, curves["paper"][0], color=chart.SKY, alpha=0.25, linewidth=0)
    axes.axhspan(1, ETA_C / best, color="0.9", linewidth=0)
    for height, name, dashes in ((1, r"$\eta_\mathrm{MW}$", "--"), (ETA_C / best, r"$\eta_\mathrm{C}$", ":")):
        axes.axhline(height, color=chart.GREY, linestyle=dashes, linewidth=1)
        axes.annotate(name, (right, height), (3, 0), textcoords="offset points", va="center")
    at_maximum = paper.efficiency_at_max_power(ETA_C, gamma) / best
    axes.plot([1], [at_maximum], color=chart.BLUE, marker="D", markersize=5, zorder=4)
    axes.annotate(
        r"$\eta_\mathrm{MAP}$",
        (1, at_maximum),
        (-8, 0),
        textcoords="offset points",
        ha="right",
        va="center",
        color=chart.BLUE,
    )
    for name, (x, y, look) in curves.items():
        axes.plot(x, y, label=name, clip_on=False, **look)
    axes.set(
        xlim=(0, right), ylim=(0, 1.04 * ETA_C / best), title=rf"$\gamma = {gamma:g}$,  $\eta_\mathrm{{C}} = {ETA_C}$"
    )
    axes.set(xlabel=r"$P \,/\, P_\mathrm{max}$ of the paper", ylabel=r"$\eta \,/\, \eta_\mathrm{MW}$")
    axes.legend(loc="center", bbox_to_anchor=(0.5, (1 + ETA_C / best) / (2.08 * ETA_C / best)), ncols=3)
    return figure, [
        row for name, (x, y, _) in curves.items() for row in series(name, relative_power=x, relative_efficiency=y)
    ]


def efficiency_against_carnot() -> Drawn:
    figure, (axes,) = style.panels(1, size=1.3)
    eta_C, marks, data = np.linspace(0, 0.98, 99), np.linspace(0.1, 0.9, 9), []
    bands = {
        "eta_MW": (reversible.efficiency_at_max_work, chart.GREY, r"$\eta_\mathrm{MW}$"),
        "eta_MAP paper": (paper.efficiency_at_max_power, chart.BLUE, r"$\eta_\mathrm{MAP}$, paper"),
    }
    for name, (efficiency, colour, label) in bands.items():
        edges = [efficiency(eta_C, gamma) for gamma in (0.0, math.inf)]
        axes.fill_between(eta_C, *edges, color=colour, alpha=0.2, linewidth=0, label=label)
        for edge, gamma, dashes in zip(edges, ("0", "inf"), ("--", "-"), strict=True):
            axes.plot(eta_C, edge, color=colour, linestyle=dashes, linewidth=1.2)
            data += series(f"{name}, gamma = {gamma}", eta_C=eta_C, efficiency=edge)
    for gamma, problem, marker, dashes in (
        ("0", example(Ch=math.inf), "s", "--"),
        ("inf", example(Cc=math.inf), "o", "-"),
    ):
        values = [row["efficiency"] for row in sweep(problem, {"cold.temperature": 1 - marks}).rows]
        shown = gamma.replace("inf", r"\infty")
        axes.plot([], [], color="black", linestyle=dashes, linewidth=1.2, label=rf"edge for $\gamma = {shown}$")
        axes.plot(
            marks,
            values,
            label=rf"$\eta_\mathrm{{MAP}}$, numeric, $\gamma = {shown}$",
            **{**NUMERIC, "marker": marker},
        )
        data += series(f"eta_MAP numeric, gamma = {gamma}", eta_C=marks, efficiency=values)
    axes.set(xlabel=r"Carnot efficiency $\eta_\mathrm{C}$", ylabel="efficiency", xlim=(0, 1), ylim=(0, 1))
    axes.legend(loc="upper left")
    return figure, data


def efficiency_against_gamma() -> Drawn:
    figure, (axes,) = style.panels(1, size=1.3)
    gamma, marks = np.geomspace(0.003, 300, 81), np.geomspace(0.003, 300, 17)
    numeric = [row["efficiency"] for row in sweep(example(), {"cold.heat_capacity": marks}).rows]
    curves = {
        "eta_MW": (gamma, reversible.efficiency_at_max_work(ETA_C, gamma), {"color": chart.GREY, "linestyle": "--"}),
        "eta_MAP paper": (gamma, paper.efficiency_at_max_power(ETA_C, gamma), PAPER),
        "eta_MAP exact": (gamma, exact.max_power(1, 0.2, 1, gamma, 1).efficiency, EXACT),
        "eta_MAP numeric": (marks, numeric, NUMERIC),
    }
    for name, (x, y, look) in curves.items():
        symbol, _, source = name.removeprefix("eta_").partition(" ")
        axes.plot(x, y, label=rf"$\eta_\mathrm{{{symbol}}}$" + (f", {source}" if source else ""), **look)
    axes.set(
        xscale="log",
        xlabel=r"capacity ratio $\gamma = C_c / C_h$",
        ylabel="efficiency",
        title=rf"$\eta_\mathrm{{C}} = {ETA_C}$",
    )
    axes.legend(loc="center right", bbox_to_anchor=(1, 0.48))
    return figure, [row for name, (x, y, _) in curves.items() for row in series(name, gamma=x, efficiency=y)]


def gas_protocol() -> Drawn:
    gas = Gas(cycles=20, kappa_hot=400.0, kappa_cold=8.0, nR=0.05)
    cycles = protocol(example(duration=5.0), gas, schedule="paper")
    figure = draw(cycles._chart())
    single, first = figure.axes[1], cycles.cycles[0]
    A, B, C, D = first.volumes
    end = first.t_hot + first.t_cold
    places = [
        (0.93 * first.t_hot, A**0.07 * B**0.93, 0, -9),
        (first.t_hot, 0.7 * C, -9, 0),
        ((first.t_hot + end) / 2, math.sqrt(C * D), 7, 6),
        (end, 0.7 * D, 8, 0),
    ]
    for stroke, (t, volume, right, up) in zip("ABCD", places, strict=True):
        single.annotate(
            stroke, (t, volume), (right, up), textcoords="offset points", ha="center", va="center", weight="bold"
        )
    rows = cycles._table()
    return figure, series("paper", **{name: [row[name] for row in rows] for name in rows[0]})
