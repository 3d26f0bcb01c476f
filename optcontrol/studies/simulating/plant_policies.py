"""Which policies apply to a plant, and how each is run."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from optcontrol.base.errors import SolveError
from optcontrol.plant.job import Job
from optcontrol.plant.problem import Problem
from optcontrol.studies.simulating.assessment import violations
from optcontrol.studies.simulating.course import Plan
from optcontrol.studies.simulating.demands import Demands
from optcontrol.studies.simulating.engine_policies import POLICIES
from optcontrol.studies.simulating.plant_course import PlantCourse
from optcontrol.studies.simulating.thermostat import SimpleRule, price_of
from optcontrol.studies.simulating.tuning import tune

RULES = ("steady", "price_thresholds")
_TRIED = 3  # of the best settings, in case the accurate run breaks a limit that the rough one kept


def why_not_one_engine(problem: Problem) -> str | None:
    """What keeps the policies for one engine in one stretch from this problem."""
    plant = problem._plant
    obstacles = {
        "more than one control": len(plant.engines) != 1
        or plant.controls
        or any(machine.can_stop for machine in plant.engines.values()),
        "stages": plant.stages,
        "series": plant.series,
        "goal.step": problem.goal.step is not None,
        "a periodic end": problem._question.periodic,
    }
    found = " and ".join(name for name, present in obstacles.items() if present)
    return f"it is for one engine that runs in one stretch, and this plant has {found}" if found else None


def policies_for(job: Job) -> tuple[str, ...]:
    if job.system.is_simple:
        return POLICIES
    if why_not_one_engine(job.problem) is None:  # only the steady rule keeps limits along the path
        return POLICIES + RULES[:1] * any(limit.along_path for limit in job.question.constraints)
    return RULES if price_of(job) else RULES[:1]


def under_demands(job: Job, policy: Mapping[str, Any]) -> Plan:
    start = np.zeros(job.model.layout.state_count)
    course = functools.partial(PlantCourse, job, Demands(job, policy), np.zeros(0), start)
    rule = "It runs to each end or for each duration, whichever comes first."
    return Plan(
        course, rule + " Its set-points are taken at the start of each step." * (job.problem.goal.step is not None)
    )


def tuned(job: Job, name: str) -> Plan:
    rule = SimpleRule(job, by_price=name == "price_thresholds")
    found, tried = tune(job, rule), []
    for settings, start in zip(found.settings[:_TRIED], found.starts, strict=False):
        course = PlantCourse(job, rule, settings, start)
        if course.stop == "end":
            tried.append((sum(violations(job, course).values()) + (not course.closes), settings, course))
            if not tried[-1][0]:
                break
    if not tried:
        raise SolveError("at no level does it get through the run.", "infeasible")
    _, settings, best = min(tried, key=lambda entry: entry[0])

    def course_at(accuracy: float | None = None) -> PlantCourse:
        return best if accuracy is None else PlantCourse(job, rule, settings, best.start, accuracy)

    return Plan(course_at, rule.describe(settings) + " The time limit cut its tuning short." * (not found.finished))
