"""Runs the engine in a given way, in place of the optimal one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from optcontrol.base import display, formula
from optcontrol.base.clock import Clock
from optcontrol.base.errors import ProblemError, SolveError, quoted, suggestion
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.kernel import Array
from optcontrol.base.values import Reader, Slot, call_users_code, finite_number, scalar
from optcontrol.plant.goal import PATH_UNITS, STATE_NAMES
from optcontrol.plant.job import DEFAULT_TIME_LIMIT, Compiled, Job, Settings
from optcontrol.plant.observer import TC
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.studies import feedback, policies
from optcontrol.studies.course import Course
from optcontrol.studies.run import Run
from optcontrol.studies.solving.acceptance import check_tables
from optcontrol.studies.solving.solve import exclusive, require_problem, solve

_SETTABLE = ("heat_flux", "load")
_ALLOWED_ERROR = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Run):
    """A run under a policy. `rule` says how it was fitted to the problem, and `broken` lists failed constraints."""

    policy: str
    rule: str
    level: float | None
    reaches_end: bool
    keeps_duration: bool
    broken: tuple[str, ...]
    _course: Course

    @property
    def _breaks(self) -> Array:
        return self._course.breaks

    def _evaluate(self, times: Array) -> dict[str, Array]:
        observer = self._course.observer
        with exclusive():
            return dict(zip(observer.names, self._course.rows(times)[:, observer.quantities].T, strict=True))

    def _fit(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("rule", "level", "reaches_end", "keeps_duration", "broken")}

    def _data(self) -> dict[str, Any]:
        return {"policy": self.policy, **self._fit(), "sensitivities": {}, **super()._data()}

    @property
    def _caveats(self) -> list[str]:
        caveats = [f"It breaks '{text}'." for text in self.broken]
        if not self.keeps_duration:
            taken = display.quantity(self.totals.duration, "s", self.problem.show_units, 4)
            caveats.append(f"It cannot keep the duration, and takes {taken}.")
        if not self.reaches_end and self._course.stop != "gap":
            caveats.append("It does not reach the end in that time.")
        return caveats

    def _summary(self) -> list[str]:
        lines = [self.problem.title] if self.problem.title else []
        lines += [self._objective_line(f"Policy {self.policy}:"), *self._totals_lines()]
        if self.level is not None:
            name = policies.HELD[self.policy]
            lines.append(
                f"{name} is held at {display.quantity(self.level, PATH_UNITS[name], self.problem.show_units)}."
            )
        return [*lines, " ".join([self.rule, *self._caveats])]


def simulate(
    problem: Problem,
    policy: str | Callable[[float, float, float], float],
    *,
    sets: str = "heat_flux",
    level: float | str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Simulation:
    """Run the engine by a policy.

    `policy` is "constant_flux", "constant_entropy_rate", "max_power" or "best_efficiency"; or a formula such as
    "heat_flux = 2 * (Th - Tc)"; or a function of (t, Th, Tc) that gives what `sets` names, "heat_flux" or "load".
    `level` fixes the value that a constant policy holds. Design variables take their optimal values.
    """
    require_problem(problem)
    settings = Settings(time_limit=time_limit)
    name = policy.strip().replace("-", "_") if isinstance(policy, str) else ""
    if level is not None:
        if name not in policies.HELD:
            raise ProblemError(f"level: only {' and '.join(policies.HELD)} hold a level.")
        level = finite_number("level", Reader([]).read(Slot("level", PATH_UNITS[policies.HELD[name]]), level))
    if problem._design:
        best = solve(problem, time_limit=time_limit).parameters
        problem = problem.with_values({variable: best[variable] for variable in problem._design})
    with exclusive():
        job = Job(Compiled(problem), problem, settings, Clock(settings.time_limit))
        try:
            if name in policies.POLICIES:
                return run_policy(job, name, level)
            label = policy.strip() if isinstance(policy, str) else getattr(policy, "__name__", "function")
            return _finish(job, label, policies.users(job, _users_law(problem, policy, sets)))
        except SolveError as error:
            raise SolveError(f"the policy gives no run: {error}", error.status) from None


def run_policy(job: Job, name: str, level: float | None = None) -> Simulation:
    return _finish(job, name, policies.held(job, name, level) if name in policies.HELD else policies.greedy(job, name))


def _users_law(problem: Problem, policy: Any, sets: str) -> feedback.Law:
    function = policy
    if isinstance(policy, str):
        sets, equals, text = (part.strip() for part in policy.partition("="))
        if not equals:
            raise ProblemError(
                f"policy: unknown policy {quoted(policy)}. {suggestion(policy, policies.POLICIES)} "
                "A formula is written as 'heat_flux = ...' or 'load = ...'."
            )
        unit = "W" if sets == "heat_flux" else None
        value = Reader(problem.parameters).read(Slot("policy", unit, STATE_NAMES), text.lstrip("= "))

        def function(*state: float) -> Any:
            names = {**problem.parameters, **dict(zip(STATE_NAMES, state, strict=True))}
            return formula.parse("policy", value)(names) if isinstance(value, str) else value

    elif not callable(policy):
        raise ProblemError(f"policy: expected a name, a formula or a function of (t, Th, Tc), not {quoted(policy)}.")
    if sets not in _SETTABLE:
        raise ProblemError(f"policy: it can set heat_flux or load, not {quoted(sets)}.")

    def demand(rows: Array) -> Array:
        states = rows[:, : TC + 1].tolist()
        return np.array(
            [scalar("policy", call_users_code("policy", function, s)) if min(s[1:]) > 0 else np.nan for s in states]
        )

    return feedback.holding(sets, demand)._replace(uses_time=True)


def _finish(job: Job, name: str, plan: policies.Plan) -> Simulation:
    course, observer, problem = plan.course(), job.observer, job.problem
    if course.stop == "invalid":
        raise SolveError(f"it leaves the model's range: {observer.invalidity(course.last_row)}", "infeasible")
    if course.stop == "stall":
        when = display.quantity(course.duration, "s", problem.show_units, 4)
        raise SolveError(f"from t = {when}, no control does what it asks.", "infeasible")
    if course.stop == "never":
        raise SolveError("it never reaches goal.end.", "infeasible")
    check_tables(job, course.rows(course.breaks))
    end = course.end_row
    totals, rougher = (
        Totals(*end[observer.totals].tolist()),
        Totals(*plan.course(accuracy=1e-10).end_row[observer.totals]),
    )
    heat = abs(totals.heat_in) + abs(totals.work)
    sizes = {"duration": totals.duration, "work": heat, "heat_in": heat, "Th_final": totals.Th_final}
    error = max(abs(rougher[total] - totals[total]) / (size or 1.0) for total, size in sizes.items())
    if not error <= _ALLOWED_ERROR:
        raise SolveError(f"its totals change by {error:.0e} with the integrator's accuracy.")
    duration = problem._fixed_duration()
    return Simulation(
        problem=problem,
        status="simulated",
        objective=float(end[observer.objective]),
        totals=totals,
        parameters=problem.parameters,
        checks=FrozenDict(error_estimate=float(error)),
        policy=name,
        rule=plan.rule,
        level=plan.level,
        reaches_end=job.question.end is None or course.stop == "end" or _at_end(job, course),
        keeps_duration=duration is None or abs(totals.duration / duration - 1) < 1e-7,
        broken=tuple(policies.violations(job, course)),
        _course=course,
    )


def _at_end(job: Job, course: Course) -> bool:
    """Whether a course that was stopped by the clock stands at the end as well."""
    left, right = (course.end_row[side.start] for side in (job.observer.target_lefts, job.observer.target_rights))
    return bool(abs(left - right) <= 1e-8 * (abs(left) + abs(right)))
