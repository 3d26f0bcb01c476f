"""Runs each simple policy, and sets it against the best run with the same end and duration."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from optcontrol.base.clock import Clock
from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.plant.job import Compiled, Job, Settings
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.studies.simulating.plant_policies import policies_for
from optcontrol.studies.simulating.simulation import Simulation, run_policy
from optcontrol.studies.solving.solution import Solution
from optcontrol.studies.solving.solve import exclusive, solve


@dataclass(frozen=True)
class PolicyOutcome:
    """`shortfall` is the fraction by which the policy misses `optimum`, the best run with its end and duration."""

    run: Simulation | None
    optimum: float | None
    shortfall: float | None
    note: str

    @property
    def gain(self) -> float | None:
        """By how much the optimum is better, in the objective's unit."""
        if self.run is None or self.optimum is None:
            return None
        return self.run.problem._question.sense * (self.run.objective - self.optimum)

    @property
    def objective(self) -> float | None:
        return self.run.objective if self.run else None


def relative(value: float, reference: float) -> float:
    return (value - reference) / abs(reference) if reference else math.nan


def outcomes_beside(solution: Solution, settings: Settings) -> dict[str, PolicyOutcome]:
    """Of each policy that applies. Each has the whole time limit."""
    fixed = _for_policies(solution)
    with exclusive():
        compiled = Compiled(fixed)

        def job() -> Job:
            return Job(compiled, fixed, settings, Clock(settings.time_limit))

        return {name: _outcome(job(), name, solution) for name in policies_for(job())}


def _for_policies(solution: Solution) -> Problem:
    """The problem with its design chosen, and with something to stop a policy if only the optimiser did."""
    problem, question = solution.problem, solution.problem._question
    fixed = solution._with_design()
    if problem.stages:
        return _with_stages_timed(fixed, solution.totals)
    if question.end is not None or problem.goal.duration is not None:
        return fixed
    binding = {report.text for report in solution.constraints if report.binds}
    targets = [c for c in question.constraints if c.text in binding and not c.along_path]
    if (
        len(targets) == 1
        and not question.periodic
        and targets[0].names.isdisjoint({"duration", "efficiency", "average_power"})
    ):
        return fixed._with_goal(end=f"{targets[0].left_text} == {targets[0].right_text}")
    return fixed._with_goal(duration=solution.totals.duration)


def _with_stages_timed(problem: Problem, totals: Totals) -> Problem:
    """A stage that nothing but the optimiser stops lasts as long as in the optimum."""
    *earlier, last = problem.stages
    is_stopped = problem._question.end is not None or problem.goal.duration is not None
    stages = [
        replace(stage, duration=totals[f"{stage.name}.duration"]) if stage.end is stage.duration is None else stage
        for stage in (earlier if is_stopped else problem.stages)
    ]
    return replace(problem, stages=[*stages, *[last] * is_stopped])


def _outcome(job: Job, name: str, solution: Solution) -> PolicyOutcome:
    try:
        run = run_policy(job, name)
    except (SolveError, ProblemError) as error:
        return PolicyOutcome(None, None, None, f"No run: {error}")
    notes, optimum = [run.rule, *run._caveats], solution.objective
    changes: dict[str, Any] = {} if run.keeps_duration else {"duration": run.totals.duration}
    if not run.reaches_end:
        if job.question.periodic or job.problem.stages or job.problem._plant.main is None:
            return PolicyOutcome(run, None, None, " ".join([*notes, "So it cannot be set against the optimum."]))
        changes["end"] = f"Th - Tc == {run.totals.Th_final - run.totals.Tc_final!r}"
    if changes:
        what = " and ".join(changes)
        try:
            like = job.problem._with_goal(**changes)
            optimum = solve(like, tol=job.tol, time_limit=job.settings.time_limit).objective
        except (SolveError, ProblemError):
            return PolicyOutcome(run, None, None, " ".join([*notes, f"No optimum with its {what} was found."]))
        notes.append(f"The optimum beside it has the same {what}.")
    return PolicyOutcome(run, optimum, job.question.sense * relative(run.objective, optimum), " ".join(notes))
