"""The front of one engine between two reservoirs, or of one heat pump."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.plant.job import Settings
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.studies.fronts.bounds import LEAST_EFFICIENCY, NO_WORK, SLOW_POWER, with_least_efficiency
from optcontrol.studies.solving.continuation import Continuation

_PILOT_POINTS = 17  # on each branch, to measure its length
_PROBES = (0.8, 0.6, 0.4, 0.2)  # shares of the way from the most power to the slow end, in the logarithm of time
_FALLEN = 1e-3  # of the best efficiency: a smaller fall cannot be seen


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


def front_to_end(base: Problem, points: int, settings: Settings) -> list[Totals]:
    """With a fixed end, the most work in a given duration is also the best efficiency, so durations trace the front."""
    peak = _solver(settings)(base._with_goal(maximize="average_power", duration=None))
    if peak.work <= 0:
        raise ProblemError("goal.end: the engine delivers no work on the way to this end, so there is no front.")
    limits = [*base.goal.subject_to, f"work >= {NO_WORK * peak.work!r}"]
    fast = _solver(settings)(base._with_goal(minimize="duration", duration=None, subject_to=limits))
    timed, solver = base._with_goal(maximize="work", duration=peak.duration), _solver(settings)

    def at(logarithm: float) -> Totals:
        return solver(timed.with_values({"goal.duration": peak.duration * float(np.exp(logarithm))}))

    longest = np.log(2 / SLOW_POWER)
    try:
        slow = at(longest)
    except SolveError:
        if not base.goal.subject_to:
            raise
        slow = None  # a limit forbids so slow a run
    if slow is not None and not base._question.ends_in_equilibrium:
        # Short of Th == Tc a leak goes on while the run waits, so the efficiency may fall again, even below zero.
        best = max(peak.efficiency, *(at(share * longest).efficiency for share in _PROBES))
        slow = None if slow.efficiency < (1 - _FALLEN) * best else slow
    slow = slow or _solver(settings)(base._with_goal(maximize="efficiency", duration=None))
    fastest, slowest = (round(float(np.log(end.duration / peak.duration)), 6) for end in (fast, slow))
    marks = [(fastest, fast), (0.0, peak), (slowest, slow)]
    return _spread(at, marks, points)


def front_at_duration(base: Problem, points: int, settings: Settings) -> list[Totals]:
    """With a free end the duration stays, and the efficiency is prescribed."""
    peak = _solver(settings)(base._with_goal(maximize="work"))
    if peak.work <= 0:
        raise ProblemError("goal: the engine delivers no work in this duration, so there is no front.")
    limits = list(base.goal.subject_to)
    # Without a leak the best efficiency belongs to no run at all, so ask for a little work.
    least_work = f"work >= {SLOW_POWER * peak.work!r}"
    slow = _solver(settings)(base._with_goal(maximize="efficiency", subject_to=[*limits, least_work]))
    limits.append(f"work >= {LEAST_EFFICIENCY} * heat_in")
    bounded, solver = with_least_efficiency(base)._with_goal(maximize="heat_in", subject_to=limits), _solver(settings)

    def at(position: float) -> Totals:
        """The front turns vertical at the best efficiency, where the square spreads the points."""
        return solver(bounded.with_values({LEAST_EFFICIENCY: slow.efficiency * max(1 - position**2, NO_WORK)}))

    middle = -np.sqrt(max(1 - peak.efficiency / slow.efficiency, 0.0))
    return _spread(at, [(-1.0, at(-1.0)), (middle, peak), (0.0, slow)], points)


def pump_front(base: Problem, duration: float, points: int, settings: Settings, notes: list[str]) -> list[Totals]:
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
