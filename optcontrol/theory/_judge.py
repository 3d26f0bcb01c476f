"""Which theory applies to a problem, and what it says."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.engine import bind
from optcontrol.plant.engines.endoreversible import Endoreversible
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals, totals_from
from optcontrol.theory import _endoreversible, _first_order, _fronts, _scaling, _tight, exact
from optcontrol.theory._cases import Cases
from optcontrol.theory._expressions import Expressions
from optcontrol.theory._goals import Goals
from optcontrol.theory._numerics import quiet
from optcontrol.theory._pair import ConstantPair, Pair, value_of
from optcontrol.theory._sink import Sink
from optcontrol.theory._small_gap import SmallGap
from optcontrol.theory._steady import steady_flows

THEORIES = ("exact", "paper", "small_gap")
_PATH_TIMES = np.linspace(0, 1, 101)
_BEYOND = "its closed form does not reach this run"
_OTHER_GOAL = "it is for maximum average power, or for least entropy (most work) in a given duration"


class Verdict(NamedTuple):
    """A theory's totals, or None where it does not apply; why; and how to get its path and its front, if any."""

    totals: Totals | None
    reason: str
    objective: float | None = None
    path: Callable[..., dict[str, Array]] | None = None
    front: Callable[[], _fronts.Curve] | None = None


class _Answer(NamedTuple):
    """Totals for all cases, which are right where `holds`."""

    holds: Any
    totals: Totals
    reason: str
    path: Callable[..., dict[str, Array]] | None = None
    front: Callable[[], _fronts.Curve] | None = None


class _Outside(Exception):
    """Says why a theory has no answer to any of the cases that are left."""


def _require(holds: Any, otherwise: str) -> Any:
    if not np.any(holds):
        raise _Outside(otherwise)
    return holds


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
        self._is_endoreversible = type(self._problem.engine) is Endoreversible
        self._obstacle = why_no_theory(self._problem)

    @cached_property
    def _cases(self) -> Cases:
        """On first use, since only a pair can be seen as one."""
        subject = self._subject
        return subject if isinstance(subject, Cases) else Cases([subject], Expressions(subject), self._design)

    @cached_property
    def _goals(self) -> Goals:
        return Goals(self._cases)

    @quiet
    def verdict(self, theory: str) -> Verdict:
        """For one problem."""
        try:
            answer = next(self._answers(theory))
            totals = Totals(*(np.asarray(value).item() for value in answer.totals.values()))
            _require(np.isfinite(totals.average_power), _BEYOND)
        except _Outside as reason:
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
        with contextlib.suppress(_Outside):
            for answer in self._answers(theory):
                holds = answer.holds & np.isfinite(answer.totals.average_power)
                for name, values in {**vars(answer.totals), "objective": self._objective(answer.totals)}.items():
                    np.copyto(columns[name], values, where=holds)
        return columns

    @property
    @quiet
    def tight(self) -> bool:
        if self._obstacle:
            return False
        cases = self._cases
        return cases.pair is not None and bool(cases.is_reciprocal.all() and cases.is_tight.all())

    @quiet
    def entropy_floor(self) -> float | None:
        """The least entropy production of any duration, where heat leaks at a constant q."""
        if self._obstacle:
            return None
        cases, pair = self._cases, self._cases.pair
        if not (isinstance(pair, ConstantPair) and self._goals.ends_in_equilibrium and cases.is_reciprocal):
            return None
        if cases.is_tight or not cases.has_constant_q:
            return None
        return float(exact.entropy_floor(pair.Th0, pair.Tc0, pair.Ch, pair.Cc, value_of(cases.q, pair.Th0, pair.Tc0)))

    @quiet
    def papers_front(self, numeric_power: float) -> tuple[_fronts.Curve, bool] | None:
        """The paper's curve, which bounds any run to Th = Tc, and whether it had to borrow the numeric power."""
        if self._obstacle or not self._goals.ends_in_equilibrium:
            return None
        borrowed = not self._cases.is_reciprocal
        power = numeric_power if borrowed else _first_order.optimum(self._pair, self._cases.L22, None).average_power
        return _fronts.paper(self._pair, power), borrowed

    @property
    def _pair(self) -> Pair:
        if self._cases.pair is None:
            raise _Outside(_BEYOND)
        return self._cases.pair

    def _objective(self, totals: Totals) -> Any:
        assert self._cases.expressions.objective is not None
        return self._cases.of_totals(self._cases.expressions.objective, totals)

    def _answers(self, theory: str) -> Iterator[_Answer]:
        """No two hold for the same case. Raises `_Outside` where none holds."""
        if self._obstacle:
            raise _Outside(self._obstacle)
        _require(is_plain(self._problem), "it knows no constraints or design variables")
        return {"exact": self._exact, "paper": self._paper, "small_gap": self._small_gap}[theory]()

    @cached_property
    def _first_order(self) -> Totals:
        return _first_order.optimum(self._pair, self._cases.L22, self._cases.duration)

    @cached_property
    def _asks_as_the_paper(self) -> Any:
        """Where the question is the paper's, put to an engine like the paper's."""
        cases, goals = self._cases, self._goals
        holds = _require(goals.ends_in_equilibrium, "it is for runs that end at Th == Tc")
        holds = _require(holds & cases.is_reciprocal, "it is for engines in linear response with L12 = L21")
        if cases.duration is not None:
            return _require(holds & goals.wants_least_entropy, _OTHER_GOAL)
        return _require(holds & goals.wants_most_power(self._first_order.average_power), _OTHER_GOAL)

    def _paper(self) -> Iterator[_Answer]:
        holds, totals = self._asks_as_the_paper, self._first_order
        reason = "first order in 1/τ" + ("" if self.tight else ", and for q = 1: with a leak it is only a bound")
        reason += ", with L22 = conductance × Th²" * self._is_endoreversible
        yield _Answer(holds, totals, reason, partial(self._tight_path, 0.0, totals.duration))

    def _small_gap(self) -> Iterator[_Answer]:
        cases, holds = self._cases, self._asks_as_the_paper
        _require(not self._pair.changes_phase, "a latent heat holds the gap open, however small it is")
        theory = SmallGap(self._pair, cases.q, cases.L22, self._first_order)
        totals, eta_C = theory.optimum(cases.duration), np.max(1 - cases.Tc0 / cases.Th0)
        reason = f"for any q, to leading order in η_C: its relative error is of order η_C = {eta_C:.2g}"

        def path() -> dict[str, Array]:
            # Crowded towards the start, where a long run with a leak does all its work.
            times = np.union1d(_PATH_TIMES, np.geomspace(1e-7, 1, 141))
            return theory.path(totals.duration, totals.duration * times)

        yield _Answer(holds, totals, reason, path, partial(_fronts.by_fraction, theory.front))

    def _exact(self) -> Iterator[_Answer]:
        if self._problem.hot.infinite and self._problem.cold.infinite:
            return self._steady()
        return self._endoreversible() if self._is_endoreversible else self._onsager()

    def _tight_path(self, entropy: float, duration: float, at: Array = _PATH_TIMES) -> dict[str, Array]:
        return _tight.path(self._pair, self._cases.L22, self._pair.end(entropy), duration, duration * at)

    def _onsager(self) -> Iterator[_Answer]:
        cases, left = self._cases, self._asks_as_the_paper
        pair, q, L22, duration = self._pair, cases.q, cases.L22, cases.duration
        if (holds := left & cases.is_tight & cases.L22_ignores_Tc).any():
            totals = _tight.optimum(pair, L22, duration)
            reason = "q = 1 and L22 does not vary with Tc, so a constant entropy rate is optimal"
            path = partial(self._tight_path, totals.entropy_production, totals.duration)
            front = partial(_fronts.by_entropy, pair, partial(_tight.at_entropy, pair, L22))
            yield _Answer(holds, totals, reason, path, front)
            if not (left := left & ~holds).any():
                return
        if self._problem.cold.infinite:
            sink = Sink(pair, q, L22, duration)
            reason = "the cold reservoir is infinite, so the optimum reduces to quadratures"
            front = partial(_fronts.by_fraction, lambda fraction: Sink(pair, q, L22, fraction[:1]).front(fraction))
            yield _Answer(left, sink.optimum(), reason, sink.path, front)
            return
        unknown = f"there is no closed form when {'L22 varies with Tc' if self.tight else '|q| < 1'} and the cold "
        unknown += "reservoir is finite, unless L22 scales as T² and the capacities are constant"
        if not isinstance(pair, ConstantPair):
            raise _Outside(unknown)
        holds = _require(left & _scaling.applies(pair, q, L22), unknown)
        cause = "the hot reservoir is infinite" if self._problem.hot.infinite else "L22 scales as T²"
        reason = f"{cause}, so only Tc/Th matters and the optimum reduces to quadratures"
        path = partial(_scaling.path, pair, q, L22, duration)
        front = partial(_fronts.by_fraction, partial(_scaling.front, pair, q, L22))
        yield _Answer(holds, _scaling.optimum(pair, q, L22, duration), reason, path, front)

    def _endoreversible(self) -> Iterator[_Answer]:
        cases, goals, pair = self._cases, self._goals, self._pair
        K, duration = cases.conductance, cases.duration

        def answer(holds: Any, totals: Totals, front: Any = None) -> _Answer:
            holds = _require(holds & cases.keeps_conductance(totals), "it is for a constant conductance")
            reason = "the conductance is constant, so the working temperature keeps a constant ratio to Th"
            return _Answer(holds, totals, reason, partial(_endoreversible.path, pair, K, totals, _PATH_TIMES), front)

        if goals.ends_freely:
            _require(duration is not None, _OTHER_GOAL)
            totals = _endoreversible.to_free_end(pair, K, duration)
            yield answer(_require(goals.wants_most("work", totals), "with a free end it is for most work"), totals)
            return
        if goals.ends_in_equilibrium.any():
            front = partial(_fronts.by_entropy, pair, partial(_endoreversible.at_entropy, pair, K))
            yield answer(self._asks_as_the_paper, _endoreversible.to_equilibrium(pair, K, duration), front)
        holds = np.isfinite(goals.final_Th) & ~goals.ends_in_equilibrium
        _require(holds, "it is for runs that end at Th == Tc, at a given Th, or freely")
        totals = _endoreversible.to_temperature(pair, K, goals.final_Th.squeeze(), duration)
        _require(np.isfinite(totals.average_power), _BEYOND)
        if duration is None:
            wanted = goals.wants_most("average_power", totals)
        else:
            wanted = goals.improves_along(_endoreversible.more_wasteful(pair, K, totals), -1)
        yield answer(_require(holds & wanted, _OTHER_GOAL), totals)

    def _steady(self) -> Iterator[_Answer]:
        cases, otherwise = self._cases, "the steady results are for plain maximum power or efficiency"
        Th, Tc, duration = cases.Th0, cases.Tc0, cases.duration
        if duration is None or Th <= Tc or not self._goals.ends_freely:
            raise _Outside(otherwise)
        engine = bind(self._problem.engine, self._problem._numbers(), float(Th), float(Tc))
        for total in ("work", "efficiency"):
            if flows := steady_flows(engine, Th, Tc, total == "efficiency"):
                heat, work = flows[0] * duration, flows[1] * duration
                totals = totals_from(duration, work, heat, (heat - work) / Tc - heat / Th, Th, Tc)
                if self._goals.wants_most(total, totals):
                    yield _Answer(True, totals, f"both reservoirs are infinite, so the optimum is steady: {flows[2]}")
                    return
        raise _Outside(otherwise)
