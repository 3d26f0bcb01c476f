"""The theories for the many problems of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.problem import Problem
from optcontrol.theory._cases import Cases
from optcontrol.theory._expressions import Expressions
from optcontrol.theory._judge import THEORIES, Judge, is_plain

_AT_ONCE = 128  # more would only take memory


class Surveyor:
    """The theories for many problems that differ only in numbers, as many at once as they allow."""

    def __init__(self) -> None:
        self._expressions: Expressions | None = None

    def columns(self, problems: Sequence[Any]) -> dict[str, Array]:
        """Keyed as `exact_objective` or `paper_work`, with nan where a theory does not apply or there is None."""
        names = [(theory, name) for theory in THEORIES for name in ("objective", *TOTAL_UNITS)]
        columns = {f"{theory}_{name}": np.full(len(problems), np.nan) for theory, name in names}
        groups: dict[Any, list[int]] = {}
        for index, problem in enumerate(problems):
            if problem is not None and is_plain(problem):
                groups.setdefault(tuple(problem.inputs), []).append(index)
        for indices in groups.values():
            for batch in self._batches(problems, indices):
                judge = Judge(Cases([problems[index] for index in batch], self._compiled(problems[batch[0]])))
                for theory in THEORIES:
                    for name, values in judge.columns(theory).items():
                        columns[f"{theory}_{name}"][batch] = values
        return columns

    def _compiled(self, problem: Problem) -> Expressions:
        if self._expressions is None or not self._expressions.fits(problem):
            self._expressions = Expressions(problem)
        return self._expressions

    def _batches(self, problems: Sequence[Problem], indices: list[int]) -> list[list[int]]:
        first = problems[indices[0]]
        if first.hot.infinite and first.cold.infinite:
            return [[index] for index in indices]
        shared = [] if self._compiled(first).laws is None else [key for key in first.inputs if key != "engine.q"]
        alike: dict[Any, list[int]] = {}
        for index in indices:
            alike.setdefault(tuple(problems[index].inputs[key] for key in shared), []).append(index)
        return [batch[k : k + _AT_ONCE] for batch in alike.values() for k in range(0, len(batch), _AT_ONCE)]
