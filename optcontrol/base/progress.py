"""One line on a terminal that says how long the work has taken, and what it last did."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar

_QUIET_SECONDS = 2.0  # a shorter wait needs no word
_TICK_SECONDS = 0.25
_LATEST: ContextVar[list[str] | None] = ContextVar("latest", default=None)


def note(message: str) -> None:
    if (latest := _LATEST.get()) is not None:
        latest[0] = message.strip()


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """The line is wiped at the end. A thread draws it, since one step of a long solve may take many seconds."""
    stream, latest, done, began = sys.stderr, [""], threading.Event(), time.monotonic()
    if not stream.isatty():
        yield
        return

    def draw() -> None:
        import shutil

        width = 0
        while not done.wait(_TICK_SECONDS if width else _QUIET_SECONDS):
            width = max(shutil.get_terminal_size().columns - 1, 1)
            line = f"Solving for {time.monotonic() - began:.0f} s" + f": {latest[0]}" * bool(latest[0])
            print(line[:width].ljust(width), end="\r", file=stream, flush=True)
        if width:
            print(" " * width, end="\r", file=stream, flush=True)

    thread, token = threading.Thread(target=draw, daemon=True), _LATEST.set(latest)
    thread.start()
    try:
        yield
    finally:
        _LATEST.reset(token)
        done.set()
        thread.join()
