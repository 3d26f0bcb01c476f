"""Jumps of the control between two branches of a limit. Each becomes an event, whose time the optimiser finds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array, largest
from optcontrol.ocp.problem import OPEN
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.solver.refinement.estimate import ErrorEstimate
from optcontrol.solver.refinement.events import SWITCH, Event, events_of, rebuilt
from optcontrol.solver.refinement.holding import Holding


class _Tuning(Tuning):
    smallest_jump: float = 0.03  # of the control's scale
    vanished: float = 0.01  # a switch with a smaller jump has no curvature to find its time by


_TUNING = _Tuning()


def with_switches(estimate: ErrorEstimate) -> Trajectory | None:
    """The same run with a switch wherever the control jumps, and only there; None if that changes nothing."""
    task, run = estimate.task, estimate.run
    if task.timetable.holds_controls or not len(task.model.path_signs):
        return None
    events = events_of(run)
    kept = [event for event in events if event.column != SWITCH or _jump_at(estimate, event.time) > _TUNING.vanished]
    if len(kept) < len(events):
        return rebuilt(task, run, kept)
    if not len(times := _jumps(estimate)):
        return None
    switched = rebuilt(task, run, events + [Event(time, SWITCH, 0) for time in times.tolist()])
    # A polynomial through a jump rings, so take each side's controls from its own nodes.
    at, old = switched.node_times, run.node_times
    after = np.minimum(np.searchsorted(old, at), len(old) - 1)
    pair = np.array([np.maximum(after - 1, 0), after])
    elsewhere = np.searchsorted(switched.times, old[pair] * (1 - 1e-12)) - 1 != switched.mesh.nodes.phase
    nearest = np.take_along_axis(pair, (abs(old[pair] - at) + elsewhere * run.duration).argmin(axis=0)[None], 0)[0]
    assert switched.multipliers is not None
    path = estimate.multipliers.path[nearest] * (switched.node_durations / run.node_durations[nearest])[:, None]
    multipliers = switched.multipliers._replace(path=np.where(task.model.on_control, path, switched.multipliers.path))
    return replace(switched, controls=run.controls[nearest], multipliers=multipliers)


def _jump_at(estimate: ErrorEstimate, time: float) -> float:
    run = estimate.run
    before, after = run.at(run.locate(np.array([time, np.nextafter(time, np.inf)]))).controls
    return float(largest((after - before) / estimate.scales.controls))


def _jumps(estimate: ErrorEstimate) -> Array:
    """The times, within phases, at which the control leaps over values that an active constraint forbids."""
    task, run, model = estimate.task, estimate.run, estimate.task.model
    active, held = estimate.multipliers.path != 0, np.pad(Holding(estimate).marked, 1)
    smooth = ~(held[:-2] | held[1:-1] | held[2:])[run.mesh.nodes.interval]
    steps = np.diff(run.controls, axis=0)
    for gate, gated in model.problem.gates:
        steps[:, gated] *= np.minimum(run.controls[1:, gate], run.controls[:-1, gate]) > OPEN
    large = largest(steps / estimate.scales.controls) > _TUNING.smallest_jump
    local, place, context = task.nodes(run)
    both = np.array([local[:-1], local[:-1]])
    both[1, :, model.controls] = run.controls[1:]
    nonzeros = model.path.first_order(both.shape[:-1], both, place[:-1], context)[1]
    leaving, arriving = (model.path.dense(nonzeros, model.excesses, model.controls) @ steps[:, :, None])[..., 0]
    over_a_gap = ((active[1:] | active[:-1]) & (leaving > 0) & (arriving < 0)).any(axis=1)
    inside = (np.diff(run.mesh.nodes.phase) == 0) & smooth[1:] & smooth[:-1]
    return np.cumsum(run.node_durations)[:-1][large & inside & over_a_gap]
