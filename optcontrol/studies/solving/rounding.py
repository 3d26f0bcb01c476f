"""Finds when a plant's stores melt and freeze, by solving it with the corners of their laws rounded."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.guesses.candidates import Evidence, Start
from optcontrol.plant.job import Job, Settings
from optcontrol.solver.failure import Failure
from optcontrol.solver.loop import candidates
from optcontrol.solver.refinement.regimes import with_crossed_edges

_ROUGH_TOL = 1e-4
_TRUSTED = 0.01  # an error in the states at which the order of the crossings is settled


def with_phases_in_order(
    starts: Callable[[Job, Array, Evidence], Iterable[Start]], job: Job, design: Array, evidence: Evidence
) -> Iterator[Start]:
    if not job.model.has_edges:
        yield from starts(job, design, evidence)
        return
    settings = Settings(_ROUGH_TOL, job.settings.time_limit, job.settings.verbose)
    rounded = Job(job.compiled.rounded, job.problem, settings, job.clock)
    for start in starts(rounded, design, evidence):
        run = start.run
        job.log("with rounded corners")
        try:
            run = next(c.optimum.run for c in candidates(rounded.task, run) if c.estimate.state.max() < _TRUSTED)
        except Failure as failure:
            job.log(f"  {failure}")
        run = replace(run, states=_unrounded(job, rounded, run), multipliers=None, typical=start.run.typical)
        yield start._replace(run=with_crossed_edges(job.task, run, trusted=True) or run)


def _unrounded(job: Job, rounded: Job, run: Trajectory) -> Array:
    """The run's states on the job's own plateaus, which have other widths."""
    states = run.states.copy()
    theirs, ours = (each.observer.end(each.task.context(run)) for each in (rounded, job))
    for state, own in enumerate(job.observer.edges):
        if own.stop > own.start:
            states[:, state] += np.interp(states[:, state], theirs[own], ours[own] - theirs[own])
    return states
