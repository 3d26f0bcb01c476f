"""Moves nodes to the branch of the control on which the Hamiltonian is lowest.

A constraint such as a cap on a quantity that peaks admits two ranges of the control. An optimiser stays in the one
that it starts in, node by node.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from optcontrol.base.kernel import largest
from optcontrol.ocp.hamiltonian import Hamiltonian
from optcontrol.ocp.mesh import HELD_DEGREE
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.solver.refinement.estimate import ErrorEstimate

_DISTANT = 0.05  # of the control's scale: a nearer one is the optimiser's business
_WORST = 0.3  # of the greatest gain: moving all that gain would shift the costates too far


def on_better_branches(estimate: ErrorEstimate, least_gain: float) -> Trajectory | None:
    """None unless that gains this share of the controls' influence."""
    task, run, nodes = estimate.task, estimate.run, estimate.run.mesh.nodes
    if task.timetable.holds_controls:
        return None
    best, gains = Hamiltonian(task, run, estimate.scales, nodes, run.at(nodes)).best_controls()
    gains = (
        gains
        * (run.mesh.degree[nodes.interval] != HELD_DEGREE)
        * (largest((best - run.controls) / estimate.scales.controls) > _DISTANT)
    )
    if not gains @ nodes.weight > least_gain * estimate.hamiltonian.influence:
        return None
    rates = gains / run.phase_lengths[nodes.phase]
    moved = (rates > _WORST * rates.max())[:, None]
    multipliers = estimate.multipliers._replace(path=estimate.multipliers.path * ~(moved & task.model.on_control))
    return replace(run, controls=np.where(moved, best, run.controls), multipliers=multipliers)
