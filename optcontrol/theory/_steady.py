"""The classical optima between two infinite reservoirs."""

from __future__ import annotations

import math
from typing import Any

from optcontrol.plant.engines.endoreversible import Endoreversible
from optcontrol.plant.engines.onsager import Onsager
from optcontrol.plant.engines.thermoelectric import Thermoelectric
from optcontrol.theory import exact


def steady_flows(engine: Any, Th: float, Tc: float, for_efficiency: bool) -> tuple[float, float, str] | None:
    """The heat flux, the power and the result's name, for an engine whose coefficients are numbers."""
    gap = Th - Tc
    eta_C = gap / Th
    if type(engine) is Onsager and engine.q is not None:
        leak = engine.L22 * gap / (Th * Tc)
        if not for_efficiency:
            J = leak * (1 - engine.q**2 / 2)
            return (J, J * exact.steady_efficiency_at_max_power(eta_C, engine.q), "maximum power in linear response")
        J = leak * math.sqrt(max(1 - engine.q**2, 0.0))
        return (J, J * exact.efficiency_fraction(engine.q) * eta_C, "Kedem and Caplan's best efficiency") if J else None
    if type(engine) is Endoreversible and not for_efficiency:
        efficiency = exact.curzon_ahlborn_efficiency(eta_C)
        J = engine.conductance * Th * efficiency
        return J, J * efficiency, "Curzon and Ahlborn's maximum power"
    if type(engine) is Thermoelectric and (engine.conductance or not for_efficiency):
        S, R, K = engine.seebeck, engine.resistance, engine.conductance
        load_ratio = math.sqrt(1 + S * S * (Th + Tc) / (2 * R * K)) if for_efficiency else 1.0
        I = S * gap / (R * (1 + load_ratio))
        name = "Ioffe's best efficiency" if for_efficiency else "the matched load"
        return S * Th * I + K * gap - R * I * I / 2, load_ratio * R * I * I, name
    return None
