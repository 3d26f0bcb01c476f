"""Derivatives of the pointwise model. They are all that the transcription needs, on any mesh."""

from __future__ import annotations

from functools import cached_property

import casadi as ca

from optcontrol.base.kernel import Expr, Kernel, column
from optcontrol.plant.observer import Observer
from optcontrol.plant.system import System

# The first variables of a node: both states, the control, and the start and end time of its phase.
CONTROL, LOCAL_VARIABLES = 2, 5


class Derivatives:
    """Values, Jacobian and weighted Hessian of a node's terms (`path`) and of the end's (`end`).

    A node's terms are the rates and integrands per unit fraction of its phase, then the limits' excesses.
    Its variables are the local ones, the design variables and, if the path names totals, the outcome.
    The end's terms are the objective, the targets' excesses and the edges; its variables are the outcome
    and the design variables.
    """

    def __init__(self, system: System, observer: Observer) -> None:
        start, end, fraction = (ca.SX.sym(name) for name in ("start", "end", "fraction"))
        length = end - start
        # Past a zero of a temperature or a capacity lie spurious optima. An inf makes the optimisers step back.
        physical = ca.mmin(column([system.path["Th"], system.path["Tc"], *system.capacities])) > 0
        terms = column([*system.rates, *system.integrands]) * (length / physical)
        excesses = [limit.excess for limit in system.limits]
        if excesses:
            terms = column([terms, *excesses])
        if system.depends_on_time:
            terms = ca.substitute(terms, system.time, start + length * fraction)
        local = column([system.state, system.control, start, end])
        variables = column([local, system.design, *([system.outcome] if system.path_uses_totals else [])])
        self._inputs = system.inputs
        self._path = [local, column([fraction, system.segments]), observer.context], terms
        self.path, self._path_lagrangian = _second_order(*self._path, variables)

        edges = [edge for store in system.stores for edge in store.edges]
        self._end = ([observer.context], column([system.objective, *(t.excess for t in system.targets), *edges]))
        self.end, self._end_lagrangian = _second_order(*self._end, column([system.outcome, system.design]))

        self.integral_count, self.limit_count = len(system.integrands), len(excesses)
        self.path_variable_count = variables.numel()
        self.on_state = [not ca.depends_on(ca.SX(excess), system.control) for excess in excesses]

    @cached_property
    def values(self) -> tuple[ca.Function, ca.Function]:
        """The path's and the end's terms alone."""
        return tuple(Kernel(arguments, [terms]).function for arguments, terms in (self._path, self._end))

    @cached_property
    def input_gradients(self) -> tuple[Kernel, Kernel]:
        """The gradients of the path's and the end's Lagrangians in the inputs, with the same arguments."""
        path, end = (
            Kernel(arguments, [ca.gradient(lagrangian, self._inputs)])
            for arguments, lagrangian in (self._path_lagrangian, self._end_lagrangian)
        )
        return path, end


def _second_order(arguments: list[Expr], terms: Expr, variables: Expr) -> tuple[Kernel, tuple[list[Expr], Expr]]:
    weights = ca.SX.sym("weight", terms.numel())
    lagrangian = ca.dot(weights, terms)
    outputs = [terms, ca.jacobian(terms, variables), ca.hessian(lagrangian, variables)[0]]
    return Kernel([*arguments, weights], outputs), ([*arguments, weights], lagrangian)
