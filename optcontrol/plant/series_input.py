"""The values and the times of a series, from whatever Python offers."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np

from optcontrol.base import units
from optcontrol.base.errors import ProblemError, quoted, warn
from optcontrol.base.kernel import Array
from optcontrol.plant import timeline


def numbers_and_unit(key: str, values: Any, unit: Any) -> tuple[Array, str | None]:
    """With nan where a value is missing or masked."""
    column = getattr(values, "array", None)
    if hasattr(column, "isna") and not hasattr(column, "quantity") and values.dtype.kind in "fiub":
        values = values.to_numpy(float, na_value=np.nan)
    numbers, stated = units.numbers(f"{key}.values", values)
    if numbers.ndim != 1 or not len(numbers):
        raise ProblemError(f"{key}.values: give a plain list of numbers, or one column, not {quoted(values)}.")
    if np.ma.is_masked(values):
        numbers[np.ma.getmaskarray(values)] = np.nan
    if unit is None:
        return numbers, stated
    if not isinstance(unit, str) or units.dimension(unit) is None:
        raise ProblemError(f'{key}.unit: cannot read the unit {quoted(unit)}. Write one such as "kW" or "EUR/MWh".')
    if unit.strip() in ("C", "F"):
        raise ProblemError(f"{key}.unit: {quoted(unit)} is electrical. Write °{unit.strip()} or deg{unit.strip()}.")
    for doubt in units.doubts(unit):
        warn(f"{key}.unit: {doubt}")
    converted = numbers if stated is None else units.convert(numbers, stated, unit)
    if converted is None:
        raise units.wrong_dimension(f"{key}.values", stated or "", unit)
    return converted, unit


def timeline_of(
    key: str, values: Any, filled: Array, step: Any, times: Any, time_unit: Any, zone: dt.tzinfo | None
) -> timeline.Timeline:
    if not isinstance(time_unit, str | None):
        raise ProblemError(f"{key}.time_unit: expected text in quotes, not {quoted(time_unit)}.")
    if times is None and hasattr(values, "to_numpy") and hasattr(values, "index"):
        only_counts = type(values.index).__name__ == "RangeIndex" and values.index.step == 1 and not time_unit
        times = None if only_counts else values.index
    if step is None and times is None:
        raise ProblemError(f'{key}: give a step, such as "1 h", or times, or a pandas index of times.')
    if step is not None and (times is not None or time_unit is not None):
        raise ProblemError(f"{key}.step: times, a time_unit or a pandas index say when the values are. Give only one.")
    if times is None:
        return timeline.of_steps(key, step, len(filled), zone)
    return timeline.of_times(key, times, time_unit, filled, zone)
