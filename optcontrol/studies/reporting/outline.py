"""How a plant was understood: its parts, its stages and its series, as plain data and as lines."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np

from optcontrol.base import display, units
from optcontrol.base.frozen import FrozenDict
from optcontrol.plant.link import law_of
from optcontrol.plant.problem import Problem
from optcontrol.plant.question import Comparison

Entries = Mapping[str, Mapping[str, Any]]


def shown(value: float, unit: str | None) -> str:
    return f"{value:.9g} {unit or ''}".rstrip()


def in_si(c: Comparison) -> str:
    left, right = (
        text if stated is None else shown(stated.value, units.si_unit(stated.dimension))
        for text, stated in zip((c.left_text, c.right_text), c.quantities, strict=True)
    )
    return f"{left} {('==', '<=', '>=')[c.sign]} {right}" + f"  (typed as {c.text})" * any(c.quantities)


def part_entries(problem: Problem) -> Entries:
    plant = problem._plant
    found = {n: FrozenDict(kind="reservoir", infinite=part.infinite) for n, (_, part) in plant.reservoirs.items()}
    for name, (_, engine, hot, cold, can_stop) in plant.engines.items():
        found[name] = FrozenDict(kind="engine", model=type(engine).__name__, hot=hot, cold=cold, can_stop=can_stop)
    for name, (_, link) in plant.links.items():
        found[name] = FrozenDict(kind="link", law=law_of(link)[0], hot=link.hot, cold=link.cold)
    return FrozenDict(found | {name: FrozenDict(kind="control") for name in plant.controls})


def stage_entries(problem: Problem) -> Entries:
    found, numbers = {}, problem._constants()
    for (key, stage), (end, constraints) in zip(problem._plant.stages, problem._question.stages, strict=True):
        found[stage.name] = FrozenDict(
            duration="free" if stage.duration is None else numbers.value(f"{key}.duration", stage.duration),
            end="free" if end is None else in_si(end),
            subject_to=tuple(map(in_si, constraints)),
            off=stage.off,
        )
    return FrozenDict(found)


def start_of(problem: Problem) -> dt.datetime | None:
    """The date of t = 0: that of the first dated series. A typical year's counts only if there is no other."""
    dated = [series for series in problem._plant.series.values() if series.start is not None]
    return min(dated, key=lambda series: series.is_typical).start if dated else None


def series_entries(problem: Problem, duration: float | None) -> Entries:
    found, name_units = {}, problem._path_units
    for name, series in problem._plant.series.items():
        found[name] = FrozenDict(
            file=None if series.source is None else str(series.source),
            start=None if series.start is None else series.start.isoformat(),
            between=series.between,
            rows=len(series.times),
            covered=float(series.covered),
            values=(float(series.values.min()), float(series.values.max())),
            unit=name_units[name],
            typed_unit=series.unit,
            typed_unit_in_si=float(np.ptp(units.convert(np.arange(2.0), series.unit, None))) if series.unit else 1.0,
            taken=series.describe(duration),
        )
    return FrozenDict(found)


def outline_lines(parts: Entries, stages: Entries, series: Entries) -> list[str]:
    blocks: dict[str, list[tuple[str, ...]]] = {
        "Parts": [(name, part["kind"], _part_text(part)) for name, part in parts.items()],
        "Stages": [(name, _stage_text(stage)) for name, stage in stages.items()],
        "Series": [(name, entry["taken"]) for name, entry in series.items()],
    }
    return [line for title, rows in blocks.items() if rows for line in (title, *display.table(rows))]


def _part_text(part: Mapping[str, Any]) -> str:
    if "hot" not in part:
        return "infinite" if part.get("infinite") else ""
    law = part.get("model") or f"by its {part['law']}"
    return f"from {part['hot']} to {part['cold']}, {law}" + ", can stop" * part.get("can_stop", False)


def _stage_text(stage: Mapping[str, Any]) -> str:
    words = ["free duration" if stage["duration"] == "free" else shown(stage["duration"], "s")]
    words += [] if stage["end"] == "free" else [f"until {stage['end']}"]
    words += [f"off: {', '.join(stage['off'])}"] if stage["off"] else []
    return "; ".join([*words, *(f"subject to {text}" for text in stage["subject_to"])])
