"""The protocol of an ideal gas."""

import numpy as np
import pytest
from sample_plants import HOUR, round_trip, tank
from scipy.integrate import solve_ivp
from support import PROBLEMS, engine_problem, relative

import optcontrol as oc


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


@pytest.mark.parametrize("problem", [round_trip(), tank(oc.Goal(maximize="work", duration=HOUR, step=600.0))])
def test_the_protocol_is_only_for_a_pair_that_runs_continuously(problem):
    with pytest.raises(oc.ProblemError, match="protocol does not apply"):
        oc.protocol(problem)
