"""The theories' power-efficiency curves, from the run without work to the slowest."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.totals import Totals
from optcontrol.theory import _first_order
from optcontrol.theory._pair import Pair

FrontCurve = dict[str, Array]
_FRACTIONS = np.linspace(0, 1, 201)
_SLOWEST = 1e-5  # a fraction at which the efficiency has come to its limit


def _closed(efficiency: Any, power: Any, best: float) -> FrontCurve:
    return {"efficiency": np.append(efficiency, best), "average_power": np.append(power, 0.0)}


def paper(pair: Pair, most_power: float) -> FrontCurve:
    end = pair.reversible
    best = end.work / end.heat_in
    shape = _first_order.tradeoff(_FRACTIONS, 1 - best * end.hot_share)
    return {"efficiency": best * _FRACTIONS, "average_power": most_power * shape}


def by_entropy(pair: Pair, at_entropy: Callable[[float], Totals]) -> FrontCurve:
    """For an engine without a leak, whose slowest run is reversible."""
    rows = [at_entropy(entropy) for entropy in _FRACTIONS[:0:-4] * pair.workless_entropy()]
    best = pair.reversible.work / pair.reversible.heat_in
    return _closed([row.efficiency for row in rows], [row.average_power for row in rows], best)


def by_fraction(at: Callable[[Array], Totals]) -> FrontCurve:
    """For runs given by a fraction that is 1 without work, and 0 for the slowest."""
    runs: Any = at(np.append(_FRACTIONS[:0:-1], np.geomspace(_FRACTIONS[1], _SLOWEST, 10)[1:]))
    return _closed(runs.efficiency, runs.average_power, runs.efficiency[-1])
