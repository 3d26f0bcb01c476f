"""Draws a chart with matplotlib."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from optcontrol.base.errors import ProblemError, printable, quoted
from optcontrol.plots import style
from optcontrol.plots.chart import GREEN, GREY, Axis, Cells, Chart, Curve, Panel

_NOTE_LETTERS_PER_INCH = 15


def draw(chart: Chart, *, showable: bool = False) -> Figure:
    """A new figure. pyplot knows it only if it is `showable`."""
    with style.styled():
        width, height = chart.panel_inches[0] * chart.columns, chart.panel_inches[1] * chart.rows
        notes = [line for n in chart.notes for line in textwrap.wrap(printable(n), int(_NOTE_LETTERS_PER_INCH * width))]
        figure = style.new_figure((width, height + 0.16 * len(notes)), chart.title, showable=showable)
        grid = figure.subplots(
            chart.rows, chart.columns, sharex=chart.share_x, squeeze=False, height_ratios=chart.row_heights
        )
        used = [grid[chart.place(index)] for index in range(len(chart.panels))]
        for index, (axes, panel) in enumerate(zip(used, chart.panels, strict=True)):
            _paint(axes, panel)
            labelled = not chart.share_x or chart.is_lowest(index)
            axes.xaxis.label.set_visible(labelled)
            axes.tick_params(labelbottom=labelled)
        for axes in set(grid.flat).difference(used):
            axes.remove()
        figure.align_ylabels()
        if chart.key:
            _legend(figure, _key(chart), loc="outside right center")
        if notes:
            figure.supxlabel("\n".join(notes), x=0.01, ha="left", fontsize=8.5, color="0.25", parse_math=False)
    return figure


def draw_into(chart: Chart, ax: Any) -> Figure:
    """Draws the first panels into the user's axes, in the user's style."""
    given = np.array(ax, dtype=object).ravel("F" if chart.by_column else "C").tolist()
    if not given or not all(isinstance(axes, Axes) for axes in given):
        raise ProblemError(f"ax: expected matplotlib axes, or a list or array of them, not {quoted(ax)}.")
    for axes, panel in zip(given, chart.panels, strict=False):
        _paint(axes, panel)
    if chart.key:
        _legend(given[0], [*zip(*given[0].get_legend_handles_labels(), strict=True), *_key(chart)])
    return given[0].figure.figure  # the outermost, if the axes lie in a subfigure


def _key(chart: Chart) -> list[tuple[Any, str]]:
    return [(Line2D([], [], **style.line(look)), label) for label, look in chart.key]


def _typeset(label: str) -> tuple[str, bool]:
    """Text with Th and Tc as symbols, and whether to read it as mathematics. Dollars in it stay dollars."""
    label = printable(label)
    return (label, False) if "$" in label else (re.sub(r"\bT([hc])\b", r"$T_\1$", label), True)


def _legend(owner: Any, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    handles = {label: handle for handle, label in entries}
    legend = owner.legend(list(handles.values()), ["label"] * len(handles), **options)
    for text, label in zip(legend.get_texts(), handles, strict=True):
        typeset, is_math = _typeset(label)
        text.set(text=typeset, parse_math=is_math)


def _paint(axes: Axes, panel: Panel) -> None:
    entries = [(_curve(axes, curve), curve.label) for curve in panel.curves]
    for band in panel.bands:
        entries.append((axes.axvspan(band.start, band.end, color=band.colour, alpha=0.16, linewidth=0), band.label))
    for mark in panel.marks:
        axes.axvline(mark.x, color=GREY, linewidth=0.6)
        top = float(axes.convert_xunits(mark.x)), 1.0
        place: Any = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points", "annotation_clip": False}
        axes.annotate(printable(mark.label), top, (2, 2), color=GREY, fontsize=9, parse_math=False, **place)
    if panel.bars:
        bars = axes.barh(range(len(panel.bars)), [bar.length for bar in panel.bars], color=GREEN, height=0.55)
        axes.bar_label(bars, [bar.label for bar in panel.bars], padding=3)
    if panel.cells is not None:
        _cells(axes, panel.cells)
    _axis(axes, "x", panel.x)
    _axis(axes, "y", panel.y)
    shown = np.concatenate([[np.nan], *(curve.y for curve in panel.curves)])
    if (shown < -1e-3 * abs(np.nan_to_num(shown)).max()).any() and (shown > 0).any():
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=1)
    if labelled := [entry for entry in entries if entry[1]]:
        _legend(axes, labelled, **({"loc": "center left", "bbox_to_anchor": (1, 0.5)} if panel.legend_beside else {}))


def _curve(axes: Axes, curve: Curve) -> Any:
    look = curve.look
    if curve.floor is not None:
        return axes.fill_between(curve.x, curve.y, curve.floor, color=look.colour, alpha=0.25, linewidth=0)
    options = style.line(look)
    if look.most_markers and len(curve.x) > look.most_markers:
        options["markevery"] = 1.4 / look.most_markers  # evenly along the line, in diagonals of the axes
    return axes.plot(curve.x, curve.y, label=curve.label, zorder=3 if look.marker else 2, **options)[0]


def _cells(axes: Axes, cells: Cells) -> None:
    axes.set_facecolor("0.85")  # shows through where there is no value
    norm = LogNorm() if cells.logarithmic else None
    mesh = axes.pcolormesh(cells.x_edges, cells.y_edges, cells.values, cmap="viridis", norm=norm, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes).set_label(printable(cells.label), parse_math=False)


def _axis(axes: Axes, which: str, wanted: Axis) -> None:
    axis, label, ticks = getattr(axes, f"{which}axis"), wanted.label, wanted.ticks
    if wanted.scale == "log":
        axes.set(**{f"{which}scale": "log"})
    elif wanted.scale == "stretched":
        getattr(axes, f"set_{which}scale")("asinh", linear_width=wanted.linear_width / 2)
        decades = int(np.log10(max(wanted.limits) / wanted.linear_width)) + 1
        places = wanted.linear_width * 10.0 ** np.arange(0, decades, 1 + decades // 7)
        label, ticks = f"{label}, stretched near 0", {place: f"{place:g}" for place in (0, *places)}
    elif wanted.scale == "dates":
        axis.set_major_formatter(dates.ConciseDateFormatter(axis.get_major_locator()))
    elif which == "x":
        axes.locator_params(axis="x", nbins=6)  # more could run into each other
    if ticks is not None:
        axis.set_ticks(list(ticks), list(ticks.values()))
    if any(limit is not None for limit in wanted.limits):
        getattr(axes, f"set_{which}lim")(*wanted.limits)
    typeset, is_math = _typeset(label)
    axis.set_label_text(typeset, parse_math=is_math)
