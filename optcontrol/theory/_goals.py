"""Tells what a goal asks for by trying it on made-up runs, so that its spelling does not matter.

Each answer is an array of truth values, one for all cases or one for each.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.totals import Totals, totals_from
from optcontrol.theory import _probes
from optcontrol.theory._cases import Cases
from optcontrol.theory._numerics import agree
from optcontrol.theory._pair import End

_NEVER = np.zeros(1, bool)
_ROUNDING = 1e-11
# Entropy productions in units of W_max/T_b, from nearly reversible to far beyond that of a run without work.
_LOSSES = np.concatenate([np.geomspace(1e-9, 0.02, 15), np.linspace(0.05, 1.5, 30), np.geomspace(2, 1e3, 10)])[:, None]
# Values of the total that a goal may want most of, in units of its usual size, and factors that vary the other totals.
_MERITS = np.concatenate([-np.geomspace(1e3, 1e-3, 7), np.geomspace(1e-9, 1e3, 37)])[:, None, None]
_SPREAD = np.array([0.13, 0.47, 0.83])[:, None]


class Goals:
    def __init__(self, cases: Cases) -> None:
        self._cases, self._end = cases, cases.expressions.end
        self.ends_freely = cases.problem._question.end is None

    @cached_property
    def _equilibria(self) -> tuple[Array, End]:
        """Rising entropy productions, and where the runs to Th = Tc with those end."""
        pair = self._cases.pair
        assert pair is not None
        entropies = _LOSSES * pair.reversible.work / pair.reversible.temperature
        entropies = 1 / (1 / entropies + 1 / pair.most_entropy)
        return entropies, pair.end(entropies)

    def _end_at(self, Th: Any, Tc: Any) -> Any:
        assert self._end is not None
        return self._end({**self._cases.known, "Th_final": Th, "Tc_final": Tc}) + 0 * (Th + Tc)

    @cached_property
    def _ends_by_temperature(self) -> bool:
        names = {"Th_final", "Tc_final", *self._cases.known}
        return self._cases.pair is not None and self._end is not None and names.issuperset(self._end.names)

    @cached_property
    def ends_in_equilibrium(self) -> Any:
        if not self._ends_by_temperature:
            return _NEVER
        cases, T = self._cases, self._equilibria[1].temperature
        start, (Th, Tc) = self._end_at(cases.Th0, cases.Tc0), cases.region
        not_sooner = (self._end_at(Th, Tc) / start > 0) | (Th - Tc < 1e-6 * (cases.Th0 - cases.Tc0))
        return (cases.Th0 > cases.Tc0) & (abs(self._end_at(T, T) / start) < 1e-9).all(axis=0) & not_sooner.all(axis=0)

    @cached_property
    def final_Th(self) -> Any:
        """The temperature of the hot reservoir that marks the end; nan if the end is of another kind."""
        if not self._ends_by_temperature:
            return np.full(1, np.nan)
        cases = self._cases
        start = self._end_at(cases.Th0, cases.Tc0)
        slope = (self._end_at(2 * cases.Th0, cases.Tc0) - start) / cases.Th0
        final = cases.Th0 - start / slope
        coldest = cases.Tc0 if cases.problem.cold.infinite else cases.Tc0 / 2
        warmest = cases.Tc0 if cases.problem.cold.infinite else cases.Th0
        Th, Tc = _probes.between((cases.Th0, final), (coldest, warmest))
        return np.where(agree(final + self._end_at(Th, Tc) / slope, Th), final, np.nan)

    @cached_property
    def wants_least_entropy(self) -> Any:
        """Among runs to Th = Tc in the given duration, which differ in nothing else."""
        entropies, end = self._equilibria
        return self.improves_along(end.totals(self._cases.duration, entropies), -1)

    def wants_most_power(self, typical: Any) -> Any:
        """Among runs to Th = Tc of any duration. `typical` is the size of the power."""
        entropies, end = self._equilibria
        # The runs of one power must be equally good, whatever their work: take three of either sign.
        working = np.searchsorted(_LOSSES[:, 0], _SPREAD[:, 0] / 2)
        rows = np.where(_MERITS[:, 0] > 0, working, np.arange(-len(working), 0))
        work, heat_in, entropy, T = (value[rows] for value in (end.work, end.heat_in, entropies, end.temperature))
        return self._follows(totals_from(abs(work / (_MERITS * typical)), work, heat_in, entropy, T, T))

    def wants_most(self, total: str, near: Totals) -> Any:
        """Whether the objective rises with work, average_power or efficiency, whatever the other totals are."""
        size = _MERITS * abs(near[total])
        duration = near.duration * (1.0 if self._cases.duration is not None else 2 * _SPREAD)
        heat_in = near.heat_in * (0.5 + _SPREAD)
        work = size * {"work": 1.0, "average_power": duration, "efficiency": heat_in}[total]
        others = (value * (1.5 - _SPREAD) for value in (near.entropy_production, near.Th_final, near.Tc_final))
        return self._follows(totals_from(duration, work, heat_in, *others))

    def _gains(self, runs: Totals) -> Array | None:
        objective = self._cases.expressions.objective
        if objective is None:
            return None
        return -self._cases.problem._question.sense * self._cases.of_totals(objective, runs) + 0 * runs.average_power

    def improves_along(self, runs: Totals, direction: int) -> Any:
        """Whether the objective gets better from run to run along the first axis, or against it."""
        gains = self._gains(runs)
        return _NEVER if gains is None else _rises(gains[::direction])

    def _follows(self, runs: Totals) -> Any:
        """Whether the objective gets better along the first axis, and is the same along the second."""
        gains = self._gains(runs)
        if gains is None:
            return _NEVER
        noise = _ROUNDING * (abs(gains[:, :1]) + abs(np.gradient(np.nan_to_num(gains[:, :1]), axis=0)))
        return _rises(gains[:, 0]) & ~(abs(gains - gains[:, :1]) > noise).any(axis=(0, 1))


def _rises(gains: Array) -> Any:
    """Runs for which the objective has no value, such as the logarithm of a negative work, are no rivals."""
    steps, noise = np.diff(gains, axis=0), _ROUNDING * abs(gains[1:])
    return ~(steps < -noise).any(axis=0) & (steps > noise).any(axis=0)
