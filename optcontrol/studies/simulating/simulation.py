"""Runs a plant in a given way, in place of the optimal one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from optcontrol.base import display
from optcontrol.base.clock import Clock
from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.kernel import Array
from optcontrol.base.values import Reader, Slot, finite_number
from optcontrol.plant.goal import PATH_UNITS
from optcontrol.plant.job import DEFAULT_TIME_LIMIT, Compiled, Job, Settings
from optcontrol.plant.names import OF_MAIN_ENGINE
from optcontrol.plant.problem import Problem
from optcontrol.studies.run import Run
from optcontrol.studies.simulating import assessment, engine_policies, plant_policies, user_policies
from optcontrol.studies.simulating.course import Course, Plan
from optcontrol.studies.solving.solve import exclusive, require_problem, solve

_ALLOWED_ERROR = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Run):
    """A run under a policy. `rule` says how it was fitted to the problem, and `broken` lists failed constraints.

    >>> import optcontrol as oc
    >>> tank, air = oc.Reservoir(400.0, 1e4), oc.Reservoir(300.0, "inf")
    >>> problem = oc.Problem(tank, air, oc.Endoreversible(50.0), oc.Goal(maximize="average_power", end="Th == 350"))
    >>> run = oc.simulate(problem, "constant_flux", level=500.0)
    >>> run.rule, run.reaches_end, run.broken
    ('It runs at the given level.', True, ())
    >>> round(run.totals.duration, 3)
    1000.0
    """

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
            path = dict(zip(observer.names, self._course.rows(times)[:, observer.quantities].T, strict=True))
        return {name: path[name] for name in path if self.problem._plant.main or name not in OF_MAIN_ENGINE}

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
        if not self._course.closes:
            caveats.append("The run does not close: no periodic state was found, so it starts as the plant is stated.")
        elif not self.reaches_end and self._course.stop != "gap":
            caveats.append("It does not reach the end in that time.")
        return caveats

    def _summary(self) -> list[str]:
        lines = [self.problem.title] if self.problem.title else []
        lines += [self._objective_line(f"Policy {self.policy}:"), *self._totals_lines()]
        if self.level is not None:
            name = engine_policies.HELD[self.policy]
            lines.append(
                f"{name} is held at {display.quantity(self.level, PATH_UNITS[name], self.problem.show_units)}."
            )
        return [*lines, " ".join([self.rule, *self._caveats])]


def simulate(
    problem: Problem,
    policy: str | Mapping[str, Any] | Callable[[float, float, float], float],
    *,
    sets: str = "heat_flux",
    level: float | str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Simulation:
    """Run the plant by a policy.

    `policy` is "constant_flux", "constant_entropy_rate", "max_power" or "best_efficiency"; or a formula such as
    "heat_flux = 2 * (Th - Tc)"; or a function of (t, Th, Tc) that gives what `sets` names, "heat_flux" or "load".
    `level` fixes the value that a constant policy holds. Design variables take their optimal values.

    Any plant also takes "steady", "price_thresholds", or a mapping such as {"turbine.load": ..., "heater": ...} of
    numbers, formulas and functions. Such a function is given the time, the temperatures and the series by name.

    >>> import optcontrol as oc
    >>> tank, air = oc.Reservoir(400.0, 1e4), oc.Reservoir(300.0, "inf")
    >>> problem = oc.Problem(tank, air, oc.Endoreversible(50.0), oc.Goal(maximize="average_power", end="Th == 350"))
    >>> run = oc.simulate(problem, "heat_flux = 10 * (Th - Tc)")
    >>> round(run.totals.duration, 3)  # the gap halves in 1000 ln 2 seconds
    693.147
    """
    require_problem(problem)
    settings = Settings(time_limit=time_limit)
    name = policy.strip().replace("-", "_") if isinstance(policy, str) else ""
    if level is not None:
        if name not in engine_policies.HELD:
            raise ProblemError(f"level: only {' and '.join(engine_policies.HELD)} hold a level.")
        level = finite_number("level", Reader([]).read(Slot("level", PATH_UNITS[engine_policies.HELD[name]]), level))
    if problem._design:
        problem = solve(problem, time_limit=time_limit)._with_design()
    with exclusive():
        job = Job(Compiled(problem), problem, settings, Clock(settings.time_limit))
        try:
            if name in (*engine_policies.POLICIES, *plant_policies.RULES):
                return run_policy(job, name, level)
            return _finish(job, user_policies.label_of(policy), user_policies.plan_for(job, policy, sets))
        except SolveError as error:
            raise SolveError(f"the policy gives no run: {error}", error.status) from None


def run_policy(job: Job, name: str, level: float | None = None) -> Simulation:
    if name in plant_policies.RULES:
        return _finish(job, name, plant_policies.tuned(job, name))
    if reason := plant_policies.why_not_one_engine(job.problem):
        others = ", ".join(plant_policies.policies_for(job))
        raise ProblemError(f"policy: {name} does not apply: {reason}. Use {others}, or a formula for each control.")
    return _finish(
        job,
        name,
        engine_policies.held(job, name, level) if name in engine_policies.HELD else engine_policies.greedy(job, name),
    )


def _finish(job: Job, name: str, plan: Plan) -> Simulation:
    course, observer, problem = plan.course(), job.observer, job.problem
    assessment.require_a_run(job, course)
    end, totals = course.end_row, assessment.totals_along(job, course)
    error = assessment.error_of(job, course, plan.course(accuracy=10 * course.accuracy))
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
        reaches_end=assessment.reaches_end(job, course),
        keeps_duration=duration is None or abs(totals.duration / duration - 1) < 1e-7,
        broken=tuple(assessment.violations(job, course)),
        _course=course,
    )
