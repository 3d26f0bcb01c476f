"""Keeps the junctions of a problem that depends on time from being carried along with its free events.

A phase's intervals stretch with it, whereas such a junction stays at its time. Each move of an event then undoes the
breaks that were put at the junctions, and the optimiser even moves it in order to gain from that. A pinned event
between the two, an *anchor*, leaves the stretching to the intervals beside the free one.
"""

from __future__ import annotations

import numpy as np

from optcontrol.ocp.mesh import SECTION, Mesh
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.ocp.transfer import transferred

_NEAR = 0.04  # of the phase: a junction this near an event has to move with it


def with_anchors(task: Task, run: Trajectory) -> Trajectory:
    mesh, known = run.mesh, run.multipliers
    if not task.model.depends_on_time or known is None or mesh.modes[-1, SECTION]:
        return run
    active, anchors = known.path != 0, list[float]()
    junctions = run.node_times[1:][(active[1:] != active[:-1]).any(axis=1)]
    free = ~mesh.pinned
    free[-1] &= task.model.has_free_end
    for phase in np.flatnonzero(free[1:] | free[:-1]).tolist():
        (start, end), room = run.times[phase : phase + 2], _NEAR * run.phase_lengths[phase]
        inside = junctions[(junctions > start + room * free[phase]) & (junctions < end - room * free[phase + 1])]
        if len(inside):
            anchors += [(start + inside[0]) / 2] * int(free[phase]) + [(end + inside[-1]) / 2] * int(free[phase + 1])
    if not anchors:
        return run
    # Not so near a break as to leave a sliver.
    places = run.locate(np.array(anchors))
    lefts, lengths = run.interval_starts[places.interval], run.interval_lengths[places.interval]
    times = np.union1d(run.times, lefts + lengths * np.clip(places.position, 0.2, 0.8))
    modes = mesh.modes[np.searchsorted(run.times, times[:-1], side="right") - 1]
    modes[:, SECTION] = np.cumsum(~np.isin(times[:-1], run.times))
    starts = np.union1d(run.interval_starts, times[:-1])
    degrees = mesh.degree[np.searchsorted(run.interval_starts, starts, side="right") - 1]
    anchored = transferred(task, run, Mesh.over(times, modes, starts, degrees, mesh.confined), times)
    assert anchored.multipliers is not None
    anchored.multipliers.events[np.isin(times, run.times)] = known.events
    return anchored
