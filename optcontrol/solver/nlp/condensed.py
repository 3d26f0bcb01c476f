"""Dense linear algebra for a small program, or a batch of them along a leading axis.

The dynamics give the states and integrals from the rest, which leaves a system a fifth of the size.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from optcontrol.base.kernel import Array, scatter
from optcontrol.solver.collocation.transcription import Linearisation, Transcription
from optcontrol.solver.nlp import inertia
from optcontrol.solver.nlp.kkt import DUAL_SHIFT, FLAT, Step


class Condensed:
    cheap_inertia = True

    def __init__(self, nlp: Transcription) -> None:
        self._nlp, count = nlp, nlp.variable_count
        self._places = [rows * count + columns for rows, columns in (nlp.jacobian_pattern, nlp.hessian_pattern)]
        self._flat = FLAT * nlp.metric[:count]
        self._jacobian = self._hessian = np.zeros(0)  # the entries that the matrices are of

    def factorise(
        self, linearisation: Linearisation, active: Array, shift: Array | float, stiffness: Array | None = None
    ) -> CondensedFactors:
        nlp, (_, jacobian, hessian) = self._nlp, linearisation
        own, count, batch = nlp.index.dependent_count, nlp.variable_count, jacobian.shape[:-1]
        if jacobian is not self._jacobian:
            self._rows = scatter(self._places[0], jacobian, (nlp.row_count + 1) * count).reshape(*batch, -1, count)
            self._inverse = np.linalg.inv(self._rows[..., :own, :own])
            self._response = self._inverse @ -self._rows[..., :own, own:]
        if hessian is not self._hessian:
            half = scatter(self._places[1][: hessian.shape[-1]], hessian, count * count).reshape(*batch, count, count)
            self._curvature = half + half.mT
        self._jacobian, self._hessian, curvature = jacobian, hessian, self._curvature
        if stiffness is not None:
            rows = self._rows[:-1][nlp.is_inequality]
            curvature = curvature + (rows.T * stiffness) @ rows
        kept = own + active[own:].nonzero()[0]
        matrices = self._inverse, self._response, curvature, self._rows[..., kept, :]
        return CondensedFactors(*matrices, kept, (shift + self._flat)[own:], nlp.index.watched - own)


class CondensedFactors:
    """`response` is that of the dependent variables to the free ones, and `rows` are the other `kept` ones."""

    def __init__(
        self, inverse: Array, response: Array, hessian: Array, rows: Array, kept: Array, shift: Array, watched: Array
    ) -> None:
        self._inverse, self._response, self._hessian, self._rows = inverse, response, hessian, rows
        self._kept, self._watched, (*batch, own, free) = kept, watched, response.shape
        size, pulls = free + len(kept), hessian[..., :own] @ response + hessian[..., own:]
        self._system = system = np.zeros((*batch, size, size))
        system[..., :free, :free] = response.mT @ pulls[..., :own, :] + pulls[..., own:, :]
        system[..., free:, :free] = slopes = rows[..., :own] @ response + rows[..., own:]
        system[..., :free, free:] = slopes.mT
        diagonal = system.reshape(*batch, -1)[..., :: size + 1]
        diagonal[..., :free] += shift
        diagonal[..., free:] = -DUAL_SHIFT

    def step(self, gradient: Array, values: Array) -> Step:
        (own, free), gradient, values = self._response.shape[-2:], gradient[..., None], values[..., None]
        rows, response = self._rows[..., :own], self._response
        mending = self._inverse @ -values[..., :own, :]
        pull = -gradient - self._hessian[..., :own] @ mending
        sides = response.mT @ pull[..., :own, :] + pull[..., own:, :], -values[..., self._kept, :] - rows @ mending
        solution = np.linalg.solve(self._system, np.concatenate(sides, axis=-2))
        moves, pushes = solution[..., :free, :], solution[..., free:, :]
        change, multipliers = np.concatenate([mending + response @ moves, moves], axis=-2), 0.0 * values[..., 1:, :]
        unbalanced = gradient[..., :own, :] + self._hessian[..., :own, :] @ change + rows.mT @ pushes
        multipliers[..., :own, :], multipliers[..., self._kept, :] = self._inverse.mT @ -unbalanced, pushes
        return Step(change[..., 0], multipliers[..., 0])

    @cached_property
    def minima(self) -> Array:
        return inertia.are_minima(self._system, self._response.shape[-1])

    def is_minimum(self) -> bool:
        return bool(self.minima)

    def inverse_curvatures(self) -> Array:
        units = np.eye(self._system.shape[-1])[:, self._watched]
        return np.linalg.solve(self._system, units)[..., self._watched, :].diagonal(axis1=-2, axis2=-1)
