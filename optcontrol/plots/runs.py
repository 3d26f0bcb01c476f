"""A run over time, alone or beside theories and policies."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from optcontrol.plots import style
from optcontrol.studies.comparison import Comparison
from optcontrol.studies.run import Run

_THIN = 0.04  # of the duration: a layer this thin needs a logarithmic time axis


class _TimeAxis:
    """Linear, unless nearly all the heat moves in a thin layer at one end."""

    def __init__(self, run: Run) -> None:
        t, flux = run.path.t, abs(run.path.heat_flux)
        self._duration = run.totals.duration
        self._size, self._label = style.scaled(t, "time", "s", run.problem.show_units)
        moved = np.append(0.0, np.cumsum(np.diff(t) * (flux[1:] + flux[:-1])))
        first, last = np.interp([0.03 * moved[-1], 0.97 * moved[-1]], moved, t) if moved[-1] else (0.0, t[-1])
        self._from_end = first > (1 - _THIN) * self._duration
        layer = self._duration - first if self._from_end else last
        self._layer = layer if layer < _THIN * self._duration else None
        if self._layer:
            name = "time before the end" if self._from_end else "time"
            self._size, self._label = style.scaled(layer, name, "s", run.problem.show_units)

    def __call__(self, t: Any) -> Any:
        return (self._duration - np.asarray(t) if self._from_end else np.asarray(t)) / self._size

    def apply(self, axes: Axes, *, labelled: bool = True, until: float | None = None) -> None:
        if self._layer:
            width = 10 ** np.floor(np.log10(self._layer / self._size))
            axes.set_xscale("asinh", linear_width=width / 2)
            decades = int(np.log10(self._duration / self._size / width)) + 1
            ticks = width * 10.0 ** np.arange(0, decades, 1 + decades // 7)
            axes.set_xticks([0, *ticks], [f"{tick:g}" for tick in (0, *ticks)])
        axes.set_xlim(self(0.0), self(until or self._duration))
        if labelled:
            axes.set_xlabel(self._label + ", stretched near 0" * bool(self._layer))


def _title(run: Run, lead: str = "") -> str:
    line = run._objective_line(lead, digits=6)
    return f"{run.problem.title}: {line[0].lower()}{line[1:]}" if run.problem.title else line


def draw_run(run: Run) -> Figure:
    path, engine, units = run.path, run.problem.engine, run.problem.show_units
    settings = dict(engine.setting_units) or {"load": engine.load_unit}
    if len(settings) % 2 == 0:
        settings["load"] = engine.load_unit
    lead = "" if run.status == "optimal" else f"Policy {getattr(run, 'policy', '')}:"
    figure, axes = style.panels(2 + len(settings) // 2, 2, _title(run, lead), sharex=True)
    time, pump = _TimeAxis(run), run.totals.is_heat_pump
    t = time(path.t)
    axes[0].plot(t, path.Th, color=style.RED, label="hot, $T_h$")
    axes[0].plot(t, path.Tc, color=style.BLUE, linestyle="--", label="cold, $T_c$")
    axes[0].set_ylabel(style.scaled(path.Th, "temperature", "K", units)[1])

    sign, names = (-1, ("heat flux into hot", "power put in")) if pump else (1, ("heat flux, $J$", "power, $P$"))
    size, label = style.scaled([path.heat_flux, path.power], "heat flux and power", "W", units)
    axes[1].axhline(0, color=style.GREY, linewidth=0.6)
    axes[1].plot(t, sign * path.heat_flux / size, color=style.RED, label=names[0])
    axes[1].plot(t, sign * path.power / size, color=style.GREEN, linestyle="--", label=names[1])
    axes[1].set_ylabel(label)
    for panel, (name, unit) in zip(axes[2:], {"entropy_rate": "W/K", **settings}.items(), strict=True):
        _single(panel, t, path[name], name, unit, units)

    arcs = [(report.text, arc) for report in getattr(run, "constraints", ()) for arc in report.arcs if arc[1] > arc[0]]
    texts = list(dict.fromkeys(text for text, _ in arcs))
    for index, (text, arc) in enumerate(arcs):
        colour = (style.ORANGE, style.SKY, style.PURPLE)[texts.index(text) % 3]
        is_first = all(earlier != text for earlier, _ in arcs[:index])
        for panel in axes:
            legend = f"binds: {text}" if is_first and panel is axes[2] else None
            panel.axvspan(*time(arc), color=colour, alpha=0.16, linewidth=0, label=legend)
    for index, panel in enumerate(axes):
        time.apply(panel, labelled=index >= len(axes) - 2)
        if panel.get_legend_handles_labels()[0]:
            panel.legend()
    return figure


def _single(axes: Axes, t: Any, values: Any, name: str, unit: str, show_units: bool) -> None:
    finite = values[np.isfinite(values)]
    typical = float(np.median(abs(finite))) if len(finite) else 0.0
    # A load resistance has a pole where the current passes zero.
    has_pole = name not in ("entropy_rate", "load", "current", "voltage") and abs(finite).max(initial=0) > 30 * typical
    shown = np.where(abs(values) > 10 * typical, np.nan, values) if has_pole else values
    size, label = style.scaled(shown, name.replace("_", " "), unit, show_units)
    axes.plot(t, shown / size, color="black")
    axes.set_ylabel(label, parse_math=False)
    if len(finite) and (name == "entropy_rate" or np.ptp(finite) < 1e-3 * typical) and finite.any():
        # From zero, so that rounding does not show as structure.
        axes.set_ylim(min(0, 1.15 * finite.min() / size), max(0, 1.15 * finite.max() / size))


def draw_comparison(comparison: Comparison) -> Figure:
    run = comparison.solution
    units, time = run.problem.show_units, _TimeAxis(run)
    figure, axes = style.panels(1, 3, _title(run), size=1.0)
    marks = np.linspace(0, len(run.path.t) - 1, 21).astype(int)
    curves = {name: (path, style.EXACT if name == "exact" else style.PAPER) for name, path in comparison._paths.items()}
    dense = {
        **style.NUMERIC,
        "markevery": marks.tolist(),
        "linestyle": "none" if "exact" in curves else "-",
        "linewidth": 1,
    }
    size, label = style.scaled(run.path.heat_flux, "heat flux", "W", units)
    for name, (path, look) in {**curves, "numeric": (run.path, dense)}.items():
        t = time(path["t"])
        axes[0].plot(t, path["Th"], label=name, **look)
        axes[0].plot(t, path["Tc"], **look)
        axes[1].plot(t, path["heat_flux"] / size, label=name, **look)
    axes[0].set_ylabel(style.scaled(run.path.Th, "$T_h$ and $T_c$", "K", units)[1])
    axes[1].set_ylabel(label)
    axes[1].update_datalim([(time(0.0), 0.0)])
    axes[1].margins(y=0.12)
    until = max(run.totals.duration, comparison.paper.duration if comparison.paper else 0.0)
    for panel in axes[:2]:
        time.apply(panel, until=until)
    axes[0].legend()
    _shortfalls(axes[2], comparison)
    return figure


def _shortfalls(axes: Axes, comparison: Comparison) -> None:
    names, values, labels = [], [], []
    for name, outcome in comparison.outcomes.items():
        adjusted = outcome.run is not None and not (outcome.run.reaches_end and outcome.run.keeps_duration)
        broken = outcome.run is not None and outcome.run.broken
        names.append(
            name.replace("_", " ").replace("constant entropy", "constant\nentropy")
            + "*" * adjusted
            + "†" * bool(broken)
        )
        values.append(100 * np.nan_to_num(outcome.shortfall or 0.0))
        labels.append(
            "no run" if outcome.shortfall is None else f"{values[-1]:.3g}%" if abs(values[-1]) >= 0.005 else "0%"
        )
    axes.bar_label(axes.barh(names, values, color=style.GREEN, height=0.55), labels, padding=3)
    axes.invert_yaxis()
    axes.set_xlim(min(0, 1.3 * min(values)), max(1.0, 1.3 * max(values)))
    marks = {"*": "* same end and duration as the policy", "†": "† breaks a constraint"}
    notes = [text for mark, text in marks.items() if any(mark in name for name in names)]
    axes.set_xlabel("\n".join(["shortfall against the optimum (%)", *notes]))
