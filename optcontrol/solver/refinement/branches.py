"""Moves nodes to the branch of the control on which the Hamiltonian is lowest.

A constraint such as a cap on a quantity that peaks admits two ranges of the control. An optimiser stays in the one
that it starts in, node by node.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from optcontrol.base.kernel import Array, largest
from optcontrol.ocp.hamiltonian import Hamiltonian
from optcontrol.ocp.mesh import HELD_DEGREE
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.solver.refinement.estimate import ErrorEstimate

_DISTANT = 0.05  # of the control's scale: a nearer one is the optimiser's business
_WORST = 0.3  # of the greatest gain: moving all that gain would shift the costates too far
_ROUNDING = 1e-10  # of the objective
_BRIEF = 0.1  # of the run: moving so few nodes leaves the costates as they are


class Branches:
    """What each node of a solution would gain on another branch."""

    def __init__(self, estimate: ErrorEstimate) -> None:
        self._estimate, self._run, run, nodes = estimate, estimate.run, estimate.run, estimate.run.mesh.nodes
        self._best, gains = Hamiltonian(estimate.task, run, estimate.scales, nodes, run.at(nodes)).best_controls()
        distant = largest((self._best - run.controls) / estimate.scales.controls) > _DISTANT
        self._gains = gains * distant * (run.mesh.degree[nodes.interval] != HELD_DEGREE)

    def without_strays(self) -> Trajectory | None:
        """Moves each brief stretch of nodes that is on the worse branch throughout. No true switch leads to one."""
        estimate, run = self._estimate, self._run
        bound = ((estimate.multipliers.path != 0) & estimate.task.model.on_control).any(axis=1)
        worse, steps = bound & (self._gains > 0), largest(np.diff(run.controls, axis=0) / estimate.scales.controls)
        # A neighbour on the same branch is nearer than the better control.
        reach = largest((self._best - run.controls) / estimate.scales.controls) * worse
        joined = bound[1:] & bound[:-1] & (steps < np.maximum(reach[1:], reach[:-1]) / 2)
        stretch = np.append(0, np.cumsum(~joined))
        strays = (np.bincount(stretch, ~worse) == 0) & (
            np.bincount(stretch, run.node_durations) < _BRIEF * run.duration
        )
        matters = self._gains @ (run.mesh.nodes.weight * strays[stretch]) > _ROUNDING * estimate.scales.objective
        return self._moved(strays[stretch]) if matters else None

    def improved(self, least_gain: float) -> Trajectory | None:
        """None unless that gains this share of the controls' influence."""
        nodes = self._run.mesh.nodes
        if not self._gains @ nodes.weight > least_gain * self._estimate.hamiltonian.influence:
            return None
        rates = self._gains / self._run.phase_lengths[nodes.phase]
        return self._moved(rates > _WORST * rates.max())

    def _moved(self, nodes: Array) -> Trajectory:
        known, moved = self._estimate.multipliers, nodes[:, None]
        multipliers = known._replace(path=known.path * ~(moved & self._estimate.task.model.on_control))
        return replace(self._run, controls=np.where(moved, self._best, self._run.controls), multipliers=multipliers)
