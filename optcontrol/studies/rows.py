"""The rows of a sweep, as one process computes them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from optcontrol.model.errors import ProblemError, SolveError
from optcontrol.model.goal import TOTAL_UNITS
from optcontrol.model.problem import Problem
from optcontrol.model.totals import Totals
from optcontrol.solver.continuation import Continuation
from optcontrol.solver.job import Job, Settings
from optcontrol.solver.solve import exclusive, parameters_of, totals_of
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
        return (self._row(point, values) for point, values in points)

    def _row(self, point: int, values: Mapping[str, float]) -> Row:
        row = {**self._blank, **values, "point": point}
        try:
            job, verified = self._continuation.solve(self._problem.with_values(values))
        except (ProblemError, SolveError) as error:
            return row | {"status": getattr(error, "status", "invalid"), "reason": " ".join(str(error).split())}
        row |= vars(totals_of(job, verified))
        row |= {"status": "optimal", "objective": verified.objective, "error_estimate": verified.error}
        if job.system.design_names:
            return row | {name: parameters_of(job, verified)[name] for name in job.system.design_names}
        with contextlib.suppress(ProblemError):
            for theory, totals in self._theory_totals(job).items():
                if totals is not None:
                    row[f"{theory}_objective"] = totals[str(job.question.objective.tree)]
                    row |= {f"{theory}_{name}": totals[name] for name in _THEORY_TOTALS}
        return row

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
