"""A run of the engine, solved or simulated, that can be evaluated at any time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from optcontrol.base import display, units
from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.studies.result import Result

if TYPE_CHECKING:
    from optcontrol.plots.chart import Chart

_PATH_POINTS = 240
_POINTS_PER_PIECE = 6
_GAUSS_POINTS = 20


class State(Mapping[str, Any]):
    """The quantities of the path, by attribute or by key: numbers at one time, arrays at several."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        vars(self).update(values)
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the path has no '{name}'; it has {', '.join(vars(self))}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a State is immutable")

    def __repr__(self) -> str:
        return f"State({', '.join(f'{name}={value}' for name, value in self.items())})"


@dataclass(frozen=True, repr=False, eq=False)
class Run(Result):
    """`parameters` include the design variables, at the values of this run."""

    problem: Problem
    status: str
    objective: float
    totals: Totals
    parameters: Mapping[str, float]
    checks: Mapping[str, float]

    def _evaluate(self, times: Array) -> dict[str, Array]:
        raise NotImplementedError

    @property
    def _breaks(self) -> Array:
        """Times, from 0 to the duration, between which the path is smooth and varies moderately."""
        raise NotImplementedError

    def at(self, t: Any) -> State:
        """The path's quantities at one time or many, from 0 to the duration: in seconds, or with a unit."""
        times = units.numbers_in("t", t, "s")
        duration = self.totals.duration
        if not ((times >= -1e-9 * duration) & (times <= (1 + 1e-9) * duration)).all():
            raise ProblemError(f"t must lie within the run, from 0 to {duration:.9g}.")
        values = self._evaluate(np.append(times.ravel(), 0.0))
        if times.ndim == 0:
            return State({name: float(column[0]) for name, column in values.items()})
        return State({name: column[:-1].reshape(times.shape) for name, column in values.items()})

    @cached_property
    def path(self) -> State:
        """The path at some hundreds of times, closer together where it changes fast."""
        breaks = self._breaks
        counts = np.maximum(np.diff(breaks) / breaks[-1], 1 / (len(breaks) - 1)) * _PATH_POINTS
        pieces = zip(breaks, breaks[1:], np.maximum(counts.astype(int), _POINTS_PER_PIECE), strict=False)
        return self.at(np.concatenate([*(np.linspace(a, b, n, endpoint=False) for a, b, n in pieces), breaks[-1:]]))

    def _accumulated(self, name: str, edges: Array) -> Array:
        """The integral of a quantity of the path between each pair of these times."""
        nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS if len(edges) < 1000 else 6)
        cuts = np.union1d(self._breaks, edges)
        halves = np.diff(cuts) / 2
        values = self.at(cuts[:-1, None] + halves[:, None] * (nodes + 1))[name]
        return np.add.reduceat(values @ weights * halves, np.searchsorted(cuts, edges[:-1]))

    def _data(self) -> dict[str, Any]:
        data = {name: getattr(self, name) for name in ("status", "objective", "totals", "parameters", "checks")}
        return {**data, "title": self.problem.title, "path": self.path}

    def _chart(self, title: str | None = None) -> Chart:
        from optcontrol.studies.charts.runs import run_chart

        return run_chart(self, title)

    def _table(self) -> list[dict[str, Any]]:
        return [dict(zip(self.path, row, strict=True)) for row in zip(*self.path.values(), strict=True)]

    def _objective_line(self, lead: str = "", digits: int = 9) -> str:
        lead = lead or ("Minimum" if self.problem._question.sense > 0 else "Maximum")
        text = self.problem._question.text
        value = display.quantity(self.objective, TOTAL_UNITS.get(text), self.problem.show_units, digits)
        return f"{lead} {text} = {value}"

    def _totals_lines(self) -> list[str]:
        totals, with_units = self.totals, self.problem.show_units
        shown = [(name.replace("_", " "), totals[name], TOTAL_UNITS[name]) for name in list(totals)[:7]]
        if totals.is_heat_pump:
            shown[1:4] = [
                ("work put in", -totals.work, "J"),
                ("heat delivered to hot", -totals.heat_in, "J"),
                ("heat taken from cold", -totals.heat_out, "J"),
            ]
            shown[5:] = [
                ("COP, heating", totals.cop_heating, ""),
                ("COP, cooling", totals.cop_cooling, ""),
                ("average power put in", -totals.average_power, "W"),
            ]
        like = {"J": totals.work if abs(totals.work) > 1e-4 * abs(totals.heat_in) else totals.heat_in}
        rows = [(label, display.quantity(value, unit, with_units, like=like.get(unit))) for label, value, unit in shown]
        ends = self.at([0.0, totals.duration])
        rows += [(name, " → ".join(display.temperature(T, with_units) for T in ends[name])) for name in ("Th", "Tc")]
        engine = self.problem.engine
        for name, unit in (engine.setting_units or {"load": engine.load_unit}).items():
            rows.append(
                (name.replace("_", " "), " → ".join(display.quantity(v, unit, with_units, 4) for v in ends[name]))
            )
        rows += [(f"{name} (design)", f"{self.parameters[name]:.6g}") for name in self.problem._design]
        return display.table(rows)
