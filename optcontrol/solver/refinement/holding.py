"""The intervals in which a polynomial does not suit the controls, which are better held over short cells.

Where the Hamiltonian is linear in a control, that control jumps between its bounds and its arcs, and a polynomial
would ring. A held cell takes the mean across a jump instead, which shows where to cut it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import HELD_DEGREE
from optcontrol.ocp.problem import OPEN
from optcontrol.solver.refinement.estimate import ErrorEstimate
from optcontrol.solver.refinement.junctions import crossing


class _Tuning(Tuning):
    bracket: float = 3.0  # of the duration, times √tol: a misplaced jump costs the square of its distance
    sliver: float = 0.1  # of that: in a shorter cell the optimiser can hardly tell whether a limit binds
    swing: float = 0.01  # of its scale: a control that turns back after this much, from one node to the next, rings
    level: float = 1e-9  # of the controls' influence: a curvature that counts as none
    pull: float = 1e-3  # of the tolerance: a gain that is no rounding
    cells: int = 8  # into which an interval is cut at most
    around_jump: tuple[float, ...] = (-0.03, -0.005, 0.005, 0.03)  # further cuts, as fractions of the cell
    apart: float = 0.002  # of the cell: the least distance of those cuts from its ends and from a turn
    at_end: float = 1e-5  # of the cell: a turn this near an end is there
    free_degree: int = 4  # of a cell that takes a polynomial again


_TUNING = _Tuning()


def _is_inside(share: Any, margin: float) -> Any:
    return abs(share - 0.5) < 0.5 - margin


class Holding:
    """`marked` are the intervals that are held, or should be."""

    def __init__(self, estimate: ErrorEstimate) -> None:
        self._estimate, task, run, mesh = estimate, estimate.task, estimate.run, estimate.run.mesh
        self.marked = self._unsettled = self._settled = np.zeros(len(mesh.degree), dtype=bool)
        if task.timetable.holds_controls or not task.model.path_signs.all() or not len(task.model.path_signs):
            return
        known, self._held = estimate.multipliers, mesh.degree == HELD_DEGREE
        # (interval, path constraint): whether it binds somewhere, and whether throughout.
        some = np.logical_or.reduceat(known.path != 0, mesh.first_node) | (known.openings != 0)
        always = task.binds_throughout(run)
        self._level = self._linear_controls(some)
        self._mark(some, always)

    def _linear_controls(self, some: Array) -> Array:
        """(interval, control): whether the Hamiltonian has no curvature in it."""
        estimate, model, mesh = self._estimate, self._estimate.task.model, self._estimate.run.mesh
        curvature = np.maximum.reduceat(estimate.hamiltonian.curvature, estimate.probes.firsts)
        level = (curvature < _TUNING.level * estimate.hamiltonian.influence) & ~model.idle[mesh.openings.stage]
        for gate, gated in model.problem.gates:
            level[:, gated] &= np.minimum.reduceat(estimate.run.controls[:, gate], mesh.first_node) > OPEN
        # One that shares a limit with a curved control moves smoothly with it.
        return level & ~((some & (~level @ model.on_each_control.T)) @ model.on_each_control)

    def _mark(self, some: Array, always: Array) -> None:
        estimate, task, run, level = self._estimate, self._estimate.task, self._estimate.run, self._level
        on_state, bounds = ~task.model.on_control, task.model.on_each_control
        # Each linear control needs a bound or an arc to set it. Without one it jumps, or is singular.
        self._unsettled = (level & ~(always @ bounds)).sum(axis=1) > (always & on_state).sum(axis=1)
        # At a bound, a slope is left only where the control had better jump between two nodes.
        slopes = estimate.probes.integrate(abs(estimate.hamiltonian.slope)) * (always @ bounds)
        pulled = slopes > _TUNING.pull * task.tolerances.objective * estimate.scales.objective
        changes = (((some & ~always) @ bounds | pulled) & level).any(axis=1)
        # Too short for a junction's place to matter, while a polynomial would still overshoot the limit.
        short = run.interval_lengths < (bracket := _TUNING.bracket * task.tolerances.objective**0.5 * run.duration)
        sliver = run.interval_lengths < _TUNING.sliver * bracket
        broken = estimate.violation > task.tolerances.constraints
        self.marked = self._held | changes | (broken & (short & (some & ~always).any(axis=1) | sliver))
        self.marked |= self._unsettled & (some.any(axis=1) | (self._rings() & level).any(axis=1))
        like_next = (always[1:] == always[:-1]).all(axis=1) & ~self._unsettled[1:] & ~self._unsettled[:-1]
        beside = np.pad(like_next, 1, constant_values=True)
        smooth = level.any(axis=1) & ~self._unsettled & ~changes & ~self._breaks_a_free_limit(always)
        self._settled = self._held & ~sliver & smooth & beside[1:] & beside[:-1]

    def _breaks_a_free_limit(self, always: Array) -> Array:
        estimate = self._estimate
        broken = np.maximum.reduceat(estimate.peaks, estimate.probes.firsts) > estimate.task.tolerances.constraints
        return np.any(broken & ~always, axis=1)

    def _rings(self) -> Array:
        """On a singular arc, collocation gains by shaking the control."""
        run, sizes = self._estimate.run, self._estimate.scales.controls
        steps = np.diff(run.controls, axis=0) / sizes * (np.diff(run.mesh.nodes.phase) == 0)[:, None]
        steps = np.pad(np.where(abs(steps) > _TUNING.swing, steps, 0.0), ((1, 1), (0, 0)))
        return np.logical_or.reduceat(steps[1:] * steps[:-1] < 0, run.mesh.first_node)

    def plan(self, interval: int, ratio: float) -> tuple[list[float], int]:
        """Where to cut a marked interval, as fractions of it, and the degree of the parts."""
        if self._settled[interval]:
            return [], _TUNING.free_degree
        count = min(max(math.ceil(2 * math.sqrt(ratio)), 2), _TUNING.cells)
        cuts = [k / count for k in range(1, count)]
        if count == _TUNING.cells and self._held[interval] and (jump := self._jump_in(interval)) is not None:
            cuts = [cut for cut in cuts if abs(cut - jump) > 1.5 * _TUNING.around_jump[-1]]
            cuts += [cut for offset in _TUNING.around_jump if _is_inside(cut := jump + offset, _TUNING.apart)]
        turns = self._turns_in(interval)
        return [cut for cut in cuts if all(abs(cut - turn) > _TUNING.apart for turn in turns)] + turns, HELD_DEGREE

    def _turns_in(self, interval: int) -> list[float]:
        """Where the slope in a linear control changes its sign, if it does so once."""
        probes = self._estimate.probes
        own = slice(*np.append(probes.firsts, len(probes.interval))[interval : interval + 2])
        turns = []
        for slopes in self._estimate.hamiltonian.switching[own, self._level[interval]].T:
            if len(edges := np.flatnonzero(np.diff(slopes > 0))) == 1:
                turns.append(crossing(probes.position[own], slopes, int(edges[0])))
        return [turn for turn in turns if _is_inside(turn, _TUNING.at_end)]

    def _jump_in(self, interval: int) -> float | None:
        """The place of a jump from one neighbour's controls to the other's that gives this cell's mean."""
        run, mesh = self._estimate.run, self._estimate.run.mesh
        if not 0 < interval < len(mesh.degree) - 1 or mesh.opens_phase[interval : interval + 2].any():
            return None
        if self._unsettled[interval - 1 : interval + 2].tolist() != [False, True, False]:
            return None
        first = mesh.first_node[interval]
        before, own, after = run.controls[[first - 1, first, first + HELD_DEGREE]] / self._estimate.scales.controls
        shares = (own - after) / (before - after)
        inside = _is_inside(shares, _TUNING.at_end / 10) & (abs(before - after) > _TUNING.swing)
        return float(shares[(abs(before - after) * inside).argmax()]) if inside.any() else None
