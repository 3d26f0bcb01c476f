"""What kind of run a record describes, which decides how its summary and its figure show it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

# A run as plain data, with the keys of its JSON.
Record = Mapping[str, Any]

_ONE_WAY = 0.5  # of its swing: a store that ends nearer than this to its start went there and back


def is_plain_pair(record: Record) -> bool:
    """Whether it is two reservoirs and one machine that moves heat one way, which the totals describe in full."""
    if any(name.endswith(".T") for name in record["path"]):
        return False
    if "parts" not in record:  # as release 0.1.0 saved it, with nothing else to show
        return True
    T = max(record["path"]["Th"], record["path"]["Tc"], key=np.ptp)
    return bool(abs(T[-1] - T[0]) >= _ONE_WAY * np.ptp(T))


def is_heat_pump(record: Record) -> bool:
    return bool(record["totals"]["work"] < 0 and record["totals"]["heat_in"] < 0)


def settings_of(record: Record) -> dict[str, str | None]:
    """What a pair's engine shows besides its load, with the units."""
    usual = ("t", "Th", "Tc", "heat_flux", "power", "entropy_rate", "load")
    return {name: unit for name, unit in record["units"].items() if name in record["path"] and name not in usual}
