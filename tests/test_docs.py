"""The manual's examples run, its links lead somewhere, and its quotations are true."""

import re
import shlex
import shutil

import pytest
from support import PROBLEMS, ROOT

import optcontrol as oc

PAGES = [ROOT / "README.md", ROOT / "results/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for block in blocks(page, "python"):
        exec(block, names)
    assert names["run"].status == "optimal"


@pages_with("sh")
def test_commands_run(page, cli):
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line)
        assert (program, cli(*arguments)[0]) == ("optcontrol", 0), line


@pages_with("toml")
def test_problem_files_solve(page, tmp_path):
    shutil.copytree(PROBLEMS, tmp_path, dirs_exist_ok=True)
    for table in blocks(page, "csv"):
        (tmp_path / re.findall(r"`(\w+\.csv)`", page.read_text("utf-8").partition(table)[0])[-1]).write_text(table)
    for block in blocks(page, "toml"):
        (tmp_path / "page.toml").write_text(block, "utf-8")
        assert oc.solve(oc.load(tmp_path / "page.toml")).objective > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_cookbook_quotes_its_files():
    recipes = re.findall(r"\]\(\.\./problems/(\w+\.toml)\) \| (.*) \|", (ROOT / "docs/cookbook.md").read_text("utf-8"))
    assert len(recipes) >= 10
    for name, lines in recipes:
        for line in re.findall("`(.*?)`", lines):
            assert line in (PROBLEMS / name).read_text("utf-8")


def test_ci_runs_the_readmes_test_command():
    assert blocks(ROOT / "README.md", "bash")[1].strip() in (ROOT / ".ci/run").read_text()


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text("utf-8")
    for name in oc.__all__:
        assert getattr(oc, name)
        assert name in manual
    for module in (oc.theory.exact, oc.theory.paper, oc.theory.small_gap, oc.theory.reversible, oc.theory.ideal_gas):
        for name in set(module.__all__) - {"Strokes"}:
            assert f"{name}`" in (ROOT / "docs/theory.md").read_text("utf-8")
