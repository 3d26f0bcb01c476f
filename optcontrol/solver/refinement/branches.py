"""Moves nodes to the branch of the control on which the Hamiltonian is lowest.

A cap on a quantity that peaks admits two ranges of the control, and a Hamiltonian that is concave has a minimum at
each end of one. An optimiser stays with the one that it starts near, node by node.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array, largest
from optcontrol.ocp.hamiltonian import Hamiltonian
from optcontrol.ocp.mesh import PIECE
from optcontrol.ocp.scales import Scales
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Trajectory


class _Tuning(Tuning):
    distant: float = 0.05  # of the control's scale: a nearer one is the optimiser's business
    worst: float = 0.3  # of the greatest gain: moving all that gain would shift the costates too far
    brief: float = 0.1  # of the run: moving so few nodes leaves the costates as they are
    tie: float = 1e-9  # of the objective: of two branches that are this close, that of the smaller control is taken
    leap: float = 0.3  # of the control's scale, from one node to the next
    level: float = 1e-12  # of the controls' influence: no curvature, as for a control that enters linearly
    binds: float = 1e-5  # how near to a limit a control is that the search put on it


_TUNING = _Tuning()


class Branches:
    """What each node of a run would gain on another branch, by the run's own costates."""

    def __init__(self, task: Task, run: Trajectory, scales: Scales) -> None:
        assert run.multipliers is not None
        self._task, self._run, self._scales, self._multipliers, nodes = (
            task,
            run,
            scales,
            run.multipliers,
            run.mesh.nodes,
        )
        self._values = run.at(nodes)
        self._hamiltonian = Hamiltonian(task, run, scales, nodes, self._values)
        shares = run.phase_lengths[nodes.phase, None] / run.duration
        self._best, gains = self._hamiltonian.best_controls(
            _TUNING.tie * scales.objective * shares / scales.controls**2
        )
        self._reach = largest((self._best - run.controls) / scales.controls)
        if not task.model.on_control.all():  # on a limit of the states the costates are not unique
            on_limit = (self._hamiltonian.excess[:, ~task.model.on_control] > -_TUNING.binds).any(axis=1)
            gains *= ~np.logical_or.reduceat(on_limit, run.mesh.first_node)[nodes.interval]
        self._gains = gains * (self._reach > _TUNING.distant) * ~task.held_cells(run.mesh)[nodes.interval]

    def without_strays(self) -> Trajectory | None:
        """Moves each stretch of nodes that is on the worse branch throughout, if it is brief or a tie.

        No true switch leads to such a stretch.
        """
        run, bound = self._run, ((self._multipliers.path != 0) & self._task.model.on_control).any(axis=1)
        worse, steps = bound & (self._gains > 0), largest(np.diff(run.controls, axis=0) / self._scales.controls)
        # A neighbour on the same branch is nearer than the better control.
        reach = self._reach * worse
        stretch = np.append(0, np.cumsum(~(bound[1:] & bound[:-1] & (steps < np.maximum(reach[1:], reach[:-1]) / 2))))
        lengths = np.bincount(stretch, run.node_durations) / run.duration
        gains = np.bincount(stretch, self._gains * run.mesh.nodes.weight) / self._scales.objective
        strays = (np.bincount(stretch, ~worse) == 0) & (
            (lengths < _TUNING.brief) | (gains < 10 * _TUNING.tie * lengths)
        )
        return self._moved(strays[stretch]) if strays.any() else None

    def improved(self, least_gain: float) -> Trajectory | None:
        """None unless that gains this share of the controls' influence."""
        nodes = self._run.mesh.nodes
        if not self._gains @ nodes.weight > least_gain * self._hamiltonian.influence:
            return None
        rates = self._gains / self._run.phase_lengths[nodes.phase]
        return self._moved(rates > _TUNING.worst * rates.max())

    def beside_junctions(self, source: Trajectory) -> Trajectory:
        """For a run that was carried over from the source. Where a limit comes or goes, that took no side."""
        assert source.multipliers is not None
        active = source.multipliers.path != 0
        steps = largest(np.diff(source.controls, axis=0) / self._scales.controls)
        changes = (active[1:] != active[:-1]).any(axis=1) | (steps > _TUNING.leap)
        changes &= np.diff(source.mesh.nodes.phase) == 0
        near = np.logical_or.reduceat(np.append(changes, False) | np.append(False, changes), source.mesh.first_node)
        curved = (self._hamiltonian.curvature > _TUNING.level * self._hamiltonian.influence).all(axis=1)
        moved = near[source.locate(self._run.node_times).interval] & curved & (self._gains > 0)
        return self._moved(moved) if moved.any() else self._run

    def with_steps_moved(self) -> Iterator[Trajectory]:
        """Where controls are held over steps, a gain is only a hint. These are worth solving: bold ones first."""
        run, known, nodes = self._run, self._multipliers, self._run.mesh.nodes
        step = self._task.timetable.steps[run.mesh.modes[nodes.phase, PIECE]]
        firsts = np.flatnonzero(np.diff(step, prepend=-1))
        between = self._values._replace(controls=(run.controls + self._best) / 2)
        midway = Hamiltonian(self._task, run, self._scales, nodes, between)
        # Any other control is on the step's own branch, which the optimiser has searched.
        beyond = (midway.excess > _TUNING.binds).any(axis=1) | (midway.value > self._hamiltonian.value)
        gains = np.add.reduceat(self._gains * beyond * nodes.weight, firsts)
        order = np.argsort(-gains)[: (gains > self._task.tolerances.path * self._scales.objective).sum()]
        count, of_node = (
            int((gains[order] > _TUNING.worst * gains.max()).sum()),
            np.cumsum(np.diff(step, prepend=0) != 0),
        )
        sources = np.array([np.argmax(self._gains * beyond * (of_node == k)) for k in order[:count]], dtype=int)
        while count:
            controls, stays = run.controls.copy(), ~np.isin(of_node, order[:count])[:, None]
            for k, source in zip(order[:count], sources, strict=False):
                controls[of_node == k] = self._best[source]
            multipliers = known._replace(path=known.path * stays, openings=known.openings * stays[run.mesh.first_node])
            yield replace(run, controls=controls, multipliers=multipliers)
            count //= 3 if count > 2 else 2

    def _moved(self, nodes: Array) -> Trajectory:
        """With the multipliers that suit the new controls."""
        run, controls = self._run, np.where(nodes[:, None], self._best, self._run.controls)
        after = Hamiltonian(self._task, run, self._scales, run.mesh.nodes, self._values._replace(controls=controls))
        path = self._multipliers.path
        if path.size:
            fitted = after.densities * run.mesh.nodes.weight[:, None] * (after.excess > -_TUNING.binds)
            path = np.where(nodes[:, None] & self._task.model.on_control, fitted, path)
        return replace(run, controls=controls, multipliers=self._multipliers._replace(path=path))
