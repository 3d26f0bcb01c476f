"""Changes one key of a problem file's document, as --set does."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import Any

from optcontrol.base.errors import ProblemError, quoted, suggestion


def set_key(document: dict[str, Any], key: str, value: Any, sections: Collection[str]) -> None:
    path = re.sub(r"\[(\d+)\]", r".\1", str(key)).split(".")
    parameters = document.get("parameters")
    names = list(parameters) if isinstance(parameters, dict) else []
    if path[0] in names and (path[1:] in ([], ["min"], ["max"]) or path[0] not in sections):
        path = ["parameters", *path]
    elif path[0] not in sections:
        hint = suggestion(str(key), [*names, *_keys(document), "goal.duration"])
        raise ProblemError(f"cannot set {quoted(key)}: it is neither a key nor a parameter of this problem. {hint}")
    holder: Any = document
    for depth, name in enumerate(path):
        last = depth == len(path) - 1
        if isinstance(holder, list) and (place := _place(holder, name)) is not None:
            if last:
                holder[place] = value
            holder = holder[place]
        elif isinstance(holder, dict) and (last or depth or name != "stages" or name in holder):
            if last:
                holder[name] = value
            holder = holder.setdefault(name, {})
        else:
            owner = ".".join(path[:depth]) or "the problem"
            raise ProblemError(f"cannot set {quoted(key)}: {owner} has no entry {quoted(name)}.")
    if path in (["goal", "maximize"], ["goal", "minimize"]):
        document["goal"].pop("minimize" if path[1] == "maximize" else "maximize", None)


def _place(entries: list[Any], name: str) -> int | None:
    """An entry goes by its number, or by its name as a stage does."""
    if name.isdecimal():
        return int(name) if len(name) < 9 and int(name) < len(entries) else None
    return next((k for k, entry in enumerate(entries) if isinstance(entry, dict) and entry.get("name") == name), None)


def _keys(document: dict[str, Any]) -> Iterator[str]:
    parts = {name: document.get(name) for name in ("hot", "cold", "engine", "goal")}
    for section in ("reservoirs", "engines", "links", "controls", "series"):
        if isinstance(document.get(section), dict):
            parts |= {f"{section}.{name}": part for name, part in document[section].items()}
    if isinstance(document.get("stages"), list):
        parts |= {f"stages.{stage.get('name')}": stage for stage in document["stages"] if isinstance(stage, dict)}
    return (f"{key}.{name}" for key, part in parts.items() if isinstance(part, dict) for name in part)
