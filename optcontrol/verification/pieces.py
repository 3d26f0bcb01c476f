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
        parts, intervals = [mesh.openings, self.stations], len(mesh.degree)
        if task.model.depends_on_time:
            parts.append(run.locate(task.feature_times(run)))
        interval, position = np.concatenate([p.interval for p in parts]), np.concatenate([p.position for p in parts])
        order = np.lexsort((position, interval))
        rank = order.argsort()
        self.starts = Sampling(mesh, interval[order], position[order])
        self.of_interval = np.concatenate([rank[:intervals], [len(order)]])
        self.of_station = rank[intervals : intervals + len(self.stations.interval)]
        self.of_event = np.concatenate([rank[:intervals][mesh.opens_phase], [len(order)]])
        ends = np.concatenate([self.starts.position[1:], [1.0]])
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
        self._left, self._width = starts.position[piece, None], pieces.width[piece, None]
        self._span = (pieces.width * run.mesh.width[starts.interval])[piece, None]
        states, controls, _, densities = run.coefficients
        self._coefficients = np.concatenate([states, controls, densities], axis=-1)
        self._coefficients = self._coefficients.reshape(-1, *self._coefficients.shape[-2:])
        self._interval = self._of_run * len(run.mesh.degree) + starts.interval[piece]
        local, place, context = task.along(run, starts)
        self._local, self._place = local.reshape(len(piece), 1, -1), place.take(piece, 0)[:, None]
        self._context = context.reshape(self.runs, 1, -1)
        self.start = np.zeros((len(piece), self._model.rate_count + 1))
        self.start[:, : self.coupled] = self._local[:, 0, : self.coupled]
        sizes = np.concatenate([scales.states, scales.integrals, np.inf + scales.objective[..., None]], axis=-1)
        self.all_sizes = sizes.reshape(self.runs, -1).take(self._of_run, 0)
        self._claimed_for: Array | None = None

    def _claimed(self, members: Array, shares: Array) -> Array:
        if shares is not self._claimed_for:
            coefficients = self._coefficients.take(self._interval[members], 0)
            positions = self._left.take(members, 0) + self._width.take(members, 0) * shares
            self._claimed_values = polynomials.basis(positions, coefficients.shape[1]) @ coefficients
            self._claimed_for = shares
        return self._claimed_values

    def predict(self, members: Array, times: Array, start: Array) -> Array:
        values, claimed = super().predict(members, times, start), self._claimed(self.first + members, times)
        values[..., : self.coupled] = claimed[..., : self.coupled]
        return values

    def points(self, members: Array, shares: Array, states: Array | None = None) -> tuple[Points, Array]:
        """The model's arguments at these states, or else at the claimed ones; and the densities of the multipliers."""
        members, stop = self.first + members, self._model.controls.stop
        claimed = self._claimed(members, shares)
        local, place = (rows.take(members, 0).repeat(shares.shape[1], axis=1) for rows in (self._local, self._place))
        local[..., :stop] = claimed[..., :stop]
        if states is not None:
            local[..., : self.coupled] = states
        place[..., 0] += self._span.take(members, 0) * shares
        context = self._context if self.runs == 1 else self._context.take(self._of_run[members], 0)
        return Points(local, place, context), claimed[..., stop:]

    def linearise(self, members: Array, times: Array, values: Array) -> tuple[Array, Array]:
        model, span = self._model, self._span.take(self.first + members, 0)[..., None]
        points, densities = self.points(members, times, values[..., : self.coupled])
        terms, nonzeros = (part * span for part in model.path.first_order(times.shape, *points))
        slopes, jacobian = np.zeros(values.shape), np.zeros((*values.shape, model.path.variable_count))
        rates = slice(model.rate_count)
        slopes[..., rates], jacobian[..., rates, :] = terms[..., rates], model.path.dense(nonzeros, rates)
        if len(model.path_signs):
            slopes[..., -1] = (densities * terms[..., model.excesses]).sum(axis=-1)
            jacobian[..., -1, :] = model.path.gradient(nonzeros, model.excesses, densities)
        return slopes, jacobian
