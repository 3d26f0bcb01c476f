"""The times at which a run is looked at: for its path, and for its integrals."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.timetable import SIMULTANEOUS

Columns = Mapping[str, Array]

_PATH_POINTS = 240
_POINTS_PER_PIECE = 6
_PLANT_PATH_POINTS = 900  # a plant with more pieces than this gets only their ends
_JUMP = 1e-4  # of a quantity's size; less is the error of the mesh
_QUADRATURE_POINTS = 4000  # shared among the pieces, which are the shorter the more there are
_GAUSS_POINTS = (4, 20)


def path_times(breaks: Array, per_piece: int = _POINTS_PER_PIECE) -> Array:
    """Some hundreds of times, closer together where the breaks are."""
    lengths = np.diff(breaks)
    counts = np.maximum((np.maximum(lengths / breaks[-1], 1 / len(lengths)) * _PATH_POINTS).astype(int), per_piece)
    piece = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]
    return np.append(breaks[piece] + within * (lengths / counts)[piece], breaks[-1])


def path_with_jumps(at: Callable[[Array], Columns], breaks: Array) -> dict[str, Array]:
    """A time at which something jumps comes twice: with the values before, and with those after."""
    breaks = np.unique(breaks)
    times = path_times(breaks, int(np.clip(_PLANT_PATH_POINTS // len(breaks), 1, _POINTS_PER_PIECE)))
    inner, lengths = breaks[1:-1], np.diff(breaks)
    rows, asked = np.searchsorted(times, inner), times.copy()
    nudge = np.minimum(4 * SIMULTANEOUS * inner, np.minimum(lengths[:-1], lengths[1:]) / 100)
    asked[rows] -= nudge
    before, after = at(asked), at(np.append(inner + nudge, 0.0))
    jumps = np.zeros(len(inner), dtype=bool)
    for name, column in before.items():
        jumps |= abs(after[name][:-1] - column[rows]) > _JUMP * abs(column[np.isfinite(column)]).max(initial=0.0)
    path = {name: np.insert(column, rows[jumps] + 1, after[name][:-1][jumps]) for name, column in before.items()}
    return path | {"t": np.insert(times, rows[jumps] + 1, inner[jumps])}


def quadrature(cuts: Array, points: int | None = None) -> tuple[Array, Array]:
    """Gauss points and their weights, with a row for each piece between the cuts. Many pieces get fewer `points`."""
    points = points or int(np.clip(_QUADRATURE_POINTS // len(cuts), *_GAUSS_POINTS))
    nodes, weights = np.polynomial.legendre.leggauss(points)
    halves = np.diff(cuts)[:, None] / 2
    return cuts[:-1, None] + halves * (nodes + 1), halves * weights


def integrals(at: Callable[[Array], Columns], breaks: Array, starts: Array, points: int | None = None) -> Columns:
    """Of each quantity, from each of these times to the next, and from the last to the run's end."""
    cuts = np.union1d(breaks, starts)
    (times, weights), firsts = quadrature(cuts, points), np.searchsorted(cuts, starts)
    return {name: np.add.reduceat((values * weights).sum(axis=1), firsts) for name, values in at(times).items()}


def sign_changes(times: Array, values: Array) -> Array:
    """Where a quantity passes zero within a piece of a quadrature."""
    left, right = values[:, :-1], values[:, 1:]
    passes = (left * right < 0) & (abs(left - right) > 1e-6 * abs(values).max())
    return times[:, :-1][passes] + np.diff(times)[passes] * left[passes] / (left - right)[passes]
