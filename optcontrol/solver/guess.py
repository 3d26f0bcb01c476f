"""Turns lanes of the simulated family into first guesses on coarse meshes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.observer import FLUX, TC, TH
from optcontrol.plant.system import DURATION, ENTROPY, WORK
from optcontrol.solver.job import Failure, Job
from optcontrol.solver.marching import Family
from optcontrol.solver.mesh import Mesh, Phase
from optcontrol.solver.trajectory import Trajectory, node_times

_DEGREES = {1: 16, 2: 13}  # by the number of intervals: few of high degree are cheapest
_IDLE_DEGREE = 5
_FINE_DEGREE = 4
_MOST_INTERVALS = 300
_IDLE_GROWTH = 3.0


class Lane(NamedTuple):
    """One lane up to some step."""

    points: Array
    segments: Array
    rows: Array
    context: Array

    @classmethod
    def of(cls, family: Family, lane: int, step: int) -> Lane:
        steps = slice(step + 1)
        return cls(
            family.points[steps, lane],
            family.segments[steps, lane],
            family.rows[steps, lane],
            family.contexts[step, lane],
        )

    @property
    def duration(self) -> float:
        return float(self.points[-1, 3])

    def at(self, times: Array) -> Array:
        return np.array([np.interp(times, self.points[:, 3], column) for column in self.points.T[:3]]).T

    def blended(self, other: Lane, duration: float) -> Lane:
        """The run of the given duration, between this lane and a neighbour."""
        points, context = self.points.copy(), self.context.copy()
        if np.array_equal(self.segments[-1], other.segments[-1]):
            share = math.log(duration / self.duration) / math.log(other.duration / self.duration)
            points[:, :3] += share * (other.at(points[:, 3] * other.duration / self.duration) - points[:, :3])
            context += share * (other.context - context)
        return self._replace(points=points, context=context).stretched(duration)

    def stretched(self, duration: float) -> Lane:
        return self._replace(points=self.points * [1, 1, 1, duration / self.duration])


def first_guess(
    job: Job, lane: Lane, design: Array, *, wait_before: float = 0.0, wait_after: float = 0.0
) -> Trajectory:
    """The lane on a mesh, with the engine idle for a while before or after it."""
    times = lane.points[:, 3]
    changes = np.flatnonzero((lane.segments[1:] != lane.segments[:-1]).any(axis=1)) + 1
    spans = [(a, b) for a, b in zip([0, *changes], [*changes, len(times)], strict=True) if times[b - 1] > times[a]]
    if not spans:
        raise Failure("the run would take no time at all")
    variation, fineness = _variation(job, lane), _fineness(job, lane)
    variation = variation * max(1.0, fineness / variation[-1])
    phases, ends = [], []
    for index, (first, stop) in enumerate(spans):
        count = math.ceil(variation[stop - 1] - variation[first])
        levels = np.linspace(variation[first], variation[stop - 1], count + 1)
        breaks = np.interp(levels, variation[first:stop], times[first:stop]) + wait_before
        breaks[0], breaks[-1] = times[first] + wait_before, times[stop - 1] + wait_before
        degrees = [_DEGREES.get(max(count, len(spans)), 10)] * count
        degrees = [_FINE_DEGREE] * count if fineness > 4 else degrees
        if wait_before and index == 0:
            idle = _idle_breaks(
                wait_before, lane.duration, both_ends=abs(lane.rows[0, TH] / lane.rows[0, TC] - 1) > 1e-9
            )
            breaks, degrees = (np.append(wait_before - idle[::-1], breaks), [_IDLE_DEGREE] * len(idle) + degrees)
        if wait_after and index == len(spans) - 1:
            idle = _idle_breaks(wait_after, lane.duration, both_ends=not job.question.ends_in_equilibrium)
            breaks, degrees = np.append(breaks, breaks[-1] + idle), degrees + [_IDLE_DEGREE] * len(idle)
        hot, cold = lane.segments[first].tolist()
        phases.append(Phase((hot, cold), (breaks - breaks[0]) / (breaks[-1] - breaks[0]), degrees))
        ends.append(breaks[-1])
    mesh = Mesh(phases)
    at = node_times(mesh, np.array(ends)) - wait_before
    values = lane.at(at)
    for idle_nodes, step in ((at < 0, 0), (at > lane.duration * (1 + 1e-9), -1)):
        if idle_nodes.any():
            values[idle_nodes, 2] = _idle_control(job, lane, step)
    integrals = lane.context[DURATION + 1 : job.system.outcome.numel()]
    return Trajectory(mesh, values[:, :2], values[:, 2], np.array(ends), integrals, design)


def _fineness(job: Job, lane: Lane) -> float:
    """The least number of intervals for a nearly reversible run.

    Collocation does not conserve entropy exactly. Unless the entropy production is itself the objective, the
    optimiser would rather gain from that error, by shaking the control, than from losses that are smaller still.
    """
    if job.question.objective.tree == "entropy_production" or all(store.infinite for store in job.system.stores):
        return 0.0
    ratio = abs(lane.context[WORK] / (lane.context[ENTROPY] * lane.rows[-1, TH : TC + 1].max()))
    return min(0.15 * math.sqrt(ratio), _MOST_INTERVALS) if math.isfinite(ratio) else 0.0


def _variation(job: Job, lane: Lane) -> Array:
    """Grows by 1 over as much change as one polynomial follows well."""
    capacities = lane.rows[:, job.observer.capacities] / lane.rows[:, job.observer.warming]
    logarithms = np.log(abs(np.column_stack([lane.rows[:, [TH, TC, FLUX]], capacities])).clip(1e-300, 1e300))
    steps = np.nan_to_num(abs(logarithms[1:] - logarithms[:-1])).clip(max=1.0) @ [0.38, 0.38, 0.27, 0.3, 0.3] + 1e-9
    return np.concatenate([[0.0], np.cumsum(steps)])


def _idle_breaks(length: float, layer: float, *, both_ends: bool) -> Array:
    """The ends of intervals that grow away from a layer; and shrink again, if another may lie at the far end."""
    reach = length / 2 if both_ends else length
    count = max(1, math.ceil(math.log(1 + 2 * reach / layer, _IDLE_GROWTH)))
    growing = np.expm1(np.linspace(0, math.log1p(2 * reach / layer), count + 1)) * layer / 2
    return np.append(growing[1:], length - growing[-2::-1]) if both_ends else np.append(growing[1:-1], length)


def _idle_control(job: Job, lane: Lane, step: int) -> float:
    """The control of least entropy rate at one end of the lane."""
    row = job.observer.path(lane.points[step], lane.segments[step], lane.context)
    change = row[job.observer.slopes][2] / row[job.observer.curvatures][2]
    return float(lane.points[step, 2] - (change if np.isfinite(change) else 0.0))
