"""The problem as it was understood."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import PROBLEMS

import optcontrol as oc

TABLE = "T (°C);Cp (J/g K);H (J/g);S (mV/K)\n20;-1;0;1\n" + "".join(
    f"{T};2;{2 * T + heat};{T}\n" for T, heat in ((50, 0), (100, 0), (150, 0), (150, 300), (200, 300), (300, 300))
)
PROBLEM = """
parameters = { R = "2 mOhm", x = { min = "1 W/K", max = "1 kW/K" } }
curves.S = { table = "table.csv", column = "S", range = ["50 °C", "300 °C"] }
hot = { temperature = "250 °C", heat_capacity = { table = "table.csv", amount = "2 ton" } }
cold = { temperature = 330, heat_capacity = inf }
engine = { model = "thermoelectric", seebeck = "S(Th)", resistance = "R", conductance = "x" }
goal = { maximize = "work", end = "Th == 100 °C", subject_to = ["heat_flux <= 2 kW"] }
"""


@pytest.fixture
def file(cli):
    Path("table.csv").write_text(TABLE, "utf-8")
    Path("problem.toml").write_text(PROBLEM, "utf-8")
    return "problem.toml"


def test_check_gives_inputs_and_tables_as_understood(cli, file):
    status, out, err = cli("check", file, "--json", "--plot", "tables.png")
    found = json.loads(out)
    inputs, table = found["inputs"], found["tables"]["hot.heat_capacity"]
    assert inputs["R"] == {"value": 0.002, "unit": "Ω", "typed": "2 mOhm"}
    assert inputs["engine.seebeck"] == {"value": pytest.approx(0.25), "unit": "V/K", "typed": "S(Th)"}
    assert (inputs["x.max"]["value"], inputs["cold.heat_capacity"]["value"]) == (1000, None)
    assert found["goal"]["subject_to"] == ["heat_flux <= 2000 W  (typed as heat_flux <= 2 kW)"]
    assert [column["heading"] for column in table["columns"]] == ["T (°C)", "Cp (J/g K)"]
    assert (table["range"], table["rows"]) == ([323.15, 573.15], 6)
    assert table["transitions"] == [{"temperature": 423.15, "heat": pytest.approx(3e5 * 2 * 907.18474)}]
    assert (status, err.count("Warning: "), err.count("US ton")) == (0, 3, 1)
    assert Path("tables.png").read_bytes().startswith(b"\x89PNG")
    assert "left out line 2 as start-up" in cli("check", file)[1]


def test_a_curves_table_is_not_overwritten(cli, file):
    status, _, err = cli("check", file, "--set", "hot.heat_capacity=1e6", "--out", "table.csv")
    assert (status, Path("table.csv").read_text("utf-8")) == (2, TABLE)
    assert "read from it" in err


@pytest.mark.parametrize("name", ["molten_salt", "freezer"])
def test_the_plotted_line_passes_through_the_rows(name, tmp_path):
    axes = oc.check(oc.load(PROBLEMS / f"{name}.toml")).plot(tmp_path / "tables.svg").axes
    ((line, rows),) = [ax.lines[:2] for ax in axes if "rows" in [drawn.get_label() for drawn in ax.lines]]
    assert all(np.isclose(line.get_xydata(), point).all(axis=1).any() for point in rows.get_xydata())
