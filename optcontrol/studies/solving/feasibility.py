"""Finds the constraint that cannot be met, and the best value that can be reached."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from optcontrol.base import display
from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.plant.goal import PATH_UNITS, TOTAL_UNITS, Comparison, Goal
from optcontrol.plant.parameters import Range
from optcontrol.plant.problem import Problem
from optcontrol.solver.job import Job
from optcontrol.solver.starts import Starts
from optcontrol.solver.throttle import scan_controls
from optcontrol.solver.trajectory import Trajectory
from optcontrol.studies.solving.variants import Answer, attempt, briefly, duration_range, ladder, rough_job

_BOUND = "_bound"
_ZOOMS = 6


class Suspicion(SolveError):
    """No run that meets a constraint was found, but neither was it shown that none exists."""


def check_limits_at_start(job: Job) -> None:
    """Some control must meet each limit at t = 0, where the states are given."""
    system, observer = job.system, job.observer
    if not system.limits or system.design_names or system.path_uses_totals:
        return
    controls, rows = scan_controls(job)
    for index, limit in enumerate(system.limits):
        if limit.sign == 0 and not job.derivatives.on_state[index]:
            continue
        tried, found = controls, rows
        for _ in range(_ZOOMS):
            excess = np.nan_to_num(observer.limit_excess(found)[:, index], nan=np.inf)
            if not len(excess):
                break
            best = int(excess.argmin())
            left, right = found[best, observer.limit_lefts][index], found[best, observer.limit_rights][index]
            if excess[best] <= 1e-9 * (abs(left) + abs(right)):
                break
            tried, found = scan_controls(
                job, np.linspace(tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)], 41)
            )
        else:
            on_state = job.derivatives.on_state[index]
            remedy = "for the end alone, write Th_final, Tc_final or duration" if on_state else "relax it"
            raise SolveError(
                f"the constraint '{limit.text}' is already broken at the start, where its sides come no closer than "
                f"{left:.6g} and {right:.6g}. It holds at all times: {remedy}.",
                "infeasible",
            )


def feasible_run(job: Job) -> Trajectory | None:
    """Take the constraints one by one, and raise at the first that the earlier ones rule out.

    Returns a run that meets them all, if one turns up on the way.
    """
    constraints = sorted(job.question.constraints, key=lambda c: (not _bounds_duration(c), not c.along_path))
    run = None
    for count, constraint in enumerate(constraints):
        if _bounds_duration(constraint) and job.problem.goal.duration is None and not count:
            continue
        for sign in [constraint.sign] if constraint.sign else [1, -1]:
            run = _require_reachable(job, constraint, sign, constraints[:count])
    return run


def _bounds_duration(constraint: Comparison) -> bool:
    return "duration" in (constraint.left.tree, constraint.right.tree)


def _require_reachable(job: Job, constraint: Comparison, sign: int, earlier: Sequence[Comparison]) -> Trajectory | None:
    numbers = job.problem._numbers().known
    subject, bound = f"({constraint.left_text}) - ({constraint.right_text})", 0.0
    for text, other, flip in (
        (constraint.right_text, constraint.left, -1),
        (constraint.left_text, constraint.right, 1),
    ):
        if not other.integrands and other.names <= job.problem.inputs.keys():
            subject, bound, sign = text, other(numbers), sign * flip
            break
    others = [c.text for c in earlier]
    if constraint.along_path:
        best = _best_along_path(job, subject, sign, bound, others)
    else:
        goal = {"minimize": subject} if sign > 0 else {"maximize": subject}
        best = _best(job, job.problem, subject_to=others, **goal)
    if best is None or sign * (best.objective - bound) <= 1e-9 * abs(bound):
        return None if best is None else best.run
    value = display.quantity(best.objective, {**TOTAL_UNITS, **PATH_UNITS}.get(subject), job.problem.show_units, 4)
    if constraint.along_path:
        reach = f"in the best run found, {subject} still {'rises' if sign > 0 else 'falls'} to {value}"
    else:
        reach = f"{subject} cannot {'fall below' if sign > 0 else 'exceed'} {value} here"
    given = f" (given {', '.join(others)})" if others else ""
    raise SolveError(
        f"the constraint '{constraint.text}' cannot be met: {reach}{given}. "
        "Relax it, or change goal.duration or goal.end.",
        "infeasible",
    )


def _best(job: Job, problem: Problem, **goal: object) -> Answer | None:
    """The optimum of another goal, or the limit that it tends to in a very long or short run."""
    try:
        variant = rough_job(job, problem._with_goal(**goal))
    except ProblemError:
        return None
    starts = Starts(variant)
    answer = attempt(variant, starts)
    if answer is not None or problem.goal.duration is not None:
        return answer
    natural = starts.natural_duration or 1.0
    answers = ladder(variant, natural)
    best = min(answers, key=lambda duration: variant.question.sense * answers[duration].objective, default=None)
    # If the longer runs failed while it was still improving, the limit is not known.
    cut_short = best == max(answers, default=None) and (best or 0.0) < min(1e3 * natural, duration_range(variant)[1])
    return None if best is None or cut_short else answers[best]


def _best_along_path(job: Job, subject: str, sign: int, bound: float, others: list[str]) -> Answer | None:
    """The least extreme value that a quantity of the path must take somewhere."""
    try:
        relaxed = rough_job(job, job.problem._with_goal(subject_to=others))
        watched = rough_job(job, job.problem._with_goal(subject_to=[*others, f"{subject} <= 0"]))
    except ProblemError:
        return None
    free = attempt(relaxed)
    if free is None or free.run is None or len(free.run.integrals) != watched.derivatives.integral_count:
        return None
    rows = watched.observer.path(free.run.points, free.run.mesh.node_segments, free.run.context(watched.inputs))
    values = rows[:, watched.observer.limit_lefts][:, sum(c.along_path for c in relaxed.question.constraints)]
    extreme = sign * (sign * values).max()
    if sign * (extreme - bound) <= 0:
        return Answer(extreme, free.run)
    margin = abs(extreme - bound)
    parameters = {**job.problem.parameters, _BOUND: Range(*sorted([bound - sign * margin, extreme + sign * margin]))}
    limit = f"{subject} {'<=' if sign > 0 else '>='} {_BOUND}"
    goal = Goal(
        **{"minimize" if sign > 0 else "maximize": _BOUND},
        duration=job.problem.goal.duration,
        end=job.problem.goal.end,
        subject_to=[*others, limit],
    )
    best = briefly(rough_job(job, dataclasses.replace(job.problem, parameters=parameters, goal=goal)), attempt)
    if best is None:
        raise Suspicion(
            f"no verified run keeps {subject} {'at or below' if sign > 0 else 'at or above'} {bound:.6g} throughout. "
            f"Without that constraint the problem solves, and {subject} reaches {extreme:.4g}. "
            "Relax it, or change goal.end or goal.duration: close to Th == Tc, for one, an engine must be driven.",
            "infeasible",
        )
    return best
