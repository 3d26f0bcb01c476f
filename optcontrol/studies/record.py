"""A run as plain data, from which its summary, its figure and its rows are made: also after it was saved."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from optcontrol.base import units
from optcontrol.base.dimensions import Checker, Kind
from optcontrol.base.errors import ProblemError
from optcontrol.plant.consistency import stated_parameters
from optcontrol.plant.lowering import step_of
from optcontrol.plant.problem import Problem
from optcontrol.studies.reporting import outline

if TYPE_CHECKING:
    from optcontrol.studies.run import Run


def record_of(run: Run, display: Mapping[str, Any]) -> dict[str, Any]:
    """All but the accounts. `display` says how figures and summaries show it."""
    problem, start = run.problem, outline.start_of(run.problem)
    question = problem._question
    return {
        **{name: getattr(run, name) for name in ("status", "objective", "totals", "parameters", "checks")},
        "title": problem.title,
        "goal": {
            "minimize" if question.sense > 0 else "maximize": question.text,
            "unit": objective_unit(problem),
            "step": step_of(problem),
            "design": list(problem._design),
        },
        "start": None if start is None else start.isoformat(),
        "zone": None if start is None else getattr(start.tzinfo, "key", None),
        "parts": outline.part_entries(problem),
        "series": outline.series_entries(problem, run.totals.duration),
        "units": problem._path_units,
        "display": display,
        "path": run.path,
    }


def objective_unit(problem: Problem) -> str | None:
    """In SI, or a currency. None where a bare number in the formula leaves it open."""
    question, series = problem._question, problem._plant.series
    if question.text in problem._total_units or not (problem._stated or any(one.unit for one in series.values())):
        return problem._total_units.get(question.text)
    known = {**problem._path_units, **problem._total_units}
    names = {name: Kind.of_unit(known[name]) for name in question.objective.all_names if name in known}
    stated = stated_parameters(problem.parameters, problem._stated)
    names |= {name: Kind(stated[name].dimension if name in stated else None) for name in problem.parameters}
    try:
        dimension = Checker(names).kind("goal", question.text, question.objective).dimension
    except ProblemError:
        return None
    return None if dimension is None else units.si_unit(dimension)
