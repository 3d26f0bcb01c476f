import contextlib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support import INF, PROBLEMS, engine_problem, relative, solved

import optcontrol as oc


def logarithmic(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp).map(float)


couplings = st.just(1.0) | st.floats(0.05, 1.0)
cases = st.fixed_dictionaries(
    {
        "q": couplings,
        "L22": st.sampled_from(["1", "Th * Tc", "Th**2", "exp(-Tc)"]),
        "Tc": st.floats(0.1, 0.999),
        "Cc": st.just(INF) | logarithmic(0.003, 300),
    }
)
stretches = st.none() | logarithmic(0.3, 1e4)


def with_duration(case, stretch):
    return case if stretch is None else case | {"duration": stretch * solved(**case).totals.duration}


@settings(max_examples=40)
@given(cases, stretches)
def test_both_laws_of_thermodynamics(case, stretch):
    run = solved(**with_duration(case, stretch))
    totals, Tc, Cc = run.totals, case["Tc"], case["Cc"]
    heat_out = totals.heat_out if Cc == INF else Cc * (totals.Tc_final - Tc)
    assert abs(1 - totals.Th_final - heat_out - totals.work) < 1e-7 * totals.heat_in
    received = heat_out / Tc if Cc == INF else Cc * np.log(totals.Tc_final / Tc)
    assert abs(np.log(totals.Th_final) + received - totals.entropy_production) < 1e-7 * received
    assert run.path.entropy_rate.min() >= 0


@settings(max_examples=30)
@given(cases, stretches, logarithmic(0.1, 2000), logarithmic(1e-6, 1e9), logarithmic(1e-6, 1e6))
def test_neither_units_nor_the_sign_of_q_matter(case, stretch, kelvin, joule, second):
    case = with_duration(case, stretch)
    shape = case["L22"].replace("Th", f"(Th / {kelvin})").replace("Tc", f"(Tc / {kelvin})")
    scaled = {"q": -case["q"], "L22": f"{joule * kelvin / second} * {shape}", "Th": kelvin, "Tc": case["Tc"] * kelvin}
    scaled |= {"Ch": joule / kelvin, "Cc": case["Cc"] * joule / kelvin}
    scaled |= {"duration": case["duration"] * second} if stretch else {}
    assert (
        relative(solved(**scaled).objective, solved(**case).objective * joule / (kelvin if stretch else second)) < 2e-8
    )


@settings(max_examples=15)
@given(cases, st.floats(0.2, 3.0), st.floats(0.0, 3.0))
def test_no_policy_beats_the_optimum(case, level, feedback):
    best = solved(**case)
    flux, gap = best.totals.heat_in / best.totals.duration, 1 - case["Tc"]
    run = oc.simulate(engine_problem(**case), lambda t, Th, Tc: flux * (level + feedback * (Th - Tc) / gap))
    assert run.reaches_end
    assert run.objective <= best.objective * (1 + 1e-8)
    assert run.totals.entropy_production >= solved(**case, duration=run.totals.duration).objective * (1 - 1e-8)


@settings(max_examples=15)
@given(cases, st.floats(0.8, 1.1), st.floats(0.7, 0.99), st.sampled_from(["power", "duration"]))
def test_a_tighter_constraint_never_improves_the_optimum(case, share, tightening, name):
    free = solved(**case)
    bound = share * (free.path.power.max() if name == "power" else free.totals.duration)
    relation, tightening = (">=", 1 / tightening) if name == "duration" else ("<=", tightening)
    loose, tight = (
        solved(**case, subject_to=[f"{name} {relation} {b}"]).objective for b in (bound, bound * tightening)
    )
    margin = 2e-8 * free.objective
    assert tight - margin <= loose <= free.objective + margin


def mutated(original, pieces):
    """The bytes with a few stretches replaced."""
    edit = st.tuples(st.integers(0, len(original)), st.integers(0, 12), st.sampled_from(pieces) | st.binary(max_size=3))

    def apply(edits):
        data = original
        for start, length, piece in edits:
            data = data[:start] + piece + data[start + length :]
        return data

    return st.lists(edit, min_size=1, max_size=4).map(apply)


WORDS = [
    *"+-*/^()<>=,.' ",
    "**",
    "Th",
    "Tc",
    "t",
    "1",
    "0",
    "1e999",
    "sqrt(",
    "integral(",
    "work",
    "power",
    "°C",
    " K",
    "==",
    "min(",
    "\0",
]
formulas = st.lists(st.sampled_from(WORDS), max_size=9).map("".join) | st.text(max_size=12)
values = st.recursive(
    formulas | st.floats() | st.integers() | st.booleans(),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["min", "max", "table", "temperature", "heat"]), inner, max_size=2)
    ),
    max_leaves=4,
)
KEYS = [
    *(f"hot.{name}" for name in ("temperature", "heat_capacity", "latent_heat", "enthalpy")),
    *(f"goal.{name}" for name in ("maximize", "duration", "end", "subject_to")),
    *(
        "engine.q",
        "engine.L22",
        "engine.model",
        "engine",
        "parameters",
        "k",
        "title",
        "gas.nR",
        "gas.cycles",
        "gas",
        "cold",
    ),
]


@settings(max_examples=1000)
@given(st.sampled_from(KEYS), values)
def test_any_value_gives_a_problem_or_a_problem_error(key, value):
    with contextlib.suppress(oc.ProblemError):
        assert all(map(np.isfinite, oc.load(PROBLEMS / "tanks.toml", {key: value}).inputs.values()))


@settings(max_examples=300)
@given(
    data=mutated(
        (PROBLEMS / "phase_change.toml").read_bytes(), [b"\n", b'"', b"[", b"=", b"{", b"nan", b"-1", b"\xff\xfe"]
    )
)
def test_any_file_gives_a_problem_or_a_problem_error(tmp_path, data):
    (tmp_path / "fuzzed.toml").write_bytes(data)
    with contextlib.suppress(oc.ProblemError):
        assert oc.load(tmp_path / "fuzzed.toml").hot.temperature > 0


CELLS = [b"\n", b",", b";", b"\t", b" ", b'"', b"(", b"/", b"0", b"-", b"1e99", b"1e-99", b"inf", b"\n0,0\n", b"#"]


@settings(max_examples=500)
@given(
    data=mutated((PROBLEMS / "water_enthalpy.csv").read_bytes(), CELLS)
    | mutated((PROBLEMS / "salt_heat_capacity.csv").read_bytes(), CELLS)
)
def test_any_table_gives_a_table_or_a_problem_error(tmp_path, data):
    (tmp_path / "fuzzed.csv").write_bytes(data)
    for read in (oc.read_enthalpy_table, oc.read_capacity_table):
        with contextlib.suppress(oc.ProblemError):
            assert (np.diff(read(tmp_path / "fuzzed.csv", amount=1).temperatures) >= 0).all()
