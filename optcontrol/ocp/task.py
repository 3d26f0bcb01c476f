"""One problem to be solved or judged: a model, its numbers, the accuracy asked for, and the clock."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optcontrol.base import progress
from optcontrol.base.clock import Clock
from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import HELD_DEGREE, PIECE, REGIMES, STAGE, Mesh, Sampling
from optcontrol.ocp.model import Model, Points
from optcontrol.ocp.timetable import NO_BREAKPOINTS, Timetable
from optcontrol.ocp.trajectory import Trajectory


@dataclass(frozen=True)
class Tolerances:
    """Relative errors that a solution may have. All follow from that of the objective."""

    objective: float

    @property
    def path(self) -> float:
        """The objective is stationary, so it errs by the square of the path's error."""
        return 0.03 * math.sqrt(self.objective)

    @property
    def constraints(self) -> float:
        return max(3 * self.objective, 1e-10)

    @property
    def totals(self) -> float:
        """As a simulation finds them, whose own error sets a floor."""
        return max(10 * self.objective, 2e-9)


@dataclass(frozen=True, eq=False)
class Task:
    """`inputs` has a leading axis for a batch of runs. If the states are offsets, `origins` holds what from:
    their rounding limits what can be resolved.
    """

    model: Model
    inputs: Array
    tolerances: Tolerances
    clock: Clock
    timetable: Timetable = NO_BREAKPOINTS
    origins: Array | float = 0.0
    verbose: bool = False
    _last: dict[str, Any] = field(default_factory=dict, init=False)  # what is asked for again and again

    def log(self, message: str) -> None:
        progress.note(message)
        if self.verbose:
            print(message, file=sys.stderr)

    def modes(self, modes: Array) -> Array:
        """A mesh's modes as the kernels take them."""
        lines = self.timetable.lines.take(modes[..., PIECE], 0)
        return np.concatenate([modes[..., STAGE, None], modes[..., REGIMES:], lines], axis=-1)

    def boundary_modes(self, mesh: Mesh) -> Array:
        return self.phase_modes(mesh).take(mesh.boundary_phases, 0).ravel()

    def phase_modes(self, mesh: Mesh) -> Array:
        if self._last.get("mesh") is not mesh:
            self._last.update(mesh=mesh, modes=self.modes(mesh.modes))
        return self._last["modes"]

    def context(self, run: Trajectory) -> Array:
        if self._last.get("run") is not run:
            modes = self.boundary_modes(run.mesh) + np.zeros((*self.inputs.shape[:-1], 1))
            self._last.update(run=run, context=np.concatenate([run.endpoint, modes, self.inputs], axis=-1))
        return self._last["context"]

    def place(self, mesh: Mesh, places: Sampling) -> Array:
        return np.concatenate([places.fraction[:, None], self.phase_modes(mesh).take(places.phase, 0)], axis=1)

    def points(self, run: Trajectory, places: Sampling, states: Array, controls: Array) -> Points:
        local = np.concatenate([states, controls, run.times.take(places.events, -1)], axis=-1)
        return Points(local, self.place(run.mesh, places), self.context(run)[..., None, :])

    def nodes(self, run: Trajectory) -> Points:
        return self.points(run, run.mesh.nodes, run.states[..., 1:, :], run.controls)

    def along(self, run: Trajectory, places: Sampling) -> Points:
        return self.points(run, places, *run.at(places)[:2])

    def held(self, mesh: Mesh) -> Array:
        """The intervals over which the controls are constant, by their degree or by the timetable."""
        return (mesh.degree == HELD_DEGREE) | self.timetable.holds_controls

    def held_cells(self, mesh: Mesh) -> Array:
        """The intervals whose degree holds the controls. Under set-points, it is the timetable that does."""
        return (mesh.degree == HELD_DEGREE) & (not self.timetable.holds_controls)

    def binds_throughout(self, run: Trajectory) -> Array:
        """(interval, path constraint). Where the controls are held, a limit has rows at an interval's ends alone."""
        assert run.multipliers is not None
        mesh, active = run.mesh, run.multipliers.path != 0
        closing, held = active[mesh.last_node], self.held(mesh)
        before = np.concatenate([closing[:1], closing[:-1]])
        in_cell = np.where(self.model.on_control, closing | (run.multipliers.openings != 0), closing & before)
        return np.where(held[:, None], in_cell, np.logical_and.reduceat(active, mesh.first_node))

    def feature_times(self, run: Trajectory, *, resolve: bool = False) -> Array:
        """Further times at which the run's intervals must be cut, for all that depends on time to be seen,
        or even resolved.
        """
        if not self.model.depends_on_time:
            return np.zeros(0)
        return self.model.time_dependence.cuts(run, lambda places: self.along(run, places), self.clock, resolve)
