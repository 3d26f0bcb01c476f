"""Poses general control problems to the core, and plants to it on a mesh of the test's choice."""

import numpy as np

from optcontrol.base.clock import Clock
from optcontrol.ocp.mesh import PIECE, REGIMES, STAGE, Mesh
from optcontrol.ocp.model import Model
from optcontrol.ocp.problem import Constraint
from optcontrol.ocp.task import Task, Tolerances
from optcontrol.ocp.timetable import Timetable
from optcontrol.ocp.trajectory import Trajectory, Typical
from optcontrol.ocp.transfer import transferred
from optcontrol.plant.job import Compiled, Job, Settings
from optcontrol.solver.collocation.transcription import Transcription
from optcontrol.solver.loop import candidates
from optcontrol.solver.nlp.optimise import optimise
from optcontrol.studies.solving.solve import solve_cold
from optcontrol.verification.checks import verify


def equal(left, right):
    return Constraint("", left, right, 0)


def at_most(left, right, **options):
    return Constraint("", left, right, 1, **options)


def task_of(problem, timetable=None, tol=1e-8):
    return Task(Model(problem), np.zeros(0), Tolerances(tol), Clock(60), timetable or Timetable())


def guess(task, stage_ends, states, controls, breaks=(), degree=6, design=()):
    """`states` and `controls` are functions of an array of times. All sizes are taken to be about 1."""
    layout, breakpoints = task.model.layout, task.timetable.breakpoints
    times = np.union1d([0.0, *stage_ends], breakpoints[breakpoints < stage_ends[-1]])
    modes = np.zeros((len(times) - 1, REGIMES + layout.state_count), dtype=int)
    modes[:, STAGE], modes[:, PIECE] = np.searchsorted(stage_ends, times[1:]), task.timetable.piece_at(times[1:])
    starts = np.union1d(times[:-1], breaks)
    mesh = Mesh.over(times, modes, starts, np.full(len(starts), degree))
    at = times[mesh.nodes.phase] + np.diff(times)[mesh.nodes.phase] * mesh.nodes.fraction
    paths = (
        np.column_stack(np.broadcast_arrays(t, *path(t)))[:, 1:]
        for path, t in ((states, np.append(0, at)), (controls, at))
    )
    integrals = np.zeros(layout.places.integrals.shape)
    return Trajectory(mesh, *paths, times, integrals, np.array(design), Typical(*np.ones((4, 1))))


def verified(task, start):
    """The first solution that passes every check, and its objective."""
    for optimum, estimate, resolved in candidates(task, start):
        if resolved and optimum.is_minimum and not failed_checks(task, optimum.run):
            return optimum.run, estimate.scales.boundary_terms[0]


def failed_checks(task, run):
    return {name for name, check in verify(task, run).checks.items() if not check.passed}


def task_and_run(problem):
    job = Job(Compiled(problem), problem, Settings(), Clock(60))
    return job.task, solve_cold(job).run


def on_uniform_mesh(task, run, intervals, degree):
    phase = np.zeros(intervals, dtype=int)
    return transferred(task, run, Mesh(run.mesh.modes, phase, np.arange(intervals) / intervals, phase + degree))


def optimum_on(task, run, intervals, degree):
    return optimise(task, Transcription(task, on_uniform_mesh(task, run, intervals, degree))).run
