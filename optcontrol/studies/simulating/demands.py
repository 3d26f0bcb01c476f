"""A user's policy for a plant: a formula or a function for each control."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from optcontrol.base import formula
from optcontrol.base.errors import ProblemError, quoted, suggestion
from optcontrol.base.kernel import Array, Kernel
from optcontrol.base.symbols import Expr, column
from optcontrol.base.values import Reader, Slot, call_users_code, scalar
from optcontrol.plant.job import Job
from optcontrol.plant.names import Names
from optcontrol.studies.run import State
from optcontrol.studies.simulating.control_ranges import control_ranges

_OF_AN_ENGINE = ("load", "heat_flux", "power")
_ITERATIONS = 40

_Demand = Callable[[Array], Any]  # of rows of what a policy may name


def parse_policy(text: str) -> dict[str, str]:
    """From "turbine.load = ...; heater = ..."."""
    found: dict[str, str] = {}
    for entry in filter(str.strip, text.split(";")):
        name, equals, value = (part.strip() for part in entry.partition("="))
        if not equals or name in found:
            raise ProblemError(
                f"policy: cannot read {quoted(entry.strip())}. Write NAME = FORMULA, once for each name."
            )
        found[name] = value.lstrip("= ")
    return found


class Demands:
    """Finds the controls that give what the policy asks. A name may begin with that of a stage."""

    def __init__(self, job: Job, policy: Mapping[str, Any]) -> None:
        layout, plant, path = job.model.layout, job.problem._plant, job.system.path
        self._problem, self._controls, self.ranges = job.problem, job.model.controls, control_ranges(job)
        self._names = [name for name in Names.of(plant).states() if name in path]
        arguments, stages = [layout.point, layout.mode, layout.context], [stage.name for _, stage in plant.stages]
        named = [ca.SX(path[name]) for name in self._names]
        free = [not ca.depends_on(value, column([*layout.control.values()])) for value in named]
        self._names = [name for name, is_free in zip(self._names, free, strict=True) if is_free]
        self._known = Kernel(arguments, [column([path[name] for name in self._names])])
        settable = _settable(job)
        keys = [f"{prefix}{name}" for prefix in ("", *(f"{stage}." for stage in stages)) for name in settable]
        for key in (key for key in policy if key not in keys):
            raise ProblemError(f"policy: it cannot set {quoted(key)}. {suggestion(str(key), keys)}")
        self._stages: list[tuple[list[_Demand], Kernel]] = []
        for index in range(layout.stage_count):
            demands, quantities = [], []
            for place, (control, symbol) in enumerate(layout.control.items()):
                own = [name for name, (target, _) in settable.items() if target == control]
                given = [(f"{stage}.{n}", n) for stage in stages[index : index + 1] for n in own]
                given = [pair for pair in given if pair[0] in policy] or [(n, n) for n in own if n in policy]
                if len(given) > 1:
                    raise ProblemError(f"policy: {given[0][0]} and {given[1][0]} set the same control. Give one.")
                if not given and not (job.model.idle[index, place] or control.endswith(".on")):
                    where = f" in the stage {stages[index]}" if stages else ""
                    raise ProblemError(f"policy: nothing sets {control}{where}. Give {' or '.join(own[:3])}.")
                if given and not job.model.idle[index, place]:
                    demands.append(self._read(*given[0], policy[given[0][0]]))
                    quantities.append(ca.SX(settable[given[0][1]][1]))
                else:
                    demands.append(self._read(control, control, float(self.ranges.rest[place])))
                    quantities.append(symbol)
            slopes = [ca.jacobian(q, u) for q, u in zip(quantities, layout.control.values(), strict=True)]
            self._stages.append((demands, Kernel(arguments, [column(quantities), column(slopes)])))

    def _read(self, key: str, name: str, raw: Any) -> _Demand:
        problem, key, names = self._problem, f"policy {key}", self._names
        slot = Slot(key, problem._path_units.get(name) or None, tuple(names))
        value = Reader(problem.parameters, problem.curves).read(slot, raw)
        if callable(value):
            return lambda rows: [
                scalar(key, call_users_code(key, value, [State(dict(zip(names, row, strict=True)))]))
                if np.isfinite(row).all()
                else np.nan
                for row in rows.tolist()
            ]
        if not isinstance(value, str):
            return lambda rows: value
        symbols = ca.SX.sym("known", len(names))
        known = {**problem.parameters, **problem.curves, **dict(zip(names, ca.vertsplit(symbols), strict=True))}
        kernel = Kernel([symbols], [formula.parse(key, value)(known)])
        return lambda rows: kernel(len(rows), rows)[0][:, 0]

    def controls(self, points: Array, modes: Array, context: Array, settings: Array) -> Array:
        shape = points.shape[:-1]
        modes = np.broadcast_to(modes, (*shape, modes.shape[-1])).reshape(-1, modes.shape[-1])
        points = points.reshape(len(modes), -1).copy()
        for stage in np.unique(modes[:, 0]).astype(int).tolist():
            own = modes[:, 0] == stage
            points[own, self._controls] = self._meet(stage, points[own], modes[own], context)
        return points[:, self._controls].reshape(*shape, -1)

    def _meet(self, stage: int, points: Array, modes: Array, context: Array) -> Array:
        """Newton's method from rest, which of two loads with the same power finds the thrifty one."""
        (demands, kernel), controls = self._stages[stage], points[:, self._controls]
        controls[:], wanted = self.ranges.rest, np.empty(controls.shape)
        known, size = (
            self._known(len(points), points, modes, context)[0],
            abs(self.ranges.forward - self.ranges.backward),
        )
        for place, demand in enumerate(demands):
            wanted[:, place] = demand(known)
        for _ in range(_ITERATIONS):
            values, slopes = kernel(len(points), points, modes, context)
            step = np.where(values == wanted, 0.0, (values - wanted) / slopes)
            controls -= step
            if not (pending := abs(step) > 1e-10 * (size + abs(controls))).any():
                break
        return np.where(pending | ~np.isfinite(controls), np.nan, controls)


def _settable(job: Job) -> dict[str, tuple[str, Expr]]:
    """For each name, the control that it sets, and its value. An engine's are those while it is on."""
    plant, controls, found = job.problem._plant, job.model.layout.control, dict[str, tuple[str, Expr]]()
    for name, engine in job.system.network.engines.items():
        for prefix in (f"{name}.", "")[: 1 + (len(plant.engines) == 1)]:
            found |= {prefix + quantity: (name, getattr(engine.bare, quantity)) for quantity in _OF_AN_ENGINE}
    return found | {name: (name, symbol) for name, symbol in controls.items() if name not in plant.engines}
