"""The reservoirs and the engine of a problem, or of several at once, as the theories see them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.problem import Problem
from optcontrol.plant.totals import Totals
from optcontrol.theory import _probes
from optcontrol.theory._expressions import Expressions, Function
from optcontrol.theory._materials import MaterialPair
from optcontrol.theory._numerics import agree
from optcontrol.theory._pair import ConstantPair, Pair, value_of


class Cases:
    """Problems that differ only in numbers. Where those differ they are arrays, with the problems on the last axis.

    With capacity laws, only `engine.q` may differ. `design` gives the values of any design variables.
    What the engine does is told as arrays of truth values, one for all problems or one for each.
    """

    def __init__(
        self, problems: Sequence[Problem], expressions: Expressions, design: Mapping[str, float] | None = None
    ) -> None:
        self.problem, self.count, self.expressions = problems[0], len(problems), expressions
        self._problems, self._scopes = problems, [problem._numbers(design) for problem in problems]
        keys = [*self.problem.inputs, *self.problem._design]
        self.known = {key: _merged([scope.known[key] for scope in self._scopes]) for key in keys}
        self.Th0, self.Tc0 = self._input("hot", "temperature"), self._input("cold", "temperature")
        self.duration = None if self.problem.goal.duration is None else self._input("goal", "duration")

    def _input(self, part: str, name: str) -> Any:
        key, stated = f"{part}.{name}", [getattr(getattr(problem, part), name) for problem in self._problems]
        return _merged([scope.value(key, value) for scope, value in zip(self._scopes, stated, strict=True)])

    @cached_property
    def pair(self) -> Pair | None:
        """None between two infinite reservoirs, and for capacity laws unless the hot one starts hotter."""
        problem, system, laws = self.problem, self.expressions.system, self.expressions.laws
        if problem.hot.infinite and problem.cold.infinite:
            return None
        if system is None or laws is None:
            Th0 = self.Th0 if self.count == 1 else np.atleast_1d(self.Th0)
            return ConstantPair(Th0, self.Tc0, *(self._input(side, "heat_capacity") for side in ("hot", "cold")))
        if self.Th0 <= self.Tc0:
            return None
        design = np.array([self.known[name] for name in system.design_names])
        pair = laws.pair(design, system.input_values(problem), (self.Th0, self.Tc0))
        return pair.simplified() if isinstance(pair, MaterialPair) else pair

    def of_totals(self, function: Function, totals: Totals) -> Any:
        return function({**self.known, **vars(totals)})

    def _coefficient(self, index: int) -> Any:
        assert self.expressions.response is not None
        function, known = self.expressions.response[index], self.known  # a closure over self would be a cycle
        if {"Th", "Tc"}.isdisjoint(function.names):
            return function(known)
        return lambda Th, Tc: function({**known, "Th": Th, "Tc": Tc})

    @cached_property
    def q(self) -> Any:
        """|q|: a number, or a function of Th and Tc."""
        return self._coefficient(0)

    @cached_property
    def L22(self) -> Any:
        return self._coefficient(1)

    @cached_property
    def region(self) -> tuple[Array, Array]:
        """Th and Tc all over the region in which runs to Th = Tc lie."""
        assert self.pair is not None
        return _probes.reachable(self.pair)

    def _everywhere(self, coefficient: Any) -> Any:
        return value_of(coefficient, *self.region)

    @cached_property
    def is_reciprocal(self) -> Any:
        """In linear response, with L12 = L21."""
        if self.expressions.response is None:
            return np.zeros(1, bool)
        return agree(self._everywhere(self._coefficient(2)), 1.0)

    @cached_property
    def is_tight(self) -> Any:
        # Finer than `agree`, since the leak goes as √(1 − q²).
        return np.atleast_2d(self._everywhere(self.q) > 1 - 1e-15).all(axis=0)

    @property
    def has_constant_q(self) -> Any:
        return agree(self._everywhere(self.q), value_of(self.q, self.Th0, self.Tc0))

    @property
    def L22_ignores_Tc(self) -> Any:
        return agree(self._everywhere(self.L22), value_of(self.L22, self.region[0], self.Tc0))

    @property
    def conductance(self) -> Any:
        """That of an endoreversible engine, at the start."""
        return value_of(self.L22, self.Th0, self.Tc0) / self.Th0**2

    def keeps_conductance(self, run: Totals) -> Any:
        Th, Tc = _probes.between((self.Th0, run.Th_final), (self.Tc0, run.Tc_final))
        return agree(value_of(self.L22, Th, Tc) / Th**2, self.conductance)


def _merged(values: list[float]) -> Any:
    """One number if all are the same, so that what depends on it alone is computed once."""
    return np.float64(values[0]) if values.count(values[0]) == len(values) else np.array(values)
