"""What the integrator needs to know of a set of initial value problems."""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array


class Ode:
    """Many problems of one shape. Each method is told which `members` it is asked about; `times` is
    (member, point) and `values` is (member, point, component).

    The first `coupled` components are states, and the others are quadratures, on which nothing depends.
    """

    coupled: int
    sizes: Array  # (member, component): errors are measured against these, plus the values themselves
    breakpoints: Array = np.zeros(0)  # no step passes one

    def slopes(self, members: Array, times: Array, values: Array) -> Array:
        """nan where the model does not hold, which makes the integrator step back."""
        raise NotImplementedError

    def linearise(self, members: Array, times: Array, values: Array) -> tuple[Array, Array]:
        """The slopes, and their Jacobian in the states; then in any parameters whose sensitivities are wanted."""
        nudges = 1e-7 * self.sizes[members, None, : self.coupled]
        shifts = np.eye(1 + self.coupled, values.shape[-1], k=-1)
        trials = values[:, :, None] + shifts * 1e-7 * self.sizes[members, None, None]
        count = times.shape[1] * len(shifts)
        slopes = self.slopes(members, np.repeat(times, len(shifts), axis=1), trials.reshape(len(members), count, -1))
        slopes = slopes.reshape(trials.shape)
        differences = (slopes[:, :, 1:] - slopes[:, :, :1]).swapaxes(2, 3) / nudges[:, :, None]
        return slopes[:, :, 0], np.where(np.isfinite(differences), differences, 0.0)

    def predict(self, members: Array, times: Array, start: Array) -> Array:
        """Where an implicit step's iteration begins. It has no effect on the result."""
        return start[:, None].repeat(times.shape[1], axis=1)

    def longest_step(self, members: Array, times: Array, values: Array) -> Array | float:
        """Asked before each step, at its start."""
        return np.inf

    def events(self, members: Array, times: Array, values: Array) -> Array | None:
        """(member, point, event): an event occurs where its entry turns negative."""
        return None

    def handle(self, members: Array, events: Array) -> Array:
        """Act on the events that these members have reached, and say which of them go on."""
        return np.zeros(len(members), dtype=bool)
