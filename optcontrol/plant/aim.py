"""What an objective does, however it is spelt."""

from __future__ import annotations

import math
from typing import NamedTuple

from optcontrol.base.formula import Formula
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import totals_from

# Unrelated sets of duration, work, heat in, entropy production and both final temperatures.
_RUNS = ((1.3, 0.21, 0.83, 0.37, 0.61, 0.43), (2.9, 0.17, 0.59, 0.11, 0.79, 0.31), (0.7, 0.41, 1.07, 0.53, 0.47, 0.23))
_TOTALS = [{**totals_from(*run)} for run in _RUNS]
_PLAIN = ("entropy_production", "work", "average_power", "efficiency", "duration")


class Aim(NamedTuple):
    """`total` is the one that the objective is a linear function of, if any; `sense` is 1 if that is minimised."""

    total: str | None
    sense: int
    is_per_heat: bool  # the objective divides by the heat drawn, as an efficiency does
    names_ratio: bool  # it or a constraint does

    @classmethod
    def of(cls, problem: Problem) -> Aim:
        question, known = problem._question, problem._numbers().known

        def value(formula: Formula, names: dict[str, float]) -> float:
            integrals = {("integral", integrand.tree): names["Th_final"] ** 3 for integrand in formula.integrands}
            return float(formula({**dict.fromkeys(formula.names, 0.7), **known, **names, **integrals}))

        def is_per_heat(formula: Formula) -> bool:
            no_heat = {**_TOTALS[0], "heat_in": 0.0, "efficiency": math.nan}
            return math.isfinite(value(formula, _TOTALS[0])) and not math.isfinite(value(formula, no_heat))

        ratios = [is_per_heat(formula) for formula in question.formulas]
        a, b, c = (value(question.objective, run) for run in _TOTALS)
        names_parts = not question.objective.names.isdisjoint(problem._total_units.keys() - {*_TOTALS[0]})
        for name in () if names_parts else _PLAIN:
            x, y, z = (run[name] for run in _TOTALS)
            if a != b and math.isclose((b - a) / (y - x), (c - a) / (z - x), rel_tol=1e-6):
                return cls(name, question.sense * (1 if (b - a) / (y - x) > 0 else -1), ratios[0], any(ratios))
        return cls(None, question.sense, ratios[0], any(ratios))
