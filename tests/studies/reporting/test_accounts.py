"""What the summary and the JSON say of a plant."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from plant_runs import AIR, battery, layers, round_trip
from support import PROBLEMS

import optcontrol as oc


def test_a_round_trip_is_accounted_for_by_stage_and_by_part():
    run = round_trip()
    accounts, totals = run.accounts, run.totals
    assert accounts["work_in"] == pytest.approx(-totals["charge.work"], rel=1e-7)
    assert accounts["round_trip_efficiency"] == pytest.approx(-totals["discharge.work"] / totals["charge.work"])
    assert accounts["heat_lost"] == pytest.approx(totals["wall.heat"], rel=1e-7)
    produced = accounts["engines"]["engine"]["entropy_production"] + accounts["links"]["wall"]["entropy_production"]
    assert produced == pytest.approx(totals.entropy_production, rel=1e-7)
    # What a cycle loses in work is the entropy that it produces, at the temperature of the surroundings.
    assert accounts["work_in"] - accounts["work_out"] == pytest.approx(288 * produced, rel=1e-7)
    wait, cooled = accounts["stages"]["wait"], 312 * (1 - math.exp(-10 * 1e4 / 4e6))
    assert (wait["start"], wait["work_in"], wait["work_out"]) == (pytest.approx(2e4), 0, 0)
    assert (wait["heat_lost"], wait["T_final"]["hot"]) == pytest.approx((4e6 * cooled, 600 - cooled))
    assert all(word in repr(run) for word in ("round-trip efficiency", "heat lost", "discharge", "wall"))


def test_a_pair_that_runs_a_cycle_shows_no_ratio_of_net_totals():
    goal = oc.Goal(maximize="integral((1 + 0.5 * sin(t / 3000)) * power)", duration=18850.0, end="Th == 400")
    run = oc.solve(oc.Problem(oc.Reservoir(400.0, 4e6), AIR, oc.Endoreversible(2000.0), goal))
    t = np.linspace(0, 18850, 20001)
    taken = np.maximum(-run.at(t).power, 0)
    assert run.accounts["work_in"] == pytest.approx((np.diff(t) * (taken[1:] + taken[:-1])).sum() / 2, rel=1e-5)
    assert "COP" not in repr(run)
    assert repr(run).count("efficiency") == repr(run).count("round-trip efficiency") == 1
    assert [panel.y.label for panel in run._chart().panels][:2] == ["temperature", "power delivered"]


def test_an_engine_that_is_driven_at_the_end_keeps_its_efficiency():
    problem = oc.load(PROBLEMS / "tanks.toml")
    plain, lossy = oc.solve(problem), oc.solve(replace(problem, links={"wall": oc.Link("hot", "cold", 5.0)}))
    assert plain.accounts["work_in"] > 0.1 * plain.accounts["work_out"]
    assert f"efficiency          {plain.totals.efficiency:.6g}" in repr(plain)
    assert lossy.accounts["engines"]["engine"]["efficiency"] == pytest.approx(lossy.totals.efficiency)


def test_heat_inputs_close_the_balance_of_their_reservoir():
    tank = oc.Reservoir(400.0, 1e6, heat_input="sun * sin(pi * t / 2000) + heater")
    problem = oc.Problem(
        tank, AIR, oc.Endoreversible(300.0), oc.Goal(maximize="work", duration=4000.0, end="free"),
        controls={"heater": oc.Control(0.0, 1e3)}, parameters={"sun": 2e3},
    )  # fmt: skip
    run = oc.solve(problem)
    accounts = run.accounts
    # With the heater on, 2000 sin x + 1000 is negative over a third of the period.
    assert accounts["heat_drawn"] == pytest.approx(2000 / math.pi * (2000 * 3**0.5 - 2000 * math.pi / 3), rel=1e-5)
    gain = accounts["heat_fed"] - accounts["heat_drawn"] - run.totals.heat_in
    assert gain == pytest.approx(1e6 * (run.totals.Th_final - 400), rel=1e-6)
    assert accounts["controls"]["heater"]["mean"] == pytest.approx(1e3)
    assert (accounts["is_cycle"], accounts["round_trip_efficiency"]) == (False, None)


def test_money_has_its_currency_and_each_series_its_window():
    run = battery()
    assert f"= {run.objective:.9g} EUR" in repr(run)
    assert "6 h from 2024-10-27 00:00 CEST to 2024-10-27 05:00 CET, held, 50 to 95 EUR/MWh" in repr(run)
    data = json.loads(json.dumps(run.to_dict(), allow_nan=False))
    assert (data["goal"]["unit"], data["start"], data["zone"]) == ("EUR", "2024-10-27T00:00:00+02:00", "Europe/Berlin")
    assert list(data["parts"]) == ["store", "air", "machine", "wall"]
    assert data["accounts"]["engines"]["machine"]["efficiency"] is None


def test_long_lists_are_short_in_the_summary_and_whole_in_the_json():
    run = layers()
    lines = repr(run).splitlines()
    assert len(lines) < 32
    assert sum("7 more" in line for line in lines) == 2
    assert (len(run.accounts["reservoirs"]), len(run.accounts["links"])) == (13, 11)
    assert run.accounts["engines"]["orc"]["efficiency"] == pytest.approx(run.totals.efficiency)
