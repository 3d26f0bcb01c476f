"""A sweep's output file while it runs: rows are appended as they finish, and read back to resume."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.plain import FORMAT, plain
from optcontrol.files import export, text
from optcontrol.plant.engine import bind, engine_slots, flows_of
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.piecewise import SampledCapacity
from optcontrol.plant.problem import Problem
from optcontrol.plant.reservoir import table_of
from optcontrol.plant.tracing import is_built_in

_LARGEST_FILE = 2_000_000_000
_REQUIRED = ("status", "objective", "reason", *TOTAL_UNITS)
_JSON_END = b"\n]}\n"


def fingerprint(problem: Problem, axes: Mapping[str, Sequence[float]], tol: float) -> str:
    """Identifies a sweep by what determines its rows. Stored files hold it, so it must never change."""
    numbers, engine, goal = problem._numbers(), problem.engine, problem.goal
    starts = problem._start_temperatures()
    temperatures = np.linspace(1.01 * max(starts), 0.99 * min(starts), 23).tolist()

    def described(value: Any, probes: Sequence[Sequence[float]] = ()) -> Any:
        """A formula by its text, and Python code by what it computes."""
        if callable(value):
            return [_probed(lambda *at: [float(value(*at))], probe) for probe in probes]
        return "".join(value.split()) if isinstance(value, str) else None

    description: dict[str, Any] = {
        "tol": tol,
        "axes": [[key, list(values)] for key, values in axes.items()],
        "inputs": {key: value for key, value in problem.inputs.items() if key not in axes},
        "goal": [
            described(entry) for entry in (goal.maximize, goal.minimize, goal.duration, goal.end, *goal.subject_to)
        ],
        "engine": type(engine).__name__,
    }
    for side in ("hot", "cold"):
        reservoir = getattr(problem, side)
        if isinstance(reservoir.heat_capacity, SampledCapacity) and reservoir.heat_capacity.amount == 1:
            reservoir = dataclasses.replace(reservoir, heat_capacity=reservoir.heat_capacity.function)
            description["inputs"].pop(f"{side}.heat_capacity.amount", None)
        entries = [
            reservoir.temperature,
            reservoir.heat_capacity,
            *(v for latent in reservoir.latent_heat for v in latent),
        ]
        description[side] = [described(entry, [[T] for T in temperatures]) for entry in entries]
        if named := table_of(reservoir):
            rows = [f"{value:.12g}" for value in (*named[1].temperatures, *named[1].values)]
            description[side] += [named[0], described(named[1].amount), rows]
            description[side] += [f"{heat:.12g}" for heat in named[1]._jumps if heat and named[1]._latent]
    for name, curve in problem.curves.items():
        description[f"curves.{name}"] = [f"{value:.12g}" for value in (*curve.arguments, *curve.values)]
    pairs = list(zip(temperatures, temperatures[::-2] * 2, strict=False))
    description["coefficients"] = {name: described(getattr(engine, name), pairs) for name in engine_slots(engine)}
    if not is_built_in(engine):

        def flows(Th: float, Tc: float, control: float) -> list[float]:
            bound = bind(engine, numbers, Th, Tc)
            return [*flows_of(bound, Th, Tc, control)[:2], *bound.control_range(Th, Tc)]

        description["flows"] = [_probed(flows, [*pair, u]) for pair in pairs[::4] for u in (1e-6, 0.037, 0.9 * pair[0])]
    return "s1-" + hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:20]


def _probed(function: Any, arguments: Sequence[float]) -> list[str] | None:
    # Users' code may fail in any way at a probe that no run would visit.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        return [f"{float(value):.11g}" for value in function(*arguments)]
    return None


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
