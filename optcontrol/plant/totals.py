"""The totals of a run, whether solved, simulated or given by theory."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from optcontrol.plant.goal import TOTAL_UNITS


@dataclass(frozen=True)
class Totals(Mapping[str, Any]):
    """Heat out of the hot reservoir and into the cold one is positive, as is work delivered.

    >>> import optcontrol as oc
    >>> hot, cold, engine = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0), oc.Onsager(q=1, L22=1)
    >>> totals = oc.solve(oc.Problem(hot, cold, engine, oc.Goal(maximize="average_power"))).totals
    >>> round(totals.work, 4), round(totals["heat_in"] - totals["heat_out"], 4)
    (0.1337, 0.1337)
    """

    duration: float
    work: float
    heat_in: float
    heat_out: float
    entropy_production: float
    efficiency: float
    average_power: float
    Th_final: float
    Tc_final: float

    def __getitem__(self, name: str) -> float:
        if name not in TOTAL_UNITS:
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(TOTAL_UNITS)

    def __len__(self) -> int:
        return len(TOTAL_UNITS)

    @property
    def is_heat_pump(self) -> bool:
        return self.work < 0 and self.heat_in < 0

    @property
    def cop_heating(self) -> float:
        """Heat delivered to the hot reservoir per work put in; nan for an engine."""
        return self.heat_in / self.work if self.is_heat_pump else math.nan

    @property
    def cop_cooling(self) -> float:
        """Heat taken from the cold reservoir per work put in; nan for an engine."""
        return self.heat_out / self.work if self.is_heat_pump else math.nan


@dataclass(frozen=True)
class PlantTotals(Totals):
    """With those of the parts and the stages by key, such as `totals["turbine.work"]`."""

    parts: Mapping[str, float]

    def __getitem__(self, name: str) -> float:
        return self.parts[name] if name in self.parts else super().__getitem__(name)

    def __iter__(self) -> Iterator[str]:
        return iter([*TOTAL_UNITS, *self.parts])

    def __len__(self) -> int:
        return len(TOTAL_UNITS) + len(self.parts)


def totals_from(duration: Any, work: Any, heat_in: Any, entropy: Any, Th_final: Any, Tc_final: Any) -> Totals:
    """Totals from those that determine the rest: numbers, or arrays."""
    values = (duration, work, heat_in, heat_in - work, entropy, work / heat_in, work / duration, Th_final, Tc_final)
    return Totals(*(float(value) if getattr(value, "ndim", 0) == 0 else value for value in values))
