"""What each theory says of some cases, and of which of them it holds."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.engine import bind
from optcontrol.plant.engines.endoreversible import Endoreversible
from optcontrol.plant.totals import Totals, totals_from
from optcontrol.theory import _endoreversible, _first_order, _fronts, _scaling, _tight
from optcontrol.theory._cases import Cases
from optcontrol.theory._goals import Goals
from optcontrol.theory._pair import ConstantPair, Pair
from optcontrol.theory._sink import Sink
from optcontrol.theory._small_gap import SmallGap
from optcontrol.theory._steady import steady_optimum

BEYOND = "its closed form does not reach this run"
_OTHER_GOAL = "it is for maximum average power, or for least entropy (most work) in a given duration"
_PATH_TIMES = np.linspace(0, 1, 101)


class Answer(NamedTuple):
    """Totals for all cases, which are right where `holds`."""

    holds: Any
    totals: Totals
    reason: str
    path: Callable[..., dict[str, Array]] | None = None
    front: Callable[[], _fronts.FrontCurve] | None = None


class Outside(Exception):
    """Says why a theory has no answer to any of the cases that are left."""


def require(holds: Any, otherwise: str) -> Any:
    if not np.any(holds):
        raise Outside(otherwise)
    return holds


class Answers:
    """The theories' answers to cases without constraints or design variables."""

    def __init__(self, cases: Cases) -> None:
        self._cases, self._problem, self.goals = cases, cases.problem, Goals(cases)
        self._is_endoreversible = type(self._problem.engine) is Endoreversible

    def of(self, theory: str) -> Iterator[Answer]:
        """No two hold for the same case. Raises `Outside` where none holds."""
        return {"exact": self._exact, "paper": self._paper, "small_gap": self._small_gap}[theory]()

    @property
    def pair(self) -> Pair:
        if self._cases.pair is None:
            raise Outside(BEYOND)
        return self._cases.pair

    @property
    def is_tight(self) -> bool:
        """Whether the engine is the paper's in every case."""
        cases = self._cases
        return cases.pair is not None and bool(cases.is_reciprocal.all() and cases.is_tight.all())

    @cached_property
    def _papers_optimum(self) -> Totals:
        return _first_order.optimum(self.pair, self._cases.L22, self._cases.duration)

    @cached_property
    def _asks_as_the_paper(self) -> Any:
        """Where the question is the paper's, put to an engine like the paper's."""
        cases, goals = self._cases, self.goals
        holds = require(goals.ends_in_equilibrium, "it is for runs that end at Th == Tc")
        holds = require(holds & cases.is_reciprocal, "it is for engines in linear response with L12 = L21")
        if cases.duration is not None:
            return require(holds & goals.wants_least_entropy, _OTHER_GOAL)
        return require(holds & goals.wants_most_power(self._papers_optimum.average_power), _OTHER_GOAL)

    def _paper(self) -> Iterator[Answer]:
        holds, totals = self._asks_as_the_paper, self._papers_optimum
        reason = "first order in 1/τ" + ("" if self.is_tight else ", and for q = 1: with a leak it is only a bound")
        reason += ", with L22 = conductance × Th²" * self._is_endoreversible
        yield Answer(holds, totals, reason, partial(self._tight_path, 0.0, totals.duration))

    def _small_gap(self) -> Iterator[Answer]:
        cases, holds = self._cases, self._asks_as_the_paper
        require(not self.pair.changes_phase, "a latent heat holds the gap open, however small it is")
        theory = SmallGap(self.pair, cases.q, cases.L22, self._papers_optimum)
        totals, eta_C = theory.optimum(cases.duration), np.max(1 - cases.Tc0 / cases.Th0)
        reason = f"for any q, to leading order in η_C: its relative error is of order η_C = {eta_C:.2g}"

        def path() -> dict[str, Array]:
            # Crowded towards the start, where a long run with a leak does all its work.
            times = np.union1d(_PATH_TIMES, np.geomspace(1e-7, 1, 141))
            return theory.path(totals.duration, totals.duration * times)

        yield Answer(holds, totals, reason, path, partial(_fronts.by_fraction, theory.front))

    def _exact(self) -> Iterator[Answer]:
        if self._problem.hot.infinite and self._problem.cold.infinite:
            return self._exact_steady()
        return self._exact_endoreversible() if self._is_endoreversible else self._exact_onsager()

    def _tight_path(self, entropy: float, duration: float, at: Array = _PATH_TIMES) -> dict[str, Array]:
        return _tight.path(self.pair, self._cases.L22, self.pair.end(entropy), duration, duration * at)

    def _exact_onsager(self) -> Iterator[Answer]:
        cases, left = self._cases, self._asks_as_the_paper
        pair, q, L22, duration = self.pair, cases.q, cases.L22, cases.duration
        if (holds := left & cases.is_tight & cases.L22_ignores_Tc).any():
            totals = _tight.optimum(pair, L22, duration)
            reason = "q = 1 and L22 does not vary with Tc, so a constant entropy rate is optimal"
            path = partial(self._tight_path, totals.entropy_production, totals.duration)
            front = partial(_fronts.by_entropy, pair, partial(_tight.at_entropy, pair, L22))
            yield Answer(holds, totals, reason, path, front)
            if not (left := left & ~holds).any():
                return
        if self._problem.cold.infinite:
            sink = Sink(pair, q, L22, duration)
            reason = "the cold reservoir is infinite, so the optimum reduces to quadratures"
            front = partial(_fronts.by_fraction, lambda fraction: Sink(pair, q, L22, fraction[:1]).front(fraction))
            yield Answer(left, sink.optimum(), reason, sink.path, front)
            return
        unknown = f"there is no closed form when {'L22 varies with Tc' if self.is_tight else '|q| < 1'} and the cold "
        unknown += "reservoir is finite, unless L22 scales as T² and the capacities are constant"
        if not isinstance(pair, ConstantPair):
            raise Outside(unknown)
        holds = require(left & _scaling.applies(pair, q, L22), unknown)
        cause = "the hot reservoir is infinite" if self._problem.hot.infinite else "L22 scales as T²"
        reason = f"{cause}, so only Tc/Th matters and the optimum reduces to quadratures"
        path = partial(_scaling.path, pair, q, L22, duration)
        front = partial(_fronts.by_fraction, partial(_scaling.front, pair, q, L22))
        yield Answer(holds, _scaling.optimum(pair, q, L22, duration), reason, path, front)

    def _exact_endoreversible(self) -> Iterator[Answer]:
        cases, goals, pair = self._cases, self.goals, self.pair
        K, duration = cases.conductance, cases.duration

        def answer(holds: Any, totals: Totals, front: Any = None) -> Answer:
            holds = require(holds & cases.keeps_conductance(totals), "it is for a constant conductance")
            reason = "the conductance is constant, so the working temperature keeps a constant ratio to Th"
            return Answer(holds, totals, reason, partial(_endoreversible.path, pair, K, totals, _PATH_TIMES), front)

        if goals.ends_freely:
            require(duration is not None, _OTHER_GOAL)
            totals = _endoreversible.to_free_end(pair, K, duration)
            yield answer(require(goals.wants_most("work", totals), "with a free end it is for most work"), totals)
            return
        if goals.ends_in_equilibrium.any():
            front = partial(_fronts.by_entropy, pair, partial(_endoreversible.at_entropy, pair, K))
            yield answer(self._asks_as_the_paper, _endoreversible.to_equilibrium(pair, K, duration), front)
        holds = np.isfinite(goals.final_Th) & ~goals.ends_in_equilibrium
        require(holds, "it is for runs that end at Th == Tc, at a given Th, or freely")
        totals = _endoreversible.to_temperature(pair, K, goals.final_Th.squeeze(), duration)
        require(np.isfinite(totals.average_power), BEYOND)
        if duration is None:
            wanted = goals.wants_most("average_power", totals)
        else:
            wanted = goals.improves_along(_endoreversible.more_wasteful(pair, K, totals), -1)
        yield answer(require(holds & wanted, _OTHER_GOAL), totals)

    def _exact_steady(self) -> Iterator[Answer]:
        cases, otherwise = self._cases, "the steady results are for plain maximum power or efficiency"
        Th, Tc, duration = cases.Th0, cases.Tc0, cases.duration
        if duration is None or Th <= Tc or not self.goals.ends_freely:
            raise Outside(otherwise)
        engine = bind(self._problem.engine, self._problem._numbers(), float(Th), float(Tc))
        for total in ("work", "efficiency"):
            if steady := steady_optimum(engine, Th, Tc, total == "efficiency"):
                heat, work = steady.heat_flux * duration, steady.power * duration
                totals = totals_from(duration, work, heat, (heat - work) / Tc - heat / Th, Th, Tc)
                if self.goals.wants_most(total, totals):
                    yield Answer(True, totals, f"both reservoirs are infinite, so the optimum is steady: {steady.name}")
                    return
        raise Outside(otherwise)
