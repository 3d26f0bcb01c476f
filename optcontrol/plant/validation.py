"""Checks of a problem's values at its start. What changes along the run is checked along the run."""

from __future__ import annotations

import math
from collections.abc import Iterable

from optcontrol.base.errors import ProblemError
from optcontrol.base.values import Scope
from optcontrol.plant.engine import Condition, Engine, bind, engine_slots
from optcontrol.plant.goal import Goal, Question
from optcontrol.plant.reservoir import Reservoir, table_of
from optcontrol.plant.store import transitions_of


def check_start(
    hot: Reservoir, cold: Reservoir, engine: Engine, goal: Goal, question: Question, numbers: Scope
) -> None:
    Th, Tc = _check_reservoir("hot", hot, numbers), _check_reservoir("cold", cold, numbers)
    bound = bind(engine, numbers, Th, Tc)
    for name, slot in engine_slots(engine).items():
        if not math.isfinite(getattr(bound, name)):
            raise ProblemError(f"{slot.key}: has no finite value at the start, where Th = {Th:g} and Tc = {Tc:g}.")
    check_conditions(bound.conditions(), bound)
    if goal.duration is not None:
        _positive("goal.duration", numbers.value("goal.duration", goal.duration))
    if question.ends_in_equilibrium and hot.infinite and cold.infinite:
        raise ProblemError(
            "hot.heat_capacity and cold.heat_capacity are both infinite, so the end Th == Tc is never reached. "
            'Make one finite, or set goal.end = "free" and a goal.duration.'
        )
    _check_end_can_move(hot, cold, question, numbers)
    if (question.ends_in_equilibrium and Th <= Tc) or (question.end is None and Th < Tc):
        raise ProblemError(
            f"hot.temperature ({Th:g}) must be above cold.temperature ({Tc:g}). Swap them, or for a heat pump "
            'give goal.end a target such as "Th == 360".'
        )


def check_conditions(conditions: Iterable[Condition], bound: Engine | None = None) -> None:
    for key, margin, demand, strict in conditions:
        if not (margin > 0 or (margin == 0 and not strict)):
            value = getattr(bound, key.removeprefix("engine."), None)
            detail = ", which fails at the start." if value is None else f". At the start it is {value:g}."
            raise ProblemError(f"{key} {demand}{detail}")


def _check_end_can_move(hot: Reservoir, cold: Reservoir, question: Question, numbers: Scope) -> None:
    end = question.end
    if end is None or end.left.integrands or end.right.integrands:
        return
    held = {name + suffix for name, side in (("Th", hot), ("Tc", cold)) if side.infinite for suffix in ("", "_final")}
    if end.names & held and not end.names - held - numbers.known.keys():
        raise ProblemError(
            f"goal.end: '{end.text}' names only the temperature of an infinite reservoir, which never changes. "
            'Give that reservoir a finite heat_capacity, or set goal.end = "free".'
        )


def _positive(key: str, value: float, where: str = "") -> float:
    if not 0 < value < math.inf:
        raise ProblemError(f"{key} must be positive and finite, but is {value:g}{where}.")
    return value


def _check_reservoir(side: str, reservoir: Reservoir, numbers: Scope) -> float:
    key = f"{side}.temperature"
    T = numbers.value(key, reservoir.temperature)
    if not 0 < T < math.inf:
        raise ProblemError(f"{key} must be above absolute zero, but is {T:g}. A bare number is in kelvin.")
    if named := table_of(reservoir):
        key = f"{side}.{named[0]}.amount"
        _positive(key, numbers.value(key, named[1].amount))
        check_table_range(side, reservoir, T, T)
    elif not reservoir.infinite:
        key = f"{side}.heat_capacity"
        _positive(key, numbers.value(key, reservoir.heat_capacity, T=T), f" at T = {T:g}")
    for index, latent in enumerate(reservoir.latent_heat):
        for name, value in latent._asdict().items():
            key = f"{side}.latent_heat.{index}.{name}"
            _positive(key, numbers.value(key, value))
    if reservoir.latent_heat:
        transitions_of(side, reservoir, numbers)
    return T


def check_table_range(side: str, reservoir: Reservoir, lowest: float, highest: float) -> None:
    """Refuse a run between these temperatures if it leaves the reservoir's table, or misses a latent heat."""
    if named := table_of(reservoir):
        first, last = named[1].temperatures[0], named[1].temperatures[-1]
        if lowest < first * (1 - 1e-7) or highest > last * (1 + 1e-7):
            need = f"starts at {lowest:g} K" if lowest == highest else f"needs about {lowest:.5g} to {highest:.5g} K"
            raise ProblemError(
                f"{side}.{named[0]}: the table covers {first:g} to {last:g} K, but the run {need}. "
                "Tables are not extrapolated: add rows, or keep the run within them."
            )
        for at in named[1]._lacks_heat_at:
            if lowest < at < highest:
                raise ProblemError(
                    f"{side}.heat_capacity: the run passes {at:g} K, about where the table's other columns show a "
                    "phase change, whose latent heat a heat capacity leaves out. Read the table as "
                    f"{side}.enthalpy, or give {side}.latent_heat."
                )
