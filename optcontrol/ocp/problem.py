"""An optimal control problem in Bolza form, with stages."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from optcontrol.base.symbols import Expr
from optcontrol.ocp.layout import Layout

OPEN = 0.5  # a gate above this counts as open


class Constraint(NamedTuple):
    """left ≤ right (sign 1), left ≥ right (sign −1) or left = right (sign 0)."""

    text: str
    left: Expr
    right: Expr
    sign: int
    kind: str = "constraint"  # a label for whoever posed it
    stages: Collection[int] | None = None  # those in which a path constraint holds; None for all

    @property
    def excess(self) -> Expr:
        """Positive where an inequality is broken."""
        return self.right - self.left if self.sign < 0 else self.left - self.right


class Invariant(NamedTuple):
    """A law that every true run obeys:  ∫ Σ densities · d(states) = Σ totals + ∫ rate dt.

    Several may share a name. `totals` are expressions of the endpoint.
    """

    name: str
    densities: Sequence[Expr]
    totals: Sequence[Expr]
    rate: Expr = 0.0


@dataclass(frozen=True, eq=False)
class ControlProblem:
    """Minimise `objective`, a function of the endpoint.

    The initial state and the stages' end times are variables. So a fixed start, a fixed duration, a terminal
    condition and periodicity are all `boundary_constraints`. States carry over from stage to stage.

    `edges` lists, for each state, the rising values at which its regime changes; within a regime the model is
    smooth. `knots` are columns of values at which it is merely less smooth, such as the rows of a table.
    `idle` holds the pairs (stage, control) in which a control has no effect. `gates` are pairs of controls: the
    first runs from 0 to 1, and while it is 0 the second has no effect.
    The optimisers step back from wherever `domain` is false, and the minimum principle compares only with
    controls that are `admissible`.
    """

    layout: Layout
    dynamics: Sequence[Expr]
    objective: Expr
    boundary_constraints: Sequence[Constraint]
    integrands: Sequence[Expr] = ()
    path_constraints: Sequence[Constraint] = ()
    invariants: Sequence[Invariant] = ()
    edges: Sequence[Sequence[Expr]] = ()
    knots: Sequence[Expr] = ()
    idle: Collection[tuple[int, int]] = ()
    gates: Sequence[tuple[int, int]] = ()
    domain: Expr = 1.0
    admissible: Expr = 1.0
