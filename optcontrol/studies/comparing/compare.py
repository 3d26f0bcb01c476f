"""Solves a problem, and asks the theories and the policies the same question."""

from __future__ import annotations

import math

from optcontrol.base import display
from optcontrol.base.frozen import FrozenDict
from optcontrol.plant.job import DEFAULT_TIME_LIMIT, DEFAULT_TOL, Settings
from optcontrol.plant.problem import Problem
from optcontrol.studies.comparing.comparison import Comparison
from optcontrol.studies.comparing.outcomes import outcomes_beside, relative
from optcontrol.studies.solving.solution import Solution
from optcontrol.studies.solving.solve import solve
from optcontrol.theory._judge import THEORIES, Judge


def compare(problem: Problem, *, tol: float = DEFAULT_TOL, time_limit: float = DEFAULT_TIME_LIMIT) -> Comparison:
    """Solve the problem, and set the optimum beside the theories that apply and beside simple ways of running.

    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0)
    >>> problem = oc.Problem(hot, cold, oc.Onsager(1.0, 1.0), oc.Goal(maximize="average_power"))
    >>> comparison = oc.compare(problem)
    >>> for totals in (comparison.numeric, comparison.exact, comparison.paper):
    ...     print(f"{totals.average_power:.6f}")
    0.215647
    0.215647
    0.170820
    """
    solution = solve(problem, tol=tol, time_limit=time_limit)
    judge = Judge(problem, design=solution.parameters)
    verdicts = {name: judge.verdict(name) for name in THEORIES}
    return Comparison(
        solution=solution,
        exact=verdicts["exact"].totals,
        paper=verdicts["paper"].totals,
        small_gap=verdicts["small_gap"].totals,
        reasons=FrozenDict({name: verdict.reason for name, verdict in verdicts.items()}),
        explanation=_explanation(solution, verdicts["paper"].objective, judge.tight),
        entropy_floor=judge.entropy_floor(),
        outcomes=FrozenDict(outcomes_beside(solution, Settings(tol, time_limit))),
        _paths={name: verdict.path() for name, verdict in verdicts.items() if verdict.path},
    )


def _explanation(solution: Solution, paper: float | None, tight: bool) -> str:
    if not paper or not math.isfinite(paper):
        return ""
    question = solution.problem._question
    gain = -question.sense * relative(solution.objective, paper)
    if abs(gain) < 1e-6:
        return "Here the paper's first order is all there is: it agrees with the optimum."
    if gain > 0:
        return (
            f"The optimum beats the paper's bound by {display.percent(gain)[1:]}. That is no error: the bound drops "
            "higher orders in 1/τ, and at finite τ dissipation warms the reservoirs, so less heat has to flow."
        )
    cause = "the bound drops higher orders in 1/τ" if tight else "the bound is for q = 1, and this engine leaks heat"
    return f"The optimum misses the paper's bound by {display.percent(-gain)[1:]}. That is no error: {cause}."
