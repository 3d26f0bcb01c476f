"""Integrates a solution's controls again, and its costates back from the end, with steps of the integrator's own.

The run is cut into pieces that are integrated side by side, each from the claimed state and with its
sensitivities, as in multiple shooting. Chaining the pieces then gives the one run from t = 0, exact to the square
of its distance from the claimed one.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import Sampling
from optcontrol.ocp.model import Points
from optcontrol.ocp.scales import Scales
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.simulation.integrator import Integration
from optcontrol.simulation.steppers import Radau
from optcontrol.verification.pieces import PieceOde, Pieces

_SHORT_CHAIN = 16
_MOST_STEPS = 400  # in one piece
_ENTRIES = 4_000_000  # in the matrices of the pieces that are integrated at once


class Samples(NamedTuple):
    """Some points of each of the integrator's steps, with the run and the phase of each step."""

    run: Array
    phase: Array
    points: Points


class Replay:
    """Arrays have a leading axis of runs, even for one.

    `drift` (run, 1 + piece, state) is the replayed state less the claimed one, and `costates` (run, piece, state)
    are those at each piece's start. `pulls` (run, piece, variable) is each piece's part in the Lagrangian's gradient
    in the path's variables beyond the states. All are nan where the integration failed.
    """

    def __init__(self, task: Task, run: Trajectory, scales: Scales) -> None:
        assert run.multipliers is not None
        self._task, self._run, self._multipliers = task, run, run.multipliers
        self.pieces = Pieces(task, run)
        self._ode = PieceOde(task, run, scales, self.pieces)
        self._nx, self._runs = task.model.layout.state_count, self._ode.runs
        ends, sensitivities = self._integrate(min(task.tolerances.objective, 1e-6) / 100, scales)
        self._chain_forwards(ends, sensitivities)
        self._chain_backwards(sensitivities, scales)

    def _integrate(self, accuracy: float, scales: Scales) -> tuple[Array, Array]:
        # Asked for more than the states' own rounding allows, the integrator would never finish.
        ode, nx, stepper = self._ode, self._nx, Radau(max(accuracy, 1e-13, min(scales.rounding.max(), 1e-11)))
        ends, width = np.empty(ode.start.shape), self._task.model.path.variable_count
        chained = np.zeros((*ends.shape, width))
        chained[:, :nx, :nx], taken = np.eye(nx), []
        group = max(_ENTRIES // ((stepper.stages * nx) ** 2 + 4 * stepper.stages * width * ends.shape[1]), 1)
        for first in range(0, len(ends), group):
            own = slice(first, first + group)
            ode.first, count = first, len(ends[own])
            ode.sizes = ode.all_sizes[own]
            span = np.zeros(count), np.ones(count)
            integration = Integration(ode, stepper, ode.start[own], span, self._task.clock, _MOST_STEPS)
            for steps in integration:
                assert steps.sensitivity is not None
                members = first + steps.members
                before = chained.take(members, 0)
                update = steps.sensitivity[..., :nx] @ before[:, :nx]
                update[..., nx:] += steps.sensitivity[..., nx:]
                update[:, nx:] += before[:, nx:]
                chained[members] = update
                shares = steps.times[:, None] + steps.lengths[:, None] * stepper.positions
                taken.append((members, shares, steps.values[..., :nx]))
            ends[own] = np.where(integration.finished[:, None], integration.values, np.nan)
        ode.first, self._steps = 0, [np.concatenate(parts) for parts in zip(*taken, strict=True)]
        return ends.reshape(self._runs, -1, ends.shape[-1]), chained.reshape(self._runs, -1, *chained.shape[1:])

    def _chain_forwards(self, ends: Array, sensitivities: Array) -> None:
        nx, runs, model = self._nx, self._runs, self._task.model
        starts = self._ode.start.reshape(ends.shape)[..., :nx]
        last = self._run.states[..., -1:, :].reshape(runs, 1, nx)
        misses = (ends[..., :nx] - np.concatenate([starts[:, 1:], last], axis=1))[..., None]
        drift = _chained(sensitivities[:, :, :nx, :nx], misses, np.zeros((runs, 1, nx, 1)))
        self.drift = drift[..., 0]
        gained = ends[..., model.integrands] + (sensitivities[:, :, model.integrands, :nx] @ drift[:, :-1])[..., 0]
        self.integrals = np.add.reduceat(gained, self.pieces.of_event[self._run.mesh.boundaries[:-1]], axis=1)
        self.constraint_cost = (ends[..., -1] + (sensitivities[:, :, -1, :nx] * self.drift[:, :-1]).sum(axis=-1)).sum(
            axis=1
        )

    def _chain_backwards(self, sensitivities: Array, scales: Scales) -> None:
        model, mesh, nx, runs, pieces = self._task.model, self._run.mesh, self._nx, self._runs, self.pieces
        count, places = len(pieces.width), model.layout.places
        prices = self._multipliers.integrals.take(pieces.starts.stage, -2).reshape(runs, count, 1, -1)
        running = (prices @ sensitivities[:, :, model.integrands])[:, :, 0] + sensitivities[:, :, -1]
        (opening, closing), boundaries = self._atoms(), pieces.of_event[mesh.boundaries]
        within = np.zeros((runs, count + 1, nx))  # the costates' jumps at the edges and the path constraints
        within[:, pieces.of_event] = self._multipliers.events[..., :nx]
        within[:, 1:] += closing[..., :nx]
        within[:, :-1] += opening[..., :nx]
        # The gradient in the endpoint has a part from the path, which in turn depends on the costates.
        at_end = (self._multipliers.boundary[..., None, :] @ scales.boundary_jacobian).reshape(runs, -1)
        self.endpoint_gradient = at_end
        for _ in range(4 if (model.shared < places.states.size).any() else 1):
            jumps = within.copy()
            jumps[:, boundaries] += self.endpoint_gradient.take(places.states, 1)
            transitions, sources = sensitivities[:, ::-1, :nx, :nx].mT, (running[..., :nx] + jumps[:, :-1])[:, ::-1]
            jumped = _chained(transitions, sources[..., None], jumps[:, -1:, :, None])[:, ::-1, :, 0]
            self.initial_gradient, arriving = jumped[:, 0], jumped[:, 1:, None]
            self.costates = jumped[:, :-1] - jumps[:, :-1]
            self.pulls = ((arriving @ sensitivities[:, :, :nx])[:, :, 0] + running + opening + closing)[..., nx:]
            self.endpoint_gradient = at_end.copy()
            self.endpoint_gradient[:, model.shared] += self.pulls[..., model.phase_times.stop - nx :].sum(axis=1)
        self.boundary_gradient = at_end
        # What the replay's drift costs in the path constraints, and at the edges, to first order.
        self.constraint_cost += (within * self.drift).sum(axis=(1, 2))

    def _atoms(self) -> tuple[Array, Array]:
        """The gradients of the path constraints that act at an instant: at each piece's start, and at its end."""
        task, run, model, pieces = self._task, self._run, self._task.model, self.pieces
        pulls = np.zeros((2, self._runs, len(pieces.width), model.path.variable_count))
        if len(model.path_signs):
            each = np.arange(len(run.mesh.degree))
            sides = (
                (self._multipliers.openings, pieces.of_interval[:-1]),
                (run.closing_atoms, pieces.of_interval[1:] - 1),
            )
            for side, (atoms, own) in enumerate(sides):
                points = task.along(run, Sampling(run.mesh, each, np.full(len(each), float(side))))
                normals = model.path.dense(model.path.first_order(atoms.shape[:-1], *points)[1], model.excesses)
                pulls[side][:, own] = (atoms[..., None, :] @ np.where(atoms[..., None] == 0, 0.0, normals))[..., 0, :]
        return pulls[0], pulls[1]

    @cached_property
    def replayed(self) -> Samples:
        """At all the integrator's points."""
        members, shares, states = self._steps
        run, piece = np.divmod(members, len(self.pieces.width))
        before, after = self.drift[run, piece, None], self.drift[run, piece + 1, None]
        return self._samples(shares, states + before + shares[..., None] * (after - before))

    @cached_property
    def claimed(self) -> Samples:
        """The solution's own path, at both ends and the middle of each step."""
        return self._samples(self._steps[1][:, ::4])

    def _samples(self, shares: Array, states: Array | None = None) -> Samples:
        run, piece = np.divmod(members := self._steps[0], len(self.pieces.width))
        return Samples(run, self.pieces.starts.phase[piece], self._ode.points(members, shares, states)[0])


def _chained(transitions: Array, sources: Array, first: Array) -> Array:
    """All x along the second axis, from the first, where the next x = transition @ x + source.

    Neighbours are joined in pairs, which halves the chain (odd-even reduction).
    """
    if (count := transitions.shape[1]) <= _SHORT_CHAIN:
        links = [first[:, 0]]
        for transition, source in zip(transitions.swapaxes(0, 1), sources.swapaxes(0, 1), strict=True):
            links.append(transition @ links[-1] + source)
        return np.array(links).swapaxes(0, 1)
    even, odd, chain = slice(0, count - 1, 2), slice(1, None, 2), np.empty((len(first), count + 1, *first.shape[2:]))
    joined = transitions[:, odd] @ transitions[:, even], transitions[:, odd] @ sources[:, even] + sources[:, odd]
    chain[:, ::2] = _chained(*joined, first)
    chain[:, odd] = transitions[:, ::2] @ chain[:, :count:2] + sources[:, ::2]
    return chain
