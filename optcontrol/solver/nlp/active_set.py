"""Which inequalities Newton's method treats as equations: the primal-dual active set rule (Hintermüller, Ito and
Kunisch, SIAM J. Optim. 13, 2002), with safeguards for Hamiltonians that are flat or concave in a control.
"""

from __future__ import annotations

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.solver.collocation.assembly import Linearisation
from optcontrol.solver.collocation.transcription import Transcription


class _Tuning(Tuning):
    # Of the tolerance: a row or a multiplier that is less than this on the wrong side is left as it is.
    slack: float = 0.003
    far: float = 3.0  # scales of a control
    settled_slope: float = 1e-7  # of the Lagrangian in a control, per share of the run


_TUNING = _Tuning()


class ActiveSet:
    def __init__(self, nlp: Transcription) -> None:
        self._nlp, self._rows, index = nlp, nlp.is_inequality.nonzero()[0], nlp.index
        if len(self._rows):
            # The rows that bound a control, each with the first of the controls that are set together there.
            slots = np.full(nlp.row_count + 2, -1)
            first = np.where(nlp.on_control, index.controls.min(axis=1, keepdims=True), -1)
            slots[index.node_rows], slots[index.opening_rows] = first, first[nlp.mesh.first_node]
            self._slots, self._controls = (
                slots[self._rows],
                np.unique(index.controls[index.controls < nlp.variable_count]),
            )
            self._is_boundary = self._rows <= index.boundary_rows.max(initial=0)

    def after(
        self, linearisation: Linearisation, change: Array, multipliers: Array, active: Array, tolerance: float
    ) -> Array:
        """The set that a step leads to; the same object if it stays."""
        if not len(rows := self._rows):
            return active
        # A bound on a total that the objective is indifferent to stays active: nothing else would fix that total.
        stays = active[rows] & (multipliers[rows] > -tolerance * np.where(self._is_boundary, 1.0, _TUNING.slack))
        excess = self._nlp.rows_after(linearisation, change)[rows]
        enters = ~active[rows] & (excess > _TUNING.slack * tolerance)
        # A step that throws controls far past their limits says nothing of the other rows.
        thrown = enters & (abs(np.append(change, 0.0)[np.minimum(self._slots, len(change))]) > _TUNING.far)
        if thrown.any():
            stays, enters = active[rows], thrown
        if not enters.any() and (stays == active[rows]).all():
            return active
        if self._nlp.index.controls.shape[1] == 1:
            # One control meets one bound at a time: the one that it breaks most.
            worst = np.zeros(self._nlp.index.one + 2)
            np.maximum.at(worst, self._slots[enters], excess[enters])
            shared = (self._slots >= 0) & (worst[self._slots] > 0)
            stays, enters = stays & ~shared, enters & (~shared | (excess == worst[self._slots]))
        binding = active.copy()
        binding[rows] = stays | enters
        return binding

    def damping(self, linearisation: Linearisation, gradient: Array, active: Array) -> Array | None:
        """What to add to the Hessian's diagonal so that each free control goes downhill, by one scale at most."""
        nlp = self._nlp
        if not len(self._rows) or not (self._slots >= 0).any():
            return None
        rows, columns = nlp.hessian_pattern
        curvature = 2 * np.bincount(rows, linearisation.hessian * (rows == columns), nlp.variable_count)
        slope, damping = abs(gradient), np.zeros(nlp.variable_count + 1)
        own = self._controls[slope[self._controls] > _TUNING.settled_slope * nlp.metric[self._controls]]
        damping[own] = np.maximum(slope[own] - curvature[own], 0.0)
        if nlp.index.controls.shape[1] == 1:
            damping[np.minimum(self._slots[active[self._rows]], nlp.variable_count)] = 0.0
        return damping[:-1] if damping.any() else None
