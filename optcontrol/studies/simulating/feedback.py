"""Feedback laws: each finds the control that meets a demand at given states."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.observer import ENTROPY_RATE, FLUX, LOAD, POWER, Observer

_ITERATIONS = 30


class Law(NamedTuple):
    """`condition` gives a quantity that must be zero, and its slope in the control.

    `preference` ranks scanned controls, lowest first, to choose among the roots at the start.
    """

    condition: Callable[[Array, Array, Array], tuple[Array, Array]]  # of rows, slopes and curvatures
    preference: Callable[[Array], Array]
    uses_time: bool = False


def holding(name: str, demand: Callable[[Array], Any], direction: float = 0.0) -> Law:
    """Keep "heat_flux", "entropy_rate" or "load" at what `demand` gives for the observer's rows."""
    column = {"heat_flux": FLUX, "entropy_rate": ENTROPY_RATE, "load": LOAD}[name]

    def condition(rows: Array, slopes: Array, curvatures: Array) -> tuple[Array, Array]:
        return rows[:, column] - demand(rows), slopes[:, column - FLUX]

    def preference(rows: Array) -> Array:
        excess = rows[:, column] - demand(rows[:1])
        crossing = np.append(excess[1:] * excess[:-1] <= 0, False)
        if name == "entropy_rate":  # of its two roots, the one that moves heat the wanted way; from above
            beside = (crossing | np.roll(crossing, 1)) & (excess >= 0)
            return np.where(beside, -direction * rows[:, FLUX], np.inf)
        return np.where(crossing, rows[:, ENTROPY_RATE], np.inf)

    return Law(condition, preference)


MOST_POWER = Law(lambda rows, slopes, curvatures: (slopes[:, 1], curvatures[:, 1]), lambda rows: -rows[:, POWER])


def best_efficiency(entropy: int) -> Law:
    """That is where the least entropy is produced per heat. `entropy` is the column of the engine's own rate."""
    return Law(
        lambda rows, slopes, curvatures: (
            slopes[:, 2] * rows[:, FLUX] - rows[:, entropy] * slopes[:, 0],
            curvatures[:, 2] * rows[:, FLUX] - rows[:, entropy] * curvatures[:, 0],
        ),
        lambda rows: np.where((rows[:, FLUX] > 0) & (rows[:, POWER] > 0), rows[:, entropy] / rows[:, FLUX], np.inf),
    )


def apply(
    law: Law, observer: Observer, points: Array, modes: Array, context: Array, size: float
) -> tuple[Array, Array]:
    """Newton's method on the controls in `points`, in place. Returns the rows, and where the law is met."""
    pending = met = np.ones(len(points), dtype=bool)
    for _ in range(_ITERATIONS):
        rows, slopes, curvatures = observer.with_derivatives(points, modes, context)
        if not pending.any():  # one step after a small one leaves only rounding, which the integrator needs
            break
        residual, slope = law.condition(rows, slopes, curvatures)
        step = np.where(residual == 0, 0.0, residual / slope)
        met = np.isfinite(step)
        points[met, -2] -= step[met]
        pending = met & (abs(step) > 1e-9 * (size + abs(points[:, -2])))
    return rows, met & ~pending
