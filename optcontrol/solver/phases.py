"""The sequence of phases: one for each pair of segments that the reservoirs pass through."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.solver.job import Job
from optcontrol.solver.mesh import Mesh, Phase
from optcontrol.solver.trajectory import Trajectory

_DEGREE = 8
_SAMPLES = 24
SWITCH = 2  # in place of a side: the control jumps


class Event(NamedTuple):
    time: float
    side: int
    step: int  # up or down one segment


def sequence_of(mesh: Mesh) -> tuple[tuple[int, int], ...]:
    return tuple(phase.segments for phase in mesh.phases)


def events_of(run: Trajectory) -> list[Event]:
    changes = zip(run.times, np.diff(run.mesh.segments, axis=0), strict=False)
    return [Event(time, int(change[0] == 0) if change.any() else SWITCH, int(change.sum())) for time, change in changes]


def with_crossed_edges(job: Job, run: Trajectory) -> Trajectory | None:
    """If the run strays from its phases' segments, the same run with the phases that it does pass through."""
    if not any(store.edges for store in job.system.stores):
        return None
    positions = np.linspace(0, 1, _SAMPLES + 1)[1:]
    times = (run.interval_starts[:, None] + run.interval_lengths[:, None] * positions).ravel()
    states = run.sample(times)[0][:, :2]
    planned = np.repeat(run.mesh.segments[run.mesh.phase], _SAMPLES, axis=0)
    row = job.observer.end(run.context(job.inputs))
    events, strays = [event for event in events_of(run) if event.side == SWITCH], False
    for side, columns in enumerate(job.observer.edges):
        edges, path = row[columns], states[:, side]
        margin = job.path_tol * abs(path).max()
        lowest, highest = np.searchsorted(edges, path - margin), np.searchsorted(edges, path + margin)
        actual = np.clip(planned[:, side], lowest, highest)
        strays |= bool((actual != planned[:, side]).any())
        events += _crossings(
            side, edges, np.append(0.0, times), np.append(0.0, path), np.append(planned[0, side], actual)
        )
    if not strays:
        return None
    known, events = events_of(run), sorted(events)
    if [event[1:] for event in events[: len(known)]] == [event[1:] for event in known]:
        # Beyond the last phase's edge the run followed a law that does not hold, so trust it for one edge only.
        events = events[: len(known) + 1]
    return _past_dead_end(job, rebuilt(run, run.mesh.segments[0], events))


def _past_dead_end(job: Job, run: Trajectory) -> Trajectory:
    """On a plateau, an end that is set by temperatures may be out of reach. Then carry on through the plateau."""
    context, segments = run.context(job.inputs), run.mesh.segments
    if job.question.end is None or len(segments) < 2 or (segments[-1] == segments[-2]).all():
        return run
    terms, jacobian, _ = job.derivatives.end((), context, 0.0)
    side = int(segments[-1, 0] == segments[-2, 0])
    step = segments[-1, side] - segments[-2, side]
    if jacobian.reshape(-1, terms.size)[:, 1].any() or not job.system.stores[side].plateaus[segments[-1, side]]:
        return run
    rates = job.observer.path(run.points[-1], segments[-1], context)[job.observer.derivatives][:2]
    far_edge = job.observer.end(context)[job.observer.edges[side]][segments[-1, side] - (step < 0)]
    remaining = (far_edge - run.states[-1, side]) / rates[side]
    if not 0 < remaining < np.inf:
        return run
    beyond = segments[-1] + step * np.eye(2, dtype=int)[side]
    mesh = Mesh([*run.mesh.phases, Phase((int(beyond[0]), int(beyond[1])), [0.0, 1.0], [_DEGREE])])
    times = np.append(run.times[:-1], run.duration + remaining + np.array([0.0, run.phase_lengths[-1]]))
    longer = run.on(mesh, times)
    # Beyond its end the old run holds its last values, so add what the last rates bring.
    return replace(longer, states=longer.states + np.maximum(longer.node_times - run.duration, 0.0)[:, None] * rates)


def _crossings(side: int, edges: Array, times: Array, path: Array, segments: Array) -> list[Event]:
    events = []
    for k in np.flatnonzero(np.diff(segments)):
        step = 1 if segments[k + 1] > segments[k] else -1
        for segment in range(segments[k], segments[k + 1], step):
            share = (edges[min(segment, segment + step)] - path[k]) / (path[k + 1] - path[k])
            events.append(Event(times[k] + (times[k + 1] - times[k]) * np.clip(share, 0, 0.999), side, step))
    return events


def without_collapsed(run: Trajectory, collapsed: Array) -> Trajectory:
    """The run with a phase of no length removed, or with the two events around it in the other order."""
    events = events_of(run)
    phase, first = int(np.flatnonzero(collapsed)[-1]), run.mesh.segments[0]
    if phase == len(events):
        return rebuilt(run, first, events[:-1])
    if phase == 0:
        return rebuilt(run, run.mesh.segments[1], events[1:])
    before, after = events[phase - 1 : phase + 1]
    nudge = 0.02 * min(run.phase_lengths[phase - 1], run.phase_lengths[phase + 1])
    swapped = [after._replace(time=before.time - nudge), before._replace(time=after.time + nudge)]
    events[phase - 1 : phase + 1] = swapped if before.side != after.side else []
    return rebuilt(run, first, events)


def rebuilt(run: Trajectory, first: Array, events: Sequence[Event]) -> Trajectory:
    segments, ends = [first.copy()], list[float]()
    for event in sorted(events, key=lambda event: event.time):
        if event.time > 0:
            ends.append(max(event.time, ends[-1] * (1 + 1e-6) if ends else 0.0))
            segments.append(segments[-1].copy())
        if event.step:
            segments[-1][event.side] += event.step
    times = np.array([*ends, max(run.duration, ends[-1] * (1 + 1e-6) if ends else 0.0)])
    phases = []
    for start, end, pair in zip(np.append(0.0, times), times, segments, strict=False):
        inner = (run.interval_starts - start) / (end - start)
        near_old_end = np.isin(run.interval_starts, run.times)
        breaks = [0.0, *inner[(inner > 1e-6) & (inner < 0.95) & ~near_old_end], 1.0]
        phases.append(Phase((int(pair[0]), int(pair[1])), breaks, [_DEGREE] * (len(breaks) - 1)))
    return run.on(Mesh(phases), times)
