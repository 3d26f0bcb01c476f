"""The whole problem, checked when it is made."""

from __future__ import annotations

import dataclasses
import functools
import math
import pickle
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from optcontrol.base import formula, limits
from optcontrol.base.errors import ProblemError, quoted, suggestion, warn
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.kernel import Expr
from optcontrol.base.units import Stated
from optcontrol.base.values import Reader, Scope, Slot
from optcontrol.plant.consistency import check_dimensions, stated_parameters
from optcontrol.plant.curves import Curve, range_conditions
from optcontrol.plant.engine import Condition, Engine, engine_slots, with_fields
from optcontrol.plant.gas import Gas, read_gas
from optcontrol.plant.goal import PATH_UNITS, TOTAL_UNITS, Goal, Question, QuestionParser, read_goal
from optcontrol.plant.parameters import Range, read_parameters, require_free_name, within
from optcontrol.plant.piecewise import tabulated
from optcontrol.plant.reservoir import Reservoir, read_reservoir, with_amount
from optcontrol.plant.tables import Table
from optcontrol.plant.validation import check_conditions, check_start

# A sweep's rows hold parameters beside these.
_SWEEP_COLUMNS = ("point", "status", "objective", "error_estimate", "reason", "sweep_id")
_TAKEN_NAMES = frozenset({*formula.RESERVED, *TOTAL_UNITS, *PATH_UNITS, "T", "load", *_SWEEP_COLUMNS})


@dataclass(frozen=True)
class Problem:
    """Two reservoirs, an engine and a goal. Bad input raises `ProblemError` here, and quantities become SI.

    `parameters` are names for use in any formula; a `Range` makes one a design variable. `curves` are
    measured functions for use in any formula.
    `show_units` is set when any input has a unit, and makes summaries and plots show units too.
    """

    hot: Reservoir
    cold: Reservoir
    engine: Engine
    goal: Goal
    parameters: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    curves: Mapping[str, Curve] = field(default_factory=dict, kw_only=True)
    gas: Gas | None = field(default=None, kw_only=True)
    title: str = field(default="", kw_only=True)
    show_units: bool = field(default=False, kw_only=True)

    _inputs: Mapping[str, float] = field(init=False, repr=False, compare=False)
    _slots: Mapping[str, Slot] = field(init=False, repr=False, compare=False)
    _question: Question = field(init=False, repr=False, compare=False)
    _design: Mapping[str, Range] = field(init=False, repr=False, compare=False)
    # The inputs that were given with a unit, by key, and those that are formulas.
    _stated: Mapping[str, Stated] = field(init=False, repr=False, compare=False)
    _formulas: Mapping[Slot, str] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.engine, Engine):
            raise ProblemError(f"engine: expected an instance of a subclass of Engine, not {quoted(self.engine)}.")
        if not isinstance(self.title, str):
            raise ProblemError(f"title: expected text in quotes, not {quoted(self.title)}.")
        settings = self.engine.setting_units
        taken = _TAKEN_NAMES.union(settings) if settings else _TAKEN_NAMES
        parameters, reader = read_parameters(self.parameters, taken)
        reader.curves = curves = _read_curves(self.curves, taken, parameters)
        hot, cold = read_reservoir("hot", self.hot, reader), read_reservoir("cold", self.cold, reader)
        engine, goal = _read_engine(self.engine, reader), read_goal(self.goal, reader)
        texts = goal.maximize, goal.minimize, goal.end, goal.subject_to
        question = _parse(*texts, (*parameters,), (*settings.items(),), (*curves,))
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
            curves=curves,
            show_units=self.show_units or reader.saw_units or bool(question.quantities),
            _inputs=FrozenDict(reader.numbers),
            _slots=reader.slots,
            _question=question,
            _design=design,
            _stated=reader.stated,
            _formulas=reader.formulas,
        )
        for doubt in (doubt for stated in question.quantities for doubt in stated.doubts):
            warn(f"goal: {doubt}")
        self._check_dimensions(self._stated)
        self._check_values()
        if callable(hot.heat_capacity) or callable(cold.heat_capacity):
            self._tabulate_piecewise()

    def _tabulate_piecewise(self) -> None:
        starts, parts = self._start_temperatures(), {}
        for side, ordered in (("hot", starts), ("cold", starts[::-1])):
            reservoir = getattr(self, side)
            function = reservoir.heat_capacity
            if callable(function) and (table := tabulated(f"{side}.heat_capacity", function, ordered)):
                parts[side] = dataclasses.replace(reservoir, heat_capacity=table)
        if parts:
            vars(self).update(vars(Problem(**{**self._parts(), **parts})), _stated=self._stated)

    def _check_dimensions(self, stated: Mapping[str, Stated]) -> None:
        """Refuse formulas that do not fit these quantities, which are given by key."""
        parameters = stated_parameters(self.parameters, stated) if stated else {}
        has_units = any(curve.unit is not None or curve.argument_unit is not None for curve in self.curves.values())
        if not (parameters or has_units or self._question.quantities):
            return
        formulas, values = dict(self._formulas), self._parameter_values()
        if self.gas is not None:
            reader = Reader(self.parameters)
            read_gas(self.gas, values, reader)
            formulas |= reader.formulas
        # The load's unit is open where that of a coefficient is, as in an Onsager matrix.
        is_open = any(slot.unit is None and slot.variables for slot in engine_slots(self.engine).values())
        load = {"load": None if is_open else self.engine.load_unit or None}
        names = {**TOTAL_UNITS, **PATH_UNITS, "T": "K", **load, **self.engine.setting_units}
        names |= dict.fromkeys(self.parameters)
        check_dimensions(formulas, self._question, names, parameters, self.curves, values.known)

    def _check_values(self) -> None:
        numbers = self._numbers()
        if self.curves:
            check_conditions(self._input_conditions(numbers, *self._start_temperatures()))
        check_start(self.hot, self.cold, self.engine, self.goal, self._question, numbers)
        if self.gas is not None:
            read_gas(self.gas, self._parameter_values())

    def _parameter_values(self) -> Scope:
        known = self._numbers().known
        return Scope({name: known[name] for name in self.parameters})

    def _input_conditions(self, scope: Scope, Th: Expr, Tc: Expr) -> Iterator[Condition]:
        """What keeps the curves in the inputs' formulas within their rows, at these temperatures."""
        for slot, text in self._formulas.items():
            names = {**scope.known, "Th": Th, "Tc": Tc, "T": Th if slot.key.startswith("hot.") else Tc}
            yield from range_conditions(formula.parse(slot.key, text), names, self.curves)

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
        stated = self._stated
        if stated:
            changed = {self._slot(key).key for key in values}
            stated = {key: kept for key, kept in stated.items() if not changed & {key, key.rpartition(".")[0]}}
        if len(numbers) < len(values) or not numbers.keys() <= self._inputs.keys() or self._design:
            variant = Problem(**_with_units(parts, stated) if len(numbers) < len(values) else parts)
            vars(variant).update(_stated={**stated, **variant._stated})
            return variant
        # Numbers in place of numbers, as at every point of a sweep: nothing needs reading again.
        variant = object.__new__(Problem)
        vars(variant).update(vars(self), **parts, _inputs=FrozenDict({**self._inputs, **numbers}), _stated=stated)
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
        curves = {name: curve._continued for name, curve in self.curves.items()}
        return Scope({**self._inputs, **curves, **middle, **(design or {})})


def _unpickle(payload: bytes) -> Problem:
    return Problem(**pickle.loads(payload))


def _with_units(parts: dict[str, Any], stated: Mapping[str, Stated]) -> dict[str, Any]:
    """The parts with the parameters as they were typed, so that new formulas are checked against their units."""
    parameters = {
        name: Range(*(stated.get(f"{name}.{end}", bound) for end, bound in value._asdict().items()))
        if isinstance(value, Range)
        else stated.get(name, value)
        for name, value in parts["parameters"].items()
    }
    return {**parts, "parameters": parameters}


def _read_curves(raw: Any, taken: frozenset[str], parameters: Mapping[str, Any]) -> Mapping[str, Curve]:
    if not isinstance(raw, Mapping):
        raise ProblemError(f"curves: expected names, each with a Curve, not {quoted(raw)}.")
    if len(raw) > limits.CURVES:
        raise ProblemError(f"curves: there are more than the limit of {limits.CURVES}.")
    for name, curve in raw.items():
        require_free_name("curves", name, taken.union(parameters, formula.CONSTANTS))
        if not isinstance(curve, Curve):
            raise ProblemError(f"curves.{name}: expected a Curve, not {quoted(curve)}.")
    return FrozenDict(raw)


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
    curves: tuple[str, ...],
) -> Question:
    """Kept, because a sweep makes a problem with the same texts at every point."""
    parser = QuestionParser(parameters, {"load": None, **dict(settings)}, curves)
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
