"""Lowers a problem to a control problem, with its numeric inputs left as symbols so that one build serves many."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from optcontrol.base.symbols import Expr, column, least, magnitude
from optcontrol.base.values import Scope
from optcontrol.ocp.layout import Layout
from optcontrol.ocp.problem import ControlProblem, Invariant
from optcontrol.ocp.timetable import NO_BREAKPOINTS, Signal, Timetable
from optcontrol.plant.aim import Aim
from optcontrol.plant.books import integrated_for
from optcontrol.plant.engine import is_built_in
from optcontrol.plant.lowering import LoweredGoal, horizons, integral_name, step_of
from optcontrol.plant.network import Network, control_names, total
from optcontrol.plant.peaks import enthalpy_across, peak_bounds, scan_range
from optcontrol.plant.problem import Problem
from optcontrol.plant.reservoir import table_of
from optcontrol.plant.stopping import gates_of, while_running
from optcontrol.plant.store import Store, Transition, transitions_below, transitions_of
from optcontrol.plant.tracing import symbolic_inputs


class System:
    """The plant's quantities as expressions, and the `control_problem` that they pose.

    Each finite reservoir has a state, which is an offset from its stated temperature. If `rounded`, the corners of
    the equations of state are smoothed away, and with them all regimes: that only serves to find a first guess.
    """

    def __init__(self, problem: Problem, *, rounded: bool = False) -> None:
        self.problem, self.question, plant = problem, problem._question, problem._plant
        self.keys, self.design_names, self.aim = symbolic_inputs(problem), list(problem._design), Aim.of(problem)
        self.is_simple = plant.is_pair and problem.goal.step is None
        self._peaks: dict[tuple[Any, ...], list[float]] = {}
        self._structure, self.logarithmic = self._structure_of(problem), self.aim.total == "entropy_production"
        starts = dict(zip(plant.reservoirs, problem._start_temperatures(), strict=True))
        finite = [name for name, (_, reservoir) in plant.reservoirs.items() if not reservoir.infinite]
        self.origins = np.array([starts[name] for name in finite])

        integrands = list(dict.fromkeys(i for formula in self.question.formulas for i in formula.integrands))
        integrated = integrated_for(plant, sorted(self.question.all_names & problem._total_units.keys()))
        self.layout = layout = Layout(
            finite,
            control_names(plant),
            integrals=[*integrated, *map(integral_name, integrands)],
            design=self.design_names,
            inputs=self.keys,
            signals={name: series.between == "linear" for name, series in plant.series.items()},
            stages=len(plant.stages) or 1,
        )
        self.scope = Scope({**problem._numbers().known, **layout.input, **layout.design})
        span = max(starts.values()) - min(starts.values())
        stores = {
            name: Store(
                *part,
                self.scope,
                self._transitions(problem, name),
                starts[name],
                span,
                _starts_molten(problem, name),
                self.logarithmic,
                rounded,
                enthalpy_across(_capacity_law(problem, name), self._peak_bounds(problem, name)),
            )
            for name, part in plant.reservoirs.items()
        }
        self.stores, self.finite = list(stores.values()), [stores[name] for name in finite]
        self.network = network = Network(problem, layout, self.scope, stores)
        self.path = network.path()
        self.goal = goal = LoweredGoal(problem, layout, network.scope, self.path, integrands)
        self.integrands = [*(self.path[name] for name in integrated), *goal.integrands]
        self.path_constraints, self.boundary_constraints = (
            goal.path_constraints + network.ranges,
            goal.boundary_constraints,
        )
        self.conditions = network.conditions + goal.conditions
        self.control_problem, self.timetable = self._lowered(), _timetable(problem)

    @property
    def design(self) -> Expr:
        return column([*self.layout.design.values()])

    @property
    def inputs(self) -> Expr:
        return column([*self.layout.input.values()])

    def _lowered(self) -> ControlProblem:
        network, layout = self.network, self.layout
        # Past a zero of a temperature or a capacity lie spurious optima.
        margins, lawful = [*network.temperatures.values(), *network.capacities.values()], []
        for name, (Th, _, _, bare) in network.engines.items():
            if not is_built_in(self.problem._plant.engines[name].engine) or not self.is_simple:
                # And past a pole of a law, where it would turn more than all its heat into work.
                margins.append(bare.entropy_rate + magnitude(bare.heat_flux) / Th + 1e-300)
                lawful.append(bare.entropy_rate)
        idle = [
            (stage, index)
            for index, name in enumerate(layout.control)
            if (connected := network.stages_with(name.removesuffix(".on"))) is not None
            for stage in set(range(layout.stage_count)).difference(connected)
        ]
        return ControlProblem(
            layout,
            network.rates,
            self.goal.objective if self.question.sense > 0 else -self.goal.objective,
            self.boundary_constraints,
            self.integrands,
            while_running(self.problem._plant, layout, self.path_constraints),
            self._balances(),
            edges=[store.edges for store in self.finite],
            knots=[column(store.knots()) for store in self.finite] if any(s.tabulated for s in self.stores) else (),
            idle=idle,
            gates=gates_of(layout),
            domain=least(margins) > 0,
            admissible=least(lawful) >= 0 if lawful else 1.0,
        )

    def _balances(self) -> list[Invariant]:
        """Each finite reservoir's energy, and the entropy of the whole. Heats are totals where the run has them."""
        network, plant, states, books = self.network, self.problem._plant, self.layout.state, self.goal.books
        totals: dict[str, list[Expr]] = {name: [] for name in plant.reservoirs}
        rates = {name: network.from_engines[name] + network.from_others[name] for name in plant.reservoirs}
        for machine in plant.engines.values() if len(plant.engines) == 1 else ():
            heat_in, work = books.total("heat_in"), books.total("work")
            for name, heats in ((machine.hot, [-heat_in]), (machine.cold, [heat_in, -work])):
                if name not in plant.followers:
                    totals[name], rates[name] = heats, network.from_others[name]
        laws, T = [], network.temperatures
        for name in states:
            densities = [network.capacities[name] if other == name else 0.0 for other in states]
            laws.append(
                Invariant("energy_balance", densities, totals[name], total(rates[name] + network.inputs.get(name, [])))
            )
        # Heat inputs lie outside the system, and so do the infinite reservoirs' gains in this account.
        given = [-heat / T[name] for name in T if name not in states for heat in totals[name]]
        flows = [-total(rates[name]) / T[name] for name in T if name not in states and rates[name]]
        flows += [total(heats) / T[name] for name, heats in network.inputs.items() if name in states]
        densities = [network.capacities[name] / T[name] for name in states]
        return [
            *laws,
            Invariant("entropy_balance", densities, [books.total("entropy_production"), *given], total(flows)),
        ]

    def _transitions(self, problem: Problem, name: str) -> list[Transition]:
        key, reservoir = problem._plant.reservoirs[name]
        if isinstance(reservoir.heat_capacity, float) and not reservoir.latent_heat:
            return []
        return transitions_of(key, reservoir, problem._numbers(), self._peak_bounds(problem, name))

    def _peak_bounds(self, problem: Problem, name: str) -> list[float]:
        capacity = problem._plant.reservoirs[name][1].heat_capacity
        if not (isinstance(capacity, str) or callable(capacity)):
            return []
        powers = scan_range(problem._start_temperatures())
        if (scan := (name, powers, *problem.parameters.values())) not in self._peaks:
            self._peaks = {key: bounds for key, bounds in self._peaks.items() if key[0] != name}
            self._peaks[scan] = peak_bounds(_capacity_law(problem, name), powers)
        return self._peaks[scan]

    def _structure_of(self, problem: Problem) -> Hashable:
        layouts = []
        for index, (name, (_, reservoir)) in enumerate(problem._plant.reservoirs.items()):
            if transitions := self._transitions(problem, name):
                order = tuple(t if t.entry is None else (t.entry, t.ends_curve) for t in transitions)
                passed = transitions_below(
                    _starts_molten(problem, name), problem._start_temperatures()[index], transitions
                )
                layouts.append((name, order, passed, (named := table_of(reservoir)) and named[1]._jumps))
        is_whole = len(self.keys) == len(problem.inputs)
        fixed = () if is_whole else tuple(value for key, value in problem.inputs.items() if key not in self.keys)
        return tuple(problem.inputs), tuple(layouts), fixed, step_of(problem), *map(id, problem._plant.series.values())

    def fits(self, variant: Problem) -> bool:
        """Whether these expressions serve a problem that differs from theirs only in numbers."""
        return self._structure_of(variant) == self._structure

    def input_values(self, problem: Problem) -> np.ndarray:
        return np.array([problem.inputs[key] for key in self.keys])


def _capacity_law(problem: Problem, name: str) -> Callable[[Expr], Expr]:
    key, reservoir = problem._plant.reservoirs[name]
    return lambda T: problem._numbers().value(f"{key}.heat_capacity", reservoir.heat_capacity, T=T)


def _starts_molten(problem: Problem, name: str) -> bool:
    """If it starts on a transition: unless it is only ever the cold end of a part."""
    plant = problem._plant
    ends = [(machine.hot, machine.cold) for machine in plant.engines.values()]
    ends += [(link.hot, link.cold) for _, link in plant.links.values()]
    return any(hot == name for hot, _ in ends) or all(cold != name for _, cold in ends)


def _timetable(problem: Problem) -> Timetable:
    if not (limits := horizons(problem)):
        return NO_BREAKPOINTS
    signals = [
        Signal(series.times, series.values, series.between == "linear") for series in problem._plant.series.values()
    ]
    return Timetable(signals, step_of(problem), min(limits.values()))
