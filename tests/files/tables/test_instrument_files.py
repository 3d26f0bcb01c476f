"""Tables as instruments write them. All data is made up: Cp = 1200 + 3 θ in J/(kg K), with θ in °C."""

import numpy as np
import openpyxl
import pytest
from support import INF, relative

import optcontrol as oc

DEGREES = np.arange(40, 301, 20)
pytestmark = pytest.mark.filterwarnings("ignore::optcontrol.InputWarning")


def rows(form, degrees=DEGREES, error=0.0):
    return "".join(
        form.format(n=n, s=120 * n, C=C, K=round(C + 273.15, 6), cp=round(1.2 + 0.003 * C + error, 8)) + "\n"
        for n, C in enumerate(degrees)
    )


PLAIN = "T (°C),Cp (J/g/K)\n" + rows("{C},{cp}")
FORMS = {
    "time as t": "Index  t  Cp  Tr\n[#]  [s]  [J/(g K)]  [°C]\n"
    + rows("{n}  {s}  {cp}  {C}")
    + "salt, 01.01.2020 10:00:00",
    "no unit for the index": "Index  Ts  t  Tr  Value\n  [°C]  [s]  [°C]  [Jg^-1°C^-1]\n"
    + rows("{n} {C} {s} {K} {cp}"),
    "headings of several words": "Time (s)  Sample Temp (°C)  Heat Capacity (J/g/K)\n" + rows("{s}  {C}  {cp}"),
    "headings on two lines": "Program\tSample\tSpecific\nTemperature\tTemperature\tHeat\n°C\t°C\tJ/g*°C\n"
    + rows("{K}\t{C}\t{cp}"),
    "dated footer": PLAIN + "01.01.2020,10:00:00\n",
    "time as a bare t": "t,Cp (J/g/K),Ts (°C),Tr (°C)\n" + rows("{s},{cp},{C},{s}"),
    "row numbers": ",x (°C),y (J/g/K)\n" + rows("{n},{C},{cp}"),
    "listed headings": "Size\t10.0\tmg\nTempCal\t2 pts 156.6 156.4\nSig1\tTime (min)\nSig2\tTemperature (°C)\n"
    "Sig3\tHeat Capacity (J/g/°C)\nKcell\t1.02\t0.99\nStartOfData\n-1\t35\t0\n"
    + rows("{n}\t{C}\t{cp}").replace("\n7\t", "\n-3\t170\t9.9\n7\t"),
    "listed in comments": "# Column 1: T (K)\n# Column 2: Cp (kJ/kgK)\n" + rows("{K} {cp}"),
    "sample among others": "[Header]\nINFO,5.0,2,mass\n[Data]\nTime (s),Note,Puck Temp (Kelvin),Sample Temp (Kelvin),"
    "Samp HC (J/g-K),Samp HC Err (J/g-K),Total HC (J/g-K)\n3,a remark\n" + rows("{s},,1,{K},{cp},0.1,7"),
    "error columns": "T/K;u(T)/K;Cp/(J/g K);± (J/g K);Cp_err (J/g K)\n" + rows("{K};0.1;{cp};0.2;0.2"),
    "tagged unit": "Temperature (C)\tCp (l, J/g*K)\n" + rows("{C}\t{cp}"),
    "phase tag": "T (°C),Cp (s)\n,J/g°K\n" + rows("{C},{cp}"),
    "start-up": PLAIN.replace("\n", "\n20,0.3\n25,-4.1\n", 1),
    "markers": PLAIN.replace("\n100,", "\nSegment,2\n90,0\n95,-999\nT (°C),Cp (J/g/K)\n100,"),
    "footer": "no,T (°C),Cp (J/g/K)\n" + rows("{n},{C},{cp}") + "\nMean,170,9.9\nEnd of run 3\n",
    "measured twice": "T (°C),Cp (J/g/K)\n" + rows("{C},{cp}", error=0.01) + rows("{C},{cp}", DEGREES[::-1], -0.01),
    "twice, in order": "T (°C),Cp (J/g/K)\n"
    + "".join(rows("{C},{cp}", [C], e) for C in DEGREES for e in (0.01, -0.01)),
}


@pytest.fixture
def read(tmp_path):
    def reader(content, read=oc.read_capacity_table, **options):
        (tmp_path / "table.txt").write_text(content, "utf-8")
        return read(tmp_path / "table.txt", **{**({} if read is oc.read_curve else {"amount": 50}), **options})

    return reader


def assert_clean(table, degrees=DEGREES):
    assert list(table.temperatures) == pytest.approx(list(degrees + 273.15), rel=1e-12)
    assert list(table.values) == pytest.approx(list(1200 + 3 * degrees), rel=1e-12)


def heat_in(hot, end=373.15):
    goal = oc.Goal(maximize="average_power", end=f"Th == {end}")
    return oc.solve(oc.Problem(hot, oc.Reservoir(293.15, INF), oc.Endoreversible(500), goal)).totals.heat_in


@pytest.mark.parametrize("form", FORMS)
def test_each_instruments_form_gives_the_same_table(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    ("form", "words"),
    [("start-up", "left out lines 2, 3 as start-up"), ("measured twice", r"1\.5%: 28 rows became 14")],
)
def test_what_is_merged_or_left_out_is_told(read, form, words):
    with pytest.warns(oc.InputWarning, match=words):
        read(FORMS[form])


def test_rows_that_nearly_repeat_are_averaged_and_keep_the_range(read):
    scatter = {-0.5: 0.01, 0: -0.02, 0.5: 0.01}
    content = "".join(rows("{C},{cp}", [C + shift], error) for C in DEGREES[::-1] for shift, error in scatter.items())
    assert_clean(read("T (°C),Cp (J/g/K)\n" + content), np.r_[39.5, DEGREES[1:-1], 300.5])


def test_a_point_that_may_mark_thousands_is_told(read):
    content = "T (K);Cp (J/kg K)\n300;1.450\n400;1.550\n"
    with pytest.warns(oc.InputWarning, match=r"'1\.450' as decimal"):
        read(content)
    assert list(read(content, decimal=",").values) == [1450, 1550]


def test_a_range_trims_bad_rows_away(read):
    content = PLAIN.replace("160,1.68", "160,-1").replace("120,1.56", "120,#REF!")
    assert_clean(read(content, range=["180 °C", 573.15]), DEGREES[7:])


def test_lines_choose_one_of_several_samples(read):
    content = "Salt A\n" + PLAIN + "Salt B\nT (°C),Cp (J/g/K)\n" + rows("{C},{cp}", error=1)
    with pytest.raises(oc.ProblemError, match=r"too much to average.*'lines'"):
        read(content)
    assert_clean(read(content, lines=[1, 16]))
    assert read(content, lines=[17, 40]).values[0] == pytest.approx(2320)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("t [s],Cp [J/g/K]\n" + rows("{s},{cp}"), {"temperature_unit": "K"}, "no column is plainly the temperature"),
        ("t [s],Cp [J/g/K]\n" + rows("{s},{cp}"), {"temperature_column": 1}, "is in s, so it is no temperature"),
        (rows("{n},{cp}"), {"temperature_unit": "K", "unit": "J/g/K"}, "no column is plainly the temperature"),
        ("T/°C;DSC/(mW/mg)\n" + rows("{C};{cp}"), {"unit": "J/g/K"}, "is in mW/mg.*heating rate"),
        ("T;DSC\n°C;uV/mg\n" + rows("{C};{cp}"), {"unit": "J/g/K", "column": 2}, "is in uV/mg"),
        (PLAIN.replace("1.68", "#VALUE!"), {}, "line 8 has '#VALUE!'"),
        (PLAIN.replace("300,2.1", "#BEZUG!,#BEZUG!"), {}, "line 15 has '#BEZUG!'"),
        (PLAIN.replace("1.68", "-1.68"), {}, r"line 8.*heat_capacity\.range"),
        (PLAIN + "T (K),Cp (J/g/K)\n600,2\n700,2\n", {}, "line 16 begins another table"),
        (PLAIN.replace("\n40,", "\nabout 40,"), {}, "line 2 has 'about 40'"),
        ("Gas Ts t Tr Value\n[°C] [s] [°C] [J/g/K]\n" + rows("5 {C} {s} {K} {cp}"), {}, "states no unit|no column"),
        (PLAIN, {"range": [40, 100]}, "bare number is in SI"),
        (PLAIN, {"range": "40 °C"}, "lowest and the highest"),
        ("T (°C),Cp (J/g/K)\n" + rows("{C},-999"), {}, "fewer than two rows"),
    ],
    ids=range(14),
)
def test_a_misreading_is_refused_with_its_cause(read, content, options, words):
    with pytest.raises(oc.ProblemError, match=words):
        read(content, **options)


@pytest.mark.parametrize("formulas", [[5], [13], range(14)], ids=["one", "last", "all"])
def test_uncalculated_formulas_do_not_vanish(tmp_path, formulas):
    book = openpyxl.Workbook()
    book.active.append(["T (°C)", "Cp (J/kg K)"])
    for n, C in enumerate(DEGREES.tolist()):
        book.active.append([C, f"=1200+3*A{n + 2}" if n in formulas else 1200 + 3 * C])
    book.save(tmp_path / "salt.xlsx")
    with pytest.raises(oc.ProblemError, match=f"line {formulas[0] + 2} has the formula"):
        oc.read_capacity_table(tmp_path / "salt.xlsx", amount=1)


def boiling(heading, liquid, vapour):
    lines = [f"{T}\t4.2\t{liquid(T)}" for T in range(350, 451, 25)] + [
        f"{T}\t2.2\t{vapour(T)}" for T in range(450, 551, 25)
    ]
    return "\n".join([f"Temperature (K)\tCp (J/g*K)\t{heading}", *lines])


BY_ENTHALPY = boiling("Enthalpy (kJ/kg)", lambda T: 4.2 * T, lambda T: 2900 + 2.2 * T)
BY_ENTROPY = boiling("Entropy (J/g*K)", lambda T: 4.2 * np.log(T / 450), lambda T: 2000 / 450 + 2.2 * np.log(T / 450))
SENSIBLE = 50 * (4200 * (450 - 373.15) + 2200 * 70)


@pytest.mark.parametrize("content", [BY_ENTHALPY, BY_ENTROPY], ids=["enthalpy", "entropy"])
def test_a_capacity_through_boiling_keeps_its_latent_heat_once(read, content):
    table = read(content)
    assert relative(heat_in(oc.Reservoir(520, table)), SENSIBLE + 1e8) < 1e-8
    assert relative(heat_in(oc.Reservoir(520, table, [(450, 9e7)])), SENSIBLE + 9e7) < 1e-8


@pytest.mark.parametrize(("before", "after", "latent"), [(450.0, 400.0, 1.9e8), (400.0, 450.0, 9e7)])
def test_a_latent_heat_that_is_moved_replaces_the_tables_only_where_it_ends_up(read, before, after, latent):
    goal = oc.Goal(maximize="average_power", end="Th == 373.15")
    hot = oc.Reservoir(520, read(BY_ENTHALPY), [(before, 9e7)])
    problem = oc.Problem(hot, oc.Reservoir(293.15, INF), oc.Endoreversible(500), goal)
    moved = problem.with_values({"hot.latent_heat.0.temperature": after})
    assert relative(oc.solve(moved).totals.heat_in, SENSIBLE + latent) < 1e-8


def test_a_sweep_decides_at_each_point_whether_a_latent_heat_replaces_the_tables(read):
    goal = oc.Goal(maximize="average_power", end="Th == 373.15")
    hot = oc.Reservoir(520, read(BY_ENTHALPY), [(450.0, 9e7)])
    problem = oc.Problem(hot, oc.Reservoir(293.15, INF), oc.Endoreversible(500), goal)
    rows = oc.sweep(problem, {"hot.latent_heat.0.temperature": [400.0, 450.0, 455.0, 500.0]}).rows
    assert [row["heat_in"] - SENSIBLE for row in rows] == pytest.approx([1.9e8, 9e7, 9e7, 1.9e8], rel=1e-7)


@pytest.mark.parametrize(
    "content",
    [
        boiling("Phase", lambda T: "liquid", lambda T: "vapor"),
        BY_ENTHALPY.replace("kJ/kg", "kJ/mol"),
        "\n".join(line for line in BY_ENTHALPY.split("\n") if not line.startswith("450")),
    ],
    ids=["phase only", "other basis", "between rows"],
)
def test_a_phase_change_of_unknown_heat_stops_only_a_run_that_passes_it(read, content):
    with pytest.raises(oc.ProblemError, match=r"passes 450 K.*hot\.enthalpy"):
        heat_in(oc.Reservoir(520, read(content)))
    assert relative(heat_in(oc.Reservoir(420, read(content))), 50 * 4200 * (420 - 373.15)) < 1e-8


def test_merging_keeps_steps_and_latent_heats():
    T, order = np.array([300, 350, 400, 400, 450, 500]), [3, 0, 5, 2, 1, 4]
    for kind, values in ((oc.EnthalpyTable, [0, 50, 100, 102, 152, 202]), (oc.CapacityTable, [3, 3, 3, 2, 2, 2])):
        table = kind(T[order], np.array(values)[order])
        assert (list(table.temperatures), list(table.values)) == (list(T), values)
    stairs = oc.CapacityTable(np.arange(1, 41) // 2 * 10 + 300, 1 + np.arange(40) // 2 * 0.01)
    assert len(stairs.values) == 40


def test_a_noisy_scan_with_rounded_temperatures_keeps_its_heat():
    random, exact = np.random.default_rng(0), np.linspace(350, 550, 5000)
    table = oc.CapacityTable(np.round(exact + random.normal(0, 0.05, 5000), 1), 3 * exact + random.normal(0, 5, 5000))
    assert (np.diff(table.temperatures) > 0).all()
    inner = abs(table.temperatures - 450) < 90.05
    assert relative(np.trapezoid(table.values[inner], table.temperatures[inner]), 3 * 450 * 180) < 2e-4


SEEBECK = "Measurement temp.(C)\tResistivity(Ohm m)\tSeebeck coeff.(uV/K)\tLoad (kW)\tZT (-)\n" + rows(
    "{C}\t1E-5\t{C}\t{n}\t{cp}"
)


def test_a_curve_is_read_in_si_against_any_column(read):
    S = read(SEEBECK, oc.read_curve, column="Seebeck")
    assert (S("110 °C"), S.unit) == (pytest.approx(110e-6), "V/K")
    merit = read(SEEBECK, oc.read_curve, column="ZT", against="Load")
    assert (merit(1500), merit.unit, merit.argument_unit) == (pytest.approx(1.41), "", "W")
    with pytest.raises(oc.ProblemError, match="unit that cannot be read"):
        read(SEEBECK.replace("uV/K", "10^-6 V/K"), oc.read_curve, column="Seebeck")


def test_curves_in_a_problem_file(read, tmp_path):
    read(SEEBECK, oc.read_curve, column=3)
    source = """
        curves.S = { table = "table.txt", column = "Seebeck" }
        hot = { temperature = 570, heat_capacity = 4e3 }
        cold = { temperature = 320, heat_capacity = inf }
        engine = { model = "thermoelectric", seebeck = "254 * S(Th)", resistance = 2, conductance = 0.1 }
        goal = { maximize = "average_power" }
    """
    (tmp_path / "problem.toml").write_text(source)
    by_law = oc.load(tmp_path / "problem.toml", {"engine.seebeck": "254e-6 * (Th - 273.15)"})
    assert relative(oc.solve(oc.load(tmp_path / "problem.toml")).objective, oc.solve(by_law).objective) < 1e-8
