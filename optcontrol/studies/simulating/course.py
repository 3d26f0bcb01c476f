"""A run under a policy, recorded step by step so that it can be evaluated at any time."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.job import Job
from optcontrol.simulation.integrator import Integration
from optcontrol.studies.simulating.policy_ode import PolicyOde


class Course:
    """`stop`, `context` and `last_row` are those of the `PolicyOde` that it followed. `breaks` are its steps' ends.

    Only a periodic run can fail to close.
    """

    closes = True

    def __init__(self, job: Job, accuracy: float) -> None:
        self.observer, self.accuracy, self.context = job.observer, accuracy, job.start()[1]

    @staticmethod
    def _needs_first_pass(job: Job) -> bool:
        """That finds the totals that the path may name, and the span in which to look for features in time."""
        return bool(len(job.model.shared) or job.model.depends_on_time)

    def _follow(self, ode: PolicyOde) -> None:
        breaks, pieces = [0.0], []
        for integration, step, _ in ode.steps(self.accuracy):
            if (end := float(integration.times[0])) > breaks[-1]:
                breaks.append(end)
                pieces.append((integration.fit(step)[0], ode.modes[0].copy(), ode.controls[0].copy()))
        self.breaks, self.duration = np.array(breaks), breaks[-1]
        self._coefficients, self._modes, self._controls = (np.array([piece[k] for piece in pieces]) for k in range(3))
        self.stop, self.last_row, self.context = ode.stops[0], ode.last_row, ode.contexts[0]

    @property
    def end_row(self) -> Array:
        return self.observer.end(self.context)

    def rows(self, times: Array) -> Array:
        """The observer's rows at any times. At a jump, they are those after it."""
        step = np.clip(np.searchsorted(self.breaks, times, side="right") - 1, 0, len(self._modes) - 1)
        positions = (times - self.breaks[step]) / np.diff(self.breaks)[step]
        return self._observe(step, times, Integration.interpolate(self._coefficients[step], positions[:, None])[:, 0])

    def _observe(self, step: Array, times: Array, values: Array) -> Array:
        """The rows at these times, each with its step and its integrated values."""
        raise NotImplementedError


class Plan(NamedTuple):
    """How to run a policy: `course` takes the integrator's accuracy, and `rule` says how it was fitted to the goal."""

    course: Callable[..., Course]
    rule: str
    level: float | None = None
