"""How far each control of a plant reaches, as seen from one instant."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.guesses.controls import ALL_SIZES
from optcontrol.plant.job import Job

_WASTE = 0.05  # the share of its heat that a hard-driven engine wastes, where it has no gap to work across


class Reach(NamedTuple):
    """For each control, the allowed value nearest to rest, and the sensible extremes to either side of it."""

    rest: Array
    low: Array
    high: Array

    def at(self, levels: Array | float) -> Array:
        """A level runs from −1 to 1."""
        return self.rest + np.where(np.less(levels, 0), self.rest - self.low, self.high - self.rest) * levels

    @property
    def sizes(self) -> Array:
        return np.maximum(abs(self.low), abs(self.high))


def reach_of(job: Job, point: Array, mode: Array, context: Array) -> Reach:
    """Scans each control over all sizes, with the others at rest. Engines that can stop are on."""
    plant, names, first = job.problem._plant, list(job.model.layout.control), job.model.controls.start
    point, found = point.copy(), np.zeros((3, len(names)))
    point[job.model.controls] = found[0] = found[2] = [name.endswith(".on") for name in names]
    for index, name in enumerate(names):
        if name.endswith(".on"):
            continue
        points = np.tile(point, (len(ALL_SIZES), 1))
        points[:, first + index] = ALL_SIZES
        rows = job.observer.path(points, _connected(job, mode, index), context)
        allowed = _allowed(job, rows)
        if name in plant.engines:
            Th, Tc, flux, _, entropy_rate = rows[:, job.observer.engines[plant.engines[name].key]].T
            allowed = _narrowed(allowed, _sensible(Th, Tc, flux, entropy_rate))
        found[:, index] = _stretch_nearest_rest(allowed)
        point[first + index] = found[0, index]
    return Reach(*found)


def _connected(job: Job, mode: Array, control: int) -> Array:
    """The mode, or the like of it in a stage in which the control has an effect."""
    idle = job.model.idle[:, control]
    return np.append(idle.argmin(), mode[1:]) if idle[int(mode[0])] else mode


def _allowed(job: Job, rows: Array) -> Array:
    """Within the model, and within each limit that this control can meet by itself."""
    allowed = _narrowed(np.ones(len(rows), dtype=bool), job.observer.valid(rows))
    excess = job.observer.limit_excess(rows)
    ranges_first = np.argsort([limit.kind != "range" for limit in job.system.path_constraints], kind="stable")
    for index in ranges_first:
        allowed = _narrowed(allowed, excess[:, index] <= 0)
    return allowed


def _narrowed(allowed: Array, wanted: Array) -> Array:
    return allowed & wanted if (allowed & wanted).sum() > 1 else allowed


def _sensible(Th: Array, Tc: Array, flux: Array, entropy_rate: Array) -> Array:
    """Up to where the engine, driven either way, wastes about the Carnot share of its heat."""
    lawful = entropy_rate * Tc >= -1e-10 * abs(flux)
    waste = np.where(lawful & (flux != 0), np.minimum(Th, Tc) * entropy_rate / abs(flux), np.inf)
    carnot = abs(Th - Tc) / np.maximum(Th, Tc)
    thrifty = waste <= np.maximum(np.maximum(0.7 * carnot, _WASTE), 2 * max(np.nanmin(waste), 0.0))
    size = abs(ALL_SIZES[thrifty & lawful])
    stretch = thrifty[np.flatnonzero(ALL_SIZES > 0)]
    if stretch.any():  # only the first stretch: another may lie beyond a pole
        begin = stretch.argmax()
        size = ALL_SIZES[ALL_SIZES > 0][begin : begin + np.append(stretch[begin:], False).argmin()]
    return lawful & (abs(ALL_SIZES) <= size.max(initial=0.0))


def _stretch_nearest_rest(allowed: Array) -> tuple[float, float, float]:
    nearest = int(np.argmin(np.where(allowed, abs(ALL_SIZES), np.inf)))
    barred = np.flatnonzero(~np.concatenate([[False], allowed, [False]])) - 1
    low, high = ALL_SIZES[[barred[barred < nearest].max() + 1, barred[barred > nearest].min() - 1]]
    rest = ALL_SIZES[nearest]
    if max(-low, high) == ALL_SIZES[-1]:  # nothing bounds it, or it has no effect
        size = max((abs(end) for end in (low, high) if abs(end) < ALL_SIZES[-1]), default=0.0) or 1.0
        low, high = max(low, rest - size), min(high, rest + size)
    return rest, low, high
