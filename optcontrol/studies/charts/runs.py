"""The one description of a run, from which its figure, its HTML file and the explore page are drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from optcontrol.base import display
from optcontrol.base.kernel import Array
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plots.chart import Chart
from optcontrol.plots.schedule import Schedule, Span, Track, schedule_chart
from optcontrol.studies.charts.wording import heading, objective_name, objective_notes, units_of

if TYPE_CHECKING:
    from optcontrol.studies.run import Run

_WITHOUT_POLES = ("load", "current", "voltage")


def run_chart(run: Run, title: str | None) -> Chart:
    return schedule_chart(schedule_of(run, title))


def schedule_of(run: Run, title: str | None = None) -> Schedule:
    path, problem = run.path, run.problem
    settings = dict(problem.engine.setting_units)
    if len(settings) % 2 == 0:  # the load fills the grid
        settings["load"] = problem.engine.load_unit
    if run.totals.is_heat_pump:
        flows = {"heat flux into hot": -path.heat_flux, "power put in": -path.power}
    else:
        flows = {"heat flux": path.heat_flux, "power": path.power}
    tracks = [
        Track("temperature", "K", {"hot, Th": path.Th, "cold, Tc": path.Tc}),
        Track("heat flux and power", "W", flows),
        Track("entropy rate", "W/K", {"entropy rate": path.entropy_rate}, from_zero=True),
    ]
    for name, unit in settings.items():
        label = name.replace("_", " ")
        tracks.append(Track(label, unit, {label: path[name] if name in _WITHOUT_POLES else _off_poles(path[name])}))
    reports = getattr(run, "constraints", ())
    shaded = [Span(f"binds: {report.text}", *arc) for report in reports for arc in report.arcs if arc[1] > arc[0]]
    subject = heading(problem, title, _outcome(run))
    return Schedule(
        subject, path.t, tracks, units_of(problem), shaded, activity=path.heat_flux, notes=objective_notes(problem)
    )


def _outcome(run: Run) -> str:
    problem, question = run.problem, run.problem._question
    lead = "minimum" if question.sense > 0 else "maximum"
    if run.status != "optimal":
        policy = getattr(run, "policy", "")
        lead = f"policy {policy.replace('_', ' ')}," if policy.isidentifier() else "the given policy,"
    value = display.quantity(run.objective, TOTAL_UNITS.get(question.text), problem.show_units)
    return f"{lead} {objective_name(problem)} = {value}"


def _off_poles(values: Array) -> Array:
    """Blank near a pole, such as that of a load resistance where the current passes zero."""
    finite = abs(values[np.isfinite(values)])
    typical = float(np.median(finite)) if len(finite) else 0.0
    return np.where(abs(values) > 10 * typical, np.nan, values) if finite.max(initial=0) > 30 * typical else values
