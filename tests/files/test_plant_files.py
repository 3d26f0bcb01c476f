"""Plants in problem files: reading, --set, refusals and the check command."""

import json

import pytest

import optcontrol as oc
from optcontrol.studies.grid import Grid

PLANT = """
[series]
price = { step = "6 h", values = [20, 140, 60, 180], unit = "EUR/MWh" }
outside = { table = "weather.csv", between = "linear" }

[controls]
heater = { min = 0, max = "1 MW" }

[reservoirs]
store = { temperature = "400 °C", heat_capacity = "60 MJ/K", heat_input = "heater" }
air = { temperature = "outside", heat_capacity = inf }

[engines.turbine]
hot = "store"
cold = "air"
model = "formula"
load = { min = 0, max = "1.2 MW" }
heat_flux = "load"
power = "0.6 * load * (1 - Tc / Th)"

[links]
wall = { hot = "store", cold = "air", conductance = "40 W/K" }

[[stages]]
name = "charge"
duration = "8 h"
off = ["turbine"]

[[stages]]
name = "sell"
end = "store.T == 300 °C"

[goal]
maximize = "integral(price * (power - heater))"
duration = "1 d"
step = "1 h"
end = "periodic"
"""
SECOND = {"hot": "store", "cold": "air", "q": 0.9, "L22": 1e6}


@pytest.fixture
def file(tmp_path):
    (tmp_path / "weather.csv").write_text("time (h),outside (°C)\n0,10\n12,20\n24,12\n36,18\n", "utf-8")
    (tmp_path / "plant.toml").write_text(PLANT, "utf-8")
    return tmp_path / "plant.toml"


def test_the_file_and_python_agree_key_for_key(file):
    loaded = oc.load(file)
    turbine = oc.FormulaEngine("load", "0.6 * load * (1 - Tc / Th)", load=oc.Control(0, 1.2e6))
    assert loaded == oc.Problem(
        reservoirs={"store": oc.Reservoir(673.15, 6e7, heat_input="heater"), "air": oc.Reservoir("outside", "inf")},
        engines={"turbine": oc.Connected(turbine, hot="store", cold="air")},
        links={"wall": oc.Link("store", "air", conductance=40)},
        controls={"heater": {"min": 0, "max": 1e6}},
        stages=[oc.Stage("charge", duration="8 h", off=["turbine"]), oc.Stage("sell", end="store.T == 300 °C")],
        series=loaded.series,
        goal=oc.Goal(maximize="integral(price * (power - heater))", duration=86400, step=3600, end="periodic"),
    )


@pytest.mark.parametrize(
    ("key", "text", "stored", "value"),
    [
        ("links.wall.conductance", "1 kW/K", None, 1000),
        ("engines.turbine.load.max", "2 MW", None, 2e6),
        ("controls.heater.min", "1 kW", None, 1000),
        ("stages.charge.duration", "2 h", None, 7200),
        ("stages[0].duration", "2 h", "stages.charge.duration", 7200),
        ("goal.step", "15 min", None, 900),
    ],
)
def test_inputs_are_addressed_alike_everywhere(file, key, text, stored, value):
    problem, stored = oc.load(file), stored or key
    assert oc.load(file, {key: text}).inputs[stored] == problem.with_values({key: text}).inputs[stored] == value
    assert Grid(problem, {key: [text]}).axes == {stored: (value,)}


def test_the_path_of_a_series_may_be_written_as_on_windows(file):
    assert oc.load(file, {"series.outside.table": r".\weather.csv"}).series["outside"].at(0) == pytest.approx(283.15)


def test_a_changed_formula_is_checked_against_the_units_of_controls(file):
    with pytest.raises(oc.ProblemError, match=r"links\.wall\.conductance: .*wrong dimension"):
        oc.load(file).with_values({"links.wall.conductance": "heater"})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"links.wall.hot": "stor"}, "links.wall.hot: there is no reservoir named 'stor'. Did you mean 'store'"),
        ({"engines.turbine.cold": "store"}, "engines.turbine.cold: .* joined to itself"),
        ({"engines.other": {"q": 1, "L22": 1}}, "engines.other.hot is missing"),
        ({"engines.other": {**SECOND, "L11": 1}}, "engines.other.q: give either"),
        ({"engines.other": {**SECOND, "q": 2}}, "engines.other.q must lie .* it is 2"),
        ({"engines.wall": SECOND}, "links.wall: the name is used twice"),
        ({"stages.sell.name": "store"}, "stages.store: the name is used twice"),
        ({"parameters.price": 1}, "series.price: the name is used twice"),
        ({"controls.power": {}}, "controls.power: that name already has a meaning"),
        ({"controls.fan": {}}, "controls.fan: no formula uses"),
        ({"controls.heater.min": 2e6}, "controls.heater.max must not be below min"),
        ({"controls.heater.min": "1 kJ"}, "controls.heater: its bounds .* differ in dimension"),
        ({"controls.heater.max": "1 MWh"}, "reservoirs.store.heat_input: .*wrong dimension"),
        ({"engines.turbine.load.max": "1 A"}, "engines.turbine.heat_flux: .*wrong dimension"),
        ({"engines.turbine.load.min": 2e6}, "engines.turbine.load.max must not be below"),
        ({"engines.turbine.load.mx": 1}, "engines.turbine.load.mx: unknown key"),
        ({"engines.turbine.heat_flux": 5, "engines.turbine.power": 1}, "neither it nor power names load"),
        ({"engines.turbine.heat_flux": "heat_flux"}, "engines.turbine.heat_flux: unknown name"),
        ({"engines.turbine.can_stop": "yes"}, "engines.turbine.can_stop: write true or false"),
        ({"links.wall.heat_flux": 1}, "links.wall.conductance: give either"),
        ({"links.wall.conductance": -1}, "links.wall.conductance must not be negative"),
        ({"links.wall": {"hot": "store", "cold": "air", "heat_flux": "Tc - Th"}}, "links.wall.heat_flux .*second law"),
        ({"reservoirs.store.heat_capacity": "1e6 + t"}, "reservoirs.store.heat_capacity: cannot depend on 't'"),
        ({"reservoirs.store.temperature": "outside"}, "reservoirs.store.temperature: .* cannot depend on 'outside'"),
        ({"reservoirs.air.temperature": "air.T"}, "reservoirs.air.temperature: .* circle"),
        ({"reservoirs.air.temperature": "price"}, "reservoirs.air.temperature: .*wrong dimension"),
        ({"reservoirs.air.heat_input": 1}, "reservoirs.air.heat_input: heat has no effect"),
        ({"reservoirs.store": {"temperature": 600, "heat_capacity": "inf"}}, 'goal.end: "periodic" .* nothing bounds'),
        ({"stages.charge.off": ["store"]}, "stages.charge.off: 'store' is no engine, link or control"),
        ({"stages.charge.duration": "1 d"}, "goal.duration .* leaves no time"),
        ({"stages.sell.duration": "1 h"}, "goal.duration .* add up to 32400 s"),
        ({"stages.sell.duration": -1}, "stages.sell.duration must be positive"),
        ({"stages.sell.end": "heater == 0"}, "stages.sell.end: 'heater' can be set at will"),
        ({"stages.sell.end": "periodic"}, "stages.sell.end: write"),
        ({"stages.sell.subject_to": ["heater <= 3 kWh"]}, "stages.sell.subject_to: .*wrong dimension"),
        ({"reservoirs.air.temperature": 290, "stages.sell.end": "air.T == 300"}, "stages.sell.end: .* never changes"),
        ({"stages.rest.duration": 1}, "stages has no entry 'rest'"),
        ({"stages": {"name": "one"}}, "two brackets"),
        ({"goal.duration": "30 h"}, "series.price: the run lasts"),
        ({"goal.step": 1}, "goal.step: .* limit of 40000 steps"),
        ({"goal.step": "x", "parameters.x": {"min": 60, "max": 90}}, "goal.step: .* design variable"),
        ({"goal.subject_to": ["integral(price * power) >= 5 USD"]}, "goal.subject_to: .*wrong dimension"),
        ({"goal.subject_to": ["turbine.on <= 0.5"]}, "needs can_stop"),
        ({"goal.maximize": "store.T"}, "or store.T_final"),
        ({"goal.maximize": "sell.turbine.wrk"}, "Did you mean 'sell.turbine.work'"),
        ({"engines.other": SECOND, "goal.maximize": "Th_final"}, "only engine, and this has 2.*store.T_final"),
        ({"conductance": 1}, "Did you mean 'links.wall.conductance'"),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) else "",
)
def test_a_bad_plant_is_refused_by_key(file, changes, words):
    with pytest.raises(oc.ProblemError, match=words):
        oc.load(file, changes)


def test_check_shows_parts_stages_and_series(file, cli):
    status, out, _ = cli("check", file)
    assert status == 0
    for words in ("from store to air", "off: turbine", "until store.T == 573.15 K", "20 to 180 EUR/MWh", "periodic"):
        assert words in out
    data = json.loads(cli("check", file, "--json")[1])
    assert data["inputs"]["reservoirs.air.temperature"] == {"value": 283.15, "unit": "K", "typed": "outside"}
    assert data["inputs"]["engines.turbine.power"]["value"] is None
    assert (data["series"]["price"]["unit"], data["series"]["price"]["covered"]) == ("EUR/J", 86400)


def test_the_file_of_a_series_is_not_overwritten(file, cli):
    status, _, error = cli("check", file, "--out", "weather.csv")
    assert (status, "the problem is read from it" in error) == (2, True)
