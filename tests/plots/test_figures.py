"""What the figures show."""

from datetime import datetime, timedelta, timezone
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from bokeh.models import ColorBar
from matplotlib import pyplot as plt
from support import PAIR, PROBLEMS, engine_problem, relative

import optcontrol as oc
from optcontrol.plots import browser, draw, style
from optcontrol.plots.scales import Units
from optcontrol.plots.schedule import Schedule, Span, Track, schedule_chart
from optcontrol.theory import exact, paper, small_gap

mpl.use("agg")
TANKS = PROBLEMS / "tanks.toml"
FOURIER = engine_problem(0.9, "Th * Tc")


@pytest.fixture(autouse=True)
def _no_open_figures():
    yield
    plt.close("all")


def legend_of(owner):
    legend = owner.legends[0] if hasattr(owner, "legends") else owner.get_legend()
    return [text.get_text() for text in legend.get_texts()]


def test_a_sweep_has_smooth_theories_markers_and_differences_below():
    result = oc.sweep(FOURIER, {"engine.q": [1, 0.4, 0.7, 0]})
    figure = result.plot()
    upper, lower = figure.axes[0], figure.axes[3]
    *theories, markers = upper.get_lines()
    q, coefficient = theories[0].get_xdata()[1:], lambda Th, Tc: Th * Tc
    expected = (
        exact.scale_invariant(*PAIR, q, coefficient),
        paper.max_power(*PAIR, coefficient),
        small_gap.max_power(*PAIR, q, coefficient),
    )
    assert len(q) > 60
    for line, totals in zip(theories, expected, strict=True):
        assert relative(line.get_ydata()[1:], totals.average_power) < 1e-7
    assert (markers.get_linestyle(), markers.get_xdata().tolist()) == ("None", [0, 0.4, 0.7, 1])
    assert markers.get_ydata()[1:].tolist() == [result.rows[k]["objective"] for k in (1, 2, 0)]
    to_exact, to_paper, _ = (line.get_ydata()[1:] for line in lower.get_lines())
    assert to_exact.max() < 1e-8
    assert to_paper == pytest.approx(abs(markers.get_ydata()[1:] / expected[1].average_power - 1))
    assert legend_of(figure) == ["numeric", "exact", "paper (q = 1)", "small gap"]


def test_a_few_values_of_a_second_input_make_a_family_and_many_a_heat_map():
    tanks = oc.load(TANKS)
    result = oc.sweep(tanks, {"hot.temperature": "200 °C,300 °C", "engine.q": "0.5:1:3"})
    family = result.plot()
    assert legend_of(family)[:2] == ["hot.temperature = 200 °C", "hot.temperature = 300 °C"]
    hotter = family.axes[0].get_lines()[-1]
    assert hotter.get_ydata() == pytest.approx([row["objective"] / 1e3 for row in result.rows[3:]])
    grid = oc.sweep(tanks, {"engine.q": "0.8:0.9:7", "k": "400:500:8"})
    cells = grid.plot().axes[0].collections[0].get_array()
    assert cells.T.ravel().tolist() == pytest.approx([row["objective"] / 1e3 for row in grid.rows])
    assert len(list(browser.LiveChart(grid._chart()).layout.select({"type": ColorBar}))) == 2


def test_a_sweep_without_a_theory_or_without_a_solution_has_no_differences():
    capped = engine_problem(0.9, subject_to=["heat_flux <= 10"])
    for values in ([0.8, 0.9], [2.0, 3.0], [0.9]):
        assert len(oc.sweep(capped, {"engine.q": values}).plot().axes) == 3


def test_fronts_are_overlaid_and_one_that_fails_says_why(cli):
    family = oc.tradeoffs(FOURIER, {"engine.q": [0, 0.8, 1]}, 4)
    assert family.fronts[0] is None
    assert [row["engine.q"] for row in family.to_dict()["rows"]] == [0.8] * 4 + [1.0] * 4
    alone = oc.tradeoff(FOURIER.with_values({"engine.q": 0.8}), 4)
    assert family.to_dict()["fronts"][1]["rows"] == alone.to_dict()["rows"]
    figure = family.plot()
    assert legend_of(figure)[:2] == ["engine.q = 0.8", "engine.q = 1"]
    notes = " ".join(figure.get_supxlabel().split())
    for words in ("engine.q = 0: No front: engine.q must not be 0", "engine.q = 0.8: Heat leaks", "first order"):
        assert words in notes
    assert cli("tradeoff", TANKS, "--vary", "engine.q=0.8,1", "--points", 3, "--out", "a.csv")[0] == 0
    assert Path("a.csv").read_text().startswith("engine.q,duration,")
    assert cli("tradeoff", TANKS, "--vary", "engine.q=0,2")[0] == 2


@pytest.mark.parametrize(
    "study",
    [
        oc.solve,
        oc.compare,
        oc.protocol,
        lambda problem: oc.tradeoff(problem, 3),
        lambda problem: oc.sweep(problem, {"engine.q": [0.5, 1]}),
    ],
)
def test_every_plot_takes_the_users_axes_and_pyplot_shows_it(study, tmp_path):
    result = study(engine_problem())
    figure, (first, second) = plt.subplots(1, 2)
    assert result.plot(ax=second) is figure
    assert (bool(first.get_lines()), bool(second.get_lines()), len(figure.axes)) == (False, True, 2)
    assert plt.get_fignums() == [figure.number]
    assert result.plot() is plt.gcf()
    result.plot(tmp_path / "a.html")
    assert len(plt.get_fignums()) == 2  # a figure for a file stays out of pyplot
    assert "<script src" not in (tmp_path / "a.html").read_text("utf-8")
    with pytest.raises(oc.ProblemError, match="matplotlib axes"):
        result.plot(ax=figure)


def test_temperatures_are_drawn_in_the_unit_that_they_were_given_in():
    for changes, label, start in (({}, "(K)", 573.15), ({"cold.temperature": "20 °C"}, "(°C)", 300)):
        axes = oc.solve(oc.load(TANKS, changes)).plot().axes[0]
        assert (axes.get_ylabel(), axes.get_lines()[0].get_ydata()[0]) == (f"temperature {label}", pytest.approx(start))


def test_a_comparison_draws_a_heat_pumps_flux_from_zero():
    panel = oc.compare(oc.load(PROBLEMS / "heat_pump.toml"))._chart().panels[1]
    assert panel.y.limits[0] < panel.curves[0].y.min() < panel.y.limits[1] == 0


def test_a_title_names_the_changes_and_has_a_word_for_a_long_formula(cli):
    formula = "(heat_in - heat_out) / duration - 0 * entropy_production"
    assert cli("solve", TANKS, "--set", "k=250", "--set", f"goal.maximize={formula}", "--plot", "a.svg")[0] == 0
    text = Path("a.svg").read_text("utf-8")
    assert "Two tanks (k = 250, changed goal.maximize): maximum objective = 1567.85" in text
    assert f"objective: {formula}" in text


def test_a_schedule_takes_any_panels_stages_and_dates():
    t, start = np.linspace(0, 7200, 5), datetime(2024, 3, 30, 23, tzinfo=timezone(timedelta(hours=1)))
    tracks = [Track(f"track {k}", "W", {"_store.T": t, "$x$": 2 * t}) for k in range(3)]
    stages = [Span("charge", 0, 3600), Span("sell", 3600, 7200)]
    chart = schedule_chart(Schedule("Plant", t, tracks, Units(True), stages=stages, start=start))
    figure = draw.draw(chart)
    assert style.rendered(figure, "png").startswith(b"\x89PNG")
    assert [axes.get_ylabel() for axes in figure.axes] == [f"track {k} (kW)" for k in range(3)]
    assert figure.axes[-1].get_xlabel() == "time (UTC+01:00)"
    assert figure.axes[0].get_lines()[0].get_xdata()[-1] == np.datetime64("2024-03-31T01:00")
    assert [text.get_text() for text in figure.axes[0].texts] == ["charge", "sell"]
    assert legend_of(figure.axes[0]) == ["_store.T", "$x$"]
    assert browser.LiveChart(chart).layout.select_one({"text": "Plant"}).render_as_text
