"""The checks that a solution must pass. None of them shares the collocation's error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optcontrol.model.kernel import Array
from optcontrol.model.observer import ENTROPY_RATE, TC, TH
from optcontrol.model.system import DURATION, ENTROPY, HEAT_IN, WORK
from optcontrol.solver import radau
from optcontrol.solver.integrator import STOPS
from optcontrol.solver.residuals import Residuals

_TINY = 1e-290
_OTHER_CONTROLS = np.array([-2.0, -0.6, -0.15, 0.15, 0.6, 2.0])
# Below this, the integrator's own error would be measured.
_INTEGRATOR_FLOOR = 2e-10
_FINEST = 1e-13


class Check(NamedTuple):
    value: float
    allowed: float
    fault: str  # what a failure means

    @property
    def passed(self) -> bool:
        return self.value <= self.allowed


def verify(residuals: Residuals) -> dict[str, Check]:
    job, path_tol = residuals.job, residuals.job.path_tol
    totals_tol = max(10 * job.tol, 10 * _INTEGRATOR_FLOOR)
    states, totals, objective = _rerun(residuals, max(min(job.tol, 1e-6) / 1000, _FINEST))
    if totals > totals_tol or objective[0] > objective[1]:  # the integrator may be the one that errs
        states, totals, objective = _rerun(residuals, _FINEST)
    energy, entropy = _balances(residuals)
    hamiltonian, transversality = _hamiltonian(residuals)
    estimate = float(residuals.objective.sum())
    violation = max(residuals.violation.max(), _target_violation(residuals))
    return {
        "error_estimate": Check(estimate, job.tol, "the objective has not converged"),
        "rerun_objective": Check(*objective, "a simulation of the control gives another objective"),
        "rerun_states": Check(states, path_tol, "a simulation of the control gives other temperatures"),
        "rerun_totals": Check(totals, totals_tol, "a simulation of the control gives other totals"),
        "energy_balance": Check(energy, totals_tol, "the energy balance does not close"),
        "entropy_balance": Check(entropy, totals_tol, "the entropy balance does not close"),
        "costate_equation": Check(residuals.costate.max(), path_tol, "the costates break their equation"),
        "stationarity": Check(residuals.control.max(), 3 * path_tol, "the control is not stationary"),
        "hamiltonian": Check(hamiltonian, 30 * path_tol, "the Hamiltonian is not constant"),
        "transversality": Check(transversality, 30 * path_tol, "the costates break their final conditions"),
        "minimum_principle": Check(_better_control(residuals), path_tol, "a distant control would do better"),
        "constraint_violation": Check(violation, job.limit_tol, "a constraint is broken"),
    }


def _rerun(residuals: Residuals, accuracy: float) -> tuple[float, float, tuple[float, float]]:
    job, run, scales = residuals.job, residuals.run, residuals.scales
    reached = job.compiled.integrator.run(run, residuals.context, scales, residuals.stiffness, accuracy)
    claimed = radau.basis_at(STOPS, run.mesh.terms) @ run.coefficients[..., :2]
    states = abs((reached[..., :2] - claimed) / scales.states).max()
    shift = np.zeros(len(residuals.end_variable_scales))
    shift[:2], shift[WORK : WORK + len(run.integrals)] = (
        reached[-1, -1, :2] - run.states[-1],
        reached[-1, -1, 2:] - run.integrals,
    )
    totals = abs(shift / residuals.end_variable_scales).max()
    # The simulation misses the end conditions by a little, which their multipliers put a price on.
    prices = residuals.end_jacobian @ residuals.multipliers.end
    noise = _INTEGRATOR_FLOOR * (abs(prices) @ residuals.end_variable_scales) / residuals.objective_size
    return states, totals, (abs(prices @ shift) / residuals.objective_size, max(job.tol, noise))


def _balances(residuals: Residuals) -> tuple[float, float]:
    """The totals against the reservoirs' own changes, which are integrals over their states, not over time."""
    job, run, mesh, probes = residuals.job, residuals.run, residuals.run.mesh, residuals.probes
    starts = residuals.values[:, 0, :2]
    spans = run.states[mesh.last_node] - starts
    points = np.zeros((len(spans), len(probes.positions), 4))
    points[..., :2] = starts[:, None] + spans[:, None] * probes.positions[:, None]
    segments = np.repeat(mesh.segments[mesh.phase], len(probes.positions), axis=0)
    rows = job.observer.path(points.reshape(-1, 4), segments, residuals.context).reshape(*points.shape[:2], -1)
    work, heat_in, produced = (run.integrals[index - WORK] for index in (WORK, HEAT_IN, ENTROPY))
    heats = np.array([-heat_in, heat_in - work])
    capacities, temperatures = rows[..., job.observer.capacities], rows[..., TH : TC + 1]
    infinite = np.isinf(capacities[0, 0])
    energies = np.where(infinite, heats, (probes.weights @ capacities * spans).sum(axis=0))
    entropies = (probes.weights @ (capacities / temperatures) * spans).sum(axis=0)
    entropies = np.where(infinite, heats / temperatures[0, 0], entropies)
    sizes = residuals.scales.integrals
    heat_size = sizes[0] + sizes[1]
    entropy_size = sizes[2] + heat_size / temperatures[0, 0].max()
    return abs(energies - heats).max() / heat_size, abs(entropies.sum() - produced) / entropy_size


def _hamiltonian(residuals: Residuals) -> tuple[float, float]:
    """The spread of the Hamiltonian where it must be constant, and the errors of the final conditions."""
    job, run, multipliers = residuals.job, residuals.run, residuals.multipliers
    parts = residuals.terms * residuals.prices / run.phase_lengths[run.mesh.phase, None, None]
    hamiltonian, size = parts.sum(axis=2), abs(parts).max() + residuals.influence / run.duration + _TINY
    spread = 0.0 if job.system.depends_on_time else (hamiltonian.max() - hamiltonian.min()) / size
    if job.system.path_uses_totals:  # then the path, too, pulls on the final values
        return spread, 0.0
    wanted = residuals.end_jacobian @ multipliers.end
    count = len(run.integrals)
    errors = [abs((multipliers.integrals - wanted[WORK : WORK + count]) * residuals.scales.integrals).max()]
    if not run.mesh.confined and not (multipliers.limits[-1] * job.derivatives.on_state).any():
        errors.append(abs((multipliers.costates[-1] - wanted[:2]) * residuals.scales.states).max())
    error = max(errors) / max(residuals.costate_size, residuals.objective_size)
    if not job.system.depends_on_time:
        error = max(error, abs(hamiltonian[-1, -1] + wanted[DURATION]) / size)
    return spread, error


def _better_control(residuals: Residuals) -> float:
    """How much lower the Hamiltonian is at any allowed control far from the chosen one."""
    job, run, multipliers, observer = (residuals.job, residuals.run, residuals.multipliers, residuals.job.observer)
    others = len(_OTHER_CONTROLS)
    points = np.repeat(run.points, others, axis=0)
    points[:, 2] = (run.controls[:, None] + residuals.scales.control * _OTHER_CONTROLS).ravel()
    rows = observer.path(points, np.repeat(run.mesh.node_segments, others, axis=0), residuals.context)
    allowed = observer.valid(rows) & (rows[:, ENTROPY_RATE] >= 0)
    if job.derivatives.limit_count:
        allowed &= ((observer.limit_excess(rows) <= 0) | job.derivatives.on_state).all(axis=1)
    own = residuals.node_rows[:, None, observer.derivatives]
    changes = own - rows[:, observer.derivatives].reshape(len(own), others, -1)
    gains = (changes[..., :2] * multipliers.costates[:, None]).sum(axis=2) + changes[..., 2:] @ multipliers.integrals
    gains = np.where(allowed.reshape(gains.shape) & (gains > 0), gains, 0.0).max(axis=1)
    durations = run.mesh.node_weight * run.phase_lengths[run.mesh.node_phase]
    return float(durations @ gains / max(residuals.influence, _TINY))


def _target_violation(residuals: Residuals) -> float:
    signs: Array = residuals.job.observer.target_signs
    excess = (residuals.end_terms / residuals.end_scales)[1 : 1 + len(signs)]
    return float(np.where(signs == 0, abs(excess), excess).max(initial=0.0))
