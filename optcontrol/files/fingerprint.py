"""Identifies a sweep by what determines its rows. Stored files hold the result, so it must never change."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optcontrol.plant.engine import bind, engine_slots, field_of, flows_of, is_built_in
from optcontrol.plant.link import law_of
from optcontrol.plant.parts import Machine, Plant
from optcontrol.plant.piecewise import SampledCapacity
from optcontrol.plant.problem import Problem
from optcontrol.plant.reservoir import Reservoir, table_of

_Probes = Sequence[Sequence[float]]
_TIMES = [[0.0], *([1.7**power] for power in range(-8, 34))]


def fingerprint(problem: Problem, axes: Mapping[str, Sequence[float]], tol: float) -> str:
    plant, goal = problem._plant, problem.goal
    starts = problem._start_temperatures()
    temperatures = np.linspace(1.01 * max(starts), 0.99 * min(starts), 23).tolist()
    singles, pairs = [[T] for T in temperatures], list(zip(temperatures, temperatures[::-2] * 2, strict=False))
    description: dict[str, Any] = {
        "tol": tol,
        "axes": [[key, list(values)] for key, values in axes.items()],
        "inputs": {key: value for key, value in problem.inputs.items() if key not in axes},
        "goal": [
            _described(entry) for entry in (goal.maximize, goal.minimize, goal.duration, goal.end, *goal.subject_to)
        ],
    }
    for key, reservoir in plant.reservoirs.values():
        if isinstance(reservoir.heat_capacity, SampledCapacity) and reservoir.heat_capacity.amount == 1:
            reservoir = dataclasses.replace(reservoir, heat_capacity=reservoir.heat_capacity.function)
            description["inputs"].pop(f"{key}.heat_capacity.amount", None)
        description[key] = _reservoir(reservoir, singles)
        if reservoir.heat_input is not None:
            description[f"{key}.heat_input"] = _described(reservoir.heat_input, singles)
    for name, curve in problem.curves.items():
        description[f"curves.{name}"] = [f"{value:.12g}" for value in (*curve.arguments, *curve.values)]
    for machine in plant.engines.values():
        entries = _engine(problem, machine, pairs)
        description |= entries if machine.key == "engine" else {machine.key: entries}
    if goal.step is not None:
        description["step"] = _described(goal.step)
    description |= _other_parts(plant, pairs)
    return "s1-" + hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:20]


def _reservoir(reservoir: Reservoir, probes: _Probes) -> list[Any]:
    entries = [reservoir.heat_capacity, *(value for latent in reservoir.latent_heat for value in latent)]
    found = [_described(reservoir.temperature, _TIMES), *(_described(entry, probes) for entry in entries)]
    if named := table_of(reservoir):
        rows = [f"{value:.12g}" for value in (*named[1].temperatures, *named[1].values)]
        found += [named[0], _described(named[1].amount), rows]
        found += [f"{heat:.12g}" for heat in named[1]._jumps if heat and named[1]._latent]
    return found


def _engine(problem: Problem, machine: Machine, pairs: _Probes) -> dict[str, Any]:
    key, engine, *joints = machine
    loaded = [[*pair, u] for pair in pairs[::4] for u in (1e-6, 0.037, 0.9 * pair[0])]
    coefficients = {
        name: _described(field_of(engine, name), loaded if "load" in slot.variables else pairs)
        for name, slot in engine_slots(engine, key).items()
    }
    found: dict[str, Any] = {"engine": type(engine).__name__, "coefficients": coefficients}
    if joints != ["hot", "cold", False]:
        found["joints"] = joints
    if not is_built_in(engine):
        numbers = problem._numbers()

        def flows(Th: float, Tc: float, control: float) -> list[float]:
            bound = bind(engine, numbers, Th, Tc, key)
            return [*flows_of(bound, Th, Tc, control, key)[:2], *bound.control_range(Th, Tc)]

        found["flows"] = [_probed(flows, probe) for probe in loaded]
    return found


def _other_parts(plant: Plant, pairs: _Probes) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, link in plant.links.values():
        name, law = law_of(link)
        found[key] = [link.hot, link.cold, name, _described(law, pairs)]
    for key, *bounds in plant.controls.values():
        found[key] = [_described(bound, _TIMES) for bound in bounds]
    for place, (key, stage) in enumerate(plant.stages):
        found[key] = [place, sorted(stage.off), *map(_described, (stage.duration, stage.end, *stage.subject_to))]
    for name, series in plant.series.items():
        rows = " ".join(f"{value:.12g}" for value in (series.covered, *series.times, *series.values))
        found[f"series.{name}"] = [series.between, rows]
    return found


def _described(value: Any, probes: _Probes = ()) -> Any:
    """A formula by its text, and Python code by what it computes."""
    if callable(value):
        return [_probed(lambda *at: [float(value(*at))], probe) for probe in probes]
    return "".join(value.split()) if isinstance(value, str) else None


def _probed(function: Any, arguments: Sequence[float]) -> list[str] | None:
    # Users' code may fail in any way at a probe that no run would visit.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        return [f"{float(value):.11g}" for value in function(*arguments)]
    return None
