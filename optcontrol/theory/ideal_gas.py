"""The cycles of an ideal gas that exchange given heats with the reservoirs, by Newton's law on the isotherms."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from optcontrol.theory._numerics import floats, quiet

__all__ = ["Strokes", "conductance_factor", "strokes", "volumes"]


class Strokes(NamedTuple):
    """How long each isotherm lasts, and the temperature of the gas on it.

    >>> cycle = strokes(Qh=0.02, Qc=0.005, Th=1.0, Tc=0.2, cycle_time=0.1, kappa_hot=400, kappa_cold=8)
    >>> round(float(cycle.t_hot + cycle.t_cold), 6)
    0.1
    """

    t_hot: Any
    t_cold: Any
    T_gas_hot: Any
    T_gas_cold: Any


def _shares(Qh: Any, Qc: Any, Th: Any, Tc: Any, cycle_time: Any, kappa_hot: Any, kappa_cold: Any) -> tuple[Any, Any]:
    room = floats(cycle_time) * (floats(Th) / Qh - floats(Tc) / Qc)
    return 1 / (floats(kappa_hot) * room), 1 / (floats(kappa_cold) * room)


@quiet
def conductance_factor(Qh: Any, Qc: Any, Th: Any, Tc: Any, cycle_time: Any, kappa_hot: Any, kappa_cold: Any) -> Any:
    """(1/√κh + 1/√κc)² / (τ_c (Th/Qh − Tc/Qc)). A cycle closes if this is at most 1.

    Above 1, it is the factor by which both conductances must grow. It is nan if none would do.

    >>> cycle = dict(Qh=0.02, Qc=0.005, Th=1.0, Tc=0.2, cycle_time=0.1)
    >>> round(float(conductance_factor(**cycle, kappa_hot=4, kappa_cold=1)), 6)
    2.25
    """
    hot, cold = _shares(Qh, Qc, Th, Tc, cycle_time, kappa_hot, kappa_cold)
    return (np.sqrt(hot) + np.sqrt(cold)) ** 2


@quiet
def strokes(Qh: Any, Qc: Any, Th: Any, Tc: Any, cycle_time: Any, kappa_hot: Any, kappa_cold: Any) -> Strokes:
    """Solves 1/(κh th) + 1/(κc tc) = Th/Qh − Tc/Qc with th + tc = τ_c; nan where there is no root.

    Of the two roots this is always the one with the longer hot stroke, whose gas expands less.

    >>> cycle = strokes(Qh=0.02, Qc=0.005, Th=1.0, Tc=0.2, cycle_time=0.1, kappa_hot=400, kappa_cold=8)
    >>> round(float(cycle.t_hot), 5), round(float(cycle.T_gas_hot), 4), round(float(cycle.T_gas_cold), 4)
    (0.08746, 0.9994, 0.2499)
    """
    hot, cold = _shares(Qh, Qc, Th, Tc, cycle_time, kappa_hot, kappa_cold)
    closes = conductance_factor(Qh, Qc, Th, Tc, cycle_time, kappa_hot, kappa_cold) <= 1
    spread = np.sqrt(np.where(closes, np.maximum((1 + hot - cold) ** 2 - 4 * hot, 0.0), np.nan))
    t_cold = floats(cycle_time) * 2 * cold / (1 + cold - hot + spread)
    t_hot = cycle_time - t_cold
    return Strokes(t_hot, t_cold, Th - Qh / (kappa_hot * t_hot), Tc + Qc / (kappa_cold * t_cold))


@quiet
def volumes(Qh: Any, T_gas_hot: Any, T_gas_cold: Any, nR: Any, heat_capacity_ratio: Any, volume: Any) -> Any:
    """The volumes at the start of strokes A (hot), B (adiabatic), C (cold) and D (adiabatic), on the last axis.

    >>> volumes(0.02, T_gas_hot=1.0, T_gas_cold=0.25, nR=0.05, heat_capacity_ratio=5 / 3, volume=1.0).round(3)
    array([ 1.   ,  1.492, 11.935,  8.   ])
    """
    T_gas_hot, volume = floats(T_gas_hot), floats(volume)
    isothermal = np.exp(Qh / (floats(nR) * T_gas_hot))
    adiabatic = (T_gas_hot / T_gas_cold) ** (1 / (floats(heat_capacity_ratio) - 1))
    return np.stack(
        np.broadcast_arrays(volume, volume * isothermal, volume * isothermal * adiabatic, volume * adiabatic), axis=-1
    )
