"""The main loop: solve, estimate, refine."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.solver.nlp.optimum import Optimum
from optcontrol.solver.phases import PhaseSolver
from optcontrol.solver.refinement.estimate import ErrorEstimate
from optcontrol.solver.refinement.progress import Progress, with_features
from optcontrol.solver.refinement.regimes import with_breakpoints


class Candidate(NamedTuple):
    optimum: Optimum
    estimate: ErrorEstimate
    resolved: bool  # its estimate meets the tolerance


def candidates(task: Task, guess: Trajectory) -> Iterator[Candidate]:
    """The optimum on ever finer meshes. To go on after one that is resolved asks for a stricter one.

    It ends only by raising a `Failure`.
    """
    solver, run = PhaseSolver(task), with_features(task, with_breakpoints(task, guess) or guess, resolve=True)
    progress = Progress(task, run)
    while True:
        optimum = solver.solve(run, careful=progress.strictness > 1)
        estimate = ErrorEstimate(task, optimum.run)
        ratios = estimate.ratios if progress.strictness == 1 else estimate.stricter(progress.strictness)
        unseen = len(task.feature_times(optimum.run)) > 0
        task.log(
            f"  objective {estimate.scales.boundary_terms[0]:.12g}, worst error {ratios.max():.2g} of that allowed"
        )
        resolved = bool(ratios.max() <= 1) and not unseen
        yield Candidate(optimum, estimate, resolved)
        progress.at_saddle = resolved and not optimum.is_minimum
        run = progress.refined(run, estimate, progress.tightened(estimate) if resolved else ratios)
