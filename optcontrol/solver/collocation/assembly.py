"""Gathers a program's rows and its sparse matrices from the values of the pointwise model.

Each term of a row, and each entry of a matrix, is a multiple of one number of the *pool*. That holds all variables and
constants; and then the boundary's and the path's values, their Jacobians and their Hessians. The path's lie column by
column, as a kernel gives them for many points.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.model import Model
from optcontrol.solver.collocation.indexing import Indexing

Linear = tuple[Array, Array, Array]  # rows, variables and weights


class PathRows(NamedTuple):
    """For each point: its local variables; and the row into which each of its terms goes, with its weight."""

    variables: Array
    rows: Array
    weights: Array


class BoundaryRows(NamedTuple):
    """Each takes one of the boundary terms, with a weight."""

    terms: Array
    rows: Array
    weights: Array


class Linearisation(NamedTuple):
    """The entries follow the program's patterns, in which repeated places add up."""

    values: Array  # of the rows, and last of the objective
    jacobian: Array
    hessian: Array  # of the Lagrangian: this plus its transpose


class Assembly:
    """The derivatives are in the variables over their `scale`."""

    def __init__(
        self, model: Model, index: Indexing, scale: Array, path: PathRows, ends: BoundaryRows, linear: list[Linear]
    ) -> None:
        (variables, path_rows, path_weights), count = (part.T.copy() for part in path), len(path.rows)
        if len(model.shared):
            variables = np.concatenate([variables, index.endpoint[model.shared, None].repeat(count, axis=1)])
        pairs = zip(model.boundary.sizes, model.path.sizes, strict=True)
        stops = itertools.accumulate((size for end, own in pairs for size in (end, count * own)), initial=len(scale))
        pool = [np.arange(*bounds) for bounds in itertools.pairwise(stops)]
        own_rows, own_columns, own_weights = (joined(*parts) for parts in zip(*linear, strict=True))

        self._rows, self._row_count = joined(path_rows, ends.rows, own_rows), index.row_count
        picks, factors = [pool[1], pool[0][ends.terms], own_columns], [path_weights, ends.weights, own_weights]

        (term, variable), (end_term, end_variable) = model.path.jacobian_pattern, model.boundary.jacobian_pattern
        row, entries = (ends.terms[:, None] == end_term).nonzero()
        rows = joined(path_rows.take(term, 0), ends.rows[row], own_rows)
        columns = joined(variables.take(variable, 0), index.endpoint[end_variable[entries]], own_columns)
        weights = joined(path_weights.take(term, 0), ends.weights[row], own_weights)
        kept = ((rows <= index.row_count) & (columns < index.variable_count)).nonzero()[0]
        self.jacobian_pattern = rows[kept], columns[kept]
        self._stops = len(self._rows), len(self._rows) + len(kept), None
        picks.append(joined(pool[3], pool[2][entries], np.full(len(own_rows), index.one))[kept])
        factors.append((weights * scale[columns])[kept])

        patterns = zip(model.path.hessian_pattern, model.boundary.hessian_pattern, strict=True)
        rows, columns = (joined(variables.take(own, 0), index.endpoint[end]) for own, end in patterns)
        weights = joined(model.path.hessian_halves.repeat(count), model.boundary.hessian_halves)
        kept = (np.maximum(rows, columns) < index.variable_count).nonzero()[0]
        self.hessian_pattern = rows[kept], columns[kept]
        picks.append(joined(pool[5], pool[4])[kept])
        factors.append((weights * (scale[rows] * scale[columns]))[kept])
        self._picks, self._factors = joined(*picks), joined(*factors)

    def __call__(self, physical: Array, along: list[Array], at_ends: list[Array]) -> Linearisation | None:
        """With as many derivatives as are given `along` the path. None where something is not finite."""
        pool = joined(physical, *(part.T for pair in zip(at_ends, along, strict=False) for part in pair))
        (first, second, _), stop = self._stops, self._stops[len(along) - 1]
        entries = pool.take(self._picks[:stop])
        entries *= self._factors[:stop]
        values = np.bincount(self._rows, entries[:first], self._row_count + 2)[:-1]
        finite = math.isfinite(values.sum() + entries[first:].sum())
        return Linearisation(values, entries[first:second], entries[second:]) if finite else None


def joined(*parts: Array) -> Array:
    return np.concatenate(parts, axis=None)
