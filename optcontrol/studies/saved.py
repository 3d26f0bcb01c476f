"""A run that was saved as JSON, read back without its problem."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.plain import FORMAT
from optcontrol.files.text import read_bytes
from optcontrol.plant.goal import PATH_UNITS, TOTAL_UNITS
from optcontrol.plant.totals import PlantTotals, Totals
from optcontrol.studies.charts.runs import record_chart
from optcontrol.studies.reporting import run_rows
from optcontrol.studies.reporting.summary import objective_line, totals_lines
from optcontrol.studies.reporting.traits import Record
from optcontrol.studies.result import Result
from optcontrol.studies.run import State

if TYPE_CHECKING:
    from optcontrol.plots.chart import Chart

_MOST_BYTES = 500_000_000


@dataclass(frozen=True, repr=False, eq=False)
class SavedRun(Result):
    """It has the path's rows, but no `at`: what lies between them was not saved."""

    status: str
    objective: float
    totals: Totals
    parameters: Mapping[str, float]
    path: State
    _stored: Mapping[str, Any]
    _record: Record

    def _data(self) -> dict[str, Any]:
        return {**self._stored, "path": self.path}

    def _summary(self) -> list[str]:
        record = self._record
        lead = f"Policy {record['policy']}:" if "policy" in record else ""
        lines = [record["title"]] if record["title"] else []
        return [*lines, objective_line(record, lead), *totals_lines(record), "As saved; not solved or verified again."]

    def _table(self) -> list[dict[str, Any]]:
        return run_rows.rows_of(self.path, run_rows.start_date(self._record))

    def to_pandas(self) -> Any:
        """The rows of the CSV output as a DataFrame, indexed by their dates if they have any. Needs pandas."""
        return run_rows.frame_of(self.path, run_rows.start_date(self._record))

    def _chart(self, title: str | None = None) -> Chart:
        return record_chart(self._record, title)


def load_result(path: str | os.PathLike[str]) -> SavedRun:
    """The run that `solve` or `simulate` saved as JSON, to print, plot or turn into rows without solving again.

    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0)
    >>> problem = oc.Problem(hot, cold, oc.Onsager(1.0, 1.0), oc.Goal(maximize="average_power"))
    >>> with TemporaryDirectory() as folder:
    ...     oc.solve(problem).save(Path(folder, "run.json"))
    ...     saved = oc.load_result(Path(folder, "run.json"))
    >>> print(f"{saved.objective:.6f} {saved.path.Th[-1]:.4f}")
    0.215647 0.5331
    """
    text = read_bytes(path, _MOST_BYTES)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ProblemError(f"{path} is not JSON: {error}. Name a result that was saved as .json.") from None
    if not isinstance(data, dict) or not {"format", "path", "totals"} <= data.keys():
        raise ProblemError(f"{path} holds no run. Only the JSON of solve and of simulate can be read back.")
    if data["format"] != FORMAT:
        raise ProblemError(f"{path} has format {quoted(data['format'])}, but this release reads {FORMAT}. Update it.")
    try:
        run = _read(data)
        run._summary(), run._chart()  # between them they use every entry, so nothing fails later
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise ProblemError(f"{path} is damaged ({type(error).__name__}: {error}). Save the result again.") from None
    return run


def _read(data: dict[str, Any]) -> SavedRun:
    path = State({name: np.array(column, dtype=float) for name, column in data.pop("path").items()})
    if {column.shape for column in path.values()} != {(len(path["t"]),)} or not path["t"][-1] > 0:
        raise ValueError("the columns of the path do not fit its times")
    numbers = {name: math.nan if value is None else float(value) for name, value in data["totals"].items()}
    whole = {name: numbers.pop(name) for name in TOTAL_UNITS}
    totals = PlantTotals(**whole, parts=FrozenDict(numbers)) if numbers else Totals(**whole)
    record = {**_unstated(path), **data, "totals": totals, "path": path}
    parameters = FrozenDict(data["parameters"])
    return SavedRun(data["status"], float(data["objective"]), totals, parameters, path, data, record)


def _unstated(path: State) -> dict[str, Any]:
    """Release 0.1.0 saved only pairs, and neither their goal nor whether their numbers had units."""
    own = [name for name in path if name != "hamiltonian" and not name.startswith("costate_")]
    return {
        "goal": {"unit": None, "step": None, "design": []},
        "start": None,
        "units": {name: PATH_UNITS.get(name) for name in own},
        "display": {"units": False, "celsius": False, "objective": "objective", "notes": []},
    }
