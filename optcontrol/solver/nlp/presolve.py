"""Takes the rows out of a program that an interior-point method is better off without.

A linear limit on one variable becomes a bound, which adds nothing to the KKT matrix. An integral that nothing uses
is left until the end, since its row is dense.
"""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.model import Model
from optcontrol.solver.collocation.assembly import Linearisation
from optcontrol.solver.collocation.transcription import Transcription

_NARROW = 1e-6  # scaled bounds closer than this leave no interior, and stay rows
_CLOSED = 1e-6
_LONG_ROW = 200  # nodes: a shorter row costs little, and the bounds on its integral catch a run that runs away


class Presolve:
    """`kept` are the rows that remain. `lower` and `upper` bound the variables."""

    def __init__(self, model: Model, nlp: Transcription, variables: Array, first: Linearisation) -> None:
        index, count, (rows, columns) = nlp.index, nlp.variable_count, nlp.jacobian_pattern
        linear, on_path = np.zeros(nlp.row_count + 2, dtype=bool), np.zeros(index.one + 1, dtype=bool)
        linear[index.node_rows] = linear[index.opening_rows] = model.is_linear & (model.path_signs != 0)
        linear[: nlp.row_count] &= nlp.is_inequality
        linear[nlp.row_count :], on_path[index.states], on_path[index.controls] = False, True, True
        own = np.flatnonzero(linear[rows] & (np.bincount(rows)[rows] == 1) & on_path[columns] & (first.jacobian != 0))
        bounds = variables[columns[own]] - first.values[rows[own]] / first.jacobian[own]
        roomy = np.diff(_tightest(count, columns[own], first.jacobian[own], bounds), axis=0)[0] > _NARROW
        own, bounds = own[roomy[columns[own]]], bounds[roomy[columns[own]]]
        self._rows, self._columns, self._slopes = rows[own], columns[own], first.jacobian[own]
        self.lower, self.upper = limits = _tightest(count, self._columns, self._slopes, bounds)
        # Of several rows that give the same bound, one takes its multiplier.
        tight = np.flatnonzero(bounds == limits[(self._slopes > 0).astype(int), self._columns])
        self._tight = tight[np.unique(2 * self._columns[tight] + (self._slopes[tight] > 0), return_index=True)[1]]

        unused = nlp.unused_integrals & (nlp.mesh.size > _LONG_ROW)
        self._integrals, self._sums = index.integrals[unused], index.sums[unused]
        self.lower[self._integrals] = self.upper[self._integrals] = variables[self._integrals]
        self.kept = np.setdiff1d(np.arange(nlp.row_count), np.append(self._rows, self._sums))
        self._row_count, self._start = nlp.row_count, variables
        pairs = index.controls[:, np.array(model.problem.gates, dtype=int).reshape(-1, 2)].reshape(-1, 2)
        self._gates, self._gated = pairs[pairs.max(axis=1) < count].T

    def bound_multipliers(self, multipliers: Array) -> Array:
        return np.bincount(self._columns, multipliers[self._rows] * self._slopes, len(self.lower))

    def multipliers(self, of_kept: Array, of_bounds: Array) -> Array:
        multipliers, tight = np.zeros(self._row_count), self._tight
        multipliers[self.kept] = of_kept
        multipliers[self._rows[tight]] = np.maximum(of_bounds[self._columns[tight]] / self._slopes[tight], 0.0)
        return multipliers

    def recall(self, variables: Array) -> None:
        """Takes back the controls that have drifted behind a closed gate."""
        gated = self._gated[variables[self._gates] < _CLOSED]
        drifted = gated[abs(variables[gated] - self._start[gated]) > 1]
        variables[drifted] = self._start[drifted]

    def complete(self, variables: Array, values: Array) -> None:
        """Gives the unused integrals their values, and so meets their rows."""
        variables[self._integrals] -= values[self._sums]
        values[self._sums] = 0.0


def _tightest(count: int, columns: Array, slopes: Array, bounds: Array) -> Array:
    limits = np.array([[-np.inf], [np.inf]]) + np.zeros(count)
    np.maximum.at(limits[0], columns[slopes < 0], bounds[slopes < 0])
    np.minimum.at(limits[1], columns[slopes > 0], bounds[slopes > 0])
    return limits
