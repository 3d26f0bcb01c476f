"""hp refinement: raise an interval's degree where that will do, and otherwise split it (after Patterson, Hager and
Rao, Optim. Control Appl. Meth. 36, 2015). Breaks go where the solution is least smooth.
"""

from __future__ import annotations

import math

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import Mesh
from optcontrol.ocp.polynomials import MAX_DEGREE
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.solver.refinement.estimate import ErrorEstimate
from optcontrol.solver.refinement.holding import Holding
from optcontrol.solver.refinement.junctions import find_junctions


class _Tuning(Tuning):
    split_degrees: tuple[int, int] = (6, 9)  # the range for the parts of a smooth interval that is split
    smooth_degree: int = 14  # at most, for those parts if there are no limits
    halved: float = 0.75  # of the degree that an interval would need: what its parts do
    block: int = 350  # states times the degree, at most: factorising an interval costs the cube of this
    junction_degree: int = 10  # at most, beside a junction: a kink makes a high degree ring
    knot_degree: int = 5  # between two rows of a table
    most_knots: int = 12  # that an interval is cut at; with more, it is cut in five
    layered: float = 60.0  # relaxation times in an interval, beyond which it may hide a layer at either end
    steep: float = 4.0  # times the median slope: the control rises like a square root
    graded: tuple[float, ...] = (0.5, 0.2, 0.06, 0.015)  # cuts that close in on such an end
    near: float = 0.1  # of an interval: a break this near a junction is moved onto it


_TUNING = _Tuning()


def refine(estimate: ErrorEstimate, ratios: Array, *, trust_junctions: bool) -> Mesh:
    """With `trust_junctions`, an interval that is cut at a junction gets the chance to do without more nodes."""
    run, mesh = estimate.run, estimate.run.mesh
    starts, degrees, cuts = run.interval_starts.copy(), mesh.degree.copy(), list[float]()
    holding = Holding(estimate)
    held = holding.marked
    moved, split = _align(estimate, held, ratios, starts, cuts)
    degrees[split] = np.minimum(degrees[split], _TUNING.junction_degree)
    kernel, ends = estimate.task.model.knots, np.append(starts[1:], run.duration)
    knots = [] if kernel is None else kernel((), estimate.scales.context)
    trust_junctions |= estimate.task.timetable.holds_controls
    for interval in np.flatnonzero((ratios > 1) & ~((moved | split) & trust_junctions)).tolist():
        if held[interval]:
            shares, degrees[interval] = holding.plan(interval, ratios[interval])
        else:
            shares, degrees[interval] = _plan(estimate, interval, ratios[interval], knots)
        cuts += [starts[interval] + (ends[interval] - starts[interval]) * share for share in shares]
    return with_cuts(run, np.array(cuts), starts, degrees)


def with_cuts(run: Trajectory, cuts: Array, starts: Array | None = None, degrees: Array | None = None) -> Mesh:
    """The run's mesh, or these intervals over its phases, cut at further times."""
    starts = run.interval_starts if starts is None else starts
    degrees = run.mesh.degree if degrees is None else degrees
    cuts = np.unique(cuts)
    cuts = cuts[np.diff(cuts, prepend=0.0) > 1e-13 * cuts]
    source, edges = np.searchsorted(starts, cuts) - 1, np.append(starts, run.duration)
    apart = np.minimum(cuts - edges[source], edges[source + 1] - cuts) > 1e-13 * cuts
    starts, degrees = (
        np.insert(old, source[apart] + 1, new[apart]) for old, new in ((starts, cuts), (degrees, degrees[source]))
    )
    return Mesh.over(run.times, run.mesh.modes, starts, degrees, run.mesh.confined)


def _align(
    estimate: ErrorEstimate, held: Array, ratios: Array, starts: Array, cuts: list[float]
) -> tuple[Array, Array]:
    """Move or add a break for each junction. Marks the intervals that this moved much, and those that it split."""
    run, fixed = estimate.run, np.append(estimate.run.mesh.opens_phase, True)
    if estimate.task.timetable.holds_controls:
        fixed[:] = True
    else:
        fixed |= np.append(held, False) | np.append(False, held)
    moved, split = np.zeros((2, len(starts)), dtype=bool)
    times = np.array(find_junctions(estimate, (ratios > 1) & ~held))
    places = run.locate(times)
    for time, interval, position in zip(
        times.tolist(), places.interval.tolist(), places.position.tolist(), strict=True
    ):
        nearest, distance = interval + (position > 0.5), min(position, 1 - position)
        both = slice(nearest - 1, nearest + 1)
        if distance < _TUNING.near and not fixed[nearest] and not split[both].any():
            starts[nearest], fixed[nearest] = time, True
            moved[both] |= distance > 1e-3
        elif distance > 1e-9 and not held[interval]:
            cuts.append(time)
            split[interval] |= distance > _TUNING.near / 3
    return moved, split


def _plan(estimate: ErrorEstimate, interval: int, ratio: float, knots: list[Array]) -> tuple[list[float], int]:
    """Where to cut an interval, as fractions of it, and the degree of the parts."""
    degree, stiffness = int(estimate.run.mesh.degree[interval]), estimate.stiffness[interval]
    allowed, (lowest, highest) = estimate.task.tolerances.path, _TUNING.split_degrees
    error = min(ratio * allowed, 0.5)
    # In a smooth interval the error falls geometrically with the degree, from about 1 at degree 0.
    needed = max(math.ceil(degree * math.log(allowed / 5) / math.log(error)), degree + 2)
    if estimate.task.timetable.holds_controls:  # the states alone are smoother than that, and the intervals many
        needed = min(needed, max(2 * degree, degree + 2))
    rows = _knots_crossed(estimate, interval, knots)
    if len(rows) > _TUNING.most_knots:
        return rows[len(rows) // 5 :: len(rows) // 5][:4], min(degree, highest)
    if rows:
        return rows, _TUNING.knot_degree
    if ratio > 10 and (graded := _towards_steep_end(estimate, interval)):
        return graded, highest
    most = min(max(_TUNING.block // max(len(estimate.scales.states), 1), lowest), MAX_DEGREE)
    if needed <= most:
        return [], needed
    if stiffness > _TUNING.layered and error > 1e-3:
        near = (8 / stiffness * 4.0 ** np.arange(math.ceil(math.log(stiffness / 24, 4)))).tolist()
        return [*near, *(1 - cut for cut in reversed(near))], lowest
    if not len(estimate.task.model.path_signs):  # no kink can hide in it, so a high degree pays
        lowest, highest = min(math.ceil(_TUNING.halved * needed), _TUNING.smooth_degree), _TUNING.smooth_degree
    return ([0.5] if needed <= 2 * most else [1 / 3, 2 / 3]), min(max(degree, lowest), highest, most)


def _towards_steep_end(estimate: ErrorEstimate, interval: int) -> list[float]:
    """Cuts that close in on an end at which a constraint makes the control rise like a square root.

    It does so where two controls that meet the constraint merge into one.
    """
    run, mesh = estimate.run, estimate.run.mesh
    nodes = slice(mesh.first_node[interval], mesh.last_node[interval] + 1)
    if mesh.degree[interval] < 4 or (estimate.multipliers.path[nodes] != 0).any(axis=1).mean() < 0.7:
        return []
    changes = abs(np.diff(run.controls[nodes] / estimate.scales.controls, axis=0)).max(axis=1)
    slopes = changes / np.diff(mesh.nodes.position[nodes])
    steep = _TUNING.steep * np.median(slopes) + 1e-6
    if slopes[-1] > max(steep, slopes[0]):
        return [1 - cut for cut in _TUNING.graded]
    return list(_TUNING.graded[::-1]) if slopes[0] > steep else []


def _knots_crossed(estimate: ErrorEstimate, interval: int, knots: list[Array]) -> list[float]:
    """The positions at which the states pass knots, away from the interval's ends."""
    mesh, found = estimate.run.mesh, []
    nodes = slice(mesh.first_node[interval], mesh.last_node[interval] + 1)
    positions = np.append(0.0, mesh.nodes.position[nodes])
    for state, values in enumerate(knots):
        path = estimate.run.states[nodes.start : nodes.stop + 1, state]
        sign = 1.0 if path[-1] > path[0] else -1.0
        crossed = values[(values > path.min()) & (values < path.max())]
        found += np.interp(sign * crossed, np.maximum.accumulate(sign * path), positions).tolist()
    kept = [0.0]
    for position in sorted(found):
        if position > max(kept[-1] + 0.005, 0.03) and position < 0.97:
            kept.append(position)
    return kept[1:]
