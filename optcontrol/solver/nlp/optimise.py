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
    """By Newton's method if that finds a minimum, and otherwise by IPOPT, whose result it takes to full accuracy.

    Unless `careful`, a large program is not tested for a saddle yet. Newton's method is no match for a large one
    whose active set is still unknown, nor for one that was `degenerate` on the last mesh.
    """
    newton, start, large = Newton(nlp, degenerate=degenerate), nlp.start(), nlp.variable_count > _LARGE
    hopeless = degenerate or (large and not nlp.is_warm and len(task.model.path_signs) > 0)

    def by_newton(vector: Array, *, warm: bool, feasibly: bool = False) -> Optimum | None:
        found = newton.solve(task, vector, warm=warm, feasibly=feasibly)
        return found if found is not None and ((large and not careful) or found.is_minimum) else None

    optimum = None if hopeless else by_newton(start, warm=nlp.is_warm)
    if optimum is None and not len(task.model.path_signs):
        optimum = by_newton(start, warm=True, feasibly=True)
    if optimum is None and len(task.model.path_signs) and nlp.is_inequality.any():
        vector = InteriorPoint(task, nlp, newton.kkt, start).solve()
        optimum = None if vector is None else by_newton(vector, warm=True) or newton.confirm(task, vector)
    if optimum is None:
        vector = run_ipopt(task, nlp, start)
        optimum = by_newton(vector, warm=True) or newton.confirm(task, vector)
    if optimum is None:
        raise Failure(Cause.NOT_CONVERGED)
    return optimum
