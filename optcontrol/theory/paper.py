"""The results of Yuan, Ma and Sun. They hold for tight coupling, to first order in 1/τ.

At finite τ the exact optimum lies beyond these bounds: see `exact`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.totals import Totals
from optcontrol.theory import _first_order, _tight
from optcontrol.theory._numerics import floats, quiet
from optcontrol.theory._pair import ConstantPair
from optcontrol.theory.reversible import efficiency_at_max_work

__all__ = [
    "dissipation_coefficient",
    "efficiency",
    "efficiency_at_max_power",
    "efficiency_at_max_power_bounds",
    "efficiency_at_max_power_series",
    "efficiency_at_max_work_series",
    "efficiency_bounds",
    "flux_protocol",
    "max_power",
    "min_entropy",
    "tradeoff",
]


@quiet
def dissipation_coefficient(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, L22: Any) -> Any:
    """Σ_min = (∫ Ch dTh / √L22)², along the reversible path from Th0 to T_b.

    >>> round(float(dissipation_coefficient(1.0, 0.25, 1.0, 1.0, L22=1.0)), 6)
    0.25
    """
    pair = ConstantPair(Th0, Tc0, Ch, Cc)
    return pair.length(L22, pair.reversible) ** 2


@quiet
def min_entropy(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, L22: Any, duration: Any) -> Totals:
    """The totals with σ_min = Σ_min/τ, and the dissipated work W_d = T_b σ_min.

    >>> round(min_entropy(1.0, 0.25, 1.0, 1.0, L22=1.0, duration=5.0).entropy_production, 6)
    0.05
    """
    return _first_order.optimum(ConstantPair(Th0, Tc0, Ch, Cc), L22, floats(duration))


@quiet
def max_power(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, L22: Any) -> Totals:
    """The totals at P_max = W_max² / (4 T_b Σ_min), whose duration is τ* = 2 T_b Σ_min / W_max.

    >>> round(max_power(1.0, 0.2, 1.0, 1.0, 1.0).average_power, 8)
    0.17082039
    """
    return _first_order.optimum(ConstantPair(Th0, Tc0, Ch, Cc), L22, None)


@quiet
def flux_protocol(Th0: float, Tc0: float, Ch: float, Cc: float, L22: Any, duration: float, t: Any) -> dict[str, Array]:
    """`heat_flux` = √(L22 Σ_min)/τ, `Th` and `Tc` at the times t. The flux is constant if L22 is.

    >>> path = flux_protocol(1.0, 0.25, 1.0, 1.0, L22=1.0, duration=5.0, t=[0.0, 2.5, 5.0])
    >>> path["heat_flux"].round(4), path["Th"].round(4)
    (array([0.1, 0.1, 0.1]), array([1.  , 0.75, 0.5 ]))
    """
    pair = ConstantPair(Th0, Tc0, Ch, Cc)
    return _tight.path(pair, L22, pair.reversible, duration, floats(t))


@quiet
def efficiency(dissipated_fraction: Any, eta_C: Any, gamma: Any) -> Any:
    """η = (1 − w) / (1/η_MW − w/(1 + γ)), where w = W_d/W_max.

    >>> round(float(efficiency(0.2, eta_C=0.75, gamma=1.0)), 6)
    0.421053
    """
    w = floats(dissipated_fraction)
    return (1 - w) / (1 / efficiency_at_max_work(eta_C, gamma) - w / (1 + floats(gamma)))


def _asymmetry(eta_C: Any, gamma: Any) -> Any:
    return 1 - efficiency_at_max_work(eta_C, gamma) / (1 + floats(gamma))


def tradeoff(relative_efficiency: Any, eta_C: Any, gamma: Any) -> Any:
    """The largest P/P_max at η̃ = η/η_MW:  4 λ η̃ (1 − η̃) / (λ η̃ + 1 − η̃)²,  λ = 1 − η_MW/(1 + γ).

    >>> tradeoff([0.25, 0.5, 0.75], eta_C=0.8, gamma=1.0).round(4)
    array([0.6263, 0.9743, 0.8637])
    """
    return _first_order.tradeoff(floats(relative_efficiency), _asymmetry(eta_C, gamma))


def efficiency_bounds(relative_power: Any, eta_C: Any, gamma: Any) -> tuple[Any, Any]:
    """η̃− and η̃+, the range of η/η_MW at a given P/P_max.

    >>> [round(float(bound), 4) for bound in efficiency_bounds(0.5, eta_C=0.8, gamma=1.0)]
    [0.1917, 0.8896]
    """
    power, asymmetry = floats(relative_power), _asymmetry(eta_C, gamma)
    larger = 1 + np.sqrt(1 - power)
    smaller = power / larger
    return smaller / (smaller + asymmetry * larger), larger / (larger + asymmetry * smaller)


def efficiency_at_max_power(eta_C: Any, gamma: Any) -> Any:
    """η_MAP = η_MW / (2 − η_MW/(1 + γ)).

    >>> round(float(efficiency_at_max_power(eta_C=0.8, gamma=1.0)), 6)
    0.320715
    """
    return efficiency(0.5, eta_C, gamma)


def efficiency_at_max_power_bounds(eta_C: Any, gamma: Any) -> tuple[Any, Any]:
    """η_L = η_MW/2 and η_U = η_MW/(2 − η_MW), which η_MAP reaches at γ = ∞ and at γ = 0.

    >>> [round(float(bound), 4) for bound in efficiency_at_max_power_bounds(eta_C=0.8, gamma=1.0)]
    [0.2764, 0.382]
    """
    best = efficiency_at_max_work(eta_C, gamma)
    return best / 2, best / (2 - best)


def efficiency_at_max_work_series(eta_C: Any, gamma: Any) -> Any:
    """η_MW to second order:  η_C/2 + (1/6 − 1/(12 (1 + γ))) η_C².

    >>> round(float(efficiency_at_max_work_series(eta_C=0.1, gamma=1.0)), 6)
    0.05125
    """
    eta_C = floats(eta_C)
    return eta_C / 2 + (1 / 6 - 1 / (12 * (1 + floats(gamma)))) * eta_C**2


def efficiency_at_max_power_series(eta_C: Any, gamma: Any) -> Any:
    """η_MAP to second order:  η_C/4 + (1/12 + 1/(48 (1 + γ))) η_C².

    >>> round(float(efficiency_at_max_power_series(eta_C=0.1, gamma=1.0)), 7)
    0.0259375
    """
    eta_C = floats(eta_C)
    return eta_C / 4 + (1 / 12 + 1 / (48 * (1 + floats(gamma)))) * eta_C**2
