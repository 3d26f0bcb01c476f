"""Reads a series from a table, or from its keys in a problem file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from optcontrol.base import units
from optcontrol.base.errors import ProblemError, quoted, suggestion
from optcontrol.files import columns
from optcontrol.files.measurements import Measurements, reading
from optcontrol.plant import timeline, window
from optcontrol.plant.origin import Origin
from optcontrol.plant.series import Series, as_series, series_of_rows

_KEYS = ("table", "column", "start", "between", "unit")


def read_series(path: str | os.PathLike[str], **options: Any) -> Series:
    """A series from a file. The options are the keys of an entry in [series]."""
    return series_from_keys("series", {"table": os.fspath(path), **options}, Path())


def series_from_keys(key: str, keys: Any, folder: Path) -> Series:
    if not isinstance(keys, Mapping) or "table" not in keys:
        return as_series(key, keys)
    for name in (name for name in keys if name not in _KEYS):
        raise ProblemError(f"{key}: unknown key {quoted(name)}. {suggestion(name, _KEYS)}")
    path = folder / keys["table"]
    with reading(key, path):
        table = Measurements(key, path, None, None, None)
        time, *others = table.columns
        if "column" in keys:
            others = [columns.find(table.columns, keys["column"], f"{key}.column")]
        column = columns.only(others, table.columns, "the series", f"{key}.column")
        rows = table.rows(table.axis(time, None, "time_unit"), column, None)
        unit = columns.unit_of(column, keys.get("unit"), f"{key}.unit")
    line = timeline.Timeline(units.numbers_in(key, rows.x, "s"), np.arange(len(rows.x)), "elapsed")
    origin = Origin(path=path, columns=((column.heading, unit or ""),))
    source = window.Source(lambda row: f"line {rows.lines[row]}")
    return series_of_rows(key, line, rows.y, unit, keys.get("between", "hold"), keys.get("start"), None, source, origin)
