"""The numeric optimum beside those of the theories, and simple ways of running."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from optcontrol.base import display
from optcontrol.base.kernel import Array
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.totals import Totals
from optcontrol.studies.comparing.outcomes import PolicyOutcome, relative
from optcontrol.studies.record import objective_unit
from optcontrol.studies.result import Result
from optcontrol.studies.solving.solution import Solution
from optcontrol.theory._judge import THEORIES, why_no_theory

if TYPE_CHECKING:
    from optcontrol.plots.chart import Chart

_BEATEN = 1e-5  # more than the errors of a simulation and of a solve
_LABELS = {"exact": "Exact theory", "paper": "The paper's theory", "small_gap": "Small-gap theory"}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """`exact`, `paper` and `small_gap` are None where that theory does not apply. `reasons` says why it does or not.

    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0)
    >>> problem = oc.Problem(hot, cold, oc.Onsager(1.0, 1.0), oc.Goal(maximize="average_power"))
    >>> comparison = oc.compare(problem)
    >>> round(float(comparison.differences["paper"]["average_power"]), 4)
    0.2624
    >>> round(float(comparison.outcomes["max_power"].shortfall), 4)
    0.6261
    """

    solution: Solution
    exact: Totals | None
    paper: Totals | None
    small_gap: Totals | None
    reasons: Mapping[str, str]
    explanation: str
    entropy_floor: float | None
    outcomes: Mapping[str, PolicyOutcome]
    _paths: Mapping[str, dict[str, Array]]

    @property
    def numeric(self) -> Totals:
        return self.solution.totals

    @property
    def policies(self) -> dict[str, Totals | None]:
        """Each policy's totals, or None if it gives no run."""
        return {name: outcome.run.totals if outcome.run else None for name, outcome in self.outcomes.items()}

    @property
    def differences(self) -> dict[str, dict[str, float] | None]:
        """For each theory, (numeric − theory) / |theory| of each total."""
        theories = {name: getattr(self, name) for name in THEORIES}
        return {
            name: totals and {key: relative(self.numeric[key], totals[key]) for key in totals}
            for name, totals in theories.items()
        }

    @property
    def best_policy(self) -> str | None:
        """The one that comes nearest to its optimum, of those that break no constraint and close if they must."""
        fair = {
            name: outcome.shortfall
            for name, outcome in self.outcomes.items()
            if outcome.run and outcome.shortfall is not None and not outcome.run.broken
        }
        return min(fair, key=fair.__getitem__, default=None)

    def _data(self) -> dict[str, Any]:
        names = ("numeric", *THEORIES, "policies", "differences", "reasons", "explanation", "entropy_floor")
        outcomes = {
            name: {
                "objective": outcome.objective,
                "optimum": outcome.optimum,
                "shortfall": outcome.shortfall,
                "gain": outcome.gain,
                "note": outcome.note,
                **(outcome.run._fit() if outcome.run else {}),
            }
            for name, outcome in self.outcomes.items()
        }
        return {
            "objective": self.solution.objective,
            **{name: getattr(self, name) for name in names},
            "outcomes": outcomes,
            "best_policy": self.best_policy,
        }

    def _chart(self, title: str | None = None) -> Chart:
        from optcontrol.studies.charts.comparisons import comparison_chart

        return comparison_chart(self, title)

    def _table(self) -> list[dict[str, Any]]:
        rows = [{"name": "numeric", **self.numeric}]
        rows += [{"name": name, **(getattr(self, name) or {}), "note": self.reasons[name]} for name in THEORIES]
        for name, outcome in self.outcomes.items():
            rows.append(
                {"name": name, **(self.policies[name] or {}), "note": outcome.note, "shortfall": outcome.shortfall}
            )
        return rows

    def _summary(self) -> list[str]:
        problem = self.solution.problem
        lines = [problem.title] if problem.title else []
        lines += [self.solution._objective_line(), *self._theory_lines(), ""]
        units, unit = problem.show_units, objective_unit(problem)
        rows = [["policy", "objective", "optimum", "shortfall"]]
        for name, outcome in self.outcomes.items():
            pair = [display.quantity(value, unit, units) for value in (outcome.objective, outcome.optimum)]
            rows.append([name, *pair, display.percent(outcome.shortfall).removeprefix("+")])
        lines += ["What optimal control gains over simple policies", *display.table(rows)]
        lines += [f"{name}: {outcome.note}" for name, outcome in self.outcomes.items()]
        if why_no_theory(problem) and (best := self.best_policy):
            gain = display.quantity(self.outcomes[best].gain, unit, units, 4)
            lines.append(f"The optimum gains {gain} over the best simple rule, {best}.")
            if (self.outcomes[best].shortfall or 0.0) < -_BEATEN:
                lines.append("The rule does better, so the solver's optimum is only a local one.")
        return lines

    def _theory_lines(self) -> list[str]:
        units = self.solution.problem.show_units
        if reason := why_no_theory(self.solution.problem):
            return [*self.solution._totals_lines(), f"The theory does not apply: {reason}."]
        present = {name: differences for name, differences in self.differences.items() if differences}
        names = [name.replace("_", " ") for name in present]
        rows = [["", "numeric", *names, *(f"vs {name}" for name in names)]]
        for key, unit in TOTAL_UNITS.items():
            totals = [getattr(self, name)[key] for name in ("numeric", *present)]
            values = [display.quantity(total, unit, units, 8, like=totals[0]) for total in totals]
            rows.append([key.replace("_", " "), *values, *(display.percent(d[key]) for d in present.values())])
        lines = display.table(rows)
        for name, label in _LABELS.items():
            lines.append(f"{label}{':' * (name in present)} {self.reasons[name]}.")
        lines += [self.explanation] if self.explanation else []
        if self.entropy_floor is not None:
            floor = display.quantity(self.entropy_floor, "J/K", units, 8)
            lines.append(f"Heat leaks, so no duration brings the entropy production below {floor}.")
        return lines
