"""The theories' curves beside a numeric front, and why they differ from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.theory._judge import THEORIES, Judge, why_no_theory

Curves = dict[str, Mapping[str, Array] | None]
SCALED = "This engine has no L22, so the paper's curve is scaled to the numeric maximum power."
_BEYOND = (
    "In places the front passes the paper's curve. That is no error: the curve is first order in 1/τ, and at finite τ "
    "dissipation warms the reservoirs, so less heat has to flow."
)
_SHORT = "Heat leaks, so the front stops short of the efficiency of the paper's curve, which is for q = 1."
_VISIBLE = 1e-3  # of the maximum power: more than the chords of the paper's curve cut off


def curves_beside(problem: Problem, rows: Sequence[Totals]) -> tuple[Curves, list[str]]:
    """Each theory's front or None, and notes on these runs of the problem, the slowest of which is last."""
    curves: Curves = dict.fromkeys(THEORIES)
    if reason := why_no_theory(problem):
        return curves, [f"The theory does not apply: {reason}."]
    if problem._question.end is None:
        return curves, []
    judge = Judge(problem._with_goal(maximize="work", duration=rows[-1].duration))
    efficiency, power = np.array([[row.efficiency, row.average_power] for row in rows]).T
    if (found := judge.papers_front(power.max())) is None:
        return curves, []
    paper, is_scaled = found
    curves |= {name: front() for name in THEORIES if (front := judge.verdict(name).front)} | {"paper": paper}
    if is_scaled:
        return curves, [SCALED]
    excess = power - np.interp(efficiency, paper["efficiency"], paper["average_power"])
    passes = bool(excess.max() > _VISIBLE * paper["average_power"].max())
    return curves, [_BEYOND] * passes + [_SHORT] * (not judge.tight)
