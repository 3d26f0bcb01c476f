"""A sweep's output file while it runs: rows are appended as they finish, and read back to resume."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import json
import os
from collections.abc import Mapping
from typing import Any, BinaryIO

from optcontrol.base.errors import ProblemError
from optcontrol.base.plain import FORMAT, plain
from optcontrol.files import export, text
from optcontrol.plant.goal import TOTAL_UNITS

_LARGEST_FILE = 2_000_000_000
_REQUIRED = ("status", "objective", "reason", *TOTAL_UNITS)
_JSON_END = b"\n]}\n"


@dataclasses.dataclass
class SweepFile:
    """On entry `rows` holds the finished rows by point. The file is valid CSV or JSON after every append."""

    path: str | os.PathLike[str]
    identity: str
    columns: list[str]

    def __enter__(self) -> SweepFile:
        self._file = export.check_writable(self.path, export.DATA_ENDINGS)
        self._is_json = self._file.suffix.lower() == ".json"
        self._stream: BinaryIO | None = None
        self.rows: dict[int, dict[str, Any]] = {}
        if self._file.exists() and self._file.stat().st_size:
            self._read()
        return self

    def __exit__(self, *error: object) -> None:
        if self._stream is not None:
            self._stream.close()

    def _read(self) -> None:
        refusal = "Choose another output file, or delete that one."
        try:
            source = text.decode(text.read_bytes(self._file, _LARGEST_FILE))
            identities, rows = self._json_rows(source) if self._is_json else self._csv_rows(source)
            rows = rows if identities == {self.identity} else []
            # A file of an earlier release lacks the columns that were added since.
            rows = [{name: row[name] for name in self.columns if name in row or name in _REQUIRED} for row in rows]
            found = {int(row["point"]): row | {"point": int(row["point"])} for row in rows}
        except (ValueError, KeyError, TypeError, IndexError, AttributeError, csv.Error, RecursionError):
            raise ProblemError(f"{self.path} exists, and is not a sweep that can be resumed. {refusal}") from None
        if identities - {self.identity}:
            raise ProblemError(f"{self.path} holds a sweep of another problem, grid or tolerance. {refusal}")
        # A point that ran out of time gets another try.
        self.rows = {point: row for point, row in found.items() if row["status"] != "timeout"}

    def _json_rows(self, source: str) -> tuple[set[str], list[Any]]:
        with contextlib.suppress(json.JSONDecodeError):
            whole = json.loads(source)
            return {whole["sweep_id"]}, whole["rows"]
        head, *lines = source.split("\n")  # cut short in the middle of a row
        rows = []
        for line in lines:
            with contextlib.suppress(json.JSONDecodeError):
                rows.append(json.loads(line.rstrip(",")))
        return {json.loads(head + "]}")["sweep_id"]}, rows

    def _csv_rows(self, source: str) -> tuple[set[str], list[Any]]:
        header, *lines = csv.reader(source.split("\n"))
        identities, rows = set(), []
        for cells in lines:
            row = dict(zip(header, cells, strict=False))
            if len(cells) == len(header) and len(row["sweep_id"]) >= len(self.identity):  # else it was cut short
                identities.add(row.pop("sweep_id"))
                rows.append({name: _cell(name, cell) for name, cell in row.items()})
        if header[-1] != "sweep_id":
            raise ValueError
        return identities, rows

    def _line(self, row: Mapping[str, Any]) -> str:
        if self._is_json:
            return json.dumps(plain(row), allow_nan=False)
        return export.csv_lines([[*(row[name] for name in self.columns), self.identity]])

    def append(self, row: Mapping[str, Any]) -> None:
        with export.writing(self._file):
            if self._stream is None:
                # Begin with a clean copy, without any row that a kill cut short.
                lines = [self._line(known) for known in (*self.rows.values(), row)]
                if self._is_json:
                    head = json.dumps({"format": FORMAT, "sweep_id": self.identity, "rows": []})[:-2]
                    content = (head + "\n" + ",\n".join(lines)).encode() + _JSON_END
                else:
                    content = "".join([export.csv_lines([[*self.columns, "sweep_id"]]), *lines]).encode()
                export.write_atomically(self._file, content)
                self._stream = self._file.open("r+b", buffering=0)
            elif self._is_json:
                self._stream.seek(-len(_JSON_END), os.SEEK_END)
                self._stream.write(b",\n" + self._line(row).encode() + _JSON_END)
            else:
                self._stream.seek(0, os.SEEK_END)
                self._stream.write(self._line(row).encode())


def _cell(name: str, cell: str) -> Any:
    if not cell:
        return None
    return cell.removeprefix("'") if name in ("status", "reason") else float(cell)
