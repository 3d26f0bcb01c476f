"""The fronts for several values of some inputs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.base.frozen import FrozenDict
from optcontrol.plant.job import DEFAULT_TIME_LIMIT, DEFAULT_TOL
from optcontrol.plant.problem import Problem
from optcontrol.studies.charts.wording import units_of
from optcontrol.studies.fronts.front import Front
from optcontrol.studies.fronts.tradeoff import DEFAULT_POINTS, tradeoff
from optcontrol.studies.grid import Grid
from optcontrol.studies.result import Result
from optcontrol.studies.solving.solve import require_problem

if TYPE_CHECKING:
    from optcontrol.plots.chart import Chart

_MOST_FRONTS = 24  # more cannot be told apart in one figure


@dataclass(frozen=True, repr=False, eq=False)
class Fronts(Result):
    """For each of the `values` of the varied inputs, in grid order: its front, or None and the reason.

    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0)
    >>> problem = oc.Problem(hot, cold, oc.Onsager(1.0, 1.0), oc.Goal(maximize="average_power"))
    >>> family = oc.tradeoffs(problem, {"engine.q": [0, 1]}, 3)
    >>> family.fronts[0], family.values[1], len(family.rows)
    (None, {'engine.q': 1.0}, 3)
    >>> family.reasons[0].startswith("engine.q must not be 0")
    True
    """

    problem: Problem
    values: tuple[Mapping[str, float], ...]
    fronts: tuple[Front | None, ...]
    reasons: tuple[str | None, ...]
    _labels: tuple[str, ...]

    @property
    def rows(self) -> list[dict[str, float]]:
        """The totals of all points, each beside the values of its front."""
        pairs = zip(self.values, self.fronts, strict=True)
        return [{**values, **row} for values, front in pairs if front for row in front.rows]

    @property
    def notes(self) -> tuple[str, ...]:
        """Each note once, after the values to which it applies unless it does to all."""
        labels: dict[str, list[str]] = {}
        for label, front, reason in zip(self._labels, self.fronts, self.reasons, strict=True):
            for note in front.notes if front else [f"No front: {reason}"]:
                labels.setdefault(note, []).append(label)
        return tuple(
            note if len(some) == len(self.fronts) else f"{'; '.join(some)}: {note}" for note, some in labels.items()
        )

    def _data(self) -> dict[str, Any]:
        entries = zip(self.values, self.fronts, self.reasons, strict=True)
        fronts = [
            {"values": values, "reason": why, **(front._data() if front else {})} for values, front, why in entries
        ]
        return {"rows": self.rows, "fronts": fronts, "notes": self.notes}

    def _table(self) -> list[dict[str, float]]:
        return self.rows

    def _labelled(self) -> dict[str, Front]:
        return {label: front for label, front in zip(self._labels, self.fronts, strict=True) if front}

    def _chart(self, title: str | None = None) -> Chart:
        from optcontrol.studies.charts.fronts import front_chart

        return front_chart(self._labelled(), self.notes, title)

    def _summary(self) -> list[str]:
        lines = [self.problem.title] if self.problem.title else []
        for label, front in self._labelled().items():
            lines += [f"{front._heading} for {label}", *front._table_lines()]
        return [*lines, *self.notes]


def tradeoffs(
    problem: Problem,
    vary: Mapping[str, Any],
    points: int = DEFAULT_POINTS,
    *,
    tol: float = DEFAULT_TOL,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Fronts:
    """The `tradeoff` for each point of the grid in `vary`, which is given as for `sweep`.

    A point without a front gives its reason. If none has one, the first reason is raised.

    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0)
    >>> problem = oc.Problem(hot, cold, oc.Onsager(1.0, 1.0), oc.Goal(maximize="average_power"))
    >>> for front in oc.tradeoffs(problem, {"engine.L22": [1, 2]}, 3).fronts:
    ...     print(f"{max(row.average_power for row in front.rows):.6f}")
    0.215647
    0.431293
    """
    require_problem(problem)
    grid = Grid(problem, vary)
    if grid.size > _MOST_FRONTS:
        raise ProblemError(f"vary: that makes {grid.size} fronts, more than the limit of {_MOST_FRONTS}.")
    values, units = tuple(FrozenDict(grid.values(point)) for point in range(grid.size)), units_of(problem, grid)
    outcomes: list[Front | Exception] = []
    for changes in values:
        try:
            outcomes.append(tradeoff(problem.with_values(changes), points, tol=tol, time_limit=time_limit))
        except (ProblemError, SolveError) as error:
            outcomes.append(error)
    fronts = tuple(outcome if isinstance(outcome, Front) else None for outcome in outcomes)
    if isinstance(outcomes[0], Exception) and not any(fronts):
        raise outcomes[0]
    reasons = tuple(None if isinstance(outcome, Front) else " ".join(str(outcome).split()) for outcome in outcomes)
    scales = {key: units.scale(problem._slot(key).unit, axis) for key, axis in grid.axes.items()}
    labels = tuple(", ".join(f"{key} = {scales[key].text(value)}" for key, value in one.items()) for one in values)
    return Fronts(problem, values, fronts, reasons, labels)
