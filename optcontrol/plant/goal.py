"""The question that is asked of a plant."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.formula import Formula
from optcontrol.base.units import Stated
from optcontrol.base.values import Reader, Slot

TOTAL_UNITS = {
    "duration": "s",
    "work": "J",
    "heat_in": "J",
    "heat_out": "J",
    "entropy_production": "J/K",
    "efficiency": "",
    "average_power": "W",
    "Th_final": "K",
    "Tc_final": "K",
}
PATH_UNITS = {"t": "s", "Th": "K", "Tc": "K", "heat_flux": "W", "power": "W", "entropy_rate": "W/K"}
STATE_NAMES = ("t", "Th", "Tc")


class _DefaultEnd(str):
    """Reads as "Th == Tc", but can be told from an end that the user wrote."""


@dataclass(frozen=True, kw_only=True)
class Goal:
    """What to `maximize` or `minimize`: a formula of totals, parameters and integral(...) of the path.

    Without a `duration` the solver chooses it. `end` is an equation at the final time, "free" or "periodic".
    Left out, it is "Th == Tc" for a problem with an `engine` and no stages, and else "free".
    `step` holds every load and control constant for that long at a time.
    A constraint in `subject_to` that names a quantity of the path holds at all times.

    >>> import optcontrol as oc
    >>> hot, cold, engine = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0), oc.Onsager(q=1, L22=1)
    >>> goal = oc.Goal(maximize="average_power", subject_to=["efficiency >= 0.4"])
    >>> run = oc.solve(oc.Problem(hot, cold, engine, goal))
    >>> round(run.objective, 6), round(run.totals.efficiency, 4)
    (0.178515, 0.4)
    """

    maximize: str | None = None
    minimize: str | None = None
    duration: Any = None
    end: str = _DefaultEnd("Th == Tc")
    subject_to: Sequence[str] = ()
    step: Any = None


@dataclass(frozen=True)
class Comparison:
    """left ≤ right (sign 1), left ≥ right (sign −1) or left = right (sign 0)."""

    text: str
    left_text: str
    right_text: str
    left: Formula
    right: Formula
    sign: int
    along_path: bool
    quantities: tuple[Stated | None, Stated | None] = (None, None)  # for each side that is a number with a unit
    key: str = "goal.subject_to"

    @property
    def names(self) -> frozenset[str]:
        return self.left.names | self.right.names


class StageQuestion(NamedTuple):
    """In these, plain totals and integrals are the stage's own."""

    end: Comparison | None
    constraints: tuple[Comparison, ...]


@dataclass(frozen=True)
class Question:
    """A goal's formulas, parsed and checked."""

    text: str
    objective: Formula
    sense: int  # 1 to minimise, −1 to maximise
    end: Comparison | None
    constraints: tuple[Comparison, ...]
    quantities: tuple[Stated, ...]
    periodic: bool = False
    stages: tuple[StageQuestion, ...] = ()

    @property
    def comparisons(self) -> list[Comparison]:
        """Those of the whole run."""
        return [*([self.end] if self.end else []), *self.constraints]

    @property
    def all_comparisons(self) -> list[Comparison]:
        return [*self.comparisons, *(c for end, constraints in self.stages for c in (end, *constraints) if c)]

    @property
    def formulas(self) -> list[Formula]:
        return [self.objective, *(side for c in self.all_comparisons for side in (c.left, c.right))]

    @functools.cached_property
    def all_names(self) -> frozenset[str]:
        return frozenset().union(*(f.all_names for f in self.formulas))

    @property
    def ends_in_equilibrium(self) -> bool:
        if self.end is None:
            return False
        sides = {self.end.left.tree, self.end.right.tree}
        pairs = (("Th", "Tc"), ("Tc", "Th"), ("Th_final", "Tc_final"), ("Tc_final", "Th_final"))
        return any(sides in ({a, b}, {("-", a, b), 0.0}) for a, b in pairs)


def read_goal(raw: Goal, reader: Reader, ends_freely: bool) -> Goal:
    """`ends_freely` says what happens where no end is given."""
    if not isinstance(raw, Goal):
        raise ProblemError(f"goal: expected a Goal, not {quoted(raw)}.")
    if (raw.maximize is None) == (raw.minimize is None):
        raise ProblemError('goal: give one of maximize and minimize, such as maximize = "average_power".')
    constraints = read_constraints("goal.subject_to", raw.subject_to)
    for name in ("minimize" if raw.maximize is None else "maximize", "end"):
        if not isinstance(getattr(raw, name), str):
            raise ProblemError(f"goal.{name}: expected a formula in quotes, not {quoted(getattr(raw, name))}.")
    return Goal(
        maximize=raw.maximize,
        minimize=raw.minimize,
        duration=read_duration("goal.duration", raw.duration, reader),
        end="free" if ends_freely and isinstance(raw.end, _DefaultEnd) else raw.end,
        subject_to=constraints,
        step=None if raw.step is None else reader.read(Slot("goal.step", "s"), raw.step),
    )


def read_constraints(key: str, raw: Any) -> tuple[str, ...]:
    constraints = [raw] if isinstance(raw, str) else raw
    if not isinstance(constraints, list | tuple) or not all(isinstance(c, str) for c in constraints):
        raise ProblemError(f'{key}: expected a list of texts, such as ["efficiency >= 0.1"].')
    return tuple(constraints)


def read_duration(key: str, raw: Any, reader: Reader) -> Any:
    """None if the solver chooses it."""
    is_free = raw is None or (isinstance(raw, str) and raw.strip() == "free")
    return None if is_free else reader.read(Slot(key, "s"), raw)
