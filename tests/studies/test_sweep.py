import csv
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from support import INF, PROBLEMS, engine_problem, relative

import optcontrol as oc
from optcontrol.files.fingerprint import fingerprint
from optcontrol.studies.grid import Grid
from optcontrol.studies.rows import RowSolver

COUPLINGS = {"engine.q": np.linspace(0.3, 1, 12)}


def column(result, name):
    return [row[name] for row in result.rows]


@pytest.fixture
def solved_points(monkeypatch):
    """The points that this process goes on to solve."""
    points, rows = [], RowSolver.rows

    def counted(solver, batch):
        batch = list(batch)
        points.extend(point for point, _ in batch)
        return rows(solver, batch)

    monkeypatch.setattr(RowSolver, "rows", counted)
    return points


@pytest.mark.parametrize(
    ("problem", "vary"),
    [
        (engine_problem(L22="Th * Tc"), {"engine.q": np.linspace(0.05, 1, 60)}),
        (engine_problem(0.8, duration=1.0), {"goal.duration": "0.2:2000:15:log"}),
        (engine_problem(0.9), {"engine.q": [-0.9, 0.9, 0.1], "cold.heat_capacity": [0.01, INF, 100]}),
        (engine_problem(0.9, parameters={"cap": 1.0}, subject_to=["heat_flux <= cap"]), {"cap": "2.5:0.8:9"}),
        (engine_problem(0.9, "k", Cc="x", parameters={"k": (1, 2), "x": 1.0}), {"x": "1,2"}),
    ],
)
def test_every_row_equals_a_single_solve(problem, vary):
    result = oc.sweep(problem, vary)
    single = [oc.solve(problem.with_values({key: row[key] for key in vary})) for row in result.rows]
    assert relative(column(result, "objective"), [run.objective for run in single]) < 1e-8
    assert relative(column(result, "heat_in"), [run.totals.heat_in for run in single]) < 1e-6
    assert max(column(result, "error_estimate")) <= 1e-8


def test_rows_are_in_grid_order_and_carry_the_theories_or_a_reason():
    result = oc.sweep(engine_problem(), {"engine.q": [0, 0.5, 1], "cold.heat_capacity": "1,inf"})
    assert [(row["engine.q"], row["cold.heat_capacity"]) for row in result.rows] == [
        (q, C) for q in (0, 0.5, 1) for C in (1, INF)
    ]
    assert column(result, "status") == ["invalid"] * 2 + ["optimal"] * 4
    assert "engine.q" in result.rows[0]["reason"]
    assert result.rows[2]["exact_objective"] is None
    assert relative(column(result, "exact_objective")[3:], column(result, "objective")[3:]) < 1e-8
    assert result.rows[4]["paper_objective"] == pytest.approx(0.17082039)
    assert list(result.to_pandas()["status"]) == column(result, "status")


def test_the_walk_visits_every_point_by_single_steps():
    grid = Grid(
        engine_problem(), {"engine.q": "0.5:1:3", "engine.L22": "1:100:5:log", "hot.temperature": ["1 K", "27 °C"]}
    )
    places = np.array(np.unravel_index(list(grid.walk()), grid.shape)).T
    assert len({tuple(place) for place in places}) == 30
    assert (abs(np.diff(places, axis=0)).sum(axis=1) == 1).all()
    assert grid.values(5) == {"engine.q": 0.5, "engine.L22": pytest.approx(10), "hot.temperature": 300.15}


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"q": [1]}, "engine.q"),
        ({"engine.q": "0:1"}, "range"),
        ({"engine.q": []}, "no values"),
        ({"engine.q": "0:1:1e9"}, "limit"),
    ],
)
def test_a_bad_grid_is_refused(vary, words):
    with pytest.raises(oc.ProblemError, match=words):
        oc.sweep(engine_problem(), vary)


def test_problems_with_lambdas_and_tables_travel_to_any_executor():
    problem = engine_problem(0.9, lambda Th, Tc: Th * Tc, Ch=oc.CapacityTable([0.1, 1.1], [1, 2]))
    expected = column(oc.sweep(problem, COUPLINGS), "objective")
    assert relative(column(oc.sweep(problem, COUPLINGS, jobs=2), "objective"), expected) < 1e-8
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))):
        with pool:
            assert relative(column(oc.sweep(problem, COUPLINGS, executor=pool), "objective"), expected) < 1e-8


@pytest.mark.parametrize("ending", ["csv", "json"])
def test_a_file_cut_anywhere_resumes(tmp_path, ending, solved_points):
    out, problem = tmp_path / f"rows.{ending}", engine_problem()
    vary = {"engine.q": [0, 0.5, 0.7, 1]}
    whole = oc.sweep(problem, vary, out=out).to_dict()
    solved_points.clear()
    assert oc.sweep(problem, vary, out=out).to_dict() == whole
    assert solved_points == []
    if ending == "json":
        assert json.loads(out.read_text()) == whole
        head = json.dumps({"format": 1, "sweep_id": whole["sweep_id"], "rows": []})[:-2]
        out.write_text("\n".join([head, ",\n".join(map(json.dumps, whole["rows"]))]))
    out.write_text(out.read_text()[:-8])
    resumed = oc.sweep(problem, vary, out=out).to_dict()
    assert solved_points == [3]
    assert resumed["rows"][:3] == whole["rows"][:3]


@pytest.mark.parametrize("ending", ["csv", "json"])
def test_a_file_of_something_else_is_refused_and_kept(tmp_path, ending):
    out = tmp_path / f"rows.{ending}"
    oc.sweep(engine_problem(L22=lambda Th, Tc: Th), {"engine.q": [0.5]}, out=out)
    for content in (out.read_bytes(), b"my,own\n1,2\n"):
        out.write_bytes(content)
        with pytest.raises(oc.ProblemError, match="Choose another output file"):
            oc.sweep(engine_problem(L22=lambda Th, Tc: Tc), {"engine.q": [0.5]}, out=out)
        assert out.read_bytes() == content


def test_the_identity_in_stored_files_never_changes():
    problem = engine_problem(0.9, lambda Th, Tc: Th * Tc, Ch=oc.CapacityTable([0.1, 1.1], [1, 2]), Cc="1 + T")
    assert fingerprint(problem, {"engine.q": (0.5, 1.0)}, 1e-8) == "s1-5d55d81bed725a43a338"


def saved_rows(path):
    if not path.exists():
        return []
    return (
        json.loads(path.read_text())["rows"]
        if path.suffix == ".json"
        else list(csv.DictReader(path.read_text().splitlines()))
    )


def wait_for_rows(path, count):
    for _ in range(6000):
        if path.exists() and path.read_text().count("optimal") >= count:
            return
        time.sleep(0.01)
    raise TimeoutError


KILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # on Windows, any such signal kills


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("stop", "name", "jobs"),
    [(signal.SIGINT, "rows.json", 1), (KILL, "rows.csv", 1), (signal.SIGINT, "rows.csv", 2)],
)
def test_an_interrupted_command_loses_no_row(tmp_path, cli, solved_points, stop, name, jobs):
    out = tmp_path / name
    arguments = ["sweep", str(PROBLEMS / "tanks.toml"), "--vary", "engine.q=0.3:0.9:1500", "--out", str(out)]
    command = [sys.executable, "-m", "optcontrol", *arguments, "--jobs", str(jobs)]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        wait_for_rows(out, 20)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    finished = {int(row["point"]) for row in saved_rows(out)}
    assert cli(*arguments)[0] == 0
    assert set(solved_points) == set(range(1500)) - finished
    assert [int(row["point"]) for row in saved_rows(out)] == list(range(1500))


def test_a_dask_cluster_finishes_although_a_worker_is_killed(tmp_path):
    from distributed import Client, LocalCluster

    out, problem = tmp_path / "rows.csv", engine_problem(L22=lambda Th, Tc: 1.0, Cc=INF)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, ThreadPoolExecutor(1) as background:
        with Client(cluster) as client:
            victim = min(client.run(os.getpid).values())
        running = background.submit(
            oc.sweep, problem, {"engine.q": "0.3:1:500"}, scheduler=cluster.scheduler_address, out=out
        )
        wait_for_rows(out, 1)
        assert not running.done()
        os.kill(victim, KILL)
        result = running.result(timeout=120)
    assert relative(column(result, "objective"), column(result, "exact_objective")) < 1e-8
