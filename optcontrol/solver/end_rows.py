"""The rows that hold at the ends of phases: the goal's targets, and the edges that part the phases."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.system import System
from optcontrol.solver.job import Failure
from optcontrol.solver.mesh import Mesh


class EndRows(NamedTuple):
    """Row r is mixing[r] times the end's terms; a crossing (r, node, side, sign) adds sign × that state."""

    target_count: int
    mixing: Array
    signs: Array  # 0 for an equation
    crossings: list[tuple[int, int, int, float]]


def end_rows(system: System, mesh: Mesh) -> EndRows:
    targets = len(system.targets)
    edge_counts = [len(store.edges) for store in system.stores]
    first_edge = [1 + targets, 1 + targets + edge_counts[0]]
    if (mesh.segments < 0).any() or (mesh.segments > edge_counts).any():
        raise Failure("the order of the phase changes does not settle")
    edges = []  # (node, side, edge, sign, is an inequality)
    for phase, (before, after) in enumerate(zip(mesh.segments, mesh.segments[1:], strict=False)):
        if (before == after).all():  # a switch of the control, whose time is free
            continue
        side = int(before[0] == after[0])
        edges.append((int(mesh.last_node[mesh.phase == phase][-1]), side, min(before[side], after[side]), 1.0, 0))
    if mesh.confined:
        for side, segment in enumerate(mesh.segments[-1]):
            nearby = [(edge, sign) for edge, sign in ((segment - 1, -1.0), (segment, 1.0))]
            edges += [(mesh.size - 1, side, edge, sign, 1) for edge, sign in nearby if 0 <= edge < edge_counts[side]]
    mixing = np.eye(targets + len(edges), 1 + targets + sum(edge_counts), k=1)
    mixing[targets:] = 0.0
    crossings = []
    for row, (node, side, edge, sign, _) in enumerate(edges, start=targets):
        mixing[row, first_edge[side] + edge] = -sign
        crossings.append((row, node, side, sign))
    signs = np.array([target.sign for target in system.targets] + [edge[-1] for edge in edges], dtype=int)
    return EndRows(targets, mixing, signs, crossings)
