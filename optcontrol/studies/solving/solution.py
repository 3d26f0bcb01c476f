"""A verified optimum."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optcontrol.base import display
from optcontrol.base.frozen import FrozenDict
from optcontrol.base.kernel import CASADI_LOCK, Array
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.names import OF_MAIN_ENGINE
from optcontrol.plant.observer import Observer
from optcontrol.studies.reporting.summary import MOST_ROWS
from optcontrol.studies.run import Run
from optcontrol.studies.solving.sensitivities import ConstraintReport

_RANKED = 5
_LISTED_ARCS = 4
_OPTIMALITY = {
    "global": "The exact theory proves this optimum global",
    "searched": "A search over speeds, branches and stopping times found no better optimum",
    "local": "This optimum is local only",
}


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Run):
    """The optimal run.

    `sensitivities` holds d(objective)/d(input) by dotted key, and `constraints` says which ones bind.
    `unchecked` gives the reason for each of the `checks` that did not apply, and stands there as 0.
    Besides the path's quantities, `at` gives `costate_hot` and the like, what the objective would gain
    per unit of heat added to that reservoir at that time, and the `hamiltonian`.

    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0)
    >>> run = oc.solve(oc.Problem(hot, cold, oc.Onsager(1.0, 1.0), oc.Goal(maximize="average_power")))
    >>> run.optimality, round(run.elasticities["engine.L22"], 4), round(run.at(0.0).Th, 4)
    ('global', 1.0, 1.0)
    """

    constraints: tuple[ConstraintReport, ...]
    unchecked: Mapping[str, str]
    _searched: bool
    _caveat: str | None
    _trajectory: Trajectory
    _observer: Observer
    _context: Array
    _modes: Array
    _differentiate: Callable[[], Mapping[str, float]]

    @cached_property
    def sensitivities(self) -> Mapping[str, float]:
        """From the multipliers, without solving again. Their expressions are built on first use."""
        with CASADI_LOCK:
            return FrozenDict(self._differentiate())

    @cached_property
    def optimality(self) -> str:
        """ "global" if the exact theory proves it, "searched" if a search found no better one, or else "local"."""
        exact = None
        if self.problem._plant.is_pair:  # importing the theories takes longer than many solves
            from optcontrol.theory._judge import Judge, is_plain

            exact = Judge(self.problem).exact().objective if is_plain(self.problem) else None
        if exact is not None and math.isclose(exact, self.objective, rel_tol=1e-7 + 10 * self._error):
            return "global"
        return "searched" if self._searched and self.search_finished else "local"

    @property
    def search_finished(self) -> bool:
        return self._caveat is None

    @property
    def _error(self) -> float:
        return max(self.checks["error_estimate"], self.checks["rerun_objective"], 1e-15)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "sensitivities": self.sensitivities, "_differentiate": None}

    @property
    def elasticities(self) -> dict[str, float]:
        """The relative change of the objective per relative change of each input, largest first."""
        size = abs(self.objective) or np.nan
        values = {key: slope * abs(self.problem.inputs[key]) / size for key, slope in self.sensitivities.items()}
        return dict(sorted(values.items(), key=lambda item: -np.nan_to_num(abs(item[1]))))

    @property
    def _breaks(self) -> Array:
        return np.append(self._trajectory.interval_starts, self.totals.duration)

    def _evaluate(self, times: Array) -> dict[str, Array]:
        run, observer, sense = self._trajectory, self._observer, self.problem._question.sense
        assert run.multipliers is not None
        places = run.locate(times)
        states, controls, costates, _ = run.at(places)
        states[times == 0] = run.states[0]
        rows = observer.path(np.column_stack([states, controls, times]), self._modes[places.phase], self._context)
        running = rows[:, observer.integrands] * run.multipliers.integrals[places.stage]
        hamiltonian = sense * ((costates * rows[:, observer.rates]).sum(axis=1) + running.sum(axis=1))
        path = dict(zip(observer.names, rows[:, observer.quantities].T, strict=True))
        values = dict(zip(observer.finite, (sense * costates / rows[:, observer.capacities]).T, strict=True))
        return {
            **{name: path[name] for name in path if self.problem._plant.main or name not in OF_MAIN_ENGINE},
            **{f"costate_{side}": values.get(side, 0 * times) for side in observer.reservoirs},
            "hamiltonian": hamiltonian,
        }

    def _data(self) -> dict[str, Any]:
        data = super()._data()
        path, mesh = data.pop("path"), self._trajectory.mesh
        return {
            **data,
            "optimality": self.optimality,
            "search_finished": self.search_finished,
            "unchecked": self.unchecked,
            "sensitivities": self.sensitivities,
            "elasticities": self.elasticities,
            "constraints": [vars(report) for report in self.constraints],
            "mesh": {"phases": len(mesh.modes), "intervals": len(mesh.degree), "nodes": mesh.size},
            "path": path,
        }

    def _summary(self) -> list[str]:
        problem = self.problem
        lines = [problem.title] if problem.title else []
        lines += [self._objective_line(), *self._totals_lines()]
        if self.constraints:
            lines += [f"Constraints (shadow price: d objective / d bound{', in SI' * problem.show_units})"]
            lines += self._constraint_lines()
        ranked = [(key, f"{value:+.3g}%") for key, value in self.elasticities.items() if abs(value) > 1e-9]
        if ranked:
            lines += ["What matters most (change of the objective for 1% more)", *display.table(ranked[:_RANKED])]
        return [
            *lines,
            f"Verified by re-simulation, balances and Pontryagin's conditions; relative error about {self._error:.0e}.",
            _OPTIMALITY[self.optimality] + ("." if self.search_finished else f": {self._caveat}."),
            *(f"Not checked: {name.replace('_', ' ')}, since {reason}." for name, reason in self.unchecked.items()),
        ]

    def _constraint_lines(self) -> list[str]:
        """Of a long list, only the first that bind."""
        reports = self.constraints
        listed = reports if len(reports) <= MOST_ROWS else [report for report in reports if report.binds][:MOST_ROWS]
        lines = display.table((report.text, self._describe(report)) for report in listed)
        binding = sum(report.binds for report in reports) - len(listed)
        return lines + [f"  {len(reports) - len(listed)} more, of which {binding} bind"] * (len(listed) < len(reports))

    def _describe(self, report: ConstraintReport) -> str:
        if not report.binds:
            return "does not bind"
        if len(report.arcs) > _LISTED_ARCS:
            share = sum(end - start for start, end in report.arcs) / self.totals.duration
            # Over a step, a limit has a multiplier only at single nodes, however long it is met.
            is_known = share > 0 and self.problem.goal.step is None
            when = f"{len(report.arcs)} times" + f", for {100 * share:.3g}% of the run" * is_known
        else:
            spans = [[display.quantity(t, "s", self.problem.show_units, 4) for t in arc] for arc in report.arcs]
            when = ", ".join(f"at t = {a}" if a == b else f"from t = {a} to {b}" for a, b in spans)
        return f"binds {when}".strip() + f"; shadow price {report.shadow_price:.5g}"
