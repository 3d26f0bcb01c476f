"""What a simulated course comes to: its totals, its error, and what it misses of the problem."""

from __future__ import annotations

import numpy as np

from optcontrol.base import display
from optcontrol.base.errors import SolveError
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.kernel import Array
from optcontrol.plant.books import Books
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.job import Job
from optcontrol.plant.names import COP_NAMES
from optcontrol.plant.observer import FLUX, POWER, second_law_error
from optcontrol.plant.totals import PlantTotals, Totals
from optcontrol.studies.reporting import sampling
from optcontrol.studies.simulating.course import Course
from optcontrol.studies.simulating.engine_course import EngineCourse
from optcontrol.studies.simulating.plant_course import PlantCourse
from optcontrol.studies.solving.acceptance import check_tables

_GAUSS_POINTS = 10


def require_a_run(job: Job, course: Course) -> None:
    if course.stop == "invalid":
        raise SolveError(f"it leaves the model's range: {job.observer.invalidity(course.last_row)}", "infeasible")
    if course.stop == "stall":
        when = display.quantity(course.duration, "s", job.problem.show_units, 4)
        chatter = ", or it switches without end, which goal.step would prevent" * isinstance(course, PlantCourse)
        raise SolveError(f"from t = {when}, no control does what it asks{chatter}.", "infeasible")
    if course.stop == "never":
        raise SolveError(f"it never reaches {_missed_end(job, course)}.", "infeasible")
    _check_physics(job, course.rows(course.breaks))


def _missed_end(job: Job, course: Course) -> str:
    stages, ends = job.problem._plant.stages, course.context[job.model.layout.places.times]
    stage = min(int(np.searchsorted(ends, course.duration)), len(stages) - 1)
    return f"{stages[stage][0]}.end" if stages and stages[stage][1].end else "goal.end"


def _check_physics(job: Job, rows: Array) -> None:
    check_tables(job, rows)
    for key, columns in job.observer.engines.items():
        _, Tc, flux, _, rate = rows[:, columns].T
        if rate.min() < -1e-10 * abs(flux / Tc).max():
            raise second_law_error(key, *rows[rate.argmin(), columns])


def error_of(job: Job, course: Course, rougher: Course) -> float:
    """The largest relative change of the duration, the final temperatures, the work and the heat."""
    observer, layout = job.observer, job.model.layout
    rows, change = course.rows(course.breaks), abs(rougher.context - course.context)
    # A cycle's work and heat cancel, so they are measured against all that has flowed.
    flowed = np.diff(course.breaks) @ abs(rows[:-1, [FLUX, POWER]]).sum(axis=1)
    heat = max(flowed, abs(course.context[layout.places.integrals[:, :2]]).sum()) or 1.0
    errors = (
        change[layout.places.times] / course.duration,
        change[layout.places.states[-1]] / rows[-1, observer.temperatures],
        change[layout.places.integrals[:, :2]].ravel() / heat,
    )
    return float(np.concatenate(errors).max())


def reaches_end(job: Job, course: Course) -> bool:
    """A course that was stopped by the clock may stand at its end as well."""
    if not course.closes:
        return False
    if isinstance(course, EngineCourse) and course.stop == "end":
        return True
    observer, end = job.observer, course.end_row
    sizes = abs(end[observer.target_lefts]) + abs(end[observer.target_rights])
    # An end such as Th - Tc == 0 has no size of its own, so see how far it was from being met at the start.
    distance = np.nan_to_num(observer.target_excess(observer.end(job.start()[1])))
    met = observer.target_excess(end) <= 1e-8 * np.maximum(sizes, distance)
    return all(met[k] for k, target in enumerate(job.system.boundary_constraints) if target.kind == "end")


def violations(job: Job, course: Course) -> dict[str, float]:
    """The constraints that a course breaks, each with the fraction by which it does."""
    observer, found = job.observer, {}
    end = course.end_row
    sizes = abs(end[observer.target_lefts]) + abs(end[observer.target_rights])
    for target, excess in zip(job.system.boundary_constraints, observer.target_excess(end) / sizes, strict=True):
        if target.kind == "constraint" or (target.kind == "duration" and target.stages):
            found[target.text] = excess
    if job.system.path_constraints:
        # Within each step, and on both sides of any jump.
        within = course.breaks[:-1] + np.diff(course.breaks) * np.linspace(0, 1 - 1e-9, 5)[:, None]
        times = np.union1d(np.linspace(0, course.duration, 200), within)
        rows, ends = course.rows(times), course.context[job.model.layout.places.times]
        in_force = job.model.in_force[np.searchsorted(ends[:-1], times, side="right")]
        sizes = (abs(rows[:, observer.limit_lefts]) + abs(rows[:, observer.limit_rights])).max(axis=0)
        texts = (limit.text for limit in job.system.path_constraints)
        found.update(zip(texts, (observer.limit_excess(rows) * in_force).max(axis=0) / sizes, strict=True))
    return {text: float(excess) for text, excess in found.items() if excess > 1e-9}


def totals_along(job: Job, course: Course) -> Totals:
    """With those of the parts and the stages, by quadrature over the integrator's steps."""
    observer, plant = job.observer, job.problem._plant
    whole = dict(zip(TOTAL_UNITS, course.end_row[observer.totals].tolist(), strict=True))
    if plant.is_pair:
        return Totals(**whole)
    times, weights = sampling.quadrature(course.breaks, _GAUSS_POINTS)
    rows = course.rows(times.ravel())[:, observer.quantities]
    steps = (weights[..., None] * rows.reshape(*times.shape, -1)).sum(axis=1)
    ends = course.context[job.model.layout.places.times]
    finals, stages = course.rows(np.nextafter(ends, 0)), np.searchsorted(ends, times.mean(axis=1))
    books = Books(
        plant,
        lambda stage: ends[-1] if stage is None else np.diff(ends, prepend=0.0)[stage],
        lambda name, stage: steps[slice(None) if stage is None else stages == stage, observer.names.index(name)].sum(),
        lambda name, stage: finals[-1 if stage is None else stage, observer.names.index(name)],
    )
    names = [name for name in job.problem._total_units if name not in TOTAL_UNITS and name not in COP_NAMES]
    whole |= {} if plant.main else dict.fromkeys(("Th_final", "Tc_final"), np.nan)
    return PlantTotals(**whole, parts=FrozenDict({name: float(books.total(name)) for name in names}))
