"""The exact optimum with an infinite cold reservoir, for any q: J² = (1 − q²) L22² X² + q² L22 ν."""

from __future__ import annotations

from typing import Any

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.totals import Totals, totals_from
from optcontrol.theory._numerics import quadrature, root
from optcontrol.theory._pair import Pair, value_of, with_cases

# With a leak and a small ν the flux almost vanishes at the end, so the cells shrink towards it.
_FRACTIONS = np.concatenate([np.linspace(0, 0.9, 19), 1 - 0.1 * 0.5 ** np.arange(1, 40), [1.0]])
LOG_PRICES = (-70.0, 40.0)  # the range in which ν is sought, as logarithms of its ratio to a typical one


class Sink:
    """The least entropy in a given duration or, without one, the most average power."""

    def __init__(self, pair: Pair, q: Any, L22: Any, duration: Any) -> None:
        self._pair, self._q, self._L22, self._duration = pair, q, L22, duration
        self._edges = with_cases(pair.cells(pair.reversible.drawn, _FRACTIONS), pair, q, L22, duration)
        drawn, weights = quadrature(self._edges)
        self._along = self._coefficients(drawn)
        self._heats = weights * self._along[0]
        _, X, _, L = self._coefficients(self._edges[0])
        self._typical_price = L * X * X

    def _coefficients(self, drawn: Array) -> tuple[Any, Any, Any, Any]:
        Th, Tc = self._pair.hot_temperature(drawn), self._pair.Tc0
        return Th, abs(Th - Tc) / (Th * Tc), abs(value_of(self._q, Th, Tc)), value_of(self._L22, Th, Tc)

    def _flows(self, coefficients: tuple[Any, Any, Any, Any], price: Any) -> tuple[Any, Any, Any]:
        _, X, q, L = coefficients
        leak = (1 - q * q) * L * X
        J = np.sqrt(leak * L * X + q * q * L * price)
        control = q * (leak * X + price) / (J + leak)
        return J, self._pair.Tc0 * L * control * (q * X - control), leak * X + L * control * control

    def _integrals(self, price: Any) -> tuple[Any, Any, Any]:
        J, P, entropy_rate = self._flows(self._along, price)
        times = self._heats / J
        return times.sum(axis=(0, 1)), (times * P).sum(axis=(0, 1)), (times * entropy_rate).sum(axis=(0, 1))

    def price(self) -> Any:
        """ν for a given duration, or at maximum average power, where P = Tc ν."""
        duration = self._duration

        def mismatch(logarithm: Any) -> Any:
            price = self._typical_price * np.exp(logarithm)
            time, work, _ = self._integrals(price)
            return work / (time * self._pair.Tc0 * price) - 1 if duration is None else np.log(time / duration)

        lowest, highest = (bound + 0 * self._typical_price for bound in LOG_PRICES)
        # A run longer than that of the lowest price only adds time at rest.
        return self._typical_price * np.exp(np.where(mismatch(lowest) > 0, root(mismatch, lowest, highest), lowest))

    def optimum(self) -> Totals:
        return self._totals(self.price(), self._duration)

    def front(self, fraction: Array) -> Totals:
        """From the slowest run (fraction 0) to that without work (fraction 1)."""
        workless = root(lambda logarithm: self._integrals(self._typical_price * np.exp(logarithm))[1], *LOG_PRICES)
        return self._totals(self._typical_price * np.exp(workless) * fraction**2, None)

    def _totals(self, price: Any, duration: Any) -> Totals:
        time, work, entropy = self._integrals(price)
        Tc, heat = self._pair.Tc0 + 0 * time, self._heats.sum(axis=(0, 1)) + 0 * time
        return totals_from(time if duration is None else duration + 0 * time, work, heat, entropy, Tc, Tc)

    def path(self) -> dict[str, Array]:
        price = self.price()
        times = np.append(0.0, np.cumsum((self._heats / self._flows(self._along, price)[0]).sum(axis=0)))
        at_edges = self._coefficients(self._edges)
        return {
            "t": times,
            "Th": at_edges[0],
            "Tc": self._pair.Tc0 + 0 * times,
            "heat_flux": self._flows(at_edges, price)[0],
        }
