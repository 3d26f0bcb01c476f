"""The checks that a solution must pass."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array, largest
from optcontrol.ocp.mesh import PIECE, REGIMES
from optcontrol.ocp.scales import TINY, Scales
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.verification.optimality import Optimality
from optcontrol.verification.replay import Replay, Samples

_INTEGRATOR_FLOOR = 2e-10  # below this, the integrator's own error would be measured


class Check(NamedTuple):
    """`value` has an entry for each run of a batch. It is None if the check does not apply, and `fault` says why."""

    value: Array | None
    allowed: float | Array
    fault: str  # what a failure means

    @property
    def passed(self) -> Array:
        return np.True_ if self.value is None else self.value <= self.allowed  # type: ignore[return-value]


class Report(NamedTuple):
    checks: dict[str, Check]
    claimed: Samples  # the solution's own path, wherever the replay stepped


def verify(task: Task, run: Trajectory, scales: Scales | None = None) -> Report:
    scales, tolerances = scales or Scales(task, run), task.tolerances
    replay = Replay(task, run, scales)
    optimality = Optimality(task, run, scales, replay)
    totals, objective, noise = _totals(task, run, scales, replay)
    states = largest(replay.drift / scales.states[..., None, :], 2)
    objective_tol = np.maximum(tolerances.objective, noise).reshape(run.times.shape[:-1])
    path_tol, pontryagin = tolerances.path, 10 * tolerances.path
    violation, straying = _violation(task, scales, replay), _straying(task, run, scales, replay)
    distant = Check(None, 0.0, "it does not hold for controls that are held over steps")
    if not task.timetable.holds_controls:
        distant = Check(optimality.distant_gain(), path_tol, "a distant control would do better")
    checks = {
        "rerun_objective": Check(objective, objective_tol, "a replay gives another objective"),
        "rerun_states": Check(states, path_tol, "a replay gives other states"),
        "rerun_totals": Check(totals, tolerances.totals, "a replay gives other totals"),
        **_invariants(task, run, scales),
        "costate_equation": Check(optimality.costates(), pontryagin, "the costates break their equation"),
        "stationarity": Check(optimality.stationarity(), pontryagin, "the control is not stationary"),
        "hamiltonian": Check(optimality.hamiltonian(), 3 * pontryagin, "the Hamiltonian breaks dH/dt = ∂H/∂t"),
        "transversality": Check(optimality.transversality(), 3 * pontryagin, "a transversality condition is broken"),
        "minimum_principle": distant,
        "constraint_violation": Check(violation, tolerances.totals, "a constraint is broken"),
        "regime_changes": Check(straying, path_tol, "a replay changes regime elsewhere"),
    }
    if not task.model.layout.state_count:
        checks |= dict.fromkeys(("rerun_states", "costate_equation"), Check(None, 0.0, "the problem has no state"))
    batch = run.times.shape[:-1]
    for name, (value, allowed, fault) in checks.items():
        if value is not None and value.shape != batch:
            checks[name] = Check(value.reshape(batch), allowed, fault)
    return Report(checks, replay.claimed)


def _totals(task: Task, run: Trajectory, scales: Scales, replay: Replay) -> tuple[Array, Array, Array]:
    """By how much the replay misses the endpoint and the objective; and how much of the latter is noise."""
    places, shift = task.model.layout.places, np.zeros(replay.boundary_gradient.shape)
    shift[:, places.states] = replay.drift.take(replay.pieces.of_event[run.mesh.boundaries], 1)
    shift[:, places.integrals] = replay.integrals - run.integrals
    # The replay misses the constraints by a little, which their multipliers put a price on.
    prices = replay.endpoint_gradient / scales.objective[..., None]
    priced = (prices * shift).sum(axis=-1) + replay.constraint_cost / scales.objective
    return largest(shift / scales.endpoint), abs(priced), _INTEGRATOR_FLOOR * abs(prices * scales.endpoint).sum(axis=-1)


def _invariants(task: Task, run: Trajectory, scales: Scales) -> dict[str, Check]:
    """The claimed totals against integrals over the states, which the collocation never takes."""
    laws, nx = task.model.problem.invariants, task.model.layout.state_count
    if not laws:
        return {}
    points = task.along(run, places := run.mesh.gauss(1, 3))
    rows = task.model.invariants(points.local.shape[:-1], *points.in_time())[0]
    rows, totals = rows[..., : len(laws) * (nx + 1)], rows[..., 0, len(laws) * (nx + 1) :]
    densities = rows[..., : len(laws) * nx].reshape(*rows.shape[:-1], len(laws), nx)
    changes = densities * run.slopes_at(places).states[..., None, :]
    rates = rows[..., len(laws) * nx :] * run.phase_lengths.take(places.phase, -1)[..., None]
    misses = places.weight @ (changes.sum(axis=-1) - rates)
    sizes = places.weight @ abs(rates) + (abs(densities).max(axis=-3) * scales.states[..., None, :]).sum(axis=-1)
    checks, first = dict[str, Check](), 0
    for index, law in enumerate(laws):
        own, first = totals[..., first : first + len(law.totals)], first + len(law.totals)
        error = abs(misses[..., index] - own.sum(axis=-1)) / (sizes[..., index] + abs(own).sum(axis=-1) + TINY)
        known = checks[law.name].value if law.name in checks else None
        fault = f"the {law.name.replace('_', ' ')} does not close"
        checks[law.name] = Check(error if known is None else np.maximum(known, error), task.tolerances.totals, fault)
    return checks


def _worst_by_run(values: Array, samples: Samples, runs: int) -> Array:
    worst = np.zeros(runs)
    np.maximum.at(worst, samples.run, values.reshape(len(values), -1).max(axis=1, initial=0.0))
    return worst


def _violation(task: Task, scales: Scales, replay: Replay) -> Array:
    model, signs = task.model, task.model.boundary_signs
    excess = (scales.boundary_terms / scales.boundary)[..., 1 : 1 + len(signs)]
    worst = np.where(signs == 0, abs(excess), excess).max(axis=-1, initial=0.0)
    if not len(model.path_signs):
        return worst
    run, _, points = samples = replay.replayed
    excess = model.path.values(points.local.shape[:-1], *points)[..., model.excesses]
    excess = np.where(model.path_signs == 0, abs(excess), excess) / np.atleast_2d(scales.limits)[run, None]
    excess = np.where(model.in_force[points.place[:, :1, 1].astype(int)], excess, 0.0)
    return np.maximum(worst, _worst_by_run(excess, samples, worst.size))


def _straying(task: Task, run: Trajectory, scales: Scales, replay: Replay) -> Array:
    """How far the replay leaves the regimes and the pieces of the timetable whose equations it follows."""
    model, worst = task.model, np.zeros(len(replay.drift))
    if not (model.has_edges or len(task.timetable.breakpoints)):
        return worst
    own, phase, points = samples = replay.replayed
    terms, sizes, local = np.atleast_2d(scales.boundary_terms), np.atleast_2d(scales.states), points.local
    lengths = np.diff(local[..., model.phase_times])[..., 0]
    tracks = [(task.timetable.breakpoints + 0 * terms[:, :1], points.in_time()[0][..., -1], lengths, PIECE)]
    tracks += [
        (terms[:, edges], local[..., k], sizes[own, k, None], REGIMES + k) for k, edges in enumerate(model.edges)
    ]
    for edges, values, size, column in tracks:
        if edges.size:
            bounds = np.pad(edges, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
            regime = run.mesh.modes[phase, column]
            outside = np.maximum(bounds[own, regime, None] - values, values - bounds[own, regime + 1, None])
            worst = np.maximum(worst, _worst_by_run(outside / size, samples, len(worst)))
    return worst
