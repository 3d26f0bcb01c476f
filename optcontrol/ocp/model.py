"""A control problem compiled into kernels. They serve any mesh, and any values of the inputs."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from optcontrol.base.kernel import Array, Kernel
from optcontrol.base.symbols import Expr, column, entries, symbolic
from optcontrol.ocp.features import TimeDependence
from optcontrol.ocp.problem import ControlProblem
from optcontrol.ocp.terms import Terms


class Points(NamedTuple):
    """The arguments of the path's terms, with a row for each point."""

    local: Array  # the states, the controls, and the times at which the phase starts and ends
    place: Array  # the fraction of the phase, and its mode
    context: Array

    def in_time(self) -> tuple[Array, Array, Array]:
        """The layout's point, mode and context."""
        start, end = self.local[..., -2], self.local[..., -1]
        point = self.local[..., :-1].copy()
        point[..., -1] = start + (end - start) * self.place[..., 0]
        return point, self.place[..., 1:], self.context


class Model:
    """The `path` terms are the dynamics and integrands per unit fraction of a phase, then the path constraints'
    excesses. Their variables are a point's local ones, then the `shared` entries of the endpoint.

    The `boundary` terms are the objective, the boundary constraints' excesses, and the edges.
    """

    def __init__(self, problem: ControlProblem) -> None:
        self.problem, self.layout = problem, problem.layout
        layout, nx, nu = problem.layout, problem.layout.state_count, problem.layout.control_count
        self.states, self.controls, self.phase_times = slice(nx), slice(nx, nx + nu), slice(nx + nu, nx + nu + 2)
        self.rate_count = nx + layout.integral_count
        self.integrands, self.excesses = slice(nx, self.rate_count), slice(self.rate_count, None)
        self._build_path()
        self._classify_path_constraints()

        edges = [list(edges) for edges in problem.edges] or [[] for _ in range(nx)]
        terms = [problem.objective, *(constraint.excess for constraint in problem.boundary_constraints)]
        self.boundary_signs = np.array([constraint.sign for constraint in problem.boundary_constraints], dtype=int)
        self.edges = []  # for each state, its slice of the boundary terms
        for own in edges:
            self.edges.append(slice(len(terms), len(terms) + len(own)))
            terms += own
        self.has_edges = any(edges)
        endpoint = layout.context[: layout.endpoint_size]
        self.boundary = Terms([layout.context], column(terms), endpoint, list(layout.input.values()))

    def _build_path(self) -> None:
        problem, layout = self.problem, self.layout
        start, end, fraction = entries(ca.SX.sym("phase", 3))
        length = end - start
        # Outside the domain the terms are not finite, which makes any optimiser step back.
        rates = column([*problem.dynamics, *problem.integrands]) * (length / problem.domain)
        terms = column([rates, *(constraint.excess for constraint in problem.path_constraints)])
        self.depends_on_time, *shared = ca.which_depends(terms, column([layout.time, *layout.endpoint]), 1, False)
        self.shared, self._time = np.array(shared).nonzero()[0], start + length * fraction
        self._terms = self._in_fraction(terms) if self.depends_on_time else terms
        local = column([*layout.state.values(), *layout.control.values(), start, end])
        self._arguments = [local, column([fraction, layout.mode]), layout.context]
        variables = column([local, *(layout.endpoint[place] for place in self.shared.tolist())])
        self.path = Terms(self._arguments, self._terms, variables, list(layout.input.values()))

    def _in_fraction(self, expression: Expr) -> Expr:
        return ca.substitute(expression, self.layout.time, self._time)

    def _classify_path_constraints(self) -> None:
        layout, constraints = self.layout, self.problem.path_constraints

        self.path_signs = np.array([constraint.sign for constraint in constraints], dtype=int)
        # Of each constraint: on the point, and then on the held signals, which are symbols of the mode.
        depends = np.zeros((len(constraints), layout.point.numel() + len(layout.held_signals)), dtype=bool)
        if constraints:
            excesses, symbols = [c.excess for c in constraints], [layout.point, *layout.held_signals]
            depends[tuple(ca.jacobian_sparsity(column(excesses), column(symbols)).get_triplet())] = True
        self.on_each_control, time = depends[:, self.controls], self.controls.stop
        self.on_control = np.asarray(self.on_each_control.any(axis=1))
        self.on_held_signal = depends[:, time + 1 :].any(axis=1)
        self.drifts = depends[:, self.states].any(axis=1) | depends[:, time]  # even while the controls are held
        stages = range(layout.stage_count)
        self.in_force = np.array([[c.stages is None or k in c.stages for c in constraints] for k in stages], dtype=bool)
        self.idle = np.zeros((layout.stage_count, layout.control_count), dtype=bool)
        for stage, control in self.problem.idle:
            self.idle[stage, control] = True

    def at_boundaries(self, contexts: Array) -> list[Array]:
        """The boundary terms and their Jacobian's entries."""
        return self.boundary.first_order(contexts.shape[:-1], contexts)

    @cached_property
    def has_free_start(self) -> bool:
        """Whether no constraint fixes an initial state by itself, as in a periodic problem."""
        terms, variables = self.boundary.jacobian_pattern
        return set(variables[np.bincount(terms)[terms] == 1].tolist()).isdisjoint(self.layout.places.states[0].tolist())

    @cached_property
    def has_free_end(self) -> bool:
        """Whether no equation fixes the last time by itself."""
        terms, variables = self.boundary.jacobian_pattern
        alone = (np.bincount(terms)[terms] == 1) & np.isin(terms - 1, np.flatnonzero(self.boundary_signs == 0))
        return self.layout.places.times[-1] not in variables[alone]

    @cached_property
    def is_linear(self) -> Array:
        """Each path constraint, in the states and the controls."""
        variables, constraints = self.layout.point[:-1, 0], self.problem.path_constraints
        return np.array(
            [ca.is_linear(symbolic(constraint.excess), variables) for constraint in constraints], dtype=bool
        )

    @cached_property
    def admissible(self) -> Kernel | None:
        """Whether the control is admissible; None if all are."""
        admissible = self.problem.admissible
        return Kernel(self._arguments, [self._in_fraction(admissible)]) if isinstance(admissible, ca.SX) else None

    @cached_property
    def invariants(self) -> Kernel:
        """At the layout's point, mode and context: each invariant's densities, their rates, and all their totals."""
        layout, laws = self.layout, self.problem.invariants
        densities, totals = [d for law in laws for d in law.densities], [total for law in laws for total in law.totals]
        return Kernel(
            [layout.point, layout.mode, layout.context], [column([*densities, *(law.rate for law in laws), *totals])]
        )

    @cached_property
    def knots(self) -> Kernel | None:
        return Kernel([self.layout.context], self.problem.knots) if len(self.problem.knots) else None

    @cached_property
    def time_dependence(self) -> TimeDependence:
        problem = self.problem
        terms = column([*problem.dynamics, *problem.integrands, *(c.excess for c in problem.path_constraints)])
        return TimeDependence(terms, self.layout.point, self._arguments, self._in_fraction)
