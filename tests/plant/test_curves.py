"""Measured functions in formulas."""

import pickle

import numpy as np
import pytest
from support import INF, relative

import optcontrol as oc

T = np.linspace(280, 720, 12)
LAW = "1e-6 * (100 + 0.5 * X - 4e-4 * X^2)"
S = oc.Curve(T, 100 + 0.5 * T - 4e-4 * T**2, unit="µV/K", argument_unit="K")


def generator(seebeck="S((Th + Tc) / 2)", curve=S, resistance=0.01, **goal):
    engine = oc.Thermoelectric(seebeck, resistance, 5e-4)
    goal = oc.Goal(**{"maximize": "average_power", **goal})
    return oc.Problem(oc.Reservoir(700, 4e3), oc.Reservoir(300, INF), engine, goal, curves={"S": curve})


def test_a_curve_gives_the_optimum_of_the_law_that_it_samples():
    law = oc.solve(generator(LAW.replace("X", "((Th + Tc) / 2)")))
    assert relative(oc.solve(pickle.loads(pickle.dumps(generator()))).objective, law.objective) < 1e-8


@pytest.mark.parametrize("goal", ["integral(F(Th) * power) / duration", "F(Th_final) * average_power"])
def test_a_curve_serves_in_the_goal(goal):
    def best(function):
        text = goal.replace("F(Th)", function("Th")).replace("F(Th_final)", function("Th_final"))
        return oc.solve(generator(2e-4, maximize=text)).objective

    assert relative(best("S({})".format), best(lambda name: f"({LAW.replace('X', name)})")) < 1e-8


def test_a_run_that_leaves_a_curve_is_refused():
    short = oc.Curve([400, 600], [2e-4, 2e-4])
    with pytest.raises(oc.ProblemError, match=r"curves\.S covers 400 to 600 .*where the run reaches"):
        oc.solve(generator(curve=short))
    with pytest.raises(oc.ProblemError, match=r"curves\.S covers 400 to 600 .*at the start"):
        generator("S(Th)", short)
    assert oc.solve(generator(curve=short, end="Th == 500")).totals.Th_final == pytest.approx(500)
    with pytest.raises((oc.ProblemError, oc.SolveError)):
        oc.solve(generator(2e-4, short, maximize="S(Th_final) * average_power"), time_limit=1)


def test_a_step_in_the_data_is_not_overshot():
    curve = oc.Curve([0, 1, 2, 2.5, 4, 5], [1, 1, 1, 9, 9, 9])
    values = curve(np.linspace(0, 5, 101))
    assert (values.min(), values.max()) == pytest.approx((1, 9))
    assert np.isnan(curve(5.1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"resistance": "S(Th)"}, "engine.resistance.*S = 'V/K'"),
        ({"seebeck": "S(Th / Tc)"}, "the argument of S"),
        ({"seebeck": "S"}, "needs its argument"),
        ({"seebeck": "s(Th)"}, "Did you mean 'S'"),
        ({"curve": [1, 2]}, "expected a Curve"),
    ],
)
def test_a_misused_curve_is_refused(options, words):
    with pytest.raises(oc.ProblemError, match=words):
        generator(**options)


def test_a_sweep_is_not_resumed_with_other_data(tmp_path):
    oc.sweep(generator(), {"engine.resistance": [0.01]}, out=tmp_path / "rows.csv")
    with pytest.raises(oc.ProblemError, match="another problem"):
        oc.sweep(generator(curve=oc.Curve(T, 2 * S.values)), {"engine.resistance": [0.01]}, out=tmp_path / "rows.csv")
