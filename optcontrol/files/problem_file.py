"""Reads a problem file."""

from __future__ import annotations

import dataclasses
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from optcontrol.base import limits
from optcontrol.base.errors import ProblemError, quoted, suggestion
from optcontrol.files import text
from optcontrol.plant.engine import Engine
from optcontrol.plant.engines.endoreversible import Endoreversible
from optcontrol.plant.engines.onsager import Onsager
from optcontrol.plant.engines.thermoelectric import Thermoelectric
from optcontrol.plant.gas import Gas
from optcontrol.plant.goal import Goal
from optcontrol.plant.problem import Problem
from optcontrol.plant.reservoir import Reservoir

ENGINES: dict[str, Any] = {"onsager": Onsager, "endoreversible": Endoreversible, "thermoelectric": Thermoelectric}
_REQUIRED = ("hot", "cold", "engine", "goal")
_TOP_LEVEL = ("title", "parameters", "curves", *_REQUIRED, "gas", "show_units")
_TABLE_KEYS = (
    "table",
    "column",
    "unit",
    "temperature_column",
    "temperature_unit",
    "sheet",
    "decimal",
    "range",
    "lines",
)
_FLUID_KEYS = ("fluid", "pressure", "amount")


def load(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Problem:
    """The problem in a TOML file. `changes` sets keys first, as `--set` does: `{"engine.q": 0.8}`."""
    data = text.read_bytes(path, limits.PROBLEM_BYTES)
    try:
        document = _parse(text.decode(data))
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from None
    for key, value in (changes or {}).items():
        _set(document, key, value)
    return _build(document, Path(path).parent)


def _parse(source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(source)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = source.split("\n")[int(place[1]) - 1].strip() if place else ""
        advice = 'Formulas and quantities go in straight quotes, as in "300 °C"; numbers take a decimal point.'
        if "\\" in line:
            advice = "Write a path with / or in single quotes."
        raise ProblemError(f"not valid TOML: {error}{f': {quoted(line)}' if line else ''}. {advice}") from None
    except (RecursionError, ValueError):
        raise ProblemError("not valid TOML: a value is too long or too deeply nested.") from None


def parse_setting(setting: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is read as TOML if it can be, and is text otherwise."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip() or not value.strip():
        raise ProblemError(f"--set {quoted(setting)}: write KEY=VALUE, as in engine.q=0.8.")
    try:
        (parsed,) = _parse(f"value = {value}").values()
    except ValueError:
        parsed = value.strip()
    return key.strip(), value.strip() if key.strip() == "title" and not isinstance(parsed, str) else parsed


def _set(document: dict[str, Any], key: str, value: Any) -> None:
    path = re.sub(r"\[(\d+)\]", r".\1", str(key)).split(".")
    parameters = document.get("parameters")
    names = list(parameters) if isinstance(parameters, dict) else []
    if path[0] in names and (len(path) == 1 or path[0] not in _TOP_LEVEL):
        path = ["parameters", *path]
    elif path[0] not in _TOP_LEVEL:
        keys = [
            f"{name}.{entry}" for name in _REQUIRED if isinstance(document.get(name), dict) for entry in document[name]
        ]
        keys = list(dict.fromkeys([*keys, "goal.duration"]))
        hint = suggestion(str(key), [*names, *keys])
        raise ProblemError(f"cannot set {quoted(key)}: it is neither a key nor a parameter of this problem. {hint}")
    holder: Any = document
    for depth, name in enumerate(path):
        last = depth == len(path) - 1
        if isinstance(holder, list) and name.isdecimal() and len(name) < 9 and int(name) < len(holder):
            if last:
                holder[int(name)] = value
            holder = holder[int(name)]
        elif isinstance(holder, dict):
            if last:
                holder[name] = value
            holder = holder.setdefault(name, {})
        else:
            raise ProblemError(f"cannot set {quoted(key)}: {'.'.join(path[:depth])} has no entry {quoted(name)}.")
    if path in (["goal", "maximize"], ["goal", "minimize"]):
        document["goal"].pop("minimize" if path[1] == "maximize" else "maximize", None)


def _build(document: dict[str, Any], folder: Path) -> Problem:
    _section("", document, _TOP_LEVEL)
    for name in _REQUIRED:
        if name not in document:
            raise ProblemError(f"the section [{name}] is missing. 'optcontrol example tanks' shows a whole file.")
    if not isinstance(document.get("show_units", False), bool):
        raise ProblemError("show_units: write true or false.")
    hot, cold = (_reservoir(side, document[side], folder) for side in ("hot", "cold"))
    has_table = any(
        isinstance(document[side].get(n), dict) for side in ("hot", "cold") for n in ("heat_capacity", "enthalpy")
    )
    return Problem(
        hot,
        cold,
        _engine(document["engine"]),
        Goal(**_fields("goal", document["goal"], Goal)),
        parameters=document.get("parameters", {}),
        curves=_curves(document.get("curves", {}), folder),
        gas=Gas(**_fields("gas", document["gas"], Gas)) if "gas" in document else None,
        title=document.get("title", ""),
        show_units=document.get("show_units", False) or has_table or bool(document.get("curves")),
    )


def _section(key: str, section: Any, known: Collection[str]) -> dict[str, Any]:
    if not isinstance(section, dict):
        raise ProblemError(f"{key}: expected a section [{key}] with keys, not {quoted(section)}.")
    for name in section:
        if name not in known:
            raise ProblemError(f"{key}{'.' if key else ''}{name[:80]}: unknown key. {suggestion(name, known)}")
    return dict(section)


def _fields(key: str, section: Any, kind: Any) -> dict[str, Any]:
    fields = dataclasses.fields(kind)
    values = _section(key, section, [field.name for field in fields])
    for field in fields:
        if field.default is dataclasses.MISSING and field.name not in values:
            raise ProblemError(f"{key}.{field.name} is missing. Add it under [{key}].")
    return values


def _engine(section: Any) -> Engine:
    values = dict(section) if isinstance(section, dict) else _section("engine", section, ())
    model = values.pop("model", "onsager")
    if not isinstance(model, str) or model.lower() not in ENGINES:
        raise ProblemError(f"engine.model: unknown model {quoted(model)}. {suggestion(str(model), ENGINES)}")
    kind = ENGINES[model.lower()]
    own = {field.name for field in dataclasses.fields(kind)}
    for name in sorted(values.keys() - own):
        owners = [m for m, other in ENGINES.items() if name in {field.name for field in dataclasses.fields(other)}]
        if owners:
            raise ProblemError(
                f"engine.{name}: the {model} engine has no such key. Set engine.model to {' or '.join(owners)}."
            )
    _section("engine", values, [*sorted(own), "model"])
    return kind(**_fields("engine", values, kind))


def _reservoir(side: str, section: Any, folder: Path) -> Reservoir:
    values = _fields(side, section, Reservoir)
    for name in ("heat_capacity", "enthalpy"):
        key = f"{side}.{name}"
        if isinstance(values.get(name), dict) and "fluid" in values[name]:
            values[name] = _fluid(key, values[name])
        elif isinstance(values.get(name), dict):
            from optcontrol.files.materials import read_material

            path, options = _table(key, values[name], folder, "amount")
            values[name] = read_material(key, name, path, **options)
        elif name == "enthalpy" and name in values:
            raise ProblemError(f'{side}.enthalpy: expected a table, such as {{ table = "salt.csv", amount = "2 t" }}.')
    return Reservoir(**values)


def _table(key: str, section: Any, folder: Path, *more_keys: str) -> tuple[Path, dict[str, Any]]:
    """The path of a table, and its other keys."""
    options = _section(key, section, (*_TABLE_KEYS, *more_keys))
    if not isinstance(options.get("table"), str):
        raise ProblemError(f"{key}.table: give the path of the table, in quotes.")
    return folder / options.pop("table").replace("\\", "/"), options


def _fluid(key: str, section: dict[str, Any]) -> Any:
    from optcontrol.plant.fluid import tabulate_fluid

    if not key.endswith(".enthalpy"):
        raise ProblemError(f"{key}: a fluid goes under enthalpy, which holds its heat of boiling too.")
    options = _section(key, section, _FLUID_KEYS)
    for name in (name for name in _FLUID_KEYS if name not in options):
        raise ProblemError(f'{key}.{name} is missing. Write {{ fluid = "Water", pressure = "5 bar", amount = "2 t" }}.')
    return tabulate_fluid(key, **options)


def _curves(section: Any, folder: Path) -> dict[str, Any]:
    curves: dict[str, Any] = {}
    for name, entry in _section("curves", section, section if isinstance(section, dict) else ()).items():
        from optcontrol.files.curves import curve_from

        if len(curves) == limits.CURVES:
            raise ProblemError(f"curves: there are more than the limit of {limits.CURVES}.")
        path, options = _table(f"curves.{name}", entry, folder, "against", "against_unit")
        curves[name] = curve_from(f"curves.{name}", path, **options)
    return curves
