"""The theories for q < 1 and for the endoreversible engine, against the solver, the paper and each other."""

import weakref

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import INF, PAIR, PROBLEMS, engine_problem, relative, solved

import optcontrol as oc
from optcontrol.theory import exact, paper, reversible, small_gap
from optcontrol.theory._judge import Judge


def fourier(Th, Tc):
    return Th * Tc


def assert_is_the_optimum(problem):
    verdict, run = Judge(problem).verdict("exact"), oc.solve(problem, tol=1e-10)
    assert verdict.totals is not None, verdict.reason
    assert relative(verdict.objective, run.objective) < 1e-9
    assert relative(list(verdict.totals.values()), list(run.totals.values())) < 1e-8
    path = verdict.path()
    numeric = run.at(np.minimum(path["t"], run.totals.duration))
    assert relative([path["Th"], path["Tc"]], [numeric.Th, numeric.Tc]) < 1e-6
    assert abs(path["heat_flux"] - numeric.heat_flux).max() < 1e-4 * abs(numeric.heat_flux).max()


@pytest.mark.parametrize("q", [0.05, 0.7, 1.0])
@pytest.mark.parametrize(("Cc", "goal"), [(0.003, {}), (1.0, {"duration": 0.2}), (300.0, {"duration": 2000.0})])
def test_the_scaling_solution_is_the_optimum(q, Cc, goal):
    assert_is_the_optimum(engine_problem(q, "Th * Tc", Cc=Cc, **goal))


@pytest.mark.parametrize(
    "problem",
    [
        engine_problem(-0.8, lambda Th, Tc: Tc * Tc),
        engine_problem("0.5 + 0.4 * Tc / Th", "(Th + Tc)**2"),
        engine_problem(0.8, "exp(Tc)", Ch=INF),
        engine_problem(0.8, "exp(2 * log(Th))", Ch="2 + 0 * T", Cc=oc.CapacityTable([0.1, 2], [3, 3]), duration=1.0),
        engine_problem(engine=oc.Onsager(L11="2 / Th", L12="sqrt(Tc)", L21="Tc**0.5", L22="Th * Tc")),
        engine_problem("Th / Th", "1 + Tc - Tc"),
        engine_problem(0.8, "Th * Tc", end="Th / Tc == 1"),
        engine_problem(0.8, Cc=INF, end="Th == 0.2"),
    ],
)
def test_a_case_is_recognised_by_what_it_does(problem):
    assert_is_the_optimum(problem)


@pytest.mark.parametrize(
    "problem",
    [
        engine_problem(0.8, "Th * Tc**1.000001"),
        engine_problem(0.8, "Th * Tc * (1 + exp(-((Th - 0.77) / 0.001)**2))"),
        engine_problem("0.8 * Th", "Th * Tc"),
        engine_problem(0.8, "Th * Tc", Ch="1 + 1e-6 * T"),
        engine_problem(0.8, "Th * Tc", latent=([(0.8, 1e-3)], [])),
        engine_problem(0.8, "Th * Tc", end="Th == Tc + 0.001"),
        engine_problem(0.8, "Th * Tc", end="(Th - Tc) * (Th - 0.8) == 0"),
        engine_problem(engine=oc.Onsager(L11=9, L12=0.5, L21=0.4, L22="Th * Tc")),
        engine_problem(engine=oc.Endoreversible("Th")),
        engine_problem(engine=oc.Endoreversible(1.0), end="Th + Tc == 1.1"),
        engine_problem(engine=oc.Endoreversible(1.0), end="free", duration=1.0, maximize="work - entropy_production"),
    ],
)
def test_a_near_miss_gets_no_exact_answer(problem):
    assert Judge(problem).verdict("exact").totals is None


@pytest.mark.parametrize(
    ("objective", "duration", "is_the_papers"),
    [
        ("work / duration", None, True),
        ("log(average_power) + 1", None, True),
        ("integral(2 * power) / duration", None, True),
        ("(heat_in - heat_out) / duration", None, True),
        ("average_power - 1e-6 * entropy_production", None, False),
        ("average_power * efficiency", None, False),
        ("-average_power", None, False),
        ("work", None, False),
        ("-entropy_production", 2.0, True),
        ("100 * efficiency", 2.0, True),
        ("-Th_final", 2.0, True),
        ("work - 3 * integral(entropy_rate)", 2.0, True),
        ("entropy_production", 2.0, False),
        ("-(entropy_production - 0.6)**2", 2.0, False),
        ("integral(power * exp(-t))", 2.0, False),
        ("integral(power**2)", 2.0, False),
    ],
)
def test_a_goal_is_recognised_by_what_it_asks(objective, duration, is_the_papers):
    problem = engine_problem(0.8, "Th * Tc", maximize=objective, duration=duration)
    judge = Judge(problem)
    assert [judge.verdict(name).totals is not None for name in ("exact", "paper", "small_gap")] == [is_the_papers] * 3
    if is_the_papers:
        assert relative(judge.verdict("exact").objective, oc.solve(problem).objective) < 1e-8


def test_the_tanks_lie_on_their_exact_curve():
    tanks = oc.load(PROBLEMS / "tanks.toml")
    comparison = oc.compare(tanks).to_dict()
    assert max(map(abs, comparison["differences"]["exact"].values())) < 1e-7
    assert comparison["small_gap"].keys() == comparison["numeric"].keys()
    assert "of order η_C = 0.49" in comparison["reasons"]["small_gap"]
    rows = oc.sweep(tanks, {"engine.q": "0.05:1:20", "hot.temperature": [400, 600]}).to_pandas()
    for name in ("objective", "duration", "efficiency"):
        assert relative(rows[f"exact_{name}"], rows[name]) < 1e-7
    formula = small_gap.max_power(rows["hot.temperature"], 293.15, 4e6, 2e7, rows["engine.q"], lambda a, b: 500 * a * b)
    assert relative(rows["small_gap_objective"], formula.average_power) < 1e-10


def test_each_point_of_a_sweep_is_judged_by_itself():
    problem = engine_problem(0.8, "Th**n", parameters={"n": 1.0})
    rows = oc.sweep(problem, {"n": [1, 2], "engine.q": [0.8, 1]}).rows
    assert rows[0]["exact_objective"] is None
    assert relative([row["exact_objective"] for row in rows[1:]], [row["objective"] for row in rows[1:]]) < 1e-8


def test_the_scaling_solution_meets_the_other_results():
    durations, q = np.array([0.3, 3.0, 300.0]), np.array([[0.1], [0.9]])

    def square(Th, Tc):
        return Th**2

    tight = exact.scale_invariant(*PAIR, 1.0, square, durations).entropy_production
    assert relative(tight, exact.min_entropy(*PAIR, square, durations).entropy_production) < 1e-12
    sink = exact.scale_invariant(1, 0.2, 1, INF, q, fourier, durations).entropy_production
    assert relative(sink, exact.infinite_sink(1, 0.2, 1, q, fourier, durations).entropy_production) < 1e-11
    floor = exact.scale_invariant(*PAIR, q, fourier, 1e5).entropy_production
    assert relative(floor, exact.entropy_floor(*PAIR, q)) < 1e-13
    slow = exact.scale_invariant(*PAIR, 1.0, fourier, 1e8).entropy_production
    assert relative(slow, paper.min_entropy(*PAIR, fourier, 1e8).entropy_production) < 1e-7
    with pytest.raises(oc.ProblemError, match="scale as T²"):
        exact.scale_invariant(*PAIR, 0.9, 1.0)


def test_the_small_gap_is_the_paper_at_tight_coupling():
    for ours, theirs in (
        (small_gap.max_power(*PAIR, 1.0, fourier), paper.max_power(*PAIR, fourier)),
        (small_gap.min_entropy(*PAIR, 1.0, fourier, 3.0), paper.min_entropy(*PAIR, fourier, 3.0)),
    ):
        assert relative(list(ours.values()), list(theirs.values())) < 1e-12
    t = np.linspace(0, 3, 7)
    flux = small_gap.flux_protocol(*PAIR, 1.0, fourier, 3.0, t)["heat_flux"]
    assert relative(flux, paper.flux_protocol(*PAIR, fourier, 3.0, t)["heat_flux"]) < 1e-12
    front = small_gap.front(*PAIR, 1.0, 1.0, np.linspace(0.01, 0.99, 9))
    shape = paper.tradeoff(front.efficiency / reversible.efficiency_at_max_work(0.8, 1), 0.8, 1)
    assert relative(front.average_power, shape * paper.max_power(*PAIR, 1.0).average_power) < 1e-12


def test_the_small_gap_follows_its_formula_to_the_floor():
    pair, q, durations = (1.0, 1 - 1e-7, 2.0, 3.0), 0.8, np.array([0.5, 5.0, 1e4])
    s, kappa = 0.6, 0.6 * 7 / 1.2
    share = small_gap.min_entropy(*pair, q, 7.0, durations).work / reversible.max_work(*pair)
    assert relative(share, 1 - 2 / q**2 * (s / np.tanh(kappa * durations) - s * s)) < 1e-5
    assert relative(share[-1], exact.efficiency_fraction(q)) < 1e-14
    peak = minimize_scalar(lambda t: -small_gap.min_entropy(*PAIR, q, 1.0, t).average_power, bounds=(0.1, 9))
    assert relative(small_gap.max_power(*PAIR, q, 1.0).average_power, -peak.fun) < 1e-9


@pytest.mark.parametrize(("q", "L22", "Cc"), [(0.3, "1", 0.01), (0.7, "Th**3", 1.0), ("0.95 * Th", "Th * Tc", 100.0)])
def test_the_small_gap_errs_in_proportion_to_the_gap(q, L22, Cc):
    errors = []
    for eta_C in (0.02, 0.01):
        problem = engine_problem(q, L22, Tc=1 - eta_C, Cc=Cc, maximize="work", duration=10 * Cc / (1 + Cc))
        run, verdict = oc.solve(problem), Judge(problem).verdict("small_gap")
        path = verdict.path()
        numeric = run.at(path["t"])
        flux = abs(path["heat_flux"] - numeric.heat_flux).max() / numeric.heat_flux.max()
        errors.append([relative(verdict.objective, run.objective), flux, abs(path["Tc"] - numeric.Tc).max() / eta_C])
    assert np.max(errors[0]) < 0.2
    assert np.divide(*errors) == pytest.approx(2, rel=0.1)


def test_the_small_gap_is_withheld_across_a_latent_heat():
    verdicts = [Judge(engine_problem(0.9, latent=([(T, 0.1)], []))).verdict("small_gap") for T in (0.8, 0.3)]
    assert "latent heat" in verdicts[0].reason
    assert verdicts[1].totals is not None


@pytest.mark.parametrize("reservoirs", [{}, {"Cc": INF}, {"Ch": "1 + T", "Cc": 3.0, "latent": ([(0.8, 0.2)], [])}])
@pytest.mark.parametrize(
    "goal",
    [
        {},
        {"duration": 3.0},
        {"duration": 3.0, "end": "free", "maximize": "work"},
        {"end": "Th == 0.7"},
        {"end": "2 * Th == 1.4", "duration": 3.0},
    ],
)
def test_the_endoreversible_solution_is_the_optimum(reservoirs, goal):
    assert_is_the_optimum(engine_problem(engine=oc.Endoreversible("2 * Th / Th"), **reservoirs, **goal))


def test_the_endoreversible_formulas():
    sink, logarithm = (600.0, 300.0, 1e3, INF, 10.0), np.log(2)
    assert relative(exact.endoreversible(*sink).efficiency, 1 - np.sqrt(logarithm)) < 1e-13
    u = 1 - 1e3 * np.log(1.5) / 2e3
    assert relative(exact.endoreversible(*sink, 200.0, 400.0).work, 2e5 - 3e5 * np.log(1.5) / u) < 1e-13
    free = exact.endoreversible(*sink, 200.0, "free")
    assert relative((1 - np.log(600 / free.Th_final) / 2) ** 2 * free.Th_final, 300) < 1e-13
    finite = exact.endoreversible(600.0, 300.0, 1e3, 5e3, 10.0, 200.0, 400.0)
    assert relative(finite.Tc_final, 300 * np.exp(2e3 * (1 - u) / (u * 5e3))) < 1e-13
    assert np.isnan(exact.endoreversible(*sink, [69.0, 70.0]).work).tolist() == [True, False]
    slow = exact.endoreversible(*PAIR, 1.0, 1e8).entropy_production
    assert relative(slow, paper.min_entropy(*PAIR, lambda Th, Tc: Th**2, 1e8).entropy_production) < 1e-7
    with pytest.raises(oc.ProblemError, match="duration"):
        exact.endoreversible(*sink, end="free")


def test_the_round_trip_is_that_of_two_optimal_runs():
    legs = [
        {"engine": oc.Endoreversible(10.0), "Th": a, "Tc": 300.0, "Cc": INF, "end": f"Th == {b}", "duration": 1.0}
        for a, b in ((300.0, 600), (600.0, 300))
    ]
    assert_is_the_optimum(engine_problem(maximize="work", **legs[0]))
    put_in, returned = (solved(maximize="work", **leg).objective for leg in legs)
    assert relative(exact.endoreversible_round_trip(300.0, 600.0, 1.0, 10.0, 1.0), -returned / put_in) < 1e-8


@pytest.mark.parametrize(
    "problem",
    [
        engine_problem(0.8, "Th * Tc"),
        engine_problem(0.8, Cc=INF),
        engine_problem(engine=oc.Endoreversible(1.0)),
    ],
)
def test_the_numeric_front_lies_on_the_exact_one(problem):
    front = oc.tradeoff(problem, 7)
    efficiency, power = front.exact["efficiency"], front.exact["average_power"]
    assert [efficiency[0], power[0], power[-1]] == pytest.approx([0, 0, 0], abs=1e-8)
    corners = efficiency / efficiency.max() + 1j * power / power.max()
    starts, chords = corners[:-1], np.diff(corners)
    for row in front.rows:
        offsets = row.efficiency / efficiency.max() + 1j * row.average_power / power.max() - starts
        along = np.clip((offsets * chords.conj()).real / (abs(chords) ** 2 + 1e-300), 0, 1)
        assert abs(offsets - along * chords).min() < 1e-3
    assert efficiency[-1] == pytest.approx(front.rows[-1].efficiency, rel=0.01)
    assert front.small_gap["efficiency"][0] == pytest.approx(0, abs=1e-12)


def test_a_front_says_why_it_leaves_the_papers_region():
    tight, leaky, same = (oc.tradeoff(engine_problem(q, Cc=Cc), 7).notes for q, Cc in ((1, 1), (0.8, INF), (1, INF)))
    assert ["first order in 1/τ" in note for note in tight] == [True]
    assert ["Heat leaks" in note for note in leaky] == [True]
    assert same == ()


def test_a_judge_is_freed_without_the_garbage_collector():
    judge = Judge(engine_problem(0.8, "Th * Tc"))
    assert judge.verdict("exact").totals is not None
    cases = weakref.ref(judge._cases)
    del judge
    assert cases() is None
