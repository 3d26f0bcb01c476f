"""Optima that hold at any duration, without the paper's expansion in 1/τ."""

from __future__ import annotations

from typing import Any

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.plant.totals import Totals
from optcontrol.theory import _endoreversible, _scaling, _tight
from optcontrol.theory._numerics import as_given, floats, quadrature, quiet
from optcontrol.theory._pair import ConstantPair
from optcontrol.theory._sink import Sink

__all__ = [
    "curzon_ahlborn_efficiency",
    "efficiency_at_max_power_series",
    "efficiency_fraction",
    "endoreversible",
    "endoreversible_round_trip",
    "entropy_floor",
    "floor_temperature",
    "front",
    "infinite_sink",
    "max_power",
    "min_entropy",
    "scale_invariant",
    "steady_efficiency_at_max_power",
]


@quiet
def min_entropy(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, L22: Any, duration: Any) -> Totals:
    """For q = 1 and L22(Th): σ solves σ τ = (∫ Ch dTh / √L22 from T̃(σ) to Th0)².

    >>> round(min_entropy(1.0, 0.25, 1.0, 1.0, L22=1.0, duration=5.0).entropy_production, 6)
    0.047619
    """
    return _tight.optimum(ConstantPair(Th0, Tc0, Ch, Cc), L22, floats(duration))


@quiet
def max_power(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, L22: Any) -> Totals:
    """For q = 1 and L22(Th): the totals at maximum average power.

    >>> round(max_power(1.0, 0.2, 1.0, 1.0, 1.0).average_power, 8)
    0.21564667
    """
    return _tight.optimum(ConstantPair(Th0, Tc0, Ch, Cc), L22, None)


@quiet
def front(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, L22: Any, fraction: Any) -> Totals:
    """For q = 1 and L22(Th): the power-efficiency front, as σ goes from 0 (fraction 0) to no work (fraction 1).

    >>> runs = front(1.0, 0.2, 1.0, 1.0, L22=1.0, fraction=[0.25, 0.5, 0.75])
    >>> runs.efficiency.round(4), runs.average_power.round(4)
    (array([0.4577, 0.3402, 0.1921]), array([0.1297, 0.2075, 0.1914]))
    """
    pair = ConstantPair(Th0, Tc0, Ch, Cc)
    return _tight.at_entropy(pair, L22, floats(fraction) * pair.workless_entropy())


def efficiency_at_max_power_series(eta_C: Any, gamma: Any) -> Any:
    """For q = 1 and constant L22, to second order:  η_C/4 + (1/12 − 1/(24 (1 + γ))) η_C².

    >>> round(float(efficiency_at_max_power_series(eta_C=0.1, gamma=1.0)), 6)
    0.025625
    """
    eta_C = floats(eta_C)
    return eta_C / 4 + (1 / 12 - 1 / (24 * (1 + floats(gamma)))) * eta_C**2


@quiet
def infinite_sink(Th0: Any, Tc0: Any, Ch: Any, q: Any, L22: Any, duration: Any = None) -> Totals:
    """For Cc = ∞ and any q: least entropy in a given duration, or without one, maximum average power.

    >>> round(infinite_sink(1.0, 0.2, 1.0, q=0.9, L22=1.0).average_power, 6)
    0.33529
    """
    return Sink(ConstantPair(Th0, Tc0, Ch, np.inf), *map(as_given, (q, L22, duration))).optimum()


@quiet
def scale_invariant(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, q: Any, L22: Any, duration: Any = None) -> Totals:
    """For any q, where L22 scales as T²: least entropy in a given duration, or without one, maximum average power.

    q and L22/Th² may be any functions of Tc/Th. With Ch = ∞ every q and L22 is.

    >>> round(scale_invariant(573.15, 293.15, 4e6, 2e7, 0.9, lambda Th, Tc: 500 * Th * Tc).average_power, 6)
    3135.707018
    """
    pair, (q, L22, duration) = ConstantPair(Th0, Tc0, Ch, Cc), map(as_given, (q, L22, duration))
    if not _scaling.applies(pair, q, L22).all():
        raise ProblemError("L22 must scale as T², as k Th Tc does, and q may vary only with Tc/Th.")
    return _scaling.optimum(pair, q, L22, duration)


@quiet
def endoreversible(
    Th0: Any, Tc0: Any, Ch: Any, Cc: Any, conductance: Any, duration: Any = None, end: Any = "equilibrium"
) -> Totals:
    """The most work in a given duration, or without one, maximum average power; nan where there is no such run.

    `end` is "equilibrium" (Th = Tc), "free", which needs a duration, or the final Th, which may lie above Th0.

    >>> round(endoreversible(600.0, 300.0, 1e3, np.inf, 10.0).efficiency, 6)
    0.167445
    """
    pair, K, duration = ConstantPair(Th0, Tc0, Ch, Cc), floats(conductance), as_given(duration)
    if not isinstance(end, str):
        return _endoreversible.to_temperature(pair, K, floats(end), duration)
    if end == "equilibrium":
        return _endoreversible.to_equilibrium(pair, K, duration)
    if end != "free" or duration is None:
        raise ProblemError('end: give "equilibrium", the final Th, or "free" together with a duration.')
    return _endoreversible.to_free_end(pair, K, duration)


@quiet
def endoreversible_round_trip(Tc: Any, T1: Any, C: Any, conductance: Any, duration: Any) -> Any:
    """The share of the work that a store returns on Tc → T1 → Tc over an infinite sink, with `duration` each way.

    >>> round(float(endoreversible_round_trip(300.0, 600.0, 1.0, 10.0, 1.0)), 10)
    0.7255288148
    """
    out, back = (endoreversible(a, Tc, C, np.inf, conductance, duration, b) for a, b in ((Tc, T1), (T1, Tc)))
    return -back.work / out.work


def efficiency_fraction(q: Any) -> Any:
    """k = q² / (1 + √(1 − q²))²: the best efficiency at any instant is k (1 − Tc/Th).

    >>> round(float(efficiency_fraction(0.8)), 6)
    0.25
    """
    q = floats(q)
    return (q / (1 + np.sqrt(1 - q * q))) ** 2


def _floor_shares(Ch: Any, Cc: Any, q: Any) -> tuple[Any, Any]:
    """1 − k, and (1 − k)/(1 + γ), in forms that survive either infinite capacity and q near 1."""
    leak = np.sqrt((1 - floats(q)) * (1 + floats(q)))
    lost = 2 * leak / (1 + leak)
    return lost, lost / (1 + floats(Cc) / floats(Ch))


@quiet
def floor_temperature(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, q: Any) -> Any:
    """T̃∞, the lowest final temperature in any duration, for constant q: the best efficiency at every instant.

    >>> round(float(floor_temperature(1.0, 0.2, 1.0, 1.0, q=0.7)), 6)
    0.583433
    """
    Th0, weight = floats(Th0), 1 - _floor_shares(Ch, Cc, q)[1]
    return Th0 * np.exp(np.log1p(-weight * (Th0 - Tc0) / Th0) / (weight * (1 + floats(Ch) / floats(Cc))))


@quiet
def entropy_floor(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, q: Any) -> Any:
    """The least entropy production in any duration, for constant q.

    >>> round(float(entropy_floor(1.0, 0.2, 1.0, 1.0, 0.7)), 11)
    0.53178786087
    """
    Th0, Tc0, Ch, Cc, q = np.broadcast_arrays(*map(floats, (Th0, Tc0, Ch, Cc, q)))
    lost, share = _floor_shares(Ch, Cc, q)
    # The entropy balance at T̃∞, as an integral over ln(Th/Tc), since its two terms nearly cancel.
    logarithms, weights = quadrature(np.multiply.outer(np.linspace(0, 1, 17), np.log1p((Th0 - Tc0) / Tc0)))
    integral = (weights * np.expm1(logarithms) / (1 + share * np.expm1(logarithms))).sum(axis=(0, 1))
    return lost * integral / (1 / Ch + 1 / Cc)


def steady_efficiency_at_max_power(eta_C: Any, q: Any) -> Any:
    """Between two infinite reservoirs:  η_C q² / (2 (2 − q²)).

    >>> round(float(steady_efficiency_at_max_power(eta_C=0.5, q=1.0)), 6)
    0.25
    """
    q = floats(q)
    return floats(eta_C) * q * q / (2 * (2 - q * q))


def curzon_ahlborn_efficiency(eta_C: Any) -> Any:
    """An endoreversible engine at maximum power between two infinite reservoirs:  1 − √(Tc/Th).

    >>> round(float(curzon_ahlborn_efficiency(0.75)), 6)
    0.5
    """
    eta_C = floats(eta_C)
    return eta_C / (1 + np.sqrt(1 - eta_C))
