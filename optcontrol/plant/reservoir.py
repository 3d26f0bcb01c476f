"""A reservoir as the user states it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from optcontrol.base import formula, limits
from optcontrol.base.errors import ProblemError, quoted, require_known_keys
from optcontrol.base.values import Reader, Scope, Slot, names_in
from optcontrol.plant.tables import CapacityTable, EnthalpyTable, Table


class LatentHeat(NamedTuple):
    """The `heat` in J that the whole reservoir takes up when it melts at `temperature`.

    >>> import optcontrol as oc
    >>> salt = oc.Reservoir(600, 1e3, latent_heat=[oc.LatentHeat(temperature=500, heat="200 kJ")])
    >>> goal = oc.Goal(maximize="work", duration=600, end="Th == 400")
    >>> run = oc.solve(oc.Problem(salt, oc.Reservoir(300, "inf"), oc.Endoreversible(10), goal))
    >>> round(run.at(300.0).Th, 1), round(run.totals.heat_in / 1e3, 1)
    (500.0, 400.0)
    """

    temperature: Any
    heat: Any


@dataclass(frozen=True)
class Reservoir:
    """A body with one temperature, which follows dH/dt = the heat that flows in.

    `heat_capacity` is a number, `math.inf`, a quantity, a formula or function of T, or a `CapacityTable`.
    An `EnthalpyTable` as `enthalpy` takes its place. `heat_input` is heat from outside the plant, or a draw if it is
    negative: a number, a quantity, or a formula or function of T. An infinite reservoir's `temperature` may be a
    formula or function of t.

    >>> import optcontrol as oc
    >>> import math
    >>> salt, air = oc.Reservoir(700, "1200 + 0.9 * T"), oc.Reservoir("20 °C", math.inf)
    >>> goal = oc.Goal(maximize="work", duration=600, end="Th == 500")
    >>> round(oc.solve(oc.Problem(salt, air, oc.Endoreversible(10), goal)).totals.heat_in / 1e3, 1)
    348.0
    """

    temperature: Any
    heat_capacity: Any = None
    latent_heat: Sequence[Any] = ()
    enthalpy: EnthalpyTable | None = None
    heat_input: Any = None

    @property
    def infinite(self) -> bool:
        return isinstance(self.heat_capacity, float) and self.heat_capacity == math.inf


def table_of(reservoir: Reservoir) -> tuple[str, Table] | None:
    """The reservoir's table, with the name of the field that holds it."""
    if reservoir.enthalpy is not None:
        return "enthalpy", reservoir.enthalpy
    return ("heat_capacity", reservoir.heat_capacity) if isinstance(reservoir.heat_capacity, Table) else None


def has_rival_latent_heats(reservoir: Reservoir) -> bool:
    """Whether it states some, and its table shows some. The stated temperatures then decide which of those count."""
    table = reservoir.heat_capacity
    return bool(reservoir.latent_heat and isinstance(table, CapacityTable) and table._latent)


def read_reservoir(key: str, raw: Reservoir, reader: Reader) -> Reservoir:
    """The reservoir with its inputs in SI."""
    temperature = reader.read(Slot(f"{key}.temperature", "K", ("t",), varies=True), raw.temperature)
    if (raw.heat_capacity is None) == (raw.enthalpy is None):
        raise ProblemError(
            f"{key}.heat_capacity: give either heat_capacity (inf for an infinite reservoir) "
            "or an enthalpy table, and not both."
        )
    if not isinstance(raw.enthalpy, EnthalpyTable | None):
        raise ProblemError(f"{key}.enthalpy: expected an EnthalpyTable, not {quoted(raw.enthalpy)}.")
    if isinstance(raw.heat_capacity, Table) and not isinstance(raw.heat_capacity, CapacityTable):
        raise ProblemError(f"{key}.heat_capacity: an enthalpy table belongs under {key}.enthalpy.")
    if named := table_of(raw):
        name, table = named
        material = table._with_amount(reader.read(Slot(f"{key}.{name}.amount", table.per), table.amount))
    else:
        name = "heat_capacity"
        material = reader.read(Slot(f"{key}.{name}", "J/K", ("T",), may_be_infinite=True), raw.heat_capacity)
    latent = _read_latent_heats(f"{key}.latent_heat", raw.latent_heat, reader)
    if isinstance(material, CapacityTable) and material._latent:
        stated = [_number_if_known(entry.temperature, Scope(reader.numbers)) for entry in latent]
        material = material._with_latent_heats(stated)
    heat_input = raw.heat_input
    if heat_input is not None:
        heat_input = reader.read(Slot(f"{key}.heat_input", "W", ("T",), varies=True), heat_input)
    reservoir = Reservoir(temperature, latent_heat=latent, heat_input=heat_input, **{name: material})
    if heat_input is not None and reservoir.infinite:
        raise ProblemError(f"{key}.heat_input: heat has no effect on an infinite reservoir. Remove it.")
    if not isinstance(temperature, float) and not reservoir.infinite:
        _require_constant(f"{key}.temperature", temperature, reader)
    if latent and reservoir.infinite:
        raise ProblemError(f"{key}.latent_heat: an infinite reservoir never changes phase. Remove it.")
    return reservoir


def _require_constant(key: str, temperature: Any, reader: Reader) -> None:
    varying = ["t"] if callable(temperature) else sorted(names_in(key, temperature).intersection(reader.varying))
    if varying:
        raise ProblemError(
            f"{key}: that of a finite reservoir is where it starts, so it cannot depend on '{varying[0]}'. "
            "Give a number, or set heat_capacity = inf."
        )


def _number_if_known(value: Any, numbers: Scope) -> float | None:
    """None for a formula of design variables or curves."""
    parsed = formula.parse("", value) if isinstance(value, str) else None
    is_known = parsed is None or (not parsed.calls and parsed.names <= numbers.known.keys())
    return numbers.value("", value) if is_known else None


def _read_latent_heats(key: str, entries: Any, reader: Reader) -> tuple[LatentHeat, ...]:
    if type(entries) is tuple and not entries:
        return ()
    if isinstance(entries, LatentHeat | dict):
        entries = [entries]
    if not isinstance(entries, list | tuple):
        raise ProblemError(f"{key}: expected a list such as [{{ temperature = 580, heat = 3.5e8 }}].")
    if len(entries) > limits.TRANSITIONS:
        raise ProblemError(f"{key}: there are more transitions than the limit of {limits.TRANSITIONS}.")
    read = []
    for index, entry in enumerate(entries):
        if isinstance(entry, Mapping):
            require_known_keys(f"{key}.{index}", entry, LatentHeat._fields)
            entry = [entry[name] for name in LatentHeat._fields if name in entry]
        if not isinstance(entry, list | tuple) or len(entry) != 2:
            raise ProblemError(f"{key}.{index}: give both temperature and heat.")
        temperature = reader.read(Slot(f"{key}.{index}.temperature", "K"), entry[0])
        read.append(LatentHeat(temperature, reader.read(Slot(f"{key}.{index}.heat", "J"), entry[1])))
    return tuple(read)
