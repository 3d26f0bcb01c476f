"""Reads the inputs of every part into SI numbers, formulas and functions."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from optcontrol.base import formula, limits
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.values import Reader, Slot
from optcontrol.plant.control import Control
from optcontrol.plant.curves import Curve
from optcontrol.plant.engine import engine_slots, field_of, with_fields
from optcontrol.plant.link import read_link
from optcontrol.plant.names import COP_NAMES
from optcontrol.plant.parameters import require_free_name
from optcontrol.plant.parts import Connected, Plant
from optcontrol.plant.reservoir import read_reservoir
from optcontrol.plant.series import as_series, warn_if_out_of_step
from optcontrol.plant.stage import read_stage
from optcontrol.plant.structure import NO_SECTIONS


def read_curves(raw: Any, taken: frozenset[str], parameters: Mapping[str, Any]) -> Mapping[str, Curve]:
    if not isinstance(raw, Mapping):
        raise ProblemError(f"curves: expected names, each with a Curve, not {quoted(raw)}.")
    if len(raw) > limits.CURVES:
        raise ProblemError(f"curves: there are more than the limit of {limits.CURVES}.")
    for name, curve in raw.items():
        require_free_name("curves", name, taken.union(parameters, formula.CONSTANTS))
        if not isinstance(curve, Curve):
            raise ProblemError(f"curves.{name}: expected a Curve, not {quoted(curve)}.")
    return FrozenDict(raw)


def read_parts(raw: Mapping[str, Any], plant: Plant, reader: Reader, taken: frozenset[str]) -> dict[str, Any]:
    """The fields that hold parts, with their inputs read. `plant` is the view of the `raw` ones."""
    if not plant.is_pair:
        _require_free_names(plant, reader, taken)
    reader.varying = ("t", *plant.series, *plant.controls, *(f"{name}.T" for name in plant.reservoirs))
    read: dict[str, Any] = {
        side: None if raw[side] is None else read_reservoir(side, raw[side], reader) for side in ("hot", "cold")
    }
    read["engine"] = None if raw["engine"] is None else _read_engine("engine", raw["engine"], reader)
    if plant.is_pair:
        return read | NO_SECTIONS
    readers = {"reservoirs": read_reservoir, "engines": _read_engine, "links": read_link, "controls": _read_control}
    for section, read_part in readers.items():
        read[section] = FrozenDict({n: read_part(f"{section}.{n}", part, reader) for n, part in raw[section].items()})
    switchable = [*plant.engines, *plant.links, *plant.controls]
    read["stages"] = tuple(read_stage(key, stage, reader, switchable) for key, stage in plant.stages)
    series = {name: as_series(f"series.{name}", entry) for name, entry in plant.series.items()}
    warn_if_out_of_step(series)
    return read | {"series": FrozenDict(series)}


def _require_free_names(plant: Plant, reader: Reader, taken: frozenset[str]) -> None:
    """Series and controls stand in formulas by their bare names, as parameters and curves do."""
    owners = dict.fromkeys(reader.parameters, "parameters") | dict.fromkeys(reader.curves, "curves")
    taken = taken.union(COP_NAMES, formula.CONSTANTS)
    for section, names in (("series", plant.series), ("controls", plant.controls)):
        for name in names:
            require_free_name(section, name, taken)
            if name in owners:
                raise ProblemError(
                    f"{section}.{name}: the name is used twice, here and for {owners[name]}.{name}. Rename one."
                )
            owners[name] = section


def _read_engine(key: str, raw: Any, reader: Reader) -> Any:
    if isinstance(raw, Connected):
        return dataclasses.replace(raw, engine=_read_engine(key, raw.engine, reader))
    changed = {}
    for name, slot in engine_slots(raw, key).items():
        given = field_of(raw, name)
        if (value := reader.read(slot, given)) is not given:
            changed[name] = value
    engine = with_fields(raw, changed)
    engine._check_inputs(key)
    return engine


def _read_control(key: str, raw: Any, reader: Reader) -> Control:
    slots = (Slot(f"{key}.{end}", None, ("t",), varies=True) for end in Control._fields)
    return Control(*(None if b is None else reader.read(slot, b) for slot, b in zip(slots, raw, strict=True)))
