"""The question that is asked of an engine."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optcontrol.base import formula, limits, units
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.formula import Formula
from optcontrol.base.units import Stated
from optcontrol.base.values import Reader, Slot

TOTAL_UNITS = {
    "duration": "s",
    "work": "J",
    "heat_in": "J",
    "heat_out": "J",
    "entropy_production": "J/K",
    "efficiency": "",
    "average_power": "W",
    "Th_final": "K",
    "Tc_final": "K",
}
PATH_UNITS = {"t": "s", "Th": "K", "Tc": "K", "heat_flux": "W", "power": "W", "entropy_rate": "W/K"}
STATE_NAMES = ("t", "Th", "Tc")
_RELATION = re.compile(r"(<=|>=|==|!=|≤|≥|=|<|>)")
_SIGNS = {"<=": 1, "<": 1, "≤": 1, ">=": -1, ">": -1, "≥": -1, "==": 0, "=": 0}


@dataclass(frozen=True, kw_only=True)
class Goal:
    """What to `maximize` or `minimize`: a formula of totals, parameters and integral(...) of the path.

    Without a `duration` the solver chooses it. `end` is an equation at the final time, or "free".
    A constraint in `subject_to` that names a quantity of the path holds at all times.

    >>> goal = Goal(maximize="average_power", subject_to=["efficiency >= 0.1", "heat_flux <= 5e4"])
    """

    maximize: str | None = None
    minimize: str | None = None
    duration: Any = None
    end: str = "Th == Tc"
    subject_to: Sequence[str] = ()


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

    @property
    def names(self) -> frozenset[str]:
        return self.left.names | self.right.names


@dataclass(frozen=True)
class Question:
    """A goal's formulas, parsed and checked."""

    text: str
    objective: Formula
    sense: int  # 1 to minimise, −1 to maximise
    end: Comparison | None
    constraints: tuple[Comparison, ...]
    quantities: tuple[Stated, ...]

    @property
    def comparisons(self) -> list[Comparison]:
        return [*([self.end] if self.end else []), *self.constraints]

    @property
    def formulas(self) -> list[Formula]:
        return [self.objective, *(side for c in self.comparisons for side in (c.left, c.right))]

    @property
    def all_names(self) -> frozenset[str]:
        return frozenset().union(*(f.all_names for f in self.formulas))

    @property
    def ends_in_equilibrium(self) -> bool:
        if self.end is None:
            return False
        sides = {self.end.left.tree, self.end.right.tree}
        pairs = (("Th", "Tc"), ("Tc", "Th"), ("Th_final", "Tc_final"), ("Tc_final", "Th_final"))
        return any(sides in ({a, b}, {("-", a, b), 0.0}) for a, b in pairs)


def read_goal(raw: Goal, reader: Reader) -> Goal:
    if not isinstance(raw, Goal):
        raise ProblemError(f"goal: expected a Goal, not {quoted(raw)}.")
    if (raw.maximize is None) == (raw.minimize is None):
        raise ProblemError('goal: give one of maximize and minimize, such as maximize = "average_power".')
    constraints = [raw.subject_to] if isinstance(raw.subject_to, str) else raw.subject_to
    if not isinstance(constraints, list | tuple) or not all(isinstance(c, str) for c in constraints):
        raise ProblemError('goal.subject_to: expected a list of texts, such as ["efficiency >= 0.1"].')
    for name in ("minimize" if raw.maximize is None else "maximize", "end"):
        if not isinstance(getattr(raw, name), str):
            raise ProblemError(f"goal.{name}: expected a formula in quotes, not {quoted(getattr(raw, name))}.")
    duration = None
    if raw.duration is not None and not (isinstance(raw.duration, str) and raw.duration.strip() == "free"):
        duration = reader.read(Slot("goal.duration", "s"), raw.duration)
    return Goal(
        maximize=raw.maximize, minimize=raw.minimize, duration=duration, end=raw.end, subject_to=tuple(constraints)
    )


class QuestionParser:
    """Parses a goal, given the names of parameters and curves, and the units of the engine's own path quantities."""

    def __init__(
        self, parameters: Sequence[str], engine_units: Mapping[str, str | None], curves: Collection[str] = ()
    ) -> None:
        self._path_units: dict[str, str | None] = {**PATH_UNITS, **engine_units}
        self._constants = [*TOTAL_UNITS, *parameters]
        self._curves = curves
        self._quantities: list[Stated] = []

    def parse(self, goal: Goal) -> Question:
        key, text, sense = (
            ("goal.minimize", goal.minimize, 1) if goal.maximize is None else ("goal.maximize", goal.maximize, -1)
        )
        assert text is not None
        objective = self._formula(key, text)
        for name in sorted(objective.names.intersection(self._path_units)):
            final = f", or {name}_final" if name in ("Th", "Tc") else ""
            raise ProblemError(f"{key}: '{name}' varies along the run. Write integral({name}){final}.")
        if not objective.integrands and not objective.names.intersection(self._constants):
            raise ProblemError(f"{key}: {quoted(text)} is a constant. Name a total, such as average_power.")
        if len(goal.subject_to) > limits.CONSTRAINTS:
            raise ProblemError(f"goal.subject_to: there are more than the limit of {limits.CONSTRAINTS}.")
        constraints = {c.text: c for entry in goal.subject_to for c in self._chain("goal.subject_to", entry)}
        end = self._end(goal.end)
        return Question(" ".join(text.split()), objective, sense, end, (*constraints.values(),), (*self._quantities,))

    def _end(self, text: str) -> Comparison | None:
        if text.strip().lower() == "free":
            return None
        if _RELATION.findall(text) not in (["=="], ["="]):
            raise ProblemError(
                f'goal.end: write "free" or one equation such as "Th == Tc", not {quoted(text)}. '
                "An inequality on Th_final or Tc_final goes in goal.subject_to."
            )
        (end,) = self._chain("goal.end", text)
        for name in sorted(end.names.intersection(self._path_units).difference(STATE_NAMES)):
            raise ProblemError(
                f"goal.end: '{name}' can be set at will at a single instant, so it cannot mark the end. "
                "Use Th, Tc, t or totals."
            )
        return end

    def _chain(self, key: str, text: str) -> list[Comparison]:
        if len(text) > limits.FORMULA_CHARACTERS:
            raise ProblemError(f"{key}: the text is longer than the limit of {limits.FORMULA_CHARACTERS} characters.")
        parts = [" ".join(part.split()) for part in _RELATION.split(text)]
        if len(parts) < 3 or "!=" in parts or "" in parts:
            raise ProblemError(f"{key}: {quoted(text)} must compare with <=, >= or ==, as in 'efficiency >= 0.1'.")
        chain = []
        for left, relation, right in zip(parts[:-2:2], parts[1::2], parts[2::2], strict=True):
            quantities = self._quantity(key, left, right), self._quantity(key, right, left)
            sides = [
                self._formula(key, side) if stated is None else Formula.of(stated.value)
                for side, stated in zip((left, right), quantities, strict=True)
            ]
            names = sides[0].names | sides[1].names
            written = f"{left} {relation} {right}"
            if not any(side.integrands or side.names - formula.CONSTANTS.keys() for side in sides):
                raise ProblemError(f"{key}: {quoted(written)} compares two numbers. Name a quantity of the run.")
            if sides[0].tree == sides[1].tree:
                raise ProblemError(f"{key}: both sides of {quoted(written)} are the same, so it says nothing.")
            along_path = not names.isdisjoint(self._path_units)
            chain.append(Comparison(written, left, right, sides[0], sides[1], _SIGNS[relation], along_path, quantities))
        return chain

    def _quantity(self, key: str, text: str, other: str) -> Stated | None:
        if not units.is_quantity(text):
            return None
        unit = {**TOTAL_UNITS, **self._path_units}.get(other)
        stated = units.read(key, text, unit)
        if unit is None and stated.has_offset:
            raise ProblemError(
                f"{key}: beside {quoted(other)}, {quoted(text)} could be a temperature or a difference. Give it in K."
            )
        self._quantities.append(stated)
        return stated

    def _formula(self, key: str, text: str) -> Formula:
        parsed = formula.parse(key, text)
        for part in (parsed, *parsed.integrands):
            part.require_names(key, [*self._constants, *self._path_units], self._curves)
        return parsed
