"""The optimum beside the theories and the policies."""

import pytest
from sample_plants import HOUR, heater_and_turbine
from support import engine_problem, relative

import optcontrol as oc


def test_compare_shows_both_theories_and_explains_their_difference():
    comparison = oc.compare(engine_problem())
    assert max(map(abs, comparison.differences["exact"].values())) < 1e-7
    assert comparison.differences["paper"]["average_power"] == pytest.approx(0.2624, abs=1e-4)
    assert "beats the paper's bound by 26.2%" in comparison.explanation
    outcomes = comparison.outcomes
    assert abs(outcomes["constant_flux"].shortfall) < 1e-8
    assert outcomes["max_power"].shortfall > 0.5
    assert "never reaches Th == Tc" in outcomes["max_power"].note
    assert comparison.policies["best_efficiency"] is None


def test_compare_judges_each_policy_by_the_end_and_duration_that_it_keeps():
    comparison = oc.compare(engine_problem(0.7, duration=20.0))
    assert comparison.exact is None
    assert "|q| < 1" in comparison.reasons["exact"]
    assert relative(comparison.entropy_floor, comparison.solution.objective) < 1e-8
    outcomes = comparison.outcomes
    assert outcomes["constant_flux"].run.keeps_duration
    assert "cannot keep the duration" in outcomes["constant_entropy_rate"].note
    assert abs(outcomes["best_efficiency"].shortfall) < 1e-7  # it is the optimum, for the time that it takes
    assert outcomes["max_power"].shortfall > 1e-3


def test_policies_for_the_shortest_time_stop_at_the_required_work():
    comparison = oc.compare(engine_problem(minimize="duration", end="free", subject_to=["work >= 0.1"]))
    assert comparison.policies["max_power"].work == pytest.approx(0.1)
    assert comparison.outcomes["max_power"].shortfall > 1e-3


def test_no_theory_is_shown_for_another_question():
    comparison = oc.compare(engine_problem(0.9, subject_to=["heat_flux <= 1"]))
    assert (comparison.exact, comparison.paper) == (None, None)
    assert comparison.outcomes["max_power"].run.broken == ("heat_flux <= 1",)
    assert comparison.outcomes["constant_flux"].run.broken == ()


def test_two_thresholds_come_near_the_optimum_and_keep_the_limits():
    problem = heater_and_turbine((1.0, 80.0), step=HOUR, subject_to=["700 <= store.T <= 900"])
    comparison = oc.compare(problem)
    steady, thresholds = comparison.outcomes["steady"], comparison.outcomes["price_thresholds"]
    assert comparison.best_policy == "price_thresholds"
    assert 0 <= thresholds.shortfall < 0.02 < steady.shortfall
    assert thresholds.gain == pytest.approx(comparison.solution.objective - thresholds.objective)
    for run in (steady.run, thresholds.run):
        temperatures = run.path["store.T"]
        assert 700 <= temperatures.min() <= temperatures.max() <= 900
        assert temperatures[0] == pytest.approx(temperatures[-1])
    assert comparison.exact is comparison.paper is comparison.entropy_floor is None
    assert "theory does not apply" in str(comparison)
