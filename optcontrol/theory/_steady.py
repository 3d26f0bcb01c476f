"""The classical optima between two infinite reservoirs."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from optcontrol.plant.engines.endoreversible import Endoreversible
from optcontrol.plant.engines.onsager import Onsager
from optcontrol.plant.engines.thermoelectric import Thermoelectric
from optcontrol.theory import exact


class Steady(NamedTuple):
    heat_flux: float
    power: float
    name: str  # of the classical result


def steady_optimum(engine: Any, Th: float, Tc: float, for_efficiency: bool) -> Steady | None:
    """That of best efficiency or of most power, for an engine whose coefficients are numbers."""
    gap = Th - Tc
    eta_C = gap / Th
    if type(engine) is Onsager and engine.q is not None:
        unloaded_flux = engine.L22 * gap / (Th * Tc)
        if not for_efficiency:
            J = unloaded_flux * (1 - engine.q**2 / 2)
            efficiency = exact.steady_efficiency_at_max_power(eta_C, engine.q)
            return Steady(J, J * efficiency, "maximum power in linear response")
        J = unloaded_flux * math.sqrt(max(1 - engine.q**2, 0.0))
        power = J * exact.efficiency_fraction(engine.q) * eta_C
        return Steady(J, power, "Kedem and Caplan's best efficiency") if J else None
    if type(engine) is Endoreversible and not for_efficiency:
        efficiency = exact.curzon_ahlborn_efficiency(eta_C)
        J = engine.conductance * Th * efficiency
        return Steady(J, J * efficiency, "Curzon and Ahlborn's maximum power")
    if type(engine) is Thermoelectric and (engine.conductance or not for_efficiency):
        S, R, K = engine.seebeck, engine.resistance, engine.conductance
        load_ratio = math.sqrt(1 + S * S * (Th + Tc) / (2 * R * K)) if for_efficiency else 1.0
        I = S * gap / (R * (1 + load_ratio))
        name = "Ioffe's best efficiency" if for_efficiency else "the matched load"
        return Steady(S * Th * I + K * gap - R * I * I / 2, load_ratio * R * I * I, name)
    return None
