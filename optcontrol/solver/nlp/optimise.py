"""The one way into the optimisers."""

from __future__ import annotations

from optcontrol.base.kernel import Array
from optcontrol.ocp.task import Task
from optcontrol.solver.collocation.transcription import Transcription
from optcontrol.solver.failure import Cause, Failure
from optcontrol.solver.nlp.interior import InteriorPoint
from optcontrol.solver.nlp.ipopt import run_ipopt
from optcontrol.solver.nlp.newton import Newton
from optcontrol.solver.nlp.optimum import Optimum

_LARGE = 2500  # variables, at which the second-order test takes longer than a step


def optimise(task: Task, nlp: Transcription, *, careful: bool = True, degenerate: bool = False) -> Optimum:
    """By Newton's method if that finds a minimum, or else by the interior-point method, or else by IPOPT. Newton's
    method then takes their result to full accuracy.

    Unless `careful`, a large program is not tested for a saddle yet. Newton's method is no match for a large one
    whose active set is still unknown, nor for one that was `degenerate` on the last mesh.
    """
    newton, start, large = Newton(nlp, degenerate=degenerate), nlp.start(), nlp.variable_count > _LARGE
    has_limits = len(task.model.path_signs) > 0

    def by_newton(vector: Array, *, warm: bool, feasibly: bool = False) -> Optimum | None:
        found = newton.solve(task, vector, warm=warm, feasibly=feasibly)
        return found if found is not None and ((large and not careful) or found.is_minimum) else None

    def polished(vector: Array | None) -> Optimum | None:
        return None if vector is None else by_newton(vector, warm=True) or newton.confirm(task, vector)

    outmatched = degenerate or (large and has_limits and not nlp.is_warm)
    optimum = None if outmatched else by_newton(start, warm=nlp.is_warm)
    if optimum is None and not has_limits:
        optimum = by_newton(start, warm=True, feasibly=True)
    elif optimum is None and nlp.is_inequality.any():
        optimum = polished(InteriorPoint(task, nlp, newton.kkt, start).solve())
    if (optimum := optimum or polished(run_ipopt(task, nlp, start))) is None:
        raise Failure(Cause.NOT_CONVERGED)
    return optimum
