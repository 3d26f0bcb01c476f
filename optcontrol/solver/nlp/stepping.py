"""How far an optimiser without a line search may trust its quadratic model."""

from __future__ import annotations

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.solver.collocation.transcription import Transcription

SHIFTS = (0.0, 1e-4, 1e-2, 0.1, 1.0, 10.0, 100.0, 1e4)  # of the Hessian, tried until the problem is convex


class _Tuning(Tuning):
    # How far a step may move a state, a control and a design variable: the model is roughly quadratic that far.
    reach: tuple[float, float, float] = (0.5, 1.5, 0.3)
    farthest: float = 1e5  # from the start: the iterates have run away
    shortest: float = 1e-3  # of its first length: a phase is collapsing, which IPOPT will confirm


_TUNING = _Tuning()


class GivenUp(Exception):
    pass


class StepLimits:
    def __init__(self, nlp: Transcription) -> None:
        self._nlp, index = nlp, nlp.index
        reach = np.full(index.one + 1, np.inf)
        reach[index.states], reach[index.controls], reach[index.design] = _TUNING.reach
        self._reach = reach[: nlp.variable_count]

    def _phase_lengths(self, variables: Array) -> Array:
        times = self._nlp.physical(variables)[self._nlp.index.times]
        return times[1:] - times[:-1]

    def length(self, variables: Array, change: Array) -> float:
        """Within the reach of each variable; and no phase more than doubles or halves."""
        growth = self._phase_lengths(variables + change) / self._phase_lengths(variables) - 1
        reach = self._reach * np.maximum(1.0, abs(variables))
        return 1 / max(1.0, (abs(change) / reach).max(), growth.max(), -2 * growth.min())

    def require_near(self, variables: Array, start: Array) -> None:
        collapsing = self._phase_lengths(variables) < _TUNING.shortest * self._phase_lengths(start)
        if collapsing.any() or abs(variables - start).max() > _TUNING.farthest:
            raise GivenUp("the run leaves its scales")
