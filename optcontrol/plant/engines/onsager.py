"""The linear irreversible engine."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from optcontrol.base.errors import ProblemError
from optcontrol.base.symbols import Expr
from optcontrol.plant.engine import Condition, Engine, Flows, coefficient

_ROUNDING = 1e-11  # a formula for q may reach 1 just at the end


@dataclass(frozen=True)
class Onsager(Engine):
    """An engine in linear response, given by `q` and `L22`, or by the matrix `L11`, `L12`, `L21`, `L22`.

    With X = 1/Tc − 1/Th and the load force v:  J = L22 (X − q v),  P = Tc L22 v (q X − v).
    With the matrix, the load is the force X1:  J = L21 X1 + L22 X,  P = −Tc X1 (L11 X1 + L12 X).

    >>> import optcontrol as oc
    >>> hot, cold, engine = oc.Reservoir(573.15, 4e6), oc.Reservoir(293.15, 2e7), oc.Onsager(q=0.9, L22="500 * Th * Tc")
    >>> round(oc.solve(oc.Problem(hot, cold, engine, oc.Goal(maximize="average_power"))).objective, 2)
    3135.71
    """

    q: Expr = coefficient("", default=None)
    L22: Expr = coefficient("W*K", default=None)
    L11: Expr = coefficient(default=None, kw_only=True)
    L12: Expr = coefficient(default=None, kw_only=True)
    L21: Expr = coefficient(default=None, kw_only=True)

    load_unit: ClassVar[str] = "1/K"

    def __post_init__(self) -> None:
        matrix = [name for name in ("L11", "L12", "L21") if getattr(self, name) is not None]
        if matrix and self.q is not None:
            raise ProblemError(f"engine.q: give either q, or the matrix entry {matrix[0]}, not both.")
        for name in ("L11", "L12", "L22") if matrix else ("q", "L22"):
            if getattr(self, name) is None:
                raise ProblemError(f"engine.{name} is missing. Give q and L22, or L11, L12 and L22.")

    def flows(self, Th: Expr, Tc: Expr, control: Expr) -> Flows:
        # The control is the load's distance from that of least dissipation. The entropy rate is then a sum
        # of squares, and nothing cancels at small q, at a small gap or in a slow run.
        X = (Th - Tc) / (Th * Tc)
        if self.q is None:
            return self._matrix_flows(X, Tc, control)
        leak = (1 - self.q * self.q) * self.L22 * X
        current = self.L22 * control
        load = self.q * X - control
        return Flows(leak + self.q * current, Tc * current * load, leak * X + current * control, load)

    def _flows_by_load(self, Th: Expr, Tc: Expr, load: Expr) -> Flows:
        X = (Th - Tc) / (Th * Tc)
        if self.q is not None:
            control = self.q * X - load
        else:
            L21 = self.L12 if self.L21 is None else self.L21
            control = load + (self.L12 + L21) ** 2 / (4 * self.L11 * L21) * X
        return self.flows(Th, Tc, control)._replace(load=load)

    def _matrix_flows(self, X: Expr, Tc: Expr, control: Expr) -> Flows:
        L21 = self.L12 if self.L21 is None else self.L21
        mean = (self.L12 + L21) / 2
        leak = (self.L22 - mean * mean / self.L11) * X
        # Unless L12 = L21, holding the least dissipative load can widen the gap ever faster. Measured from
        # the load at which only the leak flows, a fixed control is stable, and so can be simulated.
        excess = control + mean * (L21 - mean) / (self.L11 * L21) * X
        X1 = excess - mean / self.L11 * X
        return Flows(
            heat_flux=leak + L21 * control,
            power=-Tc * X1 * (self.L11 * excess + (self.L12 - mean) * X),
            entropy_rate=self.L11 * excess * excess + leak * X,
            load=X1,
        )

    def conditions(self) -> Iterator[Condition]:
        yield Condition("engine.L22", self.L22, "must be positive, by the second law")
        if self.q is not None:
            square = self.q * self.q
            yield Condition("engine.q", square, "must not be 0: without coupling the load has no effect")
            yield Condition("engine.q", 1 + _ROUNDING - square, "must lie from -1 to 1, by the second law")
            return
        key, L21 = ("engine.L12", self.L12) if self.L21 is None else ("engine.L21", self.L21)
        yield Condition("engine.L11", self.L11, "must be positive, by the second law")
        yield Condition(key, L21 * L21, "must not be 0: without coupling the load has no effect")
        yield Condition(
            "engine.L12",
            4 * (1 + _ROUNDING) * self.L11 * self.L22 - (self.L12 + L21) * (self.L12 + L21),
            "must keep (L12 + L21)² ≤ 4 L11 L22, by the second law",
        )
