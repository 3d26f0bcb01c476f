"""The range of something that the solver sets over time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from optcontrol.base.errors import ProblemError, quoted, require_known_keys


class Control(NamedTuple):
    """A quantity that the solver sets over time, from `min` to `max`. Either may be left out, or be a formula.

    >>> import optcontrol as oc
    >>> tank = oc.Reservoir("20 °C", "1 MJ/K", heat_input="heater")
    >>> goal = oc.Goal(minimize="duration", end="tank.T == 56 °C")
    >>> run = oc.solve(oc.Problem(reservoirs={"tank": tank}, controls={"heater": oc.Control(0, "10 kW")}, goal=goal))
    >>> round(run.totals.duration)
    3600
    """

    min: Any = None
    max: Any = None


def as_control(key: str, raw: Any) -> Control:
    """From a pair, or from a mapping with min and max. An infinite bound becomes None."""
    if isinstance(raw, Mapping):
        require_known_keys(key, raw, Control._fields)
        raw = raw.get("min"), raw.get("max")
    if not isinstance(raw, tuple | list) or len(raw) != 2:
        raise ProblemError(f"{key}: expected a range such as {{ min = 0, max = 100 }}, not {quoted(raw)}.")
    return Control(_unless_open(raw[0], -math.inf), _unless_open(raw[1], math.inf))


def _unless_open(bound: Any, infinity: float) -> Any:
    if isinstance(bound, str):
        return None if bound.strip().lower() == str(infinity) else bound
    return None if isinstance(bound, float) and bound == infinity else bound
