"""The thermoelectric generator."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from optcontrol.base.symbols import Expr
from optcontrol.plant.engine import Condition, Engine, Flows, coefficient


@dataclass(frozen=True)
class Thermoelectric(Engine):
    """A module with Seebeck coefficient S, resistance R and thermal conductance K. The load is the current I.

    J = S Th I + K (Th − Tc) − R I²/2,  P = S I (Th − Tc) − R I².

    >>> import optcontrol as oc
    >>> module = oc.Thermoelectric(seebeck="50 mV/K", resistance=2.0, conductance=0.6)
    >>> goal = oc.Goal(maximize="work", duration="1 h", end="free")
    >>> run = oc.solve(oc.Problem(oc.Reservoir(500, "inf"), oc.Reservoir(300, "inf"), module, goal))
    >>> round(run.at(0.0).current, 3), round(run.at(0.0).load_resistance, 3)  # the matched load
    (2.5, 2.0)
    """

    seebeck: Expr = coefficient("V/K")
    resistance: Expr = coefficient("ohm")
    conductance: Expr = coefficient("W/K")

    setting_units: ClassVar[Mapping[str, str]] = {"current": "A", "load_resistance": "Ω", "voltage": "V"}
    load_unit: ClassVar[str] = "A"

    def flows(self, Th: Expr, Tc: Expr, control: Expr) -> Flows:
        current, gap = control, Th - Tc
        voltage = self.seebeck * gap - self.resistance * current
        joule = self.resistance * current * current / 2
        leak = self.conductance * gap
        return Flows(
            heat_flux=self.seebeck * Th * current + leak - joule,
            power=voltage * current,
            entropy_rate=(leak * gap + joule * (Th + Tc)) / (Th * Tc),
            settings=(current, voltage * ca.power(current, -1.0), voltage),
        )

    _flows_by_load = flows

    def conditions(self) -> Iterator[Condition]:
        square = self.seebeck * self.seebeck
        yield Condition("engine.seebeck", square, "must not be 0: the current would move no heat")
        yield Condition("engine.resistance", self.resistance, "must be positive")
        yield Condition("engine.conductance", self.conductance, "must not be negative", strict=False)
