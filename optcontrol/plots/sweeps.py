"""A sweep: curves for one input, and heat maps for two."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.plots import style
from optcontrol.studies.sweeping import Sweep

_WIDE = 200.0  # the ratio of values that calls for a logarithmic axis


def require_drawable(shape: Iterable[int]) -> None:
    if sum(length > 1 for length in shape) > 2:
        raise ProblemError("a plot shows one or two varied inputs, not more. Save the rows with --out instead.")


def draw_sweep(sweep: Sweep) -> Figure:
    require_drawable(map(len, sweep.varied.values()))
    keys = [key for key, values in sweep.varied.items() if len(values) > 1] or list(sweep.varied)[:1]
    text = sweep.problem._question.text
    others = ["efficiency", "duration" if sweep.problem.goal.duration is None else "work", "entropy_production"]
    columns = ["objective", *(name for name in sweep.problem._design if name not in sweep.varied)]
    columns = [*columns, *(name for name in others if name != text)][: 4 - len(keys)]
    figure, panels = style.panels(1, len(columns), sweep.problem.title, size=1.0 if len(keys) == 1 else 1.2)
    for axes, column in zip(panels, columns, strict=True):
        name = (text if column == "objective" else column).replace("_", " ")
        size, label = style.scaled(_column(sweep, column), name[:45], sweep._unit(column), sweep.problem.show_units)
        (_curves if len(keys) == 1 else _heat_map)(axes, sweep, keys, column, size, label)
    if len(keys) == 1 and len(panels[0].get_lines()) > 1:
        panels[0].legend()
    return figure


def _column(sweep: Sweep, name: str) -> Array:
    return np.array([row.get(name) for row in sweep.rows], dtype=float)


def _is_wide(values: Array) -> bool:
    finite = values[np.isfinite(values)]
    return len(finite) > 1 and finite.min() > 0 and finite.max() > _WIDE * finite.min()


def _positions(axes: Axes, which: str, sweep: Sweep, key: str) -> tuple[Array, Array]:
    """Sets up an input's axis. Returns the places of its distinct values, and where each first occurs."""
    values, order = np.unique(sweep.varied[key], return_index=True)
    size, label = style.scaled(values, key, sweep._unit(key), sweep.problem.show_units)
    axis = getattr(axes, f"{which}axis")
    axis.set_label_text(label, parse_math=False)
    if not np.isfinite(values).all():
        axis.set_ticks(range(len(values)), [f"{value / size:.3g}".replace("inf", "∞") for value in values])
        return np.arange(len(values), dtype=float), order
    evenly_logarithmic = len(values) > 2 and values[0] > 0 and np.ptp(np.diff(np.log(values))) < 1e-6
    if evenly_logarithmic or (_is_wide(values) and np.ptp(np.diff(values)) > 1e-6 * values[-1]):
        axes.set(**{f"{which}scale": "log"})
    return values / size, order


def _curves(axes: Axes, sweep: Sweep, keys: list[str], column: str, size: float, label: str) -> None:
    x, order = _positions(axes, "x", sweep, keys[0])
    for theory, look in (("paper", style.PAPER), ("exact", style.EXACT)):
        values = _column(sweep, f"{theory}_{column}")[order] / size
        if (count := np.isfinite(values).sum()) > 0:
            alone = {"marker": "s", "markersize": 8, "linestyle": "none"} if count == 1 else {}
            axes.plot(x, values, label="paper (q = 1)" if theory == "paper" else theory, **{**look, **alone})
    values = _column(sweep, column)[order] / size
    joined = {"linestyle": "-", "linewidth": 0.8, "markevery": max(1, len(x) // 40)}
    axes.plot(x, values, label="numeric", **{**style.NUMERIC, **joined})
    if _is_wide(values) and axes.get_xscale() == "log":
        axes.set_yscale("log")
    elif np.isfinite(values).any() and np.nanmax(values) - np.nanmin(values) < 1e-6 * np.nanmax(abs(values)):
        axes.update_datalim([(x[0], 0.0)])
    axes.set_ylabel(label, parse_math=False)


def _heat_map(axes: Axes, sweep: Sweep, keys: list[str], column: str, size: float, label: str) -> None:
    (x, across), (y, up) = (_positions(axes, which, sweep, key) for which, key in zip("xy", keys, strict=True))
    values = _column(sweep, column).reshape([len(sweep.varied[key]) for key in keys])[across][:, up].T / size
    edges = [_cell_edges(x, axes.get_xscale() == "log"), _cell_edges(y, axes.get_yscale() == "log")]
    axes.set_facecolor("0.85")  # shows through where a point has no solution
    mesh = axes.pcolormesh(
        *edges, values, cmap="viridis", norm=LogNorm() if _is_wide(values) else None, rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes).set_label(label, parse_math=False)


def _cell_edges(centres: Array, logarithmic: bool) -> Array:
    at = np.log(centres) if logarithmic else centres
    halves = np.diff(at) / 2 if len(at) > 1 else np.array([0.5])
    edges = np.concatenate([at[:1] - halves[0], at[:-1] + halves[: len(at) - 1], at[-1:] + halves[-1]])
    return np.exp(edges) if logarithmic else edges
