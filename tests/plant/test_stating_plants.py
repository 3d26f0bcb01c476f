"""Plants stated in Python: what the solver is handed."""

import dataclasses
import math
import pickle

import casadi as ca
import pytest
from support import engine_problem

import optcontrol as oc
from optcontrol.base.values import Scope
from optcontrol.files.fingerprint import fingerprint
from optcontrol.plant.engine import bind, conditions_of, flows_by_load, flows_of, load_range
from optcontrol.plant.tracing import symbolic_inputs

TURBINE = oc.FormulaEngine("load", "0.6 * heat_flux * (1 - Tc / Th)", load=oc.Control(0, 1e6))


@dataclasses.dataclass(frozen=True)
class Novikov(oc.Engine):
    K: float

    def flows(self, Th, Tc, control):
        return control, control * (1 - Tc / (Th - control / math.sqrt(self.K) ** 2))


def plant(engine=TURBINE, air="outside - 2", **changes):
    fields = {
        "reservoirs": {"store": oc.Reservoir(700, 6e7, heat_input="heater"), "air": oc.Reservoir(air, math.inf)},
        "engines": {"turbine": oc.Connected(engine, "store", "air", can_stop=True)},
        "links": {"wall": oc.Link("store", "air", conductance=40)},
        "controls": {"heater": oc.Control(0, 1e6)},
        "series": {"outside": oc.Series([290, 280], step=3600)},
        "stages": [oc.Stage("charge", duration=3000, off=["turbine"]), oc.Stage("sell", duration=4000)],
        "goal": oc.Goal(maximize="sell.turbine.work", end="periodic"),
    }
    return oc.Problem(**fields | changes)


def test_the_view_has_each_part_with_its_key():
    problem = plant()
    view = problem._plant
    assert [key for key, _ in view.reservoirs.values()] == ["reservoirs.store", "reservoirs.air"]
    assert view.engines["turbine"] == ("engines.turbine", TURBINE, "store", "air", True)
    assert view.controls == {"heater": ("controls.heater", 0, 1e6)}
    assert (view.main, view.is_pair, view.followers) == ("turbine", False, ["air"])
    assert (problem._question.periodic, problem._question.end) == (True, None)
    assert (problem._start_temperatures(), problem._fixed_duration()) == ([700, 288], 7000)
    assert problem._path_units == {
        **{"t": "s", "Th": "K", "Tc": "K", "heat_flux": "W", "power": "W", "entropy_rate": "W/K", "load": "W"},
        **{"store.T": "K", "air.T": "K", "turbine.heat_flux": "W", "turbine.power": "W", "turbine.load": "W"},
        **{"turbine.entropy_rate": "W/K", "turbine.on": "", "wall.heat_flux": "W", "heater": "W", "outside": None},
    }
    assert problem._total_units["charge.wall.heat"] == "J"


def test_temperatures_are_evaluated_after_those_they_name():
    reservoirs = {"soil": oc.Reservoir("(air.T + store.T) / 2", math.inf), **plant().reservoirs}
    problem = plant(reservoirs=reservoirs, links={"floor": oc.Link("store", "soil", 1)})
    assert (problem._plant.followers, problem._start_temperatures()) == (["air", "soil"], [494, 700, 288])


def test_only_the_isolated_short_form_is_a_pair():
    pair = engine_problem()
    assert pair._plant.is_pair
    assert engine_problem(step=0.1)._plant.is_pair
    assert dataclasses.replace(pair, engine=oc.Connected(pair.engine)) == pair
    others = [
        dataclasses.replace(pair, engine=oc.Connected(pair.engine, can_stop=True)),
        dataclasses.replace(pair, links={"wall": oc.Link("hot", "cold", 1)}),
        pair.with_values({"hot.heat_input": 0.1}),
        pair.with_values({"engine.L22": "1 + t"}),
        engine_problem(end="periodic", duration=1),
        engine_problem(subject_to=["hot.T >= 0.3"]),
        engine_problem(maximize="cop_heating"),
    ]
    assert not any(other._plant.is_pair for other in others)


def test_the_default_end_is_equilibrium_only_for_an_engine_without_stages():
    assert oc.Goal().end == "Th == Tc"
    lossy = pickle.loads(pickle.dumps(dataclasses.replace(engine_problem(), links={"wall": oc.Link("hot", "cold", 1)})))
    assert lossy._question.ends_in_equilibrium
    assert dataclasses.replace(lossy, stages=[oc.Stage("one")]).goal.end == "free"
    assert plant(stages=[], goal=oc.Goal(maximize="work")).goal.end == "free"
    assert plant(goal=oc.Goal(maximize="work", end="Th == Tc"))._question.ends_in_equilibrium


@pytest.mark.parametrize("name", ["cop_heating", "stages", "links", "hot", "on"])
def test_a_parameter_may_have_a_name_that_plants_use(name):
    problem = engine_problem(parameters={name: oc.Range(1, 2)}, maximize=f"work * {name}")
    assert problem._plant.is_pair
    assert name not in problem._total_units
    assert problem.with_values({f"{name}.max": 3.0}).parameters[name] == (1, 3)


def test_every_input_can_be_changed_and_changes_the_sweep_id():
    problem = plant(stages=[oc.Stage("charge", duration=3000), oc.Stage("sell")])
    changes = {key: value + 1.0 for key, value in problem.inputs.items()}
    assert {"links.wall.conductance", "engines.turbine.load.max", "controls.heater.min"} < changes.keys()
    changes |= {"goal.step": 600.0, "stages.sell.duration": 100.0, "reservoirs.store.heat_input": 5.0}
    ids = {fingerprint(problem, {}, 1e-8)}
    for key, value in changes.items():
        if key.endswith("heat_input"):
            problem = plant(controls={}, reservoirs={**problem.reservoirs, "store": oc.Reservoir(700, 6e7)})
        variant = problem.with_values({key: value})
        again = pickle.loads(pickle.dumps(variant))
        assert variant.inputs == again.inputs == {**problem.inputs, key: value}
        assert variant._plant[:5] == again._plant[:5]
        ids.add(fingerprint(variant, {}, 1e-8))
    assert len(ids) == len(changes) + 1


def test_the_sweep_id_covers_what_is_no_number():
    variants = [
        plant(),
        plant(air=lambda t: 288 + t / 1e4),
        plant(air=lambda t: 288 + t / 2e4),
        plant(oc.FormulaEngine("load", lambda Th, Tc, load: 0.1 * load, load=(0, 1e6))),
        plant(oc.FormulaEngine("load", lambda Th, Tc, load: 0.2 * load, load=(0, 1e6))),
        plant(engines={"turbine": oc.Connected(TURBINE, "store", "air")}),
        plant(links={"wall": oc.Link("air", "store", conductance=40)}),
        plant(series={"outside": oc.Series([290, 281], step=3600)}),
        plant(stages=plant().stages[::-1]),
        plant(stages=[oc.Stage("charge", duration=3000), plant().stages[1]]),
    ]
    assert len({fingerprint(variant, {}, 1e-8) for variant in variants}) == len(variants)


def test_a_formula_engine_follows_its_formulas():
    engine = oc.FormulaEngine("k * load", "heat_flux * (1 - Tc / Th) / 2", load={"max": "Th - Tc"})
    bound = bind(engine, Scope({"k": 3.0}), 400.0, 300.0)
    assert flows_of(bound, 400.0, 300.0, 8.0)[:4] == pytest.approx((24, 3, 0.01, 8))
    assert bound.control_range(400.0, 300.0) == (-math.inf, 100)


@pytest.mark.parametrize(
    "engine",
    [
        oc.Onsager(0.8, 5e4),
        oc.Onsager(L11=2.0, L12=1.0, L21=1.5, L22=3.0),
        oc.Endoreversible(50.0),
        oc.Thermoelectric(0.05, 2.0, 0.6),
        TURBINE,
        Novikov(50.0),
    ],
    ids=lambda engine: type(engine).__name__,
)
@pytest.mark.parametrize("control", [-0.02, 3e-4, 0.1])
def test_flows_by_load_are_the_same_physics(engine, control):
    bound = bind(engine, Scope({}), 500.0, 300.0)
    *flows, settings = flows_of(bound, 500.0, 300.0, control)
    *held, held_settings = flows_by_load(bound, 500.0, 300.0, flows[3])
    assert [*held, *held_settings] == pytest.approx([*flows, *settings], rel=1e-11, abs=0)


def test_a_held_load_stays_short_of_the_endoreversible_pole():
    assert 0.99 * 50 * 500 < load_range(oc.Endoreversible(50.0), 500.0, 300.0)[1] < 50 * 500


def test_a_subclass_with_its_own_law_does_not_inherit_the_law_by_load():
    class Halved(oc.Endoreversible):
        def flows(self, Th, Tc, control):
            flows = super().flows(Th, Tc, control)
            return flows._replace(power=flows.power / 2, entropy_rate=None)

    with pytest.raises(oc.ProblemError, match=r"goal\.step holds the load of engines\.a, but Halved"):
        flows_by_load(Halved(50.0), 500.0, 300.0, 10.0, "engines.a")


def test_python_code_is_traced_in_every_part():
    problem = plant(Novikov(50.0))
    assert problem.inputs.keys() - symbolic_inputs(problem) == {"engines.turbine.K"}
    with pytest.raises(oc.ProblemError, match=r"links\.wall\.conductance: the function"):
        symbolic_inputs(plant(links={"wall": oc.Link("store", "air", lambda Th, Tc: math.sqrt(Th))}))
    with pytest.raises(oc.ProblemError, match=r"reservoirs\.air\.temperature: the function"):
        symbolic_inputs(plant(air=lambda t: 290 + math.sin(t)))
    assert [c.key for c in conditions_of(oc.Endoreversible(1.0), "engines.a")] == ["engines.a.conductance"]


def test_a_curve_of_the_load_is_kept_within_its_rows():
    engine = oc.FormulaEngine("2 * load", "share(heat_flux) * load")
    problem = plant(engine, curves={"share": oc.Curve([0, 10], [0, 1])})

    def margins(load):
        return [c.margin for c in problem._input_conditions(problem._numbers(), [700.0, 288.0], {"turbine": load})]

    assert min(margins(4.9)) > 0 > min(margins(5.1))


def test_a_named_reservoirs_capacity_with_a_step_becomes_a_table():
    store = oc.Reservoir(700, lambda T: ca.if_else(T > 600, 2e7, 1e7), heat_input="heater")
    problem = plant(reservoirs={**plant().reservoirs, "store": store})
    assert isinstance(problem._plant.reservoirs["store"][1].heat_capacity, oc.CapacityTable)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"engines": {"turbine": TURBINE}}, "engines.turbine: give an engine with its ends"),
        ({"links": [oc.Link("store", "air", 1)]}, "links: expected a mapping"),
        ({"links": {"wall": 40}}, "links.wall: expected a Link"),
        ({"engines": {}, "controls": {}}, "no engine and no control"),
        ({"stages": [oc.Stage(f"s{k}") for k in range(51)]}, "stages: there are more than the limit of 50"),
        ({"links": {f"l{k}": oc.Link("store", "air", 1) for k in range(200)}}, "links: .* limit of 200"),
        ({"goal": None}, "goal: expected a Goal"),
    ],
)
def test_bad_parts_are_refused_by_key(changes, words):
    with pytest.raises(oc.ProblemError, match=words):
        plant(**changes)


def test_a_reservoir_joined_to_nothing_gives_a_warning():
    with pytest.warns(oc.InputWarning, match=r"reservoirs\.spare: no engine or link"):
        plant(reservoirs={**plant().reservoirs, "spare": oc.Reservoir(300, 1)})
