"""An engine whose law the user writes as two formulas."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from optcontrol.base.errors import ProblemError
from optcontrol.base.symbols import Expr
from optcontrol.base.values import Scope, Slot, names_in
from optcontrol.plant.control import Control, as_control
from optcontrol.plant.engine import Condition, Engine, Flows

_ENDS = ("Th", "Tc")
_ANY_LOAD = Control()


@dataclass(frozen=True)
class FormulaEngine(Engine):
    """`heat_flux` and `power` are formulas or functions of Th, Tc and load, which the solver sets within `load`.

    The formula of `power` may name `heat_flux` too.

    >>> import optcontrol as oc
    >>> turbine = oc.FormulaEngine("load", "0.6 * heat_flux * (1 - Tc / Th)", load=oc.Control(0, "10 kW"))
    >>> goal = oc.Goal(maximize="average_power", duration="1 h", end="free")
    >>> round(oc.solve(oc.Problem(oc.Reservoir(600, "inf"), oc.Reservoir(300, "inf"), turbine, goal)).objective, 2)
    3000.0
    """

    heat_flux: Any
    power: Any
    load: Any = _ANY_LOAD

    _takes_load_range: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "load", as_control("engine.load", self.load))

    def flows(self, Th: Expr, Tc: Expr, control: Expr) -> Flows:
        return Flows(self.heat_flux(Th, Tc, control), self.power(Th, Tc, control))

    _flows_by_load = flows

    def control_range(self, Th: Expr, Tc: Expr) -> tuple[Expr, Expr]:
        lowest, highest = self.load
        return -math.inf if lowest is None else lowest, math.inf if highest is None else highest

    def conditions(self) -> Iterator[Condition]:
        lowest, highest = self.load
        if lowest is not None and highest is not None:
            yield Condition("engine.load.max", highest - lowest, "must not be below load.min", strict=False)

    def _input_slots(self, key: str) -> dict[str, Slot]:
        slots = {
            "heat_flux": Slot(f"{key}.heat_flux", "W", (*_ENDS, "load"), varies=True),
            "power": Slot(f"{key}.power", "W", (*_ENDS, "load", "heat_flux"), varies=True),
        }
        ends = (end for end, bound in self.load._asdict().items() if bound is not None)
        return slots | {f"load.{end}": Slot(f"{key}.load.{end}", None, _ENDS, varies=True) for end in ends}

    def _input_values(self, scope: Scope, Th: Expr, Tc: Expr, key: str) -> dict[str, Any]:
        """The two laws stay functions, since the load is not known yet."""

        def heat_flux(Th: Expr, Tc: Expr, load: Expr) -> Expr:
            return scope.value(f"{key}.heat_flux", self.heat_flux, Th=Th, Tc=Tc, load=load)

        def power(Th: Expr, Tc: Expr, load: Expr) -> Expr:
            flux = {"heat_flux": heat_flux(Th, Tc, load)} if isinstance(self.power, str) else {}
            return scope.value(f"{key}.power", self.power, Th=Th, Tc=Tc, load=load, **flux)

        bounds = (
            None if bound is None else scope.value(f"{key}.load.{end}", bound, Th=Th, Tc=Tc)
            for end, bound in self.load._asdict().items()
        )
        return {"heat_flux": heat_flux, "power": power, "load": Control(*bounds)}

    def _check_inputs(self, key: str) -> None:
        laws = {f"{key}.heat_flux": self.heat_flux, f"{key}.power": self.power}
        if not any(callable(law) or "load" in names_in(name, law) for name, law in laws.items()):
            raise ProblemError(
                f"{key}.heat_flux: neither it nor power names load, so there is nothing to set. For a machine "
                "that only starts and stops, multiply both by load, and give load = { min = 0, max = 1 }."
            )
