"""Small plants whose runs are known in closed form."""

import optcontrol as oc

HOUR = 3600.0
C, WALL, AIR = 4e6, 25.0, 290.0
LOSS = {"wall": oc.Link("hot", "cold", conductance=WALL)}


def tank(goal, *, start=600.0, engine=None, **parts):
    return oc.Problem(
        oc.Reservoir(start, C), oc.Reservoir(AIR, float("inf")), engine or oc.Endoreversible(2000.0), goal, **parts
    )


def round_trip(*, between=(), **parts):
    stages = [oc.Stage("charge", end="Th == 600"), *between, oc.Stage("discharge", end="Th == 400")]
    goal = oc.Goal(maximize="-discharge.work / charge.work", duration=None if between else 8 * HOUR)
    return tank(goal, start=400.0, stages=stages, **parts)


def heater_and_turbine(prices=(1.0, 8.0), **goal):
    """The turbine gives half its heat as work, whatever the temperatures."""
    goal = {"maximize": "integral(price * (power - heater))", "duration": 2 * HOUR, "end": "periodic", **goal}
    turbine = oc.FormulaEngine("load", "0.5 * load", load=oc.Control(0, 2e4))
    return oc.Problem(
        reservoirs={"store": oc.Reservoir(800.0, C, heat_input="heater"), "air": oc.Reservoir(AIR, float("inf"))},
        engines={"turbine": oc.Connected(turbine, "store", "air")},
        links={"wall": oc.Link("store", "air", conductance=WALL)},
        controls={"heater": oc.Control(0, 5e4)},
        series={"price": oc.Series(list(prices), step=HOUR)},
        goal=oc.Goal(**goal),
    )
