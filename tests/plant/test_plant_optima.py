"""Solved plants against closed forms, and against other ways to state the same thing."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from support import INF, PROBLEMS, relative

import optcontrol as oc

AIR, C, K = 300.0, 1000.0, 10.0
ENGINE = oc.Endoreversible(K)
TURBINE = oc.FormulaEngine("load", "0.6 * load * (1 - Tc / Th)", load=oc.Control(0, 2000))


def plant(store, engine=ENGINE, *, loss=None, can_stop=False, stages=(), parameters=None, controls=None, **goal):
    return oc.Problem(
        reservoirs={"store": store, "air": oc.Reservoir(AIR, INF)},
        engines={"machine": oc.Connected(engine, "store", "air", can_stop=can_stop)},
        links={} if loss is None else {"wall": oc.Link("store", "air", loss)},
        controls=controls or {},
        stages=stages,
        parameters=parameters or {},
        goal=oc.Goal(**goal),
    )


def best_work(heat, entropy, duration):
    """Of the endoreversible engine, which draws this heat and entropy from a store. Negative amounts charge it."""
    return heat - AIR * entropy / (1 - entropy / (K * duration))


def crossings(values, level):
    """How often the values pass from clearly below the level to clearly above it, or back."""
    sides = np.sign(values - level)[abs(values - level) > 1e-3]
    return np.count_nonzero(np.diff(sides))


@pytest.mark.parametrize("wait", [[], [oc.Stage("wait", duration=500, off=["machine"])]], ids=["at once", "waiting"])
def test_the_round_trip_is_that_of_the_closed_form(wait):
    charge, discharge = (
        oc.Stage(name, duration=1000, end=f"store.T == {T}") for name, T in (("charge", 600), ("discharge", 300))
    )
    stages = [charge, *wait, discharge]
    run = oc.solve(plant(oc.Reservoir(AIR, C), stages=stages, maximize="-discharge.work / charge.work"))
    a, x = math.log(2), 0.1 * math.log(2)
    assert relative(run.objective, (1 - a / (1 - x)) / (1 - a / (1 + x))) < 1e-8
    assert relative(run.totals["charge.work"], best_work(-300 * C, -C * math.log(2), 1000)) < 1e-7


def test_a_store_that_waits_cools_exponentially():
    stages = [oc.Stage("wait", duration=400, off=["machine"]), oc.Stage("use", duration=200, off=["wall"])]
    run = oc.solve(plant(oc.Reservoir(600, C), loss=2, stages=stages, maximize="work", end="store.T == 350"))
    left = AIR + 300 * math.exp(-2 * 400 / C)
    assert relative(run.totals["wait.store.T_final"], left) < 1e-8
    assert relative(run.totals["wall.heat"], C * (600 - left)) < 1e-7
    assert relative(run.objective, best_work(C * (left - 350), C * math.log(left / 350), 200)) < 1e-8


@pytest.mark.parametrize("engine", [oc.Onsager(0.9, "5 * Th * Tc"), ENGINE, oc.Thermoelectric(0.2, 0.5, 4)], ids=repr)
@pytest.mark.parametrize("form", ["named", "lossless"])
def test_a_plant_without_losses_equals_the_short_form(engine, form):
    hot, cold = oc.Reservoir(600, C), oc.Reservoir(AIR, 3 * C)
    goal = oc.Goal(maximize="average_power", end="Th - Tc == 50")
    if form == "named":
        engines = {"machine": oc.Connected(engine, "store", "sink")}
        problem = oc.Problem(reservoirs={"sink": cold, "store": hot}, engines=engines, goal=goal)
    else:
        problem = oc.Problem(hot, cold, engine, goal, links={"wall": oc.Link("hot", "cold", 0)})
    short, run = oc.solve(oc.Problem(hot, cold, engine, goal)), oc.solve(problem)
    assert relative(run.objective, short.objective) < 2e-8
    assert relative([run.totals[name] for name in short.totals], list(short.totals.values())) < 1e-6


def test_an_engine_that_can_stop_spends_scarce_heat_at_its_best_efficiency():
    def run(can_stop):
        engine, goal = oc.Onsager(0.8, 1e6), {"duration": 100, "step": 100, "subject_to": ["heat_in <= 7e4"]}
        return oc.solve(plant(oc.Reservoir(600, INF), engine, can_stop=can_stop, maximize="work", **goal))

    # At its best efficiency, a quarter of Carnot's, the engine draws sqrt(1 - q²) L22 X = 1000 W.
    stopping = run(True)
    assert relative(stopping.objective, 7e4 * 0.25 * 0.5) < 1e-8
    assert relative(stopping.at(50.0)["machine.on"], 0.7) < 1e-6
    assert run(False).objective < 0.7 * stopping.objective


def test_an_engine_that_has_stopped_does_not_leak():
    leaky = oc.FormulaEngine("load + 2 * (Th - Tc)", "0.6 * load * (1 - Tc / Th)", load=oc.Control(0, 2000))
    goal = {"maximize": "integral((t / 400)**4 * power)", "duration": 400, "step": 100}
    early = oc.solve(plant(oc.Reservoir(600, C), leaky, can_stop=True, **goal)).at([50.0, 150.0])
    assert early["machine.on"] == pytest.approx(0, abs=1e-9)
    assert relative(early["store.T"], 600) < 1e-9


def test_a_formula_engine_equals_the_engine_that_it_spells_out():
    engine = oc.FormulaEngine("load", f"load * (1 - Tc / (Th - load / {K}))", load=oc.Control(0, 2500))
    run = oc.solve(plant(oc.Reservoir(600, C), engine, maximize="work", duration=300, end="store.T == 400"))
    assert relative(run.objective, best_work(200 * C, C * math.log(1.5), 300)) < 1e-8


def test_a_radiative_engine_finds_the_best_absorber_temperature():
    engine = oc.FormulaEngine("5e-8 * (Th**4 - load**4)", "heat_flux * (1 - Tc / load)", load=oc.Control(AIR, 1200))
    run = oc.solve(plant(oc.Reservoir(1200, INF), engine, maximize="average_power", duration=10))
    best = brentq(lambda T: 4 * T**5 - 3 * AIR * T**4 - AIR * 1200.0**4, AIR, 1200)
    assert relative(run.at(5.0).load, best) < 1e-6
    assert relative(run.objective, 5e-8 * (1200.0**4 - best**4) * (1 - AIR / best)) < 1e-8


@pytest.mark.parametrize("efficiency", [0.6, 0.4], ids=["from the start", "once the store has cooled"])
def test_a_formula_engine_that_beats_carnot_is_refused(efficiency):
    engine = oc.FormulaEngine("load", f"{efficiency} * load", load=oc.Control(0, 1000))
    with pytest.raises(oc.ProblemError, match=r"engines\.machine.*second law"):
        oc.solve(plant(oc.Reservoir(600, C), engine, maximize="work", duration=200))


def test_a_store_melts_and_freezes_in_each_of_two_cycles():
    targets = {"first": 600, "second": 400, "third": 600, "fourth": 400}
    stages = [oc.Stage(name, duration=1000, end=f"store.T == {T}") for name, T in targets.items()]
    run = oc.solve(plant(oc.Reservoir(400, C, [oc.LatentHeat(500, 1e5)]), stages=stages, maximize="work"))
    heat, entropy = 200 * C + 1e5, C * math.log(1.5) + 1e5 / 500
    works = [best_work(sign * heat, sign * entropy, 1000) for sign in (-1, 1, -1, 1)]
    assert relative([run.totals[f"{name}.work"] for name in targets], works) < 1e-7
    assert crossings(run.path["store.T"], 500) == 4


def test_a_periodic_store_melts_and_freezes_with_each_wave_of_heat():
    def run(waves):
        store = oc.Reservoir(480, 100, [oc.LatentHeat(500, 2e4)], heat_input="900 * (1 + sin(2 * pi * t / 400))")
        goal = {"maximize": "average_power", "end": "periodic", "duration": 400 * waves}
        return oc.solve(plant(store, loss=2, **goal))

    one, two = run(1), run(2)
    assert (crossings(one.path["store.T"], 500), crossings(two.path["store.T"], 500)) == (2, 4)
    assert relative(two.objective, one.objective) < 2e-8
    assert relative(two.totals["machine.heat_in"] + two.totals["wall.heat"], 900 * 800) < 1e-7


@pytest.mark.parametrize(
    ("material", "heat", "entropy"),
    [
        (
            {"heat_capacity": oc.CapacityTable([350, 450, 550, 650], [700, 900, 1100, 1300])},
            600**2 - 400**2,
            400,
        ),
        (
            {"enthalpy": oc.EnthalpyTable([350, 500, 500, 650], [0, 1.5e5, 2.5e5, 4e5])},
            3e5,
            C * math.log(1.5) + 200,
        ),
    ],
    ids=["capacity", "enthalpy"],
)
def test_a_named_reservoir_takes_a_table(material, heat, entropy):
    run = oc.solve(plant(oc.Reservoir(600, **material), maximize="work", duration=500, end="store.T == 400"))
    assert relative(run.objective, best_work(heat, entropy, 500)) < 1e-8


@pytest.mark.parametrize(
    ("start", "goal", "limit", "side"),
    [
        (600, {"maximize": "work"}, 250, "opening"),
        (400, {"maximize": "store.T_final"}, -250, "closing"),
    ],
    ids=["discharging", "charging"],
)
def test_steps_hold_the_load_and_keep_a_limit_at_both_ends(start, goal, limit, side):
    limits = ["-250 <= power <= 250"]
    run = oc.solve(plant(oc.Reservoir(start, 5 * C), duration=250, step=100, subject_to=limits, **goal))
    steps = run.at(np.linspace([1e-7, 100 + 1e-7, 200 + 1e-7], [100, 200, 250], 9))
    assert relative(steps.load, steps.load[0]) < 1e-12
    assert len(set(steps.load[0].round(3))) == 3
    assert abs(steps.power).max() < 250 * (1 + 1e-7)
    # With the heat flux held, the power follows the store's temperature, so it meets the limit at one end alone.
    binding, slack = steps.power[[0, -1] if side == "opening" else [-1, 0]]
    assert relative(binding, limit) < 1e-7
    assert (abs(slack) < 249).all()


def test_formulas_name_the_coefficients_of_performance():
    def run(objective):
        return oc.solve(plant(oc.Reservoir(320, C), maximize=objective, duration=300, end="store.T == 360"))

    heating = -40 * C / best_work(-40 * C, -C * math.log(360 / 320), 300)
    assert relative(run("cop_heating").objective, heating) < 1e-8
    assert relative(run("cop_cooling").objective, heating - 1) < 1e-8


def test_a_periodic_run_with_nothing_to_bound_it_is_refused_by_key():
    with pytest.raises(oc.ProblemError, match=r"goal\.(end|duration)"):
        oc.solve(plant(oc.Reservoir(600, C), loss=1, maximize="work", end="periodic"))


def test_a_design_variable_sizes_a_link():
    # The store is held at 600 K, so the wall loses 300 U, and the cost 300 U + 1200 / U is least at U = 2.
    store = oc.Reservoir(600, INF)
    goal = {"maximize": "(work - wall.heat) / duration - 1200 / U", "duration": 10}
    run = oc.solve(plant(store, TURBINE, loss="U", parameters={"U": oc.Range(0.1, 10)}, **goal))
    assert relative(run.parameters["U"], 2) < 1e-6
    assert relative(run.objective, 0.3 * 2000 - 1200) < 1e-8


@pytest.mark.parametrize("sized", ["heat input", "bound"])
def test_a_design_variable_sizes_a_supply_of_heat(sized):
    heater = {"heater": oc.Control(0, "size")} if sized == "bound" else {}
    store = oc.Reservoir(500, C, heat_input="heater" if heater else "size")
    goal = {"maximize": "average_power - 0.2 * size", "duration": 100, "end": "periodic"}
    design = {"size": oc.Range(100, 3000)}
    run = oc.solve(plant(store, controls=heater, parameters=design, subject_to=["store.T <= 600"], **goal))
    # At 600 K, the slope of J (1 - Tc / (Th - J / K)) is 0.2 where (Th - J / K)² = Tc Th / 0.8.
    flux = K * (600 - math.sqrt(AIR * 600 / 0.8))
    assert relative(run.parameters["size"], flux) < 1e-6
    assert relative(run.objective, flux * (0.8 - AIR / (600 - flux / K))) < 1e-8


def test_a_design_variable_shares_the_time_between_stages():
    stages = [
        oc.Stage("charge", duration="share * 1000", end="store.T == 600"),
        oc.Stage("discharge", duration="(1 - share) * 1000", end="store.T == 400"),
    ]
    design = {"share": oc.Range(0.2, 0.8)}
    run = oc.solve(plant(oc.Reservoir(400, C), stages=stages, parameters=design, maximize="work"))
    # Both stages lose alike by a second less where K τ + ΔS of the charge equals K τ - ΔS of the discharge.
    assert relative(run.parameters["share"], 0.5 - C * math.log(1.5) / (K * 1000)) < 1e-6


def test_a_heater_and_a_turbine_jump_between_their_bounds_within_an_hour():
    """At a price of 3 the store gives all that it has, so at 1 the heater runs just long enough to fill it."""
    problem = oc.Problem(
        reservoirs={"store": oc.Reservoir(500, C, heat_input="heater"), "air": oc.Reservoir(AIR, INF)},
        engines={
            "machine": oc.Connected(oc.FormulaEngine("load", "0.38 * load", load=oc.Control(0, 70)), "store", "air")
        },
        controls={"heater": oc.Control(0, 90)},
        series={"price": oc.Series(values=[1, 3], step=3600)},
        goal=oc.Goal(
            maximize="integral(price * (power - heater))",
            duration=7200,
            end="periodic",
            subject_to=["500 <= store.T <= 600"],
        ),
    )
    assert relative(oc.solve(problem).objective, 100 * C * (3 * 0.38 - 1)) < 2e-8


def test_the_least_heating_holds_a_house_at_its_lower_limit():
    pump = oc.FormulaEngine("-3 * load", "-load", load=oc.Control(0, 500))
    limits = ["320 <= store.T <= 330"]
    run = oc.solve(
        plant(oc.Reservoir(325, C), pump, loss=6, maximize="work", duration=900, end="periodic", subject_to=limits)
    )
    assert relative(run.objective, -6 * 20 / 3 * 900) < 1e-8


def test_an_end_out_of_reach_is_named_with_the_nearest_that_can_be_reached():
    stages = [
        oc.Stage("charge", duration=100, end="store.T == 600", subject_to=["heat_flux >= -500"]),
        oc.Stage("discharge", duration=100),
    ]
    with pytest.raises(oc.SolveError, match=r"stages\.charge\.end.* about 450") as error:
        oc.solve(plant(oc.Reservoir(400, C), stages=stages, maximize="work"))
    assert error.value.status == "infeasible"


def test_a_control_with_no_bound_is_named():
    store = oc.Reservoir(600, C, heat_input="rod")
    with pytest.raises(oc.SolveError, match=r"controls\.rod\.max"):
        oc.solve(plant(store, controls={"rod": oc.Control(0)}, maximize="work", duration=100))


def test_set_points_are_verified_where_a_store_rests_on_its_limit():
    changes = {"engines.machine.conductance": "100 kW/K", "reservoirs.store.heat_capacity": "2 MJ/K"}
    problem = oc.load(PROBLEMS / "day_ahead.toml", changes)
    run = oc.solve(problem)
    assert run.checks["costate_equation"] < 3e-5
    assert relative(run.objective, oc.solve(problem, tol=1e-5).objective) < 1e-5
