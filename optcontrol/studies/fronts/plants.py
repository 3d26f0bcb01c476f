"""The front of a plant: the most power for each efficiency, which for a cycle is that of the round trip.

A plant has losses, so a slower run need not be more efficient, and each point prescribes its efficiency.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.values import names_in
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.job import Settings
from optcontrol.plant.problem import Problem
from optcontrol.plant.stage import Stage
from optcontrol.plant.totals import PlantTotals, Totals
from optcontrol.studies.fronts.bounds import LEAST_EFFICIENCY, NO_WORK, SLOW_POWER, with_duration, with_least_efficiency
from optcontrol.studies.fronts.front import OUTPUT_POWER, ROUND_TRIP
from optcontrol.studies.solving.continuation import Continuation
from optcontrol.studies.solving.solution import Solution

# Charging need have no top speed. So the front begins at the first of these shares of the problem's own efficiency
# that has an optimum.
_LOWEST = (0.5, 0.75, 0.95)
_TRACE = 1e-3  # a share of the work or the power that is too small to count as charging or discharging
_SAME = 1e-6


class _Ratio(NamedTuple):
    """An efficiency as two formulas, and the problem in which they hold."""

    problem: Problem
    output: str
    input: str
    is_round_trip: bool


class _Optimum(NamedTuple):
    efficiency: float
    power: float
    totals: Totals


def plant_front(base: Problem, own: Solution | None, points: int, settings: Settings, notes: list[str]) -> list[Totals]:
    """From the most power to the best efficiency. `own` is the optimum for the problem's goal, if it has one."""
    ratio = _ratio_of(base, own, notes)
    power = f"({ratio.output}) / duration"
    most_power = _solver(ratio, power, [], settings)
    usual = _round_trip_of(own) if own is not None and ratio.is_round_trip else 0.0
    *tried, last = (share * usual for share in _LOWEST) if usual else (NO_WORK,)
    fast = next(filter(None, (_attempt(most_power, lowest) for lowest in tried)), None) or most_power(last)
    if any(math.isclose(fast.efficiency, lowest, rel_tol=_SAME) for lowest in (*tried, last)):
        notes.append("Below the lowest efficiency here, faster charging gives more power still.")
    if fast.power <= 0:
        raise ProblemError("goal: the plant delivers no work in this run, so there is no front.")

    def thriftiest(share: float) -> _Optimum:
        enough = [f"{power} >= {share * fast.power!r}"]
        return _solver(ratio, f"({ratio.output}) / ({ratio.input})", enough, settings)(fast.efficiency / 2)

    # Without a loss the best efficiency belongs to no run at all, so ask for a little power.
    slow = thriftiest(SLOW_POWER)
    if math.isclose(slow.efficiency, fast.efficiency, rel_tol=_SAME):
        notes.append("The run of most power is also the most efficient, so the front is one point.")
        return [slow.totals]
    if slow.efficiency < fast.efficiency:
        raise SolveError("the best efficiency was not found: the run of most power does better than the solver's.")
    # Where a limit caps the power, many runs reach it, and only the most efficient of them is on the front.
    beside = _attempt(most_power, fast.efficiency + (slow.efficiency - fast.efficiency) / points)
    if beside is not None and math.isclose(beside.power, fast.power, rel_tol=10 * settings.tol):
        fast = thriftiest(1 - _SAME)
    # The front turns vertical at the best efficiency, where the square spreads the points.
    wanted = slow.efficiency - (slow.efficiency - fast.efficiency) * np.linspace(1, 0, points)[1:-1] ** 2
    between = [_attempt(most_power, efficiency) for efficiency in wanted.tolist()]
    if missing := between.count(None):
        notes.append(f"{missing} of the points have no verified solution, and are left out.")
    return [optimum.totals for optimum in (fast, *between, slow) if optimum]


def _round_trip_of(run: Solution) -> float:
    """Roughly, from the path."""
    path, weights = run.path, np.gradient(run.path.t)
    spent = np.maximum(-path.power, 0) + sum(path[name] for name in _heaters(run.problem))
    return float(weights @ np.maximum(path.power, 0) / (weights @ spent)) if spent.any() else 0.0


def _heaters(problem: Problem) -> list[str]:
    """The controls that are powers, and feed a reservoir."""
    inputs = (names_in(key, reservoir.heat_input) for key, reservoir in problem._plant.reservoirs.values())
    feeding = frozenset().union(*inputs)
    return [name for name in problem._plant.controls if name in feeding and problem._path_units[name] == "W"]


def _attempt(solve: Callable[[float], _Optimum], efficiency: float) -> _Optimum | None:
    try:
        return solve(efficiency)
    except (SolveError, ProblemError):  # a harder run may leave the range of a table or a law
        return None


def _solver(ratio: _Ratio, objective: str, constraints: list[str], settings: Settings) -> Callable[[float], _Optimum]:
    """For the optimum with at least a given efficiency."""
    bound, continuation = f"{ratio.output} >= {LEAST_EFFICIENCY} * ({ratio.input})", Continuation(settings)
    problem = with_least_efficiency(ratio.problem)
    problem = problem._with_goal(maximize=objective, subject_to=[*problem.goal.subject_to, *constraints, bound])

    def solve(efficiency: float) -> _Optimum:
        point = continuation.solve(problem.with_values({LEAST_EFFICIENCY: efficiency}))
        observer, totals = point.job.observer, point.totals
        place = [target.text for target in point.job.system.boundary_constraints].index(bound)
        output, spent = float(point.end[observer.target_lefts][place]), float(point.end[observer.target_rights][place])
        spent /= efficiency
        if ratio.is_round_trip:
            parts = {name: totals[name] for name in totals if name not in TOTAL_UNITS}
            parts |= {ROUND_TRIP: output / spent, OUTPUT_POWER: output / totals.duration}
            parts |= {"work_in": spent, "work_out": output}
            totals = PlantTotals(**{name: totals[name] for name in TOTAL_UNITS}, parts=FrozenDict(parts))
        return _Optimum(output / spent, output / totals.duration, totals)

    return solve


def _ratio_of(base: Problem, own: Solution | None, notes: list[str]) -> _Ratio:
    plant = base._plant
    if not plant.engines:
        raise ProblemError("engines: the plant has none, so it delivers no work and has no front.")
    heaters = _heaters(base)
    if own is not None and (plant.stages or base._question.periodic) and _round_trip_of(own):
        ratio = _with_heaters(base, heaters, notes) if heaters else _by_stages(base, own, notes)
        if ratio is not None:
            return ratio
    if own is not None and own.totals.work < 0:
        raise ProblemError(
            "goal: this plant takes work in and gives none back, so it has no front of power against efficiency. "
            "To see what a limit costs, make it a parameter and sweep it."
        )
    if {machine.hot for machine in plant.engines.values()} & {machine.cold for machine in plant.engines.values()}:
        raise ProblemError(
            "engines: one draws on the reservoir that another feeds, so heat_in counts heat twice, and the plant has "
            "no one efficiency. Bound the ratio that you mean by a parameter in goal.subject_to, and sweep that."
        )
    notes.append("The efficiency is the work per heat that the engines draw.")
    # Heat that is pumped back, and leaves by another engine or a link, would lessen heat_in and so fake an efficiency.
    if len(plant.engines) > 1 or plant.links:
        notes.append("No engine runs backwards.")
        base = base._with_goal(subject_to=[*base.goal.subject_to, *(f"{e}.heat_flux >= 0" for e in plant.engines)])
    if base._question.end is not None:
        base = base._with_goal(duration=None)
    elif not plant.stages:
        base = with_duration(base, own)
    return _Ratio(base, "work", "heat_in", False)


def _with_heaters(base: Problem, heaters: list[str], notes: list[str]) -> _Ratio:
    notes.append(f"The work in is the integral of {' and '.join(heaters)}, and the engines only deliver.")
    forwards = [f"{name}.power >= 0" for name in base._plant.engines]
    problem = base._with_goal(subject_to=[*base.goal.subject_to, *forwards])
    return _Ratio(problem, "work", f"integral({' + '.join(heaters)})", True)


def _by_stages(base: Problem, own: Solution, notes: list[str]) -> _Ratio | None:
    """None unless work goes in and comes out again."""
    if not base.stages:
        return _as_one_cycle(base, own, notes)
    works = {f"{stage.name}.work": own.totals[f"{stage.name}.work"] for stage in base.stages}
    least = _TRACE * sum(map(abs, works.values()))
    output, spent = ([name for name, work in works.items() if sign * work > least] for sign in (1, -1))
    if not (output and spent):
        return None
    if base.goal.duration is not None and all(stage.end or stage.duration for stage in base.stages):
        base = base._with_goal(duration=None)
        notes.append("goal.duration is left out: each point takes the time that suits it.")
    notes.append(f"The work out is {' + '.join(output)}, and the work in is -{' - '.join(spent)}.")
    return _Ratio(base, " + ".join(output), f"-{' - '.join(spent)}", True)


def _as_one_cycle(base: Problem, own: Solution, notes: list[str]) -> _Ratio | None:
    """A periodic run without stages gets two, since the work in and out are otherwise no smooth totals."""
    power = own.path.power
    if min(power.max(), -power.min()) <= _TRACE * abs(power).max():
        return None
    stages = [Stage("charge", subject_to=["power <= 0"]), Stage("discharge", subject_to=["power >= 0"])]
    notes.append("Each point charges once and discharges once in the period, whatever the prices.")
    if base.goal.step is not None:
        notes.append("goal.step is left out.")
    problem = replace(base._with_goal(maximize="work", step=None), stages=stages)
    return _Ratio(problem, "discharge.work", "-charge.work", True)
