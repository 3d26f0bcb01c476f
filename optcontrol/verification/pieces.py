"""A run cut into pieces, each an initial value problem under the claimed controls."""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp import polynomials
from optcontrol.ocp.mesh import Sampling
from optcontrol.ocp.model import Points
from optcontrol.ocp.scales import Scales
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.simulation.ode import Ode


class Pieces:
    """Each interval is cut at some Gauss points, the `stations`, and wherever a feature in time calls for it.

    `of_station`, `of_interval` and `of_event` give the piece that starts at each; the end counts as one more.
    """

    def __init__(self, task: Task, run: Trajectory) -> None:
        mesh = run.mesh
        self.stations = mesh.gauss(0.25, int(not task.timetable.holds_controls))
        parts = [mesh.openings, self.stations]
        if task.model.depends_on_time:
            parts.append(run.locate(task.feature_times(run)))
        interval, position = (np.concatenate([getattr(p, name) for p in parts]) for name in ("interval", "position"))
        order = np.lexsort((position, interval))
        rank, intervals = np.argsort(order), len(mesh.degree)
        self.starts = Sampling(mesh, interval[order], position[order])
        self.of_interval = np.append(rank[:intervals], len(order))
        self.of_station = rank[intervals : intervals + len(self.stations.interval)]
        self.of_event = self.of_interval[np.append(mesh.opens_phase, True)]
        ends = np.append(self.starts.position[1:], 1.0)
        ends[self.of_interval[1:] - 1] = 1.0
        self.width = ends - self.starts.position  # as a part of its interval


class PieceOde(Ode):
    """Time runs from 0 to 1 over each piece of each run. The components are the states, the integrals, and the
    integral of the path constraints times their multipliers. Members are counted from `first`.
    """

    def __init__(self, task: Task, run: Trajectory, scales: Scales, pieces: Pieces) -> None:
        self._model, self.coupled, self.first = task.model, task.model.layout.state_count, 0
        self.runs, count, starts = run.times[..., 0].size, len(pieces.width), pieces.starts
        self._of_run, piece = np.divmod(np.arange(self.runs * count), count)
        self._interval, self._left, self._width = starts.interval[piece], starts.position[piece], pieces.width[piece]
        self._span = self._width * run.mesh.width[self._interval]
        states, controls, _, densities = run.coefficients
        columns = np.concatenate([states, controls, densities], axis=-1)
        self._coefficients = columns.reshape(self.runs, *columns.shape[-3:])
        local, place, context = task.along(run, starts)
        self._local, self._place = local.reshape(len(piece), -1), place[piece]
        self._context = context.reshape(self.runs, 1, -1)
        self.start = np.zeros((len(piece), self._model.rate_count + 1))
        self.start[:, : self.coupled] = self._local[:, : self.coupled]
        sizes = np.concatenate([scales.states, scales.integrals, np.inf + scales.objective[..., None]], axis=-1)
        self.all_sizes = sizes.reshape(self.runs, -1)[self._of_run]
        self._claimed_for: Array | None = None

    def _claimed(self, members: Array, shares: Array) -> Array:
        if shares is not self._claimed_for:
            coefficients = self._coefficients[self._of_run[members], self._interval[members]]
            positions = self._left[members, None] + self._width[members, None] * shares
            self._claimed_values = polynomials.basis(positions, coefficients.shape[1]) @ coefficients
            self._claimed_for = shares
        return self._claimed_values

    def predict(self, members: Array, times: Array, start: Array) -> Array:
        values, claimed = super().predict(members, times, start), self._claimed(self.first + members, times)
        values[..., : self.coupled] = claimed[..., : self.coupled]
        return values

    def points(self, members: Array, shares: Array, states: Array) -> tuple[Points, Array]:
        """The model's arguments at these states, and the densities of the multipliers."""
        members, controls = self.first + members, self._model.controls
        claimed = self._claimed(members, shares)
        local, place = (rows[members, None].repeat(shares.shape[1], axis=1) for rows in (self._local, self._place))
        local[..., : self.coupled], local[..., controls] = states, claimed[..., controls]
        place[..., 0] += self._span[members, None] * shares
        return Points(local, place, self._context[self._of_run[members]]), claimed[..., controls.stop :]

    def linearise(self, members: Array, times: Array, values: Array) -> tuple[Array, Array]:
        model, span = self._model, self._span[self.first + members, None, None]
        points, densities = self.points(members, times, values[..., : self.coupled])
        terms, nonzeros = model.path.first_order(times.shape, *points)
        rates = slice(model.rate_count)
        slopes, jacobian = np.zeros(values.shape), np.zeros((*values.shape, model.path.variable_count))
        slopes[..., rates], jacobian[..., rates, :] = terms[..., rates], model.path.dense(nonzeros, rates)
        if len(model.path_signs):
            slopes[..., -1] = (densities * terms[..., model.excesses]).sum(axis=-1)
            jacobian[..., -1, :] = model.path.gradient(nonzeros, model.excesses, densities)
        return slopes * span, jacobian * span[..., None]
