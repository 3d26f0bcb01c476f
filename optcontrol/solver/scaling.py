"""Scales, taken from a run itself, so that no choice of units changes the numerical problem."""

from __future__ import annotations

import numpy as np

from optcontrol.model.kernel import Array
from optcontrol.model.observer import TC, TH
from optcontrol.solver.job import Job
from optcontrol.solver.trajectory import Scales, Trajectory

_TINY = 1e-290


def measure(job: Job, run: Trajectory, rows: Array) -> Scales:
    """The scales of a run, from the observer's rows at its nodes."""
    durations = run.mesh.node_weight * run.phase_lengths[run.mesh.node_phase]
    integrands = np.nan_to_num(rows[:, job.observer.derivatives][:, 2:], posinf=0.0, neginf=0.0)
    integrals = durations @ abs(integrands)
    # Each state has its own scale: one temperature may barely move.
    states = np.maximum(abs(run.states).max(axis=0), 1e-6 * abs(rows[0, TH : TC + 1]))
    control = float(abs(run.controls).max())
    if run.floor is None:
        return Scales(states, control or 1.0, np.where(integrals > _TINY, integrals, 1.0))
    floor = run.floor
    return Scales(np.maximum(states, floor.states), max(control, floor.control), np.maximum(integrals, floor.integrals))


def floor_below(scales: Scales) -> Scales:
    return Scales(1e-3 * scales.states, 1e-5 * scales.control, 1e-8 * scales.integrals)


def design_scales(job: Job, design: Array) -> Array:
    widths = np.array([bounds.max - bounds.min for bounds in job.problem._design.values()])
    lows = np.array([bounds.min for bounds in job.problem._design.values()])
    return np.where(lows > 0, np.minimum(widths, abs(design)), widths)


def outcome_scales(job: Job, run: Trajectory, scales: Scales) -> Array:
    """The scales of the end's variables."""
    design = design_scales(job, run.design) if len(run.design) else run.design
    return np.concatenate([scales.states, run.times[-1:], scales.integrals, design])


def term_scales(values: Array, jacobian: Array, variable_scales: Array) -> Array:
    """How much each term moves when the variables move by their scales. The Jacobian is (variable, term)."""
    movement = variable_scales @ abs(jacobian)
    if movement.ndim > 1:
        movement, values = movement.max(axis=0), abs(values).max(axis=0)
    movement = np.maximum(movement, 1e-9 * abs(values))
    return np.where(movement > _TINY, movement, 1.0)
