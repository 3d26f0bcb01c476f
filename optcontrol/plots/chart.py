"""A figure as plain data. Its numbers are in the units that its labels name, and all its text is only text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from optcontrol.base.kernel import Array

# The palette of Okabe and Ito, which stays distinct under colour blindness. Line styles differ as well.
RED, BLUE, GREEN, ORANGE, PURPLE, SKY = "#D55E00", "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
BLACK, GREY = "#000000", "#6b6b6b"
SERIES = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY)
Dashes = Literal["solid", "dashed", "dashdot", "dotted", "none"]
DASHES: tuple[Dashes, ...] = ("solid", "dashed", "dotted", "dashdot")


class Look(NamedTuple):
    colour: str = BLACK
    dashes: Dashes = "solid"
    width: float = 1.7
    marker: Literal["", "ring", "dot"] = ""
    marker_size: float = 4.0
    most_markers: int | None = None


NUMERIC = Look(dashes="none", width=0.9, marker="ring")
THEORY_LOOKS = {"exact": Look(RED), "paper": Look(BLUE, "dashdot"), "small_gap": Look(GREEN, "dotted")}


class Curve(NamedTuple):
    """With a `floor`, the area from there up to `y` is shaded, and no line is drawn."""

    x: Any
    y: Any
    look: Look = Look()
    label: str = ""
    floor: Any = None


class Band(NamedTuple):
    """A shaded stretch of the x axis."""

    start: Any
    end: Any
    colour: str
    label: str = ""


class Mark(NamedTuple):
    """A vertical line."""

    x: Any
    label: str = ""


class Bar(NamedTuple):
    """Bars lie along x. The first is at y = 0, the next at y = 1, and so on."""

    length: float
    label: str


class Cells(NamedTuple):
    """A heat map, whose `values` have a row for each step in y."""

    x_edges: Array
    y_edges: Array
    values: Array
    label: str
    logarithmic: bool


@dataclass(frozen=True)
class Axis:
    """A "stretched" axis is linear within `linear_width` of zero, and logarithmic beyond."""

    label: str = ""
    scale: Literal["linear", "log", "stretched", "dates"] = "linear"
    limits: tuple[Any, Any] = (None, None)
    ticks: Mapping[float, str] | None = None
    linear_width: float = 1.0


@dataclass(frozen=True)
class Panel:
    x: Axis
    y: Axis
    curves: Sequence[Curve] = ()
    bands: Sequence[Band] = ()
    marks: Sequence[Mark] = ()
    bars: Sequence[Bar] = ()
    cells: Cells | None = None
    legend_beside: bool = False


@dataclass(frozen=True)
class Chart:
    """`panels` fill a grid row by row, or column by column, and the most telling come first.

    `key` is a legend for all panels together. Where the reader can zoom, `zoomable` stand in for the panels.
    """

    title: str
    panels: Sequence[Panel]
    columns: int = 1
    by_column: bool = False
    share_x: bool = False
    panel_inches: tuple[float, float] = (4.0, 2.9)
    row_heights: Sequence[float] | None = None
    key: Sequence[tuple[str, Look]] = ()
    notes: Sequence[str] = ()
    zoomable: Sequence[Panel] = ()

    @property
    def rows(self) -> int:
        return -(-len(self.panels) // self.columns)

    def place(self, index: int) -> tuple[int, int]:
        """The row and the column of a panel."""
        return divmod(index, self.rows)[::-1] if self.by_column else divmod(index, self.columns)

    def is_lowest(self, index: int) -> bool:
        row, column = self.place(index)
        return (row + 1, column) not in map(self.place, range(len(self.panels)))
