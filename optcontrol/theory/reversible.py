"""The balances that hold for any engine, and the reversible limit."""

from __future__ import annotations

from typing import Any

import numpy as np

from optcontrol.theory._numerics import floats, growth, quiet
from optcontrol.theory._pair import ConstantPair

__all__ = ["dissipated_work", "efficiency_at_max_work", "final_temperature", "max_work"]


@quiet
def final_temperature(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, entropy_production: Any = 0.0) -> Any:
    """T̃(σ) = T_b exp(σ / (Ch + Cc)). With σ = 0 it is T_b = Th0^(1/(1+γ)) Tc0^(γ/(1+γ)).

    >>> round(float(final_temperature(1.0, 0.25, 1.0, 1.0)), 12)
    0.5
    """
    return ConstantPair(Th0, Tc0, Ch, Cc).end(floats(entropy_production)).temperature


@quiet
def max_work(Th0: Any, Tc0: Any, Ch: Any, Cc: Any) -> Any:
    """W_max = Ch (Th0 − T_b) − Cc (T_b − Tc0).

    >>> round(float(max_work(1.0, 0.25, 1.0, 1.0)), 6)
    0.25
    """
    return ConstantPair(Th0, Tc0, Ch, Cc).reversible.work


@quiet
def dissipated_work(Th0: Any, Tc0: Any, Ch: Any, Cc: Any, entropy_production: Any) -> Any:
    """W_d = (Ch + Cc) (T̃ − T_b).

    >>> round(float(dissipated_work(1.0, 0.25, 1.0, 1.0, entropy_production=0.1)), 6)
    0.051271
    """
    end, entropy = ConstantPair(Th0, Tc0, Ch, Cc).reversible, floats(entropy_production)
    return end.temperature * entropy * (1 + growth(entropy * end.warming))


@quiet
def efficiency_at_max_work(eta_C: Any, gamma: Any) -> Any:
    """η_MW = 1 − γ (η_C / (1 − (1 − η_C)^(γ/(1+γ))) − 1).

    >>> round(float(efficiency_at_max_work(eta_C=0.75, gamma=1.0)), 6)
    0.5
    """
    logarithm, gamma = -np.log1p(-floats(eta_C)), floats(gamma)
    hot, cold = growth(logarithm / (1 + 1 / gamma)), growth(-logarithm / (1 + gamma))
    return np.where(np.isinf(logarithm), 1.0 * (gamma > 0), (hot - cold) / (1 + hot))[()]
