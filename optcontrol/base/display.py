"""Numbers as people read them. JSON and CSV never pass through here."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from optcontrol.base.terminal import portable

_PREFIXED = [(1e-9, "n"), (1e-6, "µ"), (1e-3, "m"), (1.0, ""), (1e3, "k"), (1e6, "M"), (1e9, "G")]
# For each SI unit: (smallest magnitude shown in it, size in SI, name).
_LADDERS = {
    "s": [
        (0.0, 1e-6, "µs"),
        (1e-3, 1e-3, "ms"),
        (1.0, 1.0, "s"),
        (300.0, 60.0, "min"),
        (3600.0, 3600.0, "h"),
        (4e5, 86400.0, "d"),
    ],
    "J": [
        *((size, size, f"{prefix}J") for size, prefix in _PREFIXED[:5]),
        (3.6e5, 3.6e6, "kWh"),
        (3.6e9, 3.6e9, "MWh"),
        (3.6e12, 3.6e12, "GWh"),
    ],
    **{
        unit: [(size, size, prefix + unit) for size, prefix in _PREFIXED] for unit in ("W", "W/K", "J/K", "A", "V", "Ω")
    },
}
CELSIUS_ZERO = 273.15


def readable_unit(unit: str | None, magnitude: float, show_units: bool) -> tuple[float, str]:
    """The size in SI, and the name, of the unit in which to show numbers of this magnitude."""
    if not show_units or not unit:
        return 1.0, ""
    if unit not in _LADDERS or not 0 < abs(magnitude) < math.inf:
        return 1.0, unit
    ladder = _LADDERS[unit]
    return next(((size, name) for start, size, name in reversed(ladder) if abs(magnitude) >= start), ladder[0][1:])


def quantity(
    value: float | None, unit: str | None, show_units: bool, digits: int = 6, like: float | None = None
) -> str:
    """`like` is a magnitude whose unit to share."""
    if value is None or math.isnan(value):
        return "-"
    size, name = readable_unit(unit, like or value, show_units)
    return f"{value / size + 0.0:.{digits}g} {name}".rstrip()


def temperature(value: float, show_units: bool) -> str:
    text = quantity(value, "K", show_units)
    return f"{text} ({value - CELSIUS_ZERO:.4g} °C)" if show_units else text


def percent(fraction: float | None) -> str:
    """A relative difference, as a percentage unless it is tiny."""
    if fraction is None or not math.isfinite(fraction):
        return "-"
    if abs(fraction) >= 9.99:
        return f"{100 * fraction:+.0f}%"
    return f"{100 * fraction:+.3g}%" if abs(fraction) >= 1e-4 else f"{fraction:+.0e}" if fraction else "0"


def table(rows: Iterable[Sequence[str]], indent: str = "  ") -> list[str]:
    """Lines with the cells in aligned columns."""
    rows = [[portable(cell) for cell in row] for row in rows]  # first, since that changes their widths
    widths = [max(len(row[k]) for row in rows if k < len(row)) for k in range(max(map(len, rows), default=0))]
    return [
        (indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=False))).rstrip()
        for row in rows
    ]
