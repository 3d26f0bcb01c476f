"""The collocation's order, its two optimisers, and whether the checks catch a wrong solution."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from support import INF, PAIR, engine_problem, relative

from optcontrol.solver import ipopt, radau
from optcontrol.solver.job import Clock, Compiled, Job, Settings
from optcontrol.solver.kkt import is_minimum
from optcontrol.solver.mesh import Mesh, Phase
from optcontrol.solver.newton import Newton
from optcontrol.solver.residuals import Residuals
from optcontrol.solver.transcription import Transcription
from optcontrol.solver.verification import verify
from optcontrol.studies.solving.solve import exclusive, solve_cold
from optcontrol.theory import exact


@pytest.fixture(autouse=True)
def _trial_points_may_overflow():
    with np.errstate(all="ignore"):
        yield


def job_and_run(problem):
    job = Job(Compiled(problem), problem, Settings(), Clock(60))
    return job, solve_cold(job).run


def uniform(intervals, degree):
    return Mesh([Phase((0, 0), np.linspace(0, 1, intervals + 1), [degree] * intervals)])


def optimum_on(job, run, mesh):
    nlp = Transcription(job, run.on(mesh))
    optimum = Newton(nlp).solve(job, nlp.start(), nlp.start_active(), has_multipliers=False)
    return nlp.trajectory(optimum.vector, optimum.active)


def failed_checks(job, run):
    return {name for name, check in verify(Residuals(job, run)).items() if not check.passed}


@pytest.mark.parametrize("degree", [1, 2, 9, radau.MAX_DEGREE])
def test_radau_rules_are_exact_to_their_degree(degree):
    rule = radau.rule(degree)
    powers = np.arange(2 * degree - 1)
    assert rule.weights @ rule.nodes[:, None] ** powers == pytest.approx(1 / (powers + 1), rel=1e-12)
    slopes = rule.stiffness @ np.append(0, rule.nodes) ** degree / rule.weights
    assert slopes == pytest.approx(degree * rule.nodes ** (degree - 1), abs=1e-10)


@pytest.mark.parametrize("degree", [2, 3])
def test_the_objective_converges_with_order_two_d_minus_one(degree):
    job, run = job_and_run(engine_problem(0.8, "Th^2", Cc=INF, duration=0.5))
    truth = exact.infinite_sink(1, 0.2, 1, 0.8, lambda Th, Tc: Th**2, 0.5).entropy_production
    coarse, fine = (relative(optimum_on(job, run, uniform(n, degree)).integrals[2], truth) for n in (12, 24))
    assert np.log2(coarse / fine) == pytest.approx(2 * degree - 1, abs=0.25)


def test_ipopt_and_the_sparse_solver_agree_with_newton():
    job, run = job_and_run(engine_problem(0.8, "Th * Tc", subject_to=["heat_flux <= 0.4"]))
    nlp = Transcription(job, replace(run, controls=0.5 * run.controls))
    vector, active, _ = ipopt.run_ipopt(job, nlp)
    assert relative(nlp.trajectory(vector, active).integrals, run.integrals) < 1e-5
    job, run = job_and_run(engine_problem(0.8, "Th * Tc"))
    assert not Transcription(job, run.on(uniform(90, 5))).dense
    assert relative(optimum_on(job, run, uniform(90, 5)).integrals, run.integrals) < 1e-8


def test_ctrl_c_stops_ipopt(monkeypatch):
    job, run = job_and_run(engine_problem(0.8))
    iterations, evaluate = [], ipopt._Watch.eval

    def press(watch, arguments):
        iterations.append(True)
        os.kill(os.getpid(), signal.SIGINT)
        return evaluate(watch, arguments)

    monkeypatch.setattr(ipopt._Watch, "eval", press)
    with pytest.raises(KeyboardInterrupt), exclusive():
        ipopt.run_ipopt(job, Transcription(job, replace(run, controls=0.5 * run.controls)))
    assert len(iterations) == 1


def with_multipliers(run, **changes):
    return replace(run, multipliers=run.multipliers._replace(**changes))


CORRUPTIONS = {
    "control": (
        lambda run: replace(run, controls=run.controls * (1 + 1e-3)),
        {"rerun_states", "rerun_totals", "stationarity"},
    ),
    "states": (
        lambda run: replace(run, states=run.states * [1 + 1e-4, 1]),
        {"rerun_states", "energy_balance", "constraint_violation"},
    ),
    "work": (
        lambda run: replace(run, integrals=run.integrals * [1 + 1e-5, 1, 1]),
        {"rerun_objective", "energy_balance"},
    ),
    "entropy": (
        lambda run: replace(run, integrals=run.integrals * [1, 1, 1 + 1e-5]),
        {"rerun_totals", "entropy_balance"},
    ),
    "duration": (lambda run: replace(run, times=run.times * (1 + 1e-4)), {"rerun_states", "error_estimate"}),
    "costates": (
        lambda run: with_multipliers(run, costates=run.multipliers.costates + 1e-2),
        {"costate_equation", "stationarity", "hamiltonian", "transversality"},
    ),
    "sense": (
        lambda run: replace(run, multipliers=type(run.multipliers)(*(-part for part in run.multipliers))),
        {"minimum_principle"},
    ),
}


@pytest.mark.parametrize("name", CORRUPTIONS)
def test_the_checks_catch_a_corrupted_solution(name):
    job, run = job_and_run(engine_problem(0.8, "Th * Tc"))
    corrupt, expected = CORRUPTIONS[name]
    assert failed_checks(job, run) == set()
    assert failed_checks(job, corrupt(run)) >= expected


def test_the_checks_catch_a_feasible_run_that_is_not_optimal():
    _, steadier = job_and_run(
        engine_problem(0.8, maximize="work", duration=1.0, subject_to=["heat_flux == 0.1"], end="free")
    )
    free = job_and_run(engine_problem(0.8, maximize="work", duration=1.0, end="free"))[0]
    multipliers = steadier.multipliers._replace(limits=np.zeros((steadier.mesh.size, 0)))
    failed = failed_checks(free, replace(steadier, multipliers=multipliers))
    assert "stationarity" in failed
    assert not failed & {"rerun_states", "energy_balance"}


def test_the_checks_catch_a_mesh_that_misses_the_thin_layer():
    job, run = job_and_run(engine_problem(0.7, duration=200.0))
    coarse = optimum_on(job, run, uniform(20, 8))
    assert relative(coarse.integrals[2], exact.entropy_floor(*PAIR, 0.7)) > 1e-4
    assert failed_checks(job, coarse) >= {"error_estimate", "rerun_states"}


def test_a_saddle_is_not_a_minimum():
    assert is_minimum(np.diag([1.0, 0.0, 3.0]))
    assert not is_minimum(np.array([[1.0, 2.0], [2.0, 1.0]]))
