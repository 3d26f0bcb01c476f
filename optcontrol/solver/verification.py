"""The checks that a solution must pass. None of them shares the collocation's error."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.observer import ENTROPY_RATE, FLUX, TC, TH
from optcontrol.plant.system import DURATION, ENTROPY, HEAT_IN, WORK
from optcontrol.solver import radau
from optcontrol.solver.integrator import STOPS
from optcontrol.solver.residuals import Residuals, at_probes, largest

_OTHER_CONTROLS = np.array([-2.0, -0.6, -0.15, 0.15, 0.6, 2.0])
# Below this, the integrator's own error would be measured.
_INTEGRATOR_FLOOR = 2e-10
_FINEST = 1e-13


class Check(NamedTuple):
    """For a batch of runs, `value` and `passed` have an entry for each."""

    value: Array
    allowed: float | Array
    fault: str  # what a failure means

    @property
    def passed(self) -> Array:
        return self.value <= self.allowed


def verify(residuals: Residuals) -> dict[str, Check]:
    job, path_tol = residuals.job, residuals.job.path_tol
    totals_tol = max(10 * job.tol, 10 * _INTEGRATOR_FLOOR)
    states, totals, objective, objective_tol = _rerun(residuals, max(min(job.tol, 1e-6) / 1000, _FINEST))
    if not totals.ndim and (
        totals > totals_tol or objective > objective_tol
    ):  # the integrator may be the one that errs
        states, totals, objective, objective_tol = _rerun(residuals, _FINEST)
    energy, entropy = _balances(residuals)
    hamiltonian, transversality = _hamiltonian(residuals)
    violation = np.maximum(largest(residuals.violation), _target_violation(residuals))
    return {
        "error_estimate": Check(residuals.objective.sum(axis=-1), job.tol, "the objective has not converged"),
        "rerun_objective": Check(objective, objective_tol, "a simulation of the control gives another objective"),
        "rerun_states": Check(states, path_tol, "a simulation of the control gives other temperatures"),
        "rerun_totals": Check(totals, totals_tol, "a simulation of the control gives other totals"),
        "energy_balance": Check(energy, totals_tol, "the energy balance does not close"),
        "entropy_balance": Check(entropy, totals_tol, "the entropy balance does not close"),
        "costate_equation": Check(largest(residuals.costate), path_tol, "the costates break their equation"),
        "stationarity": Check(largest(residuals.control), 3 * path_tol, "the control is not stationary"),
        "hamiltonian": Check(hamiltonian, 30 * path_tol, "the Hamiltonian is not constant"),
        "transversality": Check(transversality, 30 * path_tol, "the costates break their final conditions"),
        "minimum_principle": Check(_better_control(residuals), path_tol, "a distant control would do better"),
        "constraint_violation": Check(violation, job.limit_tol, "a constraint is broken"),
    }


def objective_error(checks: dict[str, Check]) -> Array:
    return np.maximum(checks["error_estimate"].value, checks["rerun_objective"].value)


def _rerun(residuals: Residuals, accuracy: float) -> tuple[Array, Array, Array, Array]:
    """By how much a simulation misses the states, the totals and the objective; and how much the last may."""
    job, run, scales, sizes = residuals.job, residuals.run, residuals.scales, residuals.end_variable_scales
    # Asked for more than the temperatures' own rounding allows, the integrator would never finish.
    accuracy = max(accuracy, min(10.0 ** math.ceil(math.log10(residuals.rounding.max())), 1e-11))
    reached = job.compiled.integrator.run(run, residuals.context, scales, residuals.stiffness, accuracy)
    claimed = radau.basis_at(STOPS, run.mesh.terms) @ run.coefficients[..., :2]
    states = largest((reached[..., :2] - claimed) / at_probes(scales.states), 3)
    shift, final = np.zeros(sizes.shape), reached[..., -1, -1, :]
    shift[..., :2] = final[..., :2] - run.states[..., -1, :]
    shift[..., WORK : WORK + job.derivatives.integral_count] = final[..., 2:] - run.integrals
    # The simulation misses the end conditions by a little, which their multipliers put a price on.
    prices = residuals.end_gradient / residuals.objective_size[..., None]
    noise = _INTEGRATOR_FLOOR * abs(prices * sizes).sum(axis=-1)
    return states, largest(shift / sizes), abs((prices * shift).sum(axis=-1)), np.maximum(job.tol, noise)


def _balances(residuals: Residuals) -> tuple[Array, Array]:
    """The totals against the reservoirs' own changes, which are integrals over their states, not over time."""
    job, run, probes = residuals.job, residuals.run, residuals.probes
    starts = residuals.values[..., :1, :2]
    spans = run.states[..., run.mesh.last_node, None, :] - starts
    points = np.zeros((*residuals.values.shape[:-1], 4))
    points[..., :2] = starts + spans * probes.positions[:, None]
    rows = job.observer.values(points, residuals.segments, at_probes(residuals.context))
    work, heat_in, produced = (run.integrals[..., index - WORK] for index in (WORK, HEAT_IN, ENTROPY))
    heats = np.stack([-heat_in, heat_in - work], axis=-1)
    gains, temperatures = rows[..., job.observer.capacities] * spans, rows[..., TH : TC + 1]
    infinite, first = [store.infinite for store in job.system.stores], temperatures[..., 0, 0, :]
    energies = np.where(infinite, heats, (probes.weights @ gains).sum(axis=-2))
    entropies = np.where(infinite, heats / first, (probes.weights @ (gains / temperatures)).sum(axis=-2))
    sizes = residuals.scales.integrals
    heat_size = sizes[..., 0] + sizes[..., 1]
    entropy_size = sizes[..., 2] + heat_size / largest(first)
    return largest(energies - heats) / heat_size, abs(entropies.sum(axis=-1) - produced) / entropy_size


def _hamiltonian(residuals: Residuals) -> tuple[Array, Array]:
    """The spread of the Hamiltonian where it must be constant, and the errors of the final conditions."""
    job, run, multipliers, scales = residuals.job, residuals.run, residuals.multipliers, residuals.scales
    parts = residuals.terms * residuals.prices / run.phase_lengths[..., run.mesh.phase, None, None]
    hamiltonian, size = parts.sum(axis=-1), largest(parts, 3) + residuals.influence / run.times[..., -1]
    autonomous = not job.system.depends_on_time
    spread = largest(hamiltonian - hamiltonian[..., -1:, -1:], 2) / size * autonomous
    if job.system.path_uses_totals:  # then the path, too, pulls on the final values
        return spread, 0 * spread
    wanted = residuals.end_gradient
    error = largest(
        (multipliers.integrals - wanted[..., WORK : WORK + job.derivatives.integral_count]) * scales.integrals
    )
    if not run.mesh.confined and not (multipliers.limits[..., -1, :] * job.derivatives.on_state).any():
        error = np.maximum(error, largest((multipliers.costates[..., -1, :] - wanted[..., :2]) * scales.states))
    error = error / np.maximum(residuals.costate_size, residuals.objective_size)
    return spread, np.maximum(error, abs(hamiltonian[..., -1, -1] + wanted[..., DURATION]) / size * autonomous)


def _better_control(residuals: Residuals) -> Array:
    """How much lower the Hamiltonian is at any allowed control far from the chosen one."""
    job, run, multipliers, observer = residuals.job, residuals.run, residuals.multipliers, residuals.job.observer
    points = np.repeat(run.points[..., None, :], len(_OTHER_CONTROLS), axis=-2)
    points[..., 2] += residuals.scales.control[..., None] * _OTHER_CONTROLS
    rows = observer.values(points, run.mesh.node_segments[:, None], at_probes(residuals.context))
    allowed = observer.valid(rows) & (rows[..., ENTROPY_RATE] >= 0)
    if job.derivatives.limit_count:
        allowed &= ((observer.limit_excess(rows) <= 0) | job.derivatives.on_state).all(axis=-1)
    changes = residuals.node_rows[..., None, observer.derivatives] - rows[..., observer.derivatives]
    gains = (
        changes[..., :2] @ multipliers.costates[..., None]
        + changes[..., 2:] @ multipliers.integrals[..., None, :, None]
    )
    best = np.where(allowed & (gains[..., 0] > 0), gains[..., 0], 0.0).max(axis=-1)
    return (run.node_durations * best).sum(axis=-1) / residuals.influence


def _target_violation(residuals: Residuals) -> Array:
    signs = residuals.job.observer.target_signs
    excess = (residuals.end_terms / residuals.end_scales)[..., 1 : 1 + len(signs)]
    return np.where(signs == 0, abs(excess), excess).max(axis=-1, initial=0.0)


def rows_along(residuals: Residuals) -> Array:
    """The observer's rows at the probes and at the nodes."""
    run, points = residuals.run, residuals.values[..., :4].copy()
    points[..., 3] = run.interval_starts[..., None] + run.interval_lengths[..., None] * residuals.probes.positions
    rows = residuals.job.observer.values(points, residuals.segments, at_probes(residuals.context))
    return np.concatenate(
        [rows.reshape(*rows.shape[:-3], -1, rows.shape[-1]), residuals.node_rows[..., : rows.shape[-1]]], axis=-2
    )


def breaks_second_law(rows: Array) -> Array:
    return rows[..., ENTROPY_RATE].min(axis=-1) < -1e-10 * largest(rows[..., FLUX] / rows[..., TC])
