"""Finds the end of a stage, or of a plant's run, that cannot be reached."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

from optcontrol.base.errors import SolveError
from optcontrol.plant.job import Job
from optcontrol.plant.problem import Problem
from optcontrol.plant.question import Comparison
from optcontrol.studies.solving.feasibility import at_end, best_value, shown
from optcontrol.studies.solving.variants import briefly


def require_reachable_ends(job: Job) -> None:
    """Raises if the run that is best for that purpose alone falls short of an end."""
    for key, end, prefix, problem in _up_to_each_end(job):
        if not end.right.is_fixed_by(job.problem.inputs) or not isinstance(end.left.tree, str):
            continue
        wanted, subject = float(end.right(problem._constants().known)), prefix + at_end(end.left_text)
        for sense, sign in (("maximize", 1), ("minimize", -1)):
            goal: dict[str, Any] = {sense: subject}
            best = briefly(job, functools.partial(best_value, **goal), problem, wanted)
            if best is not None and sign * (wanted - best.objective) > 1e-6 * abs(wanted):
                raise SolveError(
                    f"no run reaches {key}.end, '{end.text}': within the limits and the time given, the closest that "
                    f"{end.left_text} comes is about {shown(job, end.left_text, best.objective)}. "
                    "Change that end, allow more time, or relax a limit.",
                    "infeasible",
                )


def _up_to_each_end(job: Job) -> Iterator[tuple[str, Comparison, str, Problem]]:
    """Each end with its key, the prefix of its totals, and the problem that stops there freely."""
    problem, question = job.problem, job.question
    if question.periodic or problem._design:
        return
    limits = [constraint.text for constraint in question.constraints if constraint.along_path]
    for count, ((key, stage), (end, _)) in enumerate(zip(problem._plant.stages, question.stages, strict=True)):
        if end is not None:
            stages = (*problem.stages[:count], dataclasses.replace(stage, end=None))
            whole = problem._fixed_duration()
            within = [f"duration <= {whole!r}"] if whole and any(each.duration is None for each in stages) else []
            changes: dict[str, Any] = {"maximize": "duration", "minimize": None, "duration": None, "end": "free"}
            goal = dataclasses.replace(problem.goal, **changes, subject_to=limits + within)
            yield key, end, f"{stage.name}.", dataclasses.replace(problem, stages=stages, goal=goal)
    if question.end is not None:
        yield "goal", question.end, "", problem._with_goal(end="free", subject_to=limits)
