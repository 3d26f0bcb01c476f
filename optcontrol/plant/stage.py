"""One stretch of a run, with its own length, end and limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from optcontrol.base.errors import ProblemError, quoted, suggestion
from optcontrol.base.values import Reader
from optcontrol.plant.goal import read_constraints, read_duration


@dataclass(frozen=True)
class Stage:
    """Without a `duration` the solver chooses it. In `end` and `subject_to`, plain totals are the stage's own.

    `off` names the engines, links and controls that are disconnected throughout the stage.

    >>> import optcontrol as oc
    >>> stages = [oc.Stage("charge", duration=1, end="Th == 600"), oc.Stage("discharge", duration=1, end="Th == 300")]
    >>> store, air = oc.Reservoir(300, 1.0), oc.Reservoir(300, "inf")
    >>> goal = oc.Goal(maximize="-discharge.work / charge.work")
    >>> round(oc.solve(oc.Problem(store, air, oc.Endoreversible(10), goal, stages=stages)).objective, 6)
    0.725529
    """

    name: str
    _: KW_ONLY
    duration: Any = None
    end: str | None = None
    subject_to: Sequence[str] = ()
    off: Sequence[str] = ()


def read_stage(key: str, raw: Stage, reader: Reader, switchable: Sequence[str]) -> Stage:
    if not isinstance(raw.end, str | None):
        raise ProblemError(f"{key}.end: expected a formula in quotes, not {quoted(raw.end)}.")
    off = [raw.off] if isinstance(raw.off, str) else raw.off
    if not isinstance(off, list | tuple) or not all(isinstance(name, str) for name in off):
        raise ProblemError(f'{key}.off: expected a list of names, such as ["engine"].')
    for name in (name for name in off if name not in switchable):
        raise ProblemError(f"{key}.off: {quoted(name)} is no engine, link or control. {suggestion(name, switchable)}")
    return Stage(
        raw.name,
        duration=read_duration(f"{key}.duration", raw.duration, reader),
        end=raw.end,
        subject_to=read_constraints(f"{key}.subject_to", raw.subject_to),
        off=tuple(dict.fromkeys(off)),
    )
