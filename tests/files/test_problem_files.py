import pytest
from support import PROBLEMS, engine_problem

import optcontrol as oc

TANKS = PROBLEMS / "tanks.toml"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_by_notepad_loads(tmp_path, encoding):
    source = PROBLEMS / "heat_pump.toml"
    (tmp_path / "saved.toml").write_bytes(source.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert oc.load(tmp_path / "saved.toml") == oc.load(source)


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("hot.temperature", "300 °C", 573.15),
        ("cold.temperature", "68 degF", 293.15),
        ("cold.temperature", "−5°C", 268.15),
        ("hot.heat_capacity", "4 MJ/K", 4e6),
        ("hot.heat_capacity", "1.2 kWh/K", 4.32e6),
        ("hot.heat_capacity", "3 kJ/°C", 3e3),
        ("goal.duration", "6 h", 21600),
        ("goal.duration", "1e3s", 1000),
        ("engine.q", "90 %", 0.9),
        ("engine.L22", "2 kW K", 2000),
        ("k", "0.5 kW/K", 500),
    ],
)
def test_quantities_become_si(key, text, value):
    assert oc.load(TANKS, {key: text}).inputs[key] == pytest.approx(value)
    assert oc.load(TANKS).with_values({key: text}).inputs[key] == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2 / 512", 1),
        ("-2**2 + 6", 2),
        ("2 * 3 ^ 2", 18),
        ("pow(2, 3) + ln(e)", 9),
        ("sqrt(4) * cos(pi)²", 2),
        ("1_000", 1000),
    ],
)
def test_formulas_follow_the_usual_rules(text, value):
    assert pytest.approx(value) == engine_problem(L22=text).engine.L22


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("cold.heat_capcity", 1, "cold.heat_capcity: unknown key. Did you mean 'heat_capacity'"),
        ("q", 1, "Did you mean 'engine.q'"),
        ("engine.model", "thermoelectrik", "Did you mean 'thermoelectric'"),
        ("engine.seebeck", 1, "Set engine.model to thermoelectric"),
        ("engine.L11", 1, "not both"),
        ("engine.q", 1.2, "engine.q must lie"),
        ("engine.q", 0, "engine.q must not be 0"),
        ("engine.q", True, "engine.q: expected a number"),
        ("engine.L22", "k * Th * tc", "engine.L22: unknown name 'tc'. Did you mean 'Tc'"),
        ("engine.L22", "__import__('os').getcwd()", "engine.L22: only arithmetic"),
        ("engine.L22", "Th.real", "engine.L22: only arithmetic"),
        ("engine.L22", "9**9**9**9", "engine.L22: the value is inf"),
        ("engine.L22", "1 / 0", "engine.L22: the value is nan"),
        ("engine.L22", "sqrt(Tc - Th)", "engine.L22: has no finite value"),
        ("engine.L22", "abs(Th)", r"smooth form sqrt"),
        ("engine.L22", "sqr(Th)", "Did you mean 'sqrt'"),
        ("engine.L22", "1,5", "decimal point"),
        ("engine.L22", "Th + " * 500 + "1", "longer than the limit"),
        ("engine.L22", "-" * 150 + "Th", "deeper than the limit"),
        ("hot.temperature", float("nan"), "hot.temperature: the value is nan"),
        ("hot.temperature", 10**400, "hot.temperature"),
        ("hot.temperature", "4 MJ", "hot.temperature: '4 MJ' has the wrong dimension"),
        ("hot.temperature", "300 C", "Write °C"),
        ("hot.temperature", "4 K**9**9**9", "hot.temperature: cannot read the unit"),
        ("hot.temperature", 200, "must be above cold.temperature"),
        ("cold.temperature", -3, "cold.temperature must be above absolute zero"),
        ("cold.heat_capacity", -2, "cold.heat_capacity must be positive"),
        ("hot.heat_capacity", {"table": "none.csv"}, "hot.heat_capacity: cannot read.*no such file"),
        ("hot.latent_heat", [{"temperature": 400}], "hot.latent_heat.0: give both"),
        ("hot.latent_heat", [{"temperature": 400, "heat": -1}], "hot.latent_heat.0.heat must be positive"),
        ("k", {"min": 2, "max": 1}, "parameters.k: min must be below max"),
        ("parameters.x", {"min": 1, "max": 2}, "parameters.x: no formula uses"),
        ("parameters.Th", 1, "parameters.Th: that name already has a meaning"),
        ("goal.duration", 0, "goal.duration must be positive"),
        ("goal.maximize", "power", r"Write integral\(power\)"),
        ("goal.maximize", "averge_power", "Did you mean 'average_power'"),
        ("goal.maximize", "2", "is a constant"),
        ("goal.end", "Th <= 400", "goal.end: write"),
        ("goal.end", "power == 0", "cannot mark the end"),
        ("goal.subject_to", ["efficiency"], "must compare"),
        ("goal.subject_to", ["Tc <= 3 kW"], "wrong dimension"),
        ("goal.subject_to", ["Th - Tc >= 10 °C"], "temperature or a difference"),
        ("gas.cycles", 2.5, "gas.cycles: give a whole number"),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str) else None,
)
def test_bad_input_is_refused_by_key(key, value, words):
    with pytest.raises(oc.ProblemError, match=words):
        oc.load(TANKS, {key: value})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("[hot]\n\ntemperature = = 1\n", "line 3"),
        ("", r"\[hot\] is missing"),
        ("#" * 2_000_000, "limit"),
        ("a = " + "[" * 5000, "nested"),
    ],
    ids=range(4),
)
def test_a_bad_file_is_refused(tmp_path, content, words):
    (tmp_path / "bad.toml").write_text(content)
    with pytest.raises(oc.ProblemError, match=words):
        oc.load(tmp_path / "bad.toml")


def test_an_end_that_cannot_come_is_refused():
    with pytest.raises(oc.ProblemError, match="both infinite"):
        engine_problem(Ch="inf", Cc="inf")
    with pytest.raises(oc.ProblemError, match="infinite reservoir"):
        engine_problem(Cc="inf", end="Tc == 0.5")
    with pytest.raises(oc.ProblemError, match="second law"):
        engine_problem(engine=oc.Onsager(L11=1, L12=2, L21=0.1, L22=1))
