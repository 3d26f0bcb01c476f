"""Simple ways to run an engine, and the rules that fit each to a problem's end and duration."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from optcontrol.base.errors import SolveError
from optcontrol.plant.guesses.controls import scan_controls
from optcontrol.plant.job import Job
from optcontrol.plant.observer import ENTROPY_RATE, FLUX, POWER, TC, TH
from optcontrol.studies.simulating import feedback
from optcontrol.studies.simulating.assessment import violations
from optcontrol.studies.simulating.course import Course, Plan
from optcontrol.studies.simulating.engine_course import EngineCourse, Until
from optcontrol.studies.simulating.feedback import Law
from optcontrol.studies.simulating.policy_ode import nothing_to_stop_it
from optcontrol.studies.solving.starts import Starts

HELD = {"constant_flux": "heat_flux", "constant_entropy_rate": "entropy_rate"}
GREEDY = ("max_power", "best_efficiency")
POLICIES = (*HELD, *GREEDY)
_LAST_GAP = 0.01
_FAR = 1e3  # the cost of a level at which the run fails, in any search


def _runner(job: Job, law: Law, *, keep_duration: bool = False, gap: float | None = None) -> Callable[..., Course]:
    has_end = job.question.end is not None
    duration = job.problem._fixed_duration() if keep_duration or not has_end else None
    if not has_end and duration is None:
        raise nothing_to_stop_it("goal")
    return functools.partial(EngineCourse, job, law, Until(duration, has_end, gap))


def _to_last_gap(job: Job, law: Law) -> Plan:
    rule = f"It never reaches Th == Tc, so it is stopped when {_LAST_GAP:.0%} of the gap is left."
    return Plan(_runner(job, law, gap=_LAST_GAP), rule)


def greedy(job: Job, name: str) -> Plan:
    rows, (*_, own_entropy) = scan_controls(job)[1], next(iter(job.observer.engines.values()))
    law = feedback.MOST_POWER if name == "max_power" else feedback.best_efficiency(int(own_entropy))
    working = rows[(rows[:, POWER] > 0) & (rows[:, FLUX] > 0)]
    if not len(working):
        raise SolveError("it needs Th above Tc, to run as an engine.", "infeasible")
    waste = working[:, own_entropy] / working[:, FLUX] / (1 / rows[0, TC] - 1 / rows[0, TH])
    if name == "best_efficiency" and waste.min() < 1e-7:
        raise SolveError("without a leak the efficiency is best at zero flux, so it never starts.", "infeasible")
    if job.question.ends_in_equilibrium:
        return _to_last_gap(job, law)
    return Plan(_runner(job, law), "It runs to the end." if job.question.end else "It runs for the duration.")


def under_law(job: Job, law: Law) -> Plan:
    runner = _runner(job, law, keep_duration=True)
    if job.question.ends_in_equilibrium and job.problem._fixed_duration() is None:
        # A gap that only tends to zero may cross it by rounding, so compare the last stretches of the approach.
        courses = [_runner(job, law, gap=gap)(accuracy=1e-10) for gap in (1e-3, 1e-5, 1e-7)]
        early, middle, late = (course.duration for course in courses)
        if courses[-1].stop != "gap" or late - middle > 0.5 * (middle - early):
            return _to_last_gap(job, law)
    return Plan(runner, "It runs to the end or for the duration, whichever comes first.")


def held(job: Job, name: str, level: float | None) -> Plan:
    """At the given level; or else at the one that keeps the duration, or that serves the goal best."""
    guess = next(iter(Starts(job)), None)
    if guess is None:
        raise SolveError("no steady way of running reaches goal.end.", "infeasible")
    _, heat, entropy = guess.run.integrals[0, :3] / guess.run.duration
    direction = math.copysign(1.0, heat)

    def runner(value: float) -> Callable[..., Course]:
        return _runner(job, feedback.holding(HELD[name], lambda rows: value, direction))

    if level is not None:
        return Plan(runner(level), "It runs at the given level.", level)
    # A leak produces entropy at any load, so lower rates cannot be held.
    lowest = 0.0 if name == "constant_flux" else scan_controls(job)[1][:, ENTROPY_RATE].min() * (1 + 1e-4)
    typical = heat if name == "constant_flux" else max(entropy - lowest, 0.1 * lowest)

    def level_at(logarithm: float) -> float:
        return float(lowest + typical * math.exp(logarithm))

    duration = job.problem._fixed_duration()
    if duration is not None and job.question.end is not None:
        logarithm = _keeping(duration, lambda x: runner(level_at(x))())
        rule = "Its level is set to reach the end on time."
    else:
        logarithm = _best(job, lambda x: runner(level_at(x))(accuracy=1e-9))
        rule = "Its level is the best for the goal."
    return Plan(runner(level_at(logarithm)), rule, level_at(logarithm))


def _keeping(duration: float, course_at: Callable[[float], Course]) -> float:
    """The level, as a logarithm, that takes this long; or the one that comes nearest."""
    from scipy.optimize import brentq

    @functools.cache
    def lateness(logarithm: float) -> float:
        course = course_at(logarithm)
        late = math.log(course.duration / duration) if course.stop == "end" else math.nan
        return 0.0 if abs(late) < 2e-9 else late  # nearer than the integrator can tell

    near = next((x for x in (0.0, 1.0, -1.0, 2.0, -2.0, 4.0, -4.0) if not math.isnan(lateness(x))), 0.0)
    step = math.copysign(0.5, lateness(near))
    for _ in range(24):
        far = near + step
        if math.isnan(lateness(far)):
            step /= 3
        elif lateness(far) * lateness(near) <= 0:
            return float(brentq(lambda x: np.nan_to_num(lateness(x), nan=_FAR), near, far, xtol=1e-10))
        elif abs(lateness(far)) > abs(lateness(near)) - 1e-4 * abs(step):
            break
        else:
            near, step = far, math.copysign(min(2 * abs(step), 4.0), step)
        if abs(step) < 1e-3:
            break
    return near


def _best(job: Job, course_at: Callable[[float], Course]) -> float:
    """The level, as a logarithm, with the best objective among those that break the constraints least."""
    from scipy.optimize import minimize_scalar

    @functools.cache
    def outcome(logarithm: float) -> tuple[float, float]:
        course = course_at(logarithm)
        if course.stop not in ("end", "duration"):
            return _FAR, math.nan
        end = course.end_row
        # A ratio of two negative totals is no efficiency.
        meaningless = job.aim.is_per_heat and end[job.observer.totals][1] < 0
        return sum(violations(job, course).values()) + meaningless, job.question.sense * end[job.observer.objective]

    grid = np.arange(-4.0, 2.1, 1.0).tolist()
    size = float(np.nanmedian([abs(outcome(x)[1]) for x in grid] + [1e-300]))

    def cost(logarithm: float) -> float:
        broken, objective = outcome(logarithm)
        if math.isnan(objective):
            return 2 * _FAR
        return 10 + min(broken, _FAR) if broken else math.asinh(objective / size) / 100

    centre = min(grid, key=cost)
    found = minimize_scalar(cost, bounds=(centre - 1, centre + 1), method="bounded", options={"xatol": 1e-5})
    return min(centre, float(found.x), key=cost)
