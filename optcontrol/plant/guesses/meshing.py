"""Turns simulated runs into first guesses on coarse meshes."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import PIECE, Mesh
from optcontrol.ocp.trajectory import Trajectory, Typical
from optcontrol.plant.books import ENTROPY, WORK
from optcontrol.plant.guesses.family import Family
from optcontrol.plant.job import Job
from optcontrol.plant.observer import ENTROPY_RATE, FLUX, TC, TH


class _Tuning(Tuning):
    degree: int = 13  # few intervals of a high degree are cheapest
    # Intervals for each factor of e in a temperature, in the heat flux and in a capacity: mostly enough at once.
    intervals: tuple[float, float, float] = (0.5, 0.36, 0.8)
    idle_degrees: tuple[int, ...] = (9, 7, 6, 5, 4)  # away from a layer, as the run comes to rest
    idle_growth: float = 3.0  # of each idle interval over the last
    fine_degree: int = 4  # on the many intervals of a nearly reversible run
    most_intervals: int = 300
    priced_degree: int = 6  # on a mesh whose junctions are still to be found
    priced_intervals: tuple[int, int] = (3, 24)  # for time alone
    priced_variation: float = 0.3  # of the temperatures, over one of its intervals


_TUNING = _Tuning()
CROWDED_DEGREES = 3, 2  # between many breakpoints: with free controls, and with set-points


class Rollout(NamedTuple):
    """One simulated run, up to some step."""

    points: Array
    modes: Array
    rows: Array
    context: Array

    @classmethod
    def of(cls, family: Family, member: int, step: int) -> Rollout:
        paths = (array[: step + 1, member] for array in (family.points, family.modes, family.rows))
        return cls(*paths, family.contexts[step, member])  # type: ignore[call-arg]

    @property
    def duration(self) -> float:
        return float(self.points[-1, -1])

    def at(self, times: Array) -> Array:
        return np.array([np.interp(times, self.points[:, -1], column) for column in self.points.T[:-1]]).T

    def blended(self, other: Rollout, duration: float) -> Rollout:
        """The run of the given duration, between this one and a neighbour."""
        points, context = self.points.copy(), self.context.copy()
        if np.array_equal(self.modes[-1], other.modes[-1]):
            share = math.log(duration / self.duration) / math.log(other.duration / self.duration)
            points[:, :-1] += share * (other.at(points[:, -1] * other.duration / self.duration) - points[:, :-1])
            context += share * (other.context - context)
        return self._replace(points=points, context=context).stretched(duration)

    def stretched(self, duration: float) -> Rollout:
        points = self.points.copy()
        points[:, -1] *= duration / self.duration
        return self._replace(points=points)


def first_guess(job: Job, rollout: Rollout, *, wait_before: float = 0.0, wait_after: float = 0.0) -> Trajectory:
    """The rollout on a mesh, with the engine idle for a while before or after it."""
    times, places = rollout.points[:, -1], job.model.layout.places
    spans = _spans(rollout)
    variation, fineness = _variation(job, rollout), _fineness(job, rollout)
    variation = variation * max(1.0, fineness / variation[-1])
    starts = list[float]()
    for first, last in spans:
        count = math.ceil(variation[last] - variation[first])
        levels = variation[first] + (variation[last] - variation[first]) * np.arange(1, count) / count
        inner = np.interp(levels, variation[first : last + 1], times[first : last + 1])
        starts += sorted({*inner[inner < times[last]].tolist(), float(times[first])})
    degrees = [_TUNING.fine_degree if fineness > 4 else _TUNING.degree] * len(starts)
    if wait_before:
        idle, own_degrees = _idle_intervals(
            wait_before, rollout.duration, both_ends=abs(rollout.rows[0, TH] / rollout.rows[0, TC] - 1) > 1e-9
        )
        starts, degrees = [*-idle[::-1], *starts], own_degrees[::-1] + degrees
    if wait_after:
        idle, own_degrees = _idle_intervals(
            wait_after, rollout.duration, both_ends=not job.question.ends_in_equilibrium
        )
        starts, degrees = [*starts, times[-1], *times[-1] + idle[:-1]], degrees + own_degrees
    events = np.array([starts[0], *(times[first] for first, _ in spans[1:]), times[-1] + wait_after])
    mesh = Mesh.over(events, rollout.modes[[last for _, last in spans]], np.array(starts), np.array(degrees))
    at = mesh.nodes.times(events)
    values = rollout.at(np.concatenate([[0.0], at]))
    if wait_before:
        values[1:][at < 0, -1] = _idle_control(job, rollout, 0)
    if wait_after:
        values[1:][at > rollout.duration * (1 + 1e-9), -1] = _idle_control(job, rollout, -1)
    integrals, design = rollout.context[places.integrals], rollout.context[places.design]
    return Trajectory(
        mesh, values[:, :-1], values[1:, -1:], events - events[0], integrals, design, typical_of(job, design)
    )


def priced_guess(
    job: Job, rollout: Rollout, control_size: float, state_sizes: Array, settling_time: float
) -> Trajectory:
    """A rollout of `Pricing` on a mesh with a break wherever a limit comes or goes."""
    observer, rows, times, places = job.observer, rollout.rows, rollout.points[:, -1], job.model.layout.places
    sizes = (abs(rows[:, observer.limit_lefts]) + abs(rows[:, observer.limit_rights])).max(axis=0)
    binding = (observer.limit_excess(rows) >= -0.01 * sizes) & job.model.on_control
    junctions = np.flatnonzero((binding[1:] != binding[:-1]).any(axis=1))
    variation = np.append(0.0, np.cumsum(abs(np.diff(np.log(rows[:, TH : TC + 1]), axis=0)).sum(axis=1)))
    # Over many settling times, one polynomial would give the costates the wrong sign.
    count = np.clip(times[-1] / settling_time / 3, *_TUNING.priced_intervals)
    levels = np.floor(variation / _TUNING.priced_variation + count * times / times[-1])
    junctions = np.union1d(junctions, np.setdiff1d(np.flatnonzero(np.diff(levels[:-2])), junctions[:, None] + (-1, 1)))
    spans = _spans(rollout)
    events = np.array([0.0, *(times[first] for first, _ in spans[1:]), times[-1]])
    modes, timetable = rollout.modes[[last for _, last in spans]], job.task.timetable
    pinned = np.flatnonzero(np.diff(modes[:, PIECE]))
    events[pinned + 1] = timetable.breakpoints[modes[pinned, PIECE]]
    cuts = ((times[junctions] + times[junctions + 1]) / 2)[np.diff(times)[junctions] > 0]
    starts, degree = np.union1d(events[:-1], cuts), _TUNING.priced_degree
    if len(pinned) > count:
        starts, degree = events[:-1], CROWDED_DEGREES[timetable.holds_controls]
    mesh = Mesh.over(events, modes, starts, np.full(len(starts), degree))
    at = mesh.nodes.times(events)
    # Between two branches of the control there may be nothing allowed, so each node takes the nearest step's.
    controls = rollout.points[np.searchsorted((times[1:] + times[:-1]) / 2, at * (1 - 1e-12)), -2:-1]
    integrals, design = rollout.context[places.integrals], rollout.context[places.design]
    typical = typical_of(job, design)._replace(states=state_sizes, controls=np.array([0.1 * control_size]))
    return Trajectory(mesh, rollout.at(np.append(0.0, at))[:, :-1], controls, events, integrals, design, typical)


def _spans(rollout: Rollout) -> list[tuple[int, int]]:
    """The first and the last step of each phase."""
    times, modes = rollout.points[:, -1].tolist(), rollout.modes.tolist()
    changes = [step for step, (mode, following) in enumerate(itertools.pairwise(modes)) if mode != following]
    return [(a, b) for a, b in zip([0, *changes], [*changes, len(times) - 1], strict=True) if times[b] > times[a]]


def typical_of(job: Job, design: Array) -> Typical:
    """Leaves all sizes to the guess itself, but those of design variables that may be zero."""
    widths = [bounds.max - bounds.min if bounds.min <= 0 else 0.0 for bounds in job.problem._design.values()]
    return Typical(np.zeros(1), np.zeros(1), np.zeros(1), np.array(widths))


def _fineness(job: Job, rollout: Rollout) -> float:
    """The least number of intervals for a nearly reversible run.

    Collocation does not conserve entropy exactly. Unless the entropy production is itself the objective, the
    optimiser would rather gain from that error, by shaking the control, than from losses that are smaller still.
    """
    if job.system.logarithmic or not job.system.finite:
        return 0.0
    integrals = rollout.context[job.model.layout.places.integrals[0]]
    ratio = abs(integrals[WORK] / (integrals[ENTROPY] * rollout.rows[-1, TH : TC + 1].max()))
    return min(0.15 * math.sqrt(ratio), _TUNING.most_intervals) if math.isfinite(ratio) else 0.0


def _variation(job: Job, rollout: Rollout) -> Array:
    """Grows by 1 over as much change as one polynomial follows well."""
    capacities = rollout.rows[:, job.observer.capacities] / rollout.rows[:, job.observer.warming]
    sizes = abs(np.concatenate([rollout.rows[:, TH : FLUX + 1], capacities], 1))
    logarithms = np.log(np.minimum(sizes + 1e-300, 1e300))
    temperature, flux, capacity = _TUNING.intervals
    weights = [temperature, temperature, flux] + [capacity] * capacities.shape[1]
    steps = np.fmin(abs(logarithms[1:] - logarithms[:-1]), 1.0) @ weights + 1e-9
    return np.concatenate([[0.0], steps.cumsum()])


def _idle_intervals(length: float, layer: float, *, both_ends: bool) -> tuple[Array, list[int]]:
    """The ends and degrees of intervals that grow away from a layer; and shrink again, if another may lie beyond."""
    reach = length / 2 if both_ends else length
    count = max(1, math.ceil(math.log(1 + 2 * reach / layer, _TUNING.idle_growth)))
    growing = np.expm1(np.arange(count + 1) * (math.log1p(2 * reach / layer) / count)) * layer / 2
    degrees = [_TUNING.idle_degrees[min(place, len(_TUNING.idle_degrees) - 1)] for place in range(count)]
    if both_ends:
        return np.concatenate([growing[1:], length - growing[-2::-1]]), degrees + degrees[::-1]
    return np.concatenate([growing[1:-1], [length]]), degrees


def _idle_control(job: Job, rollout: Rollout, step: int) -> float:
    """The control of least entropy rate at one end of the rollout."""
    mode = job.task.modes(rollout.modes[step])
    _, slopes, curvatures = job.observer.with_derivatives(rollout.points[step], mode, rollout.context)
    change = slopes[ENTROPY_RATE - FLUX] / curvatures[ENTROPY_RATE - FLUX]
    return float(rollout.points[step, -2] - (change if np.isfinite(change) else 0.0))
