"""Users' own objectives, constraints, ends and design variables."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from support import INF, PAIR, engine_problem, relative, replay, solved

import optcontrol as oc
from optcontrol.theory import exact


def best_on_front(objective):
    """At q = 1 every sensible goal has its optimum on the exact front."""
    return -minimize_scalar(
        lambda f: -objective(exact.front(*PAIR, 1.0, f)), bounds=(0, 1), options={"xatol": 1e-10}
    ).fun


def on_front(name, value, low=1e-6, high=1.0):
    return exact.front(*PAIR, 1.0, brentq(lambda f: exact.front(*PAIR, 1.0, f)[name] - value, low, high, xtol=1e-15))


def test_objectives_of_totals():
    run = solved(maximize="(work - T0 * entropy_production) / duration", parameters={"T0": 0.2})
    assert relative(run.objective, best_on_front(lambda t: (t.work - 0.2 * t.entropy_production) / t.duration)) < 1e-8
    for constraints in ([], ["work >= 0"]):
        run = solved(maximize="efficiency * average_power", subject_to=constraints)
        assert relative(run.objective, best_on_front(lambda t: t.efficiency * t.average_power)) < 1e-8


def test_constraints_on_totals():
    assert (
        relative(solved(subject_to=["efficiency >= 0.45"]).objective, on_front("efficiency", 0.45).average_power) < 1e-8
    )
    assert (
        relative(solved(subject_to=["efficiency == 0.1"]).objective, on_front("efficiency", 0.1).average_power) < 1e-8
    )
    assert (
        relative(solved(minimize="duration", subject_to="work >= 0.1").objective, on_front("work", 0.1).duration) < 1e-8
    )
    loose = solved(subject_to=["0.1 <= efficiency <= 0.5"])
    assert [(c.binds, c.shadow_price) for c in loose.constraints] == [(False, 0.0)] * 2


def test_a_bound_on_a_duration_that_hardly_matters():
    run = solved(0.7, minimize="entropy_production", subject_to=["duration <= 200"])
    assert relative(run.objective, exact.entropy_floor(*PAIR, 0.7)) < 1e-8


def test_a_price_that_varies_with_time():
    # Between infinite reservoirs, the most profit for a given heat has J = (X − λ/price) / 2 at each instant.
    run = solved(Ch=INF, Cc=INF, maximize="integral((1 + t) * power)", duration=1, end="heat_in == 1")
    t = np.linspace(0, 1, 7)
    assert relative(run.at(t).heat_flux, 2 - 1 / (np.log(2) * (1 + t))) < 1e-5


def test_a_flux_cap_holds_everywhere_and_its_junction_is_found():
    # With an infinite sink, the flux is the lesser of the cap and √(L22 ν) = 1.5 Th.
    duration = 0.6 / 0.6 + np.log(2) / 1.5
    run = solved(1, "Th^2", Cc=INF, duration=duration, subject_to=["heat_flux <= 0.6"])
    assert relative(run.objective, 0.6 * (1 / 0.4 - 1) + 1.5 * np.log(2)) < 1e-8
    assert run.at(np.linspace(0, duration, 20001)).heat_flux.max() <= 0.6 * (1 + 1e-7)
    assert run.constraints[0].arcs[0] == pytest.approx((0, 1), abs=1e-5)


def test_a_limit_on_the_state_holds_between_the_nodes():
    run = solved(0.9, maximize="work", duration=1.0, subject_to=["Th >= 0.9 - 0.5 * t"])
    t = np.linspace(0, 1, 20001)
    assert -1e-7 < (run.at(t).Th - (0.9 - 0.5 * t)).min() < 1e-7
    assert run.constraints[0].binds
    assert relative(replay(run, 0.9, lambda Th, Tc: 1.0)[2], run.objective) < 1e-6


def test_a_control_that_jumps_between_its_limits():
    run = solved(
        Cc=INF,
        maximize="integral(heat_flux * cos(2 * pi * t))",
        duration=1,
        end="free",
        subject_to="0 <= heat_flux <= 0.5",
    )
    assert relative(run.objective, 0.5 / np.pi) < 1e-8
    assert run.constraints[0].arcs[0] == pytest.approx((0.25, 0.75), abs=1e-6)


def test_the_path_may_be_compared_with_totals():
    run = solved(subject_to=["power <= 1.5 * average_power"])
    assert run.path.power.max() == pytest.approx(1.5 * run.objective, rel=1e-6)
    assert run.objective < solved(subject_to=[f"power <= {1.5 * run.objective}"]).objective * (1 + 1e-8)


def test_a_heat_pump_from_equal_temperatures():
    run = solved(1, 2e7, Th=300, Tc=300, Ch=1e5, Cc=INF, maximize="work", duration=7200, end="Th == 360")
    work = 1e5 * (60 - 300 * np.log(1.2)) + 300 * 6e6**2 / (2e7 * 7200)
    assert relative([-run.objective, run.totals.cop_heating], [work, 6e6 / work]) < 1e-8
    assert "work put in" in repr(run)
    assert "COP" in repr(run)


def test_a_slow_leaky_heat_pump_waits_until_the_end():
    run = solved(0.9, 1e7, Th=300, Tc=300, Ch=1e4, Cc=INF, maximize="work", duration=1e5, end="Th == 350")
    reversible_work = 1e4 * (50 - 300 * np.log(350 / 300))
    assert relative(-run.objective, reversible_work / exact.efficiency_fraction(0.9)) < 1e-8
    assert run.at(5e4).Th == pytest.approx(300, abs=1e-4)


def test_a_design_variable_beats_every_fixed_value():
    def problem(x):
        return engine_problem(0.9, Ch="1 - x", Cc="x", parameters={"x": x}, maximize="work", duration=0.5)

    run = oc.solve(problem(oc.Range(0.05, 0.95)))
    outer = minimize_scalar(lambda x: -oc.solve(problem(x)).objective, bounds=(0.3, 0.8), options={"xatol": 1e-6})
    assert relative(run.objective, -outer.fun) < 1e-8
    assert run.parameters["x"] == pytest.approx(outer.x, abs=1e-4)
    bounded = oc.solve(problem({"min": 0.05, "max": 0.4}))
    assert bounded.parameters["x"] == pytest.approx(0.4)
    assert [c.text for c in bounded.constraints if c.binds] == ["x <= x.max"]


def test_several_starts_find_the_better_of_two_optima():
    # L22 has a small peak where the search begins, and a larger one at x = 0.85.
    L22 = "1 + exp(-(10 * (x - 0.5))^2) + 2 * exp(-(10 * (x - 0.85))^2)"
    assert solved(1, L22, parameters={"x": (0.0, 1.0)}).parameters["x"] == pytest.approx(0.85, abs=1e-3)


def central_difference(problem, key):
    step = 1e-4 * problem.inputs[key]
    above, below = (
        oc.solve(problem.with_values({key: problem.inputs[key] + s}), tol=1e-10).objective for s in (step, -step)
    )
    return (above - below) / (2 * step)


@pytest.mark.parametrize(
    "problem",
    [
        engine_problem(0.9, "k * Th * Tc", Cc=3.0, parameters={"k": 2.0}),
        engine_problem(-0.8, 2.0, duration=0.6, Ch="1 + a * T", parameters={"a": 0.5}),
        engine_problem(0.9, maximize="work - w * integral(power**2)", duration=1.0, parameters={"w": 2.0}),
        engine_problem(
            0.9, parameters={"cap": 1.0, "least": 0.16}, subject_to=["heat_flux <= cap", "efficiency >= least"]
        ),
        engine_problem(0.9, "k", parameters={"k": (0.5, 2.0)}),
        engine_problem(0.9, latent=([(0.8, 0.2)], [(0.35, 0.15)])),
        engine_problem(0.9, Ch=oc.CapacityTable([0.1, 0.7, 1.2], [1.0, 1.4, 1.5], amount=2.0)),
        engine_problem(engine=oc.Thermoelectric(1.0, 0.5, 0.3)),
    ],
)
def test_sensitivities_match_finite_differences(problem):
    run = oc.solve(problem)
    assert run.sensitivities.keys() == problem.inputs.keys()
    for key, value in problem.inputs.items():
        expected = central_difference(problem, key)
        assert run.sensitivities[key] == pytest.approx(expected, rel=2e-5, abs=1e-6 * abs(run.objective / value)), key
    assert list(map(abs, run.elasticities.values())) == sorted(map(abs, run.elasticities.values()), reverse=True)


@pytest.mark.parametrize("text", ["heat_flux <= b / 0.16", "efficiency >= b", "b <= efficiency", "efficiency == b"])
def test_shadow_prices_are_derivatives_in_the_bound(text):
    problem = engine_problem(0.9, parameters={"b": 0.16}, subject_to=[text])
    (report,) = oc.solve(problem).constraints
    assert report.binds
    assert report.shadow_price == pytest.approx(
        central_difference(problem, "b") * (0.16 if "flux" in text else 1), rel=1e-4
    )


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ({"subject_to": ["efficiency >= 0.6"]}, "infeasible", "efficiency cannot exceed 0.5528 here"),
        ({"maximize": "efficiency", "subject_to": ["average_power >= 0.3"]}, "infeasible", "cannot exceed 0.2156"),
        ({"subject_to": ["efficiency >= 0.5", "duration <= 1"]}, "infeasible", "given duration <= 1"),
        ({"subject_to": ["power >= 0"]}, "infeasible", "keeps power at or above 0"),
        ({"subject_to": ["Th <= 0.9"]}, "infeasible", "broken at the start"),
        ({"Cc": INF, "duration": 1, "subject_to": ["heat_flux <= 0.1"]}, "infeasible", "heat_flux still rises to 0.8"),
        ({"engine": oc.Endoreversible(1.0), "Cc": INF, "duration": 1}, "infeasible", "takes about 1.6"),
        (
            {"engine": oc.Thermoelectric(1, 1, 1), "Ch": INF, "end": "Tc == 0.01", "duration": 1},
            "infeasible",
            "closest",
        ),
        ({"end": "free"}, "unbounded", "duration shrinks to zero"),
        ({"minimize": "entropy_production"}, "unbounded", "duration grows without end"),
        ({"q": 0.9, "maximize": "work"}, "unbounded", "duration grows without end"),
        ({"maximize": "heat_in", "duration": 1, "end": "free"}, "unbounded", "no finite optimum"),
        (
            {"maximize": "efficiency", "Ch": INF, "Cc": INF, "duration": 1, "end": "free"},
            "unbounded",
            "flux falls to zero",
        ),
        ({"maximize": "heat_in", "Cc": INF, "duration": 1}, "indifferent", "fixed by the problem: it is 0.8"),
        ({"minimize": "duration", "duration": 1}, "indifferent", "fixed by the problem"),
        ({"Ch": INF, "Cc": INF, "end": "free"}, "indifferent", "for any duration"),
    ],
)
def test_a_question_without_an_answer_gets_a_diagnosis(options, status, words):
    with pytest.raises(oc.SolveError) as error:
        solved(**options)
    assert words in str(error.value)
    assert error.value.status == status


def test_a_round_trip_clears_a_narrow_peak_between_any_two_nodes():
    peak = "290 + 310 * exp(-((t - 1000) / 10)**2)"
    options = {"Th": 300.001, "Tc": 300, "Ch": 1000, "Cc": INF, "duration": 2000, "end": "Th == 300.001"}
    run = solved(engine=oc.Endoreversible(10.0), maximize="work", subject_to=f"Th >= {peak}", **options)
    times = np.linspace(999, 1001, 2001)
    assert (run.at(times).Th - 290 - 310 * np.exp(-(((times - 1000) / 10) ** 2))).min() == pytest.approx(0, abs=1e-4)


def test_a_leaky_store_that_must_end_as_it_began_runs_down_through_its_latent_heat_and_back():
    run = solved(0.8, Cc=INF, latent=([(0.8, 0.2)], ()), duration=10, maximize="work", end="Th == 1")
    assert run.path.Th.min() < 0.7
    assert run.totals.Th_final == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("duration", [0.1, 1.0])
@pytest.mark.parametrize("Tc", [0.2, 0.9])
@pytest.mark.parametrize("engine", [oc.Onsager(1.0, 1e-3), oc.Endoreversible(70.0)], ids=["onsager", "endoreversible"])
def test_an_idle_run_is_never_taken_for_the_most_efficient(engine, Tc, duration):
    with pytest.raises(oc.SolveError, match=f"flux falls to zero, towards {1 - Tc:.4g}"):
        solved(engine=engine, Tc=Tc, Ch=INF, Cc=INF, maximize="efficiency", duration=duration, end="free")


def test_the_least_leak_gives_the_efficiency_an_optimum():
    q = 1 - 1e-8
    run = solved(q, Ch=INF, Cc=INF, maximize="efficiency", duration=1.0, end="free")
    assert relative(run.objective, 0.8 * q**2 / (1 + np.sqrt(1 - q**2)) ** 2) < 1e-8


@pytest.mark.parametrize("text", ["cap >= heat_flux", "heat_flux <= cap", "cap * e / exp(1) >= 10 * heat_in"])
def test_a_stages_shadow_price_has_the_sign_of_its_bound_on_either_side(text):
    stages = [oc.Stage("first", duration=0.1, subject_to=[text]), oc.Stage("second", duration=0.1)]
    parts = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0), oc.Onsager(1.0, 1.0), oc.Goal(maximize="work")
    runs = [oc.solve(oc.Problem(*parts, stages=stages, parameters={"cap": cap})) for cap in (0.499, 0.5, 0.501)]
    slope = (runs[2].objective - runs[0].objective) / 0.002
    assert runs[1].constraints[0].shadow_price == pytest.approx(slope, rel=1e-4)
