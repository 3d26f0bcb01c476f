"""A problem's coefficients, objective and end as functions of arrays, so that theories can try what they do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from optcontrol.base import formula
from optcontrol.base.formula import Formula
from optcontrol.base.kernel import CASADI_LOCK, Array, Kernel
from optcontrol.base.symbols import Expr, column
from optcontrol.base.values import Scope
from optcontrol.plant.engine import bind
from optcontrol.plant.engines.endoreversible import Endoreversible
from optcontrol.plant.engines.onsager import Onsager
from optcontrol.plant.goal import PATH_UNITS, TOTAL_UNITS
from optcontrol.plant.problem import Problem
from optcontrol.plant.reservoir import Reservoir
from optcontrol.plant.system import System
from optcontrol.theory._materials import Laws

_INTEGRALS = {"power": "work", "heat_flux": "heat_in", "entropy_rate": "entropy_production"}
_AT_THE_END = {"t": "duration", "Th": "Th_final", "Tc": "Tc_final"}


class Function:
    """An expression of named symbols. Its value has only the dimensions of the `names` that it uses."""

    def __init__(self, expression: Expr) -> None:
        expression = ca.SX(expression)
        symbols = ca.symvar(expression)
        self.names = [symbol.name() for symbol in symbols]
        self._kernel = Kernel([column(symbols)], [expression]) if symbols else None
        self._constant = None if symbols else float(ca.evalf(expression))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        if self._kernel is None:
            return np.float64(self._constant)
        points: Array = np.stack(np.broadcast_arrays(*(values[name] for name in self.names)), axis=-1)
        rows = points.reshape(-1, len(self.names))
        return self._kernel(len(rows), rows)[0].reshape(points.shape[:-1])[()]


class Expressions:
    """What is compiled once, for all problems that differ from this one only in numbers.

    `response` holds q, L22 and L21/L12 for an engine that has them. `objective` and `end`, the difference of its two
    sides, are functions of the totals: None if the end is free, or if the totals do not determine them.
    """

    def __init__(self, problem: Problem) -> None:
        self._keys, question = tuple(problem.inputs), problem._question
        with CASADI_LOCK:
            path = [*PATH_UNITS, "load", *problem.engine.setting_units]
            names = [*problem.inputs, *problem._design, *TOTAL_UNITS, *path]
            symbols = {**problem._numbers().known, **{name: ca.SX.sym(name) for name in names}}
            self._path = [symbols[name] for name in path]
            response = _linear_response(problem.engine, Scope(symbols), symbols["Th"], symbols["Tc"])
            self.response = None if response is None else [Function(entry) for entry in response]
            self.objective = self._of_totals([question.objective], symbols)
            end = question.end
            self.end = None if end is None else self._of_totals([end.left, end.right], symbols)
            constant = _has_constant_capacity(problem.hot) and _has_constant_capacity(problem.cold)
            self.system = None if constant else System(problem)
            self.laws = None if self.system is None else Laws(self.system)

    def fits(self, variant: Problem) -> bool:
        return tuple(variant.inputs) == self._keys and (self.system is None or self.system.fits(variant))

    def _of_totals(self, sides: Sequence[Formula], symbols: dict[str, Expr]) -> Function | None:
        names: dict[Any, Expr] = symbols | {name: symbols[total] for name, total in _AT_THE_END.items()}
        means = symbols | {rate: symbols[total] / symbols["duration"] for rate, total in _INTEGRALS.items()}
        for integrand in (integrand for side in sides for integrand in side.integrands):
            # A sum of rates with constant weights integrates to the same sum of totals.
            rate = ca.SX(integrand(symbols))
            others = {symbol.name() for symbol in self._path}.difference(_INTEGRALS)
            if others.intersection(s.name() for s in ca.symvar(rate)) or not ca.is_linear(rate, column(self._path)):
                return None
            names["integral", integrand.tree] = symbols["duration"] * integrand(means)
        return Function(sides[0](names) - sum(side(names) for side in sides[1:]))


def _has_constant_capacity(reservoir: Reservoir) -> bool:
    """Whether that is plain without trying the law."""
    capacity = reservoir.heat_capacity
    of_parameters = isinstance(capacity, str) and "T" not in formula.parse("heat_capacity", capacity).names
    return (isinstance(capacity, float) or of_parameters) and not reservoir.latent_heat


def _linear_response(stated: Any, scope: Scope, Th: Expr, Tc: Expr) -> tuple[Expr, Expr, Expr] | None:
    if type(stated) not in (Onsager, Endoreversible):
        return None
    engine: Any = bind(stated, scope, Th, Tc)
    if type(engine) is Endoreversible:
        return 1.0, engine.conductance * Th * Th, 1.0
    q = engine.L12 / ca.sqrt(engine.L11 * engine.L22) if engine.q is None else engine.q
    return ca.fmin(ca.fabs(q), 1.0), engine.L22, 1.0 if engine.L21 is None else engine.L21 / engine.L12
