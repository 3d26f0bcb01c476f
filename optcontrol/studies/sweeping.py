"""Solves a problem at every point of a grid of its inputs."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from optcontrol.base import display
from optcontrol.base.errors import ProblemError
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.values import whole_number
from optcontrol.files.fingerprint import fingerprint
from optcontrol.files.sweep_file import SweepFile
from optcontrol.plant.job import DEFAULT_TIME_LIMIT, DEFAULT_TOL, Settings
from optcontrol.plant.problem import Problem
from optcontrol.studies.charts.wording import units_of
from optcontrol.studies.grid import Grid
from optcontrol.studies.record import objective_unit
from optcontrol.studies.result import Result
from optcontrol.studies.rows import Row, RowSolver, row_columns
from optcontrol.studies.solving.solve import require_problem
from optcontrol.theory._judge import THEORIES

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from optcontrol.plots.chart import Chart
    from optcontrol.plots.scales import Units

_MOST_JOBS = 256
_SHOWN_ROWS = 60
_SHOWN_TOTALS = 4


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Result):
    """`rows` are in grid order, with the last of the `varied` inputs changing fastest.

    A row whose `status` is not "optimal" gives the `reason`.

    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0)
    >>> problem = oc.Problem(hot, cold, oc.Onsager(1.0, 1.0), oc.Goal(maximize="average_power"))
    >>> result = oc.sweep(problem, {"engine.q": [0.0, 1.0]})
    >>> [row["status"] for row in result.rows], result.unsolved
    (['invalid', 'optimal'], 1)
    """

    problem: Problem
    varied: Mapping[str, tuple[float, ...]]
    rows: tuple[Mapping[str, Any], ...]
    _tol: float
    _units: Units

    @property
    def unsolved(self) -> int:
        return sum(row["status"] != "optimal" for row in self.rows)

    def _data(self) -> dict[str, Any]:
        return {"sweep_id": fingerprint(self.problem, self.varied, self._tol), "varied": self.varied, "rows": self.rows}

    def _chart(self, title: str | None = None) -> Chart:
        from optcontrol.studies.charts.sweeps import sweep_chart

        return sweep_chart(self, title)

    def _table(self) -> list[Row]:
        identity = fingerprint(self.problem, self.varied, self._tol)
        return [{**row, "sweep_id": identity} for row in self.rows]

    def _unit(self, column: str) -> str | None:
        if column in self.varied:
            return self.problem._slot(column).unit
        name = "objective" if column.endswith("_objective") else column
        return objective_unit(self.problem) if name == "objective" else self.problem._total_units.get(name)

    def _telling_totals(self) -> list[str]:
        """Of a plant, whose efficiency as a whole may mean nothing: each stage's or engine's work, and the losses."""
        problem, plant = self.problem, self.problem._plant
        if plant.stages:
            works = [f"{stage.name}.work" for _, stage in plant.stages if set(plant.engines).difference(stage.off)]
        else:
            works = (
                [f"{name}.work" for name in plant.engines] if len(plant.engines) > 1 else ["work"] * len(plant.engines)
            )
        names = [*["duration"] * (problem.goal.duration is None), *works, *(f"{name}.heat" for name in plant.links)]
        return [name for name in [*names, "entropy_production"] if name != problem._question.text][:_SHOWN_TOTALS]

    def _summary(self) -> list[str]:
        theories = [f"{t}_objective" for t in THEORIES if any(r[f"{t}_objective"] is not None for r in self.rows)]
        design = [name for name in self.problem._design if name not in self.varied]
        totals = ["efficiency", "duration"] if self.problem._plant.is_pair else self._telling_totals()
        columns = [*self.varied, "objective", *theories, *totals, *design]
        table = [[*(column.removesuffix("_objective") for column in columns), "status"]]
        for row in self.rows[:: -(-len(self.rows) // _SHOWN_ROWS)]:
            table.append(
                [*(display.quantity(row[c], self._unit(c), self.problem.show_units) for c in columns), row["status"]]
            )
        shown = f"; {len(table) - 1} rows shown" if len(table) <= len(self.rows) else ""
        lines = [self.problem.title] if self.problem.title else []
        lines += [f"Sweep of {self.problem._question.text}", *display.table(table)]
        lines.append(f"{len(self.rows) - self.unsolved} of {len(self.rows)} points solved and verified{shown}.")
        reasons = {row["status"]: row["reason"] for row in reversed(self.rows) if row["status"] != "optimal"}
        return lines + [f"First {status} point: {reason}" for status, reason in reasons.items()]


def sweep(
    problem: Problem,
    vary: Mapping[str, Any],
    *,
    tol: float = DEFAULT_TOL,
    time_limit: float = DEFAULT_TIME_LIMIT,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Sweep:
    """Solve and verify the problem on the grid of the values in `vary`, which is keyed by dotted input.

    Values are numbers or quantities in any iterable, or text as `--vary` takes it. `time_limit` is for each point.
    With `out` (.csv or .json), rows are saved as they finish, and a later call resumes from them.
    Points run in `jobs` processes, on any `executor`, or on the Dask cluster at `scheduler`.

    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0)
    >>> problem = oc.Problem(hot, cold, oc.Onsager(1.0, 1.0), oc.Goal(maximize="average_power"))
    >>> [round(row["objective"], 6) for row in oc.sweep(problem, {"engine.L22": [1, 2]}).rows]
    [0.215647, 0.431293]
    """
    require_problem(problem)
    settings, grid = Settings(tol, time_limit), Grid(problem, vary)
    jobs = whole_number("jobs", jobs, 1, _MOST_JOBS)
    if (jobs > 1) + (executor is not None) + (scheduler is not None) > 1:
        raise ProblemError("give only one of jobs, executor and scheduler.")
    units = units_of(problem, grid)
    problem = replace(problem, show_units=True) if grid.saw_units else problem
    columns = row_columns(problem, list(grid.axes))
    with contextlib.ExitStack() as stack:
        saved = (
            None if out is None else stack.enter_context(SweepFile(out, fingerprint(problem, grid.axes, tol), columns))
        )
        solver = RowSolver(problem, list(grid.axes), settings)
        if saved is not None:
            older = [(row, grid.values(point)) for point, row in saved.rows.items() if len(row) < len(columns)]
            saved.rows.update((row["point"], row) for row in solver.completed(older))
        rows = {} if saved is None else {p: row | grid.values(p) for p, row in saved.rows.items() if p < grid.size}
        points = [point for point in grid.walk() if point not in rows]
        if points and (jobs > 1 or scheduler is not None or executor is not None):
            from optcontrol.studies import workers

            if executor is None:
                executor = stack.enter_context(
                    workers.processes(jobs) if scheduler is None else workers.cluster(scheduler)
                )
            new: Iterable[Row] = stack.enter_context(
                contextlib.closing(workers.rows_from(executor, problem, grid, points, settings))
            )
        else:
            new = solver.rows((point, grid.values(point)) for point in points)
        if progress:
            from tqdm import tqdm

            new = stack.enter_context(
                tqdm(new, total=grid.size, initial=len(rows), unit="point", delay=1.0, file=sys.stderr)
            )
        for row in new:
            rows[row["point"]] = row
            if saved is not None:
                saved.append(row)
    result = Sweep(
        problem, FrozenDict(grid.axes), tuple(FrozenDict(rows.pop(point)) for point in range(grid.size)), tol, units
    )
    if out is not None:
        result.save(out)
    return result
