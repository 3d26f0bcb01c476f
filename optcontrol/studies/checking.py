"""A problem as it was understood, before any solve."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from optcontrol.base import display, units
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.values import Reader, Slot, call_users_code, names_in, scalar
from optcontrol.plant.curves import Curve
from optcontrol.plant.gas import read_gas
from optcontrol.plant.parts import at_start, part_key
from optcontrol.plant.problem import Problem
from optcontrol.plant.reservoir import table_of
from optcontrol.plant.tables import Table
from optcontrol.plant.tracing import python_functions
from optcontrol.studies.reporting import outline
from optcontrol.studies.reporting.outline import in_si, shown
from optcontrol.studies.result import Result
from optcontrol.studies.solving.solve import require_problem

if TYPE_CHECKING:
    from optcontrol.plots.chart import Chart


@dataclass(frozen=True, repr=False, eq=False)
class ProblemCheck(Result):
    """`inputs` gives each one's `value` and `unit` in SI, and how it was `typed`; a formula's value is at the start.

    `goal` gives its comparisons in SI. `tables` gives the columns, range and transitions of each table and curve.
    `parts` says how they are joined, `stages` what each asks, and `series` what was taken from each.

    >>> import optcontrol as oc
    >>> tank, air = oc.Reservoir(400.0, 1e4), oc.Reservoir(300.0, "inf")
    >>> problem = oc.Problem(tank, air, oc.Endoreversible(50.0), oc.Goal(maximize="average_power", end="Th == 350"))
    >>> checked = oc.check(problem)
    >>> checked.goal["duration"], checked.parts["engine"]["model"]
    ('free', 'Endoreversible')
    """

    problem: Problem
    inputs: Mapping[str, Mapping[str, Any]]
    goal: Mapping[str, Any]
    tables: Mapping[str, Mapping[str, Any]]
    parts: outline.Entries = field(default_factory=FrozenDict)
    stages: outline.Entries = field(default_factory=FrozenDict)
    series: outline.Entries = field(default_factory=FrozenDict)

    def _data(self) -> dict[str, Any]:
        names = ("inputs", "goal", "tables", "parts", "stages", "series")
        return {"title": self.problem.title, **{name: getattr(self, name) for name in names}}

    def _table(self) -> list[dict[str, Any]]:
        return [{"key": key, **entry} for key, entry in self.inputs.items()]

    def _summary(self) -> list[str]:
        rows = [(key, _value_text(entry), entry["typed"] or "") for key, entry in self.inputs.items()]
        lines = [self.problem.title] if self.problem.title else []
        lines += [] if self.problem._plant.is_pair else outline.outline_lines(self.parts, self.stages, self.series)
        lines += ["Inputs", *display.table([("key", "in SI, at the start", "as typed"), *rows]), "Goal"]
        goal = [(key, self.goal[key]) for key in ("maximize", "minimize", "duration", "end") if key in self.goal]
        lines += display.table([*goal, *(("subject to", text) for text in self.goal["subject_to"])])
        for key, table in self.tables.items():
            lines += [key + (f", from {table['file']}" if table["file"] else ""), *display.table(_table_rows(table))]
        return lines

    def _chart(self, title: str | None = None) -> Chart:
        from optcontrol.studies.charts.inputs import inputs_chart

        return inputs_chart(self, title)


def check(problem: Problem) -> ProblemCheck:
    """Every input in SI and as typed, and each table's columns, range and transitions. Nothing is solved.

    >>> import optcontrol as oc
    >>> tank, air = oc.Reservoir("127 °C", "10 kJ/K"), oc.Reservoir(300.0, "inf")
    >>> problem = oc.Problem(tank, air, oc.Endoreversible(50.0), oc.Goal(maximize="average_power"))
    >>> oc.check(problem).inputs["hot.heat_capacity"]
    {'value': 10000.0, 'unit': 'J/K', 'typed': '10 kJ/K'}
    """
    require_problem(problem)
    tables = {}
    for key, reservoir in problem._plant.reservoirs.values():
        if named := table_of(reservoir):
            tables[f"{key}.{named[0]}"] = _table_entry(problem, key, named[1])
    tables |= {f"curves.{name}": _curve_entry(curve) for name, curve in problem.curves.items()}
    series = outline.series_entries(problem, problem._fixed_duration())
    plant = outline.part_entries(problem), outline.stage_entries(problem), series
    return ProblemCheck(problem, FrozenDict(_inputs(problem)), _goal(problem), FrozenDict(tables), *plant)


def _inputs(problem: Problem) -> Iterator[tuple[str, Mapping[str, Any]]]:
    plant, numbers = problem._plant, at_start(problem._plant, problem._constants())
    local = dict(plant.local_names({name: numbers.known[f"{name}.T"] for name in plant.reservoirs}))
    functions = {key: (function, start) for key, function, start in python_functions(problem)}
    for key, slot in problem._slots.items():
        typed = problem._formulas.get(slot, "a Python function" if key in functions else None)
        if key in problem.inputs or typed is None:
            value = problem.inputs.get(key, math.inf)
        elif "load" in slot.variables or not names_in(key, problem._formulas.get(slot)).isdisjoint(plant.controls):
            value = math.nan  # until a run sets its load or its control
        elif key in functions:
            value = scalar(key, call_users_code(key, *functions[key]))
        else:
            value = numbers.value(key, typed, **local.get(part_key(key), {}))
        yield key, _entry(slot, value, typed, problem._stated)
    if problem.gas is not None:
        reader = Reader(problem.parameters)
        gas = read_gas(problem.gas, problem._parameter_values(), reader)
        for key, slot in reader.slots.items():
            yield key, _entry(slot, getattr(gas, key.removeprefix("gas.")), reader.formulas.get(slot), reader.stated)


def _entry(slot: Slot, value: float, typed: str | None, stated: Mapping[str, units.Stated]) -> Mapping[str, Any]:
    unit = slot.unit
    if slot.key in stated:
        typed, unit = stated[slot.key].text, units.si_unit(stated[slot.key].dimension) if unit is None else unit
    return FrozenDict(value=float(value), unit=unit, typed=typed or f"{value:.15g}")


def _goal(problem: Problem) -> Mapping[str, Any]:
    question = problem._question
    goal = {"minimize" if question.sense > 0 else "maximize": question.text}
    goal |= {"duration": "free"} if problem._fixed_duration() is None else {}
    end = in_si(question.end) if question.end else "periodic" if question.periodic else "free"
    return FrozenDict(goal, end=end, subject_to=tuple(map(in_si, question.constraints)))


def _source_entry(source: Table | Curve, x: Any, y: Any, x_unit: str | None, y_unit: str | None) -> dict[str, Any]:
    return {
        "file": None if source.source is None else str(source.source),
        "columns": tuple(FrozenDict(heading=heading, unit=unit) for heading, unit in source._origin.columns),
        "rows": len(x),
        "range": (float(x[0]), float(x[-1])),
        "range_unit": x_unit,
        "values": (float(np.min(y)), float(np.max(y))),
        "unit": y_unit,
        "notes": source._origin.notes,
    }


def _curve_entry(curve: Curve) -> Mapping[str, Any]:
    return FrozenDict(
        _source_entry(curve, curve.arguments, curve.values, curve.argument_unit, curve.unit), transitions=()
    )


def _table_entry(problem: Problem, part: str, table: Table) -> Mapping[str, Any]:
    amount = problem._numbers().value(f"{part}.{table._holds}.amount", table.amount)
    heats = [(curve.rows[0], jump * amount) for curve, jump in zip(table._curves[1:], table._jumps, strict=True)]
    heats = [entry for entry in heats if entry[0] not in table._lacks_heat_at]
    heats += [(at, math.nan) for at in table._lacks_heat_at]
    transitions = tuple(FrozenDict(temperature=float(at), heat=heat) for at, heat in sorted(heats))
    unit = units.si_unit(units.dimension(table._unit_per(table.per)))
    return FrozenDict(_source_entry(table, table.temperatures, table.values, "K", unit), transitions=transitions)


def _value_text(entry: Mapping[str, Any]) -> str:
    return "set by the run" if math.isnan(entry["value"]) else shown(entry["value"], entry["unit"])


def _table_rows(table: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for role, column in zip(("against", "column"), table["columns"], strict=False):
        yield role, f"{column['heading']}, read as {column['unit'] or 'bare numbers'}"
    yield (
        "range",
        f"{table['range'][0]:.9g} to {shown(table['range'][1], table['range_unit'])}, in {table['rows']} rows",
    )
    yield "values", f"{table['values'][0]:.9g} to {shown(table['values'][1], table['unit'])}"
    for transition in table["transitions"]:
        heat = transition["heat"]
        what = f"a latent heat of {shown(heat, 'J')}" if heat else "a step or a kink in the capacity"
        what = "a phase change whose heat is not given" if math.isnan(heat) else what
        yield "transition", f"{shown(transition['temperature'], 'K')}: {what}"
    yield from (("note", note) for note in table["notes"])
