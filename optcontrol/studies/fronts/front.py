"""A front as a result: its points, with the theories' curves beside them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from optcontrol.base import display
from optcontrol.base.kernel import Array
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.studies.result import Result

if TYPE_CHECKING:
    from optcontrol.plots.chart import Chart

ROUND_TRIP, OUTPUT_POWER = "round_trip_efficiency", "output_power"
_CYCLE_COLUMNS = {ROUND_TRIP: "", OUTPUT_POWER: "W", "duration": "s", "work_in": "J", "work_out": "J"}


@dataclass(frozen=True, repr=False, eq=False)
class Front(Result):
    """`rows` run from the fast end to the slow one. Each theory's curve is under its name, or None.

    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0)
    >>> problem = oc.Problem(hot, cold, oc.Onsager(1.0, 1.0), oc.Goal(maximize="average_power"))
    >>> front = oc.tradeoff(problem, 3)
    >>> print(f"{max(row.average_power for row in front.rows):.6f}")
    0.215647
    >>> print(f"{front.paper['average_power'].max():.4f}")
    0.1708
    """

    problem: Problem
    rows: tuple[Totals, ...]
    paper: Mapping[str, Array] | None
    exact: Mapping[str, Array] | None
    notes: tuple[str, ...]
    small_gap: Mapping[str, Array] | None = None

    def _data(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("rows", "paper", "exact", "small_gap", "notes")}

    def _chart(self, title: str | None = None) -> Chart:
        from optcontrol.studies.charts.fronts import front_chart

        return front_chart({"": self}, self.notes, title)

    def _table(self) -> tuple[Totals, ...]:
        return self.rows

    def _summary(self) -> list[str]:
        lines = [self.problem.title] if self.problem.title else []
        return [*lines, self._heading, *self._table_lines(), *self.notes]

    @property
    def _is_cycle(self) -> bool:
        return ROUND_TRIP in self.rows[0]

    @property
    def _heading(self) -> str:
        return "Power against round-trip efficiency" if self._is_cycle else "Power-efficiency front"

    def _table_lines(self) -> list[str]:
        if self._is_cycle:
            cells = (
                [display.quantity(row[name], unit, self.problem.show_units) for name, unit in _CYCLE_COLUMNS.items()]
                for row in self.rows
            )
            return display.table([[name.replace("_", " ") for name in _CYCLE_COLUMNS], *cells])
        pump, units = self.rows[-1].is_heat_pump, self.problem.show_units
        best = max(self.rows, key=lambda row: row.average_power)
        table = [["COP, heating", "power put in"] if pump else ["efficiency", "average power"]]
        table[0] += ["duration", "entropy production"]
        for row in self.rows:
            ratio = row.cop_heating if pump else round(row.efficiency, 8)
            values = (
                (ratio, ""),
                (abs(row.average_power) * bool(ratio), "W"),
                (row.duration, "s"),
                (row.entropy_production, "J/K"),
            )
            table.append(
                [display.quantity(*value, units) for value in values] + ["maximum power"] * (row is best and not pump)
            )
        return display.table(table)
