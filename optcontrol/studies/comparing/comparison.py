"""The numeric optimum beside those of the theories, and simple ways of running."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from optcontrol.base import display
from optcontrol.base.clock import Clock
from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.kernel import Array
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.job import DEFAULT_TIME_LIMIT, DEFAULT_TOL, Compiled, Job, Settings
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.studies.record import objective_unit
from optcontrol.studies.result import Result
from optcontrol.studies.simulating.plant_policies import policies_for
from optcontrol.studies.simulating.simulation import Simulation, run_policy
from optcontrol.studies.solving.solution import Solution
from optcontrol.studies.solving.solve import exclusive, solve
from optcontrol.theory._judge import THEORIES, Judge, why_no_theory

if TYPE_CHECKING:
    from optcontrol.plots.chart import Chart

_BEATEN = 1e-5  # more than the errors of a simulation and of a solve
_LABELS = {"exact": "Exact theory", "paper": "The paper's theory", "small_gap": "Small-gap theory"}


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


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """`exact`, `paper` and `small_gap` are None where that theory does not apply. `reasons` says why it does or not."""

    solution: Solution
    exact: Totals | None
    paper: Totals | None
    small_gap: Totals | None
    reasons: Mapping[str, str]
    explanation: str
    entropy_floor: float | None
    outcomes: Mapping[str, PolicyOutcome]
    _paths: Mapping[str, dict[str, Array]]

    @property
    def numeric(self) -> Totals:
        return self.solution.totals

    @property
    def policies(self) -> dict[str, Totals | None]:
        """Each policy's totals, or None if it gives no run."""
        return {name: outcome.run.totals if outcome.run else None for name, outcome in self.outcomes.items()}

    @property
    def differences(self) -> dict[str, dict[str, float] | None]:
        """For each theory, (numeric − theory) / |theory| of each total."""
        theories = {name: getattr(self, name) for name in THEORIES}
        return {
            name: totals and {key: _relative(self.numeric[key], totals[key]) for key in totals}
            for name, totals in theories.items()
        }

    @property
    def best_policy(self) -> str | None:
        """The one that comes nearest to its optimum, of those that break no constraint and close if they must."""
        fair = {
            name: outcome.shortfall
            for name, outcome in self.outcomes.items()
            if outcome.run and outcome.shortfall is not None and not outcome.run.broken
        }
        return min(fair, key=fair.__getitem__, default=None)

    def _data(self) -> dict[str, Any]:
        names = ("numeric", *THEORIES, "policies", "differences", "reasons", "explanation", "entropy_floor")
        outcomes = {
            name: {
                "objective": outcome.objective,
                "optimum": outcome.optimum,
                "shortfall": outcome.shortfall,
                "gain": outcome.gain,
                "note": outcome.note,
                **(outcome.run._fit() if outcome.run else {}),
            }
            for name, outcome in self.outcomes.items()
        }
        return {
            "objective": self.solution.objective,
            **{name: getattr(self, name) for name in names},
            "outcomes": outcomes,
            "best_policy": self.best_policy,
        }

    def _chart(self, title: str | None = None) -> Chart:
        from optcontrol.studies.charts.comparisons import comparison_chart

        return comparison_chart(self, title)

    def _table(self) -> list[dict[str, Any]]:
        rows = [{"name": "numeric", **self.numeric}]
        rows += [{"name": name, **(getattr(self, name) or {}), "note": self.reasons[name]} for name in THEORIES]
        for name, outcome in self.outcomes.items():
            rows.append(
                {"name": name, **(self.policies[name] or {}), "note": outcome.note, "shortfall": outcome.shortfall}
            )
        return rows

    def _summary(self) -> list[str]:
        problem = self.solution.problem
        lines = [problem.title] if problem.title else []
        lines += [self.solution._objective_line(), *self._theory_lines(), ""]
        units, unit = problem.show_units, objective_unit(problem)
        rows = [["policy", "objective", "optimum", "shortfall"]]
        for name, outcome in self.outcomes.items():
            pair = [display.quantity(value, unit, units) for value in (outcome.objective, outcome.optimum)]
            rows.append([name, *pair, display.percent(outcome.shortfall).removeprefix("+")])
        lines += ["What optimal control gains over simple policies", *display.table(rows)]
        lines += [f"{name}: {outcome.note}" for name, outcome in self.outcomes.items()]
        if why_no_theory(problem) and (best := self.best_policy):
            gain = display.quantity(self.outcomes[best].gain, unit, units, 4)
            lines.append(f"The optimum gains {gain} over the best simple rule, {best}.")
            if (self.outcomes[best].shortfall or 0.0) < -_BEATEN:
                lines.append("The rule does better, so the solver's optimum is only a local one.")
        return lines

    def _theory_lines(self) -> list[str]:
        units = self.solution.problem.show_units
        if reason := why_no_theory(self.solution.problem):
            return [*self.solution._totals_lines(), f"The theory does not apply: {reason}."]
        present = {name: differences for name, differences in self.differences.items() if differences}
        names = [name.replace("_", " ") for name in present]
        rows = [["", "numeric", *names, *(f"vs {name}" for name in names)]]
        for key, unit in TOTAL_UNITS.items():
            totals = [getattr(self, name)[key] for name in ("numeric", *present)]
            values = [display.quantity(total, unit, units, 8, like=totals[0]) for total in totals]
            rows.append([key.replace("_", " "), *values, *(display.percent(d[key]) for d in present.values())])
        lines = display.table(rows)
        for name, label in _LABELS.items():
            lines.append(f"{label}{':' * (name in present)} {self.reasons[name]}.")
        lines += [self.explanation] if self.explanation else []
        if self.entropy_floor is not None:
            floor = display.quantity(self.entropy_floor, "J/K", units, 8)
            lines.append(f"Heat leaks, so no duration brings the entropy production below {floor}.")
        return lines


def compare(problem: Problem, *, tol: float = DEFAULT_TOL, time_limit: float = DEFAULT_TIME_LIMIT) -> Comparison:
    """Solve the problem, and set the optimum beside the theories that apply and beside simple ways of running."""
    solution = solve(problem, tol=tol, time_limit=time_limit)
    judge = Judge(problem, design=solution.parameters)
    verdicts = {name: judge.verdict(name) for name in THEORIES}
    fixed = _for_policies(solution)
    with exclusive():
        compiled, settings = Compiled(fixed), Settings(tol, time_limit)

        def job() -> Job:
            return Job(compiled, fixed, settings, Clock(settings.time_limit))

        outcomes = {name: _outcome(job(), name, solution) for name in policies_for(job())}
    return Comparison(
        solution=solution,
        exact=verdicts["exact"].totals,
        paper=verdicts["paper"].totals,
        small_gap=verdicts["small_gap"].totals,
        reasons=FrozenDict({name: verdict.reason for name, verdict in verdicts.items()}),
        explanation=_explanation(solution, verdicts["paper"].objective, judge.tight),
        entropy_floor=judge.entropy_floor(),
        outcomes=FrozenDict(outcomes),
        _paths={name: verdict.path() for name, verdict in verdicts.items() if verdict.path},
    )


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


def _relative(value: float, reference: float) -> float:
    return (value - reference) / abs(reference) if reference else math.nan


def _explanation(solution: Solution, paper: float | None, tight: bool) -> str:
    if not paper or not math.isfinite(paper):
        return ""
    question = solution.problem._question
    gain = -question.sense * _relative(solution.objective, paper)
    if abs(gain) < 1e-6:
        return "Here the paper's first order is all there is: it agrees with the optimum."
    if gain > 0:
        return (
            f"The optimum beats the paper's bound by {display.percent(gain)[1:]}. That is no error: the bound drops "
            "higher orders in 1/τ, and at finite τ dissipation warms the reservoirs, so less heat has to flow."
        )
    cause = "the bound drops higher orders in 1/τ" if tight else "the bound is for q = 1, and this engine leaks heat"
    return f"The optimum misses the paper's bound by {display.percent(-gain)[1:]}. That is no error: {cause}."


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
    return PolicyOutcome(run, optimum, job.question.sense * _relative(run.objective, optimum), " ".join(notes))
