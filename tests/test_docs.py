"""The manual's examples give what it shows, its links lead somewhere, and its quotations are true.

Each page is followed from top to bottom, in a folder that holds only problems/:

- a `toml` or `csv` block is saved under the file name that the page last gave in backticks;
- a `console` block has commands after `$ `, each with its output, which `manual.shows` compares with the real one;
- a `python` block is run, and a `pycon` block is a doctest that goes on with the same names;
- `bash` and `text` blocks are not run.
"""

import doctest
import math
import re
import shlex
import shutil
from pathlib import Path

import manual
import pytest
from support import PROBLEMS, ROOT, engine_problem

import optcontrol as oc
from optcontrol.base import limits

PAGES = [ROOT / "README.md", ROOT / "results/README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [page for page in PAGES if {block[0] for block in manual.blocks(page)} - {"bash", "text"}]


def prose(name):
    return " ".join((ROOT / name).read_text("utf-8").split())


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_a_page_gives_what_it_shows(page, cli):
    shutil.copytree(PROBLEMS, "problems")
    names, unread = {"__name__": __name__}, set()
    for language, text, line, file in manual.blocks(page):
        unread = {name for name in unread if name not in text}
        if language in ("toml", "csv"):
            assert file.endswith(language), f"line {line}: name the file before its block"
            assert not Path(file).exists(), f"line {line}: {file} names an earlier file"
            Path(file).write_text(text, "utf-8")
            unread.add(file)
        elif language == "console":
            for command, shown in manual.commands(text):
                program, *arguments = shlex.split(command)
                status, output, errors = cli(*arguments)
                assert (program, status != 0) == ("optcontrol", shown.startswith("Error:")), f"{command}\n{errors}"
                assert manual.shows(shown, output + errors), f"{command}\n{output}{errors}"
        elif language == "python":
            exec(text, names)
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), line)
            result = doctest.DocTestRunner(verbose=False).run(session, clear_globs=False)
            assert (result.failed, result.attempted > 0) == (0, True)
            names = session.globs
        else:
            assert language in ("bash", "text"), f"line {line}: no test follows a block of this kind"
    assert not unread


@pytest.mark.parametrize(
    ("shown", "agrees"),
    [
        ("work  62.58 kWh\n...\nq -0.5%", True),
        ("...\nloss ... J\n...", True),
        ("...\nloss 1.23e+09 J\n...", True),
        ("work 62.59 kWh\n...", False),
        ("work 62.58 MWh\n...", False),
        ("...\nloss 1.23e+08 J\n...", False),
        ("...\nq +0.5%", False),
        ("...\nq 0.5%", False),
        ("work ...5812 kWh\n...", False),
        ("work 62.58 kWh\nq -0.5%", False),
        ("work 62.58 kWh", False),
        ("", False),
    ],
)
def test_shown_output_may_be_rounded_and_cut_but_not_wrong(shown, agrees):
    assert manual.shows(shown, "work 62.5812 kWh\n  loss 1.234e+09 J\n  q -0.5%\n") == agrees


def test_the_readme_quotes_the_gain_over_the_papers_bound():
    bound = oc.theory.paper.max_power(1.0, 0.2, 1.0, 1.0, 1.0).average_power
    gain = oc.solve(oc.load(PROBLEMS / "paper.toml")).objective / bound - 1
    assert f"the true maximum power is {gain:.0%} above its bound" in prose("README.md")


def test_the_manual_quotes_the_errors_of_the_small_gap_theory():
    def errors(problem, vary):
        return [1 - row["small_gap_objective"] / row["objective"] for row in oc.sweep(problem, vary).rows]

    page, vary = prose("docs/theory.md"), {"engine.q": [0.3, 0.7, 1], "cold.heat_capacity": [0.01, 1, 100]}
    worst = max(abs(e) for L22 in (1.0, "Th * Tc", "Th**3") for e in errors(engine_problem(1, L22, Tc=0.98), vary))
    assert f"the maximum power is within {math.ceil(1000 * worst) / 10}% of the solver's" in page
    (tanks,) = errors(oc.load(PROBLEMS / "tanks.toml"), {"engine.q": [0.9]})
    assert f"`problems/tanks.toml` it is {tanks:.0%} too low" in page


def test_the_manual_quotes_every_size_limit():
    table = prose("docs/problem-file.md").partition("## Size limits")[2]
    megabytes = {name: value // 10**6 for name, value in vars(limits).items() if name.endswith("_BYTES")}
    values = vars(limits) | megabytes
    for quotation in (
        "{PROBLEM_BYTES} MB, {PARAMETERS} parameters, {CURVES} curves, {CONSTRAINTS} entries",
        "| {PARTS} reservoirs, engines, links, controls and series together; {STAGES} stages; {STEPS:,} steps",
        "| {FORMULA_CHARACTERS:,} characters, {FORMULA_DEPTH} levels",
        "| {TABLE_BYTES} MB, {TABLE_ROWS:,} rows, {TABLE_COLUMNS} columns",
        "| {TRANSITIONS} in `latent_heat`",
        "; {MESH_NODES:,} at most",
        "| Sweep | {SWEEP_POINTS:,} points | | Front | {FRONT_POINTS:,} points | | Protocol | {CYCLES:,} cycles",
    ):
        assert quotation.format_map(values) in table


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in (ROOT / "docs").glob("*.md"))


def test_the_cookbook_quotes_its_files():
    recipes = re.findall(r"\]\(\.\./problems/(\w+\.toml)\) \| (.*) \|", (ROOT / "docs/cookbook.md").read_text("utf-8"))
    assert len(recipes) >= 10
    for name, lines in recipes:
        for line in re.findall("`(.*?)`", lines):
            assert line in (PROBLEMS / name).read_text("utf-8")


def test_ci_runs_the_readmes_test_command():
    _, test = (text for language, text, *_ in manual.blocks(ROOT / "README.md") if language == "bash")
    assert test.strip() in (ROOT / ".ci/run").read_text()


def test_every_public_name_is_in_the_manual():
    python, theory = prose("docs/python.md"), prose("docs/theory.md")
    assert [name for name in oc.__all__ if name not in python] == []
    functions = {name for module in oc.theory.__all__ for name in getattr(oc.theory, module).__all__} - {"Strokes"}
    assert [name for name in functions if f"{name}`" not in theory] == []
