"""The examples of release 0.1.0, with what that release made of them."""

import json

import pytest
from support import ROOT

import optcontrol as oc

RELEASE = json.loads((ROOT / "tests/released/examples.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", RELEASE["results"])
def test_a_released_example_gives_the_released_result(name, tmp_path):
    for file, text in RELEASE["files"].items():
        (tmp_path / file).write_text(text, encoding="utf-8")
    problem, then = oc.load(tmp_path / name), RELEASE["results"][name]
    now = oc.solve(problem).to_dict()
    assert now["objective"] == pytest.approx(then["objective"], rel=2e-8)
    assert [constraint["binds"] for constraint in now["constraints"]] == then["binds"]
    for key, slope in then["sensitivities"].items():
        size = abs(now["objective"] / (problem.inputs[key] or 1))
        assert now["sensitivities"][key] == pytest.approx(slope, rel=1e-4, abs=1e-5 * size), key
    keys = {*now, *(f"{part}.{key}" for part in ("totals", "checks", "path", "mesh") for key in now[part])}
    assert keys >= {*RELEASE["keys"], *then["keys"]}
    assert all(type(value) is float for value in now["checks"].values())


def test_the_released_manuals_program_still_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    exec(RELEASE["program"], names)
    assert names["run"].objective == pytest.approx(3131.3117123, rel=1e-8)
    assert set(oc.__all__) >= set(RELEASE["names"])
