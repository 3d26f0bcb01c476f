"""The times at which path constraints switch on and off. The control has a kink there, which no interval may span."""

from __future__ import annotations

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import HELD_DEGREE
from optcontrol.solver.refinement.estimate import ErrorEstimate


class _Tuning(Tuning):
    free_nodes: int = 5  # from which the slack is extrapolated; more would amplify their errors
    spacing: float = 0.1  # of the gap that is bridged: closer nodes differ mostly by their errors
    farthest: float = 2.0  # in gaps between nodes: how far a junction is looked for
    early: float = 0.003  # of the duration, times √tol: a misplaced jump costs the square of its distance
    broken: float = 0.02  # of what is allowed: a violation that is no rounding
    cells: int = 8  # at most, around a touch under held controls: its violation falls with their number squared
    on_bound: float = 1e-5  # along an arc of a state constraint, single nodes may sit this far off it


_TUNING = _Tuning()


def find_junctions(estimate: ErrorEstimate, unresolved: Array) -> list[float]:
    """Those in or beside the intervals that are marked."""
    found = []
    for index in range(len(estimate.task.model.path_signs)):
        if estimate.task.model.path_signs[index]:
            active = _active_nodes(estimate, index)
            found += [] if estimate.task.timetable.holds_controls else _at_changes(estimate, index, active, unresolved)
            found += _at_violations(estimate, index, active, unresolved)
    return sorted(time for time in found if 0 < time < estimate.run.duration)


def _active_nodes(estimate: ErrorEstimate, index: int) -> Array:
    model, active = estimate.task.model, estimate.multipliers.path[:, index] != 0
    if not model.on_control[index]:
        excess = estimate.scales.node_terms[:, model.rate_count + index] / estimate.scales.path[index]
        active[1:-1] |= active[:-2] & active[2:] & (excess[1:-1] > -_TUNING.on_bound)
        # One that binds at a single node touches there, and the violation beside it shows where to cut.
        active &= np.append(active[1:], False) | np.append(False, active[:-1])
    return active


def _at_changes(estimate: ErrorEstimate, index: int, active: Array, unresolved: Array) -> list[float]:
    """Between an active node and a free one, from the slack at the free nodes.

    If the control leaps to another limit the slack says nothing, and the multiplier at the active nodes does.
    """
    densities = estimate.multipliers.path[:, index] / estimate.run.node_durations
    times, nodes, found = estimate.run.node_times, estimate.run.mesh.nodes, list[float]()
    slack, marked = -estimate.scales.node_terms[:, estimate.task.model.rate_count + index], unresolved[nodes.interval]
    changes = (active[1:] != active[:-1]) & (marked[1:] | marked[:-1]) & (nodes.phase[1:] == nodes.phase[:-1])
    smooth = estimate.run.mesh.degree[nodes.interval] != HELD_DEGREE
    for before in np.flatnonzero(changes & smooth[1:] & smooth[:-1]).tolist():
        bound, step = (before, 1) if active[before] else (before + 1, -1)
        free, held = (
            _stretch(times, active, nodes.phase, first, way) for first, way in ((bound + step, step), (bound, -step))
        )
        root = _root(times[free], slack[free], times[bound])
        if root is None and estimate.task.model.on_control[index]:
            root = _root(times[held], densities[held], times[bound + step])
            # An interval ends in a node, which at the leap itself could fall to either side.
            root = root and root - _TUNING.early * estimate.task.tolerances.objective**0.5 * estimate.run.duration
        found += times[before : before + 2].tolist() if root is None else [root]
    return found


def _stretch(times: Array, active: Array, phase: Array, first: int, step: int) -> Array:
    """A few nodes from this one on that are like it, and not much closer together than it is to the last."""
    chosen, spacing = [first], _TUNING.spacing * abs(times[first] - times[first - step])
    for node in range(first + step, len(active) if step > 0 else -1, step):
        if len(chosen) == _TUNING.free_nodes or active[node] != active[first] or phase[node] != phase[first]:
            break
        chosen += [node] * bool(abs(times[node] - times[chosen[-1]]) > spacing)
    return np.array(chosen)


def _root(times: Array, values: Array, towards: float) -> float | None:
    """Where these values, continued towards a time, reach zero; or nearly touch it."""
    gap = towards - times[0]
    positions = (times - times[0]) / gap
    if len(times) < 2 or not np.isfinite(positions.sum() + values.sum()):
        return None
    polynomial = np.polynomial.polynomial  # loaded on first use
    fit = np.linalg.solve(np.vander(positions / positions[-1], increasing=True), values)
    for coefficients in (fit, polynomial.polyder(fit)):
        roots = polynomial.polyroots(coefficients) * positions[-1]
        roots = roots[np.isreal(roots) & (roots.real > -0.01) & (roots.real < _TUNING.farthest)].real
        if len(roots) and polynomial.polyval(roots.min() / positions[-1], fit) < 0.1 * values.max():
            return float(times[0] + gap * roots.min())
    return None


def _at_violations(estimate: ErrorEstimate, index: int, active: Array, unresolved: Array) -> list[float]:
    """Where the constraint is broken in an interval that is on no arc: an arc or a touch that the nodes miss."""
    run, probes, found = estimate.run, estimate.probes, []
    peaks, positions = estimate.peaks[:, index], estimate.peak_positions[:, index]
    broken = unresolved & (
        np.maximum.reduceat(peaks, probes.firsts) > _TUNING.broken * estimate.task.tolerances.constraints
    )
    if not estimate.task.timetable.holds_controls:
        broken &= ~np.logical_or.reduceat(active, run.mesh.first_node) & (run.mesh.degree != HELD_DEGREE)
    stops = np.append(probes.firsts[1:], len(peaks))
    for interval in np.flatnonzero(broken).tolist():
        own = slice(probes.firsts[interval], stops[interval])
        values, places = peaks[own], positions[own]
        edges = np.flatnonzero((values[1:] > 0) != (values[:-1] > 0)).tolist()
        cuts = [crossing(places, values, edge) for edge in edges]
        if estimate.task.timetable.holds_controls:
            # Only breaks hold the limit. A touch moves once it is held, but stays where the limit is broken now.
            span = [0.0] * bool(values[0] > 0) + cuts + [1.0] * bool(values[-1] > 0)
            count = np.clip(np.sqrt(2 * values.max() / estimate.task.tolerances.constraints), 2, _TUNING.cells)
            cuts = np.linspace(span[0], span[-1], int(count) + 1).tolist()
        elif not estimate.task.model.on_control[index]:
            cuts = [places[values.argmax()]]
        found += [run.interval_starts[interval] + run.interval_lengths[interval] * cut for cut in cuts]
    return found


def crossing(places: Array, values: Array, before: int) -> float:
    near = slice(max(before - 1, 0), before + 3)
    rises = np.diff(values[near])
    near = near if (rises > 0).all() or (rises < 0).all() else slice(before, before + 2)
    size = abs(values[near]).max()
    guess = np.linalg.solve(np.vander(values[near] / size, increasing=True), places[near])[0]
    return float(np.clip(guess, places[before], places[before + 1]))
