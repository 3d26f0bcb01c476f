"""A sweep: curves along one input, a family of them for a few values of a second, or else heat maps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.plots.chart import SERIES, Axis, Cells, Chart, Curve, Look, Panel
from optcontrol.plots.scales import Scale, from_zero
from optcontrol.studies.charts.families import Family
from optcontrol.studies.charts.wording import heading, objective_name, objective_notes
from optcontrol.studies.grid import variant_of
from optcontrol.theory._judge import THEORIES
from optcontrol.theory._survey import Surveyor

if TYPE_CHECKING:
    from optcontrol.studies.sweeping import Sweep

_WIDE = 200.0  # the ratio of values that calls for a logarithmic axis
_MOST_MARKERS = 40
# Where the theories are evaluated between the ends of an axis: closer together near them, as q = 1 needs.
_SMOOTH = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
_FAR_OFF = 3.0  # a theory that exceeds the numeric values by this factor would flatten them, and is cut off
_LEAST_DIFFERENCE = 1e-16


def require_drawable(shape: Iterable[int]) -> None:
    if sum(length > 1 for length in shape) > 2:
        raise ProblemError("a plot shows one or two varied inputs, not more. Save the rows with --out instead.")


class _Input:
    """A varied input along an axis: its distinct `values` in rising order, and their `places`."""

    def __init__(self, sweep: Sweep, key: str) -> None:
        self.key = key
        self.values, self.order = values, _ = np.unique(sweep.varied[key], return_index=True)
        self.scale = sweep._units.scale(sweep._unit(key), values)
        self.places, self.axis = self.scale(values), Axis(self.scale.label(key))
        self.is_continuous = bool(np.isfinite(values).all())
        if not self.is_continuous:
            ticks = {float(k): f"{place:.3g}".replace("inf", "∞") for k, place in enumerate(self.places)}
            self.places, self.axis = np.array(list(ticks)), replace(self.axis, ticks=ticks)
        elif len(values) > 2 and values[0] > 0 and not self.scale.zero:
            evenly_logarithmic = np.ptp(np.diff(np.log(values))) < 1e-6
            if evenly_logarithmic or (_is_wide(values) and np.ptp(np.diff(values)) > 1e-6 * values[-1]):
                self.axis = replace(self.axis, scale="log")

    def smooth_values(self) -> Array:
        first, last = self.values[[0, -1]]
        if not self.is_continuous:
            return self.values
        between = first * (last / first) ** _SMOOTH if self.axis.scale == "log" else first + (last - first) * _SMOOTH
        return between[1:-1]

    def cell_edges(self) -> Array:
        logarithmic = self.axis.scale == "log"
        at = np.log(self.places) if logarithmic else self.places
        halves = np.diff(at) / 2 if len(at) > 1 else np.array([0.5])
        edges = np.concatenate([at[:1] - halves[0], at[:-1] + halves[: len(at) - 1], at[-1:] + halves[-1]])
        return np.exp(edges) if logarithmic else edges


@np.errstate(divide="ignore", invalid="ignore")
def sweep_chart(sweep: Sweep, title: str | None) -> Chart:
    require_drawable(map(len, sweep.varied.values()))
    keys = [key for key, values in sweep.varied.items() if len(values) > 1] or list(sweep.varied)[:1]
    inputs, problem = [_Input(sweep, key) for key in keys], sweep.problem
    others = ["efficiency", "duration" if problem.goal.duration is None else "work", "entropy_production"]
    others = others if problem._plant.is_pair else sweep._telling_totals()
    columns = ["objective", *(name for name in problem._design if name not in sweep.varied)]
    columns += [name for name in others if name != problem._question.text]
    title, notes = heading(problem, title), objective_notes(problem)
    if len(inputs) == 2 and min(len(one.values) for one in inputs) > len(SERIES):
        panels = [_heat_map(sweep, inputs, column) for column in columns[:2]]
        return Chart(title, panels, columns=2, panel_inches=(4.8, 3.5), notes=notes)
    curves = _Curves(sweep, sorted(inputs, key=lambda one: (len(one.values), one.is_continuous), reverse=True))
    panels, differences = ([draw(column) for column in columns[:3]] for draw in (curves.panel, curves.differences))
    chart = Chart(title, panels, columns=len(panels), panel_inches=(4.3, 3.1), key=curves.key(), notes=notes)
    if not any(panel.curves for panel in differences):
        return chart
    stacked = [panel for pair in zip(panels, differences, strict=True) for panel in pair]
    return replace(chart, panels=stacked, by_column=True, share_x=True, row_heights=(2, 1), panel_inches=(4.3, 2.4))


def _values(sweep: Sweep, inputs: list[_Input], column: str) -> Array:
    """A column, with a dimension for each of these inputs, in this order."""
    in_grid = [key for key in sweep.varied if key in [one.key for one in inputs]]
    values = np.array([row.get(column) for row in sweep.rows], dtype=float)
    values = values.reshape([len(sweep.varied[key]) for key in in_grid])
    return values.transpose([in_grid.index(one.key) for one in inputs])[np.ix_(*(one.order for one in inputs))]


def _scale(sweep: Sweep, column: str, values: Any) -> tuple[Scale, str]:
    scale = sweep._units.scale(sweep._unit(column), values)
    return scale, scale.label(objective_name(sweep.problem) if column == "objective" else column.replace("_", " "))


def _is_wide(values: Array) -> bool:
    finite = values[np.isfinite(values)]
    return len(finite) > 1 and finite.min() > 0 and finite.max() > _WIDE * finite.min()


def _heat_map(sweep: Sweep, inputs: list[_Input], column: str) -> Panel:
    (x, y), values = inputs, _values(sweep, inputs, column).T
    scale, label = _scale(sweep, column, values)
    shown = scale(values)
    return Panel(x.axis, y.axis, cells=Cells(x.cell_edges(), y.cell_edges(), shown, label, _is_wide(shown)))


class _Curves:
    """The numeric optima and the theories along the first input, for each value of any second."""

    def __init__(self, sweep: Sweep, inputs: list[_Input]) -> None:
        self._sweep, self._inputs, self._x = sweep, inputs, inputs[0]
        members: list[dict[str, float]] = [{}]
        x, labels = inputs[0], [""]
        for other in inputs[1:]:
            members = [{other.key: value} for value in other.values.tolist()]
            labels = [f"{other.key} = {other.scale.text(value)}" for value in other.values]
        self._family, self._sources = Family(labels), {"numeric"}
        self._marked = np.unique(np.linspace(0, len(x.values) - 1, _MOST_MARKERS).round().astype(int))
        along = np.union1d(x.values[self._marked], x.smooth_values())
        self._places = x.scale(along) if x.is_continuous else x.places
        self._at_marks = np.searchsorted(along, x.values[self._marked])
        fixed = {key: values[0] for key, values in sweep.varied.items()}
        self._theories = [self._survey([fixed | one | {x.key: value} for value in along.tolist()]) for one in members]

    def _survey(self, points: list[dict[str, float]]) -> dict[str, Array]:
        variants = [variant_of(self._sweep.problem, values) for values in points]
        columns = Surveyor().columns([None if isinstance(variant, Exception) else variant for variant in variants])
        for name in THEORIES:  # an expansion that has drawn no heat is beyond a pole of its efficiency
            columns[f"{name}_efficiency"][(columns[f"{name}_heat_in"] <= 0) & (name != "exact")] = np.nan
        return columns

    def _members(self, column: str) -> Iterator[tuple[int, Array, dict[str, Array]]]:
        """For each member: its numeric values, and those of each theory that has any."""
        numeric = _values(self._sweep, self._inputs, column).reshape(len(self._x.values), -1).T
        for member, (values, columns) in enumerate(zip(numeric, self._theories, strict=True)):
            theories = {name: columns.get(f"{name}_{column}", np.array(np.nan)) for name in THEORIES}
            if np.allclose(theories["small_gap"], theories["paper"], 1e-9, 0, equal_nan=True):
                del theories["small_gap"]  # without a leak it is the paper's
            yield member, values, {name: curve for name, curve in theories.items() if np.isfinite(curve).any()}

    def panel(self, column: str) -> Panel:
        numeric, curves = _values(self._sweep, self._inputs, column), []
        scale, label = _scale(self._sweep, column, numeric)
        y = Axis(label, "log" if _is_wide(numeric) and self._x.axis.scale == "log" else "linear")
        reach = np.inf if y.scale == "log" else _FAR_OFF * abs(numeric[np.isfinite(numeric)]).max(initial=0.0)
        for member, values, theories in self._members(column):
            for name, curve in theories.items():
                look, shown = self._family.look(name, member), np.where(abs(curve) <= reach, curve, np.nan)
                curves.append(Curve(self._places, scale(shown), look))
                if (alone := _isolated(shown)).any():  # such as a theory that holds only at q = 1
                    dot = look._replace(dashes="none", marker="dot", marker_size=7)
                    curves.append(Curve(self._places[alone], scale(shown[alone]), dot))
                self._sources.add(name)
            look = self._family.look("numeric", member)
            if np.isfinite(theories.get("exact", np.nan)).mean() < 0.5:
                curves.append(Curve(self._x.places, scale(values), look._replace(dashes="solid", marker="", width=0.7)))
            curves.append(Curve(self._x.places[self._marked], scale(values[self._marked]), look))
        shown = np.concatenate([curve.y[np.isfinite(curve.y)] for curve in curves])
        if shown.any() and np.ptp(shown) < 1e-6 * abs(shown).max():  # so that rounding does not show as structure
            y = replace(y, limits=from_zero(shown))
        return Panel(self._x.axis, y, curves)

    def differences(self, column: str) -> Panel:
        curves = []
        for member, values, theories in self._members(column):
            for name, curve in theories.items():
                difference = np.maximum(abs(values[self._marked] / curve[self._at_marks] - 1), _LEAST_DIFFERENCE)
                look = self._family.look(name, member)._replace(width=0.9, marker="dot", marker_size=2.5)
                if np.isfinite(difference).any():
                    curves.append(Curve(self._x.places[self._marked], difference, look))
        return Panel(self._x.axis, Axis("relative difference", "log" if curves else "linear"), curves)

    def key(self) -> list[tuple[str, Look]]:
        """Of the panels made so far."""
        return self._family.key(self._sources)


def _isolated(values: Array) -> Array:
    known = np.pad(np.isfinite(values), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]
