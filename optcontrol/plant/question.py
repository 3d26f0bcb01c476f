"""A goal once its formulas are parsed."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

from optcontrol.base.formula import Formula
from optcontrol.base.units import Stated


@dataclass(frozen=True)
class Comparison:
    """left ≤ right (sign 1), left ≥ right (sign −1) or left = right (sign 0)."""

    text: str
    left_text: str
    right_text: str
    left: Formula
    right: Formula
    sign: int
    along_path: bool
    quantities: tuple[Stated | None, Stated | None] = (None, None)  # for each side that is a number with a unit
    key: str = "goal.subject_to"

    @property
    def names(self) -> frozenset[str]:
        return self.left.names | self.right.names


class StageQuestion(NamedTuple):
    """In these, plain totals and integrals are the stage's own."""

    end: Comparison | None
    constraints: tuple[Comparison, ...]


@dataclass(frozen=True)
class Question:
    """A goal's formulas, parsed and checked."""

    text: str
    objective: Formula
    sense: int  # 1 to minimise, −1 to maximise
    end: Comparison | None
    constraints: tuple[Comparison, ...]
    quantities: tuple[Stated, ...]
    periodic: bool = False
    stages: tuple[StageQuestion, ...] = ()

    @property
    def comparisons(self) -> list[Comparison]:
        """Those of the whole run."""
        return [*([self.end] if self.end else []), *self.constraints]

    @property
    def all_comparisons(self) -> list[Comparison]:
        return [*self.comparisons, *(c for end, constraints in self.stages for c in (end, *constraints) if c)]

    @property
    def formulas(self) -> list[Formula]:
        return [self.objective, *(side for c in self.all_comparisons for side in (c.left, c.right))]

    @functools.cached_property
    def all_names(self) -> frozenset[str]:
        return frozenset().union(*(f.all_names for f in self.formulas))

    @functools.cached_property
    def ends_in_equilibrium(self) -> bool:
        if self.end is None:
            return False
        sides = {self.end.left.tree, self.end.right.tree}
        pairs = (("Th", "Tc"), ("Tc", "Th"), ("Th_final", "Tc_final"), ("Tc_final", "Th_final"))
        return any(sides in ({a, b}, {("-", a, b), 0.0}) for a, b in pairs)
