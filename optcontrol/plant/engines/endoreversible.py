"""A reversible engine behind one thermal resistance."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from optcontrol.base.symbols import Expr
from optcontrol.plant.engine import Condition, Engine, Flows, coefficient

_COLDEST = 1e-3  # of Th. The power has a pole where the working temperature is 0, and a false branch beyond.


@dataclass(frozen=True)
class Endoreversible(Engine):
    """Heat reaches a Carnot engine through the conductance K:  P = J (1 − Tc / (Th − J/K)).

    The load is J, and `working_temperature` is Th − J/K.

    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(600, 1e3), oc.Reservoir(300, "inf")
    >>> run = oc.solve(oc.Problem(hot, cold, oc.Endoreversible("10 W/K"), oc.Goal(maximize="average_power")))
    >>> round(run.totals.efficiency, 4), round(run.at(0.0).working_temperature, 1)
    (0.1674, 499.5)
    """

    conductance: Expr = coefficient("W/K")

    setting_units: ClassVar[Mapping[str, str]] = {"working_temperature": "K"}
    load_unit: ClassVar[str] = "W"

    def flows(self, Th: Expr, Tc: Expr, control: Expr) -> Flows:
        # The control is ln(Th / working temperature), which has no forbidden values, unlike J.
        drop = -Th * ca.expm1(-control)
        return _flows(Th, Tc, self.conductance * drop, drop, Th * ca.exp(-control))

    def _flows_by_load(self, Th: Expr, Tc: Expr, load: Expr) -> Flows:
        drop = load / self.conductance
        return _flows(Th, Tc, load, drop, Th - drop)

    def _load_range(self, Th: Expr, Tc: Expr) -> tuple[Expr, Expr]:
        return -math.inf, (1 - _COLDEST) * self.conductance * Th

    def conditions(self) -> Iterator[Condition]:
        yield Condition("engine.conductance", self.conductance, "must be positive")


def _flows(Th: Expr, Tc: Expr, J: Expr, drop: Expr, working: Expr) -> Flows:
    return Flows(J, J * (Th - Tc - drop) / working, J * drop / (Th * working), J, (working,))
