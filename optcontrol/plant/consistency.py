"""Checks that the dimensions in a problem's formulas agree with the units that were stated."""

from __future__ import annotations

from collections.abc import Mapping

from optcontrol.base import formula, units
from optcontrol.base.dimensions import Checker, Kind
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.units import Stated
from optcontrol.base.values import Slot
from optcontrol.plant.curves import Curve
from optcontrol.plant.goal import Question


def check_dimensions(
    formulas: Mapping[Slot, str],
    question: Question,
    name_units: Mapping[str, str | None],
    parameters: Mapping[str, Stated],
    curves: Mapping[str, Curve],
    values: Mapping[str, float],
) -> None:
    """`name_units` has the SI unit of each name that the model gives, and `parameters` those with a stated unit.

    `values` are those of all parameters.
    """
    names = {name: Kind.of_unit(unit) for name, unit in name_units.items()}
    names |= {name: Kind.of_stated(name, stated) for name, stated in parameters.items()}
    names |= {name: names[name]._replace(size=value) for name, value in values.items()}
    checker = Checker(names, {name: _kinds(name, curve) for name, curve in curves.items()})
    for slot, text in formulas.items():
        found = checker.kind(slot.key, text, formula.parse(slot.key, text))
        checker.require_same(slot.key, text, found, Kind.of_unit(slot.unit))
    checker.kind("goal.minimize" if question.sense > 0 else "goal.maximize", question.text, question.objective)
    for comparison in question.comparisons:
        key = "goal.end" if comparison is question.end else "goal.subject_to"
        sides = zip((comparison.left, comparison.right), comparison.quantities, strict=True)
        left, right = (
            checker.kind(key, comparison.text, side) if stated is None else Kind.of_stated("", stated)
            for side, stated in sides
        )
        checker.require_same(key, comparison.text, left, right)
    checker.finish([*parameters.items(), *(("", stated) for stated in question.quantities)])


def stated_parameters(names: Mapping[str, object], stated: Mapping[str, Stated]) -> dict[str, Stated]:
    """The parameters that have a unit. A design variable has that of its bounds."""
    found = {}
    for name in names:
        given = [stated[key] for key in (name, f"{name}.min", f"{name}.max") if key in stated]
        if given and not units.same(given[0].dimension, given[-1].dimension):
            bounds = " and ".join(quoted(bound.text) for bound in given)
            raise ProblemError(f"parameters.{name}: its bounds {bounds} differ in dimension. Correct one.")
        if given:
            found[name] = max(given, key=lambda bound: bound.has_offset)
    return found


def _kinds(name: str, curve: Curve) -> tuple[Kind, Kind]:
    def kind(label: str, unit: str | None) -> Kind:
        return Kind.of_unit(unit)._replace(sources=frozenset({(label, unit)} if unit is not None else ()), level=None)

    return kind(f"the argument of {name}", curve.argument_unit), kind(name, curve.unit)
