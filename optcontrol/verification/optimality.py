"""Pontryagin's conditions, with the costates that the replay integrated rather than the solver's."""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array, largest
from optcontrol.ocp.hamiltonian import Hamiltonian
from optcontrol.ocp.mesh import PIECE, STAGE
from optcontrol.ocp.scales import Scales
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.verification.replay import Replay

# Where the controls matter less than this share of the objective, their slopes are rounding.
_LEAST_INFLUENCE = 1e-6


class Optimality:
    """Each method gives a relative residual for each run."""

    def __init__(self, task: Task, run: Trajectory, scales: Scales, replay: Replay) -> None:
        assert run.multipliers is not None
        self._task, self._run, self._scales, self._replay = task, run, scales, replay
        self._multipliers, self._pieces, self._stations = run.multipliers, replay.pieces, replay.pieces.stations
        self._claimed = run.at(self._stations)
        self._costates = replay.costates.take(self._pieces.of_station, 1).reshape(self._claimed.costates.shape)
        values = self._claimed._replace(costates=self._costates)
        self._hamiltonian = Hamiltonian(task, run, scales, self._stations, values)
        self._influence = self._hamiltonian.influence + _LEAST_INFLUENCE * scales.objective
        self._costate_size = np.maximum(largest(self._costates * scales.states[..., None, :], 2), self._influence)
        self._summands = self._hamiltonian.prices * self._hamiltonian.terms[..., : task.model.rate_count]
        self._size = abs(self._summands).sum(axis=-1) @ self._stations.weight + self._influence
        self._lengths = run.phase_lengths.take(self._stations.phase, -1)
        self._durations = self._stations.weight * self._lengths

    def costates(self) -> Array:
        """The mean distance of the solver's costates from these."""
        errors = largest((self._claimed.costates - self._costates) * self._scales.states[..., None, :])
        return (errors * self._durations).sum(axis=-1) / self._run.times[..., -1] / self._costate_size

    def stationarity(self) -> Array:
        """∂H/∂u, less what active constraints account for; for held controls, its integral over each step."""
        task, weights = self._task, self._stations.weight
        if not task.timetable.holds_controls:
            residual = abs(self._hamiltonian.slope).sum(axis=-1) @ weights + abs(self._hamiltonian.slack_cost @ weights)
            return (residual + self._wrong_signs()) / self._influence
        modes = self._run.mesh.modes[self._pieces.starts.phase]
        step = task.timetable.steps[modes[:, PIECE]] + modes[:, STAGE]
        pulls = self._replay.pulls[..., : task.model.layout.control_count] * ~task.model.idle[modes[:, STAGE]]
        slopes = np.add.reduceat(pulls, np.flatnonzero(np.diff(step, prepend=-1)), axis=1)
        return (
            abs(slopes * self._scales.controls[..., None, :]).sum(axis=(1, 2)) + self._wrong_signs()
        ) / self._influence

    def _wrong_signs(self) -> Array:
        """An inequality may only push, and only where it is active."""
        model, scales, multipliers = self._task.model, self._scales, self._multipliers
        own = slice(1, 1 + len(model.boundary_signs))
        ends, terms = multipliers.boundary[..., own] * (model.boundary_signs != 0), scales.boundary_terms[..., own]
        wrong = (np.maximum(-ends, 0.0) * scales.boundary[..., own] + abs(ends * terms)).sum(axis=-1)
        if not len(model.path_signs):
            return wrong
        path = multipliers.path * (model.path_signs != 0)
        wrong += abs(path * scales.node_terms[..., model.excesses]).sum(axis=(-1, -2))
        pulling = np.maximum(-path, 0.0).sum(axis=-2) + np.maximum(-multipliers.openings, 0.0).sum(axis=-2)
        return wrong + (pulling * (model.path_signs != 0) * scales.path).sum(axis=-1)

    def hamiltonian(self) -> Array:
        """The mean deviation of H − ∫ ∂H/∂t dt from its mean over each phase."""
        stations, count = self._stations, self._task.model.layout.control_count
        # Moving both ends of a phase alike shifts time, so the sum of their pulls is the integral of ∂H/∂t.
        shifts = self._replay.pulls[..., count : count + 2].sum(axis=-1)
        before = (shifts.cumsum(axis=1) - shifts).take(self._pieces.of_station, 1)
        conserved = self._summands.sum(axis=-1) - before * self._lengths
        means = np.add.reduceat(conserved * stations.weight, stations.firsts[self._run.mesh.opens_phase], axis=-1)
        return abs(conserved - means.take(stations.phase, -1)) @ stations.weight / self._size

    def transversality(self) -> Array:
        """The Lagrangian's slopes in the initial state, the integrals, the design and every time that is free."""
        run, scales, replay, layout = self._run, self._scales, self._replay, self._task.model.layout
        gradient, places, mesh = replay.endpoint_gradient, layout.places, run.mesh
        slopes = [
            replay.initial_gradient * scales.states,
            ((gradient.take(places.integrals, 1) - self._multipliers.integrals) * scales.integrals[..., None, :]),
            gradient.take(places.design, 1) * scales.design,
        ]
        others = largest(np.concatenate([slope.reshape(len(gradient), -1) for slope in slopes], axis=1))
        own = slice(layout.control_count, layout.control_count + 2)
        by_phase = np.add.reduceat(replay.pulls[..., own], self._pieces.of_event[:-1], axis=1)
        times = self._multipliers.events[..., -1] + np.zeros((len(gradient), 1))
        times[:, :-1] += by_phase[..., 0]
        times[:, 1:] += by_phase[..., 1]
        times[:, mesh.boundaries[1:]] += gradient.take(places.times, 1)
        lengths = np.concatenate([run.phase_lengths, run.phase_lengths[..., -1:]], axis=-1)
        reach = np.minimum(lengths[..., 1:], lengths[..., :-1]) * ~mesh.pinned[1:]
        size = np.maximum(self._costate_size, scales.objective)
        return np.maximum(others / size, largest(times[:, 1:] * reach) / self._size)

    def distant_gain(self) -> Array:
        """How much lower the Hamiltonian is at the best allowed control over its whole range."""
        return self._hamiltonian.best_controls()[1] @ self._stations.weight / self._influence
