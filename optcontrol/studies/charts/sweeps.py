"""A sweep: curves along one input, a family of them for a few values of a second, or else heat maps."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.plots.chart import NUMERIC, THEORY_LOOKS, Axis, Cells, Chart, Curve, Panel
from optcontrol.plots.scales import Scale
from optcontrol.studies.charts.wording import heading, objective_name, units_of

if TYPE_CHECKING:
    from optcontrol.studies.sweeping import Sweep

_WIDE = 200.0  # the ratio of values that calls for a logarithmic axis


def require_drawable(shape: Iterable[int]) -> None:
    if sum(length > 1 for length in shape) > 2:
        raise ProblemError("a plot shows one or two varied inputs, not more. Save the rows with --out instead.")


class _Input:
    """A varied input along an axis: its distinct `values` in rising order, and their `places`."""

    def __init__(self, sweep: Sweep, key: str) -> None:
        self.key = key
        self.values, self.order = values, _ = np.unique(sweep.varied[key], return_index=True)
        self.scale = units_of(sweep.problem).scale(sweep._unit(key), values)
        self.places, self.axis = self.scale(values), Axis(self.scale.label(key))
        self.is_continuous = bool(np.isfinite(values).all())
        if not self.is_continuous:
            ticks = {float(k): f"{place:.3g}".replace("inf", "∞") for k, place in enumerate(self.places)}
            self.places, self.axis = np.array(list(ticks)), replace(self.axis, ticks=ticks)
        elif len(values) > 2 and values[0] > 0 and not self.scale.zero:
            evenly_logarithmic = np.ptp(np.diff(np.log(values))) < 1e-6
            if evenly_logarithmic or (_is_wide(values) and np.ptp(np.diff(values)) > 1e-6 * values[-1]):
                self.axis = replace(self.axis, scale="log")

    def cell_edges(self) -> Array:
        logarithmic = self.axis.scale == "log"
        at = np.log(self.places) if logarithmic else self.places
        halves = np.diff(at) / 2 if len(at) > 1 else np.array([0.5])
        edges = np.concatenate([at[:1] - halves[0], at[:-1] + halves[: len(at) - 1], at[-1:] + halves[-1]])
        return np.exp(edges) if logarithmic else edges


def sweep_chart(sweep: Sweep, title: str | None) -> Chart:
    require_drawable(map(len, sweep.varied.values()))
    keys = [key for key, values in sweep.varied.items() if len(values) > 1] or list(sweep.varied)[:1]
    inputs, problem = [_Input(sweep, key) for key in keys], sweep.problem
    others = ["efficiency", "duration" if problem.goal.duration is None else "work", "entropy_production"]
    columns = ["objective", *(name for name in problem._design if name not in sweep.varied)]
    columns += [name for name in others if name != problem._question.text]
    if len(inputs) == 2:
        panels = [_heat_map(sweep, inputs, column) for column in columns[:2]]
        return Chart(heading(problem, title), panels, columns=2, panel_inches=(4.8, 3.5))
    return Chart(heading(problem, title), [_curves(sweep, inputs, column) for column in columns[:3]], columns=3)


def _values(sweep: Sweep, inputs: list[_Input], column: str) -> Array:
    """A column, with a dimension for each of these inputs, in this order."""
    in_grid = [key for key in sweep.varied if key in [one.key for one in inputs]]
    values = np.array([row.get(column) for row in sweep.rows], dtype=float)
    values = values.reshape([len(sweep.varied[key]) for key in in_grid])
    return values.transpose([in_grid.index(one.key) for one in inputs])[np.ix_(*(one.order for one in inputs))]


def _scale(sweep: Sweep, column: str, values: Any) -> tuple[Scale, str]:
    scale = units_of(sweep.problem).scale(sweep._unit(column), values)
    return scale, scale.label(objective_name(sweep.problem) if column == "objective" else column.replace("_", " "))


def _is_wide(values: Array) -> bool:
    finite = values[np.isfinite(values)]
    return len(finite) > 1 and finite.min() > 0 and finite.max() > _WIDE * finite.min()


def _heat_map(sweep: Sweep, inputs: list[_Input], column: str) -> Panel:
    (x, y), values = inputs, _values(sweep, inputs, column).T
    scale, label = _scale(sweep, column, values)
    shown = scale(values)
    return Panel(x.axis, y.axis, cells=Cells(x.cell_edges(), y.cell_edges(), shown, label, _is_wide(shown)))


def _curves(sweep: Sweep, inputs: list[_Input], column: str) -> Panel:
    x, values = inputs[0], _values(sweep, inputs, column)
    scale, label = _scale(sweep, column, values)
    theories = {name: _values(sweep, inputs, f"{name}_{column}") for name in ("paper", "exact")}
    curves = [Curve(x.places, scale(y), THEORY_LOOKS[n], n) for n, y in theories.items() if np.isfinite(y).any()]
    curves.append(Curve(x.places, scale(values), NUMERIC._replace(dashes="solid", most_markers=40), "numeric"))
    return Panel(x.axis, Axis(label, "log" if _is_wide(values) and x.axis.scale == "log" else "linear"), curves)
