"""What all charts take from a problem: its units, and the words for its objective."""

from __future__ import annotations

from optcontrol.plant.problem import Problem
from optcontrol.plots.scales import Units

_LONGEST_FORMULA = 32  # letters that fit along a panel's axis


def units_of(problem: Problem) -> Units:
    return Units(problem.show_units)


def objective_name(problem: Problem) -> str:
    question = problem._question
    if len(question.text) > _LONGEST_FORMULA:
        return "objective"
    return question.text.replace("_", " ") if question.text.isidentifier() else question.text


def heading(problem: Problem, title: str | None, subject: str = "") -> str:
    """The problem's title, or one given in its place, and then what the figure shows."""
    lead = problem.title if title is None else title
    return ": ".join(filter(None, [lead, subject])) if lead else subject[:1].upper() + subject[1:]
