"""The totals of a solved run."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from optcontrol.base.frozen import FrozenDict
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.books import ALWAYS_INTEGRATED, Books
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.job import Job
from optcontrol.plant.names import COP_NAMES
from optcontrol.plant.totals import PlantTotals, Totals


def totals_of(job: Job, run: Trajectory) -> Totals:
    """Those of the parts come from the quadrature that gave the whole's, so they add up."""
    observer, plant, mesh = job.observer, job.problem._plant, run.mesh
    whole = observer.end(job.task.context(run))[observer.totals].tolist()
    if plant.is_pair:
        return Totals(*whole)
    rows = observer.path(*job.task.nodes(run).in_time())[:, observer.quantities]
    ends, columns = mesh.event_state[mesh.boundaries], {name: k for k, name in enumerate(observer.names)}
    integrals = np.add.reduceat(rows * run.node_durations[:, None], ends[:-1])
    integrals[:, [columns[name] for name in ALWAYS_INTEGRATED]] = run.integrals[:, : len(ALWAYS_INTEGRATED)]

    def over(values: Any, stage: int | None) -> Any:
        return values.sum() if stage is None else values[stage]

    books = Books(
        plant,
        lambda stage: over(np.diff(run.times[mesh.boundaries]), stage),
        lambda name, stage: over(integrals[:, columns[name]], stage),
        lambda name, stage: rows[ends[-1 if stage is None else stage + 1] - 1, columns[name]],
    )
    names = [name for name in job.problem._total_units if name not in TOTAL_UNITS and name not in COP_NAMES]
    whole[-2:] = whole[-2:] if plant.main else [math.nan] * 2
    parts = FrozenDict({name: float(books.total(name)) for name in names})
    return PlantTotals(**dict(zip(TOTAL_UNITS, whole, strict=True)), parts=parts)
