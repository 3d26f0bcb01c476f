"""The enthalpy of a fluid at a constant pressure, from CoolProp."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from optcontrol.base import units
from optcontrol.base.errors import ProblemError, quoted, suggestion
from optcontrol.base.kernel import Array
from optcontrol.base.values import Reader, Slot, finite_number
from optcontrol.plant.origin import Origin
from optcontrol.plant.sampling import sample
from optcontrol.plant.tables import EnthalpyTable

_TOLERANCE = 1e-9  # of the temperature that an enthalpy gives
_INSIDE = 1e-9  # CoolProp refuses its own limits, by rounding


def fluid_enthalpy(fluid: str, *, pressure: Any, amount: Any) -> EnthalpyTable:
    """A pure fluid or an "INCOMP::" liquid by its name in CoolProp, with its boiling point. `amount` is its mass.

    >>> import numpy as np
    >>> import optcontrol as oc
    >>> boiler = oc.Reservoir("120 °C", enthalpy=oc.fluid_enthalpy("Water", pressure="1 atm", amount="2 t"))
    >>> T = boiler.enthalpy.temperatures
    >>> T[1:][np.diff(T) == 0].round(2)  # it boils where a temperature comes twice
    array([373.12])
    """
    return tabulate_fluid("enthalpy", fluid, pressure, amount)


def tabulate_fluid(key: str, fluid: Any, pressure: Any, amount: Any) -> EnthalpyTable:
    try:
        from CoolProp import CoolProp
    except ImportError:
        raise ProblemError(f"{key}.fluid needs CoolProp. Install it with: pip install CoolProp") from None
    pascals = finite_number(f"{key}.pressure", Reader([]).read(Slot(f"{key}.pressure", "Pa"), pressure))
    if not pascals > 0:
        raise ProblemError(f"{key}.pressure must be a positive, absolute pressure, but is {pascals:g} Pa.")
    state = _state(CoolProp, key, fluid)
    try:
        stretches = list(_liquid(CoolProp, state, pascals) if "::" in fluid else _pure(CoolProp, state, pascals))
    except ValueError as error:
        detail = str(error).strip().splitlines()[0][:200] if str(error).strip() else "it gives no reason"
        raise ProblemError(f"{key}: CoolProp cannot give {fluid} at {pascals:g} Pa: {detail}.") from None
    typed = pressure if isinstance(pressure, str) and units.is_quantity(pressure) else f"{pascals:g} Pa"
    origin = Origin(f"{key}:", notes=(f"{fluid} at {typed}, from CoolProp",))
    T, enthalpy = np.hstack(stretches)
    return EnthalpyTable(T, enthalpy, amount, "kg", _origin=origin)


def _state(CoolProp: Any, key: str, fluid: Any) -> Any:
    """Only CoolProp's own pure fluids and liquids: its other back ends load libraries or write files."""
    names = CoolProp.get_global_param_string("FluidsList").split(",")
    liquids = [f"INCOMP::{name}" for name in CoolProp.get_global_param_string("incompressible_list_pure").split(",")]
    if fluid in liquids:
        return CoolProp.AbstractState(*fluid.split("::"))
    if isinstance(fluid, str) and not set(fluid) & set(":&|["):
        with contextlib.suppress(ValueError):
            state = CoolProp.AbstractState("HEOS", next((n for n in names if n.lower() == fluid.lower()), fluid))
            if len(state.fluid_names()) == 1:
                return state
    hint = suggestion(str(fluid), [*names, *liquids])
    raise ProblemError(f"{key}.fluid: CoolProp has no pure fluid or liquid {quoted(fluid)}. {hint}")


def _rows(CoolProp: Any, state: Any, pressure: float, low: float, high: float) -> Array:
    def enthalpies(temperatures: Array) -> Array:
        found = []
        for T in temperatures:
            state.update(CoolProp.PT_INPUTS, pressure, T)
            found.append(state.hmass())
        return np.array(found)

    return np.array(sample(enthalpies, low, high, lambda T, H: _TOLERANCE * T[1:] * np.diff(H) / np.diff(T)))


def _liquid(CoolProp: Any, state: Any, pressure: float) -> Iterator[Array]:
    """CoolProp knows no vapour of these, so the table ends where the liquid would boil."""
    low, high = state.Tmin() * (1 + _INSIDE), state.Tmax() * (1 - _INSIDE)
    good, bad, trial = low, high, high
    while bad - good > _INSIDE * high:
        try:
            state.update(CoolProp.PT_INPUTS, pressure, trial)
            good = trial
        except ValueError:
            bad = trial
        trial = (good + bad) / 2
    yield _rows(CoolProp, state, pressure, low, good)


def _pure(CoolProp: Any, state: Any, pressure: float) -> Iterator[Array]:
    low, high = state.Tmin(), state.Tmax() * (1 - _INSIDE)
    with contextlib.suppress(ValueError):  # there is no melting line, or none at this pressure
        low = max(low, state.melting_line(CoolProp.iT, CoolProp.iP, pressure))
    low *= 1 + _INSIDE
    if pressure > state.pmax():
        raise ValueError(f"its equation holds up to {state.pmax():g} Pa")
    if not state.keyed_output(CoolProp.iP_triple) < pressure < state.p_critical():
        yield _rows(CoolProp, state, pressure, low, high)
        return
    ends = []
    for quality in (0, 1):
        state.update(CoolProp.PQ_INPUTS, pressure, quality)
        ends.append(state.T())
    if abs(ends[1] - ends[0]) > _INSIDE * ends[0]:
        # A blend such as air boils over a range of temperatures, which CoolProp does not resolve.
        state.specify_phase(CoolProp.iphase_gas)
        yield _rows(CoolProp, state, pressure, ends[1], high)
        return
    for phase, start, stop in ((CoolProp.iphase_liquid, low, ends[0]), (CoolProp.iphase_gas, ends[0], high)):
        state.specify_phase(phase)
        if start < stop:
            yield _rows(CoolProp, state, pressure, start, stop)
