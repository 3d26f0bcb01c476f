"""What bounds the optima along any front."""

from __future__ import annotations

from dataclasses import replace

from optcontrol.base.errors import ProblemError
from optcontrol.plant.problem import Problem
from optcontrol.studies.run import Run

SLOW_POWER = 0.01  # the slow end, as a fraction of the maximum
NO_WORK = 1e-9  # the fast end: zero, but not below it by rounding
LEAST_EFFICIENCY = "_efficiency"  # a parameter, so that the points of a front differ only in numbers


def with_least_efficiency(problem: Problem) -> Problem:
    return replace(problem, parameters={**problem.parameters, LEAST_EFFICIENCY: 0.0})


def with_duration(problem: Problem, own: Run | None) -> Problem:
    """For a free end: the stated duration, or else that of the problem's own optimum."""
    if problem.goal.duration is not None:
        return problem
    if own is None:
        raise ProblemError("goal.duration: with a free end, the front is that of a given duration. Set one.")
    return problem._with_goal(duration=own.totals.duration)
