"""The one description of a run, from which its figure, its HTML file and the explore page are drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from optcontrol.base import display
from optcontrol.base.kernel import Array
from optcontrol.plots.chart import Chart
from optcontrol.plots.scales import Units
from optcontrol.plots.schedule import Schedule, Span, Track, schedule_chart
from optcontrol.studies.charts.plants import follows_the_clock, plant_tracks
from optcontrol.studies.reporting.accounts import by_part
from optcontrol.studies.reporting.run_rows import start_date
from optcontrol.studies.reporting.traits import Record, is_heat_pump, is_plain_pair, settings_of

if TYPE_CHECKING:
    from optcontrol.studies.run import Run

_WITHOUT_POLES = ("load", "current", "voltage")
_MOST_SPANS = 8  # more would stripe the figure, whose curves then show the limits by themselves


def run_chart(run: Run, title: str | None) -> Chart:
    return schedule_chart(schedule_of(run, title))


def record_chart(record: Record, title: str | None) -> Chart:
    return schedule_chart(_schedule(record, title))


def schedule_of(run: Run, title: str | None = None) -> Schedule:
    reports = [vars(report) for report in getattr(run, "constraints", ())]
    return _schedule({**run._record, "constraints": reports, "policy": getattr(run, "policy", "")}, title)


def _schedule(record: Record, title: str | None) -> Schedule:
    path, shown, is_pair = record["path"], record["display"], is_plain_pair(record)
    reports = record.get("constraints", ())
    shaded = [Span(f"binds: {r['text']}", *arc) for r in reports for arc in r["arcs"] if arc[1] > arc[0]]
    stages = {} if is_pair else record["accounts"]["stages"]
    lead, outcome = record["title"] if title is None else title, _outcome(record)
    is_wide = not is_pair and follows_the_clock(record)
    coldest = min(T.min() for name, T in by_part(path).items() if name.endswith(".T"))
    if not is_pair:
        shaded = [] if is_wide or len(shaded) > _MOST_SPANS else shaded
    return Schedule(
        f"{lead}: {outcome}" if lead else outcome[:1].upper() + outcome[1:],
        path["t"],
        _pair_tracks(record) if is_pair else plant_tracks(record),
        Units(shown["units"], shown["celsius"], coldest),
        shaded,
        [Span(name, stage["start"], stage["start"] + stage["duration"]) for name, stage in stages.items()],
        start_date(record),
        activity=None if is_wide or stages else path["heat_flux"],
        notes=shown["notes"],
        wide=is_wide or bool(stages),
    )


def _pair_tracks(record: Record) -> list[Track]:
    path, settings = record["path"], settings_of(record)
    if len(settings) % 2 == 0:  # the load fills the grid
        settings["load"] = record["units"]["load"]
    if is_heat_pump(record):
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
    return tracks


def _outcome(record: Record) -> str:
    goal, shown = record["goal"], record["display"]
    lead = "minimum" if "minimize" in goal else "maximum" if "maximize" in goal else "optimal"
    if record["status"] != "optimal":
        policy = record["policy"]
        lead = f"policy {policy.replace('_', ' ')}," if policy.isidentifier() else "the given policy,"
    return f"{lead} {shown['objective']} = {display.quantity(record['objective'], goal['unit'], shown['units'])}"


def _off_poles(values: Array) -> Array:
    """Blank near a pole, such as that of a load resistance where the current passes zero."""
    finite = abs(values[np.isfinite(values)])
    typical = float(np.median(finite)) if len(finite) else 0.0
    return np.where(abs(values) > 10 * typical, np.nan, values) if finite.max(initial=0) > 30 * typical else values
