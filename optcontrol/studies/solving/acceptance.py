"""The one rule by which an optimum is accepted, for a single solve and for a sweep's batches alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.books import HEAT_IN
from optcontrol.plant.job import Job
from optcontrol.plant.observer import second_law_error
from optcontrol.plant.validation import check_table_range
from optcontrol.solver.failure import Cause, Failure
from optcontrol.solver.loop import candidates
from optcontrol.solver.nlp.optimum import Optimum
from optcontrol.solver.refinement.estimate import ErrorEstimate
from optcontrol.studies.solving.refusals import is_flat, require_curvature, require_influence
from optcontrol.verification.checks import Check, verify


class Verified(NamedTuple):
    run: Trajectory
    checks: dict[str, Check]
    objective: float
    optimum: Optimum
    searched: bool = False  # it is the best that a search of the whole range of runs led to
    caveat: str | None = None  # why that search is not to be relied on


class Judgement:
    """`accepted` has an entry for each job. The estimate is of their runs, as one batch if there are several."""

    def __init__(self, jobs: Sequence[Job], optima: Sequence[Optimum], estimate: ErrorEstimate) -> None:
        self._jobs = jobs
        checks, self._samples = verify(estimate.task, estimate.run, estimate.scales)
        own = Check(estimate.objective.sum(axis=-1), jobs[0].tol, "the objective has not converged")
        self.checks = {"error_estimate": own, **checks}
        if "energy_balance" not in checks:
            self.checks["energy_balance"] = Check(None, 0.0, "no reservoir is finite")
        self._least_flux = 1e-6 * np.min(estimate.scales.typical.integrals[..., HEAT_IN] / estimate.run.times[..., -1])
        self._rows = jobs[0].observer.path(*self._samples.points.in_time())
        passed = (estimate.ratios.max(axis=-1) <= 1) & ~estimate.is_indifferent
        for check in self.checks.values():
            passed = passed & check.passed
        self.accepted = passed & np.array(
            [
                optimum.is_minimum and not is_flat(optimum) and self.model_error(index) is None
                for index, optimum in enumerate(optima)
            ]
        )

    def model_error(self, index: int) -> ProblemError | None:
        """The coefficients must be in range along the whole run, and the run within its tables."""
        job, rows = self._jobs[index], self._rows[self._samples.run == index].reshape(-1, self._rows.shape[-1])
        if not (valid := job.observer.valid(rows)).all():
            return job.observer.invalidity(rows[np.argmin(valid)])
        for key, columns in job.observer.engines.items():
            _, Tc, flux, _, rate = rows[:, columns].T
            # A load may lie a little beyond its bound, where its law need not hold.
            slack = 1e-10 if job.system.is_simple and not job.system.network.ranges else job.task.tolerances.constraints
            if rate.min(initial=0.0) < -slack * (np.maximum(abs(flux), self._least_flux) / Tc).max(initial=0.0):
                return second_law_error(key, *rows[rate.argmin(), columns])
        try:
            check_tables(job, rows)
        except ProblemError as error:
            return error
        return None

    @property
    def faults(self) -> str:
        """Of a single run."""
        faults = [f"{check.fault} (by {check.value:.1e})" for check in self.checks.values() if not check.passed]
        return "; ".join(faults[:2] or [Cause.SADDLE.value])


def check_tables(job: Job, rows: Array) -> None:
    for (name, (key, reservoir)), store in zip(job.problem._plant.reservoirs.items(), job.system.stores, strict=True):
        if store.tabulated and len(temperatures := rows[:, job.observer.reservoirs[name]]):
            check_table_range(key, reservoir, temperatures.min(), temperatures.max())


def objective_error(checks: dict[str, Check]) -> Array:
    return np.maximum(checks["error_estimate"].value, checks["rerun_objective"].value)  # type: ignore[arg-type]


def converge(job: Job, guess: Trajectory, watch: Callable[[ErrorEstimate], None] | None = None) -> Verified:
    """From one start to an accepted solution. `watch` sees each mesh's estimate, and may raise."""
    faults = ""
    try:
        for optimum, estimate, resolved in candidates(job.task, guess):
            require_influence(job, estimate)
            if watch is not None:
                watch(estimate)
            if not resolved:
                continue
            judgement = Judgement([job], [optimum], estimate)
            if judgement.accepted[0]:
                objective = job.question.sense * float(estimate.scales.boundary_terms[0])
                return Verified(optimum.run, judgement.checks, objective, optimum)
            if (error := judgement.model_error(0)) is not None:
                raise error
            require_curvature(job, optimum)
            faults = judgement.faults
            job.log(f"  not verified: {faults}")
    except Failure as failure:
        raise Failure(failure.cause, faults) if faults else failure from None
    raise AssertionError
