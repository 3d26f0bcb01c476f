"""Policies for one engine between two reservoirs."""

from dataclasses import replace

import numpy as np
import pytest
from support import INF, engine_problem, relative

import optcontrol as oc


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


@pytest.mark.parametrize(
    ("policy", "work"),
    [("power = 0.01", 0.01), ("engine.power = 0.01", 0.01), ("load = 0;", 0.0)],
)
def test_a_pair_takes_the_formulas_that_any_plant_does(policy, work):
    run = oc.simulate(engine_problem(Cc=INF, maximize="work", duration=1.0, end="free"), policy)
    assert run.objective == pytest.approx(work, rel=1e-9)


def test_a_policy_crosses_plateaus():
    run = oc.simulate(engine_problem(Cc=INF, latent=([(0.8, 0.2)], [])), "constant_flux", level=0.5)
    assert run.totals.duration == pytest.approx(2.0, rel=1e-9)
    assert run.at([0.2, 0.6, 1.0]).Th == pytest.approx([0.9, 0.8, 0.7], rel=1e-9)


def test_a_policy_that_cannot_be_followed_says_so():
    with pytest.raises(oc.SolveError, match="no control does what it asks"):
        oc.simulate(engine_problem(engine=oc.Endoreversible(1.0), Cc=INF), "constant_flux", level=0.5)
    with pytest.raises(oc.ProblemError, match="Did you mean 'constant_flux'"):
        oc.simulate(engine_problem(), "constant_flax")
