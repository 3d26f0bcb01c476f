"""What all charts take from a problem: its units, and the words for its objective."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from optcontrol.base import units
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.plant.problem import Problem
from optcontrol.plots.scales import Units

if TYPE_CHECKING:
    from optcontrol.studies.grid import Grid

_LONGEST_NOTE = 300
_LONGEST_FORMULA = 32  # letters that fit along a panel's axis


def units_of(problem: Problem, grid: Grid | None = None) -> Units:
    """°C where a temperature was typed so, in the problem or among the values that it is varied over."""
    stated = [*problem._stated.values(), *(grid._reader.stated.values() if grid else ())]
    offsets = [units.has_offset(series.unit) for series in problem._plant.series.values() if series.unit]
    return Units(problem.show_units or bool(stated), any(offsets) or any(quantity.has_offset for quantity in stated))


def objective_name(problem: Problem) -> str:
    text = problem._question.text
    if len(text) > _LONGEST_FORMULA:
        return "objective"
    return text.replace("_", " ") if text in TOTAL_UNITS else text


def objective_notes(problem: Problem) -> list[str]:
    """The formula for which `objective_name` has only a word."""
    text = problem._question.text
    return [f"objective: {textwrap.shorten(text, _LONGEST_NOTE)}"] * (len(text) > _LONGEST_FORMULA)


def heading(problem: Problem, title: str | None, subject: str = "") -> str:
    """The problem's title, or one given in its place, and then what the figure shows."""
    lead = problem.title if title is None else title
    return ": ".join(filter(None, [lead, subject])) if lead else subject[:1].upper() + subject[1:]


def title_with_changes(problem: Problem, changes: Mapping[str, Any]) -> str:
    """The title, and what `--set` changed. A long value is only said to be changed."""
    texts = {
        key: " and ".join(map(str, value)) if isinstance(value, list) else str(value) for key, value in changes.items()
    }
    named = ", ".join(
        f"{key} = {text}" if 0 < len(text) <= _LONGEST_FORMULA else f"changed {key}"
        for key, text in texts.items()
        if key not in ("title", "show_units")
    )
    return f"{problem.title} ({named})" if problem.title and named else problem.title or named
