"""What the solver needs to know of an engine, built in or the user's own."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, cast

from optcontrol.base import units
from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Expr
from optcontrol.base.values import Scope, Slot, call_users_code, scalar

_UNIT = "coefficient_unit"


class Flows(NamedTuple):
    """What an engine does at one instant.

    Only the first two are needed. `entropy_rate` follows from them, but a form that is a sum of squares
    keeps more digits in slow runs. `load` defaults to the control. `settings` has a value for each entry of
    the engine's `setting_units`.
    """

    heat_flux: Expr
    power: Expr
    entropy_rate: Expr = None
    load: Expr = None
    settings: tuple[Expr, ...] = ()


class Condition(NamedTuple):
    """`margin` must be positive throughout a run (or not negative, unless `strict`), as `demand` says."""

    key: str
    margin: Expr
    demand: str
    strict: bool = True


def coefficient(unit: str | None = None, **field_options: Any) -> Any:
    """A dataclass field of an engine that takes a number, a quantity, a formula or a function of Th, Tc.

    Within the engine's methods, the field holds its value at the current temperatures.
    """
    return dataclasses.field(metadata={_UNIT: unit}, **field_options)


class Engine:
    """The base of all engines. Define `flows` with arithmetic and CasADi functions.

    >>> @dataclasses.dataclass(frozen=True)
    ... class Novikov(Engine):
    ...     K: float
    ...
    ...     def flows(self, Th, Tc, control):
    ...         return control, control * (1 - Tc / (Th - control / self.K))

    The float fields of a dataclass are inputs: they get sensitivities, and can be swept as `engine.K`.
    """

    setting_units: ClassVar[Mapping[str, str]] = {}
    load_unit: ClassVar[str] = ""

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


@functools.lru_cache(maxsize=64)
def _fields_of(kind: Any) -> list[tuple[dataclasses.Field[Any], Slot]]:
    fields = [field for field in dataclasses.fields(kind) if field.init] if dataclasses.is_dataclass(kind) else []
    return [
        (f, Slot(f"engine.{f.name}", f.metadata.get(_UNIT), ("Th", "Tc") if _UNIT in f.metadata else ()))
        for f in fields
    ]


def engine_slots(engine: Engine) -> dict[str, Slot]:
    """The fields of an engine that are inputs, by field name."""
    slots = {}
    for field, slot in _fields_of(cast(Any, type(engine))):
        value = getattr(engine, field.name, None)
        is_float = isinstance(value, float) and math.isfinite(value)
        if value is not None and (
            slot.variables
            or is_float
            or (field.type in (float, "float") and (type(value) is int or units.is_quantity(value)))
        ):
            slots[field.name] = slot
    return slots


def with_fields(engine: Any, values: Mapping[str, Any]) -> Engine:
    return dataclasses.replace(engine, **values) if values else engine


def bind(engine: Engine, scope: Scope, Th: Expr, Tc: Expr) -> Engine:
    """The engine with each input replaced by its value at these temperatures."""
    values = {
        name: scope.value(slot.key, getattr(engine, name), Th=Th, Tc=Tc) for name, slot in engine_slots(engine).items()
    }
    return call_users_code("engine", lambda: with_fields(engine, values), [])


def flows_of(bound: Engine, Th: Expr, Tc: Expr, control: Expr) -> Flows:
    """A bound engine's flows, with the optional ones filled in."""
    result = call_users_code("engine.flows", bound.flows, [Th, Tc, control])
    if not isinstance(result, tuple | list) or not 2 <= len(result) <= len(Flows._fields):
        raise ProblemError("engine.flows: return the pair (heat_flux, power), or a Flows.")
    flows = Flows(*result)
    if len(flows.settings) != len(bound.setting_units):
        raise ProblemError("engine.flows: give one value in Flows.settings for each entry of setting_units.")
    J, P = scalar("engine.flows", flows.heat_flux), scalar("engine.flows", flows.power)
    entropy_rate = (J * (Th - Tc) / Th - P) / Tc if flows.entropy_rate is None else flows.entropy_rate
    return Flows(J, P, entropy_rate, control if flows.load is None else flows.load, flows.settings)
