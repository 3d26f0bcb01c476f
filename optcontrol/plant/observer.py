"""Numeric values of a system's expressions, at any states and controls."""

from __future__ import annotations

import math
import sys
from functools import cached_property

import casadi as ca
import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.base.kernel import Array, Kernel
from optcontrol.base.symbols import Expr, binary, column, magnitude, symbolic
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.network import total
from optcontrol.plant.system import System

# Columns of what `Observer.path` returns. The path's names follow, in the order of `System.path`.
TH, TC, FLUX, POWER, ENTROPY_RATE, LOAD = 1, 2, 3, 4, 5, 6
PLATEAU = 0.2  # of a rise in temperature: what heat that goes into a phase change counts as, in a run's speed


class _Columns:
    """Lays groups of expressions side by side, and hands back where each lies."""

    def __init__(self) -> None:
        self.entries: list[Expr] = []

    def add(self, entries: list[Expr]) -> slice:
        self.entries += entries
        return slice(len(self.entries) - len(entries), len(self.entries))


class Observer:
    """Two kernels, for the path and for the end, with the slices that pick quantities from their rows."""

    def __init__(self, system: System) -> None:
        layout, limits, targets = system.layout, system.path_constraints, system.boundary_constraints
        plant, network = system.problem._plant, system.network
        self.names, self.finite = list(system.path), list(layout.state)
        self.conditions = [(c.key, c.demand) for c in system.conditions]
        self.lowest_margins = [0.0 if c.strict else -sys.float_info.min for c in system.conditions]

        columns = _Columns()
        self.quantities = columns.add(list(system.path.values()))
        # The columns of each reservoir's temperature, and of each engine's Th, Tc, heat flux, power and entropy rate.
        self.reservoirs, self.engines = {"hot": TH, "cold": TC}, {"engine": np.arange(TH, LOAD)}
        if not plant.is_pair:
            self.reservoirs = {name: self.names.index(f"{name}.T") for name in plant.reservoirs}
            self.engines = {
                machine.key: np.array(
                    [
                        self.reservoirs[machine.hot],
                        self.reservoirs[machine.cold],
                        *self.names.index(f"{name}.heat_flux") + np.arange(3),
                    ]
                )
                for name, machine in plant.engines.items()
            }
        self.temperatures = np.array([self.reservoirs[name] for name in layout.state], dtype=int)
        self.capacities = columns.add([network.capacities[name] for name in layout.state])
        states = zip(system.finite, layout.state.items(), strict=True)
        warming = [store.warming(network.temperatures[name], state) for store, (name, state) in states]
        self.warming, self.rates = columns.add(warming), columns.add(network.rates)
        self.integrands = columns.add(system.integrands)
        self.slopes = slice(self.rates.start, self.integrands.stop)  # of the states and of the integrals
        # The sum of the temperatures' relative rates of change.
        speeds = [
            magnitude(rate) * binary(ca.OP_FMAX, slope, PLATEAU) / network.temperatures[name]
            for name, rate, slope in zip(layout.state, network.rates, warming, strict=True)
        ]
        self.speed, valid = columns.add([total(speeds)]).start, magnitude(system.path["entropy_rate"]) < math.inf
        for condition, lowest in zip(system.conditions, self.lowest_margins, strict=True):
            valid = binary(ca.OP_AND, valid, symbolic(condition.margin) > lowest)
        self.validity = columns.add([valid]).start
        self.margins = columns.add([condition.margin for condition in system.conditions])
        self.limit_lefts = columns.add([limit.left for limit in limits])
        self.limit_rights = columns.add([limit.right for limit in limits])
        self._system, self.row, self.width = system, column(columns.entries), len(columns.entries)
        self._path = Kernel([layout.point, layout.mode, layout.context], [self.row])
        self.limit_signs = np.array([limit.sign for limit in limits])

        columns = _Columns()
        self.objective = columns.add([system.goal.objective]).start
        self.totals = columns.add([system.goal.books.total(name) for name in TOTAL_UNITS])
        self.target_lefts = columns.add([target.left for target in targets])
        self.target_rights = columns.add([target.right for target in targets])
        self.edges = [columns.add(store.corners) for store in system.finite]
        self._end = Kernel([layout.context], [column(columns.entries)])
        self.target_signs = np.array([target.sign for target in targets])
        self.is_users_target = np.array([target.kind == "constraint" for target in targets], dtype=bool)

    def __getstate__(self) -> dict[str, object]:
        """Without the symbols, which only building needs and which cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name not in ("_system", "row")}

    def path(self, points: Array, modes: Array, context: Array) -> Array:
        """A row for each point (states, control, time)."""
        return self._path(points.shape[:-1], points, modes, context)[0]

    def with_derivatives(self, points: Array, modes: Array, context: Array) -> list[Array]:
        """The rows; and the slopes and the curvatures, in the first control, of the columns from FLUX to LOAD."""
        return self._with_derivatives(points.shape[:-1], points, modes, context)

    @cached_property
    def _with_derivatives(self) -> Kernel:
        layout, control = self._system.layout, next(iter(self._system.layout.control.values()))
        slopes = ca.jacobian(self.row[FLUX : LOAD + 1], control)
        return Kernel([layout.point, layout.mode, layout.context], [self.row, slopes, ca.jacobian(slopes, control)])

    def end(self, contexts: Array) -> Array:
        """A row for each context."""
        return self._end(contexts.shape[:-1], contexts)[0]

    def limit_excess(self, rows: Array) -> Array:
        return _excess(rows[..., self.limit_lefts] - rows[..., self.limit_rights], self.limit_signs)

    def target_excess(self, rows: Array) -> Array:
        return _excess(rows[..., self.target_lefts] - rows[..., self.target_rights], self.target_signs)

    def valid(self, rows: Array) -> Array:
        """Whether the model holds at each row: coefficients in range, and finite flows."""
        return rows[..., self.validity] > 0

    def invalidity(self, row: Array) -> ProblemError:
        """The error for a row that is not valid."""
        names = (
            {"Th": TH, "Tc": TC}
            if "engine" in self.engines
            else {f"{n}.T": k for n, k in [*self.reservoirs.items()][:4]}
        )
        where = "where the run reaches " + " and ".join(f"{name} = {row[place]:.5g}" for name, place in names.items())
        for (key, demand), fine in zip(self.conditions, row[self.margins] > self.lowest_margins, strict=True):
            if not fine:
                return ProblemError(f"{key} {demand}, which fails {where}. Correct it, or end the run before then.")
        return ProblemError(f"engine: the heat flux or the power has no finite value {where}. Check its formulas.")


def second_law_error(key: str, Th: float, Tc: float, flux: float, power: float, entropy_rate: float) -> ProblemError:
    return ProblemError(
        f"{key}: it breaks the second law: the entropy rate is {entropy_rate:.3g} at Th = {Th:.5g}, Tc = {Tc:.5g}, "
        f"a heat flux of {flux:.5g} and a power of {power:.5g}. Check its power against its heat flux, "
        "or bound its control with load.min and load.max, or control_range."
    )


def _excess(difference: Array, signs: Array) -> Array:
    """By how much each constraint is broken; negative where an inequality has room."""
    return np.where(signs == 0, abs(difference), difference * signs)
