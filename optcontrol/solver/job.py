"""What every step of a solve shares: the compiled problem, its numbers, the tolerance and the clock."""

from __future__ import annotations

import math
import sys
import time
from dataclasses import dataclass

import numpy as np

from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.base.interrupts import was_interrupted
from optcontrol.base.kernel import Array, Kernel, column
from optcontrol.base.values import finite_number
from optcontrol.plant.observer import Observer
from optcontrol.plant.problem import Problem
from optcontrol.plant.system import System
from optcontrol.solver.derivatives import Derivatives
from optcontrol.solver.integrator import Integrator

DEFAULT_TOL = 1e-8
DEFAULT_TIME_LIMIT = 60.0
_BRIEF_SECONDS = 3.0
_TOL_RANGE = (1e-12, 1e-2)


class Failure(Exception):
    """One attempt came to nothing. Others may follow, and then a diagnosis."""


class Runaway(Failure):
    """The iterates reached an internal bound."""


class Indifferent(SolveError):
    """Every way of running gives this objective."""

    def __init__(self, message: str, objective: float) -> None:
        super().__init__(message, "indifferent")
        self.objective = objective

    def __reduce__(self) -> tuple[object, ...]:
        return SolveError, (str(self), self.status)


@dataclass(frozen=True)
class Settings:
    tol: float = DEFAULT_TOL
    time_limit: float = DEFAULT_TIME_LIMIT
    verbose: bool = False

    def __post_init__(self) -> None:
        if not _TOL_RANGE[0] <= finite_number("tol", self.tol) <= _TOL_RANGE[1]:
            raise ProblemError(f"tol must lie from {_TOL_RANGE[0]:g} to {_TOL_RANGE[1]:g}, not {self.tol:g}.")
        if not finite_number("time_limit", self.time_limit) > 0:
            raise ProblemError(f"time_limit must be a positive number of seconds, not {self.time_limit:g}.")


class Clock:
    def __init__(self, seconds: float) -> None:
        self._seconds, self._deadline = seconds, time.monotonic() + seconds

    @property
    def remaining(self) -> float:
        return self._deadline - time.monotonic()

    def check(self) -> None:
        if was_interrupted():
            raise KeyboardInterrupt
        if self.remaining <= 0:
            raise SolveError(
                f"no verified solution within the time limit of {self._seconds:g} s. "
                "Raise it (--time-limit, time_limit=), or ask for less accuracy (--tol, tol=).",
                "timeout",
            )


class Compiled:
    """All that is built once for a problem, and serves any other that differs only in numbers."""

    def __init__(self, problem: Problem) -> None:
        self.system = System(problem)
        self.observer = Observer(self.system)
        self.derivatives = Derivatives(self.system, self.observer)
        self.integrator = Integrator(self.system, self.observer)
        self.knots = None
        if any(store.tabulated for store in self.system.stores):
            states = [column(store.knots()) for store in self.system.stores]
            self.knots = Kernel([self.system.design, self.system.inputs], states)


class Job:
    def __init__(self, compiled: Compiled, problem: Problem, settings: Settings, clock: Clock) -> None:
        self.compiled, self.problem, self.settings, self.clock = compiled, problem, settings, clock
        self.system, self.observer, self.derivatives = (compiled.system, compiled.observer, compiled.derivatives)
        self.question, self.tol = problem._question, settings.tol
        self.inputs: Array = self.system.input_values(problem)
        # The objective is stationary, so it errs by the square of the path's error.
        self.path_tol = 0.03 * math.sqrt(self.tol)
        self.limit_tol = max(3 * self.tol, 1e-10)

    def briefly(self) -> Job:
        """The same job with only a few seconds, for a step that will probably fail, and slowly."""
        return Job(self.compiled, self.problem, self.settings, Clock(min(_BRIEF_SECONDS, self.clock.remaining)))

    def start(self, design: Array | tuple[()] = ()) -> tuple[Array, Array]:
        """The segments and the context at t = 0."""
        segments = np.array([store.start_segment for store in self.system.stores])
        return segments, np.concatenate([np.zeros(self.system.outcome.numel()), segments, design, self.inputs])

    def knots(self, design: Array) -> list[Array]:
        """For each reservoir, the states at the rows of its table."""
        kernel = self.compiled.knots
        return [] if kernel is None else [states[0] for states in kernel(1, design, self.inputs)]

    def log(self, message: str) -> None:
        if self.settings.verbose:
            print(message, file=sys.stderr)
