"""Checks how a plant's parts are named and joined."""

from __future__ import annotations

import graphlib
import operator
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from optcontrol.base import limits
from optcontrol.base.errors import ProblemError, quoted, suggestion, warn
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.values import Reader, names_in
from optcontrol.plant.control import as_control
from optcontrol.plant.engine import Engine
from optcontrol.plant.link import Link
from optcontrol.plant.names import COP_NAMES
from optcontrol.plant.parameters import require_free_name
from optcontrol.plant.parts import Connected, Plant
from optcontrol.plant.question import Question
from optcontrol.plant.reservoir import Reservoir
from optcontrol.plant.stage import Stage

SECTIONS = ("reservoirs", "engines", "links", "controls", "stages", "series")
NO_SECTIONS: dict[str, Any] = {**dict.fromkeys(SECTIONS, FrozenDict()), "stages": ()}
_sections_of = operator.itemgetter(*SECTIONS)
_CONTAINERS = [tuple if section == "stages" else dict for section in SECTIONS]
_KINDS = {"reservoirs": Reservoir, "engines": Connected, "links": Link}


def is_short_form(fields: Mapping[str, Any]) -> bool:
    """Whether these are just two reservoirs and the engine between them."""
    sections = _sections_of(fields)
    return (
        isinstance(fields["engine"], Engine)
        and isinstance(fields["hot"], Reservoir)
        and isinstance(fields["cold"], Reservoir)
        and all(map(isinstance, sections, _CONTAINERS))
        and not any(sections)
    )


def is_pair(parts: Mapping[str, Any], question: Question, reader: Reader) -> bool:
    """Whether a problem that has been read is an isolated run in the short form, and names no part."""
    if not is_short_form(parts) or question.periodic or not reader.names_used.isdisjoint(reader.varying):
        return False
    hot, cold = parts["hot"], parts["cold"]
    if (hot.heat_input, cold.heat_input) != (None, None) or callable(hot.temperature) or callable(cold.temperature):
        return False
    return not any("." in name or (name in COP_NAMES and name not in reader.parameters) for name in question.all_names)


def checked_parts(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that hold parts, once each part is known to be of its kind and to have a name of its own."""
    parts = {name: fields[name] for name in ("hot", "cold", "engine", *SECTIONS)}
    for section in SECTIONS:
        if section != "stages" and not isinstance(parts[section], Mapping):
            raise ProblemError(f"{section}: expected a mapping of names to parts, not {quoted(parts[section])}.")
    if not isinstance(parts["stages"], list | tuple):
        raise ProblemError(f"stages: expected a list of stages, not {quoted(parts['stages'])}.")
    short = [name for name in ("hot", "cold", "engine") if parts[name] is not None]
    check_counts({**dict.fromkeys(short, 1), **{section: len(parts[section]) for section in SECTIONS}})
    for side in (side for side in ("hot", "cold") if side in short):
        _require_kind(side, parts[side], Reservoir)
    if "engine" in short:
        parts["engine"] = _checked_engine(parts["engine"])
    for index, stage in enumerate(parts["stages"]):
        _require_kind(f"stages.{index}", stage, Stage)
    owners = {name: f"[{name}]" for name in short}
    for section, name in _part_names(parts):
        require_free_name(section, name, ())
        if name.startswith("_"):
            raise ProblemError(f"{section}.{name}: a part's name cannot begin with an underscore.")
        if name in owners:
            raise ProblemError(f"{section}.{name}: the name is used twice, here and for {owners[name]}. Rename one.")
        owners[name] = f"{section}.{name}"
        if section in _KINDS:
            _require_kind(owners[name], parts[section][name], _KINDS[section])
    parts["controls"] = {name: as_control(f"controls.{name}", raw) for name, raw in parts["controls"].items()}
    return parts


def check_counts(counts: Mapping[str, int]) -> None:
    """`counts` has the number of entries in each section."""
    if counts.get("stages", 0) > limits.STAGES:
        raise ProblemError(f"stages: there are more than the limit of {limits.STAGES}.")
    parts = {section: count for section, count in counts.items() if section != "stages"}
    if sum(parts.values()) > limits.PARTS:
        raise ProblemError(
            f"{max(parts, key=parts.__getitem__)}: the plant has {sum(parts.values())} reservoirs, engines, links, "
            f"controls and series, more than the limit of {limits.PARTS}."
        )


def _part_names(parts: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    yield from ((section, name) for section in (*_KINDS, "controls") for name in parts[section])
    yield from (("stages", stage.name) for stage in parts["stages"])


def _checked_engine(part: Any) -> Engine | Connected:
    if not isinstance(part, Connected):
        _require_engine("engine", part)
        return part
    _require_kind("engine", part, Connected)
    return part.engine if (part.hot, part.cold, part.can_stop) == ("hot", "cold", False) else part


def _require_engine(key: str, engine: Any) -> None:
    if not isinstance(engine, Engine):
        raise ProblemError(f"{key}: expected an instance of a subclass of Engine, not {quoted(engine)}.")


def _require_kind(key: str, part: Any, kind: type) -> None:
    if kind is Connected and not isinstance(part, Connected):
        raise ProblemError(f'{key}: give an engine with its ends, as in Connected(engine, hot="store", cold="air").')
    if not isinstance(part, kind):
        raise ProblemError(f"{key}: expected a {kind.__name__}, not {quoted(part)}.")
    if isinstance(part, Connected):
        _require_engine(key, part.engine)
        if not isinstance(part.can_stop, bool):
            raise ProblemError(f"{key}.can_stop: write true or false, not {quoted(part.can_stop)}.")


def check_joints(plant: Plant) -> None:
    if not plant.reservoirs:
        raise ProblemError("reservoirs: the plant has none. Give hot and cold, or reservoirs by name.")
    for key, hot, cold in _joints(plant):
        for end, name in (("hot", hot), ("cold", cold)):
            if not isinstance(name, str) or name not in plant.reservoirs:
                hint = suggestion(str(name), plant.reservoirs)
                raise ProblemError(f"{key}.{end}: there is no reservoir named {quoted(name)}. {hint}")
        if hot == cold:
            raise ProblemError(f"{key}.cold: both ends are '{hot}', so it is joined to itself. Name two reservoirs.")
    if not plant.engines and not plant.controls:
        raise ProblemError("engines: the plant has no engine and no control, so there is nothing to optimise. Add one.")


def _joints(plant: Plant) -> list[tuple[str, str, str]]:
    engines = [(machine.key, machine.hot, machine.cold) for machine in plant.engines.values()]
    return [*engines, *((key, link.hot, link.cold) for key, link in plant.links.values())]


def check_all_used(plant: Plant, in_inputs: Collection[str], in_goal: Collection[str]) -> None:
    """Given the names that the formulas of the inputs and of the goal hold."""
    for name, (key, _, _) in plant.controls.items():
        if name not in in_inputs and name not in in_goal:
            raise ProblemError(f"{key}: no formula uses this control. Use it, as in a heat_input, or remove it.")
    joined = {end for _, *ends in _joints(plant) for end in ends}
    for name, (key, reservoir) in plant.reservoirs.items():
        if name not in joined and reservoir.heat_input is None and f"{name}.T" not in in_inputs:
            warn(f"{key}: no engine or link is joined to this reservoir, so it exchanges no heat.")


def evaluation_order(plant: Plant, varying: Collection[str]) -> tuple[str, ...]:
    """The controls and the temperatures that follow a formula, each after those that it names."""
    needs, keys = {}, {}
    for name, (key, reservoir) in plant.reservoirs.items():
        named = names_in(key, reservoir.temperature).intersection(varying)
        if named or callable(reservoir.temperature):
            needs[f"{name}.T"], keys[f"{name}.T"] = named, f"{key}.temperature"
    for name, (key, low, high) in plant.controls.items():
        needs[name], keys[name] = names_in(key, low) | names_in(key, high), key
    try:
        graph = {name: sorted(named.intersection(needs)) for name, named in needs.items()}
        return tuple(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        raise ProblemError(
            f"{keys[circle[0]]}: the formulas go in a circle, since {circle[0]} needs "
            f"{', which needs '.join(circle[1:])}. Give one of them a value that does not."
        ) from None
