"""Ctrl-C during a solve. CasADi would take it for a failure of its own, or clear it, and carry on."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator

_pressed: list[bool] = []


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def was_interrupted() -> bool:
    return bool(_pressed) and _on_main_thread()


def _note(*_: object) -> None:
    if _pressed:  # a second press, for code that never looks
        raise KeyboardInterrupt
    _pressed.append(True)


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[None]:
    """Within this, Ctrl-C only sets `was_interrupted`, and KeyboardInterrupt is raised on leaving."""
    if not _on_main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if _pressed:
            _pressed.clear()
            raise KeyboardInterrupt from None
