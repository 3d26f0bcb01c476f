"""A goal's formulas as the objective, the integrands and the constraints of a control problem."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca

from optcontrol.base import limits
from optcontrol.base.formula import Formula
from optcontrol.base.symbols import Expr, column
from optcontrol.base.values import Scope
from optcontrol.ocp.layout import Layout
from optcontrol.ocp.problem import Constraint
from optcontrol.plant.books import Books
from optcontrol.plant.curves import range_conditions
from optcontrol.plant.engine import Condition
from optcontrol.plant.problem import Problem
from optcontrol.plant.question import Comparison


def integral_name(integrand: Formula) -> str:
    return f"integral {integrand.tree!r}"


class LoweredGoal:
    """The boundary constraints begin with the goal's end, if it has one."""

    def __init__(
        self, problem: Problem, layout: Layout, scope: Scope, path: Mapping[str, Expr], own: Sequence[Formula]
    ) -> None:
        self._problem, self._layout, self._scope, self._path, question = problem, layout, scope, path, problem._question
        self.bound_on_left = set[str]()  # the texts of constraints such as 0.1 <= efficiency
        self._finals: dict[tuple[str, int], Expr] = {}
        self.objective = question.objective(self._names(question.objective))
        self.integrands = [integrand(self._names(integrand)) for integrand in own]
        self.path_constraints, self.boundary_constraints = list[Constraint](), list[Constraint]()
        self._add("goal", None, question.end, problem.goal.duration, question.constraints)
        for index, ((key, stage), (end, constraints)) in enumerate(
            zip(problem._plant.stages, question.stages, strict=True)
        ):
            self._add(key, index, end, stage.duration, constraints)
        self._bound_design()
        self._start()
        self._bound_duration()
        totals = layout.endpoint[: layout.endpoint_size - len(layout.design)]
        on_path = [side for c in question.all_comparisons if c.along_path for side in (c.left, c.right)]
        self.conditions: list[Condition] = [
            condition
            for formula in (question.objective, *on_path, *own) * bool(problem.curves)
            for condition in range_conditions(formula, self._names(formula), problem.curves)
            if not ca.depends_on(ca.SX(condition.margin), column(totals))
        ]

    @property
    def books(self) -> Books:
        return Books(self._problem._plant, self._duration, self._layout.integral, self._final)

    def _boundary(self, stage: int | None) -> int:
        return self._layout.stage_count if stage is None else stage + 1

    def _duration(self, stage: int | None) -> Expr:
        end = self._layout.time_at(self._boundary(stage))
        return end - self._layout.time_at(stage) if stage else end

    def _final(self, name: str, stage: int | None) -> Expr:
        key = name, self._boundary(stage)
        if key not in self._finals:
            names = ["Th", "Tc"] if name in ("Th", "Tc") else [name]  # these are mostly wanted together
            values = self._layout.at(key[1], [self._path[each] for each in names])
            self._finals |= {(each, key[1]): value for each, value in zip(names, values, strict=True)}
        return self._finals[key]

    def _names(self, formula: Formula, stage: int | None = None, *, at_end: bool = False) -> dict[Any, Expr]:
        # The totals are unknown until a run ends, so in the goal a curve has no value beyond its rows.
        names: dict[Any, Expr] = {**self._scope.known, **self._problem.curves}
        for name in formula.names:
            if name in self._path:
                names[name] = self._final(name, stage) if at_end else self._path[name]
            elif name in self._problem._total_units:
                names[name] = self.books.total(name, stage)
        return names | {
            ("integral", i.tree): self._layout.integral(integral_name(i), stage) for i in formula.integrands
        }

    def _compare(self, comparison: Comparison, stage: int | None, *, at_end: bool = False) -> Constraint:
        left, right = (side(self._names(side, stage, at_end=at_end)) for side in (comparison.left, comparison.right))
        text = comparison.text if stage is None else f"{self._problem._plant.stages[stage][1].name}: {comparison.text}"
        if comparison.left.is_fixed_by(self._problem.inputs):
            self.bound_on_left.add(text)
        return Constraint(
            text, left, right, comparison.sign, "end" if at_end else "constraint", None if stage is None else [stage]
        )

    def _add(
        self, key: str, stage: int | None, end: Comparison | None, duration: Any, constraints: Sequence[Comparison]
    ) -> None:
        if end is not None:
            self.boundary_constraints.append(self._compare(end, stage, at_end=True))
        if duration is not None:
            given = self._scope.value(f"{key}.duration", duration)
            stages = None if stage is None else [stage]
            self.boundary_constraints.append(
                Constraint(f"{key}.duration", self._duration(stage), given, 0, "duration", stages)
            )
        for comparison in constraints:
            own = self.path_constraints if comparison.along_path else self.boundary_constraints
            own.append(self._compare(comparison, stage))

    def _bound_design(self) -> None:
        known = self._scope.known
        for name, variable in self._layout.design.items():
            for relation, end, sign in ((">=", "min", -1), ("<=", "max", 1)):
                bound = f"{name}.{end}"
                self.boundary_constraints.append(
                    Constraint(f"{name} {relation} {bound}", variable, known[bound], sign, "range")
                )

    def _start(self) -> None:
        layout = self._layout
        finals = (
            layout.states_at(layout.stage_count) if self._problem._question.periodic else [0.0] * layout.state_count
        )
        for name, first, value in zip(layout.state, layout.states_at(0), finals, strict=True):
            self.boundary_constraints.append(Constraint(f"{name}.T", first, value, 0, "start"))

    def _bound_duration(self) -> None:
        """A series is never extrapolated, and there are only so many steps."""
        if self._problem.goal.duration is None or self._layout.design:
            for text, seconds in horizons(self._problem).items():
                self.boundary_constraints.append(
                    Constraint(f"duration <= {text}", self._duration(None), seconds * (1 + 1e-10), 1, "range")
                )


def step_of(problem: Problem) -> float | None:
    return None if problem.goal.step is None else problem._constants().value("goal.step", problem.goal.step)


def horizons(problem: Problem) -> dict[str, float]:
    """What limits the duration, in words, and to how many seconds."""
    found = {f"the end of series.{name}": series.covered for name, series in problem._plant.series.items()}
    return found if (step := step_of(problem)) is None else found | {f"{limits.STEPS} steps": limits.STEPS * step}


def duration_range(problem: Problem) -> tuple[float, float]:
    """The bounds that constraints, and the series, put on the duration directly."""
    lowest, highest = 0.0, min(horizons(problem).values(), default=math.inf)
    numbers = problem._constants().known
    for constraint in problem._question.constraints:
        for own, other, sign in ((constraint.left, constraint.right, 1), (constraint.right, constraint.left, -1)):
            if own.tree == "duration" and other.is_fixed_by(problem.inputs):
                lowest = max(lowest, other(numbers)) if constraint.sign * sign <= 0 else lowest
                highest = min(highest, other(numbers)) if constraint.sign * sign >= 0 else highest
    return lowest, highest
