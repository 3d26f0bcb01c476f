"""A run of the engine, solved or simulated, that can be evaluated at any time."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from optcontrol.base import units
from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.base.plain import plain
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.studies.charts.wording import objective_name, objective_notes, units_of
from optcontrol.studies.record import record_of
from optcontrol.studies.reporting import outline, run_rows, sampling
from optcontrol.studies.reporting.accounts import accounts_of
from optcontrol.studies.reporting.summary import objective_line, totals_lines
from optcontrol.studies.reporting.traits import Record, is_plain_pair
from optcontrol.studies.result import Result

if TYPE_CHECKING:
    from optcontrol.plots.chart import Chart


class State(Mapping[str, Any]):
    """The quantities of the path, by attribute or by key: numbers at one time, arrays at several.

    >>> import optcontrol as oc
    >>> tank, air = oc.Reservoir(400.0, 1e4), oc.Reservoir(300.0, "inf")
    >>> problem = oc.Problem(tank, air, oc.Endoreversible(50.0), oc.Goal(maximize="average_power", end="Th == 350"))
    >>> run = oc.solve(problem)
    >>> state = run.at(run.totals.duration)
    >>> print(f"{state.Th:.4g} {state['Tc']:.4g}")
    350 300
    >>> run.at([0, 10, 20]).power.shape
    (3,)
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        vars(self).update(values)
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the path has no '{name}'; it has {', '.join(vars(self))}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a State is immutable")

    def __repr__(self) -> str:
        return f"State({', '.join(f'{name}={value}' for name, value in self.items())})"


@dataclass(frozen=True, repr=False, eq=False)
class Run(Result):
    """`parameters` include the design variables, at the values of this run."""

    problem: Problem
    status: str
    objective: float
    totals: Totals
    parameters: Mapping[str, float]
    checks: Mapping[str, float]

    def _evaluate(self, times: Array) -> dict[str, Array]:
        raise NotImplementedError

    @property
    def _breaks(self) -> Array:
        """Times, from 0 to the duration, between which the path is smooth and varies moderately."""
        raise NotImplementedError

    def at(self, t: Any) -> State:
        """The path's quantities at one time or many, from 0 to the duration: in seconds, or with a unit."""
        times = units.numbers_in("t", t, "s")
        duration = self.totals.duration
        if not ((times >= -1e-9 * duration) & (times <= (1 + 1e-9) * duration)).all():
            raise ProblemError(f"t must lie within the run, from 0 to {duration:.9g}.")
        values = self._evaluate(np.append(times.ravel(), 0.0))
        if times.ndim == 0:
            return State({name: float(column[0]) for name, column in values.items()})
        return State({name: column[:-1].reshape(times.shape) for name, column in values.items()})

    @cached_property
    def path(self) -> State:
        """The path at some hundreds of times or more, closer together where it changes fast.

        In a plant, or with `goal.step`, a time at which something jumps comes twice: before and after.
        """
        if self.problem._plant.is_pair and self.problem.goal.step is None:
            return self.at(sampling.path_times(self._breaks))
        return State(sampling.path_with_jumps(self.at, self._breaks))

    @property
    def accounts(self) -> dict[str, Any]:
        """Work in and out, losses and entropy production of the whole, of each part and of each stage, in SI."""
        return plain(self._record["accounts"])

    def to_pandas(self, *, per_step: bool = False) -> Any:
        """The rows of the CSV output as a DataFrame, indexed by their dates if they have any. Needs pandas."""
        return run_rows.frame_of(run_rows.step_columns(self) if per_step else self.path, outline.start_of(self.problem))

    def save(self, path: str | os.PathLike[str], *, per_step: bool = False) -> None:
        """Write the result as CSV or JSON, by the file's ending.

        `per_step` writes CSV with a row for each `goal.step`: the temperatures at its start, and the mean of the rest.
        """
        from optcontrol.files import export

        if not per_step:
            return super().save(path)
        target = export.check_writable(path, (".csv",))
        rows = run_rows.rows_of(run_rows.step_columns(self), outline.start_of(self.problem))
        return export.write_atomically(target, export.csv_text(rows).encode("utf-8", errors="replace"))

    def _with_design(self) -> Problem:
        """The problem with its design variables fixed at the values of this run."""
        return self.problem.with_values({name: self.parameters[name] for name in self.problem._design})

    @cached_property
    def _record(self) -> Record:
        return {**self._brief_record, "accounts": accounts_of(self)}

    @cached_property
    def _brief_record(self) -> Record:
        """It is all that the summary of a plain pair needs."""
        problem, shown = self.problem, units_of(self.problem)
        words = {"objective": objective_name(problem), "notes": objective_notes(problem)}
        return record_of(self, {"units": shown.shown, "celsius": shown.celsius, **words})

    def _data(self) -> dict[str, Any]:
        return dict(self._record)

    def _chart(self, title: str | None = None) -> Chart:
        from optcontrol.studies.charts.runs import run_chart

        return run_chart(self, title)

    def _table(self) -> list[dict[str, Any]]:
        return run_rows.rows_of(self.path, outline.start_of(self.problem))

    def _objective_line(self, lead: str = "") -> str:
        return objective_line(self._brief_record, lead)

    def _totals_lines(self) -> list[str]:
        return totals_lines(self._brief_record if is_plain_pair(self._brief_record) else self._record)
