"""Imitations of the files that people download, with made-up numbers that count the rows."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from optcontrol.base.errors import InputWarning, ProblemError
from optcontrol.files.series.reading import read_series, series_from_keys

pytestmark = pytest.mark.filterwarnings("error::optcontrol.base.errors.InputWarning")

HOUR, PER_MWH = 3600.0, 1 / 3.6e9
BERLIN = ZoneInfo("Europe/Berlin")
SPRING, AUTUMN = dt.datetime(2024, 3, 30, 22, tzinfo=BERLIN), dt.datetime(2024, 10, 26, 22, tzinfo=BERLIN)


@pytest.fixture
def read(tmp_path):
    def write_and_read(lines, **keys):
        (tmp_path / "data.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return series_from_keys("series.x", {"table": "data.csv", **keys}, tmp_path)

    return write_and_read


def rows(pattern, first, count=30, step=HOUR):
    """`a` and `b` are the ends of a row, `c` its start plus a step on the wall clock, and `k` its number."""
    at = [dt.datetime.fromtimestamp(first.timestamp() + k * step, first.tzinfo) for k in range(count + 1)]
    return [pattern.format(a=at[k], b=at[k + 1], c=at[k] + dt.timedelta(seconds=step), k=k) for k in range(count)]


def assert_counts(series, unit, count=30, step=HOUR):
    assert series.times.tolist() == (np.arange(count) * step).tolist()
    assert series.values == pytest.approx(np.arange(count) * unit, rel=1e-12, abs=0)
    assert series.covered == count * step


MARKETS = {
    "old ENTSO-E": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|XX"',
        '"{a:%d.%m.%Y %H:%M} - {c:%d.%m.%Y %H:%M}","{k}.00","EUR"',
    ),
    "new ENTSO-E": (
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),Intraday Price (EUR/MWh)",
        "{a:%d/%m/%Y %H:%M:%S (%Z)} - {b:%d/%m/%Y %H:%M:%S},BZN|XX,Without Sequence,{k},,",
    ),
    "SMARD": ("\ufeffDatum von;Datum bis;A [€/MWh] Original", "{a:%d.%m.%Y %H:%M};{c:%d.%m.%Y %H:%M};{k},00"),
    "old SMARD": ("Datum;Anfang;Ende;A [€/MWh] Original", "{a:%d.%m.%Y;%H:%M};{b:%H:%M};{k},00"),
    "English SMARD": ("Start date;End date;A [€/MWh]", "{a:%b %d, %Y %I:%M %p};{b:%b %d, %Y %I:%M %p};{k}.00"),
    "offsets": (",price_eur_mwh", "{a:%Y-%m-%d %H:%M:%S%z},{k}"),
    "spaces": ("time price[EUR/MWh]", "{a:%Y-%m-%d %H:%M} {k}"),
}


@pytest.mark.parametrize("layout", MARKETS)
@pytest.mark.parametrize("first", [SPRING, AUTUMN], ids=["spring", "autumn"])
@pytest.mark.parametrize("step", [HOUR, HOUR / 4])
def test_prices_across_both_changes_of_the_clock(read, layout, first, step):
    heading, pattern = MARKETS[layout]
    data = rows(pattern, first, step=step)
    for ordered in (data, data[::-1]):
        series = read([heading, *ordered])
        assert_counts(series, PER_MWH, step=step)
        assert series.dates([0, 7 * HOUR])[1].timestamp() == first.timestamp() + 7 * HOUR


@pytest.mark.parametrize("value", ["", "77"])
def test_the_hour_that_is_skipped_may_have_a_row(read, value):
    heading, pattern = MARKETS["old ENTSO-E"]
    data = rows(pattern, SPRING)
    assert_counts(read([heading, *data[:4], f"31.03.2024 02:00 - 31.03.2024 03:00,{value}", *data[4:]]), PER_MWH)


def test_a_clock_that_never_changes_is_noticed(read):
    lines = ["time,p (W)", *rows("{a:%F %R},{k}", SPRING.replace(tzinfo=dt.UTC))]
    assert_counts(read(lines), 1)
    with pytest.warns(InputWarning, match="left out the value for 2024-03-31 02:00"):
        read(lines, zone="Europe/Berlin")


@pytest.mark.parametrize("first", [(2024, 3, 9, 22), (2024, 11, 2, 22)])
def test_other_changes_of_the_clock_need_their_zone(read, first):
    lines = ["from,to,p (W)", *rows("{a:%F %R},{b:%F %R},{k}", dt.datetime(*first, tzinfo=ZoneInfo("US/Eastern")))]
    with pytest.raises(ProblemError, match=r"series\.x\.zone"):
        read(lines).require("series.x", 24 * HOUR)
    assert_counts(read(lines, zone="America/New_York"), 1)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2024-01-13 10:00,-", "line 12, for 2024-01-13 10:00, has no value"),
        ("2024-01-13 10:00", "line 12, for 2024-01-13 10:00, has no value"),
        ("2024-01-13 10:00,#REF!", "line 12.*error of a spreadsheet"),
        ("2024-01-13 10:00,=B11+1", "line 12.*never calculated"),
        ("2024-01-13 10:00,-999", "line 12.*marks a missing value"),
        ("2024-01-13 10:00,1O", "line 12.*where a number belongs"),
        ("2024-01-13 10:00,10,5", "line 12.*more numbers than"),
        ("2024-01-43 10:00,10", "line 12 has '2024-01-43 10:00' where a time belongs"),
        ("", "no row for 2024-01-13 10:00: line 11"),
    ],
)
def test_a_fault_is_named_within_the_run_and_harmless_outside_it(read, row, words):
    lines = ["time,p (W)", *rows("{a:%F %R},{k}", dt.datetime(2024, 1, 13, tzinfo=dt.UTC))]
    lines[11] = row
    assert_counts(series := read(lines), 1, count=10)
    with pytest.raises(ProblemError, match=f"series.x.*data.csv.*{words}"):
        series.require("series.x", 11 * HOUR)
    assert read(lines, start="2024-01-13 11:00").values.tolist() == list(range(11, 30))


def test_a_market_may_go_from_hours_to_quarters(read):
    first = dt.datetime(2025, 9, 30, tzinfo=dt.UTC)
    data = rows("{a:%F %R},{k}", first, 24) + rows("{a:%F %R},{k}", first + dt.timedelta(1), 96, HOUR / 4)
    assert read(["time,p (W)", *data]).covered == 48 * HOUR
    assert read(["time,p (W)", *data[:30], *data[33:]]).covered == 25.5 * HOUR


def test_a_tariff_ends_where_its_last_row_says(read):
    series = read(["from,to,p (W)", "00:00,06:00,1", "06:00,22:00,2", "22:00,24:00,3"])
    assert (series.times.tolist(), series.covered) == ([0, 6 * HOUR, 22 * HOUR], 24 * HOUR)


def test_one_column_with_commas_is_not_taken_for_two(read):
    with pytest.raises(ProblemError, match="could part two columns, or mark decimals"):
        read(["p (W)", "1,5", "2,5"], step="1 h", column=1)


def test_rows_of_several_auctions_are_chosen_by_key(read):
    data = [rows(f"{{a:%F %R}},Sequence {n},{'-' * (n - 1)}{{k}}", SPRING) for n in (1, 2)]
    lines = ["time,auction,p (W)", *(row for pair in zip(*data, strict=True) for row in pair)]
    with pytest.raises(ProblemError, match=r"same time as line 3.*series\.x\.where"):
        read(lines)
    assert_counts(read(lines, where="Sequence 2"), -1)


def test_pvgis_has_its_units_below_and_its_months_from_different_years(read):
    data = rows("{a:%Y%m%d:%H%M},{k},{k}", dt.datetime(2012, 2, 28, tzinfo=dt.UTC), 48)
    data = [row.replace("20120229", "20070301") for row in data]
    lines = ["Elevation (m): 20.0", "month,year", "2,2012", "3,2007", "time(UTC),T2m,G(h)", *data, ""]
    lines += ["T2m: air temperature (degree Celsius)", "G(h): irradiance (on a plane) (kW/m2)"]
    assert_counts(read(lines, column="G(h)"), 1000, count=48)
    for start in ("03-01", "2025-03-01", dt.date(2024, 3, 1)):
        assert read(lines, column="T2m", start=start).at(0) == pytest.approx(273.15 + 24)
    assert read(lines, column="G(h)", start="2025-03-01", zone="Europe/Berlin").at(0) == 23000


def test_an_epw_file_has_no_headings_and_marks_what_is_missing(read):
    lines = ["LOCATION,X,-,X,made up,0,10,20,-5.0,20", "GROUND TEMPERATURES,1,.5,,,,9,9", "DATA PERIODS,1,1,Data"]
    for k in range(48):
        day = "1999,1,31" if k < 24 else "1987,2,1"
        lines.append(f"{day},{k % 24 + 1},60,?9,{99.9 if k == 40 else 5},1,70,1e5,0,0,0,{k},0,0")
    assert_counts(sun := read(lines, column="global horizontal radiation"), 1, count=48)
    assert f"{sun.start:%m-%d %R %z}" == "01-31 00:00 -0500"
    with pytest.raises(ProblemError, match=r"line 44, for 02-01 16:00.*'99\.9'"):
        read(lines, column="dry bulb").require("series.x", 48 * HOUR)


@pytest.mark.parametrize(
    ("heading", "pattern", "keys"),
    [
        ("TIME (H),p (kW)", "{k},{k}", {}),
        ("hour,p_kW", "{k},{k}", {}),
        ("t,p", "{k},{k}", {"time_unit": "h", "unit": "kW"}),
        ("time,p\nh,kW", "{k},{k}", {}),
        ("p (K W)", "{k}", {"step": "1 h"}),
        ("time,p (kW)", "{a:%R},{k}", {}),
        (",time,p [kW] (SE3)", "{k},{a:%m/%d/%y %I:%M %p},{k}", {}),
        ("Year,Month,Day,Hour,p (kW)", "{a:%Y,%m,%d,%H},{k}", {}),
        ("Date,Hour,p (kW)", "{a:%d-%b-%Y},{a.hour},{k}", {}),
        ("MESS_DATUM;p (kW)", "{a:%Y%m%d%H};{k}", {}),
        ("period end,p (kW)", "{b:%a %d.%m.%Y %R},{k}", {"start": "2024-01-13"}),
        ("time,p (kW)", "{a:%d.%m.%Y %R}-{b:%R},{k}", {}),
        ('"time,""p (kW)"""', '"{a:%F %R} - {b:%F %R},""{k}"""', {}),
        ("sep=;\np (kW)", "{k},0", {"step": "1 h"}),
        ("Exported,2024-05-01\ntime,p (kW)", "{a:%FT%T}.000Z,{k}", {}),
    ],
)
def test_ways_of_writing_the_time(read, heading, pattern, keys):
    assert_counts(read([heading, *rows(pattern, dt.datetime(2024, 1, 13, tzinfo=dt.UTC))], **keys), 1000)


@pytest.mark.parametrize(("first", "step"), [(45304, 1 / 24), (1705104000, HOUR), (1705104000e3, HOUR * 1e3)])
def test_dates_as_numbers(read, first, step):
    series = read(["time,p (W)", *(f"{first + k * step:.4f},{k}" for k in range(30))])
    assert_counts(series, 1)
    assert f"{series.start:%F %R}" == "2024-01-13 00:00"


def test_a_workbook_with_dates_and_a_formula(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time", "p (W)"])
    for k in range(12):
        book.active.append([dt.datetime(2024, 1, 1) + dt.timedelta(hours=k, milliseconds=-k), k if k < 9 else "=1+1"])
    book.save(tmp_path / "data.xlsx")
    assert_counts(series := read_series(tmp_path / "data.xlsx"), 1, count=9)
    with pytest.raises(ProblemError, match=r"line 11.*never calculated"):
        series.require("series.x", 10 * HOUR)


@pytest.mark.parametrize(
    ("lines", "key", "answer"),
    [
        (["time,p (W)", "01/02/2024 00:00,0", "01/02/2024 01:00,1"], "date_order", "DMY"),
        (["time (h),a (W),b (W)", "0,-,0", "1,-,1"], "column", "b"),
        (["time,p (W)", "0,0", "1,1"], "time_unit", "h"),
        (["time (h),p (furlongs of joy)", "0,0", "1,1"], "unit", "W"),
        (["time (h);p (W)", "0;0", "1;1.000"], "decimal", "."),
        (["n (h),m (h),p (W)", "0,0,0", "1,1,1"], "time_column", "m"),
        (["p (W)", "0", "1"], "step", "1 h"),
    ],
)
def test_what_is_unclear_is_asked_by_key(read, lines, key, answer):
    with pytest.raises(ProblemError, match=rf"series\.x\.{key}\b"):
        read(lines)
    assert_counts(read(lines, **{key: answer}), 1, count=2)


def test_a_bare_column_is_taken_in_si_with_a_warning(read):
    with pytest.warns(InputWarning, match="states no unit"):
        assert read(["time (h),load_mw", "0,3", "1,4"]).values.tolist() == [3, 4]


def test_an_unknown_key_gets_a_suggestion(read):
    with pytest.raises(ProblemError, match="Did you mean 'column'"):
        read(["time (h),p (W)", "0,0", "1,1"], colum="p")


def test_a_file_that_changed_is_read_again(read):
    assert [read(["time (h),p (W)", f"0,{k}", "1,1"]).at(0) for k in (3, 4)] == [3, 4]
