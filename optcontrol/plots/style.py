"""The one style of all matplotlib figures."""

from __future__ import annotations

import contextlib
import io
import textwrap
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from optcontrol.base.errors import printable
from optcontrol.plots.chart import Chart, Look

_SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.7,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
    "svg.hashsalt": "optcontrol",
    "text.usetex": False,
}
_LOCK = threading.RLock()  # matplotlib's settings are global


class NotebookFigure(Figure):
    """Shows itself in a notebook, even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")

    def _repr_mimebundle_(self, **_: Any) -> dict[str, bytes]:
        if self.canvas.manager is not None and "inline" in mpl.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)  # or the notebook would show it again at the end of the cell
        return {"image/png": self._repr_png_()}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with _LOCK, mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a title in a script that the font lacks
        yield


def new_figure(inches: tuple[float, float], title: str = "", *, showable: bool = False) -> Figure:
    lines = textwrap.wrap(printable(title), int(10 * inches[0]), max_lines=3)
    options: dict[str, Any] = {"figsize": (inches[0], inches[1] + 0.3 * bool(title)), "layout": "constrained"}
    # Window systems take new windows only from the main thread.
    if showable and threading.current_thread() is threading.main_thread():
        from matplotlib import pyplot

        figure = pyplot.figure(FigureClass=NotebookFigure, **options)
    else:
        figure = NotebookFigure(**options)
    if title:
        figure.suptitle("\n".join(lines), fontsize=11, parse_math=False)
    return figure


def panels(columns: int, size: float) -> tuple[Figure, list[Axes]]:
    """A row of empty panels, for a figure that is drawn by hand."""
    width, height = Chart.panel_inches
    figure = new_figure((width * columns * size, height * size))
    return figure, list(figure.subplots(1, columns, squeeze=False).flat)


def line(look: Look) -> dict[str, Any]:
    """A look as the keywords of `Axes.plot`."""
    options = {"color": look.colour, "linestyle": look.dashes, "linewidth": look.width}
    if look.marker:
        face = "white" if look.marker == "ring" else look.colour
        options |= {"marker": "o", "markersize": look.marker_size, "markerfacecolor": face}
    return options


def rendered(figure: Figure, kind: str) -> bytes:
    stream = io.BytesIO()
    # Without dates and versions, the same figure gives the same bytes.
    metadata = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}[kind]
    with styled():
        figure.savefig(stream, format=kind, metadata=metadata)
    return stream.getvalue()
