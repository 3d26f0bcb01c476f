"""Lowers a problem to a control problem, with its numeric inputs left as symbols so that one build serves many."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import casadi as ca
import numpy as np

from optcontrol.base.kernel import Expr, column
from optcontrol.base.values import Scope, call_users_code
from optcontrol.ocp.layout import Layout
from optcontrol.ocp.problem import Constraint, ControlProblem, Invariant
from optcontrol.plant.aim import Aim
from optcontrol.plant.curves import range_conditions
from optcontrol.plant.engine import Condition, bind, flows_of
from optcontrol.plant.goal import PATH_UNITS, TOTAL_UNITS, Comparison
from optcontrol.plant.peaks import peak_bounds, scan_range
from optcontrol.plant.problem import Problem
from optcontrol.plant.store import Store, Transition, transitions_below, transitions_of
from optcontrol.plant.tracing import is_built_in, symbolic_inputs

SIDES = ("hot", "cold")
# The first integrals.
WORK, HEAT_IN, ENTROPY = 0, 1, 2
_INTEGRALS = ("work", "heat_in", "entropy_production")


class System:
    """The plant's quantities as expressions, and the `control_problem` that they pose.

    Each finite reservoir has a state, which is an offset from its start.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.question = problem, problem._question
        starts = problem._start_temperatures()
        self.keys = symbolic_inputs(problem, *starts)
        self.design_names = list(problem._design)
        self._peaks: dict[tuple[Any, ...], list[float]] = {}
        self._structure = self._structure_of(problem)
        self._integrands = list(dict.fromkeys(i for f in self.question.formulas for i in f.integrands))
        finite = {side: T for side, T in zip(SIDES, starts, strict=True) if not getattr(problem, side).infinite}
        self.origins = np.array([*finite.values()])
        integrals = [*_INTEGRALS, *(f"integral {k}" for k in range(len(self._integrands)))]
        self.layout = Layout([*finite], ["engine"], integrals=integrals, design=self.design_names, inputs=self.keys)
        self.scope = Scope({**problem._numbers().known, **self.layout.input, **self.layout.design})

        self.own_integrals = len(_INTEGRALS)  # those that any goal has
        self.aim = Aim.of(problem)
        self.logarithmic = self.aim.total == "entropy_production"
        span = abs(starts[0] - starts[1])
        self.stores = [
            Store(side, getattr(problem, side), self.scope, self._transitions(problem, side), T, span, self.logarithmic)
            for side, T in zip(SIDES, starts, strict=True)
        ]
        self.finite = [store for store in self.stores if not store.infinite]
        self._build_dynamics()
        self._build_totals(integrals)
        self._build_goal()
        self.control_problem = self._lowered()

    @property
    def design(self) -> Expr:
        return column([*self.layout.design.values()])

    @property
    def inputs(self) -> Expr:
        return column([*self.layout.input.values()])

    def _build_dynamics(self) -> None:
        layout = self.layout
        (Th, Ch), (Tc, Cc) = (s.law(layout.state.get(s.name, 0.0), layout.regime.get(s.name, 0.0)) for s in self.stores)
        Th, Tc = ca.SX(Th), ca.SX(Tc)
        self.engine = bind(self.problem.engine, self.scope, Th, Tc)
        J, P, entropy_rate, load, settings = flows_of(self.engine, Th, Tc, layout.control["engine"])
        names = [*PATH_UNITS, "load", *self.engine.setting_units]
        self.path = dict(zip(names, [layout.time, Th, Tc, J, P, entropy_rate, load, *settings], strict=True))
        self.temperatures, self.capacities = {"hot": Th, "cold": Tc}, {"hot": Ch, "cold": Cc}
        self.warming = [s.warming(self.temperatures[s.name], layout.state[s.name]) for s in self.finite]
        self.rates = [-J / Ch if name == "hot" else (J - P) / Cc for name in layout.state]
        self.conditions = [
            *self.problem._input_conditions(self.scope, Th, Tc),
            *(
                Condition(f"{side}.temperature", T, "must stay above absolute zero")
                for side, T in self.temperatures.items()
            ),
            *(Condition(f"{side}.heat_capacity", self.capacities[side], "must be positive") for side in layout.state),
            *(condition for store in self.stores for condition in store.conditions),
            *self.engine.conditions(),
        ]

    def _build_totals(self, integrals: list[str]) -> None:
        work, heat_in, entropy, *own = (self.layout.integral(name) for name in integrals)
        duration, finals = self.layout.time_at(1), self.layout.at(1, [*self.temperatures.values()])
        values = [duration, work, heat_in, heat_in - work, entropy, work / heat_in, work / duration, *finals]
        self.totals = dict(zip(TOTAL_UNITS, values, strict=True))
        self._names: dict[Any, Expr] = {**self.scope.known, **self.totals, **self.path}
        # The totals are unknown until a run ends, so in the goal a curve has no value beyond its rows.
        self._names.update(self.problem.curves)
        self._names.update(zip([("integral", i.tree) for i in self._integrands], own, strict=True))
        self.integrands = [self.path[name] for name in ("power", "heat_flux", "entropy_rate")]
        self.integrands += [integrand(self._names) for integrand in self._integrands]

    def _build_goal(self) -> None:
        question, totals = self.question, self.totals
        self.objective = question.objective(self._names)
        self.path_constraints = [_compare(c, self._names) for c in question.constraints if c.along_path]
        self.boundary_constraints = ends = list[Constraint]()
        if question.end is not None:
            at_end = {**self._names, "t": totals["duration"], "Th": totals["Th_final"], "Tc": totals["Tc_final"]}
            ends.append(_compare(question.end, at_end)._replace(kind="end"))
        if self.problem.goal.duration is not None:
            given = self.scope.value("goal.duration", self.problem.goal.duration)
            ends.append(Constraint("goal.duration", totals["duration"], given, 0, "duration"))
        ends += [_compare(c, self._names) for c in question.constraints if not c.along_path]
        known = self.scope.known
        for name in self.design_names:
            ends.append(Constraint(f"{name} >= {name}.min", known[name], known[f"{name}.min"], -1, "range"))
            ends.append(Constraint(f"{name} <= {name}.max", known[name], known[f"{name}.max"], 1, "range"))
        starts = zip(self.layout.state, self.layout.states_at(0), strict=True)
        ends += [Constraint(f"{name}.temperature", state, 0.0, 0, "start") for name, state in starts]
        bounds = call_users_code("engine.control_range", self.engine.control_range, [*self.temperatures.values()])
        for bound, text, sign in zip(bounds, ("control >= lowest", "control <= highest"), (-1, 1), strict=True):
            if isinstance(bound, ca.SX) or not math.isinf(bound):
                self.path_constraints.append(Constraint(text, self.layout.control["engine"], bound, sign, "range"))
        on_path = [formula for c in question.constraints if c.along_path for formula in (c.left, c.right)]
        totals = column(self.layout.endpoint[: self.layout.endpoint_size - len(self.design_names)])
        for formula in (question.objective, *on_path, *self._integrands):
            found = range_conditions(formula, self._names, self.problem.curves)
            self.conditions += [c for c in found if not ca.depends_on(ca.SX(c.margin), totals)]

    def _lowered(self) -> ControlProblem:
        Th, Tc, J, entropy_rate = (self.path[name] for name in ("Th", "Tc", "heat_flux", "entropy_rate"))
        # Past a zero of a temperature or a capacity lie spurious optima.
        margins, admissible = [Th, Tc, *(self.capacities[name] for name in self.layout.state)], 1.0
        if not is_built_in(self.problem.engine):
            # And past a pole of a user's law, where it would turn more than all its heat into work.
            margins.append(entropy_rate + ca.fabs(J) / Th + 1e-300)
            admissible = entropy_rate >= 0
        return ControlProblem(
            self.layout,
            self.rates,
            self.objective if self.question.sense > 0 else -self.objective,
            self.boundary_constraints,
            self.integrands,
            self.path_constraints,
            self._balances(),
            edges=[store.edges for store in self.finite],
            knots=[column(store.knots()) for store in self.finite] * any(store.tabulated for store in self.finite),
            domain=ca.mmin(column(margins)) > 0,
            admissible=admissible,
        )

    def _balances(self) -> list[Invariant]:
        """The energy of each finite reservoir, and the entropy of the whole."""
        work, heat_in, entropy = (self.totals[name] for name in _INTEGRALS)
        received, states = {"hot": [-heat_in], "cold": [heat_in, -work]}, self.layout.state
        energies = [
            Invariant(
                "energy_balance", [self.capacities[name] if other == name else 0.0 for other in states], received[name]
            )
            for name in states
        ]
        densities = [self.capacities[name] / self.temperatures[name] for name in states]
        given = [-heat / self.temperatures[name] for name in SIDES if name not in states for heat in received[name]]
        return [*energies, Invariant("entropy_balance", densities, [entropy, *given])]

    def _transitions(self, problem: Problem, side: str) -> list[Transition]:
        reservoir = getattr(problem, side)
        capacity = reservoir.heat_capacity
        if isinstance(capacity, float) and not reservoir.latent_heat:
            return []
        numbers, peaks = problem._numbers(), []
        if isinstance(capacity, str) or callable(capacity):
            powers = scan_range(problem._start_temperatures())
            key = side, powers, *problem.parameters.values()
            if key not in self._peaks:
                found = peak_bounds(lambda T: numbers.value(f"{side}.heat_capacity", capacity, T=T), powers)
                self._peaks = {**{k: v for k, v in self._peaks.items() if k[0] != side}, key: found}
            peaks = self._peaks[key]
        return transitions_of(side, reservoir, numbers, peaks)

    def _structure_of(self, problem: Problem) -> Hashable:
        layouts = []
        for index, side in enumerate(SIDES):
            if transitions := self._transitions(problem, side):
                order = tuple(t if t.entry is None else (t.entry, t.ends_curve) for t in transitions)
                start = problem._start_temperatures()[index]
                layouts.append((side, order, transitions_below(side, start, transitions)))
        fixed = (
            []
            if len(self.keys) == len(problem.inputs)
            else [v for k, v in problem.inputs.items() if k not in self.keys]
        )
        return tuple(problem.inputs), tuple(layouts), tuple(fixed)

    def fits(self, variant: Problem) -> bool:
        """Whether these expressions serve a problem that differs from theirs only in numbers."""
        return self._structure_of(variant) == self._structure

    def input_values(self, problem: Problem) -> np.ndarray:
        return np.array([problem.inputs[key] for key in self.keys])


def _compare(comparison: Comparison, names: dict[Any, Expr]) -> Constraint:
    return Constraint(comparison.text, comparison.left(names), comparison.right(names), comparison.sign)
