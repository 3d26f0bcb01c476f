"""What a page of sliders shows, as plain data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from optcontrol.plots.chart import Chart


class Dial(NamedTuple):
    """A slider. `label` says what a position means."""

    name: str
    lowest: float
    highest: float
    step: float
    position: float
    label: Callable[[float], str]


class View(NamedTuple):
    """`downloads` make a file's name and content on demand. With a `reason`, there is no result to show."""

    summary: str = ""
    main: Chart | None = None
    side: Chart | None = None
    reason: str = ""
    downloads: Mapping[str, Callable[[], tuple[str, bytes]]] = {}
