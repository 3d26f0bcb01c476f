"""The optimal run beside the theories' runs, and the shortfall of each policy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from optcontrol.base import display
from optcontrol.plots.chart import BLUE, NUMERIC, RED, THEORY_LOOKS, Axis, Bar, Chart, Curve, Look, Panel
from optcontrol.plots.scales import from_zero
from optcontrol.plots.schedule import Timeline
from optcontrol.studies.charts.plants import series_tracks
from optcontrol.studies.charts.runs import schedule_of
from optcontrol.studies.record import objective_unit

if TYPE_CHECKING:
    from optcontrol.studies.comparing.comparison import Comparison
    from optcontrol.studies.run import Run

_MOST_OF_A_KIND = 3
_FOOTNOTES = {"*": "* same end and duration as the policy", "†": "† breaks a constraint"}


def comparison_chart(comparison: Comparison, title: str | None) -> Chart:
    run, paths = comparison.solution, comparison._paths
    if not run.problem._plant.is_pair:
        return _plant_chart(comparison, title)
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
    shown = np.concatenate([curve.y for curve in fluxes])
    panels = [
        Panel(time, Axis(degrees.label("Th and Tc")), temperatures),
        Panel(time, Axis(watts.label("heat flux"), limits=from_zero(shown)), fluxes),
        _shortfalls(comparison),
    ]
    return Chart(schedule.title, panels, columns=3, notes=schedule.notes)


def _plant_chart(comparison: Comparison, title: str | None) -> Chart:
    """The optimum and the best simple rule, one above the other in time."""
    optimum, best = comparison.solution, comparison.best_policy
    problem, plant, schedule = optimum.problem, optimum.problem._plant, schedule_of(optimum, title)
    runs: list[tuple[str, Run, Look]] = [("optimum", optimum, Look(BLUE, width=1.4))]
    if best is not None and (rule := comparison.outcomes[best].run) is not None:
        runs.append((best.replace("_", " "), rule, Look(RED, "dashed", 1.2)))
    timeline = Timeline(schedule)
    time = timeline.axis(until=max(run.totals.duration for _, run, _ in runs))
    weighed = [name for name in plant.series if name in problem._question.objective.all_names]
    stores = [f"{name}.T" for name, (_, reservoir) in plant.reservoirs.items() if not reservoir.infinite]
    flows, panels = [*(f"{name}.power" for name in plant.engines), *plant.controls], []
    for track in series_tracks({name: optimum._record["series"][name] for name in weighed[:1]}, optimum.path):
        values = track.curves[track.name]
        scale = schedule.units.scale(track.unit, values)
        panels.append(Panel(time, Axis(scale.label(track.name)), [Curve(timeline(schedule.t), scale(values))]))
    for name in (*flows[:_MOST_OF_A_KIND], *stores[:_MOST_OF_A_KIND]):
        scale = schedule.units.scale(problem._path_units[name], *(run.path[name] for _, run, _ in runs))
        curves = [Curve(timeline(run.path.t), scale(run.path[name]), look) for _, run, look in runs]
        panels.append(Panel(time, Axis(scale.label(name)), curves))
    unit = objective_unit(problem)
    key = [
        (f"{label}: {display.quantity(run.objective, unit, problem.show_units, 5)}", look) for label, run, look in runs
    ]
    return Chart(schedule.title, panels, share_x=True, panel_inches=(9.0, 1.9), key=key, notes=schedule.notes)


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
