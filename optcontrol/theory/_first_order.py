"""The paper's optimum for any pair of reservoirs: everything is expanded about the reversible end."""

from __future__ import annotations

from typing import Any

from optcontrol.plant.totals import Totals, totals_from
from optcontrol.theory._pair import End, Pair


def optimum(pair: Pair, L22: Any, duration: Any) -> Totals:
    """At a given duration, or at that of maximum power."""
    end = pair.reversible
    coefficient = pair.length(L22, end) ** 2
    if duration is None:
        duration = 2 * end.temperature * coefficient / end.work
    lost = end.temperature * coefficient / duration
    return expanded(end, duration, end.work - lost, lost)


def expanded(end: End, duration: Any, work: Any, lost: Any) -> Totals:
    """The totals of a run that loses this much of the reversible work."""
    final = end.temperature + lost * end.warming
    return totals_from(duration, work, end.heat_in - lost * end.hot_share, lost / end.temperature, final, final)


def tradeoff(relative_efficiency: Any, asymmetry: Any) -> Any:
    scaled = asymmetry * relative_efficiency
    return 4 * scaled * (1 - relative_efficiency) / (scaled + 1 - relative_efficiency) ** 2
