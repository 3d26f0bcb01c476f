"""A reversible engine behind one thermal resistance."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from optcontrol.base.kernel import Expr
from optcontrol.plant.engine import Condition, Engine, Flows, coefficient


@dataclass(frozen=True)
class Endoreversible(Engine):
    """Heat reaches a Carnot engine through the conductance K:  P = J (1 − Tc / (Th − J/K)).

    The load is J, and `working_temperature` is Th − J/K.

    >>> engine = Endoreversible(conductance="2 kW/K")
    """

    conductance: Expr = coefficient("W/K")

    setting_units: ClassVar[Mapping[str, str]] = {"working_temperature": "K"}
    load_unit: ClassVar[str] = "W"

    def flows(self, Th: Expr, Tc: Expr, control: Expr) -> Flows:
        # The control is ln(Th / working temperature), which has no forbidden values, unlike J.
        drop = -Th * ca.expm1(-control)
        working = Th * ca.exp(-control)
        J = self.conductance * drop
        return Flows(J, J * (Th - Tc - drop) / working, J * drop / (Th * working), J, (working,))

    def conditions(self) -> Iterator[Condition]:
        yield Condition("engine.conductance", self.conductance, "must be positive")
