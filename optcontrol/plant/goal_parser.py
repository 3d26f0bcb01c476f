"""Parses the formulas of a goal and of its stages."""

from __future__ import annotations

import functools
import re
from collections.abc import Collection, Sequence

from optcontrol.base import formula, limits, units
from optcontrol.base.errors import ProblemError, quoted, suggestion
from optcontrol.base.formula import Formula
from optcontrol.base.units import Stated
from optcontrol.plant.goal import Goal
from optcontrol.plant.names import OF_MAIN_ENGINE, Names
from optcontrol.plant.parts import Plant
from optcontrol.plant.question import Comparison, Question, StageQuestion

_RELATION = re.compile(r"(<=|>=|==|!=|≤|≥|=|<|>)")
_SIGNS = {"<=": 1, "<": 1, "≤": 1, ">=": -1, ">": -1, "≥": -1, "==": 0, "=": 0}

_Texts = tuple[str, str | None, Sequence[str]]  # a key, with its end and its constraints


def parse_goal(
    goal: Goal, plant: Plant, names: Names, parameters: Collection[str], curves: Collection[str]
) -> Question:
    key, text = ("goal.minimize", goal.minimize) if goal.maximize is None else ("goal.maximize", goal.maximize)
    stages = ((key, stage.end, stage.subject_to) for key, stage in plant.stages)
    return _parse(key, text, (("goal", goal.end, goal.subject_to), *stages), names, (*parameters,), (*curves,))


@functools.lru_cache(maxsize=64)
def _parse(
    key: str, text: str, texts: tuple[_Texts, ...], names: Names, parameters: tuple[str, ...], curves: tuple[str, ...]
) -> Question:
    """Kept, because a sweep makes a problem with the same texts at every point."""
    return _Parser(names, parameters, curves).parse(key, text, texts)


class _Parser:
    def __init__(self, names: Names, parameters: Sequence[str], curves: Collection[str]) -> None:
        self._names, self._curves = names, curves
        self._path_units = names.path()
        self._units = {**names.totals(parameters), **self._path_units}
        self._known = {**self._units, **dict.fromkeys(parameters)}
        self._quantities: list[Stated] = []

    def parse(self, key: str, text: str, texts: Sequence[_Texts]) -> Question:
        objective = self._formula(key, text)
        for name in sorted(objective.names.intersection(self._path_units)):
            final = f", or {name}_final" if f"{name}_final" in self._units else ""
            raise ProblemError(f"{key}: '{name}' varies along the run. Write integral({name}){final}.")
        if not objective.integrands and not objective.names.intersection(self._known):
            raise ProblemError(f"{key}: {quoted(text)} is a constant. Name a total, such as average_power.")
        (_, end, constraints), *stages = texts
        periodic = str(end).strip().lower() == "periodic"
        whole = self._stage("goal", None if periodic else end, constraints)
        parsed = tuple(self._stage(*stage) for stage in stages)
        sense = 1 if key == "goal.minimize" else -1
        return Question(" ".join(text.split()), objective, sense, *whole, (*self._quantities,), periodic, parsed)

    def _stage(self, key: str, end: str | None, subject_to: Sequence[str]) -> StageQuestion:
        if len(subject_to) > limits.CONSTRAINTS:
            raise ProblemError(f"{key}.subject_to: there are more than the limit of {limits.CONSTRAINTS}.")
        constraints = {c.text: c for entry in subject_to for c in self._chain(f"{key}.subject_to", entry)}
        return StageQuestion(self._end(key, end), (*constraints.values(),))

    def _end(self, owner: str, text: str | None) -> Comparison | None:
        if text is None or text.strip().lower() == "free":
            return None
        key, has_main = f"{owner}.end", self._names.main is not None
        if _RELATION.findall(text) not in (["=="], ["="]):
            words = '"free", "periodic"' if owner == "goal" else '"free"'
            example = "Th == Tc" if has_main else f"{self._names.reservoirs[0]}.T == 400"
            raise ProblemError(
                f'{key}: write {words} or one equation such as "{example}", not {quoted(text)}. '
                f"An inequality on a final temperature goes in {owner}.subject_to."
            )
        (end,) = self._chain(key, text)
        for name in sorted(end.names.intersection(self._path_units).difference(self._names.states())):
            raise ProblemError(
                f"{key}: '{name}' can be set at will at a single instant, so it cannot mark the end. "
                f"Use {'Th, Tc' if has_main else 'temperatures'}, t or totals."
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
            along_path, sign = not names.isdisjoint(self._path_units), _SIGNS[relation]
            chain.append(Comparison(written, left, right, sides[0], sides[1], sign, along_path, quantities, key))
        return chain

    def _quantity(self, key: str, text: str, other: str) -> Stated | None:
        if not units.is_quantity(text):
            return None
        unit = self._units.get(other)
        stated = units.read(key, text, unit)
        if unit is None and stated.has_offset and other not in (*self._names.controls, *dict(self._names.series)):
            raise ProblemError(
                f"{key}: beside {quoted(other)}, {quoted(text)} could be a temperature or a difference. Give it in K."
            )
        self._quantities.append(stated)
        return stated

    def _formula(self, key: str, text: str) -> Formula:
        parsed = formula.parse(key, text)
        for part in (parsed, *parsed.integrands):
            unknown = sorted(name for name in part.names if name not in self._known and name not in formula.CONSTANTS)
            if unknown:
                self._explain(key, unknown[0])
            if unknown or part.calls:
                part.require_names(key, self._known, self._curves)
        return parsed

    def _explain(self, key: str, name: str) -> None:
        """Refuse a name that another plant would have, with the reason why this one has not."""
        owner, _, own = name.rpartition(".")
        engines = [engine.name for engine in self._names.engines]
        if own in OF_MAIN_ENGINE and self._names.main is None and owner in ("", *self._names.stages):
            example = f"{self._names.reservoirs[0]}.{own.replace('Th', 'T').replace('Tc', 'T')}"
            example = f"{engines[0]}.load" if own == "load" and engines else example
            advice = f" Name the part, as in {example}." if example in self._known else ""
            raise ProblemError(f"{key}: '{own}' belongs to a plant's only engine, and this has {len(engines)}.{advice}")
        if own == "on" and owner in engines:
            raise ProblemError(f"{key}: '{name}' needs can_stop = true in that engine.")
        if offered := [known for known in self._units if owner and known.startswith(f"{owner}.")]:
            raise ProblemError(f"{key}: unknown name {quoted(name)}. {suggestion(name, offered)}")
