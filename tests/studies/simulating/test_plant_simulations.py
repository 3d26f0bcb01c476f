"""Policies on plants, against closed forms."""

import math
import pickle
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest
from sample_plants import AIR, HOUR, LOSS, WALL, C, heater_and_turbine, round_trip, tank

import optcontrol as oc


def test_stages_carry_their_states_over_and_keep_their_own_totals():
    problem = round_trip(between=[oc.Stage("wait", duration=8 * HOUR, off=["engine"])], links=LOSS)
    run = oc.simulate(problem, "charge.heat_flux = -60 kW; discharge.load = 5e4")
    cooled = AIR + 310 * math.exp(-WALL * 8 * HOUR / C)
    assert run.totals["charge.duration"] == pytest.approx(C / WALL * math.log((6e4 - 110 * WALL) / (6e4 - 310 * WALL)))
    assert run.totals["wait.hot.T_final"] == pytest.approx(cooled)
    assert run.totals["wait.wall.heat"] == pytest.approx(C * (600 - cooled))
    assert run.totals["wait.work"] == 0
    assert run.objective == pytest.approx(-run.totals["discharge.work"] / run.totals["charge.work"])
    assert run.reaches_end


def test_a_periodic_run_finds_its_own_start():
    run = oc.simulate(
        heater_and_turbine(), {"heater": 2e4, "turbine.load": lambda state: 1e4 * (state.price > 2) + 5e3}
    )
    decay = math.exp(-WALL * HOUR / C)
    assert run.at(0.0)["store.T"] == pytest.approx(AIR + (15e3 * decay + 5e3) / WALL / (1 + decay), rel=1e-8)
    assert run.objective == pytest.approx(HOUR * (2500 - 2e4 + 8 * (7500 - 2e4)))
    assert run.reaches_end


def test_a_run_that_cannot_close_says_so():
    problem = replace(heater_and_turbine(), links={})
    run = oc.simulate(problem, {"heater": 2e4, "turbine.load": 1e4})
    assert not run.reaches_end
    assert "does not close" in " ".join(run._caveats)
    assert run.totals["store.T_final"] == pytest.approx(800 + 1e4 * 2 * HOUR / C)


def test_set_points_are_held_from_the_start_of_each_step():
    run = oc.simulate(
        tank(oc.Goal(maximize="work", duration=2 * HOUR, step=HOUR, end="free")), "load = 100 * (Th - Tc)"
    )
    assert run.totals.Th_final == pytest.approx(AIR + 310 * (1 - 100 * HOUR / C) ** 2)


def test_a_power_is_met_by_the_thrifty_load_through_a_freezing():
    problem = tank(oc.Goal(maximize="work", end="Th == 500"), links=LOSS)
    problem = replace(problem, hot=oc.Reservoir(600.0, C, latent_heat=[oc.LatentHeat(550.0, 2e8)]))
    run = oc.simulate(problem, {"engine.power": "10 kW"})
    assert run.path.power == pytest.approx(1e4)
    assert run.path.heat_flux.max() < 3e4
    assert run.totals.heat_in + run.totals["wall.heat"] == pytest.approx(100 * C + 2e8)


def test_a_short_pulse_in_a_formula_of_time_is_not_stepped_over():
    problem = tank(oc.Goal(maximize="work", duration=1e5, end="free"))
    problem = replace(problem, hot=oc.Reservoir(600.0, C, heat_input="1e6 * exp(-((t - 43210) / 30)**2)"))
    assert oc.simulate(problem, "load = 0").totals.Th_final == pytest.approx(600 + 3e7 * math.sqrt(math.pi) / C)


def test_the_best_efficiency_is_the_engines_own_beside_a_loss():
    problem = tank(oc.Goal(maximize="work", end="Th == 500"), engine=oc.Onsager(0.8, "500 * Th * Tc"), links=LOSS)
    path = oc.simulate(problem, "best_efficiency").path
    assert path.power / path.heat_flux == pytest.approx(0.25 * (1 - path.Tc / path.Th))


def test_a_gap_that_only_tends_to_zero_is_cut_off_as_for_a_pair():
    run = oc.simulate(tank(oc.Goal(maximize="work"), links=LOSS), "heat_flux = 300 * (Th - Tc)")
    assert run.totals.duration == pytest.approx(C / (300 + WALL) * math.log(100))


def test_a_limit_counts_only_in_its_own_stage():
    stages = [oc.Stage("first", duration=HOUR, subject_to=["load <= 2e4"]), oc.Stage("second", duration=HOUR)]
    problem = tank(oc.Goal(maximize="work"), stages=stages)
    assert oc.simulate(problem, {"first.load": 1e4, "load": 3e4}).broken == ()
    assert oc.simulate(problem, {"second.load": 1e4, "load": 3e4}).broken == ("first: load <= 2e4",)


@pytest.mark.parametrize(
    ("problem", "policy", "message"),
    [
        (heater_and_turbine, "max_power", "does not apply.*more than one control and series"),
        (heater_and_turbine, "heater = 1", "nothing sets turbine"),
        (heater_and_turbine, "heatr = 1", "cannot set 'heatr'.*heater"),
        (heater_and_turbine, "heater = 1; turbine.load = 1; power = 1", "set the same control"),
        (heater_and_turbine, "heater = power; load = 1", "unknown name 'power'"),
        (heater_and_turbine, lambda t, Th, Tc: 1.0, "mapping"),
        (round_trip, "price_thresholds", "needs a series"),
        (lambda: round_trip(links=LOSS), "load = -100", "never reaches stages.charge.end"),
        (round_trip, "power = 1e9", "no control does what it asks"),
    ],
)
def test_a_policy_that_gives_no_run_says_why(problem, policy, message):
    with pytest.raises((oc.ProblemError, oc.SolveError), match=message):
        oc.simulate(problem(), policy)


def test_a_thermostat_holds_a_store_at_its_limit():
    goal = oc.Goal(maximize="work", duration=2 * HOUR, end="free", subject_to=["Th >= 590", "power <= 5000"])
    run = oc.simulate(tank(goal, links=LOSS, start=620.0), "steady")
    assert run.broken == ()
    assert np.min(run.path.Th) == pytest.approx(590, abs=1)


@pytest.mark.parametrize("links", [{}, LOSS], ids=["one engine", "plant"])
def test_a_simulation_can_be_sent_to_another_process(links):
    run = oc.simulate(tank(oc.Goal(maximize="work", end="Th == 500"), links=links), "heat_flux = 300 * (Th - Tc)")
    assert dict(pickle.loads(cloudpickle.dumps(run)).at(600.0)) == dict(run.at(600.0))
