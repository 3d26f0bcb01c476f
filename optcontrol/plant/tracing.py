"""Checks that the user's Python code means the same for symbols as for numbers.

math.exp of a CasADi symbol returns nan without an error, and min or max can then hide the nan.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import casadi as ca
import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Kernel
from optcontrol.base.symbols import Expr, column
from optcontrol.base.values import SYMBOL_ADVICE, Scope
from optcontrol.plant.engine import bind, engine_slots, field_of, flows_of, is_built_in
from optcontrol.plant.link import law_of
from optcontrol.plant.parts import Machine
from optcontrol.plant.problem import Problem


def symbolic_inputs(problem: Problem) -> list[str]:
    """The keys of the inputs that can be symbols. Code that cannot take symbols at all is refused."""
    for key, value, start in python_functions(problem):
        _require_function(key, value, start)
    plant, fixed = problem._plant, set()
    starts = dict(zip(plant.reservoirs, problem._start_temperatures(), strict=True))
    for machine in plant.engines.values():
        if not is_built_in(machine.engine):
            fixed |= _fixed_fields(problem, machine, starts[machine.hot], starts[machine.cold])
    return [key for key in problem.inputs if key not in fixed]


def python_functions(problem: Problem) -> Iterator[tuple[str, Callable[..., Expr], list[float]]]:
    """Each input that is a function, by key, with its arguments at the start."""
    return ((key, value, start) for key, value, start in _inputs_with_arguments(problem) if callable(value))


def _inputs_with_arguments(problem: Problem) -> Iterator[tuple[str, Expr, list[float]]]:
    plant = problem._plant
    starts = dict(zip(plant.reservoirs, problem._start_temperatures(), strict=True))
    for name, (key, reservoir) in plant.reservoirs.items():
        yield f"{key}.temperature", reservoir.temperature, [0.0]
        yield f"{key}.heat_capacity", reservoir.heat_capacity, [starts[name]]
        yield f"{key}.heat_input", reservoir.heat_input, [starts[name]]
    for key, engine, hot, cold, _ in plant.engines.values():
        for name, slot in engine_slots(engine, key).items():
            yield slot.key, field_of(engine, name), [starts[hot], starts[cold], *[0.37] * ("load" in slot.variables)]
    for key, link in plant.links.values():
        name, law = law_of(link)
        yield f"{key}.{name}", law, [starts[link.hot], starts[link.cold]]
    for key, low, high in plant.controls.values():
        yield from ((f"{key}.min", low, [0.0]), (f"{key}.max", high, [0.0]))


def _fixed_fields(problem: Problem, machine: Machine, Th: float, Tc: float) -> set[str]:
    """The keys of the fields of a user's engine that work only as numbers."""
    numbers, (part, engine, *_) = problem._numbers(), machine

    def check(keys: Sequence[str]) -> None:
        def flows(Th: Expr, Tc: Expr, control: Expr, *values: Expr) -> Sequence[Expr]:
            scope = Scope({**numbers.known, **dict(zip(keys, values, strict=True))})
            return flows_of(bind(engine, scope, Th, Tc, part), Th, Tc, control, part)[:4]

        values = [numbers.known[key] for key in keys]
        controls = (0.0, 1e-6, -1e-3, 0.37, 11.0, 0.9 * Th)
        _require_agreement(f"{part}.flows", flows, [[Th, Tc, u, *values] for u in controls])

    check([])
    fixed = set()
    for key in problem.inputs.keys() & {slot.key for slot in engine_slots(engine, part).values()}:
        try:
            check([key])
        except ProblemError:  # such as math.sqrt(self.k): the field works, as a constant
            fixed.add(key)
    return fixed


def _require_function(key: str, function: Callable[..., Expr], start: list[float]) -> None:
    def value(*arguments: Expr) -> list[Expr]:
        return [Scope({}).value(key, function, **dict(zip("abc", arguments, strict=False)))]

    _require_agreement(key, value, [start, [0.93 * start[0] or 1234.5, *(1.05 * T for T in start[1:])]])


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
