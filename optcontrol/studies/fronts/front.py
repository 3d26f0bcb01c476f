"""The power-efficiency front: the most average power that each efficiency allows."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from optcontrol.base import display, limits
from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.base.kernel import Array
from optcontrol.base.values import whole_number
from optcontrol.plant.job import DEFAULT_TIME_LIMIT, DEFAULT_TOL, Settings
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.studies.fronts.plants import CYCLE_COLUMNS, ROUND_TRIP, plant_front
from optcontrol.studies.fronts.theories import curves_beside
from optcontrol.studies.result import Result
from optcontrol.studies.solving.continuation import Continuation
from optcontrol.studies.solving.solve import require_problem, solve
from optcontrol.theory._judge import why_no_theory

if TYPE_CHECKING:
    from optcontrol.plots.chart import Chart

DEFAULT_POINTS = 40
_PILOT_POINTS = 17
_SLOW_POWER = 0.01  # the slow end, as a fraction of the maximum
_NO_WORK = 1e-9  # the fast end: zero, but not below it by rounding
_EFFICIENCY = "_efficiency"


@dataclass(frozen=True, repr=False, eq=False)
class Front(Result):
    """`rows` run from the fast end to the slow one. Each theory's curve is under its name, or None."""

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
                [display.quantity(row[name], unit, self.problem.show_units) for name, unit in CYCLE_COLUMNS.items()]
                for row in self.rows
            )
            return display.table([[name.replace("_", " ") for name in CYCLE_COLUMNS], *cells])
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


def tradeoff(
    problem: Problem, points: int = DEFAULT_POINTS, *, tol: float = DEFAULT_TOL, time_limit: float = DEFAULT_TIME_LIMIT
) -> Front:
    """Verified optima along both branches of the front, evenly spread from zero efficiency to the slow end.

    For a plant that is charged and discharged, the efficiency is that of the round trip.
    The problem's end and its limits along the path are kept. Its objective and its constraints on totals are not.
    """
    require_problem(problem)
    points = whole_number("points", points, 3, limits.FRONT_POINTS)
    settings, notes = Settings(tol, time_limit), []
    kept = [c.text for c in problem._question.constraints if c.along_path]
    if len(kept) < len(problem._question.constraints):
        notes.append("Constraints on totals are left out: they only cut a part from this front.")
    is_plant = why_no_theory(problem) is not None
    plain_end = problem._question.ends_in_equilibrium and not is_plant
    own = None if plain_end and not problem._design else _own_optimum(problem, settings)
    if own is not None and problem._design:
        problem = own._with_design()
        notes.append("The design variables keep the values that are best for the problem's own goal.")
    base = problem._with_goal(subject_to=kept)
    is_cycle = bool(problem.stages) or problem._question.periodic
    if own is not None and own.totals.is_heat_pump and not is_cycle:
        rows = _pump_front(base, own.totals.duration, points, settings, notes)
    elif is_plant:
        rows = plant_front(base, own, points, settings, notes)
    elif problem._question.end is None:
        rows = _front_at_duration(base, own.totals.duration if own else None, points, settings)
    else:
        rows = _front_to_end(base, points, settings)
    curves, remarks = curves_beside(base, rows)
    return Front(problem, tuple(rows), curves["paper"], curves["exact"], (*notes, *remarks), curves["small_gap"])


def _own_optimum(problem: Problem, settings: Settings) -> Any:
    try:
        return solve(problem, tol=settings.tol, time_limit=settings.time_limit)
    except SolveError:
        if problem._design or problem.stages or problem._question.periodic:
            raise
        return None


def _solver(settings: Settings) -> Callable[[Problem], Totals]:
    """For problems that differ only in numbers."""
    continuation = Continuation(settings)
    return lambda problem: continuation.solve(problem).totals


def _spread(at: Callable[[float], Totals], marks: list[tuple[float, Totals]], points: int) -> list[Totals]:
    """Points equally far apart along the curve through three known ones: both ends and the maximum."""
    (first, fast), (middle, peak), (last, slow) = marks
    branches = []
    for (a, start), (b, end) in itertools.pairwise(marks):
        positions = np.linspace(a, b, _PILOT_POINTS)
        pilots = [start, *map(at, positions[1:-1]), end] if b > a else [start] * _PILOT_POINTS
        curve = np.array([[row.efficiency / slow.efficiency, row.average_power / peak.average_power] for row in pilots])
        branches.append((positions, np.append(0.0, np.cumsum(np.hypot(*np.diff(curve, axis=0).T)))))
    lengths = [length[-1] for _, length in branches]
    steps = round((points - 1) * lengths[0] / (sum(lengths) or 1.0))
    steps = min(max(steps, int(middle > first)), points - 1 - int(last > middle))
    rows = [fast]
    for (positions, length), count, end in zip(branches, (steps, points - 1 - steps), (peak, slow), strict=True):
        rows += [*map(at, np.interp(np.linspace(0, length[-1], count + 1)[1:-1], length, positions)), end][:count]
    return rows


def _front_to_end(base: Problem, points: int, settings: Settings) -> list[Totals]:
    """With a fixed end, the most work in a given duration is also the best efficiency, so durations trace the front."""
    peak = _solver(settings)(base._with_goal(maximize="average_power", duration=None))
    if peak.work <= 0:
        raise ProblemError("goal.end: the engine delivers no work on the way to this end, so there is no front.")
    limits = [*base.goal.subject_to, f"work >= {_NO_WORK * peak.work!r}"]
    fast = _solver(settings)(base._with_goal(minimize="duration", duration=None, subject_to=limits))
    timed, solver = base._with_goal(maximize="work", duration=peak.duration), _solver(settings)

    def at(logarithm: float) -> Totals:
        return solver(timed.with_values({"goal.duration": peak.duration * float(np.exp(logarithm))}))

    try:
        slow = at(np.log(2 / _SLOW_POWER))
    except SolveError:
        if not base.goal.subject_to:
            raise
        slow = _solver(settings)(base._with_goal(maximize="efficiency", duration=None))  # a limit forbids slower runs
    fastest, slowest = (round(float(np.log(end.duration / peak.duration)), 6) for end in (fast, slow))
    marks = [(fastest, fast), (0.0, peak), (slowest, slow)]
    return _spread(at, marks, points)


def _front_at_duration(base: Problem, duration: float | None, points: int, settings: Settings) -> list[Totals]:
    """With a free end the duration stays, and the efficiency is prescribed."""
    if base.goal.duration is None:
        if duration is None:
            raise ProblemError("goal.duration: with a free end, the front is that of a given duration. Set one.")
        base = base._with_goal(duration=duration)
    peak = _solver(settings)(base._with_goal(maximize="work"))
    if peak.work <= 0:
        raise ProblemError("goal: the engine delivers no work in this duration, so there is no front.")
    limits = list(base.goal.subject_to)
    # Without a leak the best efficiency belongs to no run at all, so ask for a little work.
    least_work = f"work >= {_SLOW_POWER * peak.work!r}"
    slow = _solver(settings)(base._with_goal(maximize="efficiency", subject_to=[*limits, least_work]))
    bounded = Problem(**{**base._parts(), "parameters": {**base.parameters, _EFFICIENCY: 0.0}})
    solver = _solver(settings)
    bounded = bounded._with_goal(maximize="heat_in", subject_to=[*limits, f"work >= {_EFFICIENCY} * heat_in"])

    def at(position: float) -> Totals:
        """The front turns vertical at the best efficiency, where the square spreads the points."""
        return solver(bounded.with_values({_EFFICIENCY: slow.efficiency * max(1 - position**2, _NO_WORK)}))

    middle = -np.sqrt(max(1 - peak.efficiency / slow.efficiency, 0.0))
    return _spread(at, [(-1.0, at(-1.0)), (middle, peak), (0.0, slow)], points)


def _pump_front(base: Problem, duration: float, points: int, settings: Settings, notes: list[str]) -> list[Totals]:
    if base._question.end is None:
        raise ProblemError("goal.end: a heat pump's front is that of reaching a target in more or less time. Set one.")
    timed, solver, rows = base._with_goal(maximize="work", duration=duration), _solver(settings), []
    for factor in np.geomspace(30, 0.1, points):
        try:
            rows.append(solver(timed.with_values({"goal.duration": duration * float(factor)})))
        except SolveError as error:
            if error.status != "infeasible" or not rows:
                raise
            break
    notes.append("This run is a heat pump, so the front is the least work for durations around the problem's own.")
    return rows[::-1]
