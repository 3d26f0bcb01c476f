"""The line that a long solve shows."""

import io
import sys
import time

import pytest
from support import solved

from optcontrol.base import progress


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_is_told_the_solvers_latest_step(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    with progress.shown():
        solved(duration=1.0)
        deadline = time.monotonic() + (10 if is_terminal else 0.05)
        while "worst error" not in stream.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
    lines = stream.getvalue().split("\r")[:-1]
    if is_terminal:
        assert lines[-2].startswith("Solving for ")
        assert ("worst error" in lines[-2], lines[-1].strip()) == (True, "")
    else:
        assert not stream.getvalue()
