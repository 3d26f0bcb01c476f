"""A run's rows, with dates and by step."""

import csv
from pathlib import Path

import numpy as np
import pytest
from plant_runs import BATTERY, PRICES, battery, round_trip

import optcontrol as oc
from optcontrol.studies.reporting import sampling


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
