"""A run that is read back."""

import json
from pathlib import Path

import pytest
from plant_runs import battery, round_trip
from support import ROOT, solved

import optcontrol as oc

RELEASED = ROOT / "tests/released/run.json"


@pytest.mark.parametrize("solve", [battery, round_trip, solved])
def test_a_saved_run_gives_the_same_rows_figure_and_totals(solve, tmp_path):
    run = solve()
    run.save(tmp_path / "run.json")
    saved = oc.load_result(tmp_path / "run.json")
    assert (saved.to_dict(), saved._table()) == (run.to_dict(), run._table())
    assert (saved.totals.work, list(saved.totals)) == (run.totals.work, list(run.totals))
    assert repr(saved._chart()) == repr(run._chart())
    assert repr(run).startswith(repr(saved).rpartition("\n")[0])


def test_a_run_of_the_first_release_is_shown(cli):
    status, printed, _ = cli("show", RELEASED, "--plot", "run.svg", "--out", "run.csv")
    assert status == 0
    assert f"objective = {json.loads(RELEASED.read_text())['objective']:.9g}" in printed
    assert "entropy rate" in Path("run.svg").read_text("utf-8")
    assert Path("run.csv").read_text().startswith("t,Th,Tc,")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: "[hot]", "is not JSON"),
        (lambda data: json.dumps({"format": 1, "rows": []}), "holds no run"),
        (lambda data: json.dumps({**data, "format": 2}), "has format 2"),
        (lambda data: json.dumps({**data, "path": {**data["path"], "Th": [1.0]}}), "is damaged"),
        (lambda data: json.dumps({**data, "totals": {}}), "is damaged"),
    ],
)
def test_a_file_that_is_no_saved_run_is_refused(spoil, cause, cli):
    Path("run.json").write_text(spoil(json.loads(RELEASED.read_text())))
    status, _, error = cli("show", "run.json")
    assert (status, cause in error) == (2, True)
