"""The optimum for any q, to leading order in the gap.

With s = √(1 − q²) and θ = L22 τ / (C T²), the gap closes as sinh(s θ (1 − t/τ)) / sinh(s θ), and
W/W_max = 1 − (2/q²)(s coth sθ − s²). At this order C T²/L22 equals T_b Σ_min / (2 W_max). That form is the one used,
since it suits any L22 and any capacity law, and gives the paper's results to the last digit at q = 1.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.totals import Totals
from optcontrol.theory import _first_order, _tight
from optcontrol.theory._numerics import growth, root
from optcontrol.theory._pair import Pair, value_of


class SmallGap:
    """`paper` is any of the paper's optima, whose σ τ is Σ_min."""

    def __init__(self, pair: Pair, q: Any, L22: Any, paper: Totals) -> None:
        self._pair, self._L22, self._end = pair, L22, pair.reversible
        T = self._end.temperature
        self._q = q = abs(value_of(q, T, T))
        self._s = s = np.sqrt((1 - q) * (1 + q))
        self._best_share = (q / (1 + s)) ** 2  # W/W_max of the slowest run
        self._unit_of_time = T * paper.entropy_production * paper.duration / (2 * self._end.work)

    def _extra_loss(self, theta: Any) -> Any:
        """The share of W_max that this duration loses beyond the slowest run."""
        return 2 / (self._q**2 * theta * (1 + growth(2 * self._s * theta)))

    def _theta(self, extra_loss: Any) -> Any:
        """The inverse of `_extra_loss`."""
        tight = 2 / (self._q**2 * extra_loss)
        return np.where(self._s > 0, np.log1p(2 * self._s * tight) / (2 * self._s), tight)[()]

    def _totals(self, theta: Any) -> Totals:
        extra_loss, most = self._extra_loss(theta), self._end.work
        work, lost = most * (self._best_share - extra_loss), most * (2 * self._s / (1 + self._s) + extra_loss)
        return _first_order.expanded(self._end, theta * self._unit_of_time + 0 * work, work, lost)

    def optimum(self, duration: Any) -> Totals:
        """At a given duration, or at that of maximum power."""
        if duration is not None:
            return self._totals(duration / self._unit_of_time)

        def power_slope(extra_loss: Any) -> Any:
            """W − θ dW/dθ, in units of W_max."""
            gain = self._theta(extra_loss) * extra_loss * (2 * self._s + self._q**2 * extra_loss / 2)
            return self._best_share - extra_loss - gain

        return self._totals(self._theta(root(power_slope, 1e-6 * self._best_share, self._best_share)))

    def front(self, fraction: Any) -> Totals:
        """From the slowest run (fraction 0) to that without work (fraction 1)."""
        return self._totals(self._theta(fraction * self._best_share))

    def path(self, duration: float, t: Array) -> dict[str, Array]:
        """The paper's protocol, run at the pace of the closing gap."""
        rate = self._s * duration / self._unit_of_time
        gap, closing = _gap(rate, t / duration)
        drawn, root_L22, length = _tight.along(self._pair, self._L22, self._end, 1 - gap)
        # The share of the entropy that is produced so far, which warms both reservoirs alike.
        first = _gap(rate, 0.0)[1]
        produced = (first - gap * closing - rate * self._s * (1 - gap * gap)) / (first - rate * self._s)
        warming = produced * (self.optimum(duration).Th_final - self._end.temperature)
        Th, Tc = self._pair.hot_temperature(drawn) + warming, self._pair.cold_temperature(drawn) + warming
        return {"t": t, "Th": Th, "Tc": Tc, "heat_flux": root_L22 * length * closing / duration}


def _gap(rate: float, elapsed: Any) -> tuple[Any, Any]:
    """sinh(rate (1 − elapsed)) / sinh(rate), and how fast it falls, for any rate from 0 on."""
    left = 1 - elapsed
    decay = np.exp(-rate * elapsed) / (1 + growth(-2 * rate))
    return decay * left * (1 + growth(-2 * rate * left)), decay * (1 + np.exp(-2 * rate * left)) / 2
