"""The first guesses for a goal, in the order in which they are worth trying."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.ocp.timetable import NO_BREAKPOINTS
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.ocp.transfer import transferred
from optcontrol.plant.guesses.candidates import NEARLY, Evidence, Start
from optcontrol.plant.guesses.meshing import CROWDED_DEGREES
from optcontrol.plant.guesses.priced_starts import priced_starts
from optcontrol.plant.guesses.steady import steady_starts
from optcontrol.plant.guesses.thrifty_starts import ThriftyStarts
from optcontrol.plant.job import Job
from optcontrol.plant.parameters import within
from optcontrol.studies.solving.rounding import with_phases_in_order

_DESIGNS = (0.5, 0.15, 0.85)  # how far through their ranges the design variables start
_FINER = 5
SEARCHED_PIECES = 400  # of series and steps: a longer run takes too long to simulate
_CHEAP = 600  # nodes times states and controls, up to which every steady start is worth its time
_SIMULATED = 4  # starts that may fail before a steady one is tried


def needs_several_starts(job: Job) -> bool:
    plain = job.aim.total is not None and not any(formula.integrands for formula in job.question.formulas)
    return not plain or bool(job.system.design_names) or job.model.depends_on_time or not job.system.is_simple


def _has_families(job: Job) -> bool:
    """Whether the runs of one engine, from a given start, are few enough to be searched by simulation."""
    plant, layout = job.problem._plant, job.model.layout
    single = plant.main is not None and layout.control_count == 1 and layout.state_count <= 2
    return single and not (plant.stages or job.question.periodic)


class Starts:
    """Makes its starts as they are asked for. `evidence` holds at least what the first has shown.

    Spares are those that are worth trying only while no other has led to a solution.
    """

    def __init__(self, job: Job) -> None:
        self._job, self.evidence, self.wants_spares, ranges = job, Evidence(), True, job.problem._design.values()
        self._designs = [
            np.array([within(bounds, share) for bounds in ranges]) for share in _DESIGNS[: 3 if ranges else 1]
        ]
        self._first = self._of_design(self._designs[0])

    def __iter__(self) -> Iterator[Start]:
        yield from self._first
        for design in self._designs[1:]:
            with contextlib.suppress(ProblemError):  # the model need not hold at the far ends of a range
                yield from itertools.islice(self._of_design(design), 1)

    def _of_design(self, design: Array) -> Iterator[Start]:
        """The first is made at once, for its evidence. For a simple pair, that of the families is enough."""
        job = self._job
        if _has_families(job):
            others = self._from_families(design) if job.task.timetable is NO_BREAKPOINTS else self._on_series(design)
            simulated = list(itertools.islice(others, 1))
            if simulated or job.system.is_simple:
                return self._with_spare(itertools.chain(simulated, others), design)
        steady = self._steady(design)
        return itertools.chain(list(itertools.islice(steady, 1)), steady)

    def _with_spare(self, simulated: Iterator[Start], design: Array) -> Iterator[Start]:
        """A steady start is unlike the simulated ones, and so comes before more of those that fail."""
        for count, start in enumerate(simulated, start=1):
            yield start
            if count == _SIMULATED and self.wants_spares:
                break
        if self.wants_spares:
            yield from itertools.islice(with_phases_in_order(steady_starts, self._job, design, Evidence()), 1)

    def _steady(self, design: Array) -> Iterator[Start]:
        job = self._job
        for start in with_phases_in_order(steady_starts, job, design, self.evidence):
            yield start
            nodes = max(start.run.mesh.size, max(CROWDED_DEGREES) * len(job.task.timetable.breakpoints))
            if nodes * job.model.controls.stop > _CHEAP and not self.wants_spares:
                return

    def _on_series(self, design: Array) -> Iterator[Start]:
        """Only the priced family steps through a timetable. Its omens are left to the steady starts to confirm."""
        job = self._job
        if job.task.timetable.piece_at(job.fixed_duration(design) or np.inf) > SEARCHED_PIECES:
            return
        priced = with_phases_in_order(priced_starts, job, design, evidence := Evidence())
        if (first := next(priced, None)) is not None and not evidence.is_ominous:
            self.evidence.natural_duration = first.run.duration
            self.evidence.reaches_end, self.evidence.least_violation = True, evidence.least_violation
            yield first
            yield from priced

    def _from_families(self, design: Array) -> Iterator[Start]:
        """Those that see prices and limits come first, unless a thrifty run does as well."""
        job, thrifty = self._job, iter(ThriftyStarts(self._job, design, self.evidence))
        first = list(itertools.islice(thrifty, 1))
        varies = job.model.depends_on_time or (job.aim.total is None and job.question.end is None)
        priced = []
        if first and not varies and self._keeps_limits(first[0].run):
            yield first.pop()
            if not needs_several_starts(job):
                # It has failed. The likeliest cure is the same one, made finer.
                for start in itertools.islice(ThriftyStarts(job, design, self.evidence, _FINER), 1):
                    yield start._replace(run=transferred(job.task, start.run, start.run.mesh.halved()))
        if varies or len(job.model.path_signs):
            yield from (priced := priced_starts(job, design, self.evidence))
        yield from itertools.takewhile(lambda _: self.wants_spares or not priced, itertools.chain(first, thrifty))

    def _keeps_limits(self, run: Trajectory) -> bool:
        if not len(self._job.model.path_signs):
            return True
        observer = self._job.observer
        rows = observer.path(*self._job.task.nodes(run).in_time())
        sizes = (abs(rows[:, observer.limit_lefts]) + abs(rows[:, observer.limit_rights])).max(axis=0)
        return bool((observer.limit_excess(rows) <= NEARLY * sizes).all())
