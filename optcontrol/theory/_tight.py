"""The exact optimum at q = 1, for L22 a function of Th alone: the entropy rate is constant."""

from __future__ import annotations

from typing import Any

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.totals import Totals
from optcontrol.theory._numerics import root
from optcontrol.theory._pair import End, Pair, value_of


def at_entropy(pair: Pair, L22: Any, entropy: Any) -> Totals:
    end = pair.end(entropy)
    return end.totals(pair.length(L22, end) ** 2 / entropy, entropy)


def optimum(pair: Pair, L22: Any, duration: Any) -> Totals:
    """At a given duration, or at that of maximum power."""
    if duration is not None:
        most = np.minimum(pair.length(L22, pair.reversible) ** 2 / duration * (1 + 1e-9), pair.most_entropy)
        return at_entropy(
            pair, L22, root(lambda s: pair.length(L22, pair.end(s)) - np.sqrt(s * duration), 0 * most, most)
        )

    def power_slope(entropy: Any) -> Any:
        """Has the sign of d(W σ / length²)/dσ. A rise in σ costs T̃ in work, of which the hot side keeps its share."""
        end = pair.end(entropy)
        T = end.temperature
        shortening = T * end.hot_share / (np.sqrt(value_of(L22, T, T)) * pair.length(L22, end))
        return end.work * (1 + 2 * entropy * shortening) - T * entropy

    most = pair.workless_entropy() + 0 * pair.length(L22, pair.reversible)
    return at_entropy(pair, L22, root(power_slope, 0 * most, most))


def along(pair: Pair, L22: Any, end: End, progress: Array) -> tuple[Array, Array, float]:
    """The entropy drawn and √L22 at fractions of the thermodynamic length to an end; and that length."""
    edges = pair.cells(end.drawn, np.linspace(0, 1, 257))
    covered = np.append(0.0, np.cumsum(pair.lengths(L22, edges)))
    wanted = covered[-1] * progress
    drawn = np.interp(wanted, covered, edges)
    cell = np.clip(np.searchsorted(edges, drawn) - 1, 0, None)
    for _ in range(3):  # Newton's method on the length, of which the last pass only evaluates
        Th = pair.hot_temperature(drawn)
        root_L22 = np.sqrt(value_of(L22, Th, pair.cold_temperature(drawn))) + 0 * Th
        drawn = drawn + (wanted - covered[cell] - pair.lengths(L22, np.array([edges[cell], drawn]))[0]) * root_L22 / Th
    return drawn, root_L22, covered[-1]


def path(pair: Pair, L22: Any, end: End, duration: float, times: Array) -> dict[str, Array]:
    """The run to an end at a constant entropy rate."""
    drawn, root_L22, length = along(pair, L22, end, times / duration)
    speed = length / duration
    Th, Tc = pair.hot_temperature(drawn), pair.cold_temperature(drawn + speed**2 * times)
    return {"t": times, "Th": Th, "Tc": Tc, "heat_flux": root_L22 * speed}
