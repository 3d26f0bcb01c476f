"""Checks that durations, steps and series fit each other."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

from optcontrol.base import limits
from optcontrol.base.errors import ProblemError
from optcontrol.base.values import Scope, names_in
from optcontrol.plant.goal import Goal
from optcontrol.plant.parts import Plant
from optcontrol.plant.question import Question
from optcontrol.plant.validation import positive

_SAME = 1e-9


def fixed_duration(plant: Plant, goal: Goal, numbers: Scope) -> float | None:
    if goal.duration is not None:
        return numbers.value("goal.duration", goal.duration)
    if not plant.stages or any(stage.duration is None for _, stage in plant.stages):
        return None
    return sum(numbers.value(f"{key}.duration", stage.duration) for key, stage in plant.stages)


def check_times(plant: Plant, goal: Goal, numbers: Scope, design: Collection[str]) -> None:
    def settled(key: str, value: Any) -> float | None:
        """None where the solver has a say."""
        if value is None:
            return None
        seconds = positive(key, numbers.value(key, value))
        return seconds if names_in(key, value).isdisjoint(design) else None

    whole, step = settled("goal.duration", goal.duration), settled("goal.step", goal.step)
    if goal.step is not None and step is None:
        raise ProblemError("goal.step: it sets the number of steps, so it cannot depend on a design variable.")
    stages = [settled(f"{key}.duration", stage.duration) for key, stage in plant.stages]
    taken = sum(seconds for seconds in stages if seconds is not None)
    if whole is not None and stages:
        _check_stages_fit(whole, taken, has_free=None in stages)
    least = taken if whole is None else whole
    if step is not None and least / step > limits.STEPS * (1 + _SAME):
        raise ProblemError(
            f"goal.step: {least:g} s in steps of {step:g} s are more than the limit of {limits.STEPS} steps. "
            "Lengthen the step, or shorten the run."
        )
    for name, series in plant.series.items():
        series.require(f"series.{name}", least)


def check_period(plant: Plant, goal: Goal, question: Question) -> None:
    """A cycle can be repeated, or shrunk to nothing, unless something sets its length."""
    if not question.periodic or goal.duration is not None:
        return
    staged = any(stage.duration is not None for _, stage in plant.stages)
    if (
        not staged
        and all(comparison.along_path for comparison in question.constraints)
        and not any(end for end, _ in question.stages)
    ):
        raise ProblemError(
            "goal.duration: nothing sets the length of this periodic run. Give its period, or stages with ends."
        )


def _check_stages_fit(whole: float, taken: float, has_free: bool) -> None:
    is_same = math.isclose(whole, taken, rel_tol=_SAME)
    if has_free and (is_same or taken > whole):
        raise ProblemError(
            f"goal.duration is {whole:g} s, but the stages with a duration take {taken:g} s, which leaves no time "
            "for the others. Lengthen it, or leave it out."
        )
    if not has_free and not is_same:
        raise ProblemError(
            f"goal.duration is {whole:g} s, but the stages' durations add up to {taken:g} s. "
            "Leave it out, or leave one stage's duration free."
        )
