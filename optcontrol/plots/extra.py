"""Figures for a browser need libraries that a plain installation leaves out."""

from __future__ import annotations

from importlib.util import find_spec

from optcontrol.base.errors import ProblemError
from optcontrol.plots.chart import Chart


def require_explore_extra(purpose: str) -> None:
    if missing := [name for name in ("bokeh", "tomlkit") if find_spec(name) is None]:
        names = " ".join(missing)
        raise ProblemError(f"{purpose} needs optcontrol's 'explore' extra. Install it with: pip install {names}")


def html(chart: Chart) -> bytes:
    require_explore_extra("a figure in HTML")
    from optcontrol.plots import browser

    return browser.page(chart).encode()
