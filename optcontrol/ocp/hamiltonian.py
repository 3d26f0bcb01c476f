"""The Hamiltonian at some places of a run, for given costates, and what a better control would gain there.

Path constraints are adjoined directly (Hartl, Sethi and Vickson, SIAM Review 37, 1995). Everything is per unit
fraction of a phase, and slopes are with respect to scaled variables.
"""

from __future__ import annotations

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array, largest
from optcontrol.ocp.control_search import ControlSearch
from optcontrol.ocp.mesh import Sampling
from optcontrol.ocp.model import Points
from optcontrol.ocp.scales import TINY, Scales
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Trajectory, Values


class _Tuning(Tuning):
    # The distant controls that are tried, in scales of the control. A second branch may lie far from the first.
    distances: tuple[float, ...] = (0.1, 0.25, 0.6, 1.5, 4.0, 10.0, 30.0, 100.0)
    cancelled: float = 0.01  # of terms that cancel in the slope: the size against which what is left counts
    bisections: int = 10  # to find where a path constraint ends a range of controls, to about 1e-7
    sweeps: int = 4  # over the path constraints, to share a slope among those that bind several controls


_TUNING = _Tuning()
_OFFSETS = np.array([*(-distance for distance in reversed(_TUNING.distances)), 0.0, *_TUNING.distances])


class Hamiltonian:
    """`slope` is what is left of ∂H/∂u once the active constraints have taken their share, and `switching` all of
    it. `influence` is how much the controls matter to the objective at all.
    """

    def __init__(self, task: Task, run: Trajectory, scales: Scales, places: Sampling, values: Values) -> None:
        assert run.multipliers is not None
        self._task, self._scales, self._places = task, scales, places
        model = task.model
        self.points = task.points(run, places, values.states, values.controls)
        self.prices = np.concatenate([values.costates, run.multipliers.integrals.take(places.stage, -2)], axis=-1)
        weights = np.concatenate([self.prices, values.densities], axis=-1)
        self.terms, nonzeros, hessian = model.path.second_order(weights.shape[:-1], *self.points, weights)
        self._nonzeros, path, rates, sizes = (
            nonzeros,
            model.path,
            slice(model.rate_count),
            scales.variables[..., None, :],
        )
        gradient, movable = path.gradient(nonzeros, rates, self.prices) * sizes, ~model.idle.take(places.stage, 0)
        curvatures = abs(path.diagonal(hessian)) * sizes**2
        self.curvature, self.state_slope = curvatures[..., model.controls], gradient[..., model.states]
        self.slope = self.switching = gradient[..., model.controls] * movable
        self.net_influence = (places.weight @ (self.curvature * movable + abs(self.slope))).sum(axis=-1) + TINY
        # On an arc, the terms of a linear control cancel: it acts through the states.
        gross = (path.gradient(abs(nonzeros), rates, abs(self.prices)) * sizes)[..., model.controls]
        linear = gross * (movable & (self.curvature < 1e-9 * gross))
        self.influence = self.net_influence + _TUNING.cancelled * (places.weight @ linear).sum(axis=-1)
        self.state_influence = (places.weight @ curvatures[..., model.states]).sum(axis=-1)
        self.slack_cost = np.zeros(weights.shape[:-1])
        if len(model.path_signs):
            excess = self.terms[..., model.excesses] / scales.path[..., None, :]
            self.excess = excess if model.in_force.all() else np.where(model.in_force[places.stage], excess, -np.inf)
            multipliers = values.densities * scales.path[..., None, :]
            self.densities = self._fitted(multipliers, movable) / scales.path[..., None, :]
            pushes = path.gradient(nonzeros, model.excesses, self.densities) * sizes
            self.state_slope = self.state_slope + pushes[..., model.states]

    def normals(self, variables: slice) -> Array:
        """(place, path constraint, variable): the slopes of the scaled constraints."""
        model, scales = self._task.model, self._scales
        factors = scales.variables[..., None, None, variables] / scales.path[..., None, :, None]
        return model.path.dense(self._nonzeros, model.excesses, variables) * factors

    @property
    def value(self) -> Array:
        return (self.prices * self.terms[..., : self._task.model.rate_count]).sum(axis=-1)

    @property
    def relaxation(self) -> Array:
        """The greatest rate at which a state acts on itself."""
        rows, columns = self._task.model.path.jacobian_pattern
        return largest(self._nonzeros.compress((rows == columns) & (rows < self._task.model.layout.state_count), -1))

    @property
    def local_gain(self) -> Array:
        """What the best change of the controls, by one scale at most, would gain."""
        return _gain(self.slope, self.curvature)

    def _fitted(self, multipliers: Array, movable: Array) -> Array:
        """With those of the constraints on the controls fitted to the slope, from which they take their share.

        Any that are not negative bound the gain.
        """
        model = self._task.model
        is_equation, several = model.path_signs == 0, model.layout.control_count > 1
        multipliers = np.maximum(multipliers, np.where(model.on_control & ~is_equation, 0.0, -np.inf))
        multipliers *= ~model.on_control | several
        if self._task.timetable.holds_controls:
            return multipliers
        slack = np.where(np.isfinite(self.excess), -self.excess, 0.0)
        normals = self.normals(model.controls) * movable[:, None, :]
        self.slope = self.slope + (multipliers[..., None, :] @ normals)[..., 0, :]
        room = np.where(is_equation, 0.0, np.maximum(slack, 0.0))
        counts = np.isfinite(self.excess) & model.on_control
        nearest_first = np.argsort(np.where(counts, room, np.inf), axis=-1)
        for rank in [*range(model.on_control.sum())] * (_TUNING.sweeps if several else 1):
            own = (*np.indices(room.shape[:-1], sparse=True), nearest_first[..., rank])
            normal = normals[own]
            rest = self.slope - multipliers[own][..., None] * normal
            best = -(rest * normal).sum(axis=-1) / ((normal * normal).sum(axis=-1) + TINY)
            best = np.where(is_equation[own[-1]], best, np.maximum(best, 0.0))
            gain = best * room[own] + _gain(rest + best[..., None] * normal, self.curvature)
            fitted = np.where(gain <= _gain(rest, self.curvature), best, 0.0)
            multipliers[own] = np.where(counts[own], fitted, multipliers[own])
            self.slope = rest + multipliers[own][..., None] * normal
        self.slack_cost = (multipliers * slack * model.on_control).sum(axis=-1)
        return multipliers

    def best_controls(self, reluctance: Array | None = None) -> tuple[Array, Array]:
        """The allowed controls of lowest Hamiltonian, and their gain.

        One control at a time is varied over its whole range, and one behind a gate with that open too.
        `reluctance` is, at each place, the cost of the square of each control.
        """
        model, shape = self._task.model, self.prices.shape[:-1]
        zeros = np.zeros((*shape, 1))

        def rows(array: Array) -> Array:
            return (array + zeros).reshape(-1, array.shape[-1])

        points, sizes = Points(*map(rows, self.points)), rows(self._scales.controls[..., None, :])
        own, stage = self.value.ravel(), points.place[:, 1].astype(int)
        best = points.local[:, model.controls].copy()
        if reluctance is not None:
            own += (reluctance * best**2).sum(axis=-1)
        lowest = own.copy()
        for gate, control in [*((None, k) for k in range(model.layout.control_count)), *model.problem.gates]:
            self._task.clock.check()
            local = points.local.copy()
            if gate is not None:
                local[:, model.controls.start + gate] = 1.0
            search, centre = (
                ControlSearch(model, points._replace(local=local), rows(self.prices), reluctance),
                local[:, model.controls][:, control],
            )
            values, costs = search.minimise(
                control, centre[:, None] + sizes[:, control, None] * _OFFSETS, _TUNING.bisections
            )
            better = (costs < lowest) & ~model.idle[stage, control]
            local[:, model.controls.start + control] = values
            best, lowest = np.where(better[:, None], local[:, model.controls], best), np.where(better, costs, lowest)
        return best.reshape(*shape, -1), (own - lowest).reshape(shape)


def _gain(slope: Array, curvature: Array) -> Array:
    return (slope * slope / (2 * curvature + abs(slope) + TINY)).sum(axis=-1)
