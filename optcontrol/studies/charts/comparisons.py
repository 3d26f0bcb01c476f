"""The optimal run beside the theories' runs, and the shortfall of each policy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from optcontrol.plots.chart import NUMERIC, THEORY_LOOKS, Axis, Bar, Chart, Curve, Panel
from optcontrol.plots.schedule import Timeline
from optcontrol.studies.charts.runs import schedule_of

if TYPE_CHECKING:
    from optcontrol.studies.comparison import Comparison

_FOOTNOTES = {"*": "* same end and duration as the policy", "†": "† breaks a constraint"}


def comparison_chart(comparison: Comparison, title: str | None) -> Chart:
    run, paths = comparison.solution, comparison._paths
    schedule = schedule_of(run, title)
    timeline = Timeline(schedule)
    numeric = NUMERIC._replace(dashes="none" if "exact" in paths else "solid", most_markers=21)
    drawn = [(name.replace("_", " "), path, THEORY_LOOKS[name]) for name, path in paths.items()]
    degrees, watts = schedule.units.scale("K", run.path.Th), schedule.units.scale("W", run.path.heat_flux)
    temperatures, fluxes = [], []
    for name, path, look in [*drawn, ("numeric", run.path, numeric)]:
        t = timeline(path["t"])
        temperatures += [Curve(t, degrees(path["Th"]), look, name), Curve(t, degrees(path["Tc"]), look)]
        fluxes.append(Curve(t, watts(path["heat_flux"]), look))
    time = timeline.axis(until=max((path["t"][-1] for path in paths.values()), default=0.0))
    shown = np.concatenate([[0.0], *(curve.y for curve in fluxes)])
    panels = [
        Panel(time, Axis(degrees.label("Th and Tc")), temperatures),
        Panel(time, Axis(watts.label("heat flux"), limits=(1.12 * shown.min(), 1.12 * shown.max() or None)), fluxes),
        _shortfalls(comparison),
    ]
    return Chart(schedule.title, panels, columns=3, notes=schedule.notes)


def _shortfalls(comparison: Comparison) -> Panel:
    names, bars = [], []
    for name, outcome in comparison.outcomes.items():
        run, percent = outcome.run, 100 * float(np.nan_to_num(outcome.shortfall or 0.0))
        marks = "" if run is None else "*" * (not (run.reaches_end and run.keeps_duration)) + "†" * bool(run.broken)
        names.append(name.replace("_", " ").replace("constant entropy", "constant\nentropy") + marks)
        label = f"{percent:.3g}%" if abs(percent) >= 0.005 else "0%"
        bars.append(Bar(percent, "no run" if outcome.shortfall is None else label))
    notes = [text for mark, text in _FOOTNOTES.items() if mark in "".join(names)]
    lengths = [1.3 * bar.length for bar in bars]
    return Panel(
        Axis("\n".join(["shortfall against the optimum (%)", *notes]), limits=(min(0, *lengths), max(1, *lengths))),
        Axis(limits=(len(bars) - 0.5, -0.5), ticks=dict(enumerate(names))),
        bars=bars,
    )
