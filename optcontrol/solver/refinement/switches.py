"""Jumps of the control, such as from one bound to the other. Each becomes an event, whose time the optimiser finds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from optcontrol.base.kernel import Array, largest
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.solver.refinement.estimate import ErrorEstimate
from optcontrol.solver.refinement.events import SWITCH, Event, events_of, rebuilt
from optcontrol.solver.refinement.holding import to_hold


@dataclass(frozen=True)
class _Tuning:
    smallest_jump: float = 0.03  # of the control's scale
    sudden: float = 5.0  # times the slope on either side
    trough: float = 1e-7  # the part of the gap between two nodes in which a steep control would cross over
    vanished: float = 0.01  # a switch with a smaller jump has no curvature to find its time by


_TUNING = _Tuning()


def with_switches(estimate: ErrorEstimate, *, only_over_gaps: bool) -> Trajectory | None:
    """The same run with a switch wherever the control jumps, and only there; None if that changes nothing.

    On a coarse mesh a free time would be moved to game its errors. So a jump that a cut can do for had better wait.
    """
    task, run = estimate.task, estimate.run
    if task.timetable.holds_controls or not len(task.model.path_signs):
        return None
    events = events_of(run)
    kept = [event for event in events if event.column != SWITCH or _jump_at(estimate, event.time) > _TUNING.vanished]
    if len(kept) < len(events):
        return rebuilt(task, run, kept)
    times, between = _jumps(estimate, only_over_gaps)
    if not len(times):
        return None
    switched = rebuilt(task, run, events + [Event(time, SWITCH, 0) for time in times.tolist()])
    # A polynomial through a jump rings, so take each side's controls from its own nodes.
    sources = np.flatnonzero(~between)
    at, old = switched.node_times, run.node_times[sources]
    after = np.minimum(np.searchsorted(old, at), len(old) - 1)
    pair = np.array([np.maximum(after - 1, 0), after])
    elsewhere = np.searchsorted(switched.times, old[pair] * (1 - 1e-12)) - 1 != switched.mesh.nodes.phase
    nearest = sources[
        np.take_along_axis(pair, (abs(old[pair] - at) + elsewhere * run.duration).argmin(axis=0)[None], 0)[0]
    ]
    assert switched.multipliers is not None
    path = estimate.multipliers.path[nearest] * (switched.node_durations / run.node_durations[nearest])[:, None]
    multipliers = switched.multipliers._replace(path=np.where(task.model.on_control, path, switched.multipliers.path))
    return replace(switched, controls=run.controls[nearest], multipliers=multipliers)


def _jump_at(estimate: ErrorEstimate, time: float) -> float:
    run = estimate.run
    before, after = run.at(run.locate(np.array([time, np.nextafter(time, np.inf)]))).controls
    return float(largest((after - before) / estimate.scales.controls))


def _jumps(estimate: ErrorEstimate, only_over_gaps: bool) -> tuple[Array, Array]:
    """The times of jumps within phases, and marks for the nodes that stand halfway up one."""
    run, sizes = estimate.run, estimate.scales.controls
    active = estimate.multipliers.path != 0
    held = np.pad(to_hold(estimate), 1)
    smooth = ~(held[:-2] | held[1:-1] | held[2:])[run.mesh.nodes.interval]
    inside = (np.diff(run.mesh.nodes.phase) == 0) & smooth[1:] & smooth[:-1]
    steps = largest(np.diff(run.controls, axis=0) / sizes) * inside
    slopes = np.pad(steps / np.diff(run.node_times), (1, 2))
    changed, large = (active[1:] != active[:-1]).any(axis=1) & inside, steps > _TUNING.smallest_jump
    flat, over_a_gap = _two_minima(estimate, active[1:] | active[:-1])
    flat &= not only_over_gaps
    # A coupling constraint leaves one node at whatever value keeps the control's integral right.
    double = changed[:-1] & changed[1:] & (flat[:-1] | flat[1:])
    double &= np.maximum(slopes[1:-3], slopes[2:-2]) > _TUNING.sudden * np.maximum(slopes[:-4], slopes[3:-1])
    double &= largest((run.controls[2:] - run.controls[:-2]) / sizes) > _TUNING.smallest_jump
    double[1:] &= ~double[:-1]
    sudden = slopes[1:-2] > _TUNING.sudden * np.maximum(slopes[:-3], slopes[2:-1])
    single = (
        large
        & (over_a_gap | (sudden & flat & (active[1:] | active[:-1]).any(axis=1)))
        & ~np.append(double, False)
        & ~np.append(False, double)
    )

    cells, first = np.cumsum(run.node_durations), np.flatnonzero(double)
    halfway = cells[first] + (cells[first + 1] - cells[first]) * steps[first + 1] / (steps[first] + steps[first + 1])
    return np.append(cells[:-1][single], halfway), np.concatenate([[False], double, [False]])


def _two_minima(estimate: ErrorEstimate, active: Array) -> tuple[Array, Array]:
    """A control jumps only between two minima of the Hamiltonian. For each node's control and the next one's, whether
    the Hamiltonian is level between them; and whether a constraint that is `active` forbids what lies between.
    """
    task, run, model, known = estimate.task, estimate.run, estimate.task.model, estimate.multipliers
    local, place, context = task.nodes(run)
    both = np.array([local[:-1], local[:-1], local[1:]])
    both[1, :, model.controls] = run.controls[1:]
    nodes = np.arange(run.mesh.size - 1) + np.array([[0], [0], [1]])
    jacobian = model.path.dense(model.path.first_order(nodes.shape, both, place[nodes], context)[1])
    along = (jacobian[..., model.controls] @ np.diff(run.controls, axis=0)[:, :, None])[..., 0]
    prices = np.concatenate([known.costates, known.integrals[run.mesh.nodes.stage]], axis=1)[nodes]
    own, other, later = (prices * along[..., : model.rate_count]).sum(axis=-1)
    normals = along[..., model.excesses]
    return abs(other - own) <= _TUNING.trough * abs(later - other), (active & (normals[0] > 0) & (normals[1] < 0)).any(
        axis=1
    )
