"""Finds the constraint that cannot be met, and the best value that can be reached."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from optcontrol.base import display
from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.goal import Goal
from optcontrol.plant.guesses.candidates import Evidence
from optcontrol.plant.job import Job
from optcontrol.plant.observer import FLUX
from optcontrol.plant.parameters import Range
from optcontrol.plant.problem import Problem
from optcontrol.plant.question import Comparison
from optcontrol.studies.solving.ladder import FAR, Ladder
from optcontrol.studies.solving.starts import Starts
from optcontrol.studies.solving.variants import ROUGH_TOL, Answer, attempt, briefly, rough_job

_BOUND = "_bound"
_EXTRAPOLATED = 1e-4  # the error of a limit that is found so


class Suspicion(SolveError):
    """No run that meets a constraint was found, but neither was it shown that none exists."""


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
    numbers = job.problem._constants().known
    subject, bound = f"({constraint.left_text}) - ({constraint.right_text})", 0.0
    for text, other, flip in (
        (constraint.right_text, constraint.left, -1),
        (constraint.left_text, constraint.right, 1),
    ):
        if other.is_fixed_by(job.problem.inputs):
            subject, bound, sign = text, other(numbers), sign * flip
            break
    others = [c.text for c in earlier]
    if constraint.along_path:
        best = _best_along_path(job, subject, sign, bound, others)
    else:
        goal = {"minimize": subject} if sign > 0 else {"maximize": subject}
        best = best_value(job, job.problem, bound, subject_to=others, **goal)
    if best is None or sign * (best.objective - bound) <= 1e-9 * abs(bound):
        return None if best is None else best.run
    value = shown(job, subject, best.objective)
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


def best_value(job: Job, problem: Problem, wanted: float, **goal: object) -> Answer | None:
    """The optimum of another goal, or the limit that it tends to in a very long or short run."""
    try:
        variant = rough_job(job, problem._with_goal(**goal))
        starts = Starts(variant)
    except ProblemError:
        return None
    sense, answer = variant.question.sense, None
    if variant.problem._fixed_duration() is not None:
        return attempt(variant, starts)
    for reach in (FAR, np.inf):
        ladder = Ladder(variant, starts.evidence.natural_duration, reach)
        if not ladder.answers or min(ladder.answers) < ladder.best[0] <= ladder.best[-1] < max(ladder.answers):
            return attempt(variant, starts)
        answer, limit = ladder.answers[ladder.best[-1]], ladder.limit
        if sense * (answer.objective - wanted) <= 0:
            return ladder.just_reaching(wanted)
        answer = None if limit is None else Answer(limit, None)
        if limit is None or sense * (limit - wanted) > _EXTRAPOLATED * abs(limit):
            break
    return answer


def run_to_end(job: Job, evidence: Evidence) -> Trajectory | None:
    """For an end that no simple run reaches: raise if the best run for that purpose falls short too."""
    end, closest = job.question.end, evidence.closest_to_end
    assert end is not None
    text, is_fixed = end.left_text, end.right.is_fixed_by(job.problem.inputs)
    wanted = float(end.right(job.problem._constants().known)) if is_fixed else None
    if wanted is not None and closest is not None and closest != wanted:
        subject = at_end(text)
        best = best_value(
            job, job.problem, wanted, end="free", **{"minimize" if closest > wanted else "maximize": subject}
        )
        if best is not None and (best.objective - wanted) * (closest - wanted) <= 0:
            return best.run
        if best is not None:
            raise SolveError(
                f"no run reaches goal.end, '{end.text}': the closest that {text} comes is about "
                f"{shown(job, text, best.objective, 3)}. Choose an end that the engine can reach.",
                "infeasible",
            )
    raise Suspicion(
        f"no run was found that reaches goal.end, '{end.text}': the closest that {text} comes in simple runs, "
        f"forwards or backwards at any speed, is about {shown(job, text, closest, 3)}. "
        "Choose an end that the engine can reach."
    )


def at_end(text: str) -> str:
    """A formula of the path as one of the totals."""
    return re.sub(r"\bt\b", "duration", re.sub(r"(\bT[hc]|\.T)\b", r"\1_final", text))


def shown(job: Job, name: str, value: float | None, digits: int = 4) -> str:
    """A value of a total or of a quantity of the path."""
    unit = {**job.problem._total_units, **job.problem._path_units}.get(name)
    return display.quantity(value, unit, job.problem.show_units, digits)


def _best_along_path(job: Job, subject: str, sign: int, bound: float, others: list[str]) -> Answer | None:
    """The least extreme value that a quantity of the path must take somewhere."""
    try:
        relaxed = rough_job(job, job.problem._with_goal(subject_to=others))
        watched = rough_job(job, job.problem._with_goal(subject_to=[*others, f"{subject} <= 0"]))
    except ProblemError:
        return None
    free = attempt(relaxed)
    if free is None or free.run is None or free.run.integrals.size != watched.model.layout.integral_count:
        return None
    rows = watched.observer.path(*watched.task.nodes(free.run).in_time())
    values = rows[:, watched.observer.limit_lefts][:, sum(c.along_path for c in relaxed.question.constraints)]
    extreme = sign * (sign * values).max()
    if sign * (extreme - bound) <= 0:
        return Answer(extreme, free.run)
    wish = f"keeps {subject} {'at or below' if sign > 0 else 'at or above'} {bound:.6g} throughout"
    unbound = f"Without that constraint the problem solves, and {subject} reaches {extreme:.4g}."
    if job.question.ends_in_equilibrium and job.system.is_simple and _stands_still(watched, free.run, sign, bound):
        raise SolveError(
            f"no run {wish}: at Th == Tc no control that meets it moves any heat, so that end is never reached. "
            f'{unbound} Relax it, or end earlier, as with end = "Th - Tc == 10".',
            "infeasible",
        )
    margin = abs(extreme - bound)
    parameters = {**job.problem.parameters, _BOUND: Range(*sorted([bound - sign * margin, extreme + sign * margin]))}
    limit = f"{subject} {'<=' if sign > 0 else '>='} {_BOUND}"
    goal = Goal(
        **{"minimize" if sign > 0 else "maximize": _BOUND},
        duration=job.problem.goal.duration,
        end=job.problem.goal.end,
        step=job.problem.goal.step,
        subject_to=[*others, limit],
    )
    best = briefly(rough_job(job, dataclasses.replace(job.problem, parameters=parameters, goal=goal)), attempt)
    if best is None or _rests_on_plateau(job, best):
        raise Suspicion(f"no verified run {wish}. {unbound} Relax it, or change goal.end or goal.duration.")
    return best


def _rests_on_plateau(job: Job, best: Answer) -> bool:
    """While a store melts, no small change of the run moves its temperature. Such an optimum shows nothing."""
    if not job.model.has_edges or best.run is None or best.run.multipliers is None:
        return False
    return bool(abs(best.run.multipliers.costates * best.run.states[1:]).max() < ROUGH_TOL * abs(best.objective))


def _stands_still(watched: Job, run: Trajectory, sign: int, bound: float) -> bool:
    """Whether the bound on the last constraint's subject forbids, at the run's end, every control that moves heat."""
    point, mode, context = (part[-1] for part in watched.task.nodes(run).in_time())
    points = np.tile(point, (201, 1))
    points[:, -2] = abs(run.controls).max() * np.sinh(np.linspace(-7, 7, 201)) / 100
    rows, index = (
        watched.observer.path(points, mode, context),
        sum(c.along_path for c in watched.question.constraints) - 1,
    )
    allowed = sign * (rows[:, watched.observer.limit_lefts][:, index] - bound) <= 0
    return bool(rows[allowed, FLUX].max(initial=0.0) < 1e-4 * rows[:, FLUX].max())
