"""After the starts have failed: finds the solution by another way, or says why there is none."""

from __future__ import annotations

from optcontrol.base import display
from optcontrol.base.errors import SolveError
from optcontrol.plant.goal import PATH_UNITS, TOTAL_UNITS
from optcontrol.solver.convergence import Verified
from optcontrol.solver.job import Compiled, Failure, Job, Runaway
from optcontrol.solver.refusals import idling_error
from optcontrol.solver.starts import Starts
from optcontrol.studies.solving import variants
from optcontrol.studies.solving.feasibility import Suspicion, feasible_run


def rescue_or_explain(job: Job, starts: Starts, failure: Failure) -> Verified:
    question = job.question
    if starts.fault is not None and (question.ends_in_equilibrium or not starts.reaches_end):
        raise starts.fault
    if not starts.reaches_end:
        raise _unreachable_end(job, starts)
    if starts.objective_at_idle is not None and question.end is None and "efficiency" in question.objective.names:
        raise idling_error(job, starts.objective_at_idle)
    job.log("no start led to a solution: looking for the cause")
    suspicion = None
    if question.constraints and not starts.meets_constraints:
        try:
            if (run := feasible_run(job)) is not None and (verified := variants.restart(job, run)):
                return verified
        except Suspicion as error:
            suspicion = SolveError(str(error), error.status)
    natural = starts.natural_duration or 1.0
    wanted = job.problem._fixed_duration()
    if wanted is None:
        verified = variants.briefly(job, _by_duration, natural) if suspicion else _by_duration(job, natural)
    else:
        if question.end is not None and wanted < 2 * max(natural, starts.shortest_duration or 0.0):
            _require_time_to_end(job, starts, wanted)
        verified = None if job.problem._design or suspicion else variants.stretch_to_duration(job, natural, wanted)
    if verified is not None:
        return verified
    if (likely := starts.fault or suspicion) is not None:
        raise likely
    if isinstance(failure, Runaway) and (wanted is not None or not question.constraints):
        raise SolveError(
            f"{question.text} seems to have no finite optimum here: {failure}. Add to goal.subject_to a limit such as "
            "'0 <= heat_flux <= ...' or 'work >= 0'.",
            "unbounded",
        )
    raise SolveError(
        f"no verified solution: {failure}. If the objective rewards rapid switching or has no smooth optimum, add a "
        "penalty such as integral(power**2) or a limit on heat_flux; otherwise try a larger tol. "
        "--verbose shows each attempt."
    )


def _unreachable_end(job: Job, starts: Starts) -> SolveError:
    end = job.question.end
    assert end is not None
    closest = display.quantity(
        starts.closest_to_end, {**TOTAL_UNITS, **PATH_UNITS}.get(end.left_text), job.problem.show_units, 3
    )
    return SolveError(
        f"no run was found that reaches goal.end, '{end.text}': the closest that {end.left_text} comes, "
        f"forwards or backwards at any speed, is about {closest}. Choose an end that the engine can reach.",
        "infeasible",
    )


def _require_time_to_end(job: Job, starts: Starts, wanted: float) -> None:
    fastest = job.problem._with_goal(minimize="duration", duration=None)
    answer = variants.briefly(variants.rough_job(job, fastest), variants.attempt)
    # An engine may only approach its greatest flux, and then has no fastest run.
    least = starts.shortest_duration if answer is None else answer.objective
    if least is not None and least > wanted:
        shortest = display.quantity(least, "s", job.problem.show_units, 3)
        raise SolveError(
            f"goal.duration is too short: no run that fast was found. Driven at full heat flux, the engine takes about "
            f"{shortest} to reach goal.end. Allow more time.",
            "infeasible",
        )


def _by_duration(job: Job, natural: float) -> Verified | None:
    """See how the optimum depends on the duration, and start again from the best one unless that is an extreme."""
    question, solved = job.question, variants.ladder(job, natural)
    if not solved:
        return None
    costs = {duration: question.sense * answer.objective for duration, answer in solved.items()}
    lowest = min(costs.values())
    best = [duration for duration, cost in costs.items() if cost <= lowest + variants.SAME * abs(lowest)]
    if len(best) == len(solved) > 2 and best[0] < natural:
        raise SolveError(
            f"{question.text} is {solved[best[0]].objective:.6g} for any duration, so there is no best one. "
            "Set goal.duration.",
            "indifferent",
        )
    run = solved[best[-1]].run
    shortest, longest = variants.duration_range(job)
    grows = best[-1] >= 1e3 * natural and best[-1] == max(solved) and best[-1] < longest
    shrinks = best[0] <= 0.11 * natural and best[0] == min(solved) and best[0] > shortest
    if len(solved) < 3 or not (grows or shrinks):
        if best[-1] in (shortest, longest):  # it may hardly matter, and the multiplier's sign needs all digits
            at_bound = job.problem._with_goal(duration=best[-1])
            answer = variants.attempt(Job(Compiled(at_bound), at_bound, job.settings, job.clock))
            run = run if answer is None else answer.run
        return None if run is None else variants.restart(job, run)
    values = [answer.objective for answer in solved.values()][:: 1 if grows else -1]
    settles = abs(values[-1] - values[-2]) < 0.01 * abs(values[-1])
    limit = f", towards {values[-1]:.4g}" if settles else ""
    trend, remedy = ("grows without end", "average_power >= ...") if grows else ("shrinks to zero", "work >= ...")
    raise SolveError(
        f"{question.text} has no finite optimum: it keeps improving as the duration {trend}{limit}. "
        f"Set goal.duration, or add a constraint such as '{remedy}'.",
        "unbounded",
    )
