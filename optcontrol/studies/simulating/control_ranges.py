"""Where each control of a plant rests, and how far it is driven either way, as seen from the start."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.guesses.reach import reach_of
from optcontrol.plant.job import Job

# The reach is known only to within the step of a coarse scan, so look this much further, and finely.
_FURTHER = np.linspace(0, 2.5, 501)


class ControlRanges(NamedTuple):
    """An engine rests where it wastes least, goes `forward` to its most power, and `backward` as a heat pump.

    Any other control goes forward to its highest value, and backward to its lowest.
    """

    rest: Array
    forward: Array
    backward: Array
    integrand_sizes: Array


def control_ranges(job: Job) -> ControlRanges:
    layout, observer, plant = job.model.layout, job.observer, job.problem._plant
    (mode, context), point = job.start(), np.zeros(layout.point.numel())
    found, sizes = np.zeros((3, layout.control_count)), np.zeros(layout.integral_count)
    bounds = [k for k, limit in enumerate(job.system.path_constraints) if limit.kind == "range"]
    for index, name in enumerate(layout.control):
        if name.endswith(".on"):
            found[:, index] = 1.0
            continue
        modes = job.task.modes(mode)
        modes[0] = next(iter(job.system.network.stages_with(name) or ()), 0)
        reach = reach_of(job, point, modes, context)
        values = np.union1d(reach.at(-_FURTHER[:, None])[:, index], reach.at(_FURTHER[:, None])[:, index])
        own = [k for k in bounds if job.model.on_each_control[k, index]]
        values = np.union1d(values, observer.path(point[None], modes, context)[0, observer.limit_rights][own])
        points = np.tile(point, (len(values), 1))
        points[:, job.model.controls] = reach.rest
        points[:, layout.state_count + index] = values
        rows = observer.path(points, modes, context)
        allowed = observer.valid(rows) & (observer.limit_excess(rows)[:, own] <= 0).all(axis=1)
        if not allowed.any():
            found[:, index] = reach.rest[index]
            continue
        values, rows = values[allowed], rows[allowed]
        found[:, index] = reach.rest[index], values[-1], values[0]
        if name in plant.engines:
            found[:, index] = values[_engine_range(rows[:, observer.engines[plant.engines[name].key]])]
        sizes = np.fmax(sizes, abs(np.nan_to_num(rows[:, observer.integrands])).mean(axis=0))
    return ControlRanges(found[0], found[1], found[2], sizes)


def _engine_range(rows: Array) -> list[int]:
    _, Tc, flux, power, entropy_rate = rows.T
    rest = int(np.argmin(np.where(entropy_rate * Tc >= -1e-10 * abs(flux), entropy_rate, np.inf)))
    pumping, drawing = int(flux.argmin()), int(flux.argmax())
    if power.max() <= 0:  # there is no gap to work across yet
        return [rest, drawing, pumping]
    best = int(power.argmax())
    return [rest, best, pumping if flux[best] > flux[rest] else drawing]
