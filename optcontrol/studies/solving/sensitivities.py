"""What the multipliers say: how the optimum moves with each input, and with each constraint's bound."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.base.values import names_in
from optcontrol.ocp.problem import Constraint
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.job import Job
from optcontrol.plant.store import transitions_of


@dataclass(frozen=True)
class ConstraintReport:
    """`shadow_price` is d(objective)/d(bound). `arcs` are the times between which a limit on the path binds."""

    text: str
    binds: bool
    shadow_price: float
    arcs: tuple[tuple[float, float], ...] = ()


def input_sensitivities(job: Job, run: Trajectory) -> dict[str, float]:
    """By the envelope theorem, these are the partial derivatives of the Lagrangian."""
    task, model, mesh, multipliers = job.task, job.model, run.mesh, run.multipliers
    assert multipliers is not None
    at_nodes = np.concatenate([run.node_prices * mesh.nodes.weight[:, None], multipliers.path], axis=1)
    gradient = model.path.input_gradient(mesh.size, *task.nodes(run), at_nodes)[0].sum(axis=0)
    if multipliers.openings.any():
        weights = np.pad(multipliers.openings, ((0, 0), (model.rate_count, 0)))
        gradient += model.path.input_gradient(len(weights), *task.along(run, mesh.openings), weights)[0].sum(axis=0)
    gradient += model.boundary.input_gradient((), task.context(run), multipliers.boundary)[0]
    slopes = dict(zip(job.system.keys, (job.question.sense * gradient + 0.0).tolist(), strict=True))
    return {**slopes, **dict.fromkeys((_at_corners(job) | _of_step(job)) & slopes.keys(), math.nan)}


def _of_step(job: Job) -> set[str]:
    """The steps are no part of the expressions, and their number jumps."""
    step = job.problem.goal.step
    return set() if step is None else {"goal.step", *names_in("goal.step", step)}


def _at_corners(job: Job) -> set[str]:
    """A reservoir that starts on a transition: the objective has no derivative in either temperature."""
    keys, numbers = set(), job.problem._numbers()
    for (side, reservoir), start in zip(
        job.problem._plant.reservoirs.values(), job.problem._start_temperatures(), strict=True
    ):
        for transition in transitions_of(side, reservoir, numbers):
            if math.isclose(transition.temperature, start, rel_tol=1e-12):
                keys |= {f"{side}.temperature", f"{side}.latent_heat.{transition.entry}.temperature"}
    return keys


def constraint_reports(job: Job, run: Trajectory) -> tuple[ConstraintReport, ...]:
    multipliers = run.multipliers
    assert multipliers is not None
    reports = []
    for target, weight in zip(job.system.boundary_constraints, multipliers.boundary[1:], strict=False):
        if target.kind == "constraint" or (target.kind == "range" and weight):
            reports.append(ConstraintReport(target.text, bool(weight or not target.sign), _price(job, target, weight)))
    if not job.system.path_constraints:
        return tuple(reports)
    pushes = multipliers.path.copy()
    pushes[run.mesh.first_node] += multipliers.openings
    on_arcs = (pushes != 0) | job.task.binds_throughout(run)[run.mesh.nodes.interval]
    for limit, weights, binding in zip(job.system.path_constraints, pushes.T, on_arcs.T, strict=True):
        active = binding | (limit.sign == 0)
        if limit.kind == "constraint" or active.any():
            reports.append(
                ConstraintReport(limit.text, bool(active.any()), _price(job, limit, weights.sum()), _arcs(run, active))
            )
    return tuple(reports)


def _price(job: Job, constraint: Constraint, weight: float) -> float:
    """The bound is the right side, unless the left is a constant."""
    bound_is_left = constraint.text in job.system.goal.bound_on_left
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
