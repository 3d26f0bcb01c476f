"""Scales, taken from a run itself, so that no choice of units changes the numerical problem."""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.observer import TC, TH
from optcontrol.solver.job import Job
from optcontrol.solver.trajectory import Scales, Trajectory

_TINY = 1e-290


def measure(job: Job, run: Trajectory, rows: Array) -> Scales:
    """The scales of a run, from the observer's rows at its nodes."""
    integrands = abs(rows[..., job.observer.derivatives][..., 2:])
    integrals = (run.node_durations[..., None] * np.where(integrands < np.inf, integrands, 0.0)).sum(axis=-2)
    # Each state has its own scale: one temperature may barely move.
    states = np.maximum(abs(run.states).max(axis=-2), 1e-6 * abs(rows[..., 0, TH : TC + 1]))
    control = abs(run.controls).max(axis=-1, keepdims=True)
    if run.floor is None:
        return Scales(states, np.where(control > 0, control, 1.0), np.where(integrals > _TINY, integrals, 1.0))
    return Scales(*map(np.maximum, (states, control, integrals), run.floor))


def floor_below(scales: Scales) -> Scales:
    return Scales(1e-3 * scales.states, 1e-5 * scales.control, 1e-8 * scales.integrals)


def design_scales(job: Job, design: Array) -> Array:
    widths = np.array([bounds.max - bounds.min for bounds in job.problem._design.values()])
    lows = np.array([bounds.min for bounds in job.problem._design.values()])
    return np.where(lows > 0, np.minimum(widths, abs(design)), widths)


def outcome_scales(job: Job, run: Trajectory, scales: Scales) -> Array:
    """The scales of the end's variables."""
    design = design_scales(job, run.design) if run.design.size else run.design
    return np.concatenate([scales.states, run.times[..., -1:], scales.integrals, design], axis=-1)


def term_scales(values: Array, jacobian: Array, variable_scales: Array) -> Array:
    """How much each term moves when the variables move by their scales. The Jacobian is (variable, term)."""
    movement = np.maximum((variable_scales[..., None] * abs(jacobian)).sum(axis=-2), 1e-9 * abs(values))
    return np.where(movement > _TINY, movement, 1.0)


def limit_scales(values: Array, jacobian: Array, variable_scales: Array) -> Array:
    """The same for terms with a value at each of many points: the largest."""
    return term_scales(abs(values).max(axis=0), (variable_scales @ abs(jacobian)).max(axis=0)[None], np.ones(1))
