"""Converged points that are no answer: nothing is left to optimise, or the model does not hold along them."""

from __future__ import annotations

import numpy as np

from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.base.kernel import Array
from optcontrol.plant.observer import ENTROPY_RATE, FLUX, TC, TH
from optcontrol.plant.system import SIDES
from optcontrol.plant.validation import check_table_range
from optcontrol.solver.job import Failure, Indifferent, Job
from optcontrol.solver.newton import Optimum
from optcontrol.solver.residuals import Residuals
from optcontrol.solver.verification import breaks_second_law, rows_along

# Inverse curvature of the scaled objective beyond which a variable does not matter to the tolerance.
_FLAT = 1e7


def require_influence(residuals: Residuals) -> None:
    """Refuse the optima at which there is nothing left to optimise."""
    question, floor = residuals.job.question, residuals.run.floor
    heat, entropy = residuals.scales.integrals[1], abs(residuals.run.integrals[2])
    assert floor is not None
    if heat < 1e3 * floor.integrals[1] and "efficiency" in question.objective.names:
        raise idling_error(residuals.job, residuals.end_terms[0])
    reversible = entropy * residuals.node_rows[0, TH] < 1e-13 * heat and heat > 1e3 * floor.integrals[1]
    if reversible and "entropy_production" in question.objective.names:
        raise SolveError(
            "entropy_production falls below the rounding error of the heats: this run can be made reversible. "
            "Shorten goal.duration, or maximize work."
        )
    if residuals.is_indifferent and np.isfinite(residuals.end_terms[0]):
        raise Indifferent(
            f"{residuals.job.question.text} is fixed by the problem: it is {residuals.end_terms[0]:.6g} for many "
            "ways of running, so there is nothing to optimise. Choose another objective, or free what fixes it "
            "(goal.duration, goal.end or a constraint).",
            float(residuals.end_terms[0]),
        )


def require_curvature(job: Job, optimum: Optimum) -> None:
    if abs(optimum.compliances[0]) > _FLAT:
        raise Failure("the objective no longer changes with the duration")
    for name, compliance in zip(job.system.design_names, optimum.compliances[1:], strict=True):
        if abs(compliance) > 10 * _FLAT:
            raise SolveError(
                f"the objective does not depend on the design variable {name}, so it has no best value. "
                f"Give parameters.{name} a fixed value.",
                "indifferent",
            )


def require_valid_model(residuals: Residuals) -> None:
    """The coefficients must be in range along the whole run, and the run within its tables."""
    job, rows = residuals.job, rows_along(residuals)
    valid = job.observer.valid(rows)
    if not valid.all():
        raise job.observer.invalidity(rows[np.argmin(valid)])
    if breaks_second_law(rows):
        raise second_law_error(rows[np.argmin(rows[:, ENTROPY_RATE])])
    for side, column in zip(SIDES, (TH, TC), strict=True):
        if job.system.stores[column - TH].tabulated:
            check_table_range(side, getattr(job.problem, side), rows[:, column].min(), rows[:, column].max())


def idling_error(job: Job, limit: float) -> SolveError:
    return SolveError(
        f"{job.question.text} has no finite optimum: it keeps improving as the heat flux falls to zero, towards "
        f"{limit:.4g}. Add a constraint such as 'average_power >= ...'.",
        "unbounded",
    )


def second_law_error(row: Array) -> ProblemError:
    return ProblemError(
        f"engine: it breaks the second law: the entropy rate is {row[ENTROPY_RATE]:.3g} at Th = {row[TH]:.5g}, "
        f"Tc = {row[TC]:.5g} and a heat flux of {row[FLUX]:.5g}. Check its power against its heat flux, "
        "or bound its control with control_range."
    )
