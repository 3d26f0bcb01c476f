"""What the solver needs to know of an engine, built in or the user's own."""

from __future__ import annotations

import dataclasses
import functools
import math
import operator
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, cast

import casadi as ca

from optcontrol.base import units
from optcontrol.base.errors import ProblemError
from optcontrol.base.symbols import Expr
from optcontrol.base.values import Scope, Slot, call_users_code, scalar

_UNIT = "coefficient_unit"


class Flows(NamedTuple):
    """What an engine does at one instant.

    Only the first two are needed. `entropy_rate` follows from them, but a form that is a sum of squares
    keeps more digits in slow runs. `load` defaults to the control. `settings` has a value for each entry of
    the engine's `setting_units`.

    >>> import optcontrol as oc
    >>> class Novikov(oc.Engine):
    ...     setting_units = {"inlet": "K"}
    ...
    ...     def flows(self, Th, Tc, control):
    ...         inlet = Th - control / 10
    ...         return oc.Flows(control, control * (1 - Tc / inlet), settings=(inlet,))
    >>> goal = oc.Goal(maximize="work", duration=1, end="free")
    >>> run = oc.solve(oc.Problem(oc.Reservoir(900, "inf"), oc.Reservoir(400, "inf"), Novikov(), goal))
    >>> round(run.at(0.5).inlet, 1)
    600.0
    """

    heat_flux: Expr
    power: Expr
    entropy_rate: Expr = None
    load: Expr = None
    settings: tuple[Expr, ...] = ()


class Condition(NamedTuple):
    """`margin` must be positive throughout a run (or not negative, unless `strict`), as `demand` says.

    >>> import optcontrol as oc
    >>> class Small(oc.Endoreversible):
    ...     def conditions(self):
    ...         yield oc.Condition("engine.conductance", 100 - self.conductance, "must be below 100 W/K")
    >>> oc.Problem(oc.Reservoir(600, 1e3), oc.Reservoir(300, 1e3), Small(150), oc.Goal(maximize="average_power"))
    Traceback (most recent call last):
    optcontrol.base.errors.ProblemError: engine.conductance must be below 100 W/K. At the start it is 150.
    """

    key: str
    margin: Expr
    demand: str
    strict: bool = True


def coefficient(unit: str | None = None, **field_options: Any) -> Any:
    """A dataclass field of an engine that takes a number, a quantity, a formula or a function of Th, Tc.

    Within the engine's methods, the field holds its value at the current temperatures.

    >>> import optcontrol as oc
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Novikov(oc.Engine):
    ...     K: float = oc.coefficient("W/K")
    ...
    ...     def flows(self, Th, Tc, control):
    ...         return control, control * (1 - Tc / (Th - control / self.K))
    >>> goal = oc.Goal(maximize="average_power")
    >>> oc.Problem(oc.Reservoir(600, 1e6), oc.Reservoir(300, 1e6), Novikov("2 kW/K"), goal).inputs["engine.K"]
    2000.0
    """
    return dataclasses.field(metadata={_UNIT: unit}, **field_options)


class Engine:
    """The base of all engines. Define `flows` with arithmetic and CasADi functions.

    The float fields of a dataclass are inputs: they get sensitivities, and can be swept as `engine.K`.

    >>> import optcontrol as oc
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Novikov(oc.Engine):
    ...     K: float
    ...
    ...     def flows(self, Th, Tc, control):
    ...         return control, control * (1 - Tc / (Th - control / self.K))
    >>> goal = oc.Goal(maximize="average_power", duration=1, end="free")
    >>> run = oc.solve(oc.Problem(oc.Reservoir(900, "inf"), oc.Reservoir(400, "inf"), Novikov(K=10.0), goal))
    >>> round(run.objective, 2), round(run.sensitivities["engine.K"], 1)
    (1000.0, 100.0)
    """

    setting_units: ClassVar[Mapping[str, str]] = {}
    load_unit: ClassVar[str] = ""
    _takes_load_range: ClassVar[bool] = False  # as the inputs load.min and load.max

    def flows(self, Th: Expr, Tc: Expr, control: Expr) -> Flows | tuple[Expr, Expr]:
        """The heat flux out of the hot reservoir and the power delivered."""
        raise ProblemError(
            f"engine: {type(self).__name__} must define flows(self, Th, Tc, control), "
            "which returns the heat flux and the power."
        )

    def control_range(self, Th: Expr, Tc: Expr) -> tuple[Expr, Expr]:
        """The lowest and highest control allowed."""
        return -math.inf, math.inf

    def conditions(self) -> Iterable[Condition]:
        """What the coefficients must satisfy wherever the run goes."""
        return ()

    def _check_inputs(self, key: str) -> None:
        """Called once they are read."""

    def _input_slots(self, key: str) -> dict[str, Slot]:
        slots = {}
        for field, slot in _fields_of(cast(Any, type(self)), key):
            value = getattr(self, field.name, None)
            if value is not None and (
                slot.variables
                or (isinstance(value, float) and math.isfinite(value))
                or (field.type in (float, "float") and (type(value) is int or units.is_quantity(value)))
            ):
                slots[field.name] = slot
        return slots

    def _input_values(self, scope: Scope, Th: Expr, Tc: Expr, key: str) -> dict[str, Any]:
        slots = self._input_slots(key)
        return {name: scope.value(slot.key, getattr(self, name), Th=Th, Tc=Tc) for name, slot in slots.items()}


@functools.lru_cache(maxsize=256)
def _fields_of(kind: Any, key: str) -> list[tuple[dataclasses.Field[Any], Slot]]:
    fields = [field for field in dataclasses.fields(kind) if field.init] if dataclasses.is_dataclass(kind) else []
    return [
        (f, Slot(f"{key}.{f.name}", f.metadata[_UNIT], ("Th", "Tc"), varies=True))
        if _UNIT in f.metadata
        else (f, Slot(f"{key}.{f.name}", None))
        for f in fields
    ]


def is_built_in(engine: Engine) -> bool:
    return type(engine).__module__.startswith("optcontrol.plant.engines.")


def engine_slots(engine: Engine, key: str = "engine") -> dict[str, Slot]:
    """The fields that are inputs, by name. That of a bound is dotted, as `load.min` is."""
    return engine._input_slots(key)


def field_of(engine: Engine, name: str) -> Any:
    return operator.attrgetter(name)(engine)


def with_fields(engine: Any, values: Mapping[str, Any]) -> Engine:
    fields: dict[str, Any] = {}
    for name, value in values.items():
        if "." in name:
            name, end = name.split(".")
            value = fields.get(name, getattr(engine, name))._replace(**{end: value})
        fields[name] = value
    return dataclasses.replace(engine, **fields) if fields else engine


def under_key(text: str, key: str) -> str:
    """An engine does not know its place in a plant, so its keys and messages begin with "engine"."""
    return key + text.removeprefix("engine") if text == "engine" or text.startswith(("engine.", "engine:")) else text


def bind(engine: Engine, scope: Scope, Th: Expr, Tc: Expr, key: str = "engine") -> Engine:
    """The engine with each input replaced by its value at these temperatures."""
    values = engine._input_values(scope, Th, Tc, key)
    changed = {name: value for name, value in values.items() if value is not getattr(engine, name)}
    if is_built_in(engine) or not changed:
        return with_fields(engine, changed)
    return call_users_code(key, lambda: with_fields(engine, changed), [])


def conditions_of(bound: Engine, key: str = "engine") -> Iterable[Condition]:
    """A bound engine's conditions, under the key of its part."""
    conditions = bound.conditions()
    return conditions if key == "engine" else [c._replace(key=under_key(c.key, key)) for c in conditions]


def flows_of(bound: Engine, Th: Expr, Tc: Expr, control: Expr, key: str = "engine") -> Flows:
    """A bound engine's flows, with the optional ones filled in."""
    return _completed(bound, bound.flows, Th, Tc, control, key)


def flows_by_load(bound: Engine, Th: Expr, Tc: Expr, load: Expr, key: str = "engine") -> Flows:
    """The same at a given load, which is what a set-point holds."""
    law = cast(Any, bound)._flows_by_load if _has_law_by_load(bound, Th, Tc, key) else bound.flows
    return _completed(bound, law, Th, Tc, load, key)


def load_range(bound: Engine, Th: Expr, Tc: Expr, key: str = "engine") -> tuple[Expr, Expr]:
    """The lowest and highest load that `flows_by_load` may be given."""
    own = getattr(bound, "_load_range", None) if _has_law_by_load(bound, Th, Tc, key) else None
    return call_users_code(f"{key}.control_range", own or bound.control_range, [Th, Tc])


def _has_law_by_load(bound: Engine, Th: Expr, Tc: Expr, key: str) -> bool:
    """False where none is needed, since the load is the control."""
    kind = type(bound)
    owner: Any = next((base for base in kind.__mro__ if "_flows_by_load" in vars(base)), None)
    # A subclass with a law or a range of its own must not fall back on those of its base.
    if owner is not None and kind.flows is owner.flows and kind.control_range is owner.control_range:
        return True
    control = ca.SX.sym("control")
    if not ca.is_equal(ca.SX(flows_of(bound, Th, Tc, control, key).load), control):
        raise ProblemError(
            f"goal.step holds the load of {key}, but {kind.__name__} reports a load that is not its control. "
            "Write flows with the load as the control, or remove goal.step."
        )
    return False


def _completed(bound: Engine, law: Any, Th: Expr, Tc: Expr, control: Expr, key: str) -> Flows:
    where = f"{key}.flows"
    try:
        result = call_users_code(where, law, [Th, Tc, control])
    except ProblemError as error:
        raise ProblemError(under_key(str(error), key)) from error.__cause__
    if not isinstance(result, tuple | list) or not 2 <= len(result) <= len(Flows._fields):
        raise ProblemError(f"{where}: return the pair (heat_flux, power), or a Flows.")
    flows = Flows(*result)
    if len(flows.settings) != len(bound.setting_units):
        raise ProblemError(f"{where}: give one value in Flows.settings for each entry of setting_units.")
    J, P = scalar(where, flows.heat_flux), scalar(where, flows.power)
    entropy_rate = (J * (Th - Tc) / Th - P) / Tc if flows.entropy_rate is None else flows.entropy_rate
    return Flows(J, P, entropy_rate, control if flows.load is None else flows.load, flows.settings)
