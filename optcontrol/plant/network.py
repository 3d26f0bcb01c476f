"""A plant's temperatures and flows at one instant, as expressions of a layout's symbols."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca

from optcontrol.base.symbols import Expr, column, select
from optcontrol.base.values import Scope, call_users_code
from optcontrol.ocp.layout import Layout
from optcontrol.ocp.problem import Constraint
from optcontrol.plant.engine import Condition, Flows, bind, conditions_of, flows_by_load, flows_of, load_range
from optcontrol.plant.link import link_conditions, link_flux
from optcontrol.plant.parts import Machine, Plant
from optcontrol.plant.problem import Problem
from optcontrol.plant.store import Store


class Running(NamedTuple):
    """An engine at work. `bare` are its flows while it is on and connected."""

    Th: Expr
    Tc: Expr
    flows: Flows
    bare: Flows


def control_names(plant: Plant) -> list[str]:
    """Each engine's own control first."""
    stops = [f"{name}.on" for name, machine in plant.engines.items() if machine.can_stop]
    return [*plant.engines, *stops, *plant.controls]


class Network:
    """`from_engines` and `from_others` list the heat flows into each reservoir. `ranges` bound the controls."""

    def __init__(self, problem: Problem, layout: Layout, scope: Scope, stores: Mapping[str, Store]) -> None:
        self._problem, self._plant, self._layout = problem, problem._plant, layout
        self.conditions, self.ranges = list[Condition](), list[Constraint]()
        self.from_engines: dict[str, list[Expr]] = {name: [] for name in stores}
        self.from_others: dict[str, list[Expr]] = {name: [] for name in stores}
        self._set_temperatures(scope, stores)
        self.engines = {name: self._run(name, machine) for name, machine in self._plant.engines.items()}
        self._conduct()
        self._feed()
        loads = {name: engine.bare.load for name, engine in self.engines.items()}
        self.conditions[:0] = problem._input_conditions(self.scope, [*self.temperatures.values()], loads)
        self.rates = [
            total([*self.from_engines[name], *self.from_others[name], *self.inputs.get(name, ())])
            / self.capacities[name]
            for name in layout.state
        ]

    def _set_temperatures(self, scope: Scope, stores: Mapping[str, Store]) -> None:
        layout, plant, known = self._layout, self._plant, dict(scope.known)
        self.scope, self.temperatures, self.capacities = Scope(known), dict[str, Expr](), dict[str, Expr]()
        self.controls = {name: self._switched(name, layout.control[name]) for name in plant.controls}
        if not plant.is_pair:
            known.update(t=layout.time, **layout.signal, **self.controls)
        for name in (*(name for name in stores if name not in plant.followers), *plant.followers):
            key, reservoir = plant.reservoirs[name]
            if name in layout.state:
                T, self.capacities[name] = stores[name].law(layout.state[name], layout.regime[name])
            else:
                T = self.scope.value(f"{key}.temperature", reservoir.temperature, t=layout.time)
            known[f"{name}.T"] = column([T])
        self.temperatures = {name: known[f"{name}.T"] for name in stores}
        for name, store in stores.items():
            self.conditions.append(
                Condition(f"{store.key}.temperature", self.temperatures[name], "must stay above absolute zero")
            )
            if name in layout.state:
                self.conditions += [
                    Condition(f"{store.key}.heat_capacity", self.capacities[name], "must be positive"),
                    *store.conditions,
                ]
        for name, (key, *bounds) in plant.controls.items():
            values = (
                self.scope.value(f"{key}.{end}", bound, t=layout.time)
                for end, bound in zip(("min", "max"), bounds, strict=True)
            )
            self._bound(name, name, layout.control[name], *values)

    def stages_with(self, name: str) -> list[int] | None:
        """Those in which a part is connected; None for all."""
        connected = [index for index, (_, stage) in enumerate(self._plant.stages) if name not in stage.off]
        return None if len(connected) == len(self._plant.stages) else connected

    def _switched(self, name: str, value: Expr) -> Expr:
        if (connected := self.stages_with(name)) is None:
            return value
        return value * select(self._layout.stage, [float(k in connected) for k in range(self._layout.stage_count)])

    def _bound(self, part: str, label: str, control: Expr, lowest: Expr, highest: Expr) -> None:
        for bound, relation, sign in ((lowest, ">= lowest", -1), (highest, "<= highest", 1)):
            if isinstance(bound, ca.SX) or not math.isinf(bound):
                self.ranges.append(
                    Constraint(f"{label} {relation}", control, bound, sign, "range", self.stages_with(part))
                )

    def _run(self, name: str, machine: Machine) -> Running:
        key, control, Th, Tc = (
            machine.key,
            self._layout.control[name],
            self.temperatures[machine.hot],
            self.temperatures[machine.cold],
        )
        engine = bind(machine.engine, self.scope, Th, Tc, key)
        if self._problem.goal.step is None:
            bare, bounds = (
                flows_of(engine, Th, Tc, control, key),
                call_users_code(f"{key}.control_range", engine.control_range, [Th, Tc]),
            )
        else:  # a set-point holds the load
            bare, bounds = flows_by_load(engine, Th, Tc, control, key), load_range(engine, Th, Tc, key)
        self._bound(name, "control" if self._plant.is_pair else f"{name}.load", control, *bounds)
        self.conditions += conditions_of(engine, key)
        share: Any = self._layout.control.get(f"{name}.on")
        if share is not None:
            self._bound(name, f"{name}.on", share, 0.0, 1.0)
        J, P, entropy_rate = (self._switched(name, flow if share is None else share * flow) for flow in bare[:3])
        self.from_engines[machine.hot].append(-J)
        self.from_engines[machine.cold].append(J - P)
        return Running(Th, Tc, Flows(J, P, entropy_rate, self._switched(name, bare.load), bare.settings), bare)

    def _conduct(self) -> None:
        self.links, self.link_entropy = dict[str, Expr](), list[Expr]()
        for name, (key, link) in self._plant.links.items():
            ends = Th, Tc = self.temperatures[link.hot], self.temperatures[link.cold]
            self.links[name] = flux = self._switched(name, link_flux(key, link, self.scope, *ends))
            self.link_entropy.append(flux * (Th - Tc) / (Th * Tc))
            self.conditions += link_conditions(key, link, self.scope, *ends)
            self.from_others[link.hot].append(-flux)
            self.from_others[link.cold].append(flux)

    def _feed(self) -> None:
        self.inputs = {
            name: [self.scope.value(f"{key}.heat_input", reservoir.heat_input, T=self.temperatures[name])]
            for name, (key, reservoir) in self._plant.reservoirs.items()
            if reservoir.heat_input is not None
        }

    def path(self) -> dict[str, Expr]:
        """By name. The first seven are t, Th, Tc, heat_flux, power, entropy_rate and load in any plant: where it has no
        main engine, its first one or its first reservoir stands in.
        """
        plant, engines, T = self._plant, self.engines, next(iter(self.temperatures.values()))
        main = engines.get(plant.main or next(iter(engines), ""), Running(T, T, *[Flows(0.0, 0.0, 0.0, 0.0)] * 2))
        J, P, entropy = ([engine.flows[k] for engine in engines.values()] for k in range(3))
        path = {"t": self._layout.time, "Th": main.Th, "Tc": main.Tc, "heat_flux": total(J), "power": total(P)}
        path |= {"entropy_rate": total(entropy + self.link_entropy), "load": main.flows.load}
        if plant.main is not None:
            path |= zip(plant.engines[plant.main].engine.setting_units, main.flows.settings, strict=True)
        if plant.is_pair:
            return path
        path |= {f"{name}.T": T for name, T in self.temperatures.items()}
        for name, engine in engines.items():
            own = dict(zip(("heat_flux", "power", "entropy_rate", "load"), engine.flows, strict=False))
            if plant.engines[name].can_stop:
                own["on"] = self._switched(name, self._layout.control[f"{name}.on"])
            own |= zip(plant.engines[name].engine.setting_units, engine.flows.settings, strict=True)
            path |= {f"{name}.{quantity}": value for quantity, value in own.items()}
        return (
            path
            | {f"{name}.heat_flux": flux for name, flux in self.links.items()}
            | self.controls
            | self._layout.signal
        )


def total(terms: list[Expr]) -> Expr:
    return sum(terms[1:], terms[0]) if terms else 0.0
