"""The exact optimum for any q, where L22 scales as T² and the capacities are constant.

Then the rates of ln Th and ln Tc depend only on ℓ = ln(Th/Tc) and the load, and so does the entropy rate s. With w the
rate at which ℓ falls, the best load at each ℓ minimises (s + ν)/w, for one price of time ν.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.totals import Totals
from optcontrol.theory import _probes
from optcontrol.theory._numerics import agree, quadrature, root
from optcontrol.theory._pair import ConstantPair, value_of, with_cases
from optcontrol.theory._sink import LOG_PRICES

# With a leak, the run slows down as ℓ → 0 until the price takes over, so the cells shrink towards that end.
_LAYERS = 3.0 ** np.arange(-5, 0)
_FIRST_MESH = np.array([0.0, *_LAYERS, 2 / 3, 1.0])
_TOLERANCE = 1e-11  # of each cell against its halves, whose sum is then good to rounding
_MOST_REFINEMENTS = 30
_PATH_STEPS = 16


def applies(pair: ConstantPair, q: Any, L22: Any) -> Any:
    Th, Tc = _probes.reachable(pair, q, L22)
    alike = pair.Th0, Tc * (pair.Th0 / Th)
    scales = agree(value_of(L22, Th, Tc) / Th**2, value_of(L22, *alike) / pair.Th0**2)
    return scales & agree(value_of(q, Th, Tc) + 0 * Th, value_of(q, *alike))


class _Law(NamedTuple):
    """The engine at some values of ℓ, in units in which Th = 1."""

    q: Any
    L22: Any
    force: Any
    leak: Any

    @classmethod
    def at(cls, pair: ConstantPair, q: Any, L22: Any, logarithms: Array) -> _Law:
        Tc, force = pair.Th0 * np.exp(-logarithms), np.expm1(logarithms)
        q, L22 = abs(value_of(q, pair.Th0, Tc)), value_of(L22, pair.Th0, Tc) / pair.Th0**2
        return cls(q, L22, force, (1 - q) * (1 + q) * L22 * force)

    def rates(self, hot_share: Any, price: Any) -> tuple[Any, Any]:
        """J/Th and s at the best load: the positive root u of q L u² + 2 (leak − hot_share ν) u = q (leak X + ν)."""
        least, slope = self.leak * self.force, self.leak - hot_share * price
        gain, cost = self.q * self.L22, self.q * (least + price)
        larger = np.sqrt(slope * slope + gain * cost) + abs(slope)
        u = np.where(slope > 0, cost / larger, larger / gain)
        return self.leak + gain * u, least + self.L22 * u * u


class _Mesh:
    """Quadrature over ℓ, in cells given as fractions of its first value."""

    def __init__(self, pair: ConstantPair, q: Any, L22: Any, cases: Any, fractions: Array) -> None:
        self._pair, self._hot_share = pair, pair.reversible.hot_share
        self.edges = with_cases(fractions, pair, q, L22, cases) * np.log1p((pair.Th0 - pair.Tc0) / pair.Tc0)
        logarithms, weights = quadrature(self.edges)
        self._law, self._weights = _Law.at(pair, q, L22, logarithms), weights / (1 / pair.Ch + 1 / pair.Cc)

    @property
    def _ceiling(self) -> Any:
        """The most power of any instant, over Tc, which bounds the price at maximum average power."""
        return (self._law.L22 * (self._law.q * self._law.force) ** 2).max(axis=(0, 1)) / 4

    def cells(self, price: Any) -> Array:
        """The time spent in each cell, and the entropy produced there."""
        flow, entropy_rate = self._law.rates(self._hot_share, price)
        times = self._weights / (flow + self._hot_share * entropy_rate)
        return np.array([times.sum(axis=0), (times * entropy_rate).sum(axis=0)])

    def price(self, duration: Any) -> Any:
        ceiling = self._ceiling
        if duration is None:
            return ceiling * root(lambda x: self._surplus(ceiling * x * x), 1e-15 + 0 * ceiling, 1.0, _TOLERANCE) ** 2

        def overtime(logarithm: Any) -> Any:
            return np.log(self.cells(ceiling * np.exp(logarithm))[0].sum(axis=0) / duration)

        lowest, highest = LOG_PRICES
        # A run longer than that of the lowest price only adds time at rest.
        return ceiling * np.exp(root(overtime, lowest, np.where(overtime(lowest) > 0, highest, lowest)))

    def workless_price(self) -> Any:
        ceiling = self._ceiling
        return ceiling * np.exp(
            root(lambda x: self._pair.end(self.cells(ceiling * np.exp(x))[1].sum(axis=0)).work, *LOG_PRICES)
        )

    def _surplus(self, price: Any) -> Any:
        """Zero at maximum average power, where W/τ equals dW/dτ = T̃ ν."""
        time, entropy = self.cells(price).sum(axis=1)
        end = self._pair.end(entropy)
        return end.work - end.temperature * price * time


def _divided(fractions: Array, parts: int) -> Array:
    return np.append(np.linspace(fractions[:-1], fractions[1:], parts, endpoint=False).T, 1.0)


def _resolved(
    pair: ConstantPair, q: Any, L22: Any, cases: Any, price_on: Callable[[_Mesh], Any]
) -> tuple[Array, Any, Array]:
    """A mesh that is fine enough, the price, and the time and the entropy: nan where they did not converge."""
    fractions = _FIRST_MESH
    for _ in range(_MOST_REFINEMENTS):
        mesh, halves = (_Mesh(pair, q, L22, cases, cuts) for cuts in (fractions, _divided(fractions, 2)))
        price = price_on(mesh)
        coarse, fine = mesh.cells(price), halves.cells(price)
        sums = fine.sum(axis=1)
        rough = (abs(fine[:, ::2] + fine[:, 1::2] - coarse) > _TOLERANCE * sums[:, None]).any(axis=0)
        split = rough.reshape(len(rough), -1).any(axis=1)
        if not split.any():
            break
        middles = (fractions[1:] + fractions[:-1]) / 2
        fractions = np.union1d(fractions, [*middles[1:][split[1:]], *(fractions[1] * _LAYERS if split[0] else ())])
    return fractions, price, np.where(rough.any(axis=0), np.nan, sums)


def optimum(pair: ConstantPair, q: Any, L22: Any, duration: Any) -> Totals:
    """At a given duration, or at that of maximum power."""
    _, price, (time, entropy) = _resolved(pair, q, L22, duration, lambda mesh: mesh.price(duration))
    if duration is not None:  # dσ/dτ = −ν takes up what the price misses
        time, entropy = duration + 0 * time, entropy - price * np.minimum(duration - time, _TOLERANCE * time)
    return pair.end(entropy).totals(time, entropy)


def front(pair: ConstantPair, q: Any, L22: Any, fraction: Array) -> Totals:
    """From the slowest run (fraction 0) to that without work (fraction 1)."""
    _, _, (time, entropy) = _resolved(pair, q, L22, fraction, lambda mesh: mesh.workless_price() * fraction**2)
    return pair.end(entropy).totals(time, entropy)


def path(pair: ConstantPair, q: Any, L22: Any, duration: float | None) -> dict[str, Array]:
    fractions, price, _ = _resolved(pair, q, L22, duration, lambda mesh: mesh.price(duration))
    mesh, end = _Mesh(pair, q, L22, duration, _divided(fractions, _PATH_STEPS)), pair.reversible
    t, entropy = (np.append(0.0, np.cumsum(gains[::-1])) for gains in mesh.cells(price))
    logarithms = mesh.edges[::-1]
    Th = pair.hot_temperature(end.drawn * (1 - logarithms / logarithms[0]) - end.hot_share * entropy)
    flow, _ = _Law.at(pair, q, L22, logarithms).rates(end.hot_share, price)
    t[-1] = max(t[-1], duration or 0.0)
    return {"t": t, "Th": Th, "Tc": Th * np.exp(-logarithms), "heat_flux": flow * Th}
