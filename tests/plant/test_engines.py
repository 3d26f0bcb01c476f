import math
from dataclasses import dataclass

import casadi
import numpy as np
import pytest
from support import INF, engine_problem, relative, solved

import optcontrol as oc
from optcontrol.theory import exact

STEADY = {"Th": 500, "Tc": 300, "Ch": INF, "Cc": INF, "duration": 1.0, "end": "free"}


@dataclass(frozen=True)
class Novikov(oc.Engine):
    K: float

    def flows(self, Th, Tc, control):
        return control, control * (1 - Tc / (Th - control / self.K))


class ByLoad(oc.Engine):
    """The Onsager engine as the paper writes it, with the load in thousandths."""

    def flows(self, Th, Tc, control):
        X, v = 1 / Tc - 1 / Th, control / 1000
        return X - 0.8 * v, Tc * v * (0.8 * X - v)


def test_two_infinite_reservoirs_give_the_classical_results():
    loose, module = oc.Onsager(0.8, 1e5), oc.Thermoelectric(0.05, 2.0, 0.6)
    M = math.sqrt(1 + 0.05**2 * 400 / 1.2)
    cases = [
        (loose, "efficiency", 0.1),
        (loose, "work", exact.steady_efficiency_at_max_power(0.4, 0.8)),
        (oc.Endoreversible(1.0), "work", 1 - math.sqrt(0.6)),
        (module, "efficiency", 0.4 * (M - 1) / (M + 0.6)),
    ]
    for engine, objective, efficiency in cases:
        comparison = oc.compare(engine_problem(engine=engine, maximize=objective, **STEADY))
        assert relative([comparison.numeric.efficiency, comparison.exact.efficiency], efficiency) < 1e-7
    assert solved(engine=module, maximize="efficiency", **STEADY).at(0.5).load_resistance == pytest.approx(2 * M)
    matched = solved(engine=module, maximize="work", **STEADY).at(0.5)
    assert (matched.current, matched.load_resistance, matched.voltage) == pytest.approx((2.5, 2.0, 5.0))


@pytest.mark.parametrize(("L12", "L21"), [(1.2, None), (1.2, 0.6), (0.6, 1.2)])
def test_the_matrix_engine_obeys_its_equations(L12, L21):
    path = solved(engine=oc.Onsager(L11=4.0, L12=L12, L21=L21, L22="Th"), duration=1.0).path
    X, X1 = 1 / path.Tc - 1 / path.Th, path.load
    assert path.heat_flux == pytest.approx((L21 or L12) * X1 + path.Th * X, abs=1e-12)
    assert path.power == pytest.approx(-path.Tc * X1 * (4 * X1 + L12 * X), abs=1e-12)
    assert path.entropy_rate == pytest.approx(path.heat_flux * X - path.power / path.Tc, abs=1e-12)


@pytest.mark.filterwarnings("error::FutureWarning")
def test_equivalent_engines_have_the_same_optimum():
    pairs = [
        (oc.Onsager(L11=4.0, L12=-1.6, L22=1.0), oc.Onsager(0.8, 1.0)),
        (ByLoad(), oc.Onsager(0.8, 1.0)),
        (Novikov(2.0), oc.Endoreversible(2.0)),
        (oc.Onsager(lambda Th, Tc: np.sqrt(Tc / Th), lambda Th, Tc: casadi.exp(Tc)), oc.Onsager("sqrt(Tc/Th)", "e^Tc")),
    ]
    for engine, twin in pairs:
        for goal in ({}, {"duration": 30.0}):
            assert relative(solved(engine=engine, **goal).objective, solved(engine=twin, **goal).objective) < 1e-8


def test_a_users_engine_works_in_every_function():
    own, built_in = engine_problem(engine=Novikov(2.0)), engine_problem(engine=oc.Endoreversible(2.0))
    run = oc.solve(own)
    assert run.sensitivities["engine.K"] == pytest.approx(run.objective / 2)
    assert (
        relative(
            [row["objective"] for row in oc.sweep(own, {"engine.K": [1, 4]}).rows],
            [run.objective / 2, run.objective * 2],
        )
        < 1e-8
    )
    studies = [
        lambda problem: oc.tradeoff(problem, 5).rows[3].average_power,
        lambda problem: oc.compare(problem).policies["max_power"].work,
        lambda problem: oc.simulate(problem, "constant_flux", level=0.3).objective,
        lambda problem: oc.protocol(problem).cycles[7].T_gas_hot,
    ]
    for study in studies:
        assert relative(study(own), study(built_in)) < 1e-5


def test_a_control_range_is_kept():
    class Limited(Novikov):
        def control_range(self, Th, Tc):
            return 0.0, 0.2

    capped = solved(engine=oc.Endoreversible(2.0), subject_to=["heat_flux <= 0.2"])
    assert relative(solved(engine=Limited(2.0)).objective, capped.objective) < 1e-8


def test_a_field_that_cannot_be_a_symbol_is_still_swept_rightly():
    @dataclass
    class Rooted(oc.Engine):
        square: float

        def flows(self, Th, Tc, control):
            return Novikov(math.sqrt(self.square)).flows(Th, Tc, control)

    rows = oc.sweep(engine_problem(engine=Rooted(1.0)), {"engine.square": [1.0, 4.0]}).rows
    assert relative(rows[1]["objective"], 2 * rows[0]["objective"]) < 1e-8


class WithMath(oc.Engine):
    def flows(self, Th, Tc, control):
        return control, control * (1 - Tc / Th) - math.exp(Tc) * control**2


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"L22": lambda Th, Tc: math.exp(Th)}, "engine.L22"),
        ({"L22": lambda Th, Tc: min(5.0, math.exp(Th))}, "engine.L22"),
        ({"q": lambda Th, Tc: 0.9 if Th > 0.5 else 0.8}, "engine.q"),
        ({"Ch": lambda T: math.sqrt(T)}, "hot.heat_capacity"),
        ({"engine": WithMath()}, "engine.flows"),
    ],
)
def test_code_that_cannot_take_symbols_is_told_what_to_write(options, key):
    with pytest.raises(oc.ProblemError, match=rf"{key}.*numpy\.exp.*if_else"):
        solved(**options)


def test_an_engine_that_breaks_the_second_law_is_refused():
    class Perpetual(oc.Engine):
        def flows(self, Th, Tc, control):
            return control, 1.1 * control * (1 - Tc / Th) - 0.01 * control**2

    with pytest.raises(oc.ProblemError, match="second law"):
        solved(engine=Perpetual(), duration=5.0)


def test_a_users_engine_stays_short_of_its_pole_without_being_told():
    options = {"Th": 600, "Tc": 300, "Ch": 1000, "Cc": INF, "maximize": "work", "duration": 200, "end": "free"}
    assert relative(solved(engine=Novikov(10.0), **options).objective, 50083.49829) < 1e-9


def test_a_very_leaky_thermoelectric_reaches_the_end_or_is_told_how_long_it_needs():
    options = {"engine": oc.Thermoelectric(0.05, 1.0, "0.9975 * sqrt(Tc / Th)"), "Tc": 0.51, "Cc": INF}
    best = solved(**options)
    with pytest.raises(oc.SolveError, match="too short") as error:
        solved(**options, duration=0.3 * best.totals.duration)
    assert error.value.status == "infeasible"
