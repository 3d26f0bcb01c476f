"""Reads a problem file."""

from __future__ import annotations

import dataclasses
import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from optcontrol.base import limits
from optcontrol.base.errors import ProblemError, quoted, require_known_keys, suggestion
from optcontrol.files import text
from optcontrol.files.settings import set_key
from optcontrol.plant.engine import Engine, under_key
from optcontrol.plant.engines.endoreversible import Endoreversible
from optcontrol.plant.engines.formula import FormulaEngine
from optcontrol.plant.engines.onsager import Onsager
from optcontrol.plant.engines.thermoelectric import Thermoelectric
from optcontrol.plant.gas import Gas
from optcontrol.plant.goal import Goal
from optcontrol.plant.link import Link
from optcontrol.plant.parts import Connected
from optcontrol.plant.problem import Problem
from optcontrol.plant.reservoir import Reservoir, table_of
from optcontrol.plant.stage import Stage
from optcontrol.plant.structure import SECTIONS, check_counts

ENGINES: dict[str, Any] = {
    "onsager": Onsager,
    "endoreversible": Endoreversible,
    "thermoelectric": Thermoelectric,
    "formula": FormulaEngine,
}
_JOINTS = ("hot", "cold", "can_stop")
TOP_LEVEL = ("title", "parameters", "curves", "hot", "cold", "engine", "goal", *SECTIONS, "gas", "show_units")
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
    """The problem in a TOML file. `changes` sets keys first, as `--set` does: `{"engine.q": 0.8}`.

    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import optcontrol as oc
    >>> source = '''
    ... hot = { temperature = 400, heat_capacity = 1e4 }
    ... cold = { temperature = 300, heat_capacity = inf }
    ... engine = { q = 0.9, L22 = 1e6 }
    ... goal = { maximize = "average_power" }
    ... '''
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "tank.toml").write_text(source, "utf-8")
    ...     problem = oc.load(Path(folder, "tank.toml"), {"engine.q": 0.8})
    >>> problem.inputs["hot.temperature"], problem.inputs["engine.q"]
    (400.0, 0.8)
    """
    data = text.read_bytes(path, limits.PROBLEM_BYTES)
    try:
        document = _parse(text.decode(data))
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from None
    for key, value in (changes or {}).items():
        set_key(document, key, value, TOP_LEVEL)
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


def _build(document: dict[str, Any], folder: Path) -> Problem:
    for name in (name for name in document if name not in TOP_LEVEL):
        raise ProblemError(f"{name[:80]}: unknown key. {suggestion(name, TOP_LEVEL)}")
    required = [] if "reservoirs" in document else ["hot", "cold"]
    required += [] if document.keys() & SECTIONS else ["engine"]
    for name in (name for name in (*required, "goal") if name not in document):
        raise ProblemError(f"the section [{name}] is missing. 'optcontrol example tanks' shows a whole file.")
    if not isinstance(document.get("show_units", False), bool):
        raise ProblemError("show_units: write true or false.")
    parts = _parts(document, folder)
    reservoirs = [*(parts[side] for side in ("hot", "cold") if side in parts), *parts["reservoirs"].values()]
    has_table = any(table_of(reservoir) for reservoir in reservoirs)
    return Problem(
        **parts,
        goal=Goal(**_fields("goal", document["goal"], Goal)),
        parameters=document.get("parameters", {}),
        curves=_curves(document.get("curves", {}), folder),
        gas=Gas(**_fields("gas", document["gas"], Gas)) if "gas" in document else None,
        title=document.get("title", ""),
        show_units=document.get("show_units", False) or has_table or bool(document.get("curves")),
    )


def _parts(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    stages = document.get("stages", [])
    if not isinstance(stages, list):
        raise ProblemError("stages: write each stage under [[stages]], with two brackets, and give it a name.")
    named = {name: _entries(name, document.get(name, {})) for name in SECTIONS if name != "stages"}
    # Before any table is read.
    check_counts({"stages": len(stages), **{name: len(entries) for name, entries in named.items()}})
    parts: dict[str, Any] = {s: _reservoir(s, document[s], folder) for s in ("hot", "cold") if s in document}
    if "engine" in document:
        parts["engine"] = _engine("engine", document["engine"])
    readers: dict[str, Callable[[str, Any], Any]] = {
        "reservoirs": lambda key, section: _reservoir(key, section, folder),
        "engines": _engine,
        "links": lambda key, section: Link(**_fields(key, section, Link)),
        "controls": lambda key, section: _section(key, section, ("min", "max")),
        "series": lambda key, section: _series(key, section, folder),
    }
    for section, read in readers.items():
        parts[section] = {name: read(f"{section}.{name[:80]}", entry) for name, entry in named[section].items()}
    return parts | {"stages": tuple(_stage(index, section) for index, section in enumerate(stages))}


def _entries(key: str, section: Any) -> dict[str, Any]:
    if not isinstance(section, dict):
        raise ProblemError(f"{key}: expected a section [{key}] with keys, not {quoted(section)}.")
    return dict(section)


def _stage(index: int, section: Any) -> Stage:
    name = section.get("name") if isinstance(section, dict) else None
    if name is None:
        raise ProblemError(f'stages.{index}.name is missing. Begin each [[stages]] with one, such as name = "charge".')
    return Stage(**_fields(f"stages.{str(name)[:80]}", section, Stage))


def _series(key: str, section: Any, folder: Path) -> Any:
    from optcontrol.files.series.reading import series_from_keys

    return series_from_keys(key, _entries(key, section), folder)


def _section(key: str, section: Any, known: Collection[str]) -> dict[str, Any]:
    entries = _entries(key, section)
    require_known_keys(key, entries, known)
    return entries


def _fields(key: str, section: Any, kind: Any) -> dict[str, Any]:
    fields = dataclasses.fields(kind)
    values = _section(key, section, [field.name for field in fields])
    for field in fields:
        if field.default is dataclasses.MISSING and field.name not in values:
            raise ProblemError(f"{key}.{field.name} is missing. Add it under [{key}].")
    return values


def _engine(key: str, section: Any) -> Connected:
    values = _entries(key, section)
    joints = {name: values.pop(name) for name in _JOINTS if name in values}
    engine = _model(key, values)
    for end in (end for end in ("hot", "cold") if end not in joints and key != "engine"):
        raise ProblemError(f"{key}.{end} is missing. Name the reservoir at that end.")
    return Connected(engine, **joints)


def _model(key: str, values: dict[str, Any]) -> Engine:
    model = values.pop("model", "onsager")
    if not isinstance(model, str) or model.lower() not in ENGINES:
        raise ProblemError(f"{key}.model: unknown model {quoted(model)}. {suggestion(str(model), ENGINES)}")
    kind = ENGINES[model.lower()]
    own = {field.name for field in dataclasses.fields(kind)}
    for name in sorted(values.keys() - own):
        owners = [m for m, other in ENGINES.items() if name in {field.name for field in dataclasses.fields(other)}]
        if owners:
            raise ProblemError(
                f"{key}.{name}: the {model} engine has no such key. Set {key}.model to {' or '.join(owners)}."
            )
    require_known_keys(key, values, [*sorted(own), "model", *_JOINTS])
    fields = _fields(key, values, kind)
    try:
        return kind(**fields)
    except ProblemError as error:
        raise ProblemError(under_key(str(error), key)) from None


def _reservoir(part: str, section: Any, folder: Path) -> Reservoir:
    values = _fields(part, section, Reservoir)
    for name in ("heat_capacity", "enthalpy"):
        key = f"{part}.{name}"
        if isinstance(values.get(name), dict) and "fluid" in values[name]:
            values[name] = _fluid(key, values[name])
        elif isinstance(values.get(name), dict):
            from optcontrol.files.tables.materials import read_material

            path, options = _table(key, values[name], folder, "amount")
            values[name] = read_material(key, name, path, **options)
        elif name == "enthalpy" and name in values:
            raise ProblemError(f'{key}: expected a table, such as {{ table = "salt.csv", amount = "2 t" }}.')
    return Reservoir(**values)


def _table(key: str, section: Any, folder: Path, *more_keys: str) -> tuple[Path, dict[str, Any]]:
    """The path of a table, and its other keys."""
    options = _section(key, section, (*_TABLE_KEYS, *more_keys))
    if not isinstance(options.get("table"), str):
        raise ProblemError(f"{key}.table: give the path of the table, in quotes.")
    return text.table_path(folder, options.pop("table")), options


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
    for name, entry in _entries("curves", section).items():
        from optcontrol.files.tables.curves import curve_from

        if len(curves) == limits.CURVES:
            raise ProblemError(f"curves: there are more than the limit of {limits.CURVES}.")
        path, options = _table(f"curves.{name}", entry, folder, "against", "against_unit")
        curves[name] = curve_from(f"curves.{name}", path, **options)
    return curves
