"""Every public name has an example, and every example in a docstring gives what it shows."""

import doctest
import importlib
import shutil
from pathlib import Path

import pytest
from support import PROBLEMS

import optcontrol as oc

PACKAGE = Path(oc.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>>" in path.read_text("utf-8")
]
PUBLIC = [
    pytest.param(module, name, id=f"{module.__name__}.{name}")
    for module in (oc, *(getattr(oc.theory, name) for name in oc.theory.__all__))
    for name in module.__all__
]


@pytest.mark.parametrize(("module", "name"), PUBLIC)
def test_a_public_name_has_an_example_that_shows_a_result(module, name):
    examples = doctest.DocTestParser().get_examples(getattr(module, name).__doc__ or "")
    assert any(example.want for example in examples)


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_give_what_they_show(module, tmp_path, monkeypatch):
    shutil.copytree(PROBLEMS, tmp_path / "problems")
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(importlib.import_module(module), verbose=False)
    assert result.attempted > 0
    assert result.failed == 0
