"""The whole problem, checked when it is made."""

from __future__ import annotations

import dataclasses
import functools
import math
import pickle
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from optcontrol.base import formula
from optcontrol.base.errors import ProblemError, quoted, warn
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.symbols import Expr
from optcontrol.base.units import Stated
from optcontrol.base.values import Reader, Scope, Slot
from optcontrol.plant import addressing, structure, timing
from optcontrol.plant.consistency import check_dimensions, load_units, path_units, stated_parameters, stated_ranges
from optcontrol.plant.curves import Curve
from optcontrol.plant.engine import Condition
from optcontrol.plant.gas import Gas, read_gas
from optcontrol.plant.goal import PATH_UNITS, TOTAL_UNITS, Goal, read_goal
from optcontrol.plant.goal_parser import parse_goal
from optcontrol.plant.link import Link
from optcontrol.plant.names import Names, Units
from optcontrol.plant.parameters import Range, read_parameters, within
from optcontrol.plant.parts import Connected, Plant, at_start, plant_of
from optcontrol.plant.piecewise import tabulated
from optcontrol.plant.question import Question
from optcontrol.plant.reading import read_curves, read_parts
from optcontrol.plant.reservoir import Reservoir, has_rival_latent_heats
from optcontrol.plant.stage import Stage
from optcontrol.plant.validation import check_conditions, check_start, curve_conditions

# A sweep's rows hold parameters beside these.
_SWEEP_COLUMNS = ("point", "status", "objective", "error_estimate", "reason", "sweep_id")
_TAKEN_NAMES = frozenset({*formula.RESERVED, *TOTAL_UNITS, *PATH_UNITS, "T", "load", *_SWEEP_COLUMNS})
_ABSENT: Any = None


@dataclass(frozen=True)
class Problem:
    """A plant and a goal. Bad input raises `ProblemError` here, and quantities become SI.

    `hot`, `cold` and `engine` are the parts of those names, and mix with `reservoirs`, `engines` and `links`.
    `controls` are further things that the solver sets over time, and `series` inputs that vary in time.
    `parameters` are names for use in any formula; a `Range` makes one a design variable. `curves` are
    measured functions for use in any formula.
    `show_units` is set when any input has a unit, and makes summaries and plots show units too.

    >>> import optcontrol as oc
    >>> problem = oc.Problem(
    ...     hot=oc.Reservoir("300 °C", "4 MJ/K"),
    ...     cold=oc.Reservoir("20 °C", "20 MJ/K"),
    ...     engine=oc.Onsager(q=0.9, L22="k * Th * Tc"),
    ...     goal=oc.Goal(maximize="average_power"),
    ...     parameters={"k": "0.5 kW/K"},
    ... )
    >>> problem.inputs["hot.temperature"], problem.inputs["k"]
    (573.15, 500.0)
    >>> round(oc.solve(problem.with_values({"engine.q": 1})).objective, 2)
    4763.34
    """

    hot: Reservoir = _ABSENT
    cold: Reservoir = _ABSENT
    engine: Any = _ABSENT  # an Engine, or a Connected one
    goal: Goal = _ABSENT
    reservoirs: Mapping[str, Reservoir] = field(default_factory=dict, kw_only=True)
    engines: Mapping[str, Connected] = field(default_factory=dict, kw_only=True)
    links: Mapping[str, Link] = field(default_factory=dict, kw_only=True)
    controls: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    stages: Sequence[Stage] = field(default=(), kw_only=True)
    series: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    parameters: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    curves: Mapping[str, Curve] = field(default_factory=dict, kw_only=True)
    gas: Gas | None = field(default=None, kw_only=True)
    title: str = field(default="", kw_only=True)
    show_units: bool = field(default=False, kw_only=True)

    _plant: Plant = field(init=False, repr=False, compare=False)
    _inputs: Mapping[str, float] = field(init=False, repr=False, compare=False)
    _slots: Mapping[str, Slot] = field(init=False, repr=False, compare=False)
    _question: Question = field(init=False, repr=False, compare=False)
    _design: Mapping[str, Range] = field(init=False, repr=False, compare=False)
    # The inputs that were given with a unit, by key, and those that are formulas.
    _stated: Mapping[str, Stated] = field(init=False, repr=False, compare=False)
    _formulas: Mapping[Slot, str] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.title, str):
            raise ProblemError(f"title: expected text in quotes, not {quoted(self.title)}.")
        is_short = structure.is_short_form(vars(self))
        raw = vars(self) if is_short else structure.checked_parts(vars(self))
        plant = plant_of(raw, is_short)
        if not is_short:
            structure.check_joints(plant)
        settings = () if plant.main is None else plant.engines[plant.main].engine.setting_units
        taken = _TAKEN_NAMES.union(settings) if settings else _TAKEN_NAMES
        parameters, reader = read_parameters(self.parameters, taken)
        reader.curves = curves = read_curves(self.curves, taken, parameters)
        parts = read_parts(raw, plant, reader, taken)
        goal = read_goal(self.goal, reader, ends_freely=self.engine is None or bool(plant.stages))
        plant = plant_of(parts, is_short)
        question = parse_goal(goal, plant, Names.of(plant), parameters, curves)
        design = {name: value for name, value in parameters.items() if isinstance(value, Range)}
        for name in design:
            if name not in reader.names_used and name not in question.all_names:
                raise ProblemError(f"parameters.{name}: no formula uses this design variable. Use or remove it.")
        if not structure.is_pair(parts, question, reader):
            structure.check_all_used(plant, reader.names_used, question.all_names)
            plant = plant._replace(is_pair=False, order=structure.evaluation_order(plant, reader.varying))
        elif not is_short:
            plant = plant._replace(is_pair=True)
        has_units = reader.saw_units or bool(question.quantities) or any(s.unit for s in plant.series.values())
        vars(self).update(
            parts,
            goal=goal,
            parameters=FrozenDict(parameters),
            curves=curves,
            show_units=self.show_units or has_units,
            _plant=plant,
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
        if any(callable(reservoir.heat_capacity) for _, reservoir in plant.reservoirs.values()):
            self._tabulate_piecewise()

    def _tabulate_piecewise(self) -> None:
        starts, tables = self._start_temperatures(), {}
        for (part, reservoir), start in zip(self._plant.reservoirs.values(), starts, strict=True):
            key, function = f"{part}.heat_capacity", reservoir.heat_capacity
            if callable(function) and (table := tabulated(key, function, [start, *starts])):
                tables[key] = table
        if tables:
            vars(self).update(vars(Problem(**self._parts_with(tables))), _stated=self._stated)

    def _check_dimensions(self, stated: Mapping[str, Stated]) -> None:
        """Refuse formulas that do not fit these quantities, which are given by key."""
        plant, formulas = self._plant, self._formulas
        known = stated_parameters(self.parameters, stated) | stated_ranges(plant, formulas, stated) if stated else {}
        has_units = any(curve.unit is not None or curve.argument_unit is not None for curve in self.curves.values())
        if not (known or has_units or self._question.quantities or any(s.unit for s in plant.series.values())):
            return
        values = self._parameter_values()
        if self.gas is not None:
            reader = Reader(self.parameters)
            read_gas(self.gas, values, reader)
            formulas = {**formulas, **reader.formulas}
        names = {**self._total_units, **Names.of(plant).path(), **load_units(plant)}
        check_dimensions(formulas, self._question, plant, names, known, self.curves, values.known)

    def _check_values(self) -> None:
        plant, numbers = self._plant, self._constants()
        if self.goal.duration is not None or self.goal.step is not None or not plant.is_pair:
            timing.check_times(plant, self.goal, numbers, self._design)
        timing.check_period(plant, self.goal, self._question)
        numbers = numbers if plant.is_pair else at_start(plant, numbers)
        if self.curves:
            check_conditions(self._input_conditions(numbers, self._start_temperatures(), {}))
        check_start(plant, self._question, numbers)
        if self.gas is not None:
            read_gas(self.gas, self._parameter_values())

    def _parameter_values(self) -> Scope:
        known = self._constants().known
        return Scope({name: known[name] for name in self.parameters})

    def _input_conditions(
        self, scope: Scope, temperatures: Sequence[Expr], loads: Mapping[str, Expr]
    ) -> Iterator[Condition]:
        """What keeps the curves in the inputs' formulas within their rows.

        `temperatures` are in the order of the reservoirs. The laws of an engine that is not in `loads` are left out.
        """
        return curve_conditions(self._plant, self._formulas, self.curves, scope, temperatures, loads)

    @functools.cached_property
    def _total_units(self) -> Units:
        return Names.of(self._plant).totals(self.parameters)

    @property
    def _path_units(self) -> Units:
        return path_units(self._plant, self._formulas, self._stated)

    @property
    def inputs(self) -> Mapping[str, float]:
        """Every finite numeric input, in SI, by its dotted key; a parameter goes by its bare name."""
        return self._inputs

    def with_values(self, values: Mapping[str, Any]) -> Problem:
        """A copy with some inputs changed, such as `{"engine.q": 0.8, "hot.temperature": "250 °C"}`."""
        parts = self._parts_with(values)
        numbers = {key: value for key, value in values.items() if type(value) is float and math.isfinite(value)}
        stated = self._stated
        if stated:
            changed = {self._slot(key).key for key in values}
            stated = {key: kept for key, kept in stated.items() if not changed & {key, key.rpartition(".")[0]}}
        is_plain = len(numbers) == len(values) and numbers.keys() <= self._inputs.keys() and not self._design
        if not is_plain or any(has_rival_latent_heats(part) for _, part in self._plant.reservoirs.values()):
            variant = Problem(
                **addressing.with_units(parts, self._plant, stated) if len(numbers) < len(values) else parts
            )
            vars(variant).update(_stated={**stated, **variant._stated})
            return variant
        # Numbers in place of numbers, as at every point of a sweep: nothing needs reading again.
        variant = object.__new__(Problem)
        vars(variant).update(vars(self), **parts, _inputs=FrozenDict({**self._inputs, **numbers}), _stated=stated)
        vars(variant).update(_plant=plant_of(parts, self._plant.is_pair, self._plant.order))
        variant._check_values()
        return variant

    def _with_goal(self, **changes: Any) -> Problem:
        """A copy with another goal. A new objective replaces the old one, whichever its sense."""
        if changes.keys() & {"maximize", "minimize"}:
            changes = {"maximize": None, "minimize": None, **changes}
        return dataclasses.replace(self, goal=dataclasses.replace(self.goal, **changes))

    def _parts(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in _FIELDS}

    def _parts_with(self, values: Mapping[str, Any]) -> dict[str, Any]:
        parts = self._parts()
        for key, value in values.items():
            section, *path = addressing.path_to(self._slot(key).key, self.parameters, self._plant)
            parts[section] = addressing.replaced(parts[section], path, value)
        return parts

    def __reduce__(self) -> tuple[Any, ...]:
        """Through cloudpickle, so that lambdas and classes defined in a script travel between processes."""
        import cloudpickle

        return _unpickle, (cloudpickle.dumps(self._parts()),)

    def _slot(self, key: str) -> Slot:
        """What the input of this key may be, whether or not it is a number at present."""
        return self._slots.get(key) or addressing.find_slot(key, self._slots, self._plant, self._design)

    def _start_temperatures(self, design: Mapping[str, float] | None = None) -> list[float]:
        """In the order of the reservoirs."""
        numbers, parts = self._numbers(design), self._plant.reservoirs.values()
        return [numbers.value(f"{key}.temperature", reservoir.temperature, t=0.0) for key, reservoir in parts]

    def _fixed_duration(self, design: Mapping[str, float] | None = None) -> float | None:
        """None if the solver chooses the duration."""
        return timing.fixed_duration(self._plant, self.goal, self._constants(design))

    def _constants(self, design: Mapping[str, float] | None = None) -> Scope:
        """All inputs as numbers, with the design variables as given or else in mid-range."""
        middle = {name: within(bounds, 0.5) for name, bounds in self._design.items()}
        curves = {name: curve._continued for name, curve in self.curves.items()}
        return Scope({**self._inputs, **curves, **middle, **(design or {})})

    def _numbers(self, design: Mapping[str, float] | None = None) -> Scope:
        """The same and, unless the plant is a pair, t, the series, the controls and each NAME.T at the start."""
        constants = self._constants(design)
        return constants if self._plant.is_pair else at_start(self._plant, constants)


_FIELDS = tuple(entry.name for entry in dataclasses.fields(Problem) if entry.init)


def _unpickle(payload: bytes) -> Problem:
    return Problem(**pickle.loads(payload))
