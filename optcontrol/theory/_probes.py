"""Temperatures at which to try a coefficient, in order to tell what it does however it is written."""

from __future__ import annotations

from typing import Any

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.theory._pair import Pair, with_cases

# Fibonacci's lattice: even in the unit square, and as fine along each side as its count allows.
_COUNT, _STRIDE = 377, 233
_ACROSS = np.arange(_COUNT) / (_COUNT - 1)
_UP = _ACROSS[np.arange(_COUNT) * _STRIDE % _COUNT]


def reachable(pair: Pair, *coefficients: Any) -> tuple[Array, Array]:
    """Th and Tc, along a first axis, all over the region in which runs to Th = Tc lie."""
    across, up = (with_cases(side, pair, *coefficients, np.zeros(1)) for side in (_ACROSS, _UP))
    Th = pair.Th0 + across * (pair.reversible.temperature - pair.Th0)
    warmest = np.where(np.isinf(pair.most_entropy), pair.Tc0, Th)
    return Th, pair.Tc0 + up * (warmest - pair.Tc0)


def between(hot: tuple[Any, Any], cold: tuple[Any, Any]) -> tuple[Array, Array]:
    """Th and Tc, along a first axis, all over the box with these sides."""
    return hot[0] + _ACROSS[:, None] * (hot[1] - hot[0]), cold[0] + _UP[:, None] * (cold[1] - cold[0])
