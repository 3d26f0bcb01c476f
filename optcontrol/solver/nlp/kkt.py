"""Linear algebra on the KKT matrix of the active rows: Newton steps, and the curvature along those rows."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from optcontrol.base.clock import Clock
from optcontrol.base.kernel import Array
from optcontrol.solver.collocation.transcription import Linearisation, Transcription
from optcontrol.solver.nlp import inertia


@dataclass(frozen=True)
class _Tuning:
    largest_dense: int = 300  # variables and path rows; beyond, the sparse factorisation is quicker
    flat: float = 1e-9  # a curvature that counts as none: a whole scale's change would gain less than any tolerance
    dual_shift: float = 1e-12  # users' constraints may repeat each other
    last_pivots: float = 1e-7  # shrinks the dense rows, so that pivoting does not spread them through the factors


_TUNING = _Tuning()


class Step(NamedTuple):
    variables: Array
    multipliers: Array
    is_minimum: Callable[[], bool]
    # The diagonal of the inverse reduced Hessian, for the duration and the design variables.
    inverse_curvatures: Callable[[], Array]


class Kkt(Protocol):
    cheap_inertia: bool

    def step(self, gradient: Array, values: Array, active: Array, shift: Array | float) -> Step:
        """The step that cancels this gradient and these values of the active rows, with `shift` added to the
        Hessian's diagonal in the variables that are not dependent. Raises LinAlgError if there is none."""


def kkt_of(nlp: Transcription, linearisation: Linearisation, clock: Clock) -> Kkt:
    """Without a Hessian in the linearisation, it is taken as zero."""
    if nlp.variable_count + min(nlp.row_count - nlp.index.dependent_count, nlp.mesh.size) <= _TUNING.largest_dense:
        return _Condensed(nlp, linearisation)
    return _Sparse(nlp, linearisation, clock)


def _dense(pattern: tuple[Array, Array], entries: Array, height: int, width: int) -> Array:
    places = (pattern[0] * width + pattern[1])[: len(entries)]
    return np.bincount(places, entries, height * width).reshape(height, width)


class _Condensed:
    """The dynamics give the states and integrals from the rest, which leaves a system a fifth of the size."""

    cheap_inertia = True

    def __init__(self, nlp: Transcription, linearisation: Linearisation) -> None:
        own, count = nlp.index.dependent_count, nlp.variable_count
        jacobian = _dense(nlp.jacobian_pattern, linearisation.jacobian, nlp.row_count + 1, count)
        half = _dense(nlp.hessian_pattern, linearisation.hessian, count, count)
        self._own, self._metric, self._hessian, self._others = own, nlp.metric[:count], half + half.T, jacobian[own:]
        self._inverse = np.linalg.inv(jacobian[:own, :own])
        self._response = -(self._inverse @ jacobian[:own, own:])
        curvature = self._hessian[:, :own] @ self._response + self._hessian[:, own:]
        self._reduced = self._response.T @ curvature[:own] + curvature[own:]
        self._watched = nlp.index.watched
        self._last: tuple[Any, ...] = ()

    def _system(self, active: Array, shift: Array | float) -> tuple[Array, Array, Callable[[], bool]]:
        """The rows that are kept, the condensed matrix, and its second-order test."""
        own, free, kept = self._own, len(self._metric) - self._own, np.flatnonzero(active[self._own :])
        slopes = self._others[kept, :own] @ self._response + self._others[kept, own:]
        system = np.zeros((free + len(kept),) * 2)
        system[:free, :free], system[free:, :free], system[:free, free:] = self._reduced, slopes, slopes.T
        diagonal = system.ravel()[:: len(system) + 1]
        diagonal[:free] += (shift + _TUNING.flat * self._metric)[own:]
        diagonal[free:] = -_TUNING.dual_shift
        return kept, system, functools.cache(lambda: inertia.is_minimum(system, np.arange(len(system)) >= free))

    def step(self, gradient: Array, values: Array, active: Array, shift: Array | float) -> Step:
        if not (self._last and self._last[0] is active and np.array_equal(self._last[1], shift)):
            self._last = active, shift, self._system(active, shift)
        own, free, (kept, system, is_minimum) = self._own, len(self._metric) - self._own, self._last[2]
        others, mending = self._others[kept], self._inverse @ -values[:own]
        pull = -gradient - self._hessian[:, :own] @ mending
        sides = pull[:own] @ self._response + pull[own:], -values[own + kept] - others[:, :own] @ mending
        columns = np.zeros((len(system), 1 + len(self._watched)))
        columns[:, 0], columns[self._watched - own, 1:] = np.concatenate(sides), np.eye(len(self._watched))
        columns = np.linalg.solve(system, columns)
        solution = columns[:, 0]
        change, multipliers = (
            np.concatenate([mending + self._response @ solution[:free], solution[:free]]),
            0.0 * active,
        )
        multipliers[own + kept] = solution[free:]
        multipliers[:own] = (
            -(gradient[:own] + self._hessian[:own] @ change + solution[free:] @ others[:, :own]) @ self._inverse
        )
        return Step(
            change,
            multipliers,
            is_minimum,
            lambda: columns[self._watched - own, 1:].diagonal(),
        )


class _Sparse:
    cheap_inertia = False

    def __init__(self, nlp: Transcription, linearisation: Linearisation, clock: Clock) -> None:
        self._nlp, self._linearisation, self._clock = nlp, linearisation, clock

    def step(self, gradient: Array, values: Array, active: Array, shift: Array | float) -> Step:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._clock.check()
        nlp, (_, jacobian, hessian), count = self._nlp, self._linearisation, self._nlp.variable_count
        kept, own = np.flatnonzero(active), nlp.index.dependent_count
        size, imposed = count + len(kept), np.append(active, False)[nlp.jacobian_pattern[0]]
        rows = count - 1 + np.cumsum(active)[nlp.jacobian_pattern[0][imposed]]
        diagonal = np.full(size, 1e-40)  # on a structurally singular matrix, SuperLU makes BLAS print
        diagonal[own:count], diagonal[count + own :] = (
            (shift + _TUNING.flat * nlp.metric[:count])[own:],
            -_TUNING.dual_shift,
        )
        i = np.concatenate([nlp.hessian_pattern[0][: len(hessian)], rows, np.arange(size)])
        j = np.concatenate([nlp.hessian_pattern[1][: len(hessian)], nlp.jacobian_pattern[1][imposed], np.arange(size)])
        half = sparse.csc_array(
            (np.concatenate([hessian, jacobian[imposed], diagonal / 2]), (i, j)), shape=(size, size)
        )
        matrix = half + half.T
        groups = nlp.groups[np.append(np.arange(count), count + kept)]
        weights = np.where(groups == len(nlp.mesh.degree), _TUNING.last_pivots, 1.0)
        try:
            factors = splu(
                sparse.csc_array(sparse.diags_array(weights) @ matrix), relax=1, panel_size=1
            )  # no large blocks
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error

        def solve(sides: Array) -> Array:
            first = factors.solve(weights * sides)
            return first + factors.solve(weights * (sides - matrix @ first))

        solution, multipliers = solve(-np.append(gradient, values[kept])), 0.0 * active
        multipliers[kept] = solution[count:]
        return Step(
            solution[:count],
            multipliers,
            lambda: inertia.is_sparse_minimum(matrix, np.arange(size) >= count, groups, self._clock),
            lambda: np.array([solve(np.eye(1, size, place)[0])[place] for place in nlp.index.watched.tolist()]),
        )
