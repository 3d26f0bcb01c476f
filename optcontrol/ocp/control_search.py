"""Minimises the Hamiltonian over the whole range of one control, at many points at once."""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.model import Model, Points


class ControlSearch:
    """`points` is a flat list, and `prices` weigh the dynamics and the integrands at each.

    At each, the square of the control costs its `reluctance`, which settles ties.
    """

    def __init__(self, model: Model, points: Points, prices: Array, reluctance: Array | None = None) -> None:
        self._model, self._points, self._prices, self._reluctance = model, points, prices, reluctance
        self._in_force = model.in_force.take(points.place[:, 1].astype(int), 0)

    def minimise(self, control: int, grid: Array, bisections: int) -> tuple[Array, Array]:
        """The best allowed value for each point, and its Hamiltonian, which is infinite if none is allowed.

        The candidates are each point's rising grid, the troughs in it, and where a constraint cuts it.
        """
        rows = np.arange(len(grid))
        costs, excess = self._evaluate(control, rows, grid)
        allowed = self._where_allowed(costs, excess)
        best = rows, allowed.argmin(axis=1)
        values, lowest = grid[best], allowed[best]
        rows, candidates = _troughs(grid, costs)
        if excess.size:
            root_rows, (roots, root_costs), met = self._roots(control, np.array([grid, costs]), excess, bisections)
            rows, candidates = np.concatenate([root_rows, rows]), np.concatenate([roots, candidates])
        if len(rows):
            costs, excess = (array[:, 0] for array in self._evaluate(control, rows, candidates[:, None]))
            if excess.size:  # the cost between a bracket's ends owes nothing to what the secant still misses by
                excess[np.arange(len(roots)), met] = 0.0
                costs[: len(roots)] = np.where(np.isfinite(root_costs), root_costs, costs[: len(roots)])
            costs = self._where_allowed(costs, excess)
            np.minimum.at(lowest, rows, costs)
            wins = (costs == lowest[rows]) & (costs < np.inf)
            values[rows[wins]] = candidates[wins]
        return values, lowest

    def _where_allowed(self, costs: Array, excess: Array) -> Array:
        if not excess.size:
            return costs
        breach = np.where((self._model.path_signs == 0) & np.isfinite(excess), abs(excess), excess)
        return np.where((breach <= 0).all(axis=-1), costs, np.inf)

    def _roots(self, control: int, grid: Array, excess: Array, bisections: int) -> tuple[Array, Array, Array]:
        """By bisection, and then a secant. The grid holds the controls and their costs, and so do the roots."""
        cuts = (excess[:, :-1] > 0) != (excess[:, 1:] > 0)
        row, cell, constraint = np.nonzero(cuts & np.isfinite(excess[:, :-1] + excess[:, 1:]))
        ends, each = cell[:, None] + (0, 1), np.arange(len(row))
        bracket, values = grid[:, row[:, None], ends], excess[row[:, None], ends, constraint[:, None]]
        spread = np.ptp(values, axis=1)
        for _ in range(bisections if len(row) else 0):
            middle = bracket[0].mean(axis=1, keepdims=True)
            costs, found = self._evaluate(control, row, middle)
            side = ((found[each, 0, constraint] > 0) != (values[:, 0] > 0)).astype(int)
            bracket[:, each, side], values[each, side] = (middle[:, 0], costs[:, 0]), found[each, 0, constraint]
        share = values[:, 0] / (values[:, 0] - values[:, 1])
        true = np.ptp(values, axis=1) <= spread  # the sign also changes at a pole, where the values draw apart
        roots = bracket[..., 0] + share * (bracket[..., 1] - bracket[..., 0])
        return row[true], roots[:, true], constraint[true]

    def _evaluate(self, control: int, rows: Array, values: Array) -> tuple[Array, Array]:
        model = self._model
        local, place, context = (array.take(rows, 0)[:, None] for array in self._points)
        local = local.repeat(values.shape[1], axis=1)
        local[..., model.controls.start + control] = values
        terms = model.path.values(values.shape, local, place, context)
        costs = (terms[..., : model.rate_count] @ self._prices.take(rows, 0)[..., None])[..., 0]
        if self._reluctance is not None:
            costs += (local[..., model.controls] ** 2 @ self._reluctance[rows, :, None])[..., 0]
        if model.admissible is not None:
            costs[~(model.admissible(values.shape, local, place, context)[0][..., 0] > 0)] = np.inf
        costs = np.where(np.isfinite(costs), costs, np.inf)
        # A constraint that this control cannot change says nothing of it.
        counts = self._in_force.take(rows, 0)[:, None] & model.on_each_control[:, control]
        return costs, np.where(counts, terms[..., model.excesses], -np.inf)


def _troughs(grid: Array, costs: Array) -> tuple[Array, Array]:
    """The bottom of the parabola through each local minimum and its neighbours."""
    widths = grid[:, 1:] - grid[:, :-1]
    slopes = (costs[:, 1:] - costs[:, :-1]) / widths
    before, after = slopes[:, :-1], slopes[:, 1:]
    at = ((before < 0) & (after > 0) & np.isfinite(before + after)).nonzero()
    before, after, left, right = before[at], after[at], widths[at], widths[:, 1:][at]
    return at[0], grid[:, 1:][at] - left / 2 + (left + right) / 2 * before / (before - after)
