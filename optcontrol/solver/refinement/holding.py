"""The intervals in which a polynomial does not suit the controls, which are better held over short cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import HELD_DEGREE
from optcontrol.solver.refinement.estimate import ErrorEstimate


@dataclass(frozen=True)
class _Tuning:
    bracket: float = 3.0  # of the duration, times √tol: a misplaced jump costs the square of its distance
    swing: float = 0.01  # of its scale: a control that turns back after this much, from one node to the next, rings
    level: float = 1e-9  # of the controls' influence: a curvature that counts as none


_TUNING = _Tuning()


def to_hold(estimate: ErrorEstimate) -> Array:
    """Marks those that are held already, too."""
    task, mesh = estimate.task, estimate.run.mesh
    if task.timetable.holds_controls or not task.model.path_signs.all():
        return np.zeros(len(mesh.degree), dtype=bool)
    return (mesh.degree == HELD_DEGREE) | _bracket_a_junction(estimate) | _ring(estimate)


def _bracket_a_junction(estimate: ErrorEstimate) -> Array:
    """Too short for the junction's place to matter, while a polynomial would still overshoot the limit."""
    run, allowed, active = estimate.run, estimate.task.tolerances, estimate.multipliers.path != 0
    some, not_all = (np.logical_or.reduceat(marks, run.mesh.first_node) for marks in (active, ~active))
    short = run.interval_lengths < _TUNING.bracket * allowed.objective**0.5 * run.duration
    return short & (some & not_all).any(axis=1) & (estimate.violation > allowed.constraints)


def _ring(estimate: ErrorEstimate) -> Array:
    """On a singular arc the Hamiltonian is level in the control, and collocation gains by shaking it."""
    run, nodes, hamiltonian = estimate.run, estimate.run.mesh.nodes, estimate.hamiltonian
    level = np.maximum.reduceat(hamiltonian.curvature, estimate.probes.firsts) < _TUNING.level * hamiltonian.influence
    steps = np.diff(run.controls, axis=0) / estimate.scales.controls * (np.diff(nodes.phase) == 0)[:, None]
    steps = np.pad(np.where(abs(steps) > _TUNING.swing, steps, 0.0), ((1, 1), (0, 0)))
    return (np.logical_or.reduceat(steps[1:] * steps[:-1] < 0, run.mesh.first_node) & level).any(axis=1)
