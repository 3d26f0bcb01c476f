"""A first guess, what the search for one has shown, and how simulated runs are ranked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.books import HEAT_IN, WORK
from optcontrol.plant.guesses.family import Family
from optcontrol.plant.job import Job

# A simulated run is good to some per cent.
NEARLY = 0.02


class Start(NamedTuple):
    run: Trajectory
    promise: float | None = None  # the objective that it is known to reach roughly, within the constraints
    doubtful: bool = False  # the engine cannot run this fast in any simple way


@dataclass
class Evidence:
    """What the simulated runs say about a problem. It guides a diagnosis, and proves nothing."""

    fault: ProblemError | None = None  # a coefficient left its range on the way
    reaches_end: bool = False
    least_violation: float = np.inf  # of the inequalities, by the run that comes nearest
    is_tight: bool = False  # with a free duration, no run meets a constraint on the totals with room to spare
    blocked: bool = False  # every run breaks a limit as it reaches the end
    runs_off: bool = False  # the best run is the slowest or the shortest of all
    objective_at_idle: float | None = None  # if the best run hardly moves any heat
    natural_duration: float = 1.0
    shortest_duration: float | None = None  # if driving harder no longer shortens the run
    closest_to_end: float | None = None  # the left side of the end equation, if no run meets it
    searched: bool = True  # the runs spanned the speeds, the branches and the stopping times

    @property
    def is_ominous(self) -> bool:
        return self.runs_off or self.blocked or not self.reaches_end or self.least_violation > NEARLY


class Ranking:
    """By (step, member): whether the run may end there, its cost if it did, and by what fraction it would break the
    constraints. If the runs were `steered` within the limits on the control, those are not measured again.
    """

    def __init__(self, job: Job, family: Family, *, anywhere: bool, steered: bool = False) -> None:
        steps = np.arange(len(family.points))[:, None]
        eligible = (steps <= family.last) if anywhere else (steps == family.last) & family.arrived
        self.costs = job.question.sense * family.ends[..., job.observer.objective]
        eligible &= np.isfinite(self.costs) & (family.points[..., -1] > 0)
        if job.aim.names_ratio:
            # A ratio of two negative totals is no efficiency, and has optima that mean nothing.
            integrals = family.contexts[..., job.model.layout.places.integrals[0]]
            engine_like = eligible & (integrals[..., WORK] > 0) & (integrals[..., HEAT_IN] > 0)
            eligible = engine_like if engine_like.any() else eligible
        # An equation is met somewhere between two members, if at all.
        equations, inequalities = (np.where(eligible, part, np.inf) for part in _violations(job, family, steered))
        self._job, self._family = job, family
        self.eligible, self.violations, self.least_violation = eligible, equations + inequalities, inequalities.min()

    @property
    def is_tight(self) -> bool:
        if not (own := self._job.observer.is_users_target & (self._job.observer.target_signs != 0)).any():
            return False
        return not (self.eligible & (_excesses(self._job, self._family)[..., own] < -NEARLY / 2).all(axis=2)).any()

    @property
    def nearly_feasible(self) -> Array:
        return self.eligible & (self.violations <= self.violations.min() + NEARLY)


def _excesses(job: Job, family: Family) -> Array:
    """Of the boundary constraints, relative to their sides."""
    observer, ends = job.observer, family.ends
    return observer.target_excess(ends) / (
        abs(ends[..., observer.target_lefts]) + abs(ends[..., observer.target_rights])
    )


def _violations(job: Job, family: Family, steered: bool) -> Array:
    """Of the equations, and of the inequalities."""
    observer, total = job.observer, np.zeros((2, *family.ends.shape[:2]))
    if (own := observer.is_users_target).any():
        broken = np.maximum(_excesses(job, family), 0)[..., own]
        total += [
            broken[..., kind].sum(axis=2) for kind in (observer.target_signs[own] == 0, observer.target_signs[own] != 0)
        ]
    if job.system.path_constraints:
        sizes = abs(family.rows[..., observer.limit_lefts]) + abs(family.rows[..., observer.limit_rights])
        excess = observer.limit_excess(family.rows)
        if steered:  # what is left are limits on the states, whose zero means nothing: measure by the room they leave
            sizes = np.fmax(-excess, NEARLY * sizes)
        worst = np.fmax.accumulate(excess) / np.fmax.accumulate(sizes)
        total[1] += np.fmax(worst, 0)[..., ~(steered & job.model.on_control)].sum(axis=2)
    return np.where(np.isnan(total), 1e9, total)
