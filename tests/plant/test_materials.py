"""Capacity laws, latent heats and tables, judged by the entropy balance."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from support import INF, engine_problem, relative, solved

import optcontrol as oc
from optcontrol.theory._judge import Judge

TWO_TRANSITIONS = ([(0.8, 0.2), (0.6, 0.1)], [(0.35, 0.15)])


def test_two_reservoirs_that_both_change_phase():
    def heat_and_entropy(T):  # for a final temperature between 0.35 and 0.6
        return 1 - T + 0.3, np.log(T) - 0.2 / 0.8 - 0.1 / 0.6 + np.log(T / 0.2) + 0.15 / 0.35

    final = brentq(lambda T: heat_and_entropy(T)[0] ** 2 / 3 - heat_and_entropy(T)[1], 0.35, 0.6, xtol=1e-15)
    run = solved(latent=TWO_TRANSITIONS, duration=3.0)
    heat, entropy = heat_and_entropy(final)
    assert relative([run.objective, run.totals.heat_in], [entropy, heat]) < 1e-8
    freezing = np.linspace(0.2, 0.4, 50)[1:-1] * 3 / heat
    assert (run.at(freezing).Th == 0.8).all()
    assert (run.path.Tc == 0.35).sum() > 10


@pytest.mark.parametrize(
    "options",
    [
        {"Ch": "3 * T**3", "Cc": "10 * T**3 + 0.1 * T"},
        {"Ch": "1 + T", "Cc": "2 * T", "L22": "Th^2", "duration": 0.1},
        {"latent": TWO_TRANSITIONS},
        {"latent": ([(0.6, 5.0)], [])},  # ends while the hot one freezes
        {"latent": ([(1.0, 0.5)], [(0.2, 0.3)])},  # both start on a transition
        {"q": 0.8, "Cc": INF, "Ch": "1 + T", "latent": ([(0.7, 400.0)], [])},
        {"q": 0.8, "Cc": INF, "latent": ([(0.7, 0.4)], []), "duration": 500.0},
        {"Ch": "1 + 100 * exp(-((T - 0.8) / 0.001)^2)"},
    ],
)
def test_any_capacity_law_equals_the_exact_theory(options):
    problem = engine_problem(**options)
    totals = Judge(problem).exact().totals
    assert relative(oc.solve(problem).objective, totals[problem._question.text]) < 1e-8


def test_a_narrow_peak_is_not_missed():
    run = solved(Ch="1 + 100 * exp(-((T - 0.8) / 0.001)^2)", Cc=INF)
    assert relative(run.totals.heat_in, 0.8 + 0.1 * np.sqrt(np.pi)) < 1e-8


@pytest.mark.parametrize("peak", ["exp(-((T - 0.8) / 2e-4)^2)", "1 / (1 + ((T - 0.8) / 1e-3)^2)"])
def test_a_tall_peak_keeps_its_formula_and_its_parameters(peak):
    problem = engine_problem(Ch=f"1 + height * {peak}", parameters={"height": 100.0}, duration=5.0)
    run, beside = oc.solve(problem), [oc.solve(problem.with_values({"height": h})).objective for h in (99.0, 101.0)]
    assert run.optimality == "global"
    assert relative(run.sensitivities["height"], (beside[1] - beside[0]) / 2) < 1e-4


def test_the_order_of_the_phase_changes_may_change_along_a_sweep():
    problem = engine_problem(latent=([(0.8, 0.2)], [(0.3, 0.15)]))
    rows = oc.sweep(problem, {"cold.latent_heat.0.temperature": np.linspace(0.15, 0.7, 23)}).rows
    assert relative([row["objective"] for row in rows], [row["exact_objective"] for row in rows]) < 1e-8


def test_a_free_end_between_two_transitions():
    latent = ([(0.93, 0.1), (0.86, 0.1)], [])
    run = solved(Cc=INF, Tc=0.4, latent=latent, maximize="work", duration=2.0, end="free", subject_to="Th >= 0.9")
    assert run.totals.heat_in == pytest.approx(0.2)
    assert relative(run.totals.entropy_production, 0.2**2 / 2) < 1e-7


def test_the_papers_result_extends_to_any_capacity_law():
    work = quad(lambda T: (1 + T) * (1 - 0.2 / T), 0.2, 1)[0] + 0.4 * (1 - 0.2 / 0.7)
    heat = quad(lambda T: 1 + T, 0.2, 1)[0] + 0.4
    totals = Judge(engine_problem(Ch="1 + T", Cc=INF, latent=([(0.7, 0.4)], []))).paper().totals
    assert relative([totals.average_power, totals.efficiency], [work**2 / (0.8 * heat**2), work / heat / 2]) < 1e-10


def test_a_heat_pump_melts_one_store_and_freezes_the_other():
    latent = ([(330, 5e5)], [(298, 2e5)])
    run = solved(1, 1e7, Th=300, Tc=300, Ch=1e4, Cc=1e5, latent=latent, maximize="work", duration=1000, end="Th == 350")
    assert relative([run.totals.heat_in, run.totals.entropy_production], [-1e6, 1e12 / 1e10]) < 1e-8
    assert relative(-run.totals.heat_out, 2e5 + 1e5 * (300 - run.totals.Tc_final)) < 1e-8


def test_tables_give_the_optimum_of_the_law_that_they_sample():
    T = np.array([0.1, 0.3, 0.5, 0.7, 0.7, 0.9, 1.1])
    law = engine_problem(0.9, Ch="2 * (1 + T)", latent=([(0.7, 0.6)], []))
    enthalpy = oc.EnthalpyTable(T, T + T**2 / 2 + 0.3 * (np.arange(7) > 3), amount=2)
    capacity = oc.CapacityTable(T[::-1], 1 + T[::-1], amount=2)
    for hot in (oc.Reservoir(1.0, enthalpy=enthalpy), oc.Reservoir(1.0, capacity, [oc.LatentHeat(0.7, 0.6)])):
        assert relative(oc.solve(dataclasses.replace(law, hot=hot)).objective, oc.solve(law).objective) < 1e-8


@pytest.mark.parametrize(
    "table",
    [
        oc.CapacityTable([0, 0.1, 0.3, 0.6, 0.7, 0.7, 0.72, 0.9, 1.2], [0, 0.3, 1, 2, 9, 9, 1.5, 1.2, 1.3]),
        oc.CapacityTable([0.1, 0.69, 0.7, 0.71, 1.2], [1, 1, 200, 1, 1]),
        oc.CapacityTable(np.linspace(0.1, 1.1, 400), 1 + 0.01 * np.random.default_rng(0).normal(size=400)),
    ],
    ids=["cusp", "spike", "noise"],
)
def test_rough_tables_are_solved_to_the_tolerance(table):
    problem = engine_problem(0.9, Ch=table, Cc=INF)
    run = oc.solve(problem)
    assert relative(run.objective, Judge(problem).exact().totals.average_power) < 1e-8
    assert (np.diff(run.path.Th) < 0).all()


def test_a_run_that_leaves_its_table_is_refused_with_the_range_it_needs():
    with pytest.raises(oc.ProblemError, match=r"hot.heat_capacity: the table covers 0.7 to 1.1 K.* needs about 0.5331"):
        solved(Ch=oc.CapacityTable([0.7, 1.1], [1, 1]))


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"L22": "Th - 0.8"}, "engine.L22"),
        ({"q": "0.5 + Tc"}, "engine.q"),
        ({"Ch": "T - 0.7", "Cc": INF}, "hot.heat_capacity"),
    ],
)
def test_a_value_that_leaves_its_range_partway_is_named(options, key):
    with pytest.raises(oc.ProblemError, match=rf"{key} must.*where the run reaches"):
        solved(**options)


def test_a_value_may_leave_its_range_where_the_run_does_not_go():
    assert solved(1, "Th - 0.5", maximize="work", duration=0.1, end="free").totals.Th_final > 0.8
