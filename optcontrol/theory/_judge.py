"""The theories as the studies ask for them: a verdict on one problem, or columns for many."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.theory import _first_order, _fronts, exact
from optcontrol.theory._answers import BEYOND, Answer, Answers, Outside, require
from optcontrol.theory._cases import Cases
from optcontrol.theory._expressions import Expressions
from optcontrol.theory._numerics import quiet
from optcontrol.theory._pair import ConstantPair, value_of

THEORIES = ("exact", "paper", "small_gap")


class Verdict(NamedTuple):
    """A theory's totals, or None where it does not apply; why; and how to get its path and its front, if any."""

    totals: Totals | None
    reason: str
    objective: float | None = None
    path: Callable[..., dict[str, Array]] | None = None
    front: Callable[[], _fronts.FrontCurve] | None = None


def is_plain(problem: Problem) -> bool:
    return why_no_theory(problem) is None and not problem._question.constraints and not problem._design


def why_no_theory(problem: Problem) -> str | None:
    """What puts a problem beyond all theories, whatever its goal."""
    if not problem._plant.is_pair:
        return "it is for one engine between two reservoirs, with no other parts, series, stages or periodic end"
    return None if problem.goal.step is None else "it is for controls that change continuously, without goal.step"


class Judge:
    """The theories, applied to one problem or to `Cases`."""

    def __init__(self, subject: Problem | Cases, design: Mapping[str, float] | None = None) -> None:
        self._subject, self._design = subject, design
        self._problem = subject.problem if isinstance(subject, Cases) else subject
        self._obstacle = why_no_theory(self._problem)

    @cached_property
    def _cases(self) -> Cases:
        """On first use, since only a pair can be seen as one."""
        subject = self._subject
        return subject if isinstance(subject, Cases) else Cases([subject], Expressions(subject), self._design)

    @cached_property
    def _answers(self) -> Answers:
        return Answers(self._cases)

    @quiet
    def verdict(self, theory: str) -> Verdict:
        """For one problem."""
        try:
            answer = next(self._answers_of(theory))
            totals = Totals(*(np.asarray(value).item() for value in answer.totals.values()))
            require(np.isfinite(totals.average_power), BEYOND)
        except Outside as reason:
            return Verdict(None, f"does not apply: {reason}")
        path, front = (None if draw is None else quiet(draw) for draw in (answer.path, answer.front))
        return Verdict(totals, answer.reason, np.asarray(self._objective(totals)).item(), path, front)

    def exact(self) -> Verdict:
        return self.verdict("exact")

    def paper(self) -> Verdict:
        return self.verdict("paper")

    @quiet
    def columns(self, theory: str) -> dict[str, Array]:
        """The objective and each total for all cases, with nan where the theory does not apply."""
        columns = {name: np.full(self._cases.count, np.nan) for name in ("objective", *TOTAL_UNITS)}
        with contextlib.suppress(Outside):
            for answer in self._answers_of(theory):
                holds = answer.holds & np.isfinite(answer.totals.average_power)
                for name, values in {**vars(answer.totals), "objective": self._objective(answer.totals)}.items():
                    np.copyto(columns[name], values, where=holds)
        return columns

    @property
    @quiet
    def tight(self) -> bool:
        return not self._obstacle and self._answers.is_tight

    @quiet
    def entropy_floor(self) -> float | None:
        """The least entropy production of any duration, where heat leaks at a constant q."""
        if self._obstacle:
            return None
        cases, pair = self._cases, self._cases.pair
        if not (isinstance(pair, ConstantPair) and self._answers.goals.ends_in_equilibrium and cases.is_reciprocal):
            return None
        if cases.is_tight or not cases.has_constant_q:
            return None
        return float(exact.entropy_floor(pair.Th0, pair.Tc0, pair.Ch, pair.Cc, value_of(cases.q, pair.Th0, pair.Tc0)))

    @quiet
    def papers_front(self, numeric_power: float) -> tuple[_fronts.FrontCurve, bool] | None:
        """The paper's curve, which bounds any run to Th = Tc, and whether it had to borrow the numeric power."""
        if self._obstacle or not self._answers.goals.ends_in_equilibrium:
            return None
        pair, borrowed = self._answers.pair, not self._cases.is_reciprocal
        power = numeric_power if borrowed else _first_order.optimum(pair, self._cases.L22, None).average_power
        return _fronts.paper(pair, power), borrowed

    def _objective(self, totals: Totals) -> Any:
        assert self._cases.expressions.objective is not None
        return self._cases.of_totals(self._cases.expressions.objective, totals)

    def _answers_of(self, theory: str) -> Iterator[Answer]:
        if self._obstacle:
            raise Outside(self._obstacle)
        require(is_plain(self._problem), "it knows no constraints or design variables")
        return self._answers.of(theory)
