"""The working gas of the ideal-gas protocol."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from optcontrol.base import limits
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.values import Reader, Scope, Slot, whole_number

_UNITS = {"kappa_hot": "W/K", "kappa_cold": "W/K", "nR": "J/K", "heat_capacity_ratio": "", "volume": "m^3"}


@dataclass(frozen=True, kw_only=True)
class Gas:
    """An ideal gas that runs `cycles` Carnot-like cycles, each from the same `volume`.

    `kappa_hot` and `kappa_cold` are its conductances to the reservoirs. Where they or `nR` are left out,
    `protocol` chooses values that work, and reports them.

    >>> import optcontrol as oc
    >>> hot, cold, engine = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0), oc.Onsager(q=1, L22=1)
    >>> problem = oc.Problem(hot, cold, engine, oc.Goal(maximize="average_power"))
    >>> result = oc.protocol(problem, oc.Gas(cycles=10, kappa_hot=400, kappa_cold=15))
    >>> len(result.cycles), result.chosen
    (10, ('nR',))
    """

    cycles: Any = 50
    kappa_hot: Any = None
    kappa_cold: Any = None
    nR: Any = None
    heat_capacity_ratio: Any = 5 / 3
    volume: Any = 1.0


def read_gas(raw: Gas, parameters: Scope, reader: Reader | None = None) -> Gas:
    """The gas with plain numbers throughout. A `reader` keeps account of what it was given."""
    if not isinstance(raw, Gas):
        raise ProblemError(f"gas: expected a Gas, not {quoted(raw)}.")
    reader = reader or Reader(parameters.known)

    def number(name: str, unit: str) -> float:
        key = f"gas.{name}"
        return parameters.value(key, reader.read(Slot(key, unit), getattr(raw, name)))

    values = {}
    for name, unit in _UNITS.items():
        if getattr(raw, name) is not None or getattr(Gas, name) is not None:
            values[name], lowest = number(name, unit), 1 if name == "heat_capacity_ratio" else 0
            if not values[name] > lowest:
                raise ProblemError(f"gas.{name}: must be above {lowest}, not {values[name]:g}.")
    return Gas(cycles=whole_number("gas.cycles", number("cycles", ""), 1, limits.CYCLES), **values)
