"""The whole problem, checked when it is made."""

from __future__ import annotations

import dataclasses
import functools
import math
import pickle
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from optcontrol.base import formula
from optcontrol.base.errors import ProblemError, quoted, suggestion
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.values import Reader, Scope, Slot
from optcontrol.plant.engine import Engine, engine_slots, with_fields
from optcontrol.plant.gas import Gas, read_gas
from optcontrol.plant.goal import PATH_UNITS, TOTAL_UNITS, Goal, Question, QuestionParser, read_goal
from optcontrol.plant.parameters import Range, read_parameters, within
from optcontrol.plant.reservoir import Reservoir, read_reservoir, with_amount
from optcontrol.plant.tables import Table
from optcontrol.plant.validation import check_start

# A sweep's rows hold parameters beside these.
_SWEEP_COLUMNS = ("point", "status", "objective", "error_estimate", "reason", "sweep_id")
_TAKEN_NAMES = frozenset({*formula.RESERVED, *TOTAL_UNITS, *PATH_UNITS, "T", "load", *_SWEEP_COLUMNS})


@dataclass(frozen=True)
class Problem:
    """Two reservoirs, an engine and a goal. Bad input raises `ProblemError` here, and quantities become SI.

    `parameters` are names for use in any formula; a `Range` makes one a design variable.
    `show_units` is set when any input has a unit, and makes summaries and plots show units too.
    """

    hot: Reservoir
    cold: Reservoir
    engine: Engine
    goal: Goal
    parameters: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    gas: Gas | None = field(default=None, kw_only=True)
    title: str = field(default="", kw_only=True)
    show_units: bool = field(default=False, kw_only=True)

    _inputs: Mapping[str, float] = field(init=False, repr=False, compare=False)
    _slots: Mapping[str, Slot] = field(init=False, repr=False, compare=False)
    _question: Question = field(init=False, repr=False, compare=False)
    _design: Mapping[str, Range] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.engine, Engine):
            raise ProblemError(f"engine: expected an instance of a subclass of Engine, not {quoted(self.engine)}.")
        if not isinstance(self.title, str):
            raise ProblemError(f"title: expected text in quotes, not {quoted(self.title)}.")
        settings = self.engine.setting_units
        parameters, reader = read_parameters(
            self.parameters, _TAKEN_NAMES.union(settings) if settings else _TAKEN_NAMES
        )
        hot, cold = read_reservoir("hot", self.hot, reader), read_reservoir("cold", self.cold, reader)
        engine, goal = _read_engine(self.engine, reader), read_goal(self.goal, reader)
        question = _parse(goal.maximize, goal.minimize, goal.end, goal.subject_to, (*parameters,), (*settings.items(),))
        design = {name: value for name, value in parameters.items() if isinstance(value, Range)}
        for name in design:
            if name not in reader.names_used and name not in question.all_names:
                raise ProblemError(f"parameters.{name}: no formula uses this design variable. Use or remove it.")
        vars(self).update(
            hot=hot,
            cold=cold,
            engine=engine,
            goal=goal,
            parameters=FrozenDict(parameters),
            show_units=self.show_units or reader.saw_units or question.saw_units,
            _inputs=FrozenDict(reader.numbers),
            _slots=reader.slots,
            _question=question,
            _design=design,
        )
        self._check_values()

    def _check_values(self) -> None:
        numbers = self._numbers()
        check_start(self.hot, self.cold, self.engine, self.goal, self._question, numbers)
        if self.gas is not None:
            read_gas(self.gas, Scope({name: numbers.known[name] for name in self.parameters}))

    @property
    def inputs(self) -> Mapping[str, float]:
        """Every finite numeric input, in SI, by its dotted key; a parameter goes by its bare name."""
        return self._inputs

    def with_values(self, values: Mapping[str, Any]) -> Problem:
        """A copy with some inputs changed, such as `{"engine.q": 0.8, "hot.temperature": "250 °C"}`."""
        parts = self._parts()
        for key, value in values.items():
            section, *path = self._path(key)
            parts[section] = _replaced(parts[section], path, value)
        numbers = {key: value for key, value in values.items() if type(value) is float and math.isfinite(value)}
        if len(numbers) < len(values) or not numbers.keys() <= self._inputs.keys() or self._design:
            return Problem(**parts)
        # Numbers in place of numbers, as at every point of a sweep: nothing needs reading again.
        variant = object.__new__(Problem)
        vars(variant).update(vars(self), **parts, _inputs=FrozenDict({**self._inputs, **numbers}))
        vars(variant).update(parameters=FrozenDict(variant.parameters))
        variant._check_values()
        return variant

    def _with_goal(self, **changes: Any) -> Problem:
        """A copy with another goal. A new objective replaces the old one, whichever its sense."""
        if changes.keys() & {"maximize", "minimize"}:
            changes = {"maximize": None, "minimize": None, **changes}
        return dataclasses.replace(self, goal=dataclasses.replace(self.goal, **changes))

    def _parts(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __reduce__(self) -> tuple[Any, ...]:
        """Through cloudpickle, so that lambdas and classes defined in a script travel between processes."""
        import cloudpickle

        return _unpickle, (cloudpickle.dumps(self._parts()),)

    def _slot(self, key: str) -> Slot:
        """What the input of this key may be, whether or not it is a number at present."""
        if key in self._slots:
            return self._slots[key]
        plain = re.sub(r"\[(\d+)\]", r".\1", str(key)).removeprefix("parameters.")
        slots = {"goal.duration": Slot("goal.duration", "s"), **{n: Slot(n, None) for n in self._design}}
        slots.update(self._slots)
        if plain not in slots:
            raise ProblemError(f"{quoted(key)} is not an input of this problem. {suggestion(plain, slots)}")
        return slots[plain]

    def _path(self, key: str) -> list[str]:
        path = self._slot(key).key.split(".")
        is_parameter = path[0] in self.parameters and (len(path) == 1 or path[1] in Range._fields)
        return ["parameters", *path] if is_parameter else path

    def _start_temperatures(self, design: Mapping[str, float] | None = None) -> list[float]:
        numbers = self._numbers(design)
        return [numbers.value(f"{side}.temperature", getattr(self, side).temperature) for side in ("hot", "cold")]

    def _fixed_duration(self, design: Mapping[str, float] | None = None) -> float | None:
        """None if the solver chooses the duration."""
        duration = self.goal.duration
        return None if duration is None else self._numbers(design).value("goal.duration", duration)

    def _numbers(self, design: Mapping[str, float] | None = None) -> Scope:
        """All inputs as numbers, with the design variables as given or else in mid-range."""
        middle = {name: within(bounds, 0.5) for name, bounds in self._design.items()}
        return Scope({**self._inputs, **middle, **(design or {})})


def _unpickle(payload: bytes) -> Problem:
    return Problem(**pickle.loads(payload))


def _read_engine(raw: Engine, reader: Reader) -> Engine:
    changed = {}
    for name, slot in engine_slots(raw).items():
        value = reader.read(slot, getattr(raw, name))
        if value is not getattr(raw, name):
            changed[name] = value
    return with_fields(raw, changed)


@functools.lru_cache(maxsize=64)
def _parse(
    maximize: str | None,
    minimize: str | None,
    end: str,
    subject_to: tuple[str, ...],
    parameters: tuple[str, ...],
    settings: tuple[tuple[str, str], ...],
) -> Question:
    """Kept, because a sweep makes a problem with the same texts at every point."""
    parser = QuestionParser(parameters, {"load": None, **dict(settings)})
    return parser.parse(Goal(maximize=maximize, minimize=minimize, end=end, subject_to=subject_to))


def _replaced(holder: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    name, rest = path[0], path[1:]
    if isinstance(holder, Table):
        return with_amount(holder, value)
    if isinstance(holder, dict):
        return {**holder, name: _replaced(holder[name], rest, value)}
    if isinstance(holder, tuple) and name.isdigit():
        return (*holder[: int(name)], _replaced(holder[int(name)], rest, value), *holder[int(name) + 1 :])
    change = {name: _replaced(getattr(holder, name), rest, value)}
    return holder._replace(**change) if hasattr(holder, "_replace") else dataclasses.replace(holder, **change)
