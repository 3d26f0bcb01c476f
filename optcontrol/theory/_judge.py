"""Which theory applies to a problem, and what it says."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from optcontrol.base import formula
from optcontrol.base.kernel import CASADI_LOCK, Array, Expr, Kernel, column
from optcontrol.plant.engine import bind
from optcontrol.plant.engines.endoreversible import Endoreversible
from optcontrol.plant.engines.onsager import Onsager
from optcontrol.plant.problem import Problem
from optcontrol.plant.reservoir import Reservoir
from optcontrol.plant.system import SIDES, System
from optcontrol.plant.totals import Totals, totals_from
from optcontrol.theory import _first_order, _tight, exact
from optcontrol.theory._materials import Laws
from optcontrol.theory._numerics import quiet
from optcontrol.theory._pair import ConstantPair, Pair
from optcontrol.theory._sink import Sink
from optcontrol.theory._steady import steady_flows

_SAME_OPTIMUM = {("entropy_production", 1), ("work", -1), ("average_power", -1), ("efficiency", -1)}
_PATH_TIMES = np.linspace(0, 1, 101)


class Verdict(NamedTuple):
    """A theory's totals, or None where it does not apply; why; and how to get its path, if it has one."""

    totals: Totals | None
    reason: str
    path: Callable[..., dict[str, Array]] | None = None


class Theories:
    """What is compiled once, for all problems that differ from this one only in numbers."""

    def __init__(self, problem: Problem, system: System | None = None) -> None:
        with CASADI_LOCK:
            self.system = system = system or System(problem)
            Th, Tc = ca.SX.sym("Th"), ca.SX.sym("Tc")
            response = _linear_response(bind(problem.engine, system.scope, Th, Tc), Th)
            self.response = None
            if response is not None:
                q, L22, skew = (ca.SX(entry) for entry in response)
                self.response = Kernel([Th, Tc, system.design, system.inputs], [column([q, L22, skew])])
                self.q_varies, self.L22_varies = (ca.depends_on(e, column([Th, Tc])) for e in (q, L22))
                self.L22_depends_on_Tc = ca.depends_on(L22, Tc)
            constant = all(_has_constant_capacity(getattr(problem, side)) for side in SIDES)
            self.laws = None if constant else Laws(system)


def _has_constant_capacity(reservoir: Reservoir) -> bool:
    capacity = reservoir.heat_capacity
    of_parameters = isinstance(capacity, str) and "T" not in formula.parse("heat_capacity", capacity).names
    return (isinstance(capacity, float) or of_parameters) and not reservoir.latent_heat


def _linear_response(engine: Any, Th: Expr) -> tuple[Expr, Expr, Expr] | None:
    """q, L22 and L12 − L21, for the engines that have them."""
    if type(engine) is Endoreversible:
        return 1.0, engine.conductance * Th * Th, 0.0
    if type(engine) is not Onsager:
        return None
    if engine.q is not None:
        return engine.q, engine.L22, 0.0
    skew = 0.0 if engine.L21 is None else engine.L12 - engine.L21
    return engine.L12 / ca.sqrt(engine.L11 * engine.L22), engine.L22, skew


@quiet
def _tight_path(pair: Pair, L22: Any, entropy: float, duration: float, at: Array = _PATH_TIMES) -> dict[str, Array]:
    return _tight.path(pair, L22, pair.end(entropy), duration, duration * at)


class Judge:
    """The theories, applied to one problem. `design` gives the values of its design variables."""

    def __init__(
        self, problem: Problem, theories: Theories | None = None, design: Mapping[str, float] | None = None
    ) -> None:
        self._problem, self._theories = problem, theories or Theories(problem)
        self._numbers = numbers = problem._numbers(design)
        self._design = np.array([numbers.known[name] for name in problem._design])
        self._inputs = self._theories.system.input_values(problem)
        self.Th0, self.Tc0 = problem._start_temperatures(design)
        self._duration = problem._fixed_duration(design)

    @cached_property
    def _capacities(self) -> list[float]:
        return [
            self._numbers.value(f"{side}.heat_capacity", getattr(self._problem, side).heat_capacity, T=T)
            for side, T in zip(SIDES, (self.Th0, self.Tc0), strict=True)
        ]

    @cached_property
    @quiet
    def pair(self) -> Pair | None:
        """None unless the reservoirs can run down to one temperature."""
        if self.Th0 <= self.Tc0 or (self._problem.hot.infinite and self._problem.cold.infinite):
            return None
        if self._theories.laws is None:
            return ConstantPair(self.Th0, self.Tc0, *self._capacities)
        return self._theories.laws.pair(self._design, self._inputs, (self.Th0, self.Tc0))

    def _response(self, index: int, Th: Any, Tc: Any) -> Array:
        assert self._theories.response is not None
        Th, Tc = np.broadcast_arrays(Th, Tc)
        (rows,) = self._theories.response(Th.size, Th.reshape(-1, 1), Tc.reshape(-1, 1), self._design, self._inputs)
        return rows[:, index].reshape(Th.shape)

    @cached_property
    def coefficients(self) -> tuple[Any, Any] | None:
        """q and L22, as numbers or functions; None for an engine that is not in reciprocal linear response."""
        theories = self._theories
        if theories.response is None:
            return None
        (rows,) = theories.response(2, [[self.Th0], [(self.Th0 + self.Tc0) / 2]], self.Tc0, self._design, self._inputs)
        if rows[:, 2].any():
            return None
        q = (lambda Th, Tc: self._response(0, Th, Tc)) if theories.q_varies else min(abs(float(rows[0, 0])), 1.0)
        return q, (lambda Th, Tc: self._response(1, Th, Tc)) if theories.L22_varies else float(rows[0, 1])

    @property
    def tight(self) -> bool:
        return self.coefficients is not None and not callable(self.coefficients[0]) and self.coefficients[0] > 1 - 1e-15

    @property
    def _has_constant_entropy_rate(self) -> bool:
        onsager = type(self._problem.engine) is Onsager
        return onsager and self.tight and (self._problem.cold.infinite or not self._theories.L22_depends_on_Tc)

    def _obstacle(self) -> str | None:
        """Why neither theory answers this problem's question."""
        question = self._problem._question
        goal = question.objective.tree, question.sense
        if question.constraints or self._problem._design:
            return "it knows no constraints or design variables"
        if not question.ends_in_equilibrium:
            return "it is for runs that end at Th == Tc"
        if goal != ("average_power", -1) and (self._duration is None or goal not in _SAME_OPTIMUM):
            return "it is for maximum average power, or for least entropy (most work) in a given duration"
        return "it is for engines in linear response with L12 = L21" if self.coefficients is None else None

    @quiet
    def paper(self) -> Verdict:
        if obstacle := self._obstacle():
            return Verdict(None, f"does not apply: {obstacle}")
        pair, L22 = self.pair, self.coefficients[1]  # type: ignore[index]
        assert pair is not None
        totals = _first_order.optimum(pair, L22, self._duration)
        reason = (
            "first order in 1/τ" if self.tight else "first order in 1/τ, and for q = 1: with a leak it is only a bound"
        )
        if type(self._problem.engine) is Endoreversible:
            reason += ", with L22 = conductance × Th²"
        return Verdict(totals, reason, partial(_tight_path, pair, L22, 0.0, totals.duration))

    @quiet
    def exact(self) -> Verdict:
        problem, obstacle = self._problem, self._obstacle()
        if problem.hot.infinite and problem.cold.infinite:
            return self._steady()
        if obstacle or type(problem.engine) is not Onsager:
            return Verdict(None, f"does not apply: {obstacle or 'it is for the Onsager engine'}")
        if not (problem.cold.infinite or self._has_constant_entropy_rate):
            cause = "L22 varies with Tc" if self.tight else "|q| < 1"
            return Verdict(
                None, f"does not apply: there is no closed form when {cause} and the cold reservoir is finite"
            )
        pair, (q, L22) = self.pair, self.coefficients  # type: ignore[misc]
        assert pair is not None
        if self._has_constant_entropy_rate:
            totals = _tight.optimum(pair, L22, self._duration)
            path = partial(_tight_path, pair, L22, totals.entropy_production, totals.duration)
            return Verdict(totals, "q = 1 and L22 does not vary with Tc, so a constant entropy rate is optimal", path)
        sink, reason = Sink(pair, q, L22), "the cold reservoir is infinite, so the optimum reduces to quadratures"
        return Verdict(sink.optimum(self._duration), reason, partial(quiet(sink.path), self._duration))

    def _steady(self) -> Verdict:
        question = self._problem._question
        plain = not question.constraints and not self._problem._design and question.end is None and self.Th0 > self.Tc0
        if plain and self._duration and question.sense < 0 and (question.objective.tree, -1) in _SAME_OPTIMUM:
            engine = bind(self._problem.engine, self._numbers, self.Th0, self.Tc0)
            if flows := steady_flows(engine, self.Th0, self.Tc0, question.objective.tree == "efficiency"):
                heat, work = flows[0] * self._duration, flows[1] * self._duration
                entropy = (heat - work) / self.Tc0 - heat / self.Th0
                totals = totals_from(self._duration, work, heat, entropy, self.Th0, self.Tc0)
                return Verdict(totals, f"both reservoirs are infinite, so the optimum is steady: {flows[2]}")
        return Verdict(None, "does not apply: the steady results are for plain maximum power or efficiency")

    @quiet
    def fronts(self, numeric_power: float, notes: list[str]) -> tuple[dict[str, Array] | None, dict[str, Array] | None]:
        """The paper's trade-off curve and the exact front, for a run that ends at Th == Tc."""
        pair, fractions = self.pair, np.linspace(0, 1, 201)
        assert pair is not None
        end = pair.reversible
        best = end.work / end.heat_in
        if self.coefficients is None:
            notes.append("This engine has no L22, so the paper's curve is scaled to the numeric maximum power.")
            power = numeric_power
        else:
            power = _first_order.optimum(pair, self.coefficients[1], None).average_power
        shape = _first_order.tradeoff(fractions, 1 - best * end.hot_share)
        paper = {"efficiency": best * fractions, "average_power": power * shape}
        if not self._has_constant_entropy_rate or self._problem._question.constraints:
            return paper, None
        entropies, L22 = fractions[:0:-4] * _tight.workless_entropy(pair), self.coefficients[1]  # type: ignore[index]
        rows = [_tight.at_entropy(pair, L22, entropy) for entropy in entropies]
        return paper, {
            name: np.array([*(row[name] for row in rows), last])
            for name, last in (("efficiency", best), ("average_power", 0.0))
        }

    def entropy_floor(self) -> float | None:
        """The least entropy production of any duration, where heat leaks at a constant q."""
        if (
            self.pair is None
            or self._theories.laws
            or self.coefficients is None
            or not self._problem._question.ends_in_equilibrium
        ):
            return None
        q, (Ch, Cc) = self.coefficients[0], self._capacities
        return None if callable(q) or self.tight else float(exact.entropy_floor(self.Th0, self.Tc0, Ch, Cc, q))
