"""A reservoir's equation of state, as regimes within each of which it is smooth.

The state is an offset from the start, in kelvin, along a coordinate that rises with enthalpy: temperature
where the capacity is a formula, and scaled enthalpy on a table, on a plateau, or where a formula has a tall peak.
A table's roughness then enters the dynamics only through its integral.

Collocation conserves exactly what is linear in the states. With temperatures that is the energy. Where entropy
production is the objective, the coordinate is `logarithmic` in temperature, so that it is the entropy: else the
optimiser gains from bursts of dissipation that the quadrature undercounts.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.base.symbols import Expr, quick, select, unary
from optcontrol.base.values import Scope
from optcontrol.plant.engine import Condition
from optcontrol.plant.reservoir import Reservoir, table_of
from optcontrol.plant.stretch import Stretch

_SAME = 1e-12
_ROUNDING = 0.03  # of the span of the temperatures: wide enough for a coarse mesh, and narrow beside a plateau


class Transition(NamedTuple):
    """Where one regime ends: at a latent heat, between two curves of a table, at both, or beside a peak."""

    temperature: float
    entry: int | None = None  # its place in latent_heat
    ends_curve: bool = False


def transitions_of(side: str, reservoir: Reservoir, numbers: Scope, peaks: Sequence[float] = ()) -> list[Transition]:
    found = [Transition(bound) for bound in peaks]
    for index, latent in enumerate(reservoir.latent_heat):
        found.append(Transition(numbers.value(f"{side}.latent_heat.{index}.temperature", latent.temperature), index))
    if named := table_of(reservoir):
        for curve, jump in zip(named[1]._curves[1:], named[1]._jumps, strict=True):
            same = [t for t in found if not jump and math.isclose(t.temperature, curve.rows[0], rel_tol=_SAME)][:1]
            found = [t for t in found if t not in same]
            found.append(Transition(float(curve.rows[0]), same[0].entry if same else None, ends_curve=True))
    found.sort(key=lambda transition: transition.temperature)
    for lower, upper in itertools.pairwise(found):
        if math.isclose(lower.temperature, upper.temperature, rel_tol=_SAME):
            raise ProblemError(
                f"{side}.latent_heat: there are two transitions at {lower.temperature:g} K. Join them into one."
            )
    return found


def transitions_below(molten: bool, start: float, transitions: list[Transition]) -> int:
    """`molten` says on which side a reservoir is that starts on a transition."""
    start *= 1 + 1e-13 if molten else 1 - 1e-13
    return sum(transition.temperature < start for transition in transitions)


class _Regime(NamedTuple):
    curve: int
    shift: Expr  # from the state to the curve's own coordinate
    plateau_temperature: Expr = None
    plateau_capacity: Expr = None


class Store:
    """Temperature and capacity as functions of the state and of the number of its regime.

    `edges` are the states at which one regime gives way to the next. If `rounded` there is one regime, which
    bends at the `corners`.
    """

    def __init__(
        self,
        side: str,
        reservoir: Reservoir,
        scope: Scope,
        transitions: list[Transition],
        start: float,
        span: float,
        molten: bool,
        logarithmic: bool,
        rounded: bool,
        across_peaks: Stretch | None,
    ) -> None:
        self.key, self._reservoir, self._scope, self._rounded = side, reservoir, scope, rounded
        self.infinite = reservoir.infinite
        self._table, self._reference = None, start if logarithmic and not reservoir.infinite else None
        self._start = start if reservoir.infinite else scope.value(f"{side}.temperature", reservoir.temperature)
        self.conditions = [Condition(f"{side}.temperature", self._start, "must be above absolute zero")]
        if named := table_of(reservoir):
            key, self._table = f"{side}.{named[0]}.amount", named[1]
            first, last = self._table._curves[0], self._table._curves[-1]
            self._unit_capacity = float(last.enthalpies[-1] / (last.rows[-1] - first.rows[0]))
            self._amount = scope.value(key, self._table.amount)
            self.conditions.append(Condition(key, self._amount, "must be positive"))
        self._curves = () if self._table is None else self._table._curves
        if across_peaks is not None:
            self._curves, self._reference, base = (
                (across_peaks,),
                None,
                float(across_peaks.at(across_peaks.rows[:1])[0][0]),
            )
            self._unit_capacity = base + float(across_peaks.enthalpies[-1]) / max(span, 1e-3 * start)
        self.tabulated = bool(self._curves)
        self._lay_out(transitions, start, span, molten)
        self.edges: list[Expr] = [] if rounded else self.corners
        self._rounding, self.start_regime = _ROUNDING * max(span, 1e-3 * start), self._first * (not rounded)

    def _lay_out(self, transitions: list[Transition], start: float, span: float, molten: bool) -> None:
        passed = transitions_below(molten, start, transitions)
        regimes, edges, self._first = [_Regime(0, 0.0)], [], 0
        for count, transition in enumerate(transitions, start=1):
            curve, shift = regimes[-1][:2]
            temperature, heat = self._transition(transition, curve)
            edges.append(self._coordinate(curve, temperature) + shift)
            if heat is not None:
                # Any width would do. The first gives the plateau the scale of the rest of the run. With the second
                # the capacity has no step, from which an optimiser would gain once the corners are rounded.
                width = max(span, abs(transition.temperature - start), 1e-3 * start) / 4
                width = heat / self._capacity(temperature) if self._rounded else width
                regimes.append(_Regime(curve, shift, temperature, heat / width))
                edges.append(edges[-1] + width)
                shift += width
            regimes.append(_Regime(curve + transition.ends_curve, shift))
            if count == passed:
                self._first = len(regimes) - 1
        curve, shift = regimes[self._first][:2]
        self._origin = self._coordinate(curve, self._start)
        if edges:
            self._origin += shift
        self._regimes = regimes
        self.corners = [edge - self._origin for edge in edges]
        self.plateaus = [regime.plateau_temperature is not None for regime in regimes]

    def _transition(self, transition: Transition, curve: int) -> tuple[Expr, Expr]:
        """A transition's temperature and latent heat; the heat is None where only the capacity steps."""
        if transition.entry is None:
            jump = 0.0 if self._table is None else self._table._jumps[curve]
            return transition.temperature, jump * self._amount if jump else None
        key = f"{self.key}.latent_heat.{transition.entry}"
        latent = self._reservoir.latent_heat[transition.entry]
        heat = self._scope.value(f"{key}.heat", latent.heat)
        self.conditions.append(Condition(f"{key}.heat", heat, "must be positive"))
        return self._scope.value(f"{key}.temperature", latent.temperature), heat

    def _coordinate(self, curve: int, temperature: Expr) -> Expr:
        if not self._curves:
            return temperature if self._reference is None else self._reference * unary(ca.OP_LOG, temperature)
        return self._curves[curve].enthalpy(temperature) / self._unit_capacity

    def law(self, state: Expr, regime: Expr) -> tuple[Expr, Expr]:
        """The temperature, and the capacity d(enthalpy)/d(state)."""
        if not (self._rounded and self.corners):
            return self._law(state, regime)
        # Each regime adds its own rise, over its share of the state. So the temperature never falls as heat is added.
        widths = [ca.sqrt((state - corner) ** 2 + self._rounding**2) for corner in self.corners]
        beyond = [(state - corner + width) / 2 for corner, width in zip(self.corners, widths, strict=True)] + [0.0]
        past = [excess / width for excess, width in zip(beyond, widths, strict=False)] + [0.0]
        T, C = self._law(state - beyond[0], 0.0)
        C = C * (1 - past[0])
        for k, corner in enumerate(self.corners):
            own_T, own_C = self._law(corner + beyond[k] - beyond[k + 1], k + 1.0)
            T, C = T + own_T - self._law(corner, k + 1.0)[0], C + own_C * (past[k] - past[k + 1])
        return T, C

    def _law(self, state: Expr, regime: Expr) -> tuple[Expr, Expr]:
        position = self._origin + state
        if len(self._regimes) > 1:
            position = position - select(regime, [s.shift for s in self._regimes])
        if not self._curves:
            T = position if self._reference is None else self._start * unary(ca.OP_EXP, self._from_start(state, regime))
            temperatures = [T]
        else:
            temperatures = [curve.temperature(position * self._unit_capacity) for curve in self._curves]
        capacity = self._capacity(temperatures[0])
        options = [
            (temperatures[s.curve], capacity)
            if s.plateau_temperature is None
            else (s.plateau_temperature, s.plateau_capacity)
            for s in self._regimes
        ]
        return select(regime, [T for T, _ in options]), select(regime, [C for _, C in options])

    def _capacity(self, T: Expr) -> Expr:
        """Off the plateaus."""
        if self._table is not None:
            return self._amount * self._unit_capacity
        capacity = self._scope.value(f"{self.key}.heat_capacity", self._reservoir.heat_capacity, T=T)
        if self._curves:  # only a coordinate: the formula still holds, with its parameters
            return capacity * self._unit_capacity / self._curves[0].capacity(T)
        return capacity if self._reference is None else capacity * T / self._reference

    def _from_start(self, state: Expr, regime: Expr) -> Expr:
        """ln(T / T0), without the rounding that a difference of two logarithms would bring."""
        if len(self._regimes) > 1:
            first = self._regimes[self._first].shift
            state = state - select(regime, [s.shift - first for s in self._regimes])
        return state / self._reference

    def warming(self, temperature: Expr, state: Expr) -> Expr:
        """d(temperature)/d(state), off the plateaus."""
        return 1.0 if not self._curves and self._reference is None else quick(ca.jacobian(temperature, state))

    def knots(self) -> list[Expr]:
        """The states at the rows of a table, where its curve is least smooth."""
        if not self._curves:
            return []
        found = []
        for index, regime in enumerate(self._regimes):
            if regime.plateau_temperature is None:
                curve = self._curves[regime.curve]
                rows: Array = np.interp(curve.rows, curve.temperatures, curve.enthalpies) / self._unit_capacity
                states = ca.DM(rows) + regime.shift - self._origin
                if 0 < index <= len(self.edges):
                    states = ca.fmax(states, self.edges[index - 1])
                found.append(ca.fmin(states, self.edges[index]) if index < len(self.edges) else states)
        return found
