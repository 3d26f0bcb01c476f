"""Runs next to an optimum that may lead to a better one, though it meets Pontryagin's conditions.

Those do not vouch for the time to stop under a signal, or for the branch of a set-point.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from optcontrol.ocp.mesh import PIECE
from optcontrol.ocp.scales import Scales
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.job import Job
from optcontrol.plant.lowering import duration_range
from optcontrol.solver.refinement.branches import Branches
from optcontrol.solver.refinement.regimes import ending_at
from optcontrol.studies.solving.starts import SEARCHED_PIECES

_NEAR_END = 0.8  # of the longest duration: the simulated runs cannot tell two optima beyond it apart


def neighbours(job: Job, run: Trajectory) -> Iterator[tuple[str, Trajectory]]:
    """Each with how it differs, in words."""
    task = job.task
    if len(run.mesh.modes) > SEARCHED_PIECES:
        return
    for duration in _other_ends(job, run):
        if (other := ending_at(task, run, duration)) is not None:
            yield "another time to stop", other
    if task.timetable.holds_controls and task.model.on_control.any():
        moved = Branches(task, run, Scales(task, run)).with_steps_moved()
        yield from (("some steps on another branch", other) for other in moved)


def _other_ends(job: Job, run: Trajectory) -> list[float]:
    """Each step of a signal may hold an optimum. So may the latest end allowed, and a slight peak before it."""
    breakpoints = job.task.timetable.breakpoints
    if not (job.model.depends_on_time or len(breakpoints)) or job.problem._fixed_duration() is not None:
        return []
    ends, latest, piece = list[float](), duration_range(job.problem)[1], run.mesh.modes[-1, PIECE]
    if len(breakpoints):
        edges = np.append(0.0, breakpoints)
        middles = np.append((edges[:-1] + edges[1:]) / 2, 1.5 * edges[-1] - 0.5 * edges[-2])
        ends += [middles[other] for other in (piece - 1, piece + 1) if 0 <= other < len(middles)]
    if run.duration > _NEAR_END * latest:
        ends.append(_NEAR_END**0.5 * latest if run.duration > (1 - job.tol) * latest else latest)
    return ends
