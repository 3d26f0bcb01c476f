"""A run's rows, with dates and by step, and a run that is read back."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from plant_runs import BATTERY, PRICES, battery, round_trip
from support import ROOT, solved

import optcontrol as oc
from optcontrol.studies.reporting import sampling

RELEASED = ROOT / "tests/released/run.json"


def test_the_path_has_both_sides_of_each_jump():
    path = battery().path
    twice = np.flatnonzero(np.diff(path.t) == 0)
    assert path.t[twice] == pytest.approx(3600 * np.arange(1, 6))
    assert path.price[twice] * 3.6e9 == pytest.approx(PRICES[:-1])
    assert path.price[twice + 1] * 3.6e9 == pytest.approx(PRICES[1:])


def test_the_path_of_a_year_has_two_rows_for_an_hour():
    path = sampling.path_with_jumps(lambda t: {"t": t, "load": t // 3600 % 2}, 3600.0 * np.arange(8761))
    assert len(path["t"]) == 2 * 8760
    assert (path["load"][:-2:2] == path["load"][1:-2:2]).all()


def test_a_row_for_each_step_has_its_date_its_set_point_and_its_work(cli):
    Path("battery.toml").write_text(BATTERY, "utf-8")
    assert cli("solve", "battery.toml", "--out", "steps.csv", "--per-step")[0] == 0
    rows, run = list(csv.DictReader(Path("steps.csv").read_text().splitlines())), battery()
    assert [row["date"][11:] for row in rows[1:4]] == ["01:00:00+02:00", "02:00:00+02:00", "02:00:00+01:00"]
    t, length, price, power, load, T = (
        np.array([float(row[name]) for row in rows])
        for name in ("t", "duration", "price", "power", "machine.load", "store.T")
    )
    assert load == pytest.approx(run.at(t + 1800)["machine.load"])
    assert pytest.approx(run.at(t)["store.T"]) == T
    assert (price * power * length).sum() == pytest.approx(run.objective, rel=1e-7)


def test_rows_by_step_are_refused_before_the_solve_if_they_cannot_be_written(cli):
    Path("battery.toml").write_text(BATTERY, "utf-8")
    for arguments in ([], ["--out", "steps.json"]):
        status, printed, error = cli("solve", "battery.toml", "--per-step", *arguments)
        assert (status, printed, ".csv" in error) == (2, "", True)
    with pytest.raises(oc.ProblemError, match=r"needs goal\.step"):
        round_trip().save("steps.csv", per_step=True)


def test_pandas_is_indexed_by_date():
    pd = pytest.importorskip("pandas")
    hours = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin")
    assert list(battery().to_pandas(per_step=True).index.tz_convert("UTC")) == list(hours.tz_convert("UTC"))
    assert battery().to_pandas().index[-1] == hours[-1] + pd.Timedelta("1h")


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
