"""Reservoirs from CoolProp, and from functions with steps."""

import sys

import casadi as ca
import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from scipy.interpolate import interp1d
from support import INF, PROBLEMS, engine_problem, relative, solved

import optcontrol as oc


@pytest.mark.parametrize(
    ("fluid", "pressure", "start", "end"),
    [("Water", 5e5, 520, 350), ("CO2", 1e7, 400, 300), ("INCOMP::T66", 1e5, 550, 350)],
)
def test_a_fluid_gives_up_coolprops_enthalpy_and_entropy(fluid, pressure, start, end):
    changes = {
        "hot": {
            "temperature": start,
            "enthalpy": {"fluid": fluid, "pressure": f"{pressure / 1e5} bar", "amount": "2 t"},
        },
        "cold.heat_capacity": INF,
        "goal.end": f"Th == {end}",
    }
    run = oc.solve(oc.load(PROBLEMS / "tanks.toml", changes))
    heat, entropy = (2000 * np.diff(PropsSI(name, "T", [end, start], "P", pressure, fluid))[0] for name in "HS")
    assert relative(run.totals.heat_in, heat) < 1e-7
    assert relative(run.totals.heat_out / 293.15 - run.totals.entropy_production, entropy) < 1e-7
    if fluid == "Water":
        assert (abs(run.path.Th - PropsSI("T", "P", pressure, "Q", 0, fluid)) < 1e-9).sum() > 10


@pytest.mark.parametrize(
    ("fluid", "pressure", "words"),
    [
        ("Watter", 1e5, "Did you mean 'Water'"),
        ("REFPROP::Water", 1e5, "no pure fluid"),
        ("Water", "5 kW", "wrong dimension"),
        ("Water", -1, "positive"),
        ("Water", 1e12, "holds up to"),
    ],
)
def test_a_bad_fluid_is_refused(fluid, pressure, words):
    with pytest.raises(oc.ProblemError, match=words):
        oc.fluid_enthalpy(fluid, pressure=pressure, amount=1)


def test_without_coolprop_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "CoolProp", None)
    with pytest.raises(oc.ProblemError, match="pip install CoolProp"):
        oc.fluid_enthalpy("Water", pressure=1e5, amount=1)


@pytest.mark.parametrize(
    ("capacity", "heat", "entropy"),
    [
        (lambda T: ca.if_else(T > 0.6, 2, 1), 1.2, np.log(3) + 2 * np.log(1 / 0.6)),
        (lambda T: 1 + 5 * ca.fmax(T - 0.6, 0), 1.2, np.log(5) + 2 - 3 * np.log(1 / 0.6)),
        (lambda T: ca.if_else(T < 0.5, 1 / T, T**3), np.log(2.5) + 15 / 64, 3 + 7 / 24),
    ],
    ids=["step", "kink", "curved"],
)
def test_a_capacity_with_a_step_or_a_kink_is_solved(capacity, heat, entropy):
    run = solved(Ch=capacity, Cc=INF, duration=30.0)
    assert relative([run.totals.heat_in, run.objective], [heat, heat**2 / 30]) < 1e-8
    assert relative(run.totals.heat_out / 0.2 - run.objective, entropy) < 1e-8


@pytest.mark.parametrize(
    "capacity",
    [
        interp1d([0.1, 0.5, 1.1], [1, 2, 1]),
        lambda T: PropsSI("C", "T", 400 * T, "P", 1e5, "Water"),
        lambda T: 1 + ca.floor(10 * T),
        ca.interpolant("C", "linear", [[0.1, 0.5, 1.1]], [1, 2, 1]),
    ],
    ids=["interp1d", "PropsSI", "floor", "interpolant"],
)
def test_a_capacity_that_cannot_be_followed_is_refused_at_once(capacity):
    with pytest.raises(oc.ProblemError, match=r"hot\.heat_capacity: .*CapacityTable"):
        solved(Ch=capacity)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_numpys_interp_is_solved_or_names_the_table():
    rows = [0.1, 0.5, 1.1], [1, 2, 0.8]
    try:
        outcome = solved(Ch=lambda T: np.interp(T, *rows), Cc=INF).totals.heat_in
    except oc.ProblemError as error:  # CasADi 3.7 cannot trace it
        outcome = "CapacityTable" in str(error)
    assert outcome is True or outcome == pytest.approx(0.3 * 1.625 + 0.5 * 1.5, rel=1e-8)


def test_a_smooth_function_stays_a_function():
    def capacity(T):
        return 1 + ca.fmax(T, 1e-9)

    assert engine_problem(Ch=capacity).hot.heat_capacity is capacity
