"""The time limit, and the one place at which Ctrl-C takes effect."""

from __future__ import annotations

import time

from optcontrol.base.errors import SolveError
from optcontrol.base.interrupts import was_interrupted


class Clock:
    def __init__(self, seconds: float) -> None:
        self._seconds, self._deadline = seconds, time.monotonic() + seconds

    @property
    def remaining(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def stopped(self) -> bool:
        return was_interrupted() or self.remaining <= 0

    def check(self) -> None:
        if was_interrupted():
            raise KeyboardInterrupt
        if self.remaining <= 0:
            raise SolveError(
                f"no verified solution within the time limit of {self._seconds:g} s. "
                "Raise it (--time-limit, time_limit=).",
                "timeout",
            )
