"""Looks for the reason why a problem has no solution, and sometimes finds the solution on the way.

A status other than "unverified" rests on verified solves of nearby problems.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import Any, NoReturn

from optcontrol.base import display
from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.books import WORK
from optcontrol.plant.guesses.candidates import Evidence
from optcontrol.plant.job import Compiled, Job
from optcontrol.solver.failure import Cause, Failure
from optcontrol.studies.record import objective_unit
from optcontrol.studies.solving import variants
from optcontrol.studies.solving.acceptance import Verified
from optcontrol.studies.solving.ends import require_reachable_ends
from optcontrol.studies.solving.feasibility import Suspicion, feasible_run, run_to_end
from optcontrol.studies.solving.ladder import FAR, Ladder
from optcontrol.studies.solving.refusals import idling_error

_REMEDIES = {
    Cause.CHATTERING: "No smooth run is the best. Set goal.step, which holds the controls over steps of that length.",
    Cause.BURST: "Add to goal.subject_to a limit on heat_flux or power.",
    Cause.RUNAWAY: "If nothing bounds the run, add to goal.subject_to a limit on heat_flux, power or duration.",
    Cause.DEGENERATE: "Relax that limit a little.",
    Cause.INFEASIBLE: "Relax goal.subject_to, goal.end or goal.duration.",
    Cause.EMPTY_STAGE: "Give that stage a duration, or remove it.",
    Cause.TOO_LARGE: "Shorten the run, or set goal.step.",
    Cause.UNSETTLED: "With goal.step, which holds the controls over steps, the problem is often easier.",
}


def _bounds_for(job: Job) -> str:
    open_ends = [
        f"{key}.{end}"
        for key, *bounds in job.problem._plant.controls.values()
        for end, bound in zip(("min", "max"), bounds, strict=True)
        if bound in (-math.inf, math.inf)
    ]
    if open_ends:
        return f"Set {' and '.join(open_ends)}."
    if job.question.periodic:
        name = next(iter(job.model.layout.state))
        return f"With goal.end periodic the solver chooses the temperatures: add to goal.subject_to '{name}.T <= ...'."
    return "Add to goal.subject_to a limit such as '0 <= heat_flux <= ...' or 'work >= 0'."


class Diagnosis:
    """Each inquiry raises its verdict, returns a solution, or returns None. None is made twice."""

    def __init__(self, job: Job, evidence: Evidence) -> None:
        self._job, self._evidence, self._made = job, evidence, set[str]()
        self._suspicion: SolveError | None = None

    def _is_new(self, inquiry: str) -> bool:
        new = inquiry not in self._made
        self._made.add(inquiry)
        return new

    def of_omens(self) -> Verified | None:
        """Before any start is tried, since those that chase an optimum which does not exist fail slowly."""
        job, evidence = self._job, self._evidence
        job.log("the simple runs suggest that there is no optimum: looking for the cause")
        if not evidence.reaches_end:
            return self._of_end()
        return self._of_duration(FAR) if evidence.runs_off else self._of_constraints()

    def of_failure(self, failure: Failure) -> Verified:
        job, evidence, question = self._job, self._evidence, self._job.question
        if evidence.fault is not None and (question.ends_in_equilibrium or not evidence.reaches_end):
            raise evidence.fault
        if evidence.objective_at_idle is not None and question.end is None and job.aim.is_per_heat:
            raise idling_error(job, evidence.objective_at_idle)
        if failure.cause is not Cause.CHATTERING and evidence.reaches_end:
            job.log("no start led to a solution: looking for the cause")
            if not job.system.is_simple and failure.cause is not Cause.RUNAWAY:
                with contextlib.suppress(ProblemError):  # a shortened plant may leave a part unused
                    require_reachable_ends(job)
            verified = self._of_constraints()
            if self._suspicion is not None and job.system.is_simple:
                require_reachable_ends(job)
            if verified := verified or (None if self._suspicion else self._of_time()):
                return verified
        if (likely := evidence.fault or self._suspicion) is not None:
            raise likely
        self._give_up(failure)

    def _of_time(self) -> Verified | None:
        job, natural, wanted = self._job, self._evidence.natural_duration, self._job.problem._fixed_duration()
        if wanted is None:
            return self._of_duration()
        if (
            job.question.end is not None
            and not job.problem.stages
            and wanted < 2 * max(natural, self._evidence.shortest_duration or 0.0)
        ):
            self._require_time_to_end(wanted)
        return (
            None
            if job.problem._design or job.model.depends_on_time or job.problem._plant.series or job.problem.stages
            else variants.stretch_to_duration(job, natural, wanted)
        )

    def _give_up(self, failure: Failure) -> NoReturn:
        job, fixed = self._job, self._job.problem._fixed_duration() is not None
        # In a given time, the second law bounds these. Only a burst can then keep improving them.
        bounded = job.aim[:2] in (("entropy_production", 1), ("work", -1), ("average_power", -1))
        bounded &= not job.problem._plant.controls
        if (fixed or not job.question.constraints) and (
            failure.cause is Cause.BURST or (failure.cause is Cause.RUNAWAY and not bounded)
        ):
            raise SolveError(
                f"{job.question.text} seems to have no finite optimum here: {failure}. {_bounds_for(job)}",
                "unbounded",
            )
        tried = "Nearby problems showed no reason for it. " if self._made else ""
        remedy = f"{_REMEDIES[failure.cause]} " if failure.cause in _REMEDIES else ""
        raise SolveError(f"no verified solution: {failure}. {tried}{remedy}'solve --verbose' shows each attempt.")

    def _of_end(self) -> Verified | None:
        if self._evidence.fault is not None:
            raise self._evidence.fault
        return self._from(run_to_end, self._evidence)

    def _of_constraints(self) -> Verified | None:
        return self._from(feasible_run) if self._job.question.constraints and self._is_new("constraints") else None

    def _from(self, inquiry: Callable[..., Trajectory | None], *arguments: Any) -> Verified | None:
        try:
            run = inquiry(self._job, *arguments)
        except Suspicion as error:
            self._suspicion = SolveError(str(error))
            return None
        return None if run is None else variants.restart(self._job, run)

    def _require_time_to_end(self, wanted: float) -> None:
        job = self._job
        fastest = job.problem._with_goal(minimize="duration", duration=None)
        answer = variants.briefly(variants.rough_job(job, fastest), variants.attempt)
        # An engine may only approach its greatest flux, and then has no fastest run.
        least = self._evidence.shortest_duration if answer is None else answer.objective
        if least is not None and least > wanted:
            shortest = display.quantity(least, "s", job.problem.show_units, 3)
            raise SolveError(
                "goal.duration is too short: no run that fast was found. Driven at full heat flux, the engine takes "
                f"about {shortest} to reach goal.end. Allow more time.",
                "infeasible",
            )

    def _of_duration(self, reach: float = math.inf) -> Verified | None:
        """See how the optimum depends on the duration, and start again from the best one unless that is an extreme."""
        job, text = self._job, self._job.question.text
        if not self._is_new("duration") or not (ladder := Ladder(job, self._evidence.natural_duration, reach)).answers:
            return None
        best = ladder.answers[ladder.best[-1]]
        if ladder.is_level:
            message = f"{text} is {best.objective:.6g} for any duration, so there is no best one. Set goal.duration."
            raise SolveError(message, "indifferent")
        if ladder.grows or ladder.shrinks:
            limit = display.quantity(ladder.limit, objective_unit(job.problem), job.problem.show_units, 4)
            limit = "" if ladder.limit is None else f", towards {limit}"
            trend, remedy = ("grows without end", "duration <=") if ladder.grows else ("shrinks to zero", "work >=")
            if ladder.grows and best.run is not None and best.run.integrals[:, WORK].sum() > 0:
                remedy = "average_power >="
            raise SolveError(
                f"{text} has no finite optimum: it keeps improving as the duration {trend}{limit}. "
                f"Set goal.duration, or add a constraint such as '{remedy} ...'.",
                "unbounded",
            )
        if ladder.is_at_bound:  # the multiplier's sign may need all digits
            at_bound = job.problem._with_goal(duration=ladder.best[-1])
            best = variants.attempt(Job(Compiled(at_bound), at_bound, job.settings, job.clock)) or best
        return None if best.run is None else variants.restart(job, best.run)
