"""A problem as CasADi expressions, with its numeric inputs left as symbols so that one build serves many."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from optcontrol.base.kernel import Expr, column
from optcontrol.base.values import Scope, call_users_code
from optcontrol.plant.curves import range_conditions
from optcontrol.plant.engine import Condition, bind, flows_of
from optcontrol.plant.goal import PATH_UNITS, TOTAL_UNITS, Comparison
from optcontrol.plant.peaks import peak_bounds, scan_range
from optcontrol.plant.problem import Problem
from optcontrol.plant.store import Store, Transition, transitions_below, transitions_of
from optcontrol.plant.tracing import symbolic_inputs

SIDES = ("hot", "cold")
# The run's vector of outcomes: both final states, the duration, and then the integrals in this order.
DURATION, WORK, HEAT_IN, ENTROPY = 2, 3, 4, 5


class Constraint(NamedTuple):
    """left ≤ right (sign 1), left ≥ right (sign −1) or left = right (sign 0)."""

    text: str
    left: Expr
    right: Expr
    sign: int
    kind: str = "constraint"  # or "end", "duration", "range"

    @property
    def excess(self) -> Expr:
        """Positive where an inequality is broken."""
        return self.right - self.left if self.sign < 0 else self.left - self.right


class System:
    """The dynamics, the objective, the `limits` that hold along the path and the `targets` at its end.

    Expressions of the path depend on `state`, `control`, `time` and `segments`; those of the end on
    `outcome` and `last_segments`; both on `design` and `inputs`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.question = problem, problem._question
        numbers = problem._numbers()
        starts = problem._start_temperatures()
        self.keys = symbolic_inputs(problem)
        self.design_names = list(problem._design)
        self._peaks: dict[tuple[Any, ...], list[float]] = {}
        self._structure = self._structure_of(problem)
        self._integrands = list(dict.fromkeys(i for f in self.question.formulas for i in f.integrands))

        self.state, self.control, self.time = ca.SX.sym("state", 2), ca.SX.sym("control"), ca.SX.sym("t")
        self.segments, self.last_segments = ca.SX.sym("segment", 2), ca.SX.sym("last_segment", 2)
        self.outcome = ca.SX.sym("outcome", ENTROPY + 1 + len(self._integrands))
        self.design, self.inputs = (ca.SX.sym("design", len(self.design_names)), ca.SX.sym("input", len(self.keys)))
        symbols = zip([*self.keys, *self.design_names], _entries(self.inputs) + _entries(self.design), strict=True)
        self.scope = Scope({**numbers.known, **dict(symbols)})

        span, logarithmic = abs(starts[0] - starts[1]), self.question.objective.tree == "entropy_production"
        self.stores = [
            Store(side, getattr(problem, side), self.scope, self._transitions(problem, side), start, span, logarithmic)
            for side, start in zip(SIDES, starts, strict=True)
        ]
        self._build_dynamics()
        self._build_totals()
        self._build_goal()

    def _build_dynamics(self) -> None:
        states = _entries(self.state)
        places = zip(self.stores, states, _entries(self.segments), strict=True)
        (Th, Ch), (Tc, Cc) = (store.law(state, segment) for store, state, segment in places)
        self.engine = bind(self.problem.engine, self.scope, Th, Tc)
        J, P, entropy_rate, load, settings = flows_of(self.engine, Th, Tc, self.control)
        names = [*PATH_UNITS, "load", *self.engine.setting_units]
        self.path = dict(zip(names, [self.time, Th, Tc, J, P, entropy_rate, load, *settings], strict=True))
        self.capacities = [Ch, Cc]
        hot, cold = self.stores
        self.warming = [hot.warming(Th, states[0]), cold.warming(Tc, states[1])]
        self.rates = [0.0 if hot.infinite else -J / Ch, 0.0 if cold.infinite else (J - P) / Cc]
        self.conditions = [
            *self.problem._input_conditions(self.scope, [Th, Tc], {"engine": load}),
            Condition("hot.temperature", Th, "must stay above absolute zero"),
            Condition("cold.temperature", Tc, "must stay above absolute zero"),
            Condition("hot.heat_capacity", Ch, "must be positive"),
            Condition("cold.heat_capacity", Cc, "must be positive"),
            *hot.conditions,
            *cold.conditions,
            *self.engine.conditions(),
        ]

    def _build_totals(self) -> None:
        outcome = _entries(self.outcome)
        duration, work, heat_in, entropy = outcome[DURATION : ENTROPY + 1]
        finals = ca.substitute(
            [self.path["Th"], self.path["Tc"]], [self.state, self.segments], [column(outcome[:2]), self.last_segments]
        )
        values = [duration, work, heat_in, heat_in - work, entropy, work / heat_in, work / duration, *finals]
        self.totals = dict(zip(TOTAL_UNITS, values, strict=True))
        self._names: dict[Any, Expr] = {**self.scope.known, **self.totals, **self.path}
        # The totals are unknown until a run ends, so in the goal a curve has no value beyond its rows.
        self._names.update(self.problem.curves)
        self._names.update(zip([("integral", i.tree) for i in self._integrands], outcome[ENTROPY + 1 :], strict=True))
        self.integrands = [self.path[name] for name in ("power", "heat_flux", "entropy_rate")]
        self.integrands += [integrand(self._names) for integrand in self._integrands]

    def _build_goal(self) -> None:
        question, totals = self.question, self.totals
        self.objective = question.objective(self._names)
        self.limits = [_compare(c, self._names) for c in question.constraints if c.along_path]
        self.targets = []
        if question.end is not None:
            at_end = {**self._names, "t": totals["duration"], "Th": totals["Th_final"], "Tc": totals["Tc_final"]}
            self.targets.append(_compare(question.end, at_end)._replace(kind="end"))
        if self.problem.goal.duration is not None:
            given = self.scope.value("goal.duration", self.problem.goal.duration)
            self.targets.append(Constraint("goal.duration", totals["duration"], given, 0, "duration"))
        self.targets += [_compare(c, self._names) for c in question.constraints if not c.along_path]
        known = self.scope.known
        for name in self.design_names:
            self.targets.append(Constraint(f"{name} >= {name}.min", known[name], known[f"{name}.min"], -1, "range"))
            self.targets.append(Constraint(f"{name} <= {name}.max", known[name], known[f"{name}.max"], 1, "range"))
        bounds = call_users_code("engine.control_range", self.engine.control_range, [self.path["Th"], self.path["Tc"]])
        for bound, text, sign in zip(bounds, ("control >= lowest", "control <= highest"), (-1, 1), strict=True):
            if isinstance(bound, ca.SX) or not math.isinf(bound):
                self.limits.append(Constraint(text, self.control, bound, sign, "range"))
        on_path = [f for c in question.constraints if c.along_path for f in (c.left, c.right)]
        names = frozenset().union(*(f.names for f in [*on_path, *self._integrands]))
        for formula in (question.objective, *on_path, *self._integrands):
            found = range_conditions(formula, self._names, self.problem.curves)
            self.conditions += [c for c in found if not ca.depends_on(ca.SX(c.margin), self.outcome)]
        self.depends_on_time = "t" in names
        self.path_uses_totals = not names.isdisjoint(TOTAL_UNITS) or any(f.integrands for f in on_path)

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


def _entries(symbols: ca.SX) -> list[ca.SX]:
    return list(ca.vertsplit(symbols)) if symbols.numel() else []


def _compare(comparison: Comparison, names: dict[Any, Expr]) -> Constraint:
    return Constraint(comparison.text, comparison.left(names), comparison.right(names), comparison.sign)
