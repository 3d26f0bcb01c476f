"""The collocation's order, its optimisers, and the second-order test."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from core_support import on_uniform_mesh, optimum_on, task_and_run
from scipy import sparse
from support import INF, engine_problem, relative

from optcontrol.base.clock import Clock
from optcontrol.base.errors import SolveError
from optcontrol.solver.collocation.transcription import Transcription
from optcontrol.solver.nlp import inertia, ipopt
from optcontrol.solver.nlp.condensed import Condensed
from optcontrol.solver.nlp.interior import InteriorPoint
from optcontrol.solver.nlp.newton import kkt_of
from optcontrol.solver.nlp.sparse import Sparse
from optcontrol.studies.solving.solve import exclusive
from optcontrol.theory import exact

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.mark.parametrize(("degree", "intervals"), [(3, 12), (4, 8)])
def test_the_objective_converges_with_order_two_d_minus_one(degree, intervals):
    task, run = task_and_run(engine_problem(0.8, "Th^2", Cc=INF, duration=0.5))
    truth = exact.infinite_sink(1, 0.2, 1, 0.8, lambda Th, Tc: Th**2, 0.5).entropy_production
    errors = [relative(optimum_on(task, run, n, degree).integrals[0, 2], truth) for n in (intervals, 2 * intervals)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * degree - 1, abs=0.25)


def poor_start(task, run):
    nlp = Transcription(task, replace(run, controls=0.5 * run.controls, multipliers=None))
    return task, nlp, nlp.start()


@pytest.mark.parametrize("intervals", [3, 400])
def test_ipopt_agrees_with_newton_at_any_size(intervals):
    task, run = task_and_run(engine_problem(0.8, "Th * Tc", subject_to=["heat_flux <= 0.4"]))
    _, nlp, start = poor_start(task, on_uniform_mesh(task, run, intervals, 5))
    newtons = optimum_on(task, run, intervals, 5)
    assert relative(nlp.trajectory(ipopt.run_ipopt(task, nlp, start)).integrals, newtons.integrals) < 1e-6


@pytest.mark.parametrize("intervals", [3, 400])
def test_the_interior_point_method_finds_the_limits_that_bind(intervals):
    task, run = task_and_run(engine_problem(0.8, "Th * Tc", subject_to=["heat_flux <= 0.4"]))
    _, nlp, start = poor_start(task, on_uniform_mesh(task, run, intervals, 5))
    found, newtons = (
        nlp.trajectory(InteriorPoint(task, nlp, kkt_of(nlp), start).solve()),
        optimum_on(task, run, intervals, 5),
    )
    assert relative(found.integrals, newtons.integrals) < 1e-7
    assert np.array_equal(found.multipliers.path != 0, newtons.multipliers.path != 0)


@pytest.mark.parametrize("limit", ["heat_flux <= 0.4", "power <= 3 * average_power"])
@pytest.mark.parametrize("stiff", [False, True])
def test_dense_and_sparse_algebra_take_the_same_step(limit, stiff):
    task, run = task_and_run(engine_problem(0.8, "Th * Tc", subject_to=[limit]))
    nlp = Transcription(task, on_uniform_mesh(task, run, 9, 6))
    variables, multipliers = np.split(nlp.start(), [nlp.variable_count])
    known = nlp.linearise(1.01 * variables, task.inputs, multipliers)
    dense, banded = Condensed(nlp), Sparse(nlp)
    active, stiffness = ~nlp.is_inequality, np.linspace(0.1, 2, nlp.is_inequality.sum()) if stiff else None
    for row in np.flatnonzero(nlp.is_inequality)[:2]:  # the second time, with the same array changed
        steps = [
            kkt.factorise(known, active, 0.0, stiffness).step(nlp.gradient(known, multipliers), known.values)
            for kkt in (dense, banded)
        ]
        assert np.concatenate(steps[0]) == pytest.approx(np.concatenate(steps[1]), abs=1e-8)
        active[row] = True


def test_the_program_grows_in_proportion_to_the_nodes():
    task, run = task_and_run(engine_problem(0.8, subject_to=["power <= 3 * average_power"]))
    small, large = (Transcription(task, on_uniform_mesh(task, run, n, 4)) for n in (100, 1000))
    for name in ("jacobian_pattern", "hessian_pattern"):
        assert len(getattr(large, name)[0]) / len(getattr(small, name)[0]) == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize("stop", ["ctrl-c", "time limit"])
def test_ipopt_stops_at_its_next_iteration(monkeypatch, stop):
    arguments = poor_start(*task_and_run(engine_problem(0.8)))
    iterations, should_stop = [], ipopt._Program._should_stop

    def interrupt(program, *values):
        iterations.append(True)
        os.kill(os.getpid(), signal.SIGINT) if stop == "ctrl-c" else monkeypatch.setattr(Clock, "remaining", 0.0)
        return should_stop(program, *values)

    monkeypatch.setattr(ipopt._Program, "_should_stop", interrupt)
    with pytest.raises(KeyboardInterrupt if stop == "ctrl-c" else SolveError), exclusive():
        ipopt.run_ipopt(*arguments)
    assert len(iterations) == 1


def verdicts(hessian, rows):
    matrix = np.block([[hessian, rows.T], [rows, np.zeros((len(rows),) * 2)]])
    is_row = np.arange(len(matrix)) >= len(hessian)
    groups = np.append(np.arange(len(hessian)), abs(rows).argmax(axis=1))
    return {
        inertia.is_minimum(matrix, len(hessian)),
        inertia.is_sparse_minimum(sparse.csc_array(matrix), is_row, groups),
    }


def test_negative_curvature_is_seen_beside_any_other():
    turn, none = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0], np.zeros((0, 3))
    for eigenvalues, is_minimum in (((1e-6, 1, 1e3), True), ((1e-6, 1, -1e3), False), ((-1e-6, 1, 1e3), False)):
        assert verdicts(turn @ np.diag(eigenvalues) @ turn.T, none) == {is_minimum}
    saddle, along = np.diag([1.0, 2.0, -1e3]), np.array([[0.0, 0.0, 1.0]])
    assert verdicts(saddle, along) == verdicts(saddle, np.repeat(along, 2, axis=0)) == {True}
    assert verdicts(saddle, along[:, ::-1]) == {False}


@pytest.mark.parametrize("seed", range(5))
def test_the_frontal_inertia_finds_where_a_long_banded_problem_turns_convex(seed):
    random = np.random.default_rng(seed)
    hessian, rows = (sum(np.diag(random.normal(size=300 - k), k) for k in range(3)) for _ in range(2))
    hessian, rows = hessian + hessian.T, np.vstack([rows[::3], random.normal(size=300)])
    free = np.linalg.svd(rows)[2][len(rows) :]
    lowest = np.linalg.eigvalsh(free @ hessian @ free.T)[0]
    for margin in (-1e-6, 1e-6):
        assert verdicts(hessian + (margin - lowest) * np.eye(300), rows) == {margin > 0}
