"""Whether the checks catch a wrong solution."""

from dataclasses import replace

import numpy as np
import pytest
from core_support import failed_checks, on_uniform_mesh, optimum_on, task_and_run
from support import INF, PAIR, engine_problem, relative, solved

from optcontrol.plant.job import Compiled
from optcontrol.solver.refinement.estimate import ErrorEstimate
from optcontrol.theory import exact
from optcontrol.verification.checks import verify

pytestmark = pytest.mark.usefixtures("quiet")

PROBLEMS = {
    "plain": lambda: engine_problem(0.8, "Th * Tc"),
    "capped": lambda: engine_problem(0.9, parameters={"cap": 0.8}, subject_to=["heat_flux <= cap"]),
    "melting": lambda: engine_problem(0.9, latent=([(0.8, 0.3)], [])),
    "designed": lambda: engine_problem(
        0.9, Ch="1 - x", Cc="x", parameters={"x": (0.05, 0.95)}, maximize="work", duration=0.5
    ),
    "priced": lambda: engine_problem(0.9, maximize="integral((2 + sin(5 * t)) * power)", duration=1.0, end="free"),
    "smoothed": lambda: engine_problem(0.9, maximize="work - integral((power - average_power)**2)", duration=1.0),
}


def times(name, factor):
    return lambda task, run: (task, replace(run, **{name: getattr(run, name) * factor}))


def priced(name, change):
    def corrupt(task, run):
        return task, replace(
            run, multipliers=run.multipliers._replace(**{name: change(getattr(run.multipliers, name))})
        )

    return corrupt


def with_input(index, factor):
    return lambda task, run: (
        replace(task, inputs=task.inputs * np.where(np.arange(len(task.inputs)) == index, factor, 1)),
        run,
    )


def reversed_sense(task, run):
    return task, replace(run, multipliers=type(run.multipliers)(*(-part for part in run.multipliers)))


CORRUPTIONS = [
    ("plain", times("controls", 1 + 1e-3), {"rerun_states", "rerun_totals", "stationarity"}),
    ("plain", times("states", [1 + 1e-4, 1]), {"rerun_states", "energy_balance", "constraint_violation"}),
    ("plain", times("integrals", [1 + 1e-5, 1, 1]), {"rerun_objective", "energy_balance"}),
    ("plain", times("integrals", [1, 1, 1 + 1e-5]), {"rerun_totals", "entropy_balance"}),
    ("plain", times("times", 1 + 1e-4), {"rerun_states", "rerun_objective"}),
    ("plain", priced("costates", lambda costates: costates + 1e-2), {"costate_equation"}),
    (
        "plain",
        priced("boundary", lambda prices: prices * [1, 1.01, 1, 1]),
        {"costate_equation", "stationarity", "transversality"},
    ),
    ("plain", reversed_sense, {"minimum_principle"}),
    ("capped", with_input(0, 1 - 1e-5), {"constraint_violation"}),
    ("capped", with_input(0, 1 + 1e-2), {"stationarity"}),
    ("capped", priced("path", lambda prices: 0 * prices), {"costate_equation"}),
    ("melting", times("times", [1, 1 + 1e-4, 1, 1]), {"regime_changes", "rerun_states"}),
    ("melting", priced("events", lambda prices: prices * 1.01), {"costate_equation", "stationarity"}),
    ("designed", times("design", 1 + 1e-4), {"rerun_states", "energy_balance"}),
    ("designed", priced("boundary", lambda prices: prices + np.eye(len(prices))[3] * 1e-3), {"transversality"}),
    (
        "priced",
        lambda task, run: (task, replace(run, controls=run.controls[::-1])),
        {"hamiltonian", "minimum_principle"},
    ),
    ("smoothed", priced("integrals", lambda prices: prices * [1.01, 1, 1, 1]), {"transversality"}),
]


@pytest.mark.parametrize(("name", "corrupt", "expected"), CORRUPTIONS)
def test_the_checks_catch_a_corrupted_solution(name, corrupt, expected):
    task, run = task_and_run(PROBLEMS[name]())
    assert failed_checks(task, run) == set()
    assert failed_checks(*corrupt(task, run)) >= expected


def test_every_check_is_seen_to_fail():
    assert set().union(*(expected for *_, expected in CORRUPTIONS)) == {*solved().checks} - {"error_estimate"}


def test_the_checks_catch_a_feasible_run_that_is_not_optimal():
    goal = {"maximize": "work", "duration": 1.0, "end": "free"}
    _, steadier = task_and_run(engine_problem(0.8, subject_to=["heat_flux == 0.1"], **goal))
    known = steadier.multipliers
    unbound = known._replace(path=known.path[:, :0], openings=known.openings[:, :0])
    failed = failed_checks(task_and_run(engine_problem(0.8, **goal))[0], replace(steadier, multipliers=unbound))
    assert "stationarity" in failed
    assert not failed & {"rerun_states", "energy_balance"}


def test_the_estimate_and_the_replay_catch_a_mesh_that_misses_the_thin_layer():
    task, run = task_and_run(engine_problem(0.7, duration=200.0))
    coarse = optimum_on(task, run, 20, 8)
    assert relative(coarse.integrals[0, 2], exact.entropy_floor(*PAIR, 0.7)) > 1e-4
    assert ErrorEstimate(task, coarse).objective.sum() > 1e-4
    assert "rerun_states" in failed_checks(task, coarse)


SPIKES = [
    "20 * exp(-((t - 0.41737) / 1e-5)**2)",
    "20 / (1 + ((t - 0.41737) / 1e-7)**2)**3",
    "9 * exp(1e8 * (cos(t - 0.6) - 1))",
]


@pytest.mark.parametrize("spike", SPIKES)
def test_the_replay_sees_a_spike_that_the_mesh_misses(spike):
    def problem(height):
        return engine_problem(
            maximize=f"integral((1 + h * {spike}) * power)", duration=1.0, end="free", parameters={"h": height}
        )

    task, flat = task_and_run(problem(0.0))
    spiked = replace(task, inputs=Compiled(problem(1.0)).system.input_values(problem(1.0)))
    assert "rerun_totals" in failed_checks(spiked, on_uniform_mesh(task, flat, 1, 16))


def test_a_spike_is_earned_in_full():
    # Between infinite reservoirs the most power is 0.8, whatever the price.
    run = solved(Ch=INF, Cc=INF, maximize=f"integral((1 + {SPIKES[0]}) * power)", duration=1.0, end="free")
    assert relative(run.objective, 0.8 * (1 + 20e-5 * np.sqrt(np.pi))) < 1e-9


def test_a_check_that_did_not_run_is_listed():
    run = solved(Ch=INF, Cc=INF, maximize="work", duration=1.0, end="free")
    assert run.to_dict()["unchecked"].keys() == {"energy_balance", "rerun_states", "costate_equation"}
    assert run.checks["energy_balance"] == 0.0
    assert "Not checked: energy balance, since no reservoir is finite." in repr(run)
    task, varying = task_and_run(PROBLEMS["priced"]())
    assert all(check.value is not None for check in verify(task, varying).checks.values())
