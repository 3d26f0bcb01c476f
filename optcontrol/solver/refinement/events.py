"""The sequence of a run's free events, and the mesh for another one. The timetable supplies the pinned events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import PIECE, STAGE, Mesh
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.ocp.transfer import transferred
from optcontrol.solver.failure import Cause, Failure

SWITCH = -1  # in place of a column: only the control jumps


class _Tuning(Tuning):
    degree: int = 8  # at most, for an interval that a new event cuts
    gap: float = 1e-6  # relative: the least distance at which events are laid out
    nudge: float = 0.02  # of the phases beside them: how far apart two events start in their new order
    sliver: float = 0.05  # of an interval: a break this near a new event gives way to it


_TUNING = _Tuning()


class Event(NamedTuple):
    time: float
    column: int  # of the mode
    step: int


def events_of(run: Trajectory) -> list[Event]:
    events, changes = [], np.diff(run.mesh.modes, axis=0)
    changes[:, PIECE] = 0
    for event in np.flatnonzero(~run.mesh.pinned[1:-1]).tolist():
        time, own = float(run.times[event + 1]), changes[event]
        events += [Event(time, column, int(own[column])) for column in np.flatnonzero(own).tolist() or [SWITCH]]
    return [event._replace(step=0) if event.column == SWITCH else event for event in events]


def rebuilt(
    task: Task, run: Trajectory, events: Sequence[Event], first: Array | None = None, duration: float | None = None
) -> Trajectory:
    """The run on a mesh with these free events, from the mode `first`."""
    duration, breakpoints = duration or run.duration, task.timetable.breakpoints
    pinned = breakpoints[: task.timetable.piece_at(np.array(duration))]
    first, placed = (run.mesh.modes[0] if first is None else first).copy(), list[Event]()
    stage_ends = np.array([event.time for event in events if event.column == STAGE])
    for event in sorted(events):
        if event.time <= 0 and event.column != STAGE:
            first[event.column] += event.step
            continue
        # A stage may end on a breakpoint, and a regime with a stage. Other events need a phase between them.
        time, ends_stage = _snapped(event.time, stage_ends), len(stage_ends) > 0
        ends_stage = ends_stage and time in stage_ends
        if ends_stage:
            time = _snapped(time, pinned)
        elif _snapped(time, pinned) in pinned or (placed and time <= placed[-1].time * (1 + _TUNING.gap)):
            time = max(time, placed[-1].time if placed else 0.0) * (1 + 2 * _TUNING.gap)
        placed.append(event._replace(time=time))
    inner = np.union1d(pinned, [event.time for event in placed])
    times = np.concatenate([[0.0], inner, [max(duration, placed[-1].time * (1 + _TUNING.gap) if placed else 0.0)]])
    changes = np.zeros((len(inner) + 1, len(first)), dtype=int)
    for time, column, step in placed:
        changes[np.searchsorted(times, time), column] += step
    modes = first + np.cumsum(changes, axis=0)
    modes[:, PIECE] = np.searchsorted(pinned, times[:-1], side="right")
    return transferred(task, run, _mesh_over(run, times, modes), times)


def _snapped(time: float, marks: Array) -> float:
    near = marks[abs(marks - time) <= _TUNING.gap * time]
    return float(near[0]) if len(near) else time


def _mesh_over(run: Trajectory, times: Array, modes: Array) -> Mesh:
    old, lengths = run.interval_starts[1:], run.interval_lengths
    after = np.minimum(np.searchsorted(times, old), len(times) - 1)
    room = np.minimum((old - times[after - 1]) / lengths[:-1], (times[after] - old) / lengths[1:])
    edges = np.union1d(times, old[(room > _TUNING.sliver) & (lengths[1:] > 1e-3 * lengths[:-1])])
    source = run.locate((edges[:-1] + edges[1:]) / 2).interval
    unchanged = abs(np.diff(edges) / lengths[source] - 1) < _TUNING.sliver
    degrees = np.where(unchanged, run.mesh.degree[source], np.minimum(run.mesh.degree[source], _TUNING.degree))
    return Mesh.over(times, modes, edges[:-1], degrees)


def without_collapsed(task: Task, run: Trajectory, phases: Array) -> Trajectory:
    """The run with these phases of no length removed, or with the events around each in the other order."""
    events, first, duration, mesh = events_of(run), run.mesh.modes[0].copy(), run.duration, run.mesh
    lengths = np.concatenate([[np.inf], run.phase_lengths, [np.inf]])
    for phase in phases[np.diff(phases, append=len(lengths)) > 1].tolist():
        start, end = run.times[phase : phase + 2].tolist()
        before, after = ([event for event in events if event.time == time] for time in (start, end))
        events = [event for event in events if event.time not in (start, end)]
        nudge = _TUNING.nudge * min(lengths[phase], lengths[phase + 2])
        if phase in mesh.boundaries and phase + 1 in mesh.boundaries:
            raise Failure(
                Cause.EMPTY_STAGE if mesh.modes[-1, STAGE] else Cause.RUNAWAY,
                f"stage number {mesh.modes[phase, STAGE] + 1} shrinks to nothing",
            )
        if phase == 0 or (phase + 1 == len(mesh.modes) and not mesh.pinned[phase]):
            events += [event._replace(time=0.0) for event in after]
        elif phase + 1 == len(mesh.modes):
            duration = start
        elif mesh.pinned[phase] or mesh.pinned[phase + 1]:
            # A switch has found its jump in the breakpoint's, a stage ends on it, and a regime passes it.
            at, beyond = (start, -nudge) if mesh.pinned[phase] else (end, nudge)
            free = [event for event in before + after if event.column != SWITCH]
            events += [event._replace(time=at + beyond * all(e.column != STAGE for e in free)) for event in free]
        elif {event.column for event in before} != {event.column for event in after}:
            moved = [(event, start - nudge) for event in after] + [(event, end + nudge) for event in before]
            events += [event._replace(time=time) for event, time in moved if event.column != SWITCH]
    return rebuilt(task, run, events, first, duration)
