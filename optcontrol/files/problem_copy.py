"""A problem file written out again with changes. It keeps its comments, and takes its tables along."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomlkit

from optcontrol.base import limits
from optcontrol.files import text
from optcontrol.files.problem_file import TOP_LEVEL
from optcontrol.files.settings import set_key


class ProblemCopy:
    """The file and its tables as they are now, so that a later edit cannot part them from what was solved."""

    def __init__(self, path: Path, changes: Mapping[str, Any]) -> None:
        self.stem, self._changes = path.stem, changes
        self._source = text.decode(text.read_bytes(path, limits.PROBLEM_BYTES))
        stated = {entry["table"] for entry in _table_entries(self._document({}))}
        self._tables = {
            name: text.read_bytes(text.table_path(path.parent, name), limits.TABLE_BYTES) for name in stated
        }

    def _document(self, changes: Mapping[str, Any]) -> Any:
        document = tomlkit.parse(self._source)
        for key, value in [*self._changes.items(), *changes.items()]:
            set_key(document, key, value, TOP_LEVEL)
        return document

    def written(self, changes: Mapping[str, Any]) -> tuple[str, bytes]:
        """A file's name and content: the TOML, or if it reads tables, a ZIP archive with those beside it."""
        document, name = self._document(changes), f"{self.stem}-changed.toml"
        if not self._tables:
            return name, tomlkit.dumps(document).encode()
        places = {
            stated: f"table{number}-" + text.table_path(Path(), stated).name
            for number, stated in enumerate(sorted(self._tables), start=1)
        }
        for entry in _table_entries(document):
            entry["table"] = places[entry["table"]]
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(name, tomlkit.dumps(document))
            for stated, place in places.items():
                archive.writestr(place, self._tables[stated])
        return f"{self.stem}-changed.zip", stream.getvalue()


def _table_entries(holder: Any) -> Iterator[Any]:
    if isinstance(holder, dict) and isinstance(holder.get("table"), str):
        yield holder
    for part in list(holder.values()) if isinstance(holder, dict) else holder if isinstance(holder, list) else ():
        yield from _table_entries(part)
