"""Turns a smooth function of temperature into rows, as few as reproduce it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array

_FIRST_ROWS = 5
_MOST_ROWS = 3000


def sample(
    function: Callable[[Array], Array], low: float, high: float, allowed: Callable[[Array, Array], Array]
) -> tuple[Array, Array]:
    """Rows whose cubic spline meets the function, between each two, within what is `allowed` for that interval."""
    from scipy.interpolate import CubicSpline

    T = np.linspace(low, high, _FIRST_ROWS)
    values = function(T)
    while len(T) < _MOST_ROWS:
        middles = (T[1:] + T[:-1]) / 2
        between = function(middles)
        # A spline's error also comes from coarse neighbours, so no interval may be much wider than the next.
        widths = np.diff(T)
        coarse = widths > 2.5 * np.minimum(np.r_[np.inf, widths[:-1]], np.r_[widths[1:], np.inf])
        coarse |= ~(abs(CubicSpline(T, values)(middles) - between) <= allowed(T, values))
        if not coarse.any():
            return T, values
        places = np.flatnonzero(coarse) + 1
        T, values = np.insert(T, places, middles[coarse]), np.insert(values, places, between[coarse])
        if not np.isfinite(values).all() or np.diff(T).min() < 1e-8:
            break
    raise ProblemError(f"it varies too abruptly to tabulate near {T[np.argmin(np.diff(T))]:g} K")
