"""Checks of a problem's values at its start. What changes along the run is checked along the run."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from optcontrol.base import formula
from optcontrol.base.errors import ProblemError
from optcontrol.base.symbols import Expr
from optcontrol.base.values import Scope, Slot, names_in
from optcontrol.plant.curves import Curve, range_conditions
from optcontrol.plant.engine import Condition, Engine, bind, conditions_of, engine_slots, field_of
from optcontrol.plant.link import Link, law_of, link_conditions, link_flux
from optcontrol.plant.parts import Machine, Plant, part_key
from optcontrol.plant.question import Comparison, Question
from optcontrol.plant.reservoir import Reservoir, table_of
from optcontrol.plant.store import transitions_of


def check_start(plant: Plant, question: Question, numbers: Scope) -> None:
    for key, low, high in plant.controls.values():
        _check_control(key, low, high, numbers)
    starts = {name: _check_reservoir(key, part, numbers) for name, (key, part) in plant.reservoirs.items()}
    for machine in plant.engines.values():
        _check_engine(machine, numbers, starts[machine.hot], starts[machine.cold])
    for key, link in plant.links.values():
        # With a control in it, a law's sign is that of the run, and not of the start.
        if names_in(key, law_of(link)[1]).isdisjoint(plant.controls):
            _check_link(key, link, numbers, starts[link.hot], starts[link.cold])
    if question.periodic and all(reservoir.infinite for _, reservoir in plant.reservoirs.values()):
        raise ProblemError(
            'goal.end: "periodic" brings each finite reservoir back to its start, but all are infinite, so nothing '
            'bounds the run. Give one a finite heat_capacity, or set goal.end = "free" and a goal.duration.'
        )
    if plant.main is not None:
        _check_main_ends(plant, plant.engines[plant.main], question, starts)
    for end in (question.end, *(stage.end for stage in question.stages)):
        if end is not None:
            _check_end_can_move(plant, end, numbers)


def check_conditions(conditions: Iterable[Condition], bound: Engine | None = None, part: str = "engine") -> None:
    for key, margin, demand, strict in conditions:
        if not (margin > 0 or (margin == 0 and not strict)):
            value = getattr(bound, key.removeprefix(f"{part}."), None)
            detail = ", which fails at the start." if value is None else f". At the start it is {value:g}."
            raise ProblemError(f"{key} {demand}{detail}")


def curve_conditions(
    plant: Plant,
    formulas: Mapping[Slot, str],
    curves: Mapping[str, Curve],
    scope: Scope,
    temperatures: Sequence[Expr],
    loads: Mapping[str, Expr],
) -> Iterator[Condition]:
    local = dict(plant.local_names(dict(zip(plant.reservoirs, temperatures, strict=True))))
    for name, load in loads.items():
        local[plant.engines[name].key]["load"] = load
    engines = {machine.key: machine.engine for machine in plant.engines.values()}
    for slot, text in formulas.items():
        parsed, part = formula.parse(slot.key, text), part_key(slot.key)
        own = local.get(part, {})
        if not parsed.calls or ("load" in slot.variables and "load" not in own):
            continue
        if "heat_flux" in parsed.names:
            own = {**own, "heat_flux": scope.value(f"{part}.heat_flux", field_of(engines[part], "heat_flux"), **own)}
        yield from range_conditions(parsed, {**scope.known, **own}, curves)


def _no_value(key: str, Th: float, Tc: float) -> ProblemError:
    return ProblemError(f"{key}: has no finite value at the start, where Th = {Th:g} and Tc = {Tc:g}.")


def _check_engine(machine: Machine, numbers: Scope, Th: float, Tc: float) -> None:
    bound = bind(machine.engine, numbers, Th, Tc, machine.key)
    for name, slot in engine_slots(machine.engine, machine.key).items():
        if "load" not in slot.variables and not math.isfinite(field_of(bound, name)):
            raise _no_value(slot.key, Th, Tc)
    check_conditions(conditions_of(bound, machine.key), bound, machine.key)


def _check_link(key: str, link: Link, numbers: Scope, Th: float, Tc: float) -> None:
    if not math.isfinite(link_flux(key, link, numbers, Th, Tc)):
        raise _no_value(f"{key}.{law_of(link)[0]}", Th, Tc)
    check_conditions(link_conditions(key, link, numbers, Th, Tc))


def _check_control(key: str, low: object, high: object, numbers: Scope) -> None:
    lowest, highest = numbers.value(f"{key}.min", low, t=0.0), numbers.value(f"{key}.max", high, t=0.0)
    for end, given, value in (("min", low, lowest), ("max", high, highest)):
        if not isinstance(given, float) and not math.isfinite(value):
            raise ProblemError(f"{key}.{end}: has no finite value at the start.")
    if lowest > highest:
        raise ProblemError(f"{key}.max must not be below min, but they start at {highest:g} and {lowest:g}.")


def _is_held(plant: Plant, name: str) -> bool:
    return plant.reservoirs[name][1].infinite and f"{name}.T" not in plant.order


def _check_main_ends(plant: Plant, main: Machine, question: Question, starts: Mapping[str, float]) -> None:
    hot, cold = plant.reservoirs[main.hot][0], plant.reservoirs[main.cold][0]
    Th, Tc, to_equilibrium = starts[main.hot], starts[main.cold], question.ends_in_equilibrium
    if to_equilibrium and _is_held(plant, main.hot) and _is_held(plant, main.cold):
        raise ProblemError(
            f"{hot}.heat_capacity and {cold}.heat_capacity are both infinite, so the end Th == Tc is never reached. "
            'Make one finite, or set goal.end = "free" and a goal.duration.'
        )
    if (to_equilibrium and Th <= Tc and _only_runs_down(plant)) or (plant.is_pair and question.end is None and Th < Tc):
        raise ProblemError(
            f"{hot}.temperature ({Th:g}) must be above {cold}.temperature ({Tc:g}). Swap them, or for a heat pump "
            'give goal.end a target such as "Th == 360".'
        )


def _only_runs_down(plant: Plant) -> bool:
    """Whether nothing is there to open a gap between the engine's ends."""
    is_fed = any(reservoir.heat_input is not None for _, reservoir in plant.reservoirs.values())
    return len(plant.reservoirs) == 2 and not (is_fed or plant.stages or plant.order)


def _check_end_can_move(plant: Plant, end: Comparison, numbers: Scope) -> None:
    if not any(reservoir.infinite for _, reservoir in plant.reservoirs.values()):
        return
    held = {f"{name}.T": name for name in plant.reservoirs}
    if plant.main is not None:
        held |= {"Th": plant.engines[plant.main].hot, "Tc": plant.engines[plant.main].cold}
    named = {name for name in end.names if (part := held.get(name.removesuffix("_final"))) and _is_held(plant, part)}
    if not named or end.left.integrands or end.right.integrands:
        return
    varying = {"t", *held, *plant.series}
    if all(name in numbers.known and name not in varying for name in end.names - named):
        raise ProblemError(
            f"{end.key}: '{end.text}' names only the temperature of an infinite reservoir, which never changes. "
            f'Give that reservoir a finite heat_capacity, or set {end.key} = "free".'
        )


def positive(key: str, value: float, where: str = "") -> float:
    if not 0 < value < math.inf:
        raise ProblemError(f"{key} must be positive and finite, but is {value:g}{where}.")
    return value


def _check_reservoir(part: str, reservoir: Reservoir, numbers: Scope) -> float:
    key = f"{part}.temperature"
    T = numbers.value(key, reservoir.temperature, t=0.0)
    if not 0 < T < math.inf:
        raise ProblemError(f"{key} must be above absolute zero, but is {T:g}. A bare number is in kelvin.")
    if named := table_of(reservoir):
        key = f"{part}.{named[0]}.amount"
        positive(key, numbers.value(key, named[1].amount))
        check_table_range(part, reservoir, T, T)
    elif not reservoir.infinite:
        key = f"{part}.heat_capacity"
        if not 0 < (capacity := numbers.value(key, reservoir.heat_capacity, T=T)) < math.inf:
            positive(key, capacity, f" at T = {T:g}")
    for index, latent in enumerate(reservoir.latent_heat):
        for name, value in latent._asdict().items():
            key = f"{part}.latent_heat.{index}.{name}"
            positive(key, numbers.value(key, value))
    if reservoir.heat_input is not None:
        key = f"{part}.heat_input"
        if not math.isfinite(numbers.value(key, reservoir.heat_input, T=T)):
            raise ProblemError(f"{key}: has no finite value at the start, where T = {T:g}.")
    if reservoir.latent_heat:
        transitions_of(part, reservoir, numbers)
    return T


def check_table_range(part: str, reservoir: Reservoir, lowest: float, highest: float) -> None:
    """Refuse a run between these temperatures if it leaves the reservoir's table, or misses a latent heat."""
    if named := table_of(reservoir):
        first, last = named[1].temperatures[0], named[1].temperatures[-1]
        if lowest < first * (1 - 1e-7) or highest > last * (1 + 1e-7):
            need = f"starts at {lowest:g} K" if lowest == highest else f"needs about {lowest:.5g} to {highest:.5g} K"
            raise ProblemError(
                f"{part}.{named[0]}: the table covers {first:g} to {last:g} K, but the run {need}. "
                "Tables are not extrapolated: add rows, or keep the run within them."
            )
        for at in named[1]._lacks_heat_at:
            if lowest < at < highest:
                raise ProblemError(
                    f"{part}.heat_capacity: the run passes {at:g} K, about where the table's other columns show a "
                    "phase change, whose latent heat a heat capacity leaves out. Read the table as "
                    f"{part}.enthalpy, or give {part}.latent_heat."
                )
