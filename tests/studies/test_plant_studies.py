"""Sweeps, fronts and the protocol on plants."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from sample_plants import HOUR, LOSS, heater_and_turbine, round_trip, tank
from support import PROBLEMS

import optcontrol as oc
from optcontrol.files.fingerprint import fingerprint


def test_a_sweep_equals_single_solves_and_resumes(tmp_path):
    problem, vary, out = round_trip(links=LOSS), {"links.wall.conductance": [5.0, 20.0]}, tmp_path / "rows.csv"
    rows = oc.sweep(problem, vary, out=out).rows
    alone = oc.solve(problem.with_values({"links.wall.conductance": 20.0})).totals
    assert {name: rows[1][name] for name in alone} == pytest.approx(dict(alone), rel=1e-6, abs=1e-3)
    assert rows[0]["charge.wall.heat"] < rows[1]["charge.wall.heat"]
    assert rows[0]["exact_objective"] is None
    out.write_text("".join(out.read_text().splitlines(keepends=True)[:2]))
    with ThreadPoolExecutor(1) as executor:
        assert [dict(row) for row in oc.sweep(problem, vary, out=out, executor=executor).rows] == [
            pytest.approx(dict(row)) for row in rows
        ]


def test_a_sweep_is_identified_by_every_part():
    problem, staged = heater_and_turbine(), round_trip()
    variants = [
        problem,
        heater_and_turbine((1.0, 9.0)),
        heater_and_turbine(step=HOUR),
        heater_and_turbine(end="free"),
        problem.with_values({"controls.heater.max": 6e4}),
        problem.with_values({"reservoirs.store.heat_input": "0.9 * heater"}),
        problem.with_values({"links.wall.conductance": 1.0}),
        replace(problem, engines={"turbine": replace(problem.engines["turbine"], can_stop=True)}),
        staged,
        replace(staged, stages=[staged.stages[0], oc.Stage("discharge", end="Th == 410")]),
    ]
    assert len({fingerprint(variant, {}, 1e-8) for variant in variants}) == len(variants)


def test_the_front_of_a_cycle_is_power_against_the_round_trip():
    problem = round_trip(links=LOSS)
    rows = oc.tradeoff(problem, 3).rows
    efficiencies, powers = ([row[name] for row in rows] for name in ("round_trip_efficiency", "output_power"))
    assert efficiencies == pytest.approx([-row["discharge.work"] / row["charge.work"] for row in rows])
    assert powers == pytest.approx([row["discharge.work"] / row.duration for row in rows])
    assert np.diff(efficiencies).min() > 0 > np.diff(powers).max()
    assert efficiencies[-1] == pytest.approx(oc.solve(problem._with_goal(duration=None)).objective)


def test_the_front_of_a_lossy_tank_ends_at_its_best_efficiency():
    problem = tank(
        oc.Goal(maximize="average_power", end="Th == 400"), engine=oc.Onsager(0.9, "500 * Th * Tc"), links=LOSS
    )
    front = oc.tradeoff(problem, 3)
    assert front.rows[0].average_power == pytest.approx(oc.solve(problem).objective)
    assert front.rows[-1].efficiency == pytest.approx(oc.solve(problem._with_goal(maximize="efficiency")).objective)
    assert front.paper is front.exact is None
    assert "theory does not apply" in str(front)


def test_a_front_does_not_gain_efficiency_by_pumping_heat_into_a_loss():
    problem = oc.load(PROBLEMS / "lossy_tank.toml")
    rows = oc.tradeoff(problem, 3).rows
    assert np.diff([row.efficiency for row in rows]).min() > 0 > np.diff([row.average_power for row in rows]).max()
    assert rows[-1].efficiency < 1 - 293.15 / 573.15


@pytest.mark.parametrize("problem", [round_trip(), tank(oc.Goal(maximize="work", duration=HOUR, step=600.0))])
def test_the_protocol_is_only_for_a_pair_that_runs_continuously(problem):
    with pytest.raises(oc.ProblemError, match="protocol does not apply"):
        oc.protocol(problem)
