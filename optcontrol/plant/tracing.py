"""Checks that the user's Python code means the same for symbols as for numbers.

math.exp of a CasADi symbol returns nan without an error, and min or max can then hide the nan.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Expr, Kernel, column
from optcontrol.base.values import SYMBOL_ADVICE, Scope
from optcontrol.plant.engine import Engine, bind, engine_slots, flows_of
from optcontrol.plant.problem import Problem


def is_built_in(engine: Engine) -> bool:
    return type(engine).__module__.startswith("optcontrol.plant.engines.")


def symbolic_inputs(problem: Problem, Th: float, Tc: float) -> list[str]:
    """The keys of the inputs that can be symbols. Code that cannot take symbols at all is refused."""
    numbers, engine = problem._numbers(), problem.engine
    for side, reservoir, T in (("hot", problem.hot, Th), ("cold", problem.cold, Tc)):
        if callable(reservoir.heat_capacity):
            _require_function(f"{side}.heat_capacity", reservoir.heat_capacity, [T])
    slots = engine_slots(engine)
    for name, slot in slots.items():
        if callable(getattr(engine, name)):
            _require_function(slot.key, getattr(engine, name), [Th, Tc])
    if is_built_in(engine):
        return list(problem.inputs)

    def check(keys: Sequence[str]) -> None:
        def flows(Th: Expr, Tc: Expr, control: Expr, *values: Expr) -> Sequence[Expr]:
            scope = Scope({**numbers.known, **dict(zip(keys, values, strict=True))})
            return flows_of(bind(engine, scope, Th, Tc), Th, Tc, control)[:4]

        values = [numbers.known[key] for key in keys]
        controls = (0.0, 1e-6, -1e-3, 0.37, 11.0, 0.9 * Th)
        _require_agreement("engine.flows", flows, [[Th, Tc, u, *values] for u in controls])

    check([])
    fixed = set()
    for key in problem.inputs.keys() & {slot.key for slot in slots.values()}:
        try:
            check([key])
        except ProblemError:  # such as math.sqrt(self.k): the field works, as a constant
            fixed.add(key)
    return [key for key in problem.inputs if key not in fixed]


def _require_function(key: str, function: Callable[..., Expr], start: list[float]) -> None:
    def value(*arguments: Expr) -> list[Expr]:
        return [Scope({}).value(key, function, **dict(zip("ab", arguments, strict=False)))]

    _require_agreement(key, value, [start, [0.93 * start[0], *(1.05 * T for T in start[1:])]])


def _require_agreement(key: str, function: Callable[..., Sequence[Expr]], points: list[list[float]]) -> None:
    symbols = ca.SX.sym("probe", len(points[0]))
    kernel = Kernel([symbols], [column(function(*ca.vertsplit(symbols)))])
    (traced,) = kernel(len(points), np.array(points))
    graph = kernel.function
    constants = (
        graph.instruction_constant(k) for k in range(graph.n_instructions()) if graph.instruction_id(k) == ca.OP_CONST
    )
    agrees = not any(math.isnan(constant) for constant in constants)
    for point, row in zip(points, traced, strict=True):
        try:
            direct = np.array([float(value) for value in function(*point)])
        except (ProblemError, ArithmeticError):  # this probe lies outside the function's domain
            continue
        if np.isfinite(direct).all():
            agrees &= bool(np.allclose(row, direct, rtol=1e-7, atol=1e-12 * abs(direct).max()))
    if not agrees:
        raise ProblemError(f"{key}: the function gives nan or another value for symbols. {SYMBOL_ADVICE}")
