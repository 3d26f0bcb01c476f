"""Chooses the kind of front that suits a problem."""

from __future__ import annotations

from optcontrol.base import limits
from optcontrol.base.errors import SolveError
from optcontrol.base.values import whole_number
from optcontrol.plant.job import DEFAULT_TIME_LIMIT, DEFAULT_TOL, Settings
from optcontrol.plant.problem import Problem
from optcontrol.studies.fronts.bounds import with_duration
from optcontrol.studies.fronts.front import Front
from optcontrol.studies.fronts.pairs import front_at_duration, front_to_end, pump_front
from optcontrol.studies.fronts.plants import plant_front
from optcontrol.studies.fronts.theories import curves_beside
from optcontrol.studies.solving.solution import Solution
from optcontrol.studies.solving.solve import require_problem, solve
from optcontrol.theory._judge import why_no_theory

DEFAULT_POINTS = 40


def tradeoff(
    problem: Problem, points: int = DEFAULT_POINTS, *, tol: float = DEFAULT_TOL, time_limit: float = DEFAULT_TIME_LIMIT
) -> Front:
    """Verified optima along both branches of the front, evenly spread from zero efficiency to the slow end.

    For a plant that is charged and discharged, the efficiency is that of the round trip.
    The problem's end and its limits along the path are kept. Its objective and its constraints on totals are not.

    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0)
    >>> problem = oc.Problem(hot, cold, oc.Onsager(1.0, 1.0), oc.Goal(maximize="average_power"))
    >>> for row in oc.tradeoff(problem, 3).rows[1:]:  # the first delivers no work
    ...     print(f"{row.efficiency:.4f} {row.average_power:.6f}")
    0.2864 0.215647
    0.5513 0.002455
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
        rows = pump_front(base, own.totals.duration, points, settings, notes)
    elif is_plant:
        rows = plant_front(base, own, points, settings, notes)
    elif problem._question.end is None:
        rows = front_at_duration(with_duration(base, own), points, settings)
    else:
        rows = front_to_end(base, points, settings)
    curves, remarks = curves_beside(base, rows)
    return Front(problem, tuple(rows), curves["paper"], curves["exact"], (*notes, *remarks), curves["small_gap"])


def _own_optimum(problem: Problem, settings: Settings) -> Solution | None:
    try:
        return solve(problem, tol=settings.tol, time_limit=settings.time_limit)
    except SolveError:
        if problem._design or problem.stages or problem._question.periodic:
            raise
        return None
