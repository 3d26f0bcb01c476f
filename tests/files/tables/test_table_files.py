import openpyxl
import pytest

import optcontrol as oc

KELVIN, CAPACITY = [300.0, 350.5, 400.0], [1450.0, 1500.5, 1550.0]
CLEAN = "T (K),Cp (J/(kg K))\n300,1450\n350.5,1500.5\n400,1550\n"
CELSIUS = "Temperature (°C),Cp (kJ/(kg·K))\n26.85,1.45\n77.35,1.5005\n126.85,1.55\n"
FORMS = {
    "clean": CLEAN,
    "celsius": CELSIUS,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": 'T (K),Cp (J/(kg K))\n300,1450\n"350,5","1500,5"\n400,1550\n',
    "thousands": 'T (K),Cp (J/(kg K))\n300,"1,450.0"\n350.5,"1,500.5"\n400,"1,550.0"\n',
    "spaces": "# a comment\nT (K)   Cp (J/(kg K))\n300  1450\n350.5   1500.5\n400 1.55E+03\n",
    "title and blank rows": "Salt, batch 7\nmass,2.5,run,3\n\n"
    + CLEAN.replace("\n3", "\n\n,\n3")
    + "\nSource: our own\n",
    "units row": "Temperature,Specific heat\nK,J/kg/K\n" + CLEAN.split("\n", 1)[1],
    "units after a slash": "T / K;Cp / J kg-1 K-1\n300;1450\n350.5;1500.5\n400;1550\n",
    "upper case": CELSIUS.upper(),
    "descending": "T [K],cp [J/kg K]\n400,1550\n350.5,1500.5\n300,1450\n",
    "extra columns": "no,density (kg/m3),Cp (J/(kg K)),T (K),Cp uncertainty (J/(kg K)),note\n"
    "1,2,1450,300,5,a\n2,2,1500.5,350.5,5,\n3,2,1550,400,5,b\n",
    "per gram and fahrenheit": "T (°F),Cp (J/(g °C))\n80.33,1.45\n171.23,1.5005\n260.33,1.55\n",
    "declared separator": "sep=;\r\n" + CLEAN.replace(",", ";").replace("\n", "\r\n"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "a missing value": CLEAN + "450,\n",
}
JANAF = """Invented solid (Zz)\tZz1(cr,l)
T(K)\tCp\tS\t-[G-H(Tr)]/T\tH-H(Tr)\tdelta-f H\tdelta-f G\tlog Kf
0\t0.\t0.\tINFINITE\t-5.000\t0.\t0.\tINFINITE
100\t13.000\t7.0\t52.0\t-4.500\t0.\t0.\t+inf
200\t23.000\t20.0\t33.0\t-2.500\t0.\t0.\t0.
250\t\t\t\t\t\t\t
298.15\t26.000\t30.0\t30.0\t0.\t0.\t0.\t0.
500\t31.000\t44.0\t33.0\t5.700\t0. 0. 0.
600.000\t60.000\t51.0\t35.0\t9.600\tCp LAMBDA MAXIMUM
600.000\t60.000\t51.0\t35.0\t9.600\tTRANSITION
700\t31.000\t56.0\t38.0\t13.000\t0.\t0.\t0.
800.000\t32.000\t60.0\t40.0\t16.150\tCRYSTAL <--> LIQUID
800.000\t38.000\t75.0\t40.0\t28.150\tTRANSITION
1000\t38.000\t83.0\t48.0\t35.750\t0.\t0.\t0.
"""


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return oc.read_capacity_table(path, **{"amount": "2 kg", **options})


def assert_clean(table):
    assert (list(table.temperatures), list(table.values), table.per) == (
        pytest.approx(KELVIN),
        pytest.approx(CAPACITY),
        "kg",
    )


@pytest.mark.parametrize("form", FORMS)
def test_each_saved_form_gives_the_same_table(tmp_path, form):
    assert_clean(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1251", "cp850", "gb18030"]
)
def test_each_encoding_gives_the_same_table(tmp_path, encoding):
    assert_clean(read(tmp_path, CELSIUS.encode(encoding)))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("salt")
    for row in (
        ["Salt"],
        [],
        [None, "T", "Cp"],
        [None, "K", "J/(kg K)"],
        [None, 300, 1450],
        [None, "350,5", 1500.5],
        [None, 400, 1550],
    ):
        sheet.append(row)
    book.save(tmp_path / "salt.xlsx")
    assert_clean(oc.read_capacity_table(tmp_path / "salt.xlsx", amount=1))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "salt.xlsx")
    with pytest.raises(oc.ProblemError, match=r"several sheets.*'sheet'"):
        oc.read_capacity_table(tmp_path / "salt.xlsx", amount=1)
    assert_clean(oc.read_capacity_table(tmp_path / "salt.xlsx", amount=1, sheet="salt"))


def test_a_janaf_table_works_as_it_comes(tmp_path):
    (tmp_path / "Zz.txt").write_text(JANAF)
    hot = oc.Reservoir(950, enthalpy=oc.read_enthalpy_table(tmp_path / "Zz.txt", amount="2 kmol"))
    run = oc.solve(
        oc.Problem(hot, oc.Reservoir(298.15, "inf"), oc.Onsager(0.9, 1e7), oc.Goal(maximize="average_power"))
    )
    assert run.totals.heat_in == pytest.approx(2000 * (28150 + 150 * 38), rel=1e-9)
    assert (run.path.Th == 800).sum() > 10
    capacity = oc.read_capacity_table(tmp_path / "Zz.txt", amount="1 mol")
    assert (capacity.values[-1], capacity.temperatures[0], capacity.per) == (38, 0, "mol")


@pytest.mark.parametrize(
    ("content", "words", "remedy"),
    [
        (
            "T (K),Cv (J/(kg K)),Cp (J/(kg K))\n300,1,1450\n350.5,1,1500.5\n400,1,1550\n",
            "heat_capacity.column",
            {"column": "Cp"},
        ),
        (CLEAN.replace(" (J/(kg K))", ""), "heat_capacity.unit", {"unit": "J/(kg K)"}),
        (CLEAN.replace("T (K)", "T"), "heat_capacity.temperature_unit", {"temperature_unit": "K"}),
        (CLEAN.split("\n", 1)[1], "temperature_unit", {"temperature_unit": "K", "unit": "J/kg/K"}),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(tmp_path, content, words, remedy):
    with pytest.raises(oc.ProblemError, match=words):
        read(tmp_path, content)
    assert_clean(read(tmp_path, content, **remedy))


def test_a_comma_before_three_digits_is_not_guessed(tmp_path):
    content = "T (K);Cp (J/(g K))\n300;1,450\n400;1,550\n"
    with pytest.raises(oc.ProblemError, match=r"heat_capacity\.decimal"):
        read(tmp_path, content)
    assert list(read(tmp_path, content, decimal=",").values) == pytest.approx([1450, 1550])


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (CLEAN, {"amount": None}, "per kg.*amount"),
        (CLEAN, {"unit": "kJ/(kg K)"}, "the header gives"),
        (CLEAN, {"column": "Cq"}, "no column 'Cq'"),
        (CLEAN.replace("1500.5", "15OO"), {}, "line 3"),
        (CLEAN.replace("300,", "n/a,"), {}, "line 2"),
        (CLEAN.replace(".", ","), {}, "line 3 has more numbers"),
        (CLEAN.replace("1450", "-1450"), {}, "must be positive"),
        (CLEAN + "500,1600\n" * 200_001, {}, "limit"),
        ("", {}, "not two rows"),
        (b"PK\x03\x04 broken", {}, "xlsx"),
    ],
    ids=range(10),
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, content, options, words):
    with pytest.raises(oc.ProblemError, match=words):
        read(tmp_path, content, **options)
