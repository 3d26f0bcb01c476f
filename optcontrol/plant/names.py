"""The names that a plant gives to formulas and to results, with their SI units."""

from __future__ import annotations

import functools
from collections.abc import Collection
from typing import NamedTuple

from optcontrol.base import units
from optcontrol.plant.goal import PATH_UNITS, TOTAL_UNITS
from optcontrol.plant.parts import Plant

Units = dict[str, str | None]

COP_NAMES = ("cop_heating", "cop_cooling")
OF_MAIN_ENGINE = ("Th", "Tc", "Th_final", "Tc_final", "load")
_FLOWS = ("heat_flux", "power", "entropy_rate")


class _EngineNames(NamedTuple):
    name: str
    can_stop: bool
    settings: tuple[tuple[str, str], ...]


class Names(NamedTuple):
    """All of a plant that its names depend on. The units of loads and controls are left open."""

    reservoirs: tuple[str, ...]
    engines: tuple[_EngineNames, ...]
    main: str | None
    links: tuple[str, ...] = ()
    controls: tuple[str, ...] = ()
    stages: tuple[str, ...] = ()
    series: tuple[tuple[str, str | None], ...] = ()

    @classmethod
    def of(cls, plant: Plant) -> Names:
        if plant.is_pair:
            return _of_pair(*plant.engines["engine"].engine.setting_units.items())
        engines = [_EngineNames(n, m.can_stop, (*m.engine.setting_units.items(),)) for n, m in plant.engines.items()]
        stages = (stage.name for _, stage in plant.stages)
        series = ((name, _in_si(series.unit)) for name, series in plant.series.items())
        return cls(
            (*plant.reservoirs,), (*engines,), plant.main, (*plant.links,), (*plant.controls,), (*stages,), (*series,)
        )

    def states(self) -> list[str]:
        """What cannot be set at will at one instant."""
        ends = () if self.main is None else ("Th", "Tc")
        return ["t", *ends, *(f"{name}.T" for name in self.reservoirs), *(name for name, _ in self.series)]

    def path(self) -> Units:
        found: Units = {name: unit for name, unit in PATH_UNITS.items() if self.main or name not in OF_MAIN_ENGINE}
        for engine in (engine for engine in self.engines if engine.name == self.main):
            found |= {"load": None, **dict(engine.settings)}
        found |= {f"{name}.T": "K" for name in self.reservoirs}
        for engine in self.engines:
            own: Units = {**{name: PATH_UNITS[name] for name in _FLOWS}, "load": None}
            own |= {**({"on": ""} if engine.can_stop else {}), **dict(engine.settings)}
            found |= {f"{engine.name}.{name}": unit for name, unit in own.items()}
        found |= {f"{name}.heat_flux": "W" for name in self.links}
        return {**found, **dict.fromkeys(self.controls), **dict(self.series)}

    def totals(self, parameters: Collection[str]) -> Units:
        """A parameter named like a coefficient of performance hides that of the whole run."""
        run: Units = {name: unit for name, unit in TOTAL_UNITS.items() if self.main or name not in OF_MAIN_ENGINE}
        run |= dict.fromkeys(COP_NAMES, "")
        run |= {f"{name}.T_final": "K" for name in self.reservoirs}
        run |= {f"{engine.name}.{name}": "J" for engine in self.engines for name in ("work", "heat_in", "heat_out")}
        run |= {f"{name}.heat": "J" for name in self.links}
        whole = {name: unit for name, unit in run.items() if name not in parameters}
        return whole | {f"{stage}.{name}": unit for stage in self.stages for name, unit in run.items()}


@functools.lru_cache(maxsize=64)
def _of_pair(*settings: tuple[str, str]) -> Names:
    return Names(("hot", "cold"), (_EngineNames("engine", False, settings),), "engine")


def _in_si(unit: str | None) -> str | None:
    return None if unit is None else units.si_unit(units.dimension(unit))
