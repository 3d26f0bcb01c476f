"""Solves on one mesh, and mends the sequence of its phases until that agrees with the solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from optcontrol.ocp.mesh import Mesh
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.ocp.transfer import transferred
from optcontrol.solver.collocation.transcription import Transcription
from optcontrol.solver.failure import Cause, Failure
from optcontrol.solver.nlp.optimise import optimise
from optcontrol.solver.nlp.optimum import Collapse, Optimum
from optcontrol.solver.refinement.events import without_collapsed
from optcontrol.solver.refinement.regimes import cut_short, past_standstill, short_of_last_edge, with_crossed_edges

_MOST_SEQUENCES = 60
_SMOOTH_DEGREE = 6
_MOST_PASSES = 4  # of a standstill: an event that keeps coming back belongs there


class PhaseSolver:
    def __init__(self, task: Task) -> None:
        self._task, self._tried, self._degenerate = task, list[bytes](), False
        self._passes, self._reach = 0, 1

    def solve(self, run: Trajectory, *, careful: bool) -> Optimum:
        task = self._task
        while True:
            task.log(
                f"mesh of {len(run.mesh.modes)} phase(s), {len(run.mesh.degree)} interval(s), {run.mesh.size} nodes"
            )
            try:
                optimum = optimise(task, Transcription(task, run), careful=careful, degenerate=self._degenerate)
                self._degenerate = not optimum.polished
                if self._passes < _MOST_PASSES and (moved := past_standstill(task, run, optimum.run)) is not None:
                    self._passes, run = self._passes + 1, moved
                    continue
                shorter = cut_short(task, optimum.run, self._reach)
                self._reach = 1 if shorter is None else 2 * self._reach
                mended = shorter or with_crossed_edges(task, optimum.run)
            except Collapse as collapse:
                mended = without_collapsed(task, collapse.run, collapse.phases)
            except Failure as failure:
                mended = short_of_last_edge(task, run) if failure.cause is Cause.INFEASIBLE else None
                if mended is None or mended.mesh.modes.tobytes() in self._tried:
                    raise
            if mended is None:
                return optimum
            run = self._next(run, mended)

    def _next(self, old: Trajectory, new: Trajectory) -> Trajectory:
        self._tried.append(old.mesh.modes.tobytes())
        mesh, sequence = new.mesh, new.mesh.modes.tobytes()
        if self._tried.count(sequence) > 2 or len(self._tried) > _MOST_SEQUENCES:
            raise Failure(Cause.UNORDERED)
        if sequence in self._tried and len(sequence) < len(self._tried[-1]):
            # With one more phase the run falls short of it, and without it runs over: it ends on the edge.
            return replace(new, mesh=Mesh(mesh.modes, mesh.phase, mesh.left, mesh.degree, confined=True))
        if sequence in self._tried and len(sequence) == len(self._tried[-1]):
            # Two events keep changing places. The error of a coarse mesh makes a false corner where they meet.
            degree = np.where(self._task.held_cells(mesh), mesh.degree, np.maximum(mesh.degree, _SMOOTH_DEGREE))
            return transferred(self._task, new, Mesh(mesh.modes, mesh.phase, mesh.left, degree))
        return new
