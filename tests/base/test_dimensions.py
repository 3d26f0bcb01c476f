"""Dimensions carried through formulas."""

import dataclasses

import pytest
from support import engine_problem

import optcontrol as oc
from optcontrol.base import formula, units
from optcontrol.base.dimensions import Checker, Kind

PARAMETERS = {
    "cap": "17.6 kWh", "limit": "5 kW", "k": "500 W/K", "T0": "100 °C", "dT": "10 °C", "gap": "10 K", "tau": "1 h",
    "wrong": "450 C", "price": "80 EUR/MWh", "fee": "2 USD", "free": 3.0, "z": "0.003 1/K",
}  # fmt: skip


def problem(L22="k * Th * Tc", **options):
    return engine_problem(0.9, L22, **{"Th": 600, "Tc": 300, "Ch": 1e6, "parameters": PARAMETERS, **options})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"subject_to": "heat_flux <= cap"}, "in W meets a quantity in J.*cap = '17.6 kWh'"),
        ({"subject_to": "work / duration >= 5 kWh"}, "'5 kWh'"),
        ({"subject_to": "integral(power) >= limit"}, "limit"),
        ({"subject_to": "load <= limit"}, "limit"),
        ({"maximize": "work - limit"}, "goal.maximize.*limit"),
        ({"maximize": "integral(price * power) - fee"}, "EUR meets a quantity in USD"),
        ({"maximize": "integral(exp(-tau) * power)"}, r"exp\(\) must be a pure number"),
        ({"L22": "k * Th"}, "engine.L22.*k = "),
        ({"Ch": "sqrt(cap * cap)"}, "hot.heat_capacity"),
        ({"Th": "wrong"}, "wrong = '450 C'.*°C"),
        ({"Th": "1.1 * wrong"}, "no degree sign"),
        ({"end": "2 * Th == 900 C"}, "no degree sign"),
        ({"parameters": {"k": oc.Range("1 W/K", "1 kWh")}}, "differ in dimension"),
        ({"parameters": {"k": oc.Range("1 W", "1 kW")}}, "k = "),
        ({"end": "Th - Tc == dT"}, "difference. Check dT"),
        ({"end": "Th == Tc + dT"}, "difference. Check dT"),
        ({"end": "Th - Tc - dT == 0"}, "difference. Check dT"),
        ({"end": "Th - Tc == dT / 2"}, "difference. Check dT"),
        ({"Th": "T0 + dT"}, "difference.*dT"),
        ({"subject_to": "heat_flux <= k * dT"}, "difference. Check dT"),
        ({"Ch": "1e6 * (1 + exp(-((T - T0) / dT)^2))"}, "difference. Check dT"),
    ],
)
def test_a_mismatch_is_refused_by_name(options, words):
    with pytest.raises(oc.ProblemError, match=words):
        problem(**options)


def test_the_gas_is_checked_too():
    with pytest.raises(oc.ProblemError, match=r"gas\.kappa_hot"):
        dataclasses.replace(problem(), parameters=PARAMETERS, gas=oc.Gas(kappa_hot="cap"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        {"subject_to": ["heat_flux <= limit", "work >= cap", "heat_flux <= cap / 3600", "power <= free * cap"]},
        {"end": "Th - Tc == gap", "subject_to": ["(Th + Tc) / 2 >= T0", "0.5 * Th + 0.5 * Tc >= T0"]},
        {"end": "Th == T0 + gap"},
        {"end": "Th == 0.9 * T0"},
        {"Th": "T0 + 200", "L22": "k * Th^2 * (1 + z * (Th - T0))"},
        {"maximize": "integral(price * power * exp(-t / tau)) / duration"},
        {"maximize": "work - entropy_production", "L22": "Th"},
        {"Tc": "T0", "maximize": "work - T0 * entropy_production", "Ch": "cap / T0 * (1 + log(T) - log(T0))"},
        {"L22": "k * Th^free"},
    ],
)
def test_sound_formulas_pass(options):
    assert problem(**options).parameters["T0"] == pytest.approx(373.15)


def test_celsius_that_only_multiplies_is_said_to_be_absolute():
    with pytest.warns(oc.InputWarning, match="T0.*absolute temperature 373.15 K"):
        problem(maximize="work - T0 * entropy_production")


def test_celsius_beside_a_temperature_in_kelvin_is_said_to_be_absolute():
    with pytest.warns(oc.InputWarning, match="dT.*absolute temperature 283.15 K"):
        problem(1.0, Th="base + dT", parameters={"base": 400, "dT": "10 °C"})


def test_coulombs_serve_where_a_charge_is_meant():
    engine, parameters = oc.Thermoelectric(0.05, 2, 0.6), {"charge": "450 C"}
    assert (
        problem(engine=engine, parameters=parameters, subject_to="integral(current) <= charge").inputs["charge"] == 450
    )


def test_later_changes_are_checked_too():
    base = problem(subject_to="heat_flux <= limit").with_values({"engine.q": 0.8})
    for change in ({"limit": "5 kWh"}, {"engine.L22": "k * Th"}):
        with pytest.raises(oc.ProblemError, match="wrong dimension"):
            base.with_values(change)
    with pytest.raises(oc.ProblemError, match="limit = '2 kWh'"):
        oc.sweep(base, {"limit": "1 kW,2 kWh"})
    assert base.with_values({"k": 2.0, "engine.L22": "k * Th"}).inputs["k"] == 2


def test_dotted_names_take_their_dimensions_from_a_mapping():
    names = {"turbine.power": Kind.of_unit("W"), "price": Kind.of_stated("price", units.read("price", "8 ct/kWh"))}
    text = "integral((price + 4e-8) * turbine.power)"
    parsed = formula.parse("goal", text)
    assert parsed.all_names == names.keys()
    assert units.si_unit(Checker(names).kind("goal", text, parsed).dimension) == "EUR"
