"""Finds an input by its dotted key, and changes it."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from optcontrol.base.errors import ProblemError, quoted, suggestion
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.units import Stated
from optcontrol.base.values import Slot
from optcontrol.plant.parameters import Range
from optcontrol.plant.parts import Connected, Plant
from optcontrol.plant.tables import Table


def find_slot(key: str, given: Mapping[str, Slot], plant: Plant, design: Collection[str]) -> Slot:
    """`given` has the inputs that are stated. A stage may go by its place as well as by its name."""
    plain = re.sub(r"\[(\d+)\]", r".\1", str(key)).removeprefix("parameters.")
    for index, (stage_key, _) in enumerate(plant.stages):
        if plain.startswith(f"stages.{index}."):
            plain = stage_key + plain.removeprefix(f"stages.{index}")
    slots = {"goal.duration": Slot("goal.duration", "s"), **{name: Slot(name, None) for name in design}, **given}
    slots |= {slot.key: slot for slot in _optional_slots(plant) if slot.key not in slots}
    if plain not in slots:
        raise ProblemError(f"{quoted(key)} is not an input of this problem. {suggestion(plain, slots)}")
    return slots[plain]


def _optional_slots(plant: Plant) -> Iterator[Slot]:
    yield Slot("goal.step", "s")
    yield from (Slot(f"{key}.duration", "s") for key, _ in plant.stages)
    yield from (Slot(f"{key}.heat_input", "W") for key, part in plant.reservoirs.values() if not part.infinite)
    yield from (Slot(f"{key}.{end}", None) for key in ranged_keys(plant).values() for end in Range._fields)


def ranged_keys(plant: Plant) -> dict[str, str]:
    """For each name of the path whose bounds are inputs, the key that holds them."""
    loads = {f"{n}.load": f"{m.key}.load" for n, m in plant.engines.items() if m.engine._takes_load_range}
    return loads | {name: key for name, (key, _, _) in plant.controls.items()}


def path_to(key: str, parameters: Collection[str], plant: Plant) -> list[str]:
    """The steps from a problem to the input of a slot's key."""
    path = key.split(".")
    if path[0] in parameters and (len(path) == 1 or (len(path) == 2 and path[1] in Range._fields)):
        return ["parameters", *path]
    if path[0] == "stages":
        path[1] = str([stage.name for _, stage in plant.stages].index(path[1]))
    return path


def replaced(holder: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    name, rest = path[0], path[1:]
    if isinstance(holder, Table):
        return holder._with_amount(value)
    if isinstance(holder, Connected):
        return dataclasses.replace(holder, engine=replaced(holder.engine, path, value))
    if isinstance(holder, dict):
        return FrozenDict({**holder, name: replaced(holder[name], rest, value)})
    if isinstance(holder, tuple) and name.isdigit():
        return (*holder[: int(name)], replaced(holder[int(name)], rest, value), *holder[int(name) + 1 :])
    change = {name: replaced(getattr(holder, name), rest, value)}
    return holder._replace(**change) if hasattr(holder, "_replace") else dataclasses.replace(holder, **change)


def with_units(parts: dict[str, Any], plant: Plant, stated: Mapping[str, Stated]) -> dict[str, Any]:
    """The parts with parameters and bounds as they were typed, so that new formulas are checked against their units."""
    parameters = {
        name: Range(*(stated.get(f"{name}.{end}", bound) for end, bound in value._asdict().items()))
        if isinstance(value, Range)
        else stated.get(name, value)
        for name, value in parts["parameters"].items()
    }
    parts = {**parts, "parameters": parameters}
    for key in stated.keys() & {f"{key}.{end}" for key in ranged_keys(plant).values() for end in Range._fields}:
        section, *path = key.split(".")
        parts[section] = replaced(parts[section], path, stated[key])
    return parts
