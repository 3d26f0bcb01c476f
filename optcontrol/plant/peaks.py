"""Finds the narrow features of a heat capacity formula.

A peak can slip between all the points at which a run is evaluated, and so past every check. With a regime of
its own it cannot.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from optcontrol.base.kernel import Kernel
from optcontrol.base.symbols import Expr

_STEP = 2e-4  # of the scan, in ln T
_MOST_POINTS = 30_000
_STEEP = 12.0  # d ln C / d ln T; Debye's law has 3
_MOST_PEAKS = 20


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
