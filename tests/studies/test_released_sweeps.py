"""Sweep files that release 0.1.0 wrote, with: optcontrol sweep sweep_of_q.toml --vary engine.q=0,0.5,0.8,1"""

import csv
import json

import pytest
from support import ROOT, relative

import optcontrol as oc

RELEASED = ROOT / "tests/released"
VARY = {"engine.q": "0,0.5,0.8,1"}


def stored_rows(path):
    text = path.read_text("utf-8")
    return json.loads(text)["rows"] if path.suffix == ".json" else list(csv.DictReader(text.splitlines()))


@pytest.mark.parametrize("kept", [2, 4])
@pytest.mark.parametrize("ending", ["csv", "json"])
def test_a_released_file_resumes_and_gains_the_new_theories(tmp_path, ending, kept):
    source, out = RELEASED / f"sweep_of_q.{ending}", tmp_path / f"rows.{ending}"
    old = stored_rows(source)
    assert "small_gap_objective" not in old[0]
    if ending == "json":
        out.write_text(json.dumps(json.loads(source.read_text("utf-8")) | {"rows": old[:kept]}))
    else:
        out.write_text("".join(source.read_text("utf-8").splitlines(keepends=True)[: 1 + kept]), "utf-8")
    # Without time to solve, a stored point that were solved again would show.
    limit = {"time_limit": 1e-9} if kept == len(old) else {}
    rows = oc.sweep(oc.load(RELEASED / "sweep_of_q.toml"), VARY, out=out, **limit).rows
    assert [row["status"] for row in rows] == ["invalid", "optimal", "optimal", "optimal"]
    for before, after in zip(old[:kept], stored_rows(out), strict=False):
        assert {name: after[name] for name, cell in before.items() if cell} == {n: c for n, c in before.items() if c}
    assert relative([row["exact_objective"] for row in rows[1:]], [row["objective"] for row in rows[1:]]) < 1e-8
    assert rows[3]["small_gap_objective"] == pytest.approx(rows[3]["paper_objective"], rel=1e-12)
