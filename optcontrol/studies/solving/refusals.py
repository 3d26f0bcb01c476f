"""Converged points that are no answer, because nothing is left to optimise."""

from __future__ import annotations

import numpy as np

from optcontrol.base.errors import SolveError
from optcontrol.plant.books import ENTROPY, HEAT_IN
from optcontrol.plant.job import Job
from optcontrol.solver.failure import Cause, Failure
from optcontrol.solver.nlp.optimum import Optimum
from optcontrol.solver.refinement.estimate import ErrorEstimate

# Inverse curvatures of the scaled objective.
_SHALLOW = 100.0  # the mesh's error alone can make a peak in the duration
_FLAT_DURATION, _FLAT_DESIGN = 1e7, 1e8  # the variable does not matter to the tolerance
_NO_WASTE = 1e-7  # of the heat: less than any leak causes that rounding does not swallow


class Indifferent(SolveError):
    """Every way of running gives this objective."""

    def __init__(self, message: str, objective: float) -> None:
        super().__init__(message, "indifferent")
        self.objective = objective

    def __reduce__(self) -> tuple[object, ...]:
        return SolveError, (str(self), self.status)


def require_influence(job: Job, estimate: ErrorEstimate) -> None:
    scales, objective = estimate.scales, job.question.sense * float(estimate.scales.boundary_terms[0])
    heat, entropy = scales.integrals[HEAT_IN], abs(estimate.run.integrals[:, ENTROPY].sum())
    idles = heat < 1e-5 * scales.typical.integrals[HEAT_IN]
    waste = entropy * job.problem._start_temperatures()[0] / heat
    # The guess may itself have been idle. A run that is free to move no heat, and wastes none, is so too.
    is_free = not job.question.all_comparisons
    if job.aim.is_per_heat and (idles or (is_free and waste < _NO_WASTE)):
        raise idling_error(job, objective)
    if job.system.logarithmic and not idles and waste < 1e-13:
        raise SolveError(
            "entropy_production falls below the rounding error of the heats: this run can be made reversible. "
            "Shorten goal.duration, or maximize work."
        )
    if estimate.is_indifferent and np.isfinite(objective):
        raise Indifferent(
            f"{job.question.text} is fixed by the problem: it is {objective:.6g} for many "
            "ways of running, so there is nothing to optimise. Choose another objective, or free what fixes it "
            "(goal.duration, goal.end or a constraint).",
            objective,
        )


def duration_hardly_matters(optimum: Optimum) -> bool:
    return bool(optimum.inverse_curvatures[0] > _SHALLOW)


def is_flat(optimum: Optimum) -> bool:
    return bool(optimum.inverse_curvatures[0] > _FLAT_DURATION or (optimum.inverse_curvatures[1:] > _FLAT_DESIGN).any())


def require_curvature(job: Job, optimum: Optimum) -> None:
    if optimum.inverse_curvatures[0] > _FLAT_DURATION:
        raise Failure(Cause.FLAT)
    for name, inverse in zip(job.system.design_names, optimum.inverse_curvatures[1:], strict=True):
        if inverse > _FLAT_DESIGN:
            raise SolveError(
                f"the objective does not depend on the design variable {name}, so it has no best value. "
                f"Give parameters.{name} a fixed value.",
                "indifferent",
            )


def idling_error(job: Job, limit: float) -> SolveError:
    return SolveError(
        f"{job.question.text} has no finite optimum: it keeps improving as the heat flux falls to zero, towards "
        f"{limit:.4g}. Add a constraint such as 'average_power >= ...'.",
        "unbounded",
    )
