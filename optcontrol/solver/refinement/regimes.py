"""Mends the sequence of phases where a run strays from the regimes, or the pieces of time, that they assume."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import PIECE, REGIMES, STAGE
from optcontrol.ocp.task import Task
from optcontrol.ocp.timetable import SIMULTANEOUS
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.solver.refinement.events import Event, events_of, rebuilt

_STILL = 1e-6  # of a state's range, over the whole run


def with_crossed_edges(task: Task, run: Trajectory, *, trusted: bool = False) -> Trajectory | None:
    """If the run strays, the same run with the phases that it does pass through.

    A `trusted` run obeys about the right laws in every regime, whatever its phases say.
    """
    if task.model.has_edges and (crossings := _crossings(task, run)) is not None:
        first, found = crossings
        known = [event for event in events_of(run) if event.column >= REGIMES]
        agrees = (first == run.mesh.modes[0]).all() and [e[1:] for e in found[: len(known)]] == [e[1:] for e in known]
        if agrees and not trusted:
            # Beyond the last phase's edge the run followed a law that does not hold, so trust it for one edge only.
            found = found[: len(known) + 1]
            run = _reined_in(run, found[-1]) if found else run
        others = [event for event in events_of(run) if event.column < REGIMES]
        return _past_dead_end(task, rebuilt(task, run, found + others, first))
    return with_breakpoints(task, run)


def _reined_in(run: Trajectory, event: Event) -> Trajectory:
    """After the event, its state goes at most as far again: there the model may have no value."""
    states, state = run.states.copy(), event.column - REGIMES
    before = states[: np.searchsorted(run.node_times, event.time) + 2, state]
    states[:, state] = states[:, state].clip(before.min() - np.ptp(before), before.max() + np.ptp(before))
    return replace(run, states=states)


def past_standstill(task: Task, start: Trajectory, run: Trajectory) -> Trajectory | None:
    """If a change of regime has come to rest where its state stands still, the run with that change beyond there.

    The time of such an event has no effect, so an optimiser cannot move it on, however much lies beyond.
    """
    if not task.model.has_edges:
        return None
    events, nodes = events_of(run), run.mesh.nodes
    rates = (
        task.model.path.values(run.mesh.size, *task.nodes(run))[:, task.model.states]
        / run.phase_lengths[nodes.phase, None]
    )
    for place, (event, first) in enumerate(zip(events, events_of(start), strict=True)):
        if event.column < REGIMES or event.time in run.times[run.mesh.boundaries]:
            continue
        state = event.column - REGIMES
        moving = abs(rates[:, state]) * run.duration > _STILL * abs(run.states[:, state]).max()
        node, onwards = np.searchsorted(run.node_times, event.time * (1 - SIMULTANEOUS)), event.time >= first.time
        if moving[node : node + 2].all():
            continue
        beyond = np.flatnonzero(moving[node + 2 :]) + node + 2 if onwards else np.flatnonzero(moving[:node])[::-1]
        if len(beyond) > 2:
            events[place] = event._replace(time=run.node_times[beyond[2]])
            return rebuilt(task, run, events)
    return None


def short_of_last_edge(task: Task, run: Trajectory) -> Trajectory | None:
    """The run without its last change of regime, to which a limit may bar the way."""
    events = events_of(run)
    changes = [event for event in events if event.column >= REGIMES]
    return rebuilt(task, run, [event for event in events if event is not changes[-1]]) if changes else None


def cut_short(task: Task, run: Trajectory, pieces: int) -> Trajectory | None:
    """If the run ends more than so many pieces past its last phase's own, the same run up to there.

    It got so far on signals that no longer hold, and may have passed the best time to stop.
    """
    beyond = task.timetable.breakpoints[run.mesh.modes[-1, PIECE] :][pieces - 1 : pieces + 1]
    if len(beyond) < 2 or not run.times[-2] < beyond[0] < beyond[1] < run.duration:
        return None
    return ending_at(task, run, beyond.mean())


def ending_at(task: Task, run: Trajectory, duration: float) -> Trajectory | None:
    """The run cut off there, or held at its last values until then. None if it would lose a stage."""
    events = events_of(run)
    if any(event.time >= duration for event in events if event.column == STAGE):
        return None
    return rebuilt(task, run, [event for event in events if event.time < duration], duration=duration)


def with_breakpoints(task: Task, run: Trajectory) -> Trajectory | None:
    """If a phase reaches over a breakpoint, the same run with its phases cut there."""
    if len(task.timetable.breakpoints):
        edges, piece = np.concatenate([[0.0], task.timetable.breakpoints, [np.inf]]), run.mesh.modes[:, PIECE]
        early, late = (
            run.times[:-1] < edges[piece] * (1 - SIMULTANEOUS),
            run.times[1:] > edges[piece + 1] * (1 + SIMULTANEOUS),
        )
        if (early | late).any():
            return rebuilt(task, run, events_of(run))
    return None


def _crossings(task: Task, run: Trajectory) -> tuple[Array, list[Event]] | None:
    """The first mode and the changes of regime that the states call for; None if the phases agree with them."""
    places, first = run.mesh.gauss(3, 3, ends=True), run.mesh.modes[0].copy()
    times, states, planned = run.times_at(places), run.at(places).states, run.mesh.modes[places.phase]
    terms = task.model.at_boundaries(task.context(run))[0]
    events, strays = [], False
    for state, own in enumerate(task.model.edges):
        edges, path, column = terms[own], states[:, state], REGIMES + state
        margin = task.tolerances.path * abs(path).max() / 2
        actual = np.clip(
            planned[:, column], np.searchsorted(edges, path - margin), np.searchsorted(edges, path + margin)
        )
        strays |= bool((actual != planned[:, column]).any())
        first[column] = actual[0]
        for k in np.flatnonzero(np.diff(actual)).tolist():
            step = 1 if actual[k + 1] > actual[k] else -1
            for regime in range(actual[k], actual[k + 1], step):
                part = np.nan_to_num((edges[min(regime, regime + step)] - path[k]) / (path[k + 1] - path[k]))
                events.append(Event(times[k] + (times[k + 1] - times[k]) * np.clip(part, 0, 0.999), column, step))
    return (first, sorted(events, key=lambda event: event.time)) if strays else None


def _past_dead_end(task: Task, run: Trajectory) -> Trajectory:
    """In its last regime, an equation at the end may not depend on the run at all. Then carry on through it."""
    model, events = task.model, events_of(run)
    if not events or events[-1].column < REGIMES:
        return run
    _, column, step = events[-1]
    terms, nonzeros = model.at_boundaries(task.context(run))
    stuck = ~model.boundary.dense(nonzeros)[1 : 1 + len(model.boundary_signs)].any(axis=1) & (model.boundary_signs == 0)
    edges, far = terms[model.edges[column - REGIMES]], run.mesh.modes[-1, column] - (step < 0)
    if not stuck.any() or not 0 <= far < len(edges):
        return run
    rates = model.path.values(run.mesh.size, *task.nodes(run))[-1, model.states] / run.phase_lengths[-1]
    remaining = (edges[far] - run.states[-1, column - REGIMES]) / rates[column - REGIMES]
    if not 0 < remaining < np.inf:
        return run
    events.append(Event(run.duration + remaining, column, step))
    longer = rebuilt(task, run, events, duration=run.duration + remaining + run.phase_lengths[-1])
    # Beyond its end the old run holds its last values, so add what the last rates bring.
    beyond = np.maximum(np.append(0.0, longer.node_times) - run.duration, 0.0)
    return replace(longer, states=longer.states + beyond[:, None] * rates)
