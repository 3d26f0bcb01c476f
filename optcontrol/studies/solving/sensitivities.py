"""What the multipliers say: how the optimum moves with each input, and with each constraint's bound."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.store import transitions_of
from optcontrol.plant.system import SIDES, Constraint
from optcontrol.solver.job import Job
from optcontrol.solver.trajectory import Trajectory


@dataclass(frozen=True)
class ConstraintReport:
    """`shadow_price` is d(objective)/d(bound). `arcs` are the times between which a limit on the path binds."""

    text: str
    binds: bool
    shadow_price: float
    arcs: tuple[tuple[float, float], ...] = ()


def input_sensitivities(job: Job, run: Trajectory) -> dict[str, float]:
    """By the envelope theorem, these are the partial derivatives of the Lagrangian."""
    mesh, multipliers, context = run.mesh, run.multipliers, run.context(job.inputs)
    assert multipliers is not None
    along_path, at_end = job.derivatives.input_gradients
    local = np.column_stack([run.points[:, :3], run.phase_starts[mesh.node_phase], run.times[mesh.node_phase]])
    prices = np.column_stack([multipliers.costates, np.tile(multipliers.integrals, (mesh.size, 1))])
    weights = np.column_stack([prices * mesh.node_weight[:, None], multipliers.limits])
    places = np.column_stack([mesh.node_fraction, mesh.node_segments])
    gradient = along_path(mesh.size, local, places, context, weights)[0].sum(axis=0)
    gradient += at_end(1, context, multipliers.end)[0][0]
    slopes = dict(zip(job.system.keys, (job.question.sense * gradient + 0.0).tolist(), strict=True))
    return {**slopes, **dict.fromkeys(_at_corners(job) & slopes.keys(), math.nan)}


def _at_corners(job: Job) -> set[str]:
    """A reservoir that starts on a transition: the objective has no derivative in either temperature."""
    keys, numbers = set(), job.problem._numbers()
    for side in SIDES:
        reservoir = getattr(job.problem, side)
        start = numbers.value(f"{side}.temperature", reservoir.temperature)
        for transition in transitions_of(side, reservoir, numbers):
            if math.isclose(transition.temperature, start, rel_tol=1e-12):
                keys |= {f"{side}.temperature", f"{side}.latent_heat.{transition.entry}.temperature"}
    return keys


def constraint_reports(job: Job, run: Trajectory) -> tuple[ConstraintReport, ...]:
    multipliers = run.multipliers
    assert multipliers is not None and run.active_targets is not None and run.active_limits is not None  # noqa: PT018
    reports = []
    for target, weight, active in zip(job.system.targets, multipliers.end[1:], run.active_targets, strict=False):
        if target.kind == "constraint" or (target.kind == "range" and active):
            reports.append(ConstraintReport(target.text, bool(active), _price(job, target, weight)))
    for limit, weights, active in zip(job.system.limits, multipliers.limits.T, run.active_limits.T, strict=True):
        if limit.kind == "constraint" or active.any():
            reports.append(
                ConstraintReport(limit.text, bool(active.any()), _price(job, limit, weights.sum()), _arcs(run, active))
            )
    return tuple(reports)


def _price(job: Job, constraint: Constraint, weight: float) -> float:
    """The bound is the right side, unless only the left is a constant, as in 0.1 <= efficiency."""
    written = next((c for c in job.question.constraints if c.text == constraint.text), None)
    constants = job.problem.inputs.keys()
    bound_is_left = written is not None and not written.left.integrands and written.left.names <= constants
    return float(job.question.sense * weight * (constraint.sign or 1) * (1 if bound_is_left else -1)) + 0.0


def _arcs(run: Trajectory, active: Array) -> tuple[tuple[float, float], ...]:
    times = np.concatenate([[0.0], run.node_times, [run.duration]])
    at_break = np.zeros(len(times), dtype=bool)
    at_break[[0, *(run.mesh.last_node + 1)]] = True
    switches = np.flatnonzero(np.diff(np.concatenate([[False], active, [False]])))
    # A switch lies on a break, which is the node before it or the one after.
    return tuple(
        (
            float(times[on if at_break[on] else on + 1]),
            float(times[off + 1 if at_break[off + 1] and not at_break[off] else off]),
        )
        for on, off in switches.reshape(-1, 2)
    )
