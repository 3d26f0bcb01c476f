"""Tunes a simple rule to the goal, by rough simulations of many settings side by side."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.plant.job import Job
from optcontrol.studies.simulating.periodic import periodic_starts
from optcontrol.studies.simulating.plant_ode import ROUGH, PlantOde
from optcontrol.studies.simulating.policy_ode import NO_CUTS
from optcontrol.studies.simulating.thermostat import SimpleRule


class _Tuning(Tuning):
    members: int = 64  # a step takes hardly longer for these than for one
    elite: int = 8  # around which the next round is drawn
    rounds: int = 10
    patience: int = 3  # rounds, after which it stops unless the best has improved by `gain`
    gain: float = 1e-3
    time_share: float = 0.5  # of the time limit; the rest is for the accurate runs
    closed: float = 3e-4  # of a temperature: a smaller miss gains a setting too little to change its rank
    rounding: float = 1e-8  # of a limit, by which the thermostat may pass it
    slack: float = 2e-3  # of an equation that only the levels can meet, such as a duration beside an end


_TUNING = _Tuning()


class Tuned(NamedTuple):
    """The best settings, the best first, each with its start."""

    settings: Array
    starts: Array
    finished: bool


def tune(job: Job, rule: SimpleRule) -> Tuned:
    """An evolution strategy, with a fixed seed so that the result repeats."""
    random, count, allowed = np.random.default_rng(0), _TUNING.members, job.clock.remaining
    settings, starts = (
        rule.first_shares(random.random((count, rule.count))),
        np.zeros((count, job.model.layout.state_count)),
    )
    kept = np.zeros((0, rule.count + starts.shape[1] + 2))
    best = []
    for done in range(1, _TUNING.rounds + 1):
        faults, costs = _scores(job, rule, rule.settings(settings), starts)
        kept = np.concatenate([kept, np.column_stack([settings, starts, costs, faults])])
        kept = kept[np.lexsort(kept[:, -2:].T)[: _TUNING.elite]]
        best.append(kept[0, -2:])
        settled = done > _TUNING.patience and np.allclose(best[-1], best[-1 - _TUNING.patience], _TUNING.gain, 0.0)
        if settled or (allowed - job.clock.remaining) * (done + 1) / done > _TUNING.time_share * allowed:
            break
        parents = kept[(len(kept) * random.random(count) ** 2).astype(int)]
        # Steps of several sizes, in only some settings at a time: the best often lies on a limit.
        steps = random.normal(size=settings.shape) * (random.random(settings.shape) < 0.6)
        steps *= 0.3 * 0.75**done * 0.1 ** random.random((count, 1))
        steps += 0.5 * (parents - kept[random.integers(len(kept), size=count)])[:, : rule.count]
        settings, starts = np.clip(parents[:, : rule.count] + steps, 0, 1), parents[:, rule.count : -2].copy()
    return Tuned(rule.settings(kept[:, : rule.count]), kept[:, rule.count : -2], settled or done == _TUNING.rounds)


def _scores(job: Job, rule: SimpleRule, settings: Array, starts: Array) -> tuple[Array, Array]:
    """By how much each breaks the constraints, and its objective as a cost. Moves `starts` to the periodic ones."""
    faults, costs = np.zeros((2, len(settings)))

    def lap(members: Array, at: Array) -> Array:
        faults[members], costs[members], ends = _lap(job, rule, settings[members], at)
        return ends

    if job.question.periodic:
        faults += ~periodic_starts(job, lap, starts, _TUNING.closed)
    else:
        lap(np.arange(len(settings)), starts)
    return faults, costs


def _lap(job: Job, rule: SimpleRule, settings: Array, starts: Array) -> tuple[Array, Array, Array]:
    observer, ode = job.observer, PlantOde(job, rule, settings, starts, job.start()[1], NO_CUTS)
    worst, sizes = np.zeros((2, len(settings), len(observer.limit_signs)))
    invalid = np.zeros(len(settings), dtype=bool)
    for integration, step, own in ode.steps(ROUGH):
        times = integration.times[step.members, None]
        rows = ode.observe(own, times, step.values[:, -1:], ode.modes[own], ode.controls[own])[:, 0]
        invalid[own] |= ~observer.valid(rows)
        in_force = job.model.in_force[int(ode.modes[own[0], 0])]
        worst[own] = np.fmax(worst[own], observer.limit_excess(rows) * in_force)
        sizes[own] = np.fmax(sizes[own], abs(rows[:, observer.limit_lefts]) + abs(rows[:, observer.limit_rights]))
    ends, kinds = observer.end(ode.contexts), np.array([c.kind for c in job.system.boundary_constraints])
    misses = observer.target_excess(ends) / (abs(ends[:, observer.target_lefts]) + abs(ends[:, observer.target_rights]))
    misses = (misses - _TUNING.slack * (observer.target_signs == 0))[:, kinds != "start"]
    faults = np.fmax(worst / sizes - _TUNING.rounding, 0.0).sum(axis=1) + np.fmax(misses, 0.0).sum(axis=1)
    costs, final = (
        job.question.sense * ends[:, observer.objective],
        ode.contexts[:, job.model.layout.places.states[-1]],
    )
    # A ratio of two negative totals is no efficiency.
    faults += job.aim.is_per_heat & (ends[:, observer.totals][:, 1] < 0)
    failed = invalid | (ode.stops != "end") | ~np.isfinite(costs)
    return np.where(failed, np.inf, faults), costs, np.where(failed[:, None], np.nan, final)
