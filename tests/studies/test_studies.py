"""compare, simulate, tradeoff and protocol."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import INF, PAIR, PROBLEMS, engine_problem, relative

import optcontrol as oc
from optcontrol.theory import exact, paper, reversible


def test_compare_shows_both_theories_and_explains_their_difference():
    comparison = oc.compare(engine_problem())
    assert max(map(abs, comparison.differences["exact"].values())) < 1e-7
    assert comparison.differences["paper"]["average_power"] == pytest.approx(0.2624, abs=1e-4)
    assert "beats the paper's bound by 26.2%" in comparison.explanation
    outcomes = comparison.outcomes
    assert abs(outcomes["constant_flux"].shortfall) < 1e-8
    assert outcomes["max_power"].shortfall > 0.5
    assert "never reaches Th == Tc" in outcomes["max_power"].note
    assert comparison.policies["best_efficiency"] is None


def test_compare_judges_each_policy_by_the_end_and_duration_that_it_keeps():
    comparison = oc.compare(engine_problem(0.7, duration=20.0))
    assert comparison.exact is None
    assert "|q| < 1" in comparison.reasons["exact"]
    assert relative(comparison.entropy_floor, comparison.solution.objective) < 1e-8
    outcomes = comparison.outcomes
    assert outcomes["constant_flux"].run.keeps_duration
    assert "cannot keep the duration" in outcomes["constant_entropy_rate"].note
    assert abs(outcomes["best_efficiency"].shortfall) < 1e-7  # it is the optimum, for the time that it takes
    assert outcomes["max_power"].shortfall > 1e-3


def test_policies_for_the_shortest_time_stop_at_the_required_work():
    comparison = oc.compare(engine_problem(minimize="duration", end="free", subject_to=["work >= 0.1"]))
    assert comparison.policies["max_power"].work == pytest.approx(0.1)
    assert comparison.outcomes["max_power"].shortfall > 1e-3


def test_no_theory_is_shown_for_another_question():
    comparison = oc.compare(engine_problem(0.9, subject_to=["heat_flux <= 1"]))
    assert (comparison.exact, comparison.paper) == (None, None)
    assert comparison.outcomes["max_power"].run.broken == ("heat_flux <= 1",)
    assert comparison.outcomes["constant_flux"].run.broken == ()


def test_a_users_policy_as_a_function_or_a_formula():
    problem = engine_problem(Cc=INF, maximize="work", duration=1.0, end="free", parameters={"k": 2.0})
    for policy in (lambda t, Th, Tc: 2 * (Th - Tc), "heat_flux = k * (Th - Tc)"):
        run = oc.simulate(problem, policy)
        assert relative(run.at([0.3, 1.0]).Th, 0.2 + 0.8 * np.exp([-0.6, -2.0])) < 1e-9
    halfway = oc.simulate(problem, lambda t, Th, Tc: (1 / Tc - 1 / Th) / 2, sets="load")
    assert relative(halfway.objective, oc.simulate(problem, "max_power").objective) < 1e-9


def test_a_policys_formula_may_call_a_curve():
    problem = engine_problem(Cc=INF, maximize="work", duration=1.0, end="free")
    run = oc.simulate(replace(problem, curves={"draw": oc.Curve([0, 1, 2], [0, 0.5, 1])}), "heat_flux = draw(Th)")
    assert relative(run.totals.Th_final, np.exp(-0.5)) < 1e-9


def test_a_policy_crosses_plateaus():
    run = oc.simulate(engine_problem(Cc=INF, latent=([(0.8, 0.2)], [])), "constant_flux", level=0.5)
    assert run.totals.duration == pytest.approx(2.0, rel=1e-9)
    assert run.at([0.2, 0.6, 1.0]).Th == pytest.approx([0.9, 0.8, 0.7], rel=1e-9)


def test_a_policy_that_cannot_be_followed_says_so():
    with pytest.raises(oc.SolveError, match="no control does what it asks"):
        oc.simulate(engine_problem(engine=oc.Endoreversible(1.0), Cc=INF), "constant_flux", level=0.5)
    with pytest.raises(oc.ProblemError, match="Did you mean 'constant_flux'"):
        oc.simulate(engine_problem(), "constant_flax")


def test_the_front_is_the_exact_one_with_well_spread_points():
    rows = oc.tradeoff(engine_problem(), 21).rows
    efficiency, power, duration = (
        np.array([row[name] for row in rows]) for name in ("efficiency", "average_power", "duration")
    )
    assert relative(power[1:], exact.min_entropy(*PAIR, 1.0, duration[1:]).average_power) < 1e-7
    assert abs(efficiency[0]) < 1e-8
    assert efficiency[-1] > 0.99 * reversible.efficiency_at_max_work(0.8, 1)
    assert relative(power.max(), exact.max_power(*PAIR, 1.0).average_power) < 1e-8
    steps = np.hypot(np.diff(efficiency) / efficiency.max(), np.diff(power) / power.max())
    assert len(rows) == 21
    assert steps.max() < 1.5 * steps.min()


def distance_from_the_papers_curve(eta_C, gamma):
    rows = oc.tradeoff(engine_problem(Tc=1 - eta_C, Cc=gamma), 9).rows
    best, most = (
        reversible.efficiency_at_max_work(eta_C, gamma),
        paper.max_power(1, 1 - eta_C, 1, gamma, 1).average_power,
    )
    return max(abs(row.average_power / most - paper.tradeoff(row.efficiency / best, eta_C, gamma)) for row in rows)


def test_the_front_tends_to_the_papers_curve():
    assert distance_from_the_papers_curve(0.8, INF) < 1e-7
    assert distance_from_the_papers_curve(0.02, 1) / distance_from_the_papers_curve(0.01, 1) == pytest.approx(
        2, rel=0.02
    )


@pytest.mark.parametrize("name", ["flux_limit", "thermoelectric", "phase_change", "split_capacity", "molten_salt"])
def test_any_engine_problem_has_a_front(name):
    rows = oc.tradeoff(oc.load(PROBLEMS / f"{name}.toml"), 7).rows
    assert len(rows) == 7
    assert (np.diff([row.efficiency for row in rows]) > -1e-8).all()
    assert rows[0].average_power < max(row.average_power for row in rows) or name == "flux_limit"


def gas_work(cycles, gas):
    """Drives a gas through the strokes' volumes, with Newton's law and reservoirs that change as it goes."""
    Cv = gas.nR / (gas.heat_capacity_ratio - 1)
    T, reservoirs, work = cycles[0].T_gas_hot, [1.0, 0.2], 0.0
    for cycle in cycles:
        A, B, C, D = cycle.volumes
        strokes = (cycle.t_hot, gas.kappa_hot, A, B, C), (cycle.t_cold, gas.kappa_cold, C, D, A)
        for side, (time, kappa, start, end, after) in enumerate(strokes):

            def slopes(_, y, kappa=kappa, rate=np.log(end / start) / time):  # noqa: B008
                flux, power = kappa * (y[1] - y[0]), gas.nR * y[0] * rate
                return (flux - power) / Cv, -flux, power

            T, reservoirs[side], work = solve_ivp(
                slopes, (0, time), [T, reservoirs[side], work], "LSODA", rtol=1e-9, atol=1e-12
            ).y[:, -1]
            quenched = T * (end / after) ** (gas.heat_capacity_ratio - 1)
            T, work = quenched, work + Cv * (T - quenched)
    return work


def test_a_simulated_gas_delivers_the_optimums_work_as_one_over_M():
    run, errors = oc.solve(engine_problem(0.95, duration=1.0)), []
    for count in (40, 80, 160):
        protocol = oc.protocol(run, oc.Gas(cycles=count, kappa_hot=60, kappa_cold=60, nR=1.0 / count))
        errors.append(relative(gas_work(protocol.cycles, protocol.gas), run.totals.work))
    assert errors[-1] < 0.01
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(2, rel=0.1)


def test_the_papers_schedule_follows_its_equations():
    cycles = oc.protocol(
        engine_problem(duration=5.0), oc.Gas(cycles=10, kappa_hot=30, kappa_cold=20), schedule="paper"
    ).cycles
    heat = 1 - 0.2**0.5
    for m, cycle in enumerate(cycles):
        Th = 1 - heat * m / 10
        assert relative([cycle.Th, cycle.Tc], [Th, 0.2 / Th * np.exp(heat**2 * m / 50)]) < 1e-10
        assert relative(1 / (30 * cycle.t_hot) + 1 / (20 * cycle.t_cold), 10 * Th**2 / (heat * Th + 5)) < 1e-9


def test_too_small_conductances_are_told_what_would_suffice():
    run = oc.solve(engine_problem())
    with pytest.raises(oc.ProblemError, match="too small") as error:
        oc.protocol(run, oc.Gas(kappa_hot=1, kappa_cold=1))
    enough = float(str(error.value).split()[-1].rstrip("."))
    assert oc.protocol(run, oc.Gas(kappa_hot=enough, kappa_cold=enough)).work == pytest.approx(run.totals.work)
    with pytest.raises(oc.ProblemError, match="too small"):
        oc.protocol(run, oc.Gas(kappa_hot=0.99 * enough, kappa_cold=0.99 * enough))


@pytest.mark.parametrize("name", ["long_run", "heat_pump", "phase_change"])
def test_any_run_has_cycles_that_close(name):
    run = oc.solve(oc.load(PROBLEMS / f"{name}.toml"))
    protocol = oc.protocol(run)
    assert protocol.work == pytest.approx(run.totals.work, rel=1e-4)
    for cycle in protocol.cycles:
        assert cycle.rate_hot * cycle.t_hot == pytest.approx(cycle.rate_cold * cycle.t_cold)
