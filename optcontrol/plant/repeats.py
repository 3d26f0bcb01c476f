"""Tells repeated measurements from real steps, and merges them."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from optcontrol.base import limits
from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array

MOST_CUSPS = 10  # more repeated temperatures than this are rather an accident of the export
_CLOSE = 0.05  # of the distance to the next point: rows nearer than this are repeats of one
_MOST_REPEATS = 6
_SCATTER = 0.1  # of the values: repeats that typically differ by more are not of one sample
_LEAST_STEP = 0.05  # of the values
_STANDS_OUT = 10  # times the typical spread of repeats


def merge_repeats(x: Array, y: Array, holds: str) -> tuple[Array, Array, list[str]]:
    """The rows with repeated measurements averaged, and a note of that. Without any, the rows as they came.

    `holds` is "heat_capacity" or "enthalpy", where a repeated x may also be a step or a latent heat, or "curve".
    """
    order, count = np.argsort(x, kind="stable"), len(x)
    X, Y, spreads = x[order], y[order], []
    if (starts := _close_groups(X, Y)) is not None:
        X, Y, spread = _averaged(X, Y, starts, holds)
        spreads.append(spread)
    if (np.diff(X) == 0).any() and (holds == "curve" or spreads or not _are_transitions(x, y)):
        X, Y, spread = _averaged(X, Y, np.flatnonzero(np.diff(X, prepend=-np.inf)), holds)
        spreads.append(spread)
    if not spreads:
        return x, y, []
    note = f"averaged repeated rows, which differ by up to {100 * max(spreads):.2g}%: {count} rows became {len(X)}"
    return X, Y, [note] * (len(X) < count)


def _close_groups(x: Array, y: Array) -> Array | None:
    """Where each group of rows begins, if most points were measured more than once, at nearly the same x."""
    gaps = np.diff(x)
    if len(gaps) < 3:
        return None
    widest = sliding_window_view(np.pad(gaps, _MOST_REPEATS), _MOST_REPEATS).max(axis=1)
    before, after = widest[: len(gaps)], widest[_MOST_REPEATS + 1 :]
    # Within the first or last group, only one side shows the distance between points.
    lesser, greater, place = np.minimum(before, after), np.maximum(before, after), np.arange(len(gaps))
    at_end = (np.minimum(place, place[::-1]) < _MOST_REPEATS) & (lesser < _CLOSE * greater)
    starts = np.flatnonzero(np.r_[True, gaps >= _CLOSE * np.where(at_end, greater, lesser)])
    lasts = np.r_[starts[1:], len(x)] - 1
    repeated = np.maximum.reduceat(y, starts) > np.minimum.reduceat(y, starts)
    repeated |= x[lasts] > x[starts]
    # A table written by hand has close rows at its steps, but not at its ends.
    is_systematic = len(starts) > 2 and repeated.mean() > 0.5 and (repeated[0] or repeated[-1])
    return starts if is_systematic and (x[lasts] > x[starts]).any() else None


def _are_transitions(x: Array, y: Array) -> bool:
    """Whether the repeated temperatures can be meant as steps: in order, in pairs, inside the table, and clear."""
    distinct = np.unique([x, y], axis=1)
    tied = np.diff(distinct[0]) == 0
    if not tied.any():
        return True
    is_ordered = (np.diff(x) >= 0).all() or (np.diff(x) <= 0).all()
    if not is_ordered or tied[0] or tied[-1] or (tied[1:] & tied[:-1]).any() or tied.sum() > limits.TRANSITIONS:
        return False
    changes = abs(np.diff(y))
    steps = changes[(np.diff(x) == 0) & (changes > 0)]
    return bool(tied.sum() <= MOST_CUSPS or np.median(steps) > 3 * changes[np.diff(x) != 0].mean())


def _averaged(x: Array, y: Array, starts: Array, holds: str) -> tuple[Array, Array, float]:
    """One row for each group, but two for a step; and the largest relative spread that was averaged."""
    counts = np.diff(np.r_[starts, len(x)])
    centres = x[starts] + np.add.reduceat(x - np.repeat(x[starts], counts), starts) / counts
    means = np.add.reduceat(y, starts) / counts
    sizes = {"heat_capacity": abs(means), "enthalpy": np.ptp(y), "curve": abs(y).max()}[holds]
    spreads = (np.maximum.reduceat(y, starts) - np.minimum.reduceat(y, starts)) / np.maximum(sizes, 1e-300)
    repeated = spreads[spreads > 0]
    typical = float(np.median(repeated if len(repeated) > MOST_CUSPS else spreads))
    is_step = spreads > max(_STANDS_OUT * typical, 0.0 if holds == "enthalpy" else _LEAST_STEP)
    is_step[[0, -1] if holds != "curve" else slice(None)] = False
    averaged = spreads[(spreads > 0) & ~is_step]
    if len(averaged) and np.median(averaged) > _SCATTER:
        worst = centres[np.argmax(np.where(is_step, 0, spreads))]
        raise ProblemError(
            f"rows that repeat a point differ by {100 * np.median(averaged):.0f}%, as at {worst:g}, which is too "
            "much to average. If they are of several samples or runs, choose one with the key 'lines'."
        )
    if len(starts) > 1:
        for end, inner in ((0, 1), (-1, -2)):  # the table keeps its range, since a run may start on its last row
            means[end] += (x[end] - centres[end]) * (means[inner] - means[end]) / (centres[inner] - centres[end])
            centres[end] = x[end]
    xs, ys = [[centre] for centre in centres], [[mean] for mean in means]
    for k in np.flatnonzero(is_step):
        own_x, own_y = x[starts[k] : starts[k] + counts[k]], y[starts[k] : starts[k] + counts[k]]
        if own_x[-1] > own_x[0]:
            xs[k], ys[k] = list(own_x), list(own_y)
            continue
        is_high = own_y > (own_y.min() + own_y.max()) / 2
        sides = [own_y[~is_high].mean(), own_y[is_high].mean()]
        xs[k], ys[k] = [centres[k]] * 2, sides[:: 1 if holds == "enthalpy" or means[k - 1] <= means[k + 1] else -1]
    return np.concatenate(xs), np.concatenate(ys), float(averaged.max(initial=0.0))
