"""The rows of a sweep, as one process computes them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from optcontrol.base.errors import ProblemError
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.solver.job import Job, Settings
from optcontrol.studies.solving.continuation import Continuation, Point
from optcontrol.studies.solving.solve import exclusive
from optcontrol.theory._judge import Judge, Theories

Row = dict[str, Any]
_THEORY_TOTALS = ("duration", "efficiency")


def row_columns(problem: Problem, varied: list[str]) -> list[str]:
    design = [name for name in problem._design if name not in varied]
    theories = [f"{theory}_{name}" for theory in ("exact", "paper") for name in ("objective", *_THEORY_TOTALS)]
    return [*varied, "status", "objective", *TOTAL_UNITS, *design, *theories, "error_estimate", "reason", "point"]


class RowSolver:
    def __init__(self, problem: Problem, varied: list[str], settings: Settings) -> None:
        self._problem, self._continuation = problem, Continuation(settings)
        self._blank = dict.fromkeys(row_columns(problem, varied))
        self._theories: Theories | None = None
        self._paper: tuple[Any, Totals | None] = (None, None)

    def rows(self, points: Iterable[tuple[int, Mapping[str, float]]]) -> Iterator[Row]:
        problems = (({**self._blank, **values, "point": point}, self._variant(values)) for point, values in points)
        return (row | self._cells(outcome) for row, outcome in self._continuation.solve_all(problems))

    def _variant(self, values: Mapping[str, float]) -> Problem | ProblemError:
        try:
            return self._problem.with_values(values)
        except ProblemError as error:
            return error

    def _cells(self, outcome: Point | Exception) -> Row:
        if isinstance(outcome, Exception):
            return {"status": getattr(outcome, "status", "invalid"), "reason": " ".join(str(outcome).split())}
        job = outcome.job
        cells = {
            "status": "optimal",
            "objective": outcome.objective,
            "error_estimate": outcome.error,
            **vars(outcome.totals),
        }
        if job.system.design_names:
            return cells | dict(zip(job.system.design_names, outcome.design.tolist(), strict=True))
        for theory, totals in self._theory_totals(job).items():
            if totals is not None:
                cells[f"{theory}_objective"] = totals[str(job.question.objective.tree)]
                cells |= {f"{theory}_{name}": totals[name] for name in _THEORY_TOTALS}
        return cells

    def _theory_totals(self, job: Job) -> dict[str, Totals | None]:
        if self._theories is None or self._theories.system is not job.system:
            with exclusive():
                self._theories, self._paper = Theories(job.problem, job.system), (None, None)
        judge = Judge(job.problem, self._theories)
        # The paper's values do not depend on q, the commonest thing to vary.
        others = [value for key, value in job.problem.inputs.items() if key != "engine.q"]
        if others != self._paper[0]:
            self._paper = others, judge.paper().totals
        return {"exact": judge.exact().totals, "paper": self._paper[1]}
