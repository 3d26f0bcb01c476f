"""Small plants that the tests of the output share, each solved once."""

import functools
import math

import optcontrol as oc

PRICES = [60, 50, 90, 80, 55, 95]
AIR = oc.Reservoir(288.0, math.inf)

# The clocks go back in its third hour.
BATTERY = f"""
[series]
price = {{ values = {PRICES}, step = "1 h", unit = "EUR/MWh", start = "2024-10-27", zone = "Europe/Berlin" }}

[reservoirs]
store = {{ temperature = "300 °C", heat_capacity = "40 MJ/K" }}
air = {{ temperature = "15 °C", heat_capacity = inf }}

[engines]
machine = {{ hot = "store", cold = "air", model = "endoreversible", conductance = "25 kW/K" }}

[links]
wall = {{ hot = "store", cold = "air", conductance = "60 W/K" }}

[goal]
maximize = "integral(price * power)"
duration = "6 h"
step = "1 h"
end = "Th == 573.15"
"""


@functools.cache
def battery():
    return oc.solve(
        oc.Problem(
            reservoirs={"store": oc.Reservoir("300 °C", "40 MJ/K"), "air": oc.Reservoir("15 °C", math.inf)},
            engines={"machine": oc.Connected(oc.Endoreversible("25 kW/K"), "store", "air")},
            links={"wall": oc.Link("store", "air", "60 W/K")},
            series={"price": oc.Series(PRICES, step="1 h", unit="EUR/MWh", start="2024-10-27", zone="Europe/Berlin")},
            goal=oc.Goal(maximize="integral(price * power)", duration="6 h", step="1 h", end="Th == 573.15"),
        )
    )


@functools.cache
def round_trip():
    stages = [
        oc.Stage("charge", duration=2e4, end="Th == 600"),
        oc.Stage("wait", duration=1e4, off=["engine"]),
        oc.Stage("discharge", duration=2e4, end="Th == 400"),
    ]
    parts = oc.Reservoir(400.0, 4e6), AIR, oc.Endoreversible(2000.0), oc.Goal(maximize="work")
    return oc.solve(oc.Problem(*parts, links={"wall": oc.Link("hot", "cold", 10.0)}, stages=stages))


@functools.cache
def layers(count=12):
    return oc.solve(
        oc.Problem(
            reservoirs={**{f"layer{k}": oc.Reservoir(600.0, 1e6) for k in range(count)}, "air": AIR},
            engines={"orc": oc.Connected(oc.Endoreversible(500.0), "layer0", "air")},
            links={f"gap{k}": oc.Link(f"layer{k + 1}", f"layer{k}", 5e3) for k in range(count - 1)},
            goal=oc.Goal(maximize="work", duration=1e4),
        )
    )
