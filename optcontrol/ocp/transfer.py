"""Carries a run, with its multipliers, over to another mesh."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import Mesh
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Multipliers, Trajectory

_SAME = 1e-14  # relative; a node on a break belongs to the interval before it


def transferred(task: Task, run: Trajectory, mesh: Mesh, times: Array | None = None) -> Trajectory:
    """`times` are those of the new mesh's events, if they differ."""
    new = replace(run, mesh=mesh, times=run.times if times is None else times)
    at, old, known = new.node_times * (1 - _SAME), run.mesh, run.multipliers
    places = run.locate(at)
    values = run.at(places)
    new = replace(new, states=np.concatenate([run.states[:1], values.states]), controls=values.controls)
    if known is None:
        return new
    after = np.minimum(np.searchsorted(run.node_times, at), old.last_node[places.interval])
    before = np.maximum(after - 1, old.first_node[places.interval])
    nearest = np.where(at - run.node_times[before] < run.node_times[after] - at, before, after)
    # A polynomial through a kink overshoots, and may land on another root of a constraint's equation.
    # The constraint sets the control on its arcs anyway, so there a chord will do, or at a junction the nearest node.
    active = known.path != 0
    share = np.nan_to_num((at - run.node_times[before]) / (run.node_times[after] - run.node_times[before])).clip(0, 1)
    share = np.where((active[before] == active[after]).all(axis=1), share, nearest == after)[:, None]
    chords = run.controls[before] + share * (run.controls[after] - run.controls[before])
    on_arc = np.logical_or.reduceat(active.any(axis=1), old.first_node)[places.interval, None]
    controls = np.where(on_arc, chords, values.controls)

    # A multiplier that acts at an interval's end is an atom, which stays where it is. Others are spread over time.
    densities = known.path / run.node_durations[:, None]
    inner = np.maximum(np.minimum(nearest, old.last_node[places.interval] - 1), old.first_node[places.interval])
    spread = task.model.on_control & (not task.timetable.holds_controls)
    path = np.where(spread, densities[nearest], densities[inner])
    in_place = (abs(run.node_times[nearest] - at) < 4 * _SAME * at)[:, None] & ~spread
    path = np.where(in_place, known.path[nearest], path * new.node_durations[:, None])
    source = np.searchsorted(run.interval_starts, new.interval_starts * (1 + _SAME), side="right") - 1
    openings = (
        known.openings[source] * (new.interval_starts - run.interval_starts[source] <= _SAME * run.duration)[:, None]
    )
    events = known.events if times is None else np.zeros((len(times), known.events.shape[1]))
    multipliers = Multipliers(values.costates, known.integrals, path, openings, known.boundary, events)
    return replace(new, controls=controls, multipliers=multipliers)
