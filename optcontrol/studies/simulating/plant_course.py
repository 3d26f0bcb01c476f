"""One run of a plant under a rule, closed into a cycle where the goal is periodic."""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import STAGE, Mesh
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.job import Job
from optcontrol.studies.simulating.course import Course
from optcontrol.studies.simulating.periodic import periodic_starts
from optcontrol.studies.simulating.plant_ode import PlantOde, Rule
from optcontrol.studies.simulating.policy_ode import NO_CUTS

_CLOSED = 10.0  # times the integrator's accuracy


class PlantCourse(Course):
    """A periodic run that does not close starts at the stated temperatures."""

    def __init__(self, job: Job, rule: Rule, settings: Array, start: Array, accuracy: float = 1e-10) -> None:
        super().__init__(job, accuracy)
        places, starts, cuts = job.model.layout.places, start[None].copy(), NO_CUTS

        def lap(at: Array) -> Array:
            self._ode = PlantOde(job, rule, settings[None], at, self.context, cuts)
            self._follow(self._ode)
            return self.context[None, places.states[-1]] if self.stop == "end" else at * np.nan

        if self._needs_first_pass(job):
            lap(starts)
            cuts = _feature_times(job, rule, self.context) if self.stop == "end" else NO_CUTS
        if job.question.periodic:
            self.closes = bool(periodic_starts(job, lambda _, at: lap(at), starts, _CLOSED * accuracy)[0])
        if not (job.question.periodic and self.closes):
            lap(0 * starts)
        self.start = self.context[places.states[0]]

    def _observe(self, step: Array, times: Array, values: Array) -> Array:
        modes, held = self._modes[step], self._controls[step]
        return self._ode.observe(0 * step, times[:, None], values[:, None], modes, held)[:, 0]


def _feature_times(job: Job, rule: Rule, context: Array) -> Array:
    """Those of a run that stays at its start, with the stages' ends and the integrals of the context."""
    layout = job.model.layout
    stages = np.arange(layout.stage_count)
    modes = np.tile(job.start()[0], (len(stages), 1))
    modes[:, STAGE] = stages
    mesh = Mesh(modes, stages, np.zeros(len(stages)), np.ones(len(stages), dtype=int))
    path = np.zeros((len(stages) + 1, layout.state_count)), np.tile(rule.ranges.forward, (len(stages), 1))
    times, integrals = np.append(0.0, context[layout.places.times]), context[layout.places.integrals]
    return job.task.feature_times(Trajectory(mesh, *path, times, integrals, np.zeros(0)))
