"""The sensitivities of a plant's inputs against differences of solves."""

import functools

import pytest
from support import INF, relative

import optcontrol as oc

PLANT = oc.Problem(
    reservoirs={
        "store": oc.Reservoir(500, 2000, heat_input="heater"),
        "shell": oc.Reservoir(420, 800, heat_input=-60),
        "air": oc.Reservoir(300, INF),
    },
    engines={"turbine": oc.Connected(oc.Endoreversible(10), "store", "air")},
    links={
        "wall": oc.Link("store", "shell", conductance=2),
        "glow": oc.Link("shell", "air", heat_flux="k * (Th**4 - Tc**4)"),
    },
    controls={"heater": oc.Control(50, 900)},
    parameters={"k": 4e-9},
    stages=[oc.Stage("charge", duration=200, off=["turbine"]), oc.Stage("sell", duration=300)],
    goal=oc.Goal(maximize="work - integral(t / 1000 * heater)", step=150),
)


@functools.cache
def solution():
    return oc.solve(PLANT)


@pytest.mark.parametrize(
    "key",
    [
        "links.wall.conductance",
        "k",
        "reservoirs.shell.heat_input",
        "reservoirs.shell.heat_capacity",
        "reservoirs.air.temperature",
        "engines.turbine.conductance",
        "controls.heater.min",
        "controls.heater.max",
        "stages.charge.duration",
        "stages.sell.duration",
    ],
)
def test_a_sensitivity_is_the_slope_of_the_optimum(key):
    value = PLANT.inputs[key]
    below, above = (oc.solve(PLANT.with_values({key: value * factor})).objective for factor in (0.999, 1.001))
    assert relative(solution().sensitivities[key], (above - below) / (0.002 * value)) < 1e-4
