"""Finds the narrow features of a heat capacity formula.

A peak can slip between all the points at which a run is evaluated, and so past every check. With a regime of
its own it cannot. Within a tall one the temperature almost stands still, and so makes a poor state.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array, Kernel
from optcontrol.base.symbols import Expr
from optcontrol.plant.sampling import sample
from optcontrol.plant.stretch import Stretch

_STEP = 2e-4  # of the scan, in ln T
_MOST_POINTS = 30_000
_STEEP = 12.0  # d ln C / d ln T; Debye's law has 3
_MOST_PEAKS = 20
_TALL = 3.0  # times the capacity on either side
_GLANCES = 1001
_SAMPLED = 1e-10  # of the greatest capacity: a coarser coordinate would put ripples into the dynamics


def scan_range(starts: list[float]) -> tuple[int, int]:
    """The powers of two between which to look, which stay the same over most of a sweep."""
    return math.floor(math.log2(min(starts)) - 0.5), math.ceil(math.log2(max(starts)) + 0.5)


def peak_bounds(capacity: Callable[[Expr], Expr], powers: tuple[int, int]) -> list[float]:
    """Temperatures on both sides of each steep feature."""
    T = ca.SX.sym("T")
    formula = ca.SX(capacity(T))
    if not ca.depends_on(formula, T):
        return []
    low, high = (power * math.log(2) for power in powers)
    grid, step = np.linspace(low, high, min(int((high - low) / _STEP), _MOST_POINTS), retstep=True)
    (values,) = Kernel([T], [formula])(len(grid), np.exp(grid)[:, None])
    with np.errstate(all="ignore"):
        steep = abs(np.diff(np.log(values[:, 0]))) > _STEEP * step
    regions: list[list[float]] = []
    for first, stop in np.flatnonzero(np.diff(np.concatenate([[False], steep, [False]]))).reshape(-1, 2):
        margin = (min((stop - first) / 2, 100) + 0.618) * step
        if regions and grid[first] - margin < regions[-1][1] + margin:
            regions[-1][1] = grid[stop] + margin
        else:
            regions.append([grid[first] - margin, grid[stop] + margin])
    return np.exp(regions[:_MOST_PEAKS]).ravel().tolist()


def enthalpy_across(capacity: Callable[[Expr], Expr], bounds: list[float]) -> Stretch | None:
    """From the first tall peak to the last, for use as a coordinate. None if there is none, or it cannot be had."""
    if not bounds:
        return None
    T = ca.SX.sym("T")
    kernel = Kernel([T], [capacity(T)])
    (scans,) = kernel((len(bounds) // 2, _GLANCES), np.linspace(bounds[::2], bounds[1::2], _GLANCES).T[..., None])
    tall = 2 * np.flatnonzero(scans.max(axis=(1, 2)) > _TALL * scans[:, [0, -1]].max(axis=(1, 2)))
    if not len(tall):
        return None
    from scipy.interpolate import CubicSpline

    def values(at: Array) -> Array:
        if not ((found := kernel(len(at), at[:, None])[0][:, 0]) > 0).all():
            raise ProblemError("the capacity is not positive")
        return found

    try:
        parts = [
            sample(values, low, high, lambda _, found: np.full(len(found) - 1, _SAMPLED * found.max()))
            for low, high in itertools.pairwise(bounds[tall[0] : tall[-1] + 2])
        ]
        rows = np.unique(np.concatenate([rows for rows, _ in parts]))
        return Stretch(rows, np.hstack([CubicSpline(*part).c for part in parts]), 0.0)
    except ProblemError:  # the run need not go there
        return None
