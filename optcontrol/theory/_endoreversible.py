"""The endoreversible engine with a constant conductance K, after Ondrechen, Rubin and Band.

With u = Tw/Th, entropy leaves the hot reservoir at the rate K (1 − u) and enters the cold one at K (1 − u)/u. The
second is convex in the first, so a constant u is optimal whatever the capacity laws, and K τ = 1/(1/x − 1/y) for
the entropies x and y so drawn and received.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.totals import Totals, totals_from
from optcontrol.theory._numerics import root
from optcontrol.theory._pair import ConstantPair, Pair


def at_entropy(pair: Pair, K: Any, entropy: Any) -> Totals:
    """The run to Th = Tc that produces this entropy."""
    end = pair.end(entropy)
    return end.totals(_duration(K, end.drawn, entropy), entropy)


def to_equilibrium(pair: Pair, K: Any, duration: Any) -> Totals:
    """At a given duration, or at that of maximum power."""

    def overtime(entropy: Any) -> Any:
        drawn = pair.end(entropy).drawn
        return drawn * (drawn + entropy) - K * duration * entropy

    def power_slope(entropy: Any) -> Any:
        """Has the sign of d(W/τ)/dσ."""
        end = pair.end(entropy)
        shortening = end.hot_share / end.drawn - (1 - end.hot_share) / (end.drawn + entropy)
        return end.work * (1 + entropy * shortening) - end.temperature * entropy

    if duration is None:
        most = pair.workless_entropy() + 0 * K
        return at_entropy(pair, K, root(power_slope, 0 * most, most))
    most = np.fmin(_entropy(pair.reversible.drawn, K * duration) * (1 + 1e-9), pair.most_entropy)
    return at_entropy(pair, K, root(overtime, 0 * most, most))


def to_temperature(pair: Pair, K: Any, Th_final: Any, duration: Any) -> Totals:
    """The run until the hot reservoir has this temperature, at a given duration or at that of maximum power."""
    drawn = _drawn_until(pair, Th_final)
    if duration is not None:
        return _totals(pair, drawn, _entropy(drawn, K * duration), duration)

    def power_slope(entropy: Any) -> Any:
        received = drawn + entropy
        heat_in, heat_out = pair.heats(drawn, received)
        return (heat_in - heat_out) * drawn - pair.cold_temperature(received) * received * entropy

    most = pair.heats(drawn, drawn)[0] / pair.Tc0 - drawn  # from here on, no run delivers work
    if not isinstance(pair, ConstantPair):
        most = np.minimum(most, (1 - 1e-12) * pair.most_entropy - drawn)
    most = np.where((drawn > 0) & (power_slope(0.0) > 0) & (power_slope(most) < 0), most, np.nan)
    entropy = root(power_slope, 0 * most, most)
    return _totals(pair, drawn, entropy, _duration(K, drawn, entropy))


def to_free_end(pair: Pair, K: Any, duration: Any) -> Totals:
    """The most work in a given duration: the run ends with u² Th = Tc."""
    reach = K * duration

    def work_slope(drawn: Any) -> Any:
        received = drawn + _entropy(drawn, reach)
        return (1 - drawn / reach) ** 2 * pair.hot_temperature(drawn) - pair.cold_temperature(received)

    most = np.minimum(reach * (1 - np.sqrt(pair.Tc0 / pair.Th0)), pair.reversible.drawn)
    drawn = root(work_slope, 0 * most, np.where(most > 0, most, np.nan))
    return _totals(pair, drawn, _entropy(drawn, reach), duration)


def more_wasteful(pair: Pair, K: Any, best: Totals) -> Totals:
    """Runs of the same duration to the same Th, along a first axis, that produce ever more entropy."""
    entropies = best.entropy_production * np.geomspace(1, 1e3, 40)[:, None]
    return _totals(pair, _drawn(K, best), entropies, best.duration)


def path(pair: Pair, K: float, totals: Totals, at: Array) -> dict[str, Array]:
    """The run with these totals, at fractions of its duration."""
    drawn, entropy = _drawn(K, totals), totals.entropy_production
    Th, Tc = pair.hot_temperature(drawn * at), pair.cold_temperature((drawn + entropy) * at)
    return {"t": totals.duration * at, "Th": Th, "Tc": Tc, "heat_flux": Th * drawn / totals.duration}


def _duration(K: Any, drawn: Any, entropy: Any) -> Any:
    return drawn * (drawn + entropy) / (K * entropy)


def _drawn(K: Any, best: Totals) -> Any:
    """The root of x² + σ x = σ K τ that has the sign of the heat."""
    entropy = best.entropy_production
    return (np.copysign(np.sqrt(entropy * (entropy + 4 * K * best.duration)), best.heat_in) - entropy) / 2


def _entropy(drawn: Any, reach: Any) -> Any:
    """What drawing this much produces, with K τ as the `reach`; nan if the time is too short."""
    return np.where(reach > drawn, drawn * drawn / (reach - drawn), np.nan)[()]


def _drawn_until(pair: Pair, Th: Any) -> Any:
    if isinstance(pair, ConstantPair):
        return pair.Ch * np.log1p((pair.Th0 - Th) / Th)
    most = pair.reversible.drawn
    within = (pair.reversible.temperature <= Th) & (Th < pair.Th0)
    # On a plateau the end leaves the entropy open, and this theory does not choose it.
    first, last = root(lambda drawn: pair.hot_temperature(drawn) - Th * np.array([1 + 1e-12, 1 - 1e-12]), 0.0, most)
    return np.where(within & (last - first < 1e-8 * most), (first + last) / 2, np.nan)


def _totals(pair: Pair, drawn: Any, entropy: Any, duration: Any) -> Totals:
    heat_in, heat_out = pair.heats(drawn, drawn + entropy)
    finals = pair.hot_temperature(drawn) + 0 * entropy, pair.cold_temperature(drawn + entropy)
    return totals_from(duration + 0 * entropy, heat_in - heat_out, heat_in + 0 * entropy, entropy, *finals)
