"""Picks the figure for a result."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from optcontrol.files.export import PLOT_ENDINGS, check_writable
from optcontrol.plots import style
from optcontrol.plots.cycles import draw_protocol
from optcontrol.plots.front import draw_front
from optcontrol.plots.runs import draw_comparison, draw_run
from optcontrol.plots.sweeps import draw_sweep
from optcontrol.studies.comparison import Comparison
from optcontrol.studies.cycles import Protocol
from optcontrol.studies.front import Front
from optcontrol.studies.result import Result
from optcontrol.studies.run import Run
from optcontrol.studies.sweeping import Sweep

_PAINTERS: dict[type, Callable[[Any], Figure]] = {
    Run: draw_run,
    Comparison: draw_comparison,
    Front: draw_front,
    Sweep: draw_sweep,
    Protocol: draw_protocol,
}


def draw(result: Result, path: str | os.PathLike[str] | None) -> Figure:
    target = None if path is None else check_writable(path, PLOT_ENDINGS)
    with style.styled():
        figure = next(paint for kind, paint in _PAINTERS.items() if isinstance(result, kind))(result)
    if target is not None:
        style.save(figure, target)
    return figure
