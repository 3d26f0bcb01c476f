"""hp refinement: raise an interval's degree where that will do, and otherwise split it."""

from __future__ import annotations

import itertools
import math

import numpy as np

from optcontrol.base import limits
from optcontrol.base.kernel import Array
from optcontrol.solver.job import Failure
from optcontrol.solver.junctions import find_junctions
from optcontrol.solver.mesh import Mesh, Phase
from optcontrol.solver.radau import MAX_DEGREE
from optcontrol.solver.residuals import Residuals

_SPLIT_DEGREE = 9
_ROW_DEGREE = 5
_LAYERED = 60.0  # relaxation times in an interval, beyond which it may hide a layer at either end
_MOST_CUTS = 12
_STEEP = 4.0
_GRADED = (0.5, 0.2, 0.06, 0.015)

Piece = tuple[float, int]  # the fraction of the phase at which an interval starts, and its degree


def refine(residuals: Residuals, ratios: Array, *, hopeful: bool) -> Mesh:
    """If `hopeful`, an interval whose junction is moved gets the chance to do without more nodes."""
    run, mesh = residuals.run, residuals.run.mesh
    pieces: list[list[Piece]] = [[(left, degree)] for left, degree in zip(mesh.left, mesh.degree, strict=True)]
    settled = _align_with_junctions(residuals, ratios, pieces)
    knots = residuals.job.knots(run.design)
    for interval in np.flatnonzero(ratios > 1).tolist():
        if len(pieces[interval]) == 1 and not (hopeful and interval in settled):
            cuts, degree = _plan(residuals, interval, ratios[interval], knots)
            left = pieces[interval][0][0]
            same_phase = interval + 1 < len(pieces) and mesh.phase[interval + 1] == mesh.phase[interval]
            right = pieces[interval + 1][0][0] if same_phase else 1.0
            starts = [left, *(left + (right - left) * cut for cut in cuts)]
            pieces[interval] = [(start, degree) for start in starts]
    phases = []
    for index, phase in enumerate(mesh.phases):
        own = sorted(itertools.chain.from_iterable(pieces[i] for i in np.flatnonzero(mesh.phase == index)))
        ends = [start for start, _ in own[1:]] + [1.0]
        own = [piece for piece, end in zip(own, ends, strict=True) if end - piece[0] > 1e-13 * end]
        phases.append(Phase(phase.segments, [0.0, *(start for start, _ in own[1:]), 1.0], [d for _, d in own]))
    refined = Mesh(phases, mesh.confined)
    most = limits.MESH_NODES_WITH_TABLES if knots else limits.MESH_NODES
    if refined.size > most:
        raise Failure(f"the mesh would pass its limit of {most} nodes")
    return refined


def _plan(residuals: Residuals, interval: int, ratio: float, knots: list[Array]) -> tuple[list[float], int]:
    """Where to cut an interval, as fractions of it, and the degree of the parts."""
    degree, stiffness = int(residuals.run.mesh.degree[interval]), residuals.stiffness[interval]
    error, target = min(ratio * residuals.job.path_tol, 0.5), residuals.job.path_tol / 5
    # In a smooth interval the error falls geometrically with the degree, from about 1 at degree 0.
    needed = max(math.ceil(degree * math.log(target) / math.log(error)), degree + 2)
    rows = _rows_crossed(residuals, interval, knots)
    if len(rows) > _MOST_CUTS:
        return rows[len(rows) // 5 :: len(rows) // 5][:4], min(degree, _SPLIT_DEGREE)
    if rows:
        return rows, _ROW_DEGREE
    if ratio > 10 and (graded := _towards_steep_end(residuals, interval)):
        return graded, _SPLIT_DEGREE
    if needed <= MAX_DEGREE:
        return [], needed
    if stiffness > _LAYERED and error > 1e-3:
        near = (8 / stiffness * 4.0 ** np.arange(math.ceil(math.log(stiffness / 24, 4)))).tolist()
        return [*near, *(1 - cut for cut in reversed(near))], 6
    return ([0.5] if needed <= 2 * MAX_DEGREE else [1 / 3, 2 / 3]), min(max(degree, 6), _SPLIT_DEGREE)


def _towards_steep_end(residuals: Residuals, interval: int) -> list[float]:
    """Cuts that close in on an end where a limit makes the control rise like a square root.

    A cap on the power does so as the engine's greatest power falls to the cap.
    """
    run, mesh = residuals.run, residuals.run.mesh
    nodes = slice(mesh.first_node[interval], mesh.last_node[interval] + 1)
    if run.active_limits is None or run.active_limits[nodes].any(axis=1).mean() < 0.7:
        return []
    slopes = abs(np.diff(run.controls[nodes]) / np.diff(mesh.node_position[nodes]))
    steep = _STEEP * np.median(slopes) + 1e-6 * residuals.scales.control[0]
    if slopes[-1] > max(steep, slopes[0]):
        return [1 - cut for cut in _GRADED]
    return list(_GRADED[::-1]) if slopes[0] > steep else []


def _rows_crossed(residuals: Residuals, interval: int, knots: list[Array]) -> list[float]:
    """The positions at which the states pass rows of tables, away from the interval's ends."""
    positions, found = residuals.probes.positions, []
    for side, states in enumerate(knots):
        if len(states):
            path = residuals.values[interval, :, side]
            sign = 1.0 if path[-1] > path[0] else -1.0
            path = np.maximum.accumulate(sign * path)
            found += np.interp(sign * states, path, positions, left=0.0, right=1.0).tolist()
    kept = [0.0]
    for position in sorted(found):
        if position > max(kept[-1] + 0.005, 0.03) and position < 0.97:
            kept.append(position)
    return kept[1:]


def _align_with_junctions(residuals: Residuals, ratios: Array, pieces: list[list[Piece]]) -> set[int]:
    """Put a break wherever a limit switches on or off. Returns the intervals that this changed much."""
    run, mesh, settled = residuals.run, residuals.run.mesh, set[int]()
    for time in find_junctions(residuals):
        interval = int(np.searchsorted(run.interval_starts, time)) - 1
        position = (time - run.interval_starts[interval]) / run.interval_lengths[interval]
        neighbour = interval + (1 if position > 0.5 else -1)
        movable = 0 <= neighbour < len(pieces) and mesh.phase[neighbour] == mesh.phase[interval]
        distance, fraction = (min(position, 1 - position), mesh.left[interval] + mesh.width[interval] * position)
        if max(ratios[interval], ratios[neighbour] if movable else 0.0) <= 1:
            continue
        if movable and distance < 0.1 and not {interval, neighbour} & settled:
            later = max(interval, neighbour)
            pieces[later][0] = (fraction, pieces[later][0][1])
            if distance > 1e-3:
                settled |= {interval, neighbour}
        elif distance > 1e-9:
            degree = min(pieces[interval][0][1], 12)
            pieces[interval] = [(start, degree) for start, _ in pieces[interval]] + [(fraction, degree)]
            settled.add(interval)
    return settled
