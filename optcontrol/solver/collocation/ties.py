"""The rows that tie an event to an edge or a breakpoint."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import PIECE, REGIMES, STAGE, Mesh
from optcontrol.ocp.task import Task
from optcontrol.solver.failure import Cause, Failure


class Ties(NamedTuple):
    """Each row is sign × (a state, or the time, at an event − an edge), after the boundary constraints' rows."""

    event: Array
    column: Array  # a state, or one past them for the time
    edge: Array  # a boundary term, or for the time a breakpoint
    sign: Array
    is_inequality: Array


_NO_TIES = Ties(*np.zeros((len(Ties._fields), 0), dtype=int))


def ties_of(task: Task, mesh: Mesh) -> Ties:
    if not (task.model.has_edges or mesh.confined):
        return _NO_TIES
    edges, modes, rows = task.model.edges, mesh.modes, list[tuple[int, int, int, int, int]]()
    counts = [own.stop - own.start for own in edges]
    if (modes[:, REGIMES:] < 0).any() or (modes[:, REGIMES:] > counts).any():
        raise Failure(Cause.UNORDERED)
    crossing = (modes[1:, REGIMES:] != modes[:-1, REGIMES:]) & (modes[1:, STAGE] == modes[:-1, STAGE])[:, None]
    for phase, state in np.argwhere(crossing).tolist():
        rows.append((phase + 1, state, edges[state].start + modes[phase : phase + 2, REGIMES + state].min(), 1, 0))
    if mesh.confined:
        tracks = [(REGIMES + k, own.start, counts[k]) for k, own in enumerate(edges)]
        tracks.append((PIECE, 0, len(task.timetable.breakpoints)))
        for event in mesh.boundaries[1:].tolist():
            for column, (own, first, count) in enumerate(tracks):
                for regime in np.unique(modes[event - 1 : event + 1, own]).tolist():
                    sides = (regime - 1, -1), (regime, 1)
                    rows += [(event, column, first + edge, sign, 1) for edge, sign in sides if 0 <= edge < count]
    return Ties(*np.array(rows, dtype=int).reshape(-1, 5).T)
