"""Sweeps on plants."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from sample_plants import HOUR, LOSS, heater_and_turbine, round_trip

import optcontrol as oc
from optcontrol.files.fingerprint import fingerprint


def test_a_sweep_equals_single_solves_and_resumes(tmp_path):
    problem, vary, out = round_trip(links=LOSS), {"links.wall.conductance": [5.0, 20.0]}, tmp_path / "rows.csv"
    rows = oc.sweep(problem, vary, out=out).rows
    alone = oc.solve(problem.with_values({"links.wall.conductance": 20.0})).totals
    assert {name: rows[1][name] for name in alone} == pytest.approx(dict(alone), rel=1e-6, abs=1e-3)
    assert rows[0]["charge.wall.heat"] < rows[1]["charge.wall.heat"]
    assert rows[0]["exact_objective"] is None
    out.write_text("".join(out.read_text().splitlines(keepends=True)[:2]))
    with ThreadPoolExecutor(1) as executor:
        assert [dict(row) for row in oc.sweep(problem, vary, out=out, executor=executor).rows] == [
            pytest.approx(dict(row)) for row in rows
        ]


def test_a_sweep_is_identified_by_every_part():
    problem, staged = heater_and_turbine(), round_trip()
    variants = [
        problem,
        heater_and_turbine((1.0, 9.0)),
        heater_and_turbine(step=HOUR),
        heater_and_turbine(end="free"),
        problem.with_values({"controls.heater.max": 6e4}),
        problem.with_values({"reservoirs.store.heat_input": "0.9 * heater"}),
        problem.with_values({"links.wall.conductance": 1.0}),
        replace(problem, engines={"turbine": replace(problem.engines["turbine"], can_stop=True)}),
        staged,
        replace(staged, stages=[staged.stages[0], oc.Stage("discharge", end="Th == 410")]),
    ]
    assert len({fingerprint(variant, {}, 1e-8) for variant in variants}) == len(variants)
