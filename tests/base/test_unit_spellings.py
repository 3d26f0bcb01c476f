"""Units as people type them, and quantities as Python has them."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pint
import pytest
from support import PROBLEMS, engine_problem

import optcontrol as oc

Q = pint.UnitRegistry().Quantity
BTU, FOOT, POUND = 1055.056, 0.3048, 0.45359237


def si(quantity):
    return engine_problem(parameters={"x": quantity}).parameters["x"]


@pytest.mark.parametrize(
    ("value", "spellings"),
    [
        (5 * BTU / 3600 / FOOT**2 * 1.8, "5 Btu/h ft^2 °F; 5 BTU/hr-ft2-F; 5 Btu/(h)(ft²)(°F); 5 Btu/h/sq ft/degF"),
        (4200, "4.2 J/g°K; 4.2 J/g*K; 4.2 kJ/kgK; 4.2 KJ/kg.C; 4.2 kJ kg-1 K-1; 4.2 Jg⁻¹K⁻¹; 4.2 kJ per kg K"),
        (BTU / POUND * 1.8, "1 Btu/lb R; 1 Btu/lbm·°F"),
        (3, "3 m3; 3 m³; 3 cubic metres; 3 Ohm; 3000 mOhm; 3 Kelvin; 3 k; 3 °K; 3 W/mK; 3 W/m2K; 3 Δ°C; 3 1/K"),
        (723.15, "450 Celsius; 450 degrees Celsius; 450 deg C; 450 ºC; 450℃; 842 Fahrenheit"),
        (7.2e6, "2 kwh; 2 KWh; 2 kWh_th; 2 kW-h; 7200 KJ"),
        (2e6, "2 MW_th; 2 MWe; 2 MWth; 2 MW(e); 2 MW_el; 2000 KW; 2 kt"),
        (7200, "2 hrs; 2 Hours; 120 mins"),
        (1e6 * BTU, "1 MMBtu; 1 mmbtu; 1000 kBtu"),
        (80 / 3.6e9, "80 EUR/MWh; 8 ct/kWh; 80 €/MWh; 0.08 USD/kWh"),
    ],
)
def test_each_spelling_has_its_value(value, spellings):
    found = {text: si(text) for text in spellings.split("; ")}
    assert found == dict.fromkeys(found, pytest.approx(value, rel=1e-12))


@pytest.mark.parametrize(
    ("text", "value", "words"),
    [
        ("2 ton", 2 * 907.18474, "US ton"),
        ("2 mt", 2000, "metric ton"),
        ("2 MBtu", 2e6 * BTU, "a million"),
        ("2 gal", 2 * 3.785411784e-3, "US gallon"),
    ],
)
def test_a_unit_with_two_meanings_says_which_was_taken(text, value, words):
    with pytest.warns(oc.InputWarning, match=words) as caught:
        assert si(text) == pytest.approx(value)
    assert [warning.filename for warning in caught] == [engine_problem.__code__.co_filename]


@pytest.mark.parametrize("text", ["2 mw", "2 mj", "2 kg/", "2 (kg", "2 kg)", "2 m^99", "2 kg 3", "2 psig", "2 K**K"])
def test_what_is_no_unit_or_cannot_be_told_is_refused(text):
    with pytest.raises(oc.ProblemError):
        si(text)


def test_plain_arithmetic_still_serves_where_only_it_fits():
    assert engine_problem(L22="500 W/K * K^2").engine.L22 == 500


@pytest.mark.parametrize("hours", [Q(2, "h"), datetime.timedelta(hours=2), np.timedelta64(2, "h"), pd.Timedelta("2h")])
def test_a_duration_may_be_any_quantity(hours):
    assert engine_problem(duration=hours).goal.duration == 7200


def test_quantities_work_as_inputs_times_and_axes():
    hot, cold = oc.Reservoir(Q(300, "degC"), Q(4, "MJ/K")), oc.Reservoir(293.15, 2e7)
    problem = oc.Problem(hot, cold, oc.Onsager(Q(90, "percent"), "500 * Th * Tc"), oc.Goal(maximize="average_power"))
    run = oc.solve(problem)
    assert run.objective == pytest.approx(oc.solve(oc.load(PROBLEMS / "tanks.toml")).objective, rel=1e-9)
    minutes = np.array([30, 60])
    for times in (Q(minutes, "min"), minutes.astype("m8[m]"), ["30 min", datetime.timedelta(hours=1)]):
        assert list(run.at(times).t) == pytest.approx([1800, 3600])
    assert run.at(Q(1, "h")).Th == run.at(3600).Th
    for wrong in (Q(1, "kg"), np.timedelta64(1, "M"), np.datetime64("2024-01-01")):
        with pytest.raises(oc.ProblemError, match="t: "):
            run.at(wrong)
    rows = oc.sweep(problem, {"hot.temperature": Q(np.array([250, 300]), "degC")}).rows
    assert [row["hot.temperature"] for row in rows] == pytest.approx([523.15, 573.15])
    with pytest.raises(oc.ProblemError, match=r"hot\.temperature.*wrong dimension"):
        problem.with_values({"hot.temperature": Q(1, "kW")})


def test_a_table_takes_its_units_and_its_basis_from_quantities():
    table = oc.CapacityTable(Q([20, 100], "degC"), [Q(1.5, "kJ/kg/K"), Q(2, "J/g/K")], amount=Q(2, "t"))
    assert [*table.temperatures, *table.values] == pytest.approx([293.15, 373.15, 1500, 2000])
    assert engine_problem(Th=350, Tc=300, Ch=table).inputs["hot.heat_capacity.amount"] == 2000
    with pytest.raises(oc.ProblemError, match="a unit like J/kg"):
        oc.EnthalpyTable([300, 400], Q([1, 2], "kW"))


def test_a_unit_that_only_the_caller_knows():
    registry = pint.UnitRegistry(system="cgs")
    registry.define("sack = 50 kg")
    assert si(registry.Quantity(2, "sack")) == pytest.approx(100)


@pytest.mark.filterwarnings("error")
def test_float32_is_a_number_like_any_other():
    assert engine_problem(np.float32(0.5), Ch=np.float32(2)).inputs["engine.q"] == 0.5


def test_bare_numbers_never_load_pint():
    script = "import sys, optcontrol as oc; oc.solve(oc.load(sys.argv[1])).at([0, 1]); print('pint' in sys.modules)"
    command = [sys.executable, "-c", script, PROBLEMS / "tanks.toml"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == "False"
