"""The front of one engine between two reservoirs."""

import numpy as np
import pytest
from support import INF, PAIR, PROBLEMS, engine_problem, relative

import optcontrol as oc
from optcontrol.theory import exact, paper, reversible


def test_the_front_is_the_exact_one_with_well_spread_points():
    rows = oc.tradeoff(engine_problem(), 21).rows
    efficiency, power, duration = (
        np.array([row[name] for row in rows]) for name in ("efficiency", "average_power", "duration")
    )
    assert relative(power[1:], exact.min_entropy(*PAIR, 1.0, duration[1:]).average_power) < 1e-7
    assert abs(efficiency[0]) < 1e-8
    assert efficiency[-1] > 0.99 * reversible.efficiency_at_max_work(0.8, 1)
    assert relative(power.max(), exact.max_power(*PAIR, 1.0).average_power) < 1e-8
    steps = np.hypot(np.diff(efficiency) / efficiency.max(), np.diff(power) / power.max())
    assert len(rows) == 21
    assert steps.max() < 1.5 * steps.min()


def distance_from_the_papers_curve(eta_C, gamma):
    rows = oc.tradeoff(engine_problem(Tc=1 - eta_C, Cc=gamma), 9).rows
    best, most = (
        reversible.efficiency_at_max_work(eta_C, gamma),
        paper.max_power(1, 1 - eta_C, 1, gamma, 1).average_power,
    )
    return max(abs(row.average_power / most - paper.tradeoff(row.efficiency / best, eta_C, gamma)) for row in rows)


def test_the_front_tends_to_the_papers_curve():
    assert distance_from_the_papers_curve(0.8, INF) < 1e-7
    assert distance_from_the_papers_curve(0.02, 1) / distance_from_the_papers_curve(0.01, 1) == pytest.approx(
        2, rel=0.02
    )


@pytest.mark.parametrize("name", ["flux_limit", "thermoelectric", "phase_change", "split_capacity", "molten_salt"])
def test_any_engine_problem_has_a_front(name):
    rows = oc.tradeoff(oc.load(PROBLEMS / f"{name}.toml"), 7).rows
    assert len(rows) == 7
    assert (np.diff([row.efficiency for row in rows]) > -1e-8).all()
    assert rows[0].average_power < max(row.average_power for row in rows) or name == "flux_limit"


@pytest.mark.parametrize("q", [0.6, 0.99])
def test_a_leak_ends_the_front_at_its_best_efficiency_if_the_run_stops_short_of_equilibrium(q):
    rows = oc.tradeoff(engine_problem(q, Cc=INF, end="Th == 0.7"), 5).rows
    assert np.diff([row.efficiency for row in rows]).min() > 0
    best = oc.solve(engine_problem(q, Cc=INF, end="Th == 0.7", maximize="efficiency"))
    assert relative(rows[-1].efficiency, best.objective) < 1e-8
