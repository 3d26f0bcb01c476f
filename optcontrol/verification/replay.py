"""Integrates a solution's controls again, and its costates back from the end, with steps of the integrator's own.

The run is cut into pieces that are integrated side by side, each from the claimed state and with its
sensitivities, as in multiple shooting. Chaining the pieces then gives the one run from t = 0, exact to the square
of its distance from the claimed one.
"""

from __future__ import annotations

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
    """The replayed path at the integrator's points, as a flat list over all runs."""

    run: Array
    phase: Array
    points: Points
    claimed_run: Array
    claimed: Points  # the solution's own path, at both ends and the middle of each step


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
        ode, nx, stepper = self._ode, self._nx, Radau(max(accuracy, 1e-13, min(np.max(scales.rounding), 1e-11)))
        ends, width = np.empty(ode.start.shape), self._task.model.path.variable_count
        chained = np.zeros((*ends.shape, width))
        chained[:, :nx, :nx], self._steps = np.eye(nx), []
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
                update = steps.sensitivity[..., :nx] @ chained[members, :nx]
                update[..., nx:] += steps.sensitivity[..., nx:]
                update[:, nx:] += chained[members, nx:]
                chained[members] = update
                shares = steps.times[:, None] + steps.lengths[:, None] * stepper.positions
                self._steps.append((members, shares, steps.values[..., :nx]))
            ends[own] = np.where(integration.finished[:, None], integration.values, np.nan)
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
        prices = self._multipliers.integrals[..., pieces.starts.stage, :].reshape(runs, count, 1, -1)
        running = (prices @ sensitivities[:, :, model.integrands])[:, :, 0] + sensitivities[:, :, -1]
        opening, closing = self._atoms()
        # The gradient in the endpoint has a part from the path, which in turn depends on the costates.
        at_end = (self._multipliers.boundary[..., None, :] @ scales.boundary_jacobian).reshape(runs, -1)
        self.endpoint_gradient = at_end
        for _ in range(4 if (model.shared < places.states.size).any() else 1):
            jumps = np.zeros((runs, count + 1, nx))
            jumps[:, pieces.of_event] = self._multipliers.events[..., :nx]
            jumps[:, pieces.of_event[mesh.boundaries]] += self.endpoint_gradient[:, places.states]
            jumps[:, 1:] += closing[..., :nx]
            jumps[:, :-1] += opening[..., :nx]
            transitions, sources = sensitivities[:, ::-1, :nx, :nx].mT, (running[..., :nx] + jumps[:, :-1])[:, ::-1]
            jumped = _chained(transitions, sources[..., None], jumps[:, -1:, :, None])[:, ::-1, :, 0]
            self.initial_gradient, arriving = jumped[:, 0], jumped[:, 1:, None]
            self.costates = jumped[:, :-1] - jumps[:, :-1]
            self.pulls = ((arriving @ sensitivities[:, :, :nx])[:, :, 0] + running + opening + closing)[..., nx:]
            self.endpoint_gradient = at_end.copy()
            self.endpoint_gradient[:, model.shared] += self.pulls[..., model.phase_times.stop - nx :].sum(axis=1)
        self.boundary_gradient = at_end
        # What the replay's drift costs in the path constraints, and at the edges, to first order.
        interior = jumps.copy()
        interior[:, pieces.of_event[mesh.boundaries]] -= self.endpoint_gradient[:, places.states]
        self.constraint_cost += (interior * self.drift).sum(axis=(1, 2))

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

    def samples(self) -> Samples:
        members, shares, states = (np.concatenate(parts) for parts in zip(*self._steps, strict=True))
        run, piece = np.divmod(members, len(self.pieces.width))
        before, after = self.drift[run, piece, None], self.drift[run, piece + 1, None]
        self._ode.first = 0
        replayed = states + before + shares[..., None] * (after - before)
        claimed = self._ode.predict(members, shares, self._ode.start[members])[..., : self._nx]
        runs, phases = run.repeat(shares.shape[1]), self.pieces.starts.phase[piece].repeat(shares.shape[1])
        fewer = shares[:, ::4], claimed[:, ::4]
        return Samples(
            runs,
            phases,
            self._flat(members, shares, replayed),
            run.repeat(fewer[0].shape[1]),
            self._flat(members, *fewer),
        )

    def _flat(self, members: Array, shares: Array, states: Array) -> Points:
        local, place, context = self._ode.points(members, shares, states)[0]
        return Points(
            local.reshape(shares.size, -1),
            place.reshape(shares.size, -1),
            context[:, 0].repeat(shares.shape[1], axis=0),
        )


def _chained(transitions: Array, sources: Array, first: Array) -> Array:
    """All x along the second axis, from the first, where the next x = transition @ x + source.

    Neighbours are joined in pairs, which halves the chain (odd-even reduction).
    """
    if (count := transitions.shape[1]) <= _SHORT_CHAIN:
        links = [first]
        for k in range(count):
            links.append(transitions[:, k : k + 1] @ links[-1] + sources[:, k : k + 1])
        return np.concatenate(links, axis=1)
    even, odd, chain = slice(0, count - 1, 2), slice(1, None, 2), np.empty((len(first), count + 1, *first.shape[2:]))
    joined = transitions[:, odd] @ transitions[:, even], transitions[:, odd] @ sources[:, even] + sources[:, odd]
    chain[:, ::2] = _chained(*joined, first)
    chain[:, odd] = transitions[:, ::2] @ chain[:, :count:2] + sources[:, ::2]
    return chain
