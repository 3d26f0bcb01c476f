"""Jumps of the control, such as between the two fluxes that give a capped power.

A jump becomes the boundary between two phases, so that the optimiser finds its time.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.solver import phases
from optcontrol.solver.residuals import Residuals
from optcontrol.solver.trajectory import Trajectory

_SMALLEST_JUMP = 0.03  # of the control's scale
_SUDDEN = 5.0  # times the slope on either side
_VANISHED = 1e-2


def _jumps(residuals: Residuals) -> Array:
    """The nodes after which the control jumps: over a forbidden range, or from one limit to another."""
    run, observer = residuals.run, residuals.job.observer
    assert run.active_limits is not None
    active = run.active_limits & np.logical_not(residuals.job.derivatives.on_state)
    nudged = run.points + np.array([0, 0, 1e-6, 0]) * residuals.scales.control
    rows = observer.path(nudged, run.mesh.node_segments, residuals.context)
    rising = observer.limit_excess(rows) > observer.limit_excess(residuals.node_rows)
    over_a_gap = ((active[1:] | active[:-1]) & (rising[1:] != rising[:-1])).any(axis=1)
    steps = abs(np.diff(run.controls))
    slopes = np.pad(steps / np.diff(run.node_times), 1)
    between_limits = (active[1:] > active[:-1]).any(axis=1) & (active[1:] < active[:-1]).any(axis=1)
    between_limits &= slopes[1:-1] > _SUDDEN * np.maximum(slopes[:-2], slopes[2:])
    inside = np.diff(run.mesh.node_phase) == 0
    return np.flatnonzero((over_a_gap | between_limits) & inside & (steps > _SMALLEST_JUMP * residuals.scales.control))


def with_switches(residuals: Residuals) -> Trajectory | None:
    """If the control jumps within a phase, the same run with a switch there."""
    run, found = residuals.run, _jumps(residuals)
    times = run.node_times
    if not len(found):
        return None
    events = phases.events_of(run) + [phases.Event((times[k] + times[k + 1]) / 2, phases.SWITCH, 0) for k in found]
    switched = phases.rebuilt(run, run.mesh.segments[0], events)
    # A polynomial through a jump rings, so take each side's control from its own nodes.
    controls = np.empty(switched.mesh.size)
    for phase, (start, end) in enumerate(zip(switched.phase_starts, switched.times, strict=True)):
        old, new = ((times > start * (1 + 1e-12)) & (times <= end * (1 + 1e-12)), switched.mesh.node_phase == phase)
        source = old if old.any() else slice(None)
        controls[new] = np.interp(switched.node_times[new], times[source], run.controls[source])
    return replace(switched, controls=controls)


def without_idle_switches(residuals: Residuals) -> Trajectory | None:
    """If the control does not jump at a switch after all, the same run without it."""
    run = residuals.run
    events = phases.events_of(run)
    firsts = np.flatnonzero(np.diff(run.mesh.phase)) + 1
    jumps = abs(residuals.values[firsts, 0, 2] - run.controls[run.mesh.last_node[firsts - 1]])
    least = _VANISHED * residuals.scales.control[0]
    kept = [event for event, jump in zip(events, jumps, strict=True) if event.side != phases.SWITCH or jump > least]
    return phases.rebuilt(run, run.mesh.segments[0], kept) if len(kept) < len(events) else None
