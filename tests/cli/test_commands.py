import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import PROBLEMS, ROOT

import optcontrol as oc
from optcontrol.cli.main import commands
from optcontrol.files import export

PAPER, TANKS = PROBLEMS / "paper.toml", PROBLEMS / "tanks.toml"
STUDIES = {
    "solve": ([], oc.solve, {"status", "objective", "totals", "parameters", "checks", "sensitivities", "path"}),
    "compare": ([], oc.compare, {"numeric", "exact", "paper", "policies"}),
    "tradeoff": (["--points", 5], lambda p: oc.tradeoff(p, 5), {"rows"}),
    "sweep": (["--vary", "engine.q=0:1:3"], lambda p: oc.sweep(p, {"engine.q": [0, 0.5, 1]}), {"rows"}),
    "protocol": ([], oc.protocol, {"cycles"}),
    "simulate": (
        ["--policy", "max_power"],
        lambda p: oc.simulate(p, "max_power"),
        {"status", "objective", "totals", "path"},
    ),
}


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("name", STUDIES)
def test_each_command_prints_saves_and_plots_what_python_returns(cli, name):
    options, function, keys = STUDIES[name]
    status, output, _ = cli(
        name, PAPER, *options, "--set", "cold.heat_capacity=2", "--json", "--out", "a.csv", "--plot", "a.png"
    )
    result = function(oc.load(PAPER, {"cold.heat_capacity": 2}))
    assert status == 0
    assert strict(output) == result.to_dict()
    assert keys <= result.to_dict().keys()
    assert len(list(csv.DictReader(Path("a.csv").read_text("utf-8").splitlines()))) == len(result.to_pandas())
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert repr(result).startswith("The paper's example\n")


def test_a_plain_solve_is_quiet_and_loads_nothing_heavy():
    unwanted = {"matplotlib", "scipy", "pint", "dask", "distributed", "pandas", "numpy.ma"}
    unwanted |= {f"optcontrol.{name}" for name in ("base.spelling", "files.export", "files.tables", "plots.chart")}
    script = (
        "import sys; from optcontrol.cli.main import main\n"
        "try: main()\n"
        f"finally: print({unwanted} & sys.modules.keys())"
    )
    run = subprocess.run([sys.executable, "-c", script, "solve", TANKS], capture_output=True, text=True, check=True)
    assert (run.stderr, run.stdout.splitlines()[-1]) == ("", "set()")
    assert "average_power = 3.13570702 kW" in run.stdout
    assert "7.37954 h" in run.stdout


def test_verbose_chatter_stays_off_standard_output():
    arguments = ["solve", PAPER, "--json", "--verbose", "--set", "goal.subject_to=['heat_flux <= 0.1']"]
    arguments += ["--set", "goal.duration=1"]
    run = subprocess.run([sys.executable, "-m", "optcontrol", *arguments], capture_output=True, text=True, check=False)
    assert (run.returncode, run.stdout) == (3, "")
    assert "EXIT" in run.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["solve", "none.toml"], 2, "no such file"),
        (["solve", "."], 2, "folder"),
        (["solve", PAPER, "--set", "engine.q"], 2, "KEY=VALUE"),
        (["solve", PAPER, "--set", "engine.q=2"], 2, "engine.q"),
        (["solve", PAPER, "--tol", "0"], 2, "tol must"),
        (["solve", PAPER, "--tolerance", "1"], 2, "--tol"),
        (["solve", PAPER, "--set", "goal.end=free"], 3, "duration"),
        (["solve", PAPER, "--time-limit", "1e-9"], 3, "time limit"),
        (["solve", PAPER, "--time-limit", "1e-9", "--out", "none/a.csv"], 2, "no folder"),
        (["solve", PAPER, "--time-limit", "1e-9", "--plot", "a.gif"], 2, ".png"),
        (["sweep", PAPER, "--vary", "engine.q=0,1"], 0, "1 of 2 points did not solve"),
        (["sweep", PAPER, "--vary", "engine.q=0,2"], 3, "2 of 2 points did not solve"),
        (
            [
                "sweep",
                PAPER,
                "--plot",
                "a.png",
                *(f"--vary={k}=1,2" for k in ("engine.q", "engine.L22", "goal.duration")),
            ],
            2,
            "two",
        ),
        (["example", "tank"], 2, "Did you mean 'tanks'"),
    ],
)
def test_exit_status_and_message(cli, arguments, status, words):
    code, _, errors = cli(*arguments)
    assert code == status
    assert words in errors


@pytest.mark.parametrize("saves", [True, False])
def test_an_interrupted_sweep_says_whether_it_can_be_resumed(cli, monkeypatch, saves):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(oc, "sweep", interrupted)
    status, _, errors = cli("sweep", PAPER, "--vary", "engine.q=0.5,1", *["--out", "a.csv"] * saves)
    assert (status, "resumes" in errors) == (130, saves)


def test_a_failed_write_keeps_the_earlier_result(cli, monkeypatch):
    Path("a.json").write_text("earlier")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(export.os, "fsync", full_disk)
    status, _, errors = cli("solve", PAPER, "--out", "a.json")
    assert (status, "No space" in errors) == (2, True)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("a.json", "earlier")]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_summary_prints_on_a_narrow_stream(monkeypatch, encoding):
    run = oc.solve(oc.load(PROBLEMS / "thermoelectric.toml", {"title": "Тест, τ"}))
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    print(run, flush=True)
    text = stream.buffer.getvalue().decode(encoding)
    assert ("?" in text, " ohm -> " in text, ", tau" in text) == (False, True, True)


@pytest.mark.skipif(os.name != "posix", reason="links need a privilege on Windows")
def test_a_loop_of_links_is_bad_input(cli):
    Path("loop.csv").symlink_to("loop.csv")
    status, _, err = cli("solve", PROBLEMS / "tanks.toml", "--out", "loop.csv")
    assert (status, "cannot write loop.csv" in err) == (2, True)


def test_an_input_is_never_overwritten(cli):
    assert cli("example", "molten_salt", "--out", "salt.toml")[0] == 0
    assert "read from it" in cli("solve", "salt.toml", "--out", "salt_heat_capacity.csv")[2]
    Path("salt.toml").write_text("edited")
    assert cli("example", "molten_salt", "--out", "salt.toml")[0] == 2


def test_users_text_stays_text(cli):
    title = r"Costs $\notacommand_$ [red]x"
    status, output, _ = cli("solve", PAPER, "--set", f"title={title}\x1b[2J", "--plot", "a.svg")
    assert (status, output.splitlines()[0]) == (0, title + "?[2J")
    assert title in Path("a.svg").read_text()
    assert export.csv_lines([["=1+1", "@x", -1.5]]) == "'=1+1,'@x,-1.5\n"


def test_a_family_of_curves_as_pdf(cli):
    assert (
        cli("sweep", TANKS, "--vary", "engine.q=0:1:3", "--vary", "hot.temperature=200 °C,300 °C", "--plot", "a.pdf")[0]
        == 0
    )
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("name", ["", *commands.commands])
def test_every_help_has_an_example(cli, name):
    assert f"Example:\n    optcontrol {name}" in cli(*name.split(), "--help")[1]


def test_version(cli):
    assert cli("--version")[:2] == (0, f"optcontrol {oc.__version__}\n")


@pytest.mark.parametrize("name", [path.stem for path in sorted(PROBLEMS.glob("*.toml"))])
def test_every_example_can_be_written_out_and_solved(cli, name):
    assert name in cli("example")[1]
    cli("example", name, "--out", "copy.toml")
    status, output, _ = cli("solve", "copy.toml", "--json")
    result = strict(output)
    assert (status, result["status"]) == (0, "optimal")
    assert name == "efficient_power" or not result["constraints"] or any(c["binds"] for c in result["constraints"])


def test_reproduce_gives_the_committed_results(cli):
    assert cli("reproduce")[0] == 0
    assert sorted(path.name for path in Path("results").iterdir()) == sorted(
        path.name for path in (ROOT / "results").iterdir()
    )
    assert Path("results/README.md").read_bytes() == (ROOT / "results/README.md").read_bytes()
    for path in Path("results").glob("*.csv"):
        fresh, stored = (list(csv.reader(file.read_text().splitlines()))[1:] for file in (path, ROOT / path))
        for row, kept in zip(fresh, stored, strict=True):
            assert [float(cell or 0) for cell in row[1:]] == pytest.approx(
                [float(cell or 0) for cell in kept[1:]], rel=1e-5, abs=1e-7
            )


def test_reproduce_spares_a_readme_that_is_not_its_own(cli):
    Path("README.md").write_text("mine")
    assert cli("reproduce", "--out", ".")[0] == 2
    assert Path("README.md").read_text() == "mine"
