"""The figures of plants and schedules."""

import numpy as np
import pytest
from plant_runs import AIR, BATTERY, battery, layers, round_trip

import optcontrol as oc
from optcontrol.plant.job import Settings
from optcontrol.plots.scales import Units
from optcontrol.plots.schedule import Schedule, Track, schedule_chart
from optcontrol.studies.exploration import Exploration

SCHEDULE = ["price (EUR/MWh)", "power delivered (kW)", "temperature (°C)", "heat flux (kW)"]


def labels(chart):
    return [panel.y.label.replace("MW)", "kW)") for panel in chart.panels]


def test_a_schedule_has_price_power_and_temperatures_over_dates():
    chart = battery()._chart()
    price = chart.panels[0].curves[0]
    assert (labels(chart), chart.columns) == (SCHEDULE, 1)
    assert (price.x[0], price.y[0], price.y[-1]) == (np.datetime64("2024-10-27"), pytest.approx(60), pytest.approx(95))


@pytest.fixture(scope="module")
def room():
    """The comparison for a heater that follows a set-point, and whose control is a difference of temperatures."""
    problem = oc.Problem(
        reservoirs={"room": oc.Reservoir("20 °C", "1 MJ/K", heat_input="100 * lift"), "air": AIR},
        controls={"lift": oc.Control(0, "30 K")},
        links={"wall": oc.Link("room", "air", "100 W/K")},
        series={"wanted": oc.Series([20, 22, 21], step="1 h", unit="°C")},
        goal=oc.Goal(minimize="integral((room.T - wanted)^2)", duration="3 h", step="1 h", end="free"),
    )
    return oc.compare(problem)


def test_a_comparison_draws_a_series_in_celsius_as_it_was_typed(room):
    panel = room._chart().panels[0]
    assert (panel.y.label, panel.curves[0].y[[0, -1]]) == ("wanted (°C)", pytest.approx([20, 21]))


def test_a_difference_of_temperatures_stays_in_kelvin(room):
    assert labels(room._chart())[1:] == ["lift (K)", "room.T (°C)"]
    assert labels(room.solution._chart())[1:3] == ["lift (K)", "temperature (°C)"]


def test_stages_are_marked_and_charging_is_negative():
    temperature, power, heat, _ = round_trip()._chart().panels
    assert [(mark.label, float(mark.x)) for mark in temperature.marks] == [
        ("charge", 0),
        ("wait", pytest.approx(2e4)),
        ("discharge", pytest.approx(3e4)),
    ]
    assert power.curves[0].y[0] < 0 < power.curves[0].y[-1]
    assert [curve.label for curve in heat.curves] == ["engine", "wall"]


def test_every_layer_is_drawn_and_a_few_are_named():
    curves = layers()._chart().panels[0].curves
    assert (len({curve.look.colour for curve in curves}), sum(bool(curve.label) for curve in curves)) == (12, 6)


def test_a_year_is_drawn_by_the_day_and_keeps_its_hours_for_zooming():
    t, hours = np.repeat(3600.0 * np.arange(8761), 2)[1:-1], np.repeat(np.arange(8760), 2)
    tracks = [
        Track("price", None, {"price": hours % 24 + hours // 24.0}),
        Track("power", None, {"power": np.where(hours % 24 < 6, 4.0, -2.0)}, filled=("out", "in")),
    ]
    chart = schedule_chart(Schedule("", t, tracks, Units(), wide=True))
    (band, mean), days = chart.panels[0].curves, np.arange(365)
    assert np.array([band.floor, mean.y, band.y]) == pytest.approx(np.array([days, days + 11.5, days + 23]))
    assert [curve.y[100] for curve in chart.panels[1].curves] == pytest.approx([-0.5, 1, -1.5])
    assert len(chart.zoomable[0].curves[0].y) == len(t)


def test_check_draws_the_series_over_their_dates():
    (panel,) = oc.check(battery().problem)._chart().panels
    assert (panel.y.label, panel.x.scale) == (SCHEDULE[0], "dates")


def test_explore_shows_the_schedule(tmp_path):
    browser = pytest.importorskip("optcontrol.plots.browser", exc_type=ImportError)
    (tmp_path / "battery.toml").write_text(BATTERY, "utf-8")
    exploration = Exploration(tmp_path / "battery.toml", {}, Settings())
    view = exploration.view([dial.position for dial in exploration.dials])
    assert (labels(view.main), view.side) == (SCHEDULE, None)
    assert "goal.step" not in [dial.name for dial in exploration.dials]
    assert view.downloads["the run as CSV"]()[1].startswith(b"date,t,")
    assert len(browser.LiveChart(view.main)._figures) == len(SCHEDULE)
