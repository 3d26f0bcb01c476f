"""Steps many initial value problems side by side, each with its own step size."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from optcontrol.base.clock import Clock
from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.ocp import polynomials
from optcontrol.simulation.ode import Ode
from optcontrol.simulation.steppers import Stepper


class _Tuning(Tuning):
    safety: float = 0.8  # aims below the allowed error, so that few steps are rejected
    growth: tuple[float, float] = (0.2, 5.0)  # of a step over the last
    shortest: float = 1e-14  # of the time reached: rounding swallows a shorter step
    zoom_points: int = 17  # into which an event's bracket is cut at a time


_TUNING = _Tuning()
_NONE = np.zeros(0, dtype=int)


class Steps(NamedTuple):
    """One accepted step for each of these members."""

    members: Array
    times: Array
    lengths: Array
    values: Array  # (member, the stepper's position, component)
    sensitivity: Array | None
    kept: Array | None = None  # if events cut some short: the share of each that is left


class Integration:
    """Iterating gives the accepted steps. Then `times` and `values` are where each member stopped, and `finished`
    says whether that was at its end or at an event, rather than because no step succeeded.
    """

    def __init__(
        self, ode: Ode, stepper: Stepper, start: Array, span: tuple[Array, Array], clock: Clock, most_steps: int
    ) -> None:
        self._ode, self._stepper, self._clock, self.most_steps = ode, stepper, clock, most_steps
        self.values, self.times, self._ends = start.copy(), span[0].astype(float), span[1]
        self.finished, self.attempts = np.zeros(len(start), dtype=bool), 0
        self._fit = polynomials.fit_through(tuple(stepper.positions))

    def __iter__(self) -> Iterator[Steps]:
        ode, members = self._ode, np.arange(len(self.times))
        proposals = np.full(len(members), np.inf)
        while len(members) and self.attempts < self.most_steps:
            self._clock.check()
            self.attempts += 1
            times, start = self.times[members], self.values.take(members, 0)
            stops = self._ends[members]
            if len(ode.breakpoints):
                after = ode.breakpoints.searchsorted(times, side="right")
                stops = np.minimum(stops, np.append(ode.breakpoints, np.inf)[after])
            lengths = np.minimum(np.minimum(proposals, ode.longest_step(members, times, start)), stops - times)
            values, error, sensitivity = self._stepper.attempt(ode, members, times, start, lengths)
            factors = _TUNING.safety * error ** (-1 / self._stepper.order)
            proposals = lengths * np.minimum(np.fmax(factors, _TUNING.growth[0]), _TUNING.growth[1])
            steps, accepted = Steps(members, times, lengths, values, sensitivity), error <= 1
            if accepted.all():
                going = ~(yield from self._advance(steps, stops))
            else:
                if accepted.any():
                    steps = Steps(*(None if part is None else part[accepted] for part in steps))  # type: ignore[arg-type]
                    yield from self._advance(steps, stops[accepted])
                going = ~self.finished[members] & (accepted | (proposals > _TUNING.shortest * abs(times)))
            members, proposals = members[going], proposals[going]

    def _advance(self, steps: Steps, stops: Array) -> Generator[Steps, None, Array]:
        """Returns which of these members have finished."""
        members, at_stop = steps.members, steps.lengths >= stops - steps.times
        steps, hit, events = self._cut_at_events(steps)
        at_stop[hit] = False
        self.times[members] = times = np.where(at_stop, stops, steps.times + steps.lengths)
        self.values[members] = steps.values[:, -1]
        yield steps
        finished = times >= self._ends[members]
        if len(hit):
            finished[hit] |= ~self._ode.handle(members[hit], events)
            at_stop[hit] = True
        self.finished[members] = finished
        if len(changed := members[at_stop & ~finished]):
            self._stepper.forget(changed)
        return finished

    def _cut_at_events(self, steps: Steps) -> tuple[Steps, Array, Array]:
        """The steps, each ending at its first event; the rows of those that have one; and which it is."""
        positions = self._stepper.positions
        signs = self._ode.events(steps.members, steps.times[:, None] + steps.lengths[:, None] * positions, steps.values)
        if signs is None or not (passed := signs[:, 1:] < 0).any():
            return steps, _NONE, _NONE
        hit = np.logical_or.reduce(passed, axis=(1, 2)).nonzero()[0]
        each, coefficients = np.arange(len(hit)), self._fit @ steps.values[hit]
        signs, grid = signs[hit], positions + np.zeros((len(hit), 1))
        for zoom in range(self._stepper.zooms + 1):
            after = 1 + (signs[:, 1:] < 0).any(axis=2).argmax(axis=1)
            low, high = grid[each, after - 1, None], grid[each, after, None]
            before, beyond = np.maximum(signs[each, after - 1], 0.0), signs[each, after]
            if zoom < self._stepper.zooms:
                grid = low + (high - low) * np.linspace(0, 1, _TUNING.zoom_points)
                times = steps.times[hit, None] + steps.lengths[hit, None] * grid
                found = self._ode.events(steps.members[hit], times, self.interpolate(coefficients, grid))
                assert found is not None
                signs = np.concatenate([found[:, :-1], beyond[:, None]], axis=1)  # rounding must not lose the event
        shares = np.where(beyond < 0, np.fmin(before / (before - beyond), 1.0), np.inf)
        reached = low + (high - low) * shares.min(axis=1, keepdims=True)
        steps.values[hit] = self.interpolate(coefficients, reached * positions)
        kept = np.ones(len(steps.members))
        kept[hit] = reached[:, 0]
        return steps._replace(lengths=steps.lengths * kept, kept=kept), hit, shares.argmin(axis=1)

    def fit(self, steps: Steps) -> Array:
        """Coefficients for `interpolate`."""
        return self._fit @ steps.values

    @staticmethod
    def interpolate(coefficients: Array, positions: Array) -> Array:
        """Steps' values at (step, position)."""
        return polynomials.basis(positions, coefficients.shape[-2]) @ coefficients
