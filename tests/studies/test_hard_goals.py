"""Goals whose optimum lies on a branch, at a leap or near a limit, each against a value that is found another way."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import INF, relative, solved

import optcontrol as oc

TANK = {"Th": 600.0, "Tc": 300.0, "Ch": 1e3, "Cc": INF, "engine": oc.Endoreversible(10.0)}


def test_a_cap_on_a_very_leaky_engine_keeps_to_the_thrifty_branch():
    run = solved(0.05, Tc=0.1, Cc=INF, subject_to="power <= 0.00405")
    capped = run.path.power > 0.00405 * (1 - 1e-6)
    most_power = 0.05 * (1 / 0.1 - 1 / run.path.Th) / 2
    assert capped.sum() > 5
    assert (run.path.load[capped] > most_power[capped]).all()


def test_the_control_leaps_where_a_price_turns_negative_and_heat_is_free():
    def price(t):
        return 1 + 1.4 * np.sin(t / 9 + 1)

    goal = {"maximize": "integral((1 + 1.4 * sin(t / 9 + 1)) * power)", "end": "free", "duration": 150.0}
    run = solved(**TANK, latent=([(600.0, 1e7)], []), subject_to="power >= 0", **goal)
    turns = 9 * (np.pi * np.arange(1, 6) + np.arcsin(1 / 1.4) * (-1.0) ** np.arange(5) - 1)
    earning = quad(lambda t: max(price(t), 0.0), 0, 150, points=turns)[0]
    assert relative(run.objective, 10 * (600**0.5 - 300**0.5) ** 2 * earning) < 1e-8


@pytest.mark.parametrize("melting", [540.0, 520.0, 500.0])
def test_melting_is_not_held_back_to_where_the_engine_rests(melting):
    goal = {"maximize": "integral((1 + 1.4 * sin(t / 9 + 1)) * power)", "end": "free", "duration": 150.0}
    run = solved(**TANK, latent=([(melting, 4e4)], []), subject_to="power >= 0", **goal)
    # The value of stored heat has no step at a transition, as it has at a false optimum there.
    value = run.at(np.linspace(0, 150, 3001)).costate_hot
    assert abs(np.diff(value)).max() < 0.01 * value.max()


def test_an_efficiency_near_its_limit_is_that_of_a_slow_run():
    slow = solved(maximize="work", duration=3000.0).totals
    assert 1 - slow.efficiency / (1 - 0.2**0.5) < 2e-4
    assert relative(solved(subject_to=f"efficiency >= {slow.efficiency}").objective, slow.average_power) < 1e-4


def test_shorter_set_points_approach_a_run_that_alternates():
    pair = {"L22": "940 * Th * Tc", "Th": 520.0, "Tc": 301.0, "Ch": 14.4e6, "Cc": 75.4e6}
    goal = {"maximize": "work", "duration": 75900.0}
    coarse, fine = (solved(**pair, **goal, subject_to="power <= 6510", step=step).objective for step in (3600, 1800))
    relaxed = 3.2118e8  # with the cap on the mean over ever quicker alternations
    assert 0.87 * relaxed < coarse < fine < relaxed
    assert fine > 0.94 * relaxed


def test_set_points_that_rest_under_a_smooth_price_are_verified():
    goal = {"maximize": "integral((1 + 1.2 * sin(t / 12)) * power)", "end": "free", "duration": 120.0}
    free, held = (solved(**TANK, subject_to="power >= 0", step=step, **goal) for step in (None, 5.0))
    assert 0.99 * free.objective < held.objective < free.objective
    assert held.at(57.0).heat_flux == pytest.approx(0.0, abs=1e-6)


def test_a_run_on_a_series_stops_after_the_best_of_its_peaks():
    def best(**goal):
        hot, cold, prices = oc.Reservoir(600.0, 1e3), oc.Reservoir(300.0, INF), [1, 3, 0.2, 0.2, 0.2, 1, 4, 0.2, 0.2, 5]
        goal = oc.Goal(
            maximize="integral(price * power) / (duration + 20)", end="free", subject_to="power >= 0", **goal
        )
        return oc.solve(oc.Problem(hot, cold, TANK["engine"], goal, series={"price": oc.Series(prices, step=10.0)}))

    run = best()
    assert run.optimality == "searched"
    assert relative(run.objective, max(best(duration=duration).objective for duration in (20.0, 70.0, 100.0))) < 1e-7


def test_a_limit_on_the_path_does_not_hide_that_slower_is_better():
    limit = 1e3 * (200 - 300 * np.log(600 / 400))
    with pytest.raises(oc.SolveError, match=f"grows without end, towards {limit:.4g}".replace("+", ".")) as caught:
        solved(**TANK, maximize="work", end="Th == 400", subject_to="heat_flux <= 500")
    assert caught.value.status == "unbounded"


def test_a_heat_pump_that_is_too_weak_is_told_how_far_it_gets():
    pump = {"Th": 283.0, "Tc": 283.0, "Ch": 3.25e6, "Cc": INF, "duration": 17400.0, "subject_to": "power >= -1290"}
    hottest = solved(0.97, "377.8 * Th * Tc", **pump, maximize="Th_final", end="free").objective
    with pytest.raises(oc.SolveError, match=f"closest that Th comes is about {hottest:.4g}") as caught:
        solved(0.97, "377.8 * Th * Tc", **pump, maximize="work", end="Th == 332")
    assert caught.value.status == "infeasible"


def test_a_leak_within_rounding_is_no_leak():
    faint, tight = (solved(q, Tc=0.17, Cc=300.0).objective for q in (1 - 1e-16, 1.0))
    assert relative(faint, tight) < 1e-8


def test_a_run_stops_on_the_step_of_a_price_although_that_price_would_lead_it_on():
    def best(**goal):
        goal = oc.Goal(maximize="integral(price * power) / (duration + 28)", end="free", **goal)
        prices = oc.Series([1.36, 1.36, 0.64, 0.64, 0.64, 1.36, 1.36, 1.36] + [0.64, 0.64, 0.64, 1.36] * 4, step=12.0)
        hot, cold = oc.Reservoir(430.0, 5e3), oc.Reservoir(270.0, INF)
        return oc.solve(oc.Problem(hot, cold, TANK["engine"], goal, series={"price": prices}))

    stopped = best(subject_to="power >= 0", duration=96.0).objective
    assert relative(best(subject_to=["power >= 0", "duration <= 288"]).objective, stopped) < 1e-8


def test_set_points_under_a_cap_keep_to_the_branch_that_cools_the_tank_least():
    tank = {"Th": 514.0, "Tc": 295.0, "Ch": 3e4, "Cc": INF, "engine": oc.Endoreversible(36.7)}
    goal = {"maximize": "work", "end": "free", "duration": 556.8, "step": 23.2, "subject_to": "power <= 390"}
    assert 0.995 < solved(**tank, latent=([(456.0, 2.6e6)], []), **goal).objective / (390 * 556.8) < 1


@pytest.mark.parametrize(("duration", "status"), [(80.0, "unverified"), (140.0, "infeasible")])
def test_a_best_run_that_ends_while_the_store_melts_does_not_prove_a_floor_out_of_reach(duration, status):
    goal = {"maximize": "work", "end": "free", "subject_to": ["power >= 300", "Th >= 570"]}
    with pytest.raises(oc.SolveError, match="Th") as caught:
        solved(**TANK, latent=([(560.0, 4e4)], []), duration=duration, **goal)
    assert caught.value.status == status
