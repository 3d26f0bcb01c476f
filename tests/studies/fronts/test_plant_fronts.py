"""The front of a plant."""

import numpy as np
import pytest
from sample_plants import LOSS, round_trip, tank
from support import PROBLEMS

import optcontrol as oc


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
