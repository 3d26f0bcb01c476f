"""Series made in Python: what they cover, and how they keep time."""

import datetime as dt
import pickle
import warnings
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pint
import pytest

from optcontrol.base.errors import InputWarning, ProblemError
from optcontrol.plant.series import Series, as_series, warn_if_out_of_step

HOUR = 3600.0
BERLIN = ZoneInfo("Europe/Berlin")


def hourly(first, count, zone=None):
    return pd.Series(np.arange(count, dtype=float), pd.date_range(first, periods=count, freq="h", tz=zone))


def test_a_held_series_includes_the_step_of_its_last_row():
    demand = Series([2, 9, 5, 8], step="6 h", unit="kW")
    assert demand.covered == 24 * HOUR
    assert demand.at([0, 6 * HOUR - 1, 6 * HOUR, 24 * HOUR]).tolist() == [2000, 2000, 9000, 8000]
    assert demand.describe(12 * HOUR) == "12 h, held, 2 to 9 kW"
    assert demand.dates(0) is None
    with pytest.raises(ProblemError, match=r"series.demand: the run lasts 25 h.*only 24 h.*entry 4, for 18 h"):
        demand.require("series.demand", 25 * HOUR)


@pytest.mark.parametrize("hours", [0.5, 1, 2])
def test_a_single_value_lasts_for_its_step(hours):
    assert Series([2], step=f"{hours} h").covered == hours * HOUR


def test_a_linear_series_is_never_extrapolated():
    outside = Series([0, 10, 4], times=[0, 1, 4], time_unit="h", unit="°C", between="linear", start="30 min")
    assert outside.times.tolist() == [-1800, 1800, 12600]
    assert outside.at(0) == pytest.approx(278.15)
    assert outside.describe(2 * HOUR) == "2 h from 0.5 h on, linear, 5 to 10 °C"
    for t in (-1, 12601):
        with pytest.raises(ProblemError):
            outside.at(t)


def test_it_is_immutable_and_can_be_pickled():
    given = np.array([1.0, 2.0])
    series = Series(given, step=60, start="2024-03-30", zone="Europe/Berlin")
    given[0] = 7
    for one in (series, pickle.loads(pickle.dumps(series))):
        assert (one.values.tolist(), one.start) == ([1, 2], dt.datetime(2024, 3, 30, tzinfo=BERLIN))
        with pytest.raises(ValueError, match="read-only"):
            one.values[0] = 0
        with pytest.raises(AttributeError):
            one.covered = 1


@pytest.mark.parametrize(
    "keys",
    [
        {"values": pint.Quantity(np.array([1, 2]), "kW"), "times": pint.Quantity(np.array([0, 1]), "h")},
        {"values": ["1 kW", "2000 W"], "step": dt.timedelta(hours=1)},
        {"values": [1e3, 2e3], "times": [dt.timedelta(0), dt.timedelta(hours=1)]},
        {"values": [1e3, 2e3], "times": np.array(["2024-01-01T00", "2024-01-01T01"], dtype="datetime64[h]")},
        {"values": [1e3, 2e3], "times": ["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00"]},
        {"values": pd.Series([1e3, 2e3], pd.to_timedelta([0, 1], unit="h"))},
        {"values": pd.Series([1e3, 2e3], [0, 3600])},
        {"values": pd.Series([1000, 2000], dtype="Int64"), "step": "1 h"},
        {"values": pd.Series([1e3, 2e3], pd.period_range("2024-01-01", periods=2, freq="h"))},
    ],
)
def test_pythons_kinds_of_time_agree(keys):
    series = as_series("series.x", keys)
    assert (series.times.tolist(), series.values.tolist(), series.covered) == ([0, HOUR], [1e3, 2e3], 2 * HOUR)


def test_dates_are_right_across_a_change_of_the_clock():
    series = Series(hourly("2024-10-26 22:00", 9, "Europe/Berlin"), start="2024-10-27")
    assert series.at(0) == 2
    shown = [f"{date:%H %Z}" for date in series.dates(np.arange(1, 5) * HOUR)]
    assert shown == ["01 CEST", "02 CEST", "02 CET", "03 CET"]


def test_a_gap_harms_only_the_run_that_meets_it():
    data = hourly("2024-01-01", 24)
    for holed in (data.drop(data.index[[2, 10]]), data.mask(data.isin([2, 10]))):
        series = Series(holed, start="2024-01-01 04:00")
        assert (series.covered, series.values.tolist()) == (6 * HOUR, [4, 5, 6, 7, 8, 9])
        series.require("series.x", 6 * HOUR)
        with pytest.raises(ProblemError, match="2024-01-01 10:00"):
            series.require("series.x", 6.5 * HOUR)
    assert Series(data.drop(data.index[2]), regular=False).covered == 24 * HOUR
    assert Series(np.ma.masked_equal([1, 2, 0, 4], 0), step=1).covered == 2


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        ([1, 2], "give a Series"),
        (pd.Series([1, 2]), "give a step"),
        ({"values": [1, 2], "stpe": 1}, "Did you mean 'step'"),
        ({"values": [1, 2], "step": "1 kW"}, "wrong dimension"),
        ({"values": [1, 2], "step": 0}, "positive"),
        ({"values": [1, 2], "times": [1, 0]}, "must rise"),
        ({"values": [1, 2], "times": [0, 1, 2]}, "one time for each"),
        ({"values": [1, 2], "step": 1, "between": "cubic"}, "between"),
        ({"values": [1, 2], "step": 1, "unit": "C"}, "°C"),
        ({"values": [np.nan, 2], "step": 1}, "no value at t = 0"),
        ({"values": [1, 2], "step": 1, "start": 5}, "no values from 5 s"),
        ({"values": [1, 2], "times": [0, 1], "start": "2024-01-01"}, "no dates"),
        ({"values": hourly("2024-01-02", 3), "start": "2024-01-01"}, "before the first row"),
        ({"values": hourly("2024-01-02", 3), "start": "2024-01-02T00:00Z"}, "rows have none"),
        ({"values": hourly("2024-01-02", 3), "zone": "Berlin"}, "Did you mean 'Europe/Berlin'"),
        ({"values": hourly("2024-10-27", 6, BERLIN), "start": "2024-10-27 02:00"}, "twice or never"),
    ],
)
def test_bad_input_names_its_key_and_its_cause(raw, words):
    with pytest.raises(ProblemError, match=f"^series.x.*{words}"):
        as_series("series.x", raw)


def test_it_warns_only_of_starts_that_seem_out_of_step():
    price = Series(hourly("2024-01-01", 3, BERLIN))
    for first, zone in (("2023-12-31 23:00", "UTC"), ("2023-12-31 23:10", "UTC"), ("2019-01-01", None)):
        with warnings.catch_warnings(action="error"):
            warn_if_out_of_step({"price": price, "sun": Series(hourly(first, 3, zone))})
    with pytest.warns(InputWarning, match="series.price starts at 2024-01-01 00:00 CET and series.sun"):
        warn_if_out_of_step({"price": price, "sun": Series(hourly("2024-01-01", 3, "UTC"))})
