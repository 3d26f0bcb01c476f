"""The totals of a run, of its parts and of its stages, from integrals and final values. They may be symbols."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from optcontrol.base.symbols import Expr
from optcontrol.plant.parts import Plant

# The quantities of the path that every run integrates, and their places among the integrals.
ALWAYS_INTEGRATED = ("power", "heat_flux", "entropy_rate")
WORK, HEAT_IN, ENTROPY = 0, 1, 2


class Books(NamedTuple):
    """Each function takes a stage, or None for the whole run; `integral` and `final` a name of the path too."""

    plant: Plant
    duration: Callable[[int | None], Expr]
    integral: Callable[[str, int | None], Expr]
    final: Callable[[str, int | None], Expr]

    def total(self, name: str, stage: int | None = None) -> Expr:
        part, _, own = name.rpartition(".")
        for index, (_, named) in enumerate(self.plant.stages):
            if name.startswith(f"{named.name}."):
                return self.total(name.partition(".")[2], index)
        if own.endswith("_final"):
            return self.final(name.removesuffix("_final"), stage)
        prefix = f"{part}." if part in self.plant.links or (part and len(self.plant.engines) > 1) else ""

        def of(quantity: str) -> Expr:
            return self.integral(prefix + quantity, stage)

        return {
            "duration": lambda: self.duration(stage),
            "work": lambda: of("power"),
            "heat": lambda: of("heat_flux"),
            "heat_in": lambda: of("heat_flux"),
            "heat_out": lambda: of("heat_flux") - of("power"),
            "entropy_production": lambda: of("entropy_rate"),
            "efficiency": lambda: of("power") / of("heat_flux"),
            "average_power": lambda: of("power") / self.duration(stage),
            "cop_heating": lambda: of("heat_flux") / of("power"),
            "cop_cooling": lambda: of("heat_flux") / of("power") - 1,
        }[own]()


def integrated_for(plant: Plant, totals: Iterable[str]) -> list[str]:
    """The quantities of the path whose integrals these totals need."""
    needed = dict.fromkeys(ALWAYS_INTEGRATED, 2.0)
    books = Books(plant, lambda _: 1.0, lambda name, _: needed.setdefault(name, 2.0), lambda *_: 1.0)
    for name in totals:
        books.total(name)
    return list(needed)
