"""A run's rows for CSV and pandas: with real dates if it has them, and one for each step if asked."""

from __future__ import annotations

import datetime as dt
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.plant import clock
from optcontrol.plant.lowering import step_of
from optcontrol.plant.problem import Problem
from optcontrol.studies.reporting import sampling
from optcontrol.studies.reporting.sampling import Columns
from optcontrol.studies.reporting.traits import Record

if TYPE_CHECKING:
    from optcontrol.studies.run import Run

_SLIVER = 1e-9  # of the duration: a last step this short is only rounding


def require_step(problem: Problem) -> float:
    if (step := step_of(problem)) is None:
        raise ProblemError('a row for each step needs goal.step, such as step = "1 h". Without it, nothing is held.')
    return step


def step_columns(run: Run) -> dict[str, Array]:
    """The reservoirs' temperatures as each step begins, and the mean over it of all else."""
    step, duration = require_step(run.problem), run.totals.duration
    starts = step * np.arange(math.ceil(duration / step * (1 - _SLIVER)))
    opening, integrals = run.at(starts), sampling.integrals(run.at, run._breaks, starts)
    lengths = np.diff(starts, append=duration)
    columns = {"t": starts, "duration": lengths}
    for name in (name for name in run.problem._path_units if name != "t"):
        if name in ("Th", "Tc") or name.endswith(".T"):
            columns[name] = opening[name]
        else:
            columns[name] = _rounded(integrals[name] / lengths)
    return columns


def _rounded(values: Array) -> Array:
    """To twelve digits of the largest, so that a set-point of 0 or 1000 is written so."""
    size = abs(values[np.isfinite(values)]).max(initial=0.0)
    return np.round(values, 11 - math.floor(math.log10(size))) + 0.0 if size > 1e-290 else values


def start_date(record: Record) -> dt.datetime | None:
    if record["start"] is None:
        return None
    start = dt.datetime.fromisoformat(record["start"])
    return start if record["zone"] is None else start.astimezone(clock.zone_named("zone", record["zone"]))


def _dates(start: dt.datetime, t: Array) -> tuple[list[dt.datetime], str]:
    """To the second, unless rows lie closer than that; and that precision."""
    gaps = np.diff(t)
    digits, precision = (0, "seconds") if (gaps[gaps > 1e-3] >= 1).all() else (3, "milliseconds")
    moments = np.round(clock.seconds_of(start) + t, digits).tolist()
    return [clock.date_of(moment, start.tzinfo) for moment in moments], precision


def _date_heading(columns: Columns) -> str:
    return "run.date" if "date" in columns else "date"


def rows_of(columns: Columns, start: dt.datetime | None) -> list[dict[str, Any]]:
    lists = {name: column.tolist() for name, column in columns.items()}
    if start is not None:
        dates, precision = _dates(start, columns["t"])
        lists = {_date_heading(columns): [date.isoformat(timespec=precision) for date in dates], **lists}
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def import_pandas() -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise ProblemError("to_pandas() needs pandas. Install it with: pip install pandas") from None
    return pd


def frame_of(columns: Columns, start: dt.datetime | None) -> Any:
    pd = import_pandas()
    index = None if start is None else pd.DatetimeIndex(_dates(start, columns["t"])[0], name=_date_heading(columns))
    return pd.DataFrame({name: np.where(np.isfinite(c), c, np.nan) for name, c in columns.items()}, index=index)
