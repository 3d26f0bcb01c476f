"""Whole runs of a plant under a rule: closed into a cycle where the goal is periodic, and recorded or only scored."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import STAGE, Mesh
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.job import Job
from optcontrol.simulation.integrator import Integration
from optcontrol.studies.simulating.plant_ode import PlantCourses, Rule

NO_CUTS = np.zeros(0)
_MOST_LAPS = 16  # and two more for each state, as Broyden's method needs on a linear map
_STRAGGLERS = 0.25  # the share of many runs that is not waited for, since a lap takes as long for few
_LONGEST_JUMP = 0.2  # of a temperature, from one trial start to the next
_CLOSED = 10.0  # times the integrator's accuracy


def periodic_starts(job: Job, lap: Callable[[Array, Array], Array], starts: Array, within: float) -> Array:
    """Broyden's method on each row of `starts`, in place. Returns which of them close, `within` this share.

    `lap` takes members and their starts, and gives the states at their ends, or nan.
    """
    scale, count = job.system.origins, starts.shape[1]
    inverse, members = np.tile(-np.eye(count), (len(starts), 1, 1)), np.arange(len(starts))
    closed, misses, jumps = np.zeros(len(starts), dtype=bool), np.zeros(starts.shape), np.zeros(starts.shape)
    brackets = np.tile([-np.inf, np.inf], (len(starts), 1))
    for _ in range(_MOST_LAPS + 2 * count):
        miss = (lap(members, starts[members]) - starts[members]) / scale
        closed[members] = abs(miss).max(axis=1, initial=0.0) <= within
        going = ~closed[members] & np.isfinite(miss).all(axis=1)
        if len(members := members[going]) <= _STRAGGLERS * len(starts):
            break
        miss, jump, known = miss[going], jumps[members, :, None], inverse[members]
        response, weights = known @ (miss - misses[members])[..., None], jump.swapaxes(1, 2) @ known
        update = (jump - response) @ weights / (jump.swapaxes(1, 2) @ response)
        inverse[members] = known + np.nan_to_num(update, posinf=0.0, neginf=0.0)
        step = -(inverse[members] @ miss[..., None])[..., 0]
        # A plant that forgets its start moves the way it drifts. Across a kink, the secant may point the other way.
        astray = (step * miss).sum(axis=1) <= 0
        step[astray], inverse[members[astray]] = miss[astray], -np.eye(count)
        jumps[members] = step * np.minimum(1.0, _LONGEST_JUMP / abs(step).max(axis=1, keepdims=True))
        misses[members] = miss
        if count == 1:  # one state can be bracketed, which a thermostat's kink needs
            at = starts[members, 0] / scale
            brackets[members, (miss[:, 0] < 0).astype(int)] = at
            (low, high), to = brackets[members].T, at + jumps[members, 0]
            jumps[members, 0] = np.where((to <= low) | (to >= high), (low + high) / 2, to) - at
        starts[members] += jumps[members] * scale
    return closed


class PlantCourse:
    """One run, which can be evaluated at any time. It offers what a `Course` does.

    A periodic run that does not close starts at the stated temperatures.
    """

    def __init__(self, job: Job, rule: Rule, settings: Array, start: Array, accuracy: float = 1e-10) -> None:
        self.observer, self._job, self._rule = job.observer, job, rule
        self._settings, self.accuracy = settings[None], accuracy
        self.context, self._cuts, starts = job.start()[1], NO_CUTS, start[None].copy()
        # A first pass finds the totals that the path may name, and the span in which to look for features in time.
        if len(job.model.shared) or job.model.depends_on_time:
            self._lap(starts)
            self._cuts = self._feature_times() if self.stop == "end" else NO_CUTS
        found = job.question.periodic and bool(
            periodic_starts(job, lambda _, at: self._lap(at), starts, _CLOSED * accuracy)[0]
        )
        self.closes = found or not job.question.periodic
        if not found:
            self._lap(0 * starts)
        self.start = self.context[job.model.layout.places.states[0]]

    def _lap(self, starts: Array) -> Array:
        places = self._job.model.layout.places
        self._courses = courses = PlantCourses(self._job, self._rule, self._settings, starts, self.context, self._cuts)
        breaks, pieces = [0.0], []
        for integration, step, _ in courses.steps(self.accuracy):
            if (end := float(integration.times[0])) > breaks[-1]:
                breaks.append(end)
                pieces.append((integration.fit(step)[0], courses.modes[0].copy(), courses.held[0].copy()))
        self.breaks, self.duration = np.array(breaks), breaks[-1]
        self._coefficients, self._modes, self._held = (np.array([piece[k] for piece in pieces]) for k in range(3))
        self.stop, self.last_row, self.context = courses.stops[0], courses.last_row, courses.contexts[0]
        self.stage_ends = self.context[places.times]
        return self.context[None, places.states[-1]] if self.stop == "end" else starts * np.nan

    def _feature_times(self) -> Array:
        """Those of a run that stays at its start."""
        job, layout = self._job, self._job.model.layout
        stages = np.arange(layout.stage_count)
        modes = np.tile(job.start()[0], (len(stages), 1))
        modes[:, STAGE] = stages
        mesh = Mesh(modes, stages, np.zeros(len(stages)), np.ones(len(stages), dtype=int))
        path = np.zeros((len(stages) + 1, layout.state_count)), np.tile(self._rule.ranges.forward, (len(stages), 1))
        times, integrals = np.append(0.0, self.stage_ends), self.context[layout.places.integrals]
        return job.task.feature_times(Trajectory(mesh, *path, times, integrals, np.zeros(0)))

    def __getstate__(self) -> dict[str, object]:
        """Without the symbols, which only running needs and which cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_job"}

    @property
    def end_row(self) -> Array:
        return self.observer.end(self.context)

    def rows(self, times: Array) -> Array:
        """The observer's rows at any times. At a jump, they are those after it."""
        step = np.clip(np.searchsorted(self.breaks, times, side="right") - 1, 0, len(self._modes) - 1)
        positions = (times - self.breaks[step]) / np.diff(self.breaks)[step]
        values = Integration.interpolate(self._coefficients[step], positions[:, None])
        return self._courses.observe(0 * step, times[:, None], values, self._modes[step], self._held[step])[:, 0]
