"""Draws a chart with Bokeh, to be zoomed in a browser."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from bokeh import layouts, models, plotting
from bokeh.core.properties import value
from bokeh.embed import file_html
from bokeh.resources import INLINE
from bokeh.transform import linear_cmap, log_cmap

from optcontrol.base.errors import printable
from optcontrol.plots.chart import GREEN, GREY, Axis, Chart, Curve, Look, Panel

_PIXELS_PER_INCH = 72
_TOOLS = "pan,box_zoom,wheel_zoom,reset,save"
_AXIS_TYPES: dict[str, Any] = {"log": "log", "dates": "datetime"}


class _Layer(NamedTuple):
    """One glyph of a panel: the name of the figure's method that draws it, and its columns of data."""

    glyph: str
    columns: dict[str, Any]
    options: dict[str, Any]
    label: str = ""


def text_block(text: str = "", name: str | None = None, **styles: str) -> models.Div:
    """Shows text as it is, never as markup or mathematics."""
    styles = {"white-space": "pre-wrap"} | {key.replace("_", "-"): entry for key, entry in styles.items()}
    return models.Div(text=printable(text), render_as_text=True, disable_math=True, styles=styles, name=name)


def page(chart: Chart) -> str:
    """One HTML file that holds all it needs."""
    return file_html(LiveChart(chart).layout, INLINE, printable(chart.title) or "optcontrol")


class LiveChart:
    """A `layout` that shows one chart after another. While only numbers change, it keeps its figures and their zoom."""

    def __init__(self, chart: Chart | None = None) -> None:
        self._heading, self._notes = text_block(font_size="15px"), text_block(color=GREY)
        self.layout = layouts.column(self._heading, sizing_mode="stretch_width")
        self._sources: list[models.ColumnDataSource] = []
        self._shape: Hashable = None
        self.show(chart)

    def show(self, chart: Chart | None) -> None:
        self.layout.visible = chart is not None
        if chart is None:
            return
        chart = replace(chart, panels=chart.zoomable or chart.panels)
        for block, text in ((self._heading, chart.title), (self._notes, "\n".join(chart.notes))):
            block.update(text=printable(text), visible=bool(text))
        layers = [list(_layers(panel)) for panel in chart.panels]
        if (shape := _shape(chart, layers)) != self._shape:
            self._shape, self._sources = shape, []
            self.layout.children = [self._heading, self._grid(chart, layers), self._notes]
            return
        for source, layer in zip(self._sources, (layer for some in layers for layer in some), strict=True):
            source.data = layer.columns
        for figure, panel in zip(self._figures, chart.panels, strict=True):
            figure.xaxis[0].axis_label.text, figure.yaxis[0].axis_label.text = _label(panel.x), _label(panel.y)

    def _grid(self, chart: Chart, layers: list[list[_Layer]]) -> Any:
        heights = np.array(chart.row_heights or [1.0] * chart.rows)
        heights = heights / heights.mean() * chart.panel_inches[1] * _PIXELS_PER_INCH
        shared = _range(chart.panels[0].x) if chart.share_x else None
        cells: list[list[Any]] = [[None] * chart.columns for _ in range(chart.rows)]
        self._figures: list[Any] = []
        for index, panel in enumerate(chart.panels):
            row, column = chart.place(index)
            cells[row][column] = figure = plotting.figure(
                x_range=shared or _range(panel.x),
                y_range=_range(panel.y),
                x_axis_type=_AXIS_TYPES.get(panel.x.scale, "linear"),
                y_axis_type=_AXIS_TYPES.get(panel.y.scale, "linear"),
                frame_height=int(heights[row]),
                sizing_mode="stretch_width",
                tools=_TOOLS,
            )
            self._figures.append(figure)
            self._fill(figure, panel, layers[index], chart.key if (row, column) == (0, chart.columns - 1) else ())
            if chart.share_x and not chart.is_lowest(index):
                figure.xaxis.axis_label_text_font_size = "0px"
        options: Any = {"logo": None}
        return layouts.gridplot(cells, sizing_mode="stretch_width", toolbar_location="above", toolbar_options=options)

    def _fill(self, figure: Any, panel: Panel, layers: list[_Layer], key: Any) -> None:
        entries: dict[str, list[Any]] = {}
        for layer in layers:
            self._sources.append(source := models.ColumnDataSource(layer.columns))
            fields = {name: name for name in layer.columns}
            if cells := layer.glyph == "quad" and panel.cells:
                shading = log_cmap if cells.logarithmic else linear_cmap
                fields["fill_color"] = shading("fill_color", "Viridis256", None, None, nan_color="#d9d9d9")
            drawn = getattr(figure, layer.glyph)(source=source, **fields, **layer.options)
            entries.setdefault(printable(layer.label), []).append(drawn)
            if cells:
                figure.add_layout(drawn.construct_color_bar(title=models.PlainText(cells.label)), "right")
        for label, look in key:
            samples = _curve_layers(Curve([], [], look))
            entries[printable(label)] = [getattr(figure, s.glyph)([np.nan], [np.nan], **s.options) for s in samples]
        entries.pop("", None)
        if entries:
            items = [models.LegendItem(label=value(label), renderers=drawn) for label, drawn in entries.items()]
            look = {"border_line_color": None, "background_fill_alpha": 0.6, "label_text_font_size": "11px"}
            place = "right" if key or panel.legend_beside else "center"
            figure.add_layout(models.Legend(items=items, padding=2, spacing=0, **look), place)
        for axis, wanted in ((figure.xaxis[0], panel.x), (figure.yaxis[0], panel.y)):
            axis.update(axis_label=models.PlainText(_label(wanted)), axis_label_text_font_style="normal")
            if wanted.scale not in _AXIS_TYPES:
                axis.formatter = models.CustomJSTickFormatter(code="return String(Number(tick.toPrecision(10)))")
            if wanted.ticks is not None:
                axis.update(ticker=list(wanted.ticks), major_label_overrides=dict(wanted.ticks))
        _add_tips(figure, layers, is_dated=panel.x.scale == "dates")
        figure.grid.grid_line_alpha = 0.4


def _add_tips(figure: Any, layers: list[_Layer], *, is_dated: bool) -> None:
    curves = [
        drawn for drawn, layer in zip(figure.renderers, layers, strict=False) if layer.glyph in ("line", "scatter")
    ]
    tips = [("x", "@x{%F %H:%M}" if is_dated else "@x{%.6g}"), ("y", "@y{%.6g}")]
    formatters: Any = {"@x": "datetime" if is_dated else "printf", "@y": "printf"}
    figure.add_tools(models.HoverTool(renderers=curves, tooltips=tips, formatters=formatters, visible=False))


def _label(axis: Axis) -> str:
    return "\n".join(textwrap.shorten(line, 80) for line in printable(axis.label).splitlines())


def _range(axis: Axis) -> models.DataRange1d:
    """It follows the data, among which are the axis's limits, until the user zooms."""
    return models.DataRange1d(flipped=_is_flipped(axis), range_padding=0.0 if _is_fixed(axis) else 0.06)


def _is_fixed(axis: Axis) -> bool:
    return all(limit is not None for limit in axis.limits)


def _is_flipped(axis: Axis) -> bool:
    return _is_fixed(axis) and bool(axis.limits[0] > axis.limits[1])


def _shape(chart: Chart, layers: list[list[_Layer]]) -> Hashable:
    """All that is not a matter of numbers."""
    axes = [axis for panel in chart.panels for axis in (panel.x, panel.y)]
    ranges = [(axis.scale == "log", axis.scale == "dates", _is_flipped(axis), axis.ticks) for axis in axes]
    glyphs = [[(layer.glyph, layer.options, layer.label) for layer in some] for some in layers]
    return repr((chart.columns, chart.key, ranges, glyphs))


def _layers(panel: Panel) -> Iterator[_Layer]:
    for curve in panel.curves:
        yield from _curve_layers(curve)
    for colour, label in dict.fromkeys((band.colour, band.label) for band in panel.bands):
        x0, x1 = np.array([band[:2] for band in panel.bands if band[2:] == (colour, label)]).T
        yield _Layer("vstrip", {"x0": x0, "x1": x1}, {"color": colour, "fill_alpha": 0.16, "line_alpha": 0}, label)
    if panel.marks:
        x, texts = np.array([mark.x for mark in panel.marks]), [printable(mark.label) for mark in panel.marks]
        top = max(np.nanmax(curve.y) for curve in panel.curves)
        yield _Layer("vspan", {"x": x}, {"line_color": GREY})
        yield _Layer("text", {"x": x, "y": [top] * len(x), "text": texts}, _text_options(3, "top"))
    if panel.bars:
        lengths, texts = [bar.length for bar in panel.bars], [bar.label for bar in panel.bars]
        y = list(range(len(lengths)))
        yield _Layer("hbar", {"y": y, "right": lengths}, {"height": 0.55, "color": GREEN})
        yield _Layer("text", {"x": lengths, "y": y, "text": texts}, _text_options(4, "middle"))
    if cells := panel.cells:
        across, up = np.meshgrid(cells.x_edges, cells.y_edges)
        sides = {"left": across[1:, :-1], "right": across[1:, 1:], "bottom": up[:-1, 1:], "top": up[1:, 1:]}
        sides["fill_color"] = cells.values
        yield _Layer("quad", {name: side.ravel() for name, side in sides.items()}, {"line_color": None})
    yield from _limit_layers(panel)


def _text_options(offset: int, baseline: str) -> dict[str, Any]:
    return {"x_offset": offset, "text_baseline": baseline, "text_font_size": "11px", "text_color": GREY}


def _limit_layers(panel: Panel) -> Iterator[_Layer]:
    """Invisible lines, which make the ranges reach the limits."""
    for glyph, name, axis in (("vspan", "x", panel.x), ("hspan", "y", panel.y)):
        yield _Layer(glyph, {name: np.array([end for end in axis.limits if end is not None])}, {"line_alpha": 0})


def _curve_layers(curve: Curve) -> Iterator[_Layer]:
    x, y, look = np.asarray(curve.x), np.asarray(curve.y, dtype=float), curve.look
    if curve.floor is not None:
        yield _Layer(
            "varea", {"x": x, "y1": curve.floor + 0 * y, "y2": y}, {"color": look.colour, "alpha": 0.25}, curve.label
        )
        return
    if look.dashes != "none":
        options = {"color": look.colour, "line_dash": look.dashes, "line_width": 1.2 * look.width}
        yield _Layer("line", {"x": x, "y": y}, options, curve.label)
    if look.marker:
        every = slice(None, None, max(1, len(x) // (look.most_markers or len(x) or 1)))
        yield _Layer("scatter", {"x": x[every], "y": y[every]}, _marker_options(look), curve.label)


def _marker_options(look: Look) -> dict[str, Any]:
    fill = "white" if look.marker == "ring" else look.colour
    return {"size": 1.5 * look.marker_size, "line_color": look.colour, "fill_color": fill}
