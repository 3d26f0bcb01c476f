"""What kind of run a record describes, which decides how its summary and its figure show it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

# A run as plain data, with the keys of its JSON.
Record = Mapping[str, Any]

_ONE_WAY = 0.5  # of its swing: a store that ends nearer than this to its start went there and back


def is_plain_pair(record: Record) -> bool:
    """Whether it is two reservoirs and one machine that moves heat one way, which the totals describe in full."""
    if any(name.endswith(".T") for name in record["path"]):
        return False
    if (accounts := record.get("accounts")) is None:
        return True
    store = max(accounts["reservoirs"].values(), key=lambda entry: entry["T_max"] - entry["T_min"])
    return bool(abs(store["T_final"] - store["T_start"]) >= _ONE_WAY * (store["T_max"] - store["T_min"]))


def is_heat_pump(record: Record) -> bool:
    return bool(record["totals"]["work"] < 0 and record["totals"]["heat_in"] < 0)


def settings_of(record: Record) -> dict[str, str | None]:
    """What a pair's engine shows besides its load, with the units."""
    usual = ("t", "Th", "Tc", "heat_flux", "power", "entropy_rate", "load")
    return {name: unit for name, unit in record["units"].items() if name in record["path"] and name not in usual}
