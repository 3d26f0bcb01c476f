"""What the explore page is told to show."""

import io
import socket
import tomllib
import zipfile
from pathlib import Path

import pytest
from support import PROBLEMS, relative

import optcontrol as oc
from optcontrol.plant.job import Settings
from optcontrol.plots import extra
from optcontrol.studies.exploration import Exploration
from optcontrol.studies.knobs import knobs_of

TANKS = PROBLEMS / "tanks.toml"


def viewed(path, changes=None, **moved):
    exploration = Exploration(path, changes or {}, Settings(1e-8, 60.0))
    positions = [moved.get(dial.name.replace(".", "_"), dial.position) for dial in exploration.dials]
    return exploration, exploration.view(positions)


def test_sliders_begin_with_q_and_keep_the_units_that_were_typed():
    exploration, view = viewed(TANKS, {"hot.temperature": "300 °C", "k": "0.5 kW/K"}, k=1.0, cold_temperature=10)
    labels = [dial.label(dial.position) for dial in exploration.dials]
    assert labels[:3] == ["engine.q = 0.9", "k = 0.5 kW/K", "hot.temperature = 300 °C"]
    assert {dial.name for dial in exploration.dials} == oc.load(TANKS).inputs.keys()
    written = view.downloads["the problem"]()[1].decode()
    assert "# Fourier's law" in written
    document = tomllib.loads(written)
    assert (document["parameters"]["k"], document["cold"]["temperature"]) == ("5 kW/K", "10 °C")
    run = oc.solve(oc.load(TANKS, {"k": 5000, "cold.temperature": 283.15}))
    point = view.side.panels[0].curves[-1]
    assert relative([point.x[0], 1e3 * point.y[0]], [run.totals.efficiency, run.objective]) < 1e-7


def test_a_problem_with_a_table_is_downloaded_with_it(tmp_path):
    _, view = viewed(PROBLEMS / "molten_salt.toml", hot_temperature=500)
    name, content = view.downloads["the problem"]()
    assert name == "molten_salt-changed.zip"
    zipfile.ZipFile(io.BytesIO(content)).extractall(tmp_path)
    problem = oc.load(tmp_path / "molten_salt-changed.toml")
    assert problem.inputs["hot.temperature"] == pytest.approx(773.15)
    assert repr(oc.solve(problem)).splitlines()[1] in view.summary


def test_a_point_without_a_solution_has_a_reason_and_no_result():
    _, view = viewed(TANKS, hot_temperature=290)
    assert "hot" in view.reason
    assert (view.summary, view.main, view.side, list(view.downloads)) == ("", None, None, ["the problem"])


def test_a_port_in_use_or_a_missing_library_is_named(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, errors = cli("explore", TANKS, "--no-browser", "--port", taken.getsockname()[1])
    assert (status, "--port" in errors) == (2, True)
    monkeypatch.setattr(extra, "find_spec", lambda name: None)
    for arguments in (["explore", TANKS], ["solve", TANKS, "--plot", "a.html"]):
        status, output, errors = cli(*arguments)
        assert (status, output, "pip install bokeh" in errors) == (2, "", True)
    assert not Path("a.html").exists()


def test_a_coupling_in_per_cent_slides_from_zero_to_one():
    (knob, *_) = knobs_of(oc.load(PROBLEMS / "tanks.toml", {"engine.q": "90 %"}))
    assert (knob.span[:2], knob.change(0.9), knob.change(0.5)) == ((0.0, 1.0), {}, {"engine.q": 0.5})
