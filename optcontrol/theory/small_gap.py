"""The paper's results carried below q = 1. They hold to leading order in η_C, at any duration and for any L22.

At q = 1 they are those of `paper`. A q that varies is taken at the reversible end.
"""

from __future__ import annotations

from typing import Any

from optcontrol.base.kernel import Array
from optcontrol.plant.totals import Totals
from optcontrol.theory import _first_order
from optcontrol.theory._numerics import as_given, floats, quiet
from optcontrol.theory._pair import ConstantPair
from optcontrol.theory._small_gap import SmallGap

__all__ = ["flux_protocol", "front", "max_power", "min_entropy"]


def _theory(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, q: Any, L22: Any) -> SmallGap:
    pair, L22 = ConstantPair(Th0, Tc0, Ch, Cc), as_given(L22)
    return SmallGap(pair, as_given(q), L22, _first_order.optimum(pair, L22, None))


@quiet
def min_entropy(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, q: Any, L22: Any, duration: Any) -> Totals:
    """The totals with T_b σ/W_max = (2/q²)(s coth κτ − s²), where s = √(1 − q²) and κ = 2 s W_max/(T_b Σ_min).

    >>> round(min_entropy(1.0, 0.98, 1.0, 1.0, q=0.9, L22=1.0, duration=2.0).efficiency, 6)
    0.003301
    """
    return _theory(Th0, Tc0, Ch, Cc, q, L22).optimum(floats(duration))


@quiet
def max_power(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, q: Any, L22: Any) -> Totals:
    """The totals at maximum average power.

    >>> round(max_power(1.0, 0.2, 1.0, 1.0, 1.0, 1.0).average_power, 8)
    0.17082039
    """
    return _theory(Th0, Tc0, Ch, Cc, q, L22).optimum(None)


@quiet
def front(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, q: Any, L22: Any, fraction: Any) -> Totals:
    """The power-efficiency front, from the slowest run (fraction → 0) to that without work (fraction 1).

    >>> front(1.0, 0.98, 1.0, 1.0, q=0.9, L22=1.0, fraction=[0.25, 0.5, 0.75]).duration.round(3)
    array([1.778, 1.409, 1.202])
    """
    return _theory(Th0, Tc0, Ch, Cc, q, L22).front(floats(fraction))


@quiet
def flux_protocol(
    Th0: float, Tc0: float, Ch: float, Cc: float, q: Any, L22: Any, duration: float, t: Any
) -> dict[str, Array]:
    """`heat_flux`, `Th` and `Tc` at the times t. The gap closes as sinh κ(τ − t) / sinh κτ.

    >>> flux_protocol(1.0, 0.98, 1.0, 1.0, q=0.9, L22=1.0, duration=2.0, t=[0.0, 1.0, 2.0])["heat_flux"].round(5)
    array([0.00939, 0.00443, 0.00313])
    """
    return _theory(Th0, Tc0, Ch, Cc, q, L22).path(duration, floats(t))
