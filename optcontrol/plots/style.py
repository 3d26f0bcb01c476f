"""The one style of all figures."""

from __future__ import annotations

import contextlib
import io
import textwrap
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from optcontrol.base import display
from optcontrol.base.errors import printable
from optcontrol.files.export import write_atomically

# The palette of Okabe and Ito, which stays distinct under colour blindness. Line styles differ as well.
RED, BLUE, GREEN, ORANGE, PURPLE, SKY, GREY = (
    "#D55E00",
    "#0072B2",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#6b6b6b",
)
SERIES = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY)
NUMERIC: dict[str, Any] = {
    "color": "black",
    "marker": "o",
    "markersize": 4,
    "markerfacecolor": "white",
    "linestyle": "none",
}
EXACT: dict[str, Any] = {"color": RED, "linestyle": "-"}
PAPER: dict[str, Any] = {"color": BLUE, "linestyle": "-."}

_PANEL_SIZE = (4.0, 2.9)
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


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with _LOCK, mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a title in a script that the font lacks
        yield


def panels(
    rows: int, columns: int, title: str = "", *, sharex: bool = False, size: float = 1.0
) -> tuple[Figure, list[Axes]]:
    width, height = _PANEL_SIZE[0] * columns * size, _PANEL_SIZE[1] * rows * size
    figure = NotebookFigure(figsize=(width, height + 0.3 * bool(title)), layout="constrained")
    if title:
        lines = textwrap.wrap(printable(title), int(10 * width), max_lines=3)
        figure.suptitle("\n".join(lines), fontsize=11, parse_math=False)
    return figure, list(figure.subplots(rows, columns, sharex=sharex, squeeze=False).flat)


def scaled(values: Any, name: str, unit: str | None, show_units: bool) -> tuple[float, str]:
    """What to divide values by, and the label of their axis."""
    magnitudes = abs(np.asarray(values, dtype=float))
    size, shown = display.readable_unit(unit, magnitudes[np.isfinite(magnitudes)].max(initial=0.0), show_units)
    return size, f"{name} ({shown})" if shown else name


def rendered(figure: Figure, kind: str) -> bytes:
    stream = io.BytesIO()
    # Without dates and versions, the same figure gives the same bytes.
    metadata = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}[kind]
    with styled():
        figure.savefig(stream, format=kind, metadata=metadata)
    return stream.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_atomically(path, rendered(figure, path.suffix.lower()[1:]))
