"""Two reservoirs, described by the entropy that is drawn from the hot one."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.totals import Totals, totals_from
from optcontrol.theory._numerics import floats, growth, quadrature, root


class End(NamedTuple):
    """Where a run ends that brings both reservoirs to one temperature."""

    temperature: Any
    drawn: Any  # the entropy that left the hot reservoir
    heat_in: Any
    work: Any
    hot_share: Any  # 1 / (1 + γ), at the final temperature
    warming: Any  # 1 / (Ch + Cc), at the final temperature

    def totals(self, duration: Any, entropy: Any) -> Totals:
        """Those of the run that ends here, having produced this entropy."""
        return totals_from(duration, self.work, self.heat_in, entropy, self.temperature, self.temperature)


class Pair:
    """What the theories need to know of two reservoirs, whatever their capacity laws."""

    Th0: Any
    Tc0: Any
    # The entropy production at which no heat need be drawn at all.
    most_entropy: Any

    def end(self, entropy: Any) -> End:
        raise NotImplementedError

    def hot_temperature(self, drawn: Any) -> Any:
        raise NotImplementedError

    def cold_temperature(self, received: Any) -> Any:
        raise NotImplementedError

    def heats(self, drawn: Any, received: Any) -> tuple[Any, Any]:
        """The heat that leaves the hot reservoir and enters the cold one with these entropies; nan if unknown."""
        raise NotImplementedError

    @property
    def changes_phase(self) -> bool:
        """Whether a temperature rests on a plateau on the way to the reversible end."""
        return False

    def cells(self, drawn: Any, fractions: Array) -> Array:
        """Edges from 0 to `drawn`, between which the temperatures are smooth."""
        return np.multiply.outer(fractions, drawn)

    @cached_property
    def reversible(self) -> End:
        return self.end(0.0)

    def workless_entropy(self) -> Any:
        """The entropy production of a run that delivers no work."""
        most = np.minimum(self.reversible.work / self.reversible.temperature * (1 + 1e-9), self.most_entropy)
        return root(lambda entropy: self.end(entropy).work, 0 * most, most)

    def lengths(self, L22: Any, edges: Array) -> Any:
        """∫ dQ / √L22 over each cell of the reversible path."""
        drawn, weights = quadrature(edges)
        Th = self.hot_temperature(drawn)
        return (weights * Th / np.sqrt(value_of(L22, Th, self.cold_temperature(drawn)))).sum(axis=0)

    def length(self, L22: Any, end: End) -> Any:
        """∫ dQ / √L22 from the start to an end: the thermodynamic length."""
        if not callable(L22):
            return end.heat_in / np.sqrt(L22)
        return self.lengths(L22, self.cells(end.drawn, np.linspace(0, 1, 17))).sum(axis=0)


class ConstantPair(Pair):
    def __init__(self, Th0: Any, Tc0: Any, Ch: Any, Cc: Any) -> None:
        self.Th0, self.Tc0, self.Ch, self.Cc = (floats(v) for v in np.broadcast_arrays(Th0, Tc0, Ch, Cc))
        self._logarithm = np.log1p((self.Th0 - self.Tc0) / self.Tc0)
        self._hot_share, self._cold_share = 1 / (1 + self.Cc / self.Ch), 1 / (1 + self.Ch / self.Cc)
        self._drawn = self._logarithm / (1 / self.Ch + 1 / self.Cc)
        fall, rise = self._logarithm * self._cold_share, self._logarithm * self._hot_share
        self._T_b = self.Th0 * np.exp(-fall)
        self._W_max = self._T_b * self._drawn * (growth(fall) - growth(-rise))
        self.most_entropy = self.Cc * self._logarithm

    def end(self, entropy: Any) -> End:
        warming = 1 / (self.Ch + self.Cc)
        excess = entropy * warming
        temperature, drawn = self._T_b * np.exp(excess), self._drawn - entropy * self._hot_share
        heat_in = drawn * temperature * (1 + growth(self._logarithm * self._cold_share - excess))
        work = self._W_max - self._T_b * entropy * (1 + growth(excess))
        return End(temperature, drawn, heat_in, work, self._hot_share, warming)

    def hot_temperature(self, drawn: Any) -> Any:
        return self.Th0 * np.exp(-drawn / self.Ch)

    def cold_temperature(self, received: Any) -> Any:
        return self.Tc0 * np.exp(received / self.Cc)

    def heats(self, drawn: Any, received: Any) -> tuple[Any, Any]:
        hot, cold = growth(-drawn / self.Ch), growth(received / self.Cc)
        return self.Th0 * drawn * (1 + hot), self.Tc0 * received * (1 + cold)


def value_of(coefficient: Any, Th: Any, Tc: Any) -> Any:
    return coefficient(Th, Tc) if callable(coefficient) else coefficient


def with_cases(edges: Array, pair: Pair, *others: Any) -> Array:
    """Edges along a first axis, with room behind it for all the cases of these coefficients and numbers."""
    depth = max(np.ndim(value_of(other, pair.Th0, pair.Tc0)) for other in (pair.Th0, *others))
    return edges.reshape(len(edges), *[1] * (depth + 1 - edges.ndim), *edges.shape[1:])
