"""The times at which limits switch on and off. The control has a kink there, which a mesh must not straddle."""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.solver.residuals import Residuals

_FREE_NODES = 5


def find_junctions(residuals: Residuals) -> list[float]:
    job, run = residuals.job, residuals.run
    if not job.derivatives.limit_count:
        return []
    assert run.active_limits is not None
    times, excesses = run.node_times, job.observer.limit_excess(residuals.node_rows)
    found = []
    for index, on_state in enumerate(job.derivatives.on_state):
        active = run.active_limits[:, index]
        if on_state:
            active = _without_gaps(active, excesses[:, index] / residuals.limit_scales[index])
        # The run meets a limit on the state at a tangent, so there it is the root of the slack that is linear.
        slack = np.sqrt(np.maximum(-excesses[:, index], 0.0)) if on_state else -excesses[:, index]
        for before in np.flatnonzero(active[1:] != active[:-1]):
            if on_state and before == len(active) - 2 and active[-1]:
                continue  # it binds at the final instant only
            bound, step = (before, 1) if active[before] else (before + 1, -1)
            free = np.arange(bound + step, bound + step * (_FREE_NODES + 1), step)
            free = free[(free >= 0) & (free < len(times))]
            free = free[: np.argmax(np.append(active[free], True))]
            found.append(_root(times[free], slack[free], times[bound]))
        if not on_state and not active[0] and residuals.excess[0, 0, index] > job.limit_tol:
            found.append(_root(times[:3], slack[:3], 0.0))
    return sorted(time for time in found if 0 < time < run.duration)


def _without_gaps(active: Array, excess: Array) -> Array:
    """Along an arc of a limit on the state, single nodes may sit just off the bound."""
    between = np.zeros_like(active)
    between[1:-1] = active[:-2] & active[2:]
    return active | (between & (excess > -1e-5))


def _root(times: Array, slack: Array, bound_time: float) -> float:
    """Where the slack at free nodes, continued towards the nearest bound node, reaches zero."""
    gap = bound_time - times[0]
    if len(times) < 2:
        return float(times[0] + gap / 2)
    positions = (times - times[0]) / gap
    polynomial = np.linalg.solve(np.vander(positions / positions[-1]), slack)
    roots = np.roots(polynomial) * positions[-1] if np.isfinite(polynomial).all() else np.zeros(0)
    roots = roots[np.isreal(roots)].real
    roots = roots[(roots > -0.01) & (roots < 2.0)]
    return float(times[0] + gap * (roots.min() if len(roots) else 0.5))
