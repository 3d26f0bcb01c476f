"""The first guesses for a goal, in the order in which they are worth trying."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.ocp.transfer import transferred
from optcontrol.plant.guesses.candidates import NEARLY, Evidence, Start
from optcontrol.plant.guesses.priced_starts import priced_starts
from optcontrol.plant.guesses.thrifty_starts import ThriftyStarts
from optcontrol.plant.job import Job
from optcontrol.plant.parameters import within
from optcontrol.studies.solving.rounding import general_starts

_DESIGNS = (0.5, 0.15, 0.85)  # how far through their ranges the design variables start
_FINER = 5
_SIMULATED = 4  # starts that may fail before a steady one is tried


def needs_several_starts(job: Job) -> bool:
    plain = job.aim.total is not None and not any(formula.integrands for formula in job.question.formulas)
    return not plain or bool(job.system.design_names) or job.model.depends_on_time or not job.system.is_simple


def _has_families(job: Job) -> bool:
    """Whether the runs of one engine, from a given start, are few enough to be searched by simulation."""
    plant, layout = job.problem._plant, job.model.layout
    single = plant.main is not None and layout.control_count == 1 and layout.state_count <= 2
    return single and not (plant.stages or plant.series or job.question.periodic or job.problem.goal.step)


class Starts:
    """Makes its starts as they are asked for, and keeps them. `evidence` holds at least what the first has shown."""

    def __init__(self, job: Job, *, wants_spares: bool = True) -> None:
        self._job, self.evidence, self.wants_spares = job, Evidence(), wants_spares
        self._source = self._all()
        self._made = list(filter(None, itertools.islice(self._source, 1)))

    def __iter__(self) -> Iterator[Start]:
        yield from list(self._made)
        for start in filter(None, self._source):
            self._made.append(start)
            yield start

    def _all(self) -> Iterator[Start | None]:
        ranges = list(self._job.problem._design.values())
        first, *others = (np.array([within(bounds, share) for bounds in ranges]) for share in _DESIGNS)
        yield from self._for_design(first)
        for design in others if ranges else ():
            try:
                yield from itertools.islice(self._for_design(design), 1)
            except ProblemError:  # the model need not hold at the far ends of a range
                continue

    def _for_design(self, design: Array) -> Iterator[Start | None]:
        """None stands where the simulated runs are used up, and what follows is worth making only if wanted."""
        job, count = self._job, 0
        for count, start in enumerate(self._from_families(design) if _has_families(job) else (), start=1):
            yield start
            if count == _SIMULATED and self.wants_spares:
                break
        if not count and not (job.system.is_simple and _has_families(job)):
            yield from general_starts(job, design, self.evidence)
            return
        yield None
        if self.wants_spares:
            yield from itertools.islice(general_starts(job, design, Evidence()), 1)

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
        yield from (start._replace(spare=bool(priced)) for start in itertools.chain(first, thrifty))

    def _keeps_limits(self, run: Trajectory) -> bool:
        if not len(self._job.model.path_signs):
            return True
        observer = self._job.observer
        rows = observer.path(*self._job.task.nodes(run).in_time())
        sizes = (abs(rows[:, observer.limit_lefts]) + abs(rows[:, observer.limit_rights])).max(axis=0)
        return bool((observer.limit_excess(rows) <= NEARLY * sizes).all())
