"""Checks that the dimensions in a problem's formulas agree with the units that were stated."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from optcontrol.base import formula, units
from optcontrol.base.dimensions import Checker, Kind
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.units import Stated
from optcontrol.base.values import Slot
from optcontrol.plant.addressing import ranged_keys
from optcontrol.plant.curves import Curve
from optcontrol.plant.engine import engine_slots
from optcontrol.plant.names import Names, Units
from optcontrol.plant.parts import Plant, part_key
from optcontrol.plant.question import Question


def check_dimensions(
    formulas: Mapping[Slot, str],
    question: Question,
    plant: Plant,
    name_units: Mapping[str, str | None],
    quantities: Mapping[str, Stated],
    curves: Mapping[str, Curve],
    values: Mapping[str, float],
) -> None:
    """`name_units` has the SI unit of each name that the model gives.

    `quantities` has the parameters, controls and loads with a stated unit, and `values` those of all parameters.
    """
    parsed = {slot: formula.parse(slot.key, text) for slot, text in formulas.items()}
    used = question.all_names.union(values, *(f.names for f in parsed.values()))
    inside_parts = {"T": "K", "Th": "K", "Tc": "K", "heat_flux": "W"}
    name_units = {**name_units, **inside_parts, **dict.fromkeys(values)}
    names = {name: Kind.of_unit(name_units[name]) for name in used if name in name_units}
    names |= {name: _measured(name, series.unit) for name, series in plant.series.items()}
    names |= {name: Kind.of_stated(name, stated) for name, stated in quantities.items()}
    names |= {name: names[name]._replace(size=value) for name, value in values.items()}
    names |= {"load": names[f"{plant.main}.load"]} if f"{plant.main}.load" in quantities else {}
    loads = {machine.key: names.get(f"{name}.load", Kind()) for name, machine in plant.engines.items()}
    ranges = {key: names[name] for name, key in ranged_keys(plant).items() if name in quantities}
    checker = Checker(names, {name: _curve_kinds(name, curve) for name, curve in curves.items()})
    for slot, text in formulas.items():
        local = {"load": loads[part_key(slot.key)]} if "load" in slot.variables else None
        found = checker.kind(slot.key, text, parsed[slot], local)
        checker.require_same(slot.key, text, found, ranges.get(slot.key.rpartition(".")[0], Kind.of_unit(slot.unit)))
    checker.kind("goal.minimize" if question.sense > 0 else "goal.maximize", question.text, question.objective)
    for comparison in question.all_comparisons:
        sides = zip((comparison.left, comparison.right), comparison.quantities, strict=True)
        left, right = (
            checker.kind(comparison.key, comparison.text, side) if stated is None else Kind.of_stated("", stated)
            for side, stated in sides
        )
        checker.require_same(comparison.key, comparison.text, left, right)
    parameters = ((name, stated) for name, stated in quantities.items() if name in values)
    checker.finish([*parameters, *(("", stated) for stated in question.quantities)])


def load_units(plant: Plant) -> dict[str, str | None]:
    """The unit of each load, unless it is open as that of a coefficient is, as in an Onsager matrix."""
    found = {}
    for name, (_, engine, *_) in plant.engines.items():
        is_open = any(slot.unit is None and slot.variables for slot in engine_slots(engine).values())
        found[f"{name}.load"] = None if is_open else engine.load_unit or None
    return found if plant.main is None else {**found, "load": found[f"{plant.main}.load"]}


def path_units(plant: Plant, formulas: Mapping[Slot, str], stated: Mapping[str, Stated]) -> Units:
    """Every name of the path, with what can be told of the units of loads and controls."""
    loads = {machine.key: f"{name}.load" for name, machine in plant.engines.items()}
    found = Names.of(plant).path() | {loads[key]: engine.load_unit for key, engine, *_ in plant.engines.values()}
    for slot, text in formulas.items():
        # What is all of some input has the unit of that input.
        name = loads[part_key(slot.key)] if text.strip() == "load" else text.strip()
        if slot.unit and (name in plant.controls or name in loads.values()):
            found[name] = slot.unit
    found |= {name: units.si_unit(bound.dimension) for name, bound in stated_ranges(plant, formulas, stated).items()}
    return found if plant.main is None else found | {"load": found[f"{plant.main}.load"]}


def stated_ranges(plant: Plant, formulas: Mapping[Slot, str], stated: Mapping[str, Stated]) -> dict[str, Stated]:
    """The controls and loads that have a unit: that of a bound, or of the parameter that a bound names."""
    texts, found = {slot.key: text.strip() for slot, text in formulas.items()}, {}
    for name, key in ranged_keys(plant).items():
        bounds = (texts.get(bound, bound) for bound in (f"{key}.min", f"{key}.max"))
        if quantity := _common_unit(key, bounds, stated):
            found[name] = quantity
    return found


def stated_parameters(names: Mapping[str, object], stated: Mapping[str, Stated]) -> dict[str, Stated]:
    """The parameters that have a unit. A design variable has that of its bounds."""
    found = {name: _common_unit(f"parameters.{name}", (name, f"{name}.min", f"{name}.max"), stated) for name in names}
    return {name: quantity for name, quantity in found.items() if quantity}


def _common_unit(key: str, bounds: Iterable[str], stated: Mapping[str, Stated]) -> Stated | None:
    given = [stated[bound] for bound in bounds if bound in stated]
    if given and not units.same(given[0].dimension, given[-1].dimension):
        texts = " and ".join(quoted(bound.text) for bound in given)
        raise ProblemError(f"{key}: its bounds {texts} differ in dimension. Correct one.")
    return max(given, key=lambda bound: bound.has_offset, default=None)


def _measured(label: str, unit: str | None) -> Kind:
    return Kind.of_unit(unit)._replace(sources=frozenset({(label, unit)} if unit is not None else ()), level=None)


def _curve_kinds(name: str, curve: Curve) -> tuple[Kind, Kind]:
    return _measured(f"the argument of {name}", curve.argument_unit), _measured(name, curve.unit)
