"""What every step of a solve shares: the compiled problem, its numbers, the tolerance and the clock."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optcontrol.base.clock import Clock
from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array, Kernel
from optcontrol.base.values import Reader, Slot, finite_number
from optcontrol.ocp.mesh import REGIMES, Mesh
from optcontrol.ocp.model import Model
from optcontrol.ocp.task import Task, Tolerances
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.aim import Aim
from optcontrol.plant.observer import Observer
from optcontrol.plant.problem import Problem
from optcontrol.plant.steering import steering_kernel
from optcontrol.plant.system import System

DEFAULT_TOL = 1e-8
DEFAULT_TIME_LIMIT = 60.0
_BRIEF_SECONDS = 3.0
_TOL_RANGE = (1e-12, 1e-2)


@dataclass(frozen=True)
class Settings:
    tol: float = DEFAULT_TOL
    time_limit: float = DEFAULT_TIME_LIMIT
    verbose: bool = False

    def __post_init__(self) -> None:
        if not _TOL_RANGE[0] <= finite_number("tol", self.tol) <= _TOL_RANGE[1]:
            raise ProblemError(f"tol must lie from {_TOL_RANGE[0]:g} to {_TOL_RANGE[1]:g}, not {self.tol:g}.")
        if not isinstance(self.time_limit, float):
            object.__setattr__(self, "time_limit", Reader([]).read(Slot("time_limit", "s"), self.time_limit))
        if not finite_number("time_limit", self.time_limit) > 0:
            raise ProblemError(f"time_limit must be a positive number of seconds, not {self.time_limit:g}.")


class Compiled:
    """All that is built once for a problem, and serves any other that differs only in numbers."""

    def __init__(self, problem: Problem, *, rounded: bool = False) -> None:
        self.system = System(problem, rounded=rounded)
        self.observer = Observer(self.system)
        self.model = Model(self.system.control_problem)

    @cached_property
    def rounded(self) -> Compiled:
        return Compiled(self.system.problem, rounded=True)

    @cached_property
    def steering(self) -> Kernel:
        return steering_kernel(self.system, self.observer)


class Job:
    def __init__(self, compiled: Compiled, problem: Problem, settings: Settings, clock: Clock) -> None:
        self.compiled, self.problem, self.settings, self.clock = compiled, problem, settings, clock
        self.system, self.observer, self.model = compiled.system, compiled.observer, compiled.model
        self.question, self.tol = problem._question, settings.tol
        self.inputs: Array = self.system.input_values(problem)
        origins = self.system.origins
        self.task = Task(
            self.model, self.inputs, Tolerances(self.tol), clock, self.system.timetable, origins, settings.verbose
        )
        self.log = self.task.log

    @cached_property
    def aim(self) -> Aim:
        return self.system.aim if self.problem is self.system.problem else Aim.of(self.problem)

    def briefly(self) -> Job:
        """The same job with only a few seconds, for a step that will probably fail, and slowly."""
        return Job(self.compiled, self.problem, self.settings, Clock(min(_BRIEF_SECONDS, self.clock.remaining)))

    def batched(self, jobs: list[Job]) -> Task:
        """The task of judging these jobs' runs at once."""
        return replace(self.task, inputs=np.array([job.inputs for job in jobs]))

    def by_name(self, design: Array) -> dict[str, float]:
        return dict(zip(self.system.design_names, design.tolist(), strict=True))

    def fixed_duration(self, design: Array) -> float | None:
        return self.problem._fixed_duration(self.by_name(design))

    def feature_times(self, context: Array, control: float, horizon: float) -> Array:
        """Those of a run that stays at its start for this long, with the design and the integrals of the context."""
        places, one = self.model.layout.places, np.zeros(1, dtype=int)
        mesh = Mesh(self.start()[0][None], one, np.zeros(1), one + 1)
        path = np.zeros((2, self.model.layout.state_count)), np.full((1, 1), control), np.array([0.0, horizon])
        return self.task.feature_times(Trajectory(mesh, *path, context[places.integrals], context[places.design]))

    def start(self, design: Array | tuple[()] = ()) -> tuple[Array, Array]:
        """The mode, as a mesh holds it, and the context at t = 0."""
        mode, layout = (
            np.array([0] * REGIMES + [*(store.start_regime for store in self.system.finite)]),
            self.model.layout,
        )
        modes = [self.task.modes(mode)] * (layout.stage_count + 1)
        return mode, np.concatenate([np.zeros(layout.endpoint_size - len(design)), design, *modes, self.inputs])
