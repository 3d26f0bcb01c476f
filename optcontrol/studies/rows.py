"""The rows of a sweep, as one process computes them."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from optcontrol.base.errors import ProblemError
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.job import Settings
from optcontrol.plant.problem import Problem
from optcontrol.studies.grid import variant_of
from optcontrol.studies.solving.continuation import Continuation, Point
from optcontrol.theory._judge import THEORIES
from optcontrol.theory._survey import Surveyor

Row = dict[str, Any]
_THEORY_COLUMNS = [f"{theory}_{name}" for theory in THEORIES for name in ("objective", "duration", "efficiency")]
# The theories take hardly longer for many points than for one, so rows wait for each other: this much work at most.
_HELD_SECONDS = 0.25


def row_columns(problem: Problem, varied: list[str]) -> list[str]:
    design = [name for name in problem._design if name not in varied]
    return [
        *varied,
        "status",
        "objective",
        *TOTAL_UNITS,
        *design,
        *_part_columns(problem),
        *_THEORY_COLUMNS,
        "error_estimate",
        "reason",
        "point",
    ]


def _part_columns(problem: Problem) -> list[str]:
    """The totals of the parts and the stages."""
    return [] if problem._plant.is_pair else [name for name in problem._total_units if "." in name]


class RowSolver:
    def __init__(self, problem: Problem, varied: list[str], settings: Settings) -> None:
        self._problem, self._continuation, self._surveyor = problem, Continuation(settings), Surveyor()
        self._blank = dict.fromkeys(row_columns(problem, varied))

    def rows(self, points: Iterable[tuple[int, Mapping[str, float]]]) -> Iterator[Row]:
        held: list[tuple[Row, Problem | ProblemError]] = []
        since = time.process_time()
        try:
            for (row, variant), outcome in self._continuation.solve_all(map(self._labelled, points)):
                held.append((row | _cells(outcome), variant))
                if time.process_time() - since > _HELD_SECONDS:
                    ready, held = held, []
                    yield from self._with_theories(ready)
                    since = time.process_time()
        except KeyboardInterrupt:
            yield from self._with_theories(held)
            raise
        yield from self._with_theories(held)

    def completed(self, stored: Iterable[tuple[Row, Mapping[str, float]]]) -> list[Row]:
        """Rows of an earlier release, each with its inputs, with the theories that it did not know."""
        return self._with_theories([(self._blank | row, variant_of(self._problem, values)) for row, values in stored])

    def _labelled(self, entry: tuple[int, Mapping[str, float]]) -> tuple[Any, Problem | ProblemError]:
        point, values = entry
        variant = variant_of(self._problem, values)
        return ({**self._blank, **values, "point": point}, variant), variant

    def _with_theories(self, entries: Sequence[tuple[Row, Any]]) -> list[Row]:
        solved = [
            (row, problem) for row, problem in entries if row["status"] == "optimal" and isinstance(problem, Problem)
        ]
        columns = self._surveyor.columns([problem for _, problem in solved])
        for name in _THEORY_COLUMNS:
            for (row, _), value in zip(solved, columns[name].tolist(), strict=True):
                if row[name] is None and math.isfinite(value):
                    row[name] = value
        return [row for row, _ in entries]


def _cells(outcome: Point | Exception) -> Row:
    if isinstance(outcome, Exception):
        return {"status": getattr(outcome, "status", "invalid"), "reason": " ".join(str(outcome).split())}
    cells = {"status": "optimal", "objective": outcome.objective, "error_estimate": outcome.error}
    # An empty cell, as it is when read back from a file.
    totals = {name: None if math.isnan(value) else value for name, value in outcome.totals.items()}
    return {**cells, **totals, **outcome.job.by_name(outcome.design)}
