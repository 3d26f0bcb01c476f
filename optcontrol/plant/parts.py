"""A problem's parts in one view, whether they were stated in the short form or by name."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from optcontrol.base.values import Scope
from optcontrol.plant.engine import Engine
from optcontrol.plant.link import Link
from optcontrol.plant.reservoir import Reservoir
from optcontrol.plant.series import Series
from optcontrol.plant.stage import Stage


@dataclass(frozen=True)
class Connected:
    """Any engine between the reservoirs named `hot` and `cold`.

    `can_stop` gives it a second control, `on`, from 0 to 1, which multiplies all its flows.

    >>> import optcontrol as oc
    >>> reservoirs = {"store": oc.Reservoir(600, 1e3), "air": oc.Reservoir(300, "inf")}
    >>> turbine = oc.Connected(oc.Endoreversible(10), hot="store", cold="air")
    >>> goal = oc.Goal(maximize="turbine.work", duration=100)
    >>> round(oc.solve(oc.Problem(reservoirs=reservoirs, engines={"turbine": turbine}, goal=goal)).objective, 1)
    33912.0
    """

    engine: Engine
    hot: str = "hot"
    cold: str = "cold"
    can_stop: bool = False


class Machine(NamedTuple):
    key: str
    engine: Engine
    hot: str
    cold: str
    can_stop: bool


class Plant(NamedTuple):
    """The parts by name, each with its key: the dotted prefix of its inputs.

    `main` is the engine whose ends are Th and Tc. `is_pair` says that there are only [hot], [cold] and [engine], and
    that nothing names or asks more than they offer. `order` has the name of each control, and NAME.T of each
    reservoir whose temperature follows a formula along the run, after all those that its own formulas name.
    """

    reservoirs: Mapping[str, tuple[str, Reservoir]]
    engines: Mapping[str, Machine]
    links: Mapping[str, tuple[str, Link]]
    controls: Mapping[str, tuple[str, Any, Any]]
    stages: tuple[tuple[str, Stage], ...]
    series: Mapping[str, Series]
    main: str | None
    is_pair: bool
    order: tuple[str, ...]

    @property
    def followers(self) -> list[str]:
        """The infinite reservoirs whose temperature changes along the run, in an order in which to evaluate them."""
        return [name.removesuffix(".T") for name in self.order if name not in self.controls]

    def local_names(self, temperatures: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
        """The key of each reservoir, engine and link, with what T, Th and Tc mean inside it."""
        for name, (key, _) in self.reservoirs.items():
            yield key, {"T": temperatures[name]}
        for key, _, hot, cold, _ in self.engines.values():
            yield key, {"Th": temperatures[hot], "Tc": temperatures[cold]}
        for key, link in self.links.values():
            yield key, {"Th": temperatures[link.hot], "Tc": temperatures[link.cold]}


def plant_of(fields: Mapping[str, Any], is_pair: bool = False, order: tuple[str, ...] = ()) -> Plant:
    """The view of a problem's fields."""
    reservoirs = {side: (side, fields[side]) for side in ("hot", "cold") if fields[side] is not None}
    engines = {} if fields["engine"] is None else {"engine": _machine("engine", fields["engine"])}
    if is_pair:
        return Plant(reservoirs, engines, {}, {}, (), {}, "engine", True, ())
    reservoirs |= {name: (f"reservoirs.{name}", part) for name, part in fields["reservoirs"].items()}
    engines |= {name: _machine(f"engines.{name}", part) for name, part in fields["engines"].items()}
    links = {name: (f"links.{name}", part) for name, part in fields["links"].items()}
    controls = {
        name: (f"controls.{name}", -math.inf if low is None else low, math.inf if high is None else high)
        for name, (low, high) in fields["controls"].items()
    }
    stages = tuple((f"stages.{stage.name}", stage) for stage in fields["stages"])
    main = next(iter(engines)) if fields["engine"] is not None or len(engines) == 1 else None
    return Plant(reservoirs, engines, links, controls, stages, fields["series"], main, False, order)


def _machine(key: str, part: Engine | Connected) -> Machine:
    if isinstance(part, Connected):
        return Machine(key, part.engine, part.hot, part.cold, part.can_stop)
    return Machine(key, part, "hot", "cold", False)


def part_key(input_key: str) -> str:
    """The key of the part that holds an input."""
    section, _, rest = input_key.partition(".")
    return section if section in ("hot", "cold", "engine", "goal") else f"{section}.{rest.partition('.')[0]}"


def at_start(plant: Plant, constants: Scope) -> Scope:
    """Adds t = 0, the series and temperatures at that time, and for each control a value within its range."""
    known = {**constants.known, "t": 0.0, **{name: float(series.at(0.0)) for name, series in plant.series.items()}}
    scope, later = Scope(known), set(plant.order)
    temperatures = {f"{name}.T": part for name, part in plant.reservoirs.items()}
    for name in (*(name for name in temperatures if name not in later), *plant.order):
        if name in temperatures:
            key, reservoir = temperatures[name]
            known[name] = scope.value(f"{key}.temperature", reservoir.temperature, t=0.0)
        else:
            key, low, high = plant.controls[name]
            known[name] = _between(scope.value(f"{key}.min", low, t=0.0), scope.value(f"{key}.max", high, t=0.0))
    return scope


def _between(low: float, high: float) -> float:
    if math.isinf(low) and math.isinf(high):
        return 1.0
    return high - 1 if math.isinf(low) else low + 1 if math.isinf(high) else (low + high) / 2
