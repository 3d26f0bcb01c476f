"""From one start to a verified solution: optimise, mend the phases, refine, and check."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from optcontrol.base.kernel import Array
from optcontrol.plant.observer import POWER
from optcontrol.solver import phases, switches
from optcontrol.solver.ipopt import run_ipopt
from optcontrol.solver.job import Failure, Job, Runaway
from optcontrol.solver.mesh import Mesh
from optcontrol.solver.newton import Newton, Optimum
from optcontrol.solver.refinement import refine
from optcontrol.solver.refusals import require_curvature, require_influence, require_valid_model
from optcontrol.solver.residuals import Residuals
from optcontrol.solver.trajectory import Trajectory
from optcontrol.solver.transcription import Transcription
from optcontrol.solver.verification import Check, verify

_ROUNDS = 30
_IPOPT_ROUNDS = 6
_STALLED_ROUNDS = 5
_SWITCH_ROUNDS = 4
_PRICELESS = 1e4  # an elasticity of the objective to a limit, such as only a degenerate one has
_EXPLOITED = 0.3
_TIGHTENINGS = 3


class Verified(NamedTuple):
    run: Trajectory
    checks: dict[str, Check]
    objective: float
    newton: Newton
    optimum: Optimum


class Duplicate(Failure):
    """This start leads to an optimum that is already known."""


def converge(job: Job, run: Trajectory, is_known: Callable[[Residuals], bool] | None = None) -> Verified:
    tried: list[tuple[tuple[int, int], ...]] = []
    errors, peaks = list[float](), list[float]()
    strictness, ipopt_rounds, switch_rounds = 1.0, 0, 0
    for _ in range(_ROUNDS):
        job.log(f"mesh of {len(run.times)} phase(s), {len(run.mesh.degree)} interval(s), {run.mesh.size} nodes")
        start, nlp = run, Transcription(job, run)
        newton = Newton(nlp)
        first = job, nlp.start(), nlp.start_active()
        optimum = newton.solve(*first, has_multipliers=False) or newton.solve(
            *first, has_multipliers=True, feasibly=True
        )
        if optimum is None:
            ipopt_rounds += 1
            if ipopt_rounds > _IPOPT_ROUNDS + len(tried):
                break
            vector, active, collapsed = run_ipopt(job, nlp)
            if collapsed.any():
                run = _with_new_phases(run, phases.without_collapsed(nlp.trajectory(vector, active), collapsed), tried)
                continue
            optimum = _polished(job, newton, vector, active)
        run = nlp.trajectory(optimum.vector, optimum.active)
        if (mended := phases.with_crossed_edges(job, run)) is not None:
            run = _with_new_phases(run, mended, tried)
            continue
        residuals = Residuals(job, run)
        require_influence(residuals)
        if is_known is not None and is_known(residuals):
            raise Duplicate
        if residuals.limit_price > _PRICELESS:
            raise Failure("a limit can only be approached, not met")
        ratios = residuals.ratios()
        job.log(f"  objective {residuals.end_terms[0]:.12g}, worst error {ratios.max():.2g} of that allowed")
        if ratios.max() > 1 and job.system.limits and switch_rounds < _SWITCH_ROUNDS:
            mended = switches.without_idle_switches(residuals) or switches.with_switches(residuals)
            if mended is not None:
                run, switch_rounds, errors = mended, switch_rounds + 1, []
                continue
        if ratios.max() * strictness <= 1:
            verified, fault = judge(residuals, newton, optimum)
            if verified is not None:
                return verified
            job.log(f"  not verified: {fault}")
            if strictness >= 10**_TIGHTENINGS:
                raise Failure(fault)
            strictness, errors = strictness * 10, []
            ratios = ratios * max(1.0, 1.5 / max(ratios.max() * strictness, 1e-300))
        errors.append(ratios.max())
        peaks.append(abs(residuals.node_rows[:, POWER]).max())
        if _stalled(errors, _STALLED_ROUNDS if ipopt_rounds < 3 + len(tried) else 2):
            break
        # An optimiser exploits a mesh that is far too coarse, and what it finds there is no guide.
        exploited = residuals.state.max() > _EXPLOITED and len(errors) <= 2
        hopeful = len(errors) < 2 or errors[-1] < errors[-2] / 4
        run = (start if exploited else run).on(refine(residuals, ratios * strictness, hopeful=hopeful))
    if len(peaks) > 3 and peaks[-1] > 10 * peaks[0] and peaks[-4:] == sorted(peaks[-4:]):
        raise Runaway("it calls for a burst of power, which grows without bound as the mesh is refined")
    raise Failure("the solution does not settle as the mesh is refined")


def _stalled(errors: list[float], rounds: int) -> bool:
    return len(errors) > rounds and min(errors[-rounds:]) > 0.5 * min(errors[:-rounds])


def _polished(job: Job, newton: Newton, vector: Array, active: Array) -> Optimum:
    """IPOPT's point, taken to full accuracy where it can be, and checked to second order."""
    optimum = newton.solve(job, vector, active, has_multipliers=True) or newton.confirm(job, vector, active)
    if optimum is None:
        require_influence(Residuals(job, newton.nlp.trajectory(vector, active)))
        raise Failure("the point found is a saddle, not an optimum")
    return optimum


def judge(residuals: Residuals, newton: Newton, optimum: Optimum) -> tuple[Verified | None, str]:
    """Verify a solution whose mesh is fine enough. If it fails, the text says why."""
    require_valid_model(residuals)
    require_curvature(residuals.job, optimum)
    checks = verify(residuals)
    faults = [f"{check.fault} (by {check.value:.1e})" for check in checks.values() if not check.passed]
    if faults:
        return None, "; ".join(faults[:2])
    return Verified(residuals.run, checks, float(residuals.end_terms[0]), newton, optimum), ""


def _with_new_phases(old: Trajectory, new: Trajectory, tried: list[tuple[tuple[int, int], ...]]) -> Trajectory:
    tried.append(phases.sequence_of(old.mesh))
    sequence = phases.sequence_of(new.mesh)
    if tried.count(sequence) > 2:
        raise Failure("the order of the phase changes does not settle")
    if sequence in tried and len(sequence) < len(tried[-1]):
        # With the last phase the run falls short of it, and without it runs over: it ends on the edge.
        return new.on(Mesh(new.mesh.phases, confined=True))
    return new
