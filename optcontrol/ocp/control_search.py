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
        self._in_force = model.in_force[points.place[:, 1].astype(int)]

    def minimise(self, control: int, grid: Array, bisections: int) -> tuple[Array, Array]:
        """The best allowed value for each point, and its Hamiltonian, which is infinite if none is allowed.

        The candidates are each point's rising grid, the troughs in it, and where a constraint cuts it.
        """
        rows = np.arange(len(grid))
        costs, excess = self._evaluate(control, rows, grid)
        allowed = np.where((self._breach(excess) <= 0).all(axis=-1), costs, np.inf)
        values, lowest = grid[rows, allowed.argmin(axis=1)], allowed.min(axis=1)
        trough_rows, troughs = _troughs(grid, costs)
        root_rows, (roots, root_costs), constraint = self._roots(control, np.array([grid, costs]), excess, bisections)
        rows, candidates = np.append(root_rows, trough_rows), np.append(roots, troughs)
        if len(rows):
            costs, excess = (array[:, 0] for array in self._evaluate(control, rows, candidates[:, None]))
            breach = self._breach(excess)
            # The cost between a bracket's ends owes nothing to what the secant still misses the constraint by.
            breach[np.arange(len(roots)), constraint] = 0.0
            costs[: len(roots)] = np.where(np.isfinite(root_costs), root_costs, costs[: len(roots)])
            costs = np.where((breach <= 0).all(axis=-1), costs, np.inf)
            np.minimum.at(lowest, rows, costs)
            wins = (costs == lowest[rows]) & (costs < np.inf)
            values[rows[wins]] = candidates[wins]
        return values, lowest

    def _breach(self, excess: Array) -> Array:
        return np.where((self._model.path_signs == 0) & np.isfinite(excess), abs(excess), excess)

    def _roots(self, control: int, grid: Array, excess: Array, bisections: int) -> tuple[Array, Array, Array]:
        """By bisection, and then a secant. The grid holds the controls and their costs, and so do the roots."""
        if not excess.size:
            return np.zeros(0, dtype=int), np.zeros((2, 0)), np.zeros(0, dtype=int)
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
        local, place, context = (array[rows, None] for array in self._points)
        local = np.repeat(local, values.shape[1], axis=1)
        local[..., model.controls.start + control] = values
        terms = model.path.values(values.shape, local, place, context)
        costs = (terms[..., : model.rate_count] @ self._prices[rows, :, None])[..., 0]
        if self._reluctance is not None:
            costs += (local[..., model.controls] ** 2 @ self._reluctance[rows, :, None])[..., 0]
        if model.admissible is not None:
            costs[~(model.admissible(values.shape, local, place, context)[0][..., 0] > 0)] = np.inf
        costs = np.where(np.isfinite(costs), costs, np.inf)
        # A constraint that this control cannot change says nothing of it.
        counts = self._in_force[rows, None] & model.on_each_control[:, control]
        return costs, np.where(counts, terms[..., model.excesses], -np.inf)


def _troughs(grid: Array, costs: Array) -> tuple[Array, Array]:
    """The bottom of the parabola through each local minimum and its neighbours."""
    widths = np.diff(grid, axis=1)
    slopes = np.diff(costs, axis=1) / widths
    row, cell = np.nonzero((slopes[:, :-1] < 0) & (slopes[:, 1:] > 0) & np.isfinite(slopes[:, :-1] + slopes[:, 1:]))
    before, after, left, right = slopes[row, cell], slopes[row, cell + 1], widths[row, cell], widths[row, cell + 1]
    return row, grid[row, cell + 1] - left / 2 + (left + right) / 2 * before / (before - after)
