"""The figure of a problem that has not been solved: its series over the run, its reservoirs and its curves."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.plant.problem import Problem
from optcontrol.plant.reservoir import table_of
from optcontrol.plots.chart import Chart, Panel
from optcontrol.plots.measured import Measured, measured_chart
from optcontrol.plots.schedule import Schedule, schedule_chart
from optcontrol.studies.charts.plants import series_tracks
from optcontrol.studies.charts.wording import units_of
from optcontrol.studies.reporting.outline import start_of

if TYPE_CHECKING:
    from optcontrol.studies.checking import ProblemCheck

_LINE_POINTS = 600
_MOST_CONSTANTS = 4  # capacities that are plain numbers, which a figure adds little to


def inputs_chart(checked: ProblemCheck, title: str | None) -> Chart:
    series, tables = _series_panels(checked), [*_reservoirs(checked), *_curves(checked.problem)]
    if not series and not tables:
        raise ProblemError("there is nothing to plot: the problem has no curve, no series and no finite reservoir.")
    chart = measured_chart(checked.problem.title if title is None else title, tables)
    return replace(chart, panels=[*series, *chart.panels], columns=1, panel_inches=(9.0, 2.2)) if series else chart


def _series_panels(checked: ProblemCheck) -> list[Panel]:
    """As they will stand in the figure of the run."""
    problem, every = checked.problem, checked.problem._plant.series
    if not every:
        return []
    end = problem._fixed_duration() or min(series.covered for series in every.values())
    rows = np.concatenate([[0.0, end], *(series.times for series in every.values())])
    t = np.unique(rows[(rows >= 0) & (rows <= end)])
    # A held value is drawn up to the next row.
    times, opened = np.repeat(t, 2)[1:-1], np.repeat(t[:-1], 2)
    values = {name: series.at(opened if series.between == "hold" else times) for name, series in every.items()}
    tracks = series_tracks(checked.series, values)
    return [*schedule_chart(Schedule("", times, tracks, units_of(problem), start=start_of(problem), wide=True)).panels]


def _reservoirs(checked: ProblemCheck) -> Iterator[Measured]:
    problem = checked.problem
    numbers, none, starts = problem._numbers(), np.empty(0), problem._start_temperatures()
    low, high = min(starts), max(starts)
    constants_left = 0 if problem.series else _MOST_CONSTANTS
    for part, reservoir in problem._plant.reservoirs.values():
        latent = [
            numbers.value(f"{part}.latent_heat.{index}.temperature", entry.temperature)
            for index, entry in enumerate(reservoir.latent_heat)
        ]
        if named := table_of(reservoir):
            name, table = named
            entry, rows = checked.tables[f"{part}.{name}"], (np.array(table.temperatures), np.array(table.values))
            marks = [*latent, *(transition["temperature"] for transition in entry["transitions"])]
            labels = ("temperature", f"{part}.{name}")
            yield Measured(labels, ("K", entry["unit"]), rows, table._line(_LINE_POINTS), marks, (low, high))
        elif not reservoir.infinite:
            if isinstance(reservoir.heat_capacity, float) and not latent and (constants_left := constants_left - 1) < 0:
                continue
            key, T = f"{part}.heat_capacity", np.linspace(0.99 * low, 1.01 * high, _LINE_POINTS)
            capacities = np.array([numbers.value(key, reservoir.heat_capacity, T=at) for at in T.tolist()])
            yield Measured(("temperature", key), ("K", "J/K"), (none, none), (T, capacities), latent, (low, high))


def _curves(problem: Problem) -> Iterator[Measured]:
    for name, curve in problem.curves.items():
        x = np.union1d(np.linspace(curve.arguments[0], curve.arguments[-1], _LINE_POINTS), curve.arguments)
        labels = ("temperature" if curve.argument_unit == "K" else "argument", name)
        yield Measured(labels, (curve.argument_unit, curve.unit), (curve.arguments, curve.values), (x, curve(x)))
