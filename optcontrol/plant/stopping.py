"""Limits on an engine that can stop."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca

from optcontrol.ocp.layout import Layout
from optcontrol.ocp.problem import Constraint
from optcontrol.plant.engine import is_built_in
from optcontrol.plant.engines.formula import FormulaEngine
from optcontrol.plant.parts import Plant


def gates_of(layout: Layout) -> list[tuple[int, int]]:
    """For each engine that can stop, the places among the controls of its `on` and of its own control."""
    names = list(layout.control)
    return [(k, names.index(name.removesuffix(".on"))) for k, name in enumerate(names) if name.endswith(".on")]


def while_running(plant: Plant, layout: Layout, limits: Sequence[Constraint]) -> list[Constraint]:
    """A limit such as power ≥ 0 has no interior while the engine is off, which defeats an optimiser.

    So it is put on the running engine instead. That loses nothing if some load always meets it, as one does for a
    single such limit on a built-in law.
    """
    limits = list(limits)
    for name, machine in plant.engines.items():
        if machine.can_stop and is_built_in(machine.engine) and not isinstance(machine.engine, FormulaEngine):
            on = layout.control[f"{name}.on"]
            vanishing = [
                index
                for index, limit in enumerate(limits)
                if limit.kind == "constraint" and ca.substitute(ca.SX(limit.excess), on, ca.SX(0.0)).is_zero()
            ]
            for index in vanishing if len(vanishing) == 1 else ():
                left, right = (ca.substitute(ca.SX(side), on, ca.SX(1.0)) for side in limits[index][1:3])
                if ca.depends_on(left - right, layout.control[name]):
                    limits[index] = limits[index]._replace(left=left, right=right)
    return limits
