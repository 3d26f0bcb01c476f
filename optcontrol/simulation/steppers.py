"""One step of the integrator: accurate and implicit, or rough and cheap."""

from __future__ import annotations

import functools
from typing import NamedTuple, Protocol

import numpy as np

from optcontrol.base.kernel import Array, largest
from optcontrol.ocp import polynomials
from optcontrol.simulation.ode import Ode


class Attempt(NamedTuple):
    values: Array  # (member, position, component)
    error: Array  # over that allowed; nan if the step failed
    sensitivity: Array | None = None  # of the last values to the first states and the parameters


class Stepper(Protocol):
    positions: Array  # within a step, from 0 to 1: the path is the polynomial through the values there
    order: int  # of the error estimate
    zooms: int  # how often the bracket of an event is narrowed

    def attempt(self, ode: Ode, members: Array, times: Array, start: Array, lengths: Array) -> Attempt: ...

    def forget(self, members: Array) -> None:
        """The equations of these members have changed."""


@functools.cache
def _tableau(count: int) -> tuple[Array, Array, Array]:
    """The positions, the Runge-Kutta matrix, and the weights of the slopes in the defect."""
    rules = polynomials.radau()
    nodes, fit = rules.nodes[count, :count], rules.node_fit[count, :count, :count]
    matrix = np.linalg.inv(rules.stiffness[count, :count, 1 : count + 1]) * rules.weights[count, :count]
    return np.append(0.0, nodes), matrix, np.append(1.0, -((-1.0) ** np.arange(count)) @ fit) / count**2


class Radau:
    """Radau IIA with eight stages, which is L-stable. The error estimate is the defect at the step's start,
    filtered as in Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8.
    """

    stages, iterations = 8, 10
    order, zooms = stages + 1, 5

    def __init__(self, accuracy: float) -> None:
        self._accuracy, (self.positions, self._matrix, self._defect) = accuracy, _tableau(self.stages)

    def forget(self, members: Array) -> None:
        pass

    def attempt(self, ode: Ode, members: Array, times: Array, start: Array, lengths: Array) -> Attempt:
        n, count, size, h = ode.coupled, self.stages, len(members), lengths[:, None, None]
        at = times[:, None] + lengths[:, None] * self.positions
        values = ode.predict(members, at, start)
        values[:, 0], sizes = start, ode.sizes.take(members, 0)
        for _ in range(self.iterations):
            slopes, jacobian = ode.linearise(members, at, values)
            broken = ~np.isfinite(slopes.reshape(size, -1).sum(axis=1) + jacobian.reshape(size, -1).sum(axis=1))
            if broken.any():
                slopes[broken], jacobian[broken] = 0.0, 0.0
            # One solve gives Newton's correction, and the response to the first states and to the parameters.
            sides, own = np.empty((size, count, n, 1 + jacobian.shape[-1])), h[..., None] * jacobian[:, 1:, :n]
            sides[..., 0] = start[:, None, :n] + h * (self._matrix @ slopes[:, 1:, :n]) - values[:, 1:, :n]
            sides[..., 1 : 1 + n] = np.eye(n)
            sides[..., 1 + n :] = (self._matrix @ own[..., n:].reshape(size, count, -1)).reshape(own[..., n:].shape)
            coupling = (
                own[..., :n].swapaxes(1, 2).reshape(size, 1, n, count * n) * self._matrix.repeat(n, axis=1)[:, None]
            )
            system = np.eye(count * n) - coupling.reshape(size, count * n, count * n)
            flat = np.linalg.solve(system, sides.reshape(size, count * n, sides.shape[-1]))
            response = flat.reshape(sides.shape)
            values[:, 1:, :n] += response[..., 0]
            stiffness = lengths * largest(jacobian[:, 0].diagonal(0, 1, 2)[:, :n])
            moved = largest(response[..., 0] / sizes[:, None, :n], 2)
            unsettled = moved * moved * (1 + stiffness) > 0.1 * self._accuracy
            if not (unsettled & ~broken).any():
                break
        slopes[:, 1:] += np.einsum("mkij,mkj->mki", jacobian[:, 1:, :, :n], response[..., 0])
        values[:, 1:, n:] = start[:, None, n:] + h * (self._matrix @ slopes[:, 1:, n:])
        weighted = (jacobian[:, 1:, n:] * (h * self._matrix[-1, :, None])[..., None]).swapaxes(1, 2)
        quadratures = weighted[..., :n].reshape(*weighted.shape[:2], count * n) @ flat[..., 1:]
        quadratures[..., n:] += np.einsum("mikj->mij", weighted[..., n:])
        error = self._error(slopes, jacobian[:, 0, :, :n], h) / (sizes + abs(values[:, -1])) / self._accuracy
        sensitivity = np.concatenate([response[:, -1, :, 1:], quadratures], axis=1)
        return Attempt(values, np.where(broken | unsettled, np.nan, largest(error)), sensitivity)

    def _error(self, slopes: Array, jacobian: Array, h: Array) -> Array:
        """A stiff transient shows in the defect, though the method damps it rightly. Filtering twice removes it."""
        n, reach = jacobian.shape[-1], h / self.stages**2
        raw = h * (self._defect @ slopes)[..., None]
        damping = np.linalg.inv(np.eye(n) - reach * jacobian[:, :n])
        once = damping @ raw[:, :n]
        twice = damping @ once
        return np.concatenate([twice, raw[:, n:] + reach * (jacobian[:, n:] @ (once + twice))], axis=1)[..., 0]


class Heun:
    """The trapezoidal rule on Euler's prediction, whose slope also starts the next step: one evaluation a step."""

    positions, order, zooms = np.array([0.0, 1.0]), 2, 0

    def __init__(self, accuracy: float, shape: tuple[int, ...]) -> None:
        self._accuracy, self._slopes, self._any_unknown = accuracy, np.full(shape, np.nan), True

    def forget(self, members: Array) -> None:
        self._slopes[members], self._any_unknown = np.nan, True

    def attempt(self, ode: Ode, members: Array, times: Array, start: Array, lengths: Array) -> Attempt:
        first, h = self._slopes.take(members, 0), lengths[:, None]
        if self._any_unknown and (unknown := np.isnan(first[:, 0])).any():
            first[unknown] = ode.slopes(members[unknown], times[unknown, None], start[unknown, None])[:, 0]
        self._any_unknown, predicted = False, start + h * first
        second = ode.slopes(members, times[:, None] + h, predicted[:, None])[:, 0]
        values, correction = start[:, None].repeat(2, axis=1), (0.5 * h) * (second - first)
        values[:, 1] = reached = predicted + correction
        error = largest(correction / (ode.sizes.take(members, 0) + abs(reached))) / self._accuracy
        self._slopes[members] = np.where(error[:, None] <= 1, second, first)
        return Attempt(values, error)
