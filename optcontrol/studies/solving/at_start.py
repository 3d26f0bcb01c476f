"""Refuses a limit that is broken before the run has begun."""

from __future__ import annotations

import numpy as np

from optcontrol.base.errors import SolveError
from optcontrol.plant.guesses.controls import scan_controls
from optcontrol.plant.job import Job

_ZOOMS = 6


def check_limits_at_start(job: Job) -> None:
    """Some control must meet each limit at t = 0, where the states are given."""
    system, observer = job.system, job.observer
    if not system.path_constraints or system.design_names or len(job.model.shared) or job.question.periodic:
        return
    controls, rows = scan_controls(job)
    for index, limit in enumerate(system.path_constraints):
        unscanned = limit.sign == 0 or job.model.layout.control_count > 1
        if (unscanned and job.model.on_control[index]) or 0 not in (limit.stages or [0]):
            continue
        tried, found = controls, rows
        for _ in range(_ZOOMS):
            excess = np.nan_to_num(observer.limit_excess(found)[:, index], nan=np.inf)
            if not len(excess):
                break
            best = int(excess.argmin())
            left, right = found[best, observer.limit_lefts][index], found[best, observer.limit_rights][index]
            if excess[best] <= 1e-9 * (abs(left) + abs(right)):
                break
            tried, found = scan_controls(
                job, np.linspace(tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)], 41)
            )
        else:
            on_state = not job.model.on_control[index]
            remedy = "for the end alone, write Th_final, Tc_final or duration" if on_state else "relax it"
            raise SolveError(
                f"the constraint '{limit.text}' is already broken at the start, where its sides come no closer than "
                f"{left:.6g} and {right:.6g}. It holds at all times: {remedy}.",
                "infeasible",
            )
