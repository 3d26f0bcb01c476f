"""What the user asks of a plant, and the names that it may use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from optcontrol.base.errors import ProblemError, quoted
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
