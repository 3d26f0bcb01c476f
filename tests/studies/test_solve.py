import dataclasses
import gc
import json
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import INF, PAIR, engine_problem, relative, replay, solved

import optcontrol as oc
from optcontrol.theory import exact, paper


def hot_squared(Th, Tc):
    return Th**2


@pytest.mark.parametrize("L22", [1.0, hot_squared])
@pytest.mark.parametrize(("Ch", "Cc"), [(1, 1), (1, 0.003), (1, 300), (1, INF), (INF, 1)])
@pytest.mark.parametrize("Tc", [0.1, 0.999])
def test_tight_coupling_equals_the_exact_theory(L22, Ch, Cc, Tc):
    truth = exact.max_power(1, Tc, Ch, Cc, L22)
    run = solved(1, L22, Tc=Tc, Ch=Ch, Cc=Cc)
    assert relative(run.objective, truth.average_power) < 1e-8
    assert relative(list(run.totals.values()), list(truth.values())) < 1e-7
    for duration in (0.3 * truth.duration, 1e4 * truth.duration):
        run = solved(1, L22, Tc=Tc, Ch=Ch, Cc=Cc, duration=duration)
        assert relative(run.objective, exact.min_entropy(1, Tc, Ch, Cc, L22, duration).entropy_production) < 1e-8
        assert relative(run.path.entropy_rate, run.objective / duration) < 1e-4


@pytest.mark.parametrize("q", [0.05, 0.6, 0.999])
@pytest.mark.parametrize("duration", [None, 0.3, 3.0, 3000.0])
def test_an_infinite_sink_equals_the_exact_theory(q, duration):
    truth = exact.infinite_sink(1, 0.2, 1, q, hot_squared, duration)
    run = solved(q, "Th^2", Cc=INF, **({"duration": duration} if duration else {}))
    assert relative(run.objective, truth.entropy_production if duration else truth.average_power) < 1e-8


@pytest.mark.parametrize("duration", [20.0, 200.0, 1e6])
def test_a_long_leaky_run_finds_its_thin_layer(duration):
    assert relative(solved(0.7, duration=duration).objective, exact.entropy_floor(*PAIR, 0.7)) < 1e-8


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-10])
def test_the_tolerance_is_met_and_the_estimate_is_not_too_small(tol):
    run = oc.solve(engine_problem(0.7, duration=200.0), tol=tol)
    error = relative(run.objective, exact.entropy_floor(*PAIR, 0.7))
    assert error <= 3 * run.checks["error_estimate"] + 1e-13
    assert run.checks["error_estimate"] <= tol


def test_the_load_does_what_the_result_claims():
    run = solved(0.8, "Th * Tc", Cc=2.0)
    totals = run.totals
    assert (
        relative(replay(run, 0.8, lambda Th, Tc: Th * Tc, Cc=2.0), [totals.Th_final, totals.Tc_final, totals.work])
        < 1e-6
    )


def test_the_entropy_rate_falls_when_L22_varies_with_Tc():
    rates = solved(1, "Th * Tc", duration=3.0).at([0, 3]).entropy_rate
    assert rates[1] / rates[0] == pytest.approx(0.727, abs=1e-3)


@pytest.mark.parametrize(("text", "L22"), [("1", 1.0), ("Th * Tc**2", lambda Th, Tc: Th * Tc**2)])
def test_long_runs_tend_to_the_paper_as_one_over_tau(text, L22):
    gaps = []
    for duration in (1000.0, 2000.0):
        run, t = solved(1, text, duration=duration), duration * np.linspace(0, 1, 9)
        bound = paper.min_entropy(*PAIR, L22, duration).entropy_production
        gaps.append(
            [
                1 - run.objective / bound,
                relative(run.at(t).heat_flux, paper.flux_protocol(*PAIR, L22, duration, t)["heat_flux"]),
            ]
        )
    assert gaps[0][0] > 0
    assert np.divide(*gaps) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("gamma", [0.1, 1.0, 10.0])
def test_small_gaps_tend_to_the_papers_power(gamma):
    ratio = solved(Tc=0.998, Cc=gamma).objective / paper.max_power(1, 0.998, 1, gamma, 1).average_power
    assert ratio - 1 == pytest.approx(0.002 / (2 * (1 + gamma)), rel=0.01)


def test_an_infinite_sink_equals_the_paper():
    assert (
        relative(
            list(solved(1, "Th^2", Cc=INF).totals.values()), list(paper.max_power(1, 0.2, 1, INF, hot_squared).values())
        )
        < 1e-7
    )
    assert relative(solved(Cc=INF, duration=2.0).path.heat_flux, 0.8 / 2) < 1e-6


def test_entropy_production_falls_with_coupling():
    assert (np.diff([solved(q, duration=1.0).objective for q in (0.05, -0.3, 0.6, -0.9, 0.99, 1.0)]) < 0).all()


def test_costates_and_hamiltonian_are_the_optimums_derivatives():
    run, step = solved(0.9, Ch=2.0, duration=1.0), 1e-4
    hotter, colder = (solved(0.9, Ch=2.0, Th=1 + s, duration=1.0).objective for s in (step, -step))
    assert 2.0 * run.at(0).costate_hot == pytest.approx((hotter - colder) / (2 * step), rel=1e-5)
    longer, shorter = (solved(0.9, Ch=2.0, duration=1 + s).objective for s in (step, -step))
    assert run.path.hamiltonian == pytest.approx((longer - shorter) / (2 * step), rel=1e-3)


def test_a_solution_is_evaluated_at_any_time_within_the_run():
    run = solved(duration=5.0)
    assert run.at(2.5).Th == pytest.approx((1 + run.totals.Th_final) / 2, rel=1e-8)
    assert run.at(np.ones((2, 3))).power.shape == (2, 3)
    assert (run.path.t[0], run.path.Th[0], run.path.Tc[0], run.path.t[-1]) == (0, 1, 0.2, run.totals.duration)
    for time in (-1.0, 5.1, np.nan, "noon"):
        with pytest.raises(oc.ProblemError, match=r"^t"):
            run.at(time)


def test_results_are_immutable_and_can_be_stored():
    run = solved(0.9, lambda Th, Tc: Th * Tc)
    with pytest.raises(dataclasses.FrozenInstanceError):
        run.objective = 1.0
    with pytest.raises(TypeError):
        run.checks["error_estimate"] = 0.0
    with pytest.raises(ValueError, match="read-only"):
        run.path.Th[0] = 2.0
    copy = pickle.loads(pickle.dumps(run))
    assert json.dumps(copy.to_dict(), allow_nan=False) == json.dumps(run.to_dict())
    assert copy.at(0.123).power == run.at(0.123).power
    assert "Maximum average_power" in run._repr_html_()


def test_threads_get_the_same_answers():
    def objective(cap):  # IPOPT is needed for some of these
        return solved(0.9, lambda Th, Tc: Th * Tc, subject_to=[f"power <= {cap}"]).objective

    caps = np.linspace(0.04, 0.1, 8)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(objective, caps)) == [objective(cap) for cap in caps]


def test_the_time_limit_stops_a_solve():
    with pytest.raises(oc.SolveError, match="time limit") as error:
        oc.solve(engine_problem(), time_limit=1e-9)
    assert error.value.status == "timeout"


def test_a_solve_is_freed_without_the_collector():
    problem = engine_problem(0.8, "Th * Tc")
    oc.solve(problem)
    gc.collect()
    gc.disable()
    try:
        reference = weakref.ref(oc.solve(problem)._observer)
        assert reference() is None
    finally:
        gc.enable()
