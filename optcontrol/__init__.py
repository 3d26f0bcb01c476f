"""Verified optimal control of heat engines between finite reservoirs.

The names in `__all__`, and those of `optcontrol.theory`, are the public interface. The rest is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from optcontrol.files.problem_file import load
from optcontrol.model.engine import Condition, Engine, Flows, coefficient
from optcontrol.model.engines.endoreversible import Endoreversible
from optcontrol.model.engines.onsager import Onsager
from optcontrol.model.engines.thermoelectric import Thermoelectric
from optcontrol.model.errors import ProblemError, SolveError
from optcontrol.model.gas import Gas
from optcontrol.model.goal import Goal
from optcontrol.model.parameters import Range
from optcontrol.model.problem import Problem
from optcontrol.model.reservoir import LatentHeat, Reservoir
from optcontrol.model.run import State
from optcontrol.model.tables import CapacityTable, EnthalpyTable
from optcontrol.model.totals import Totals
from optcontrol.solver.solution import Solution
from optcontrol.solver.solve import solve

if TYPE_CHECKING:
    from optcontrol import theory
    from optcontrol.files.materials import read_capacity_table, read_enthalpy_table
    from optcontrol.studies.comparison import Comparison, compare
    from optcontrol.studies.cycles import Protocol, protocol
    from optcontrol.studies.front import Front, tradeoff
    from optcontrol.studies.simulation import Simulation, simulate
    from optcontrol.studies.sweeping import Sweep, sweep

__version__ = "0.1.0"

__all__ = [
    "CapacityTable", "Comparison", "Condition", "Endoreversible", "Engine", "EnthalpyTable", "Flows", "Front", "Gas",
    "Goal", "LatentHeat", "Onsager", "Problem", "ProblemError", "Protocol", "Range", "Reservoir", "Simulation",
    "Solution", "SolveError", "State", "Sweep", "Thermoelectric", "Totals", "coefficient", "compare", "load",
    "protocol", "read_capacity_table", "read_enthalpy_table", "simulate", "solve", "sweep", "theory", "tradeoff",
]  # fmt: skip

# Loaded on first use: a plain solve takes less time than importing them.
_LAZY = {
    "files.materials": ("read_capacity_table", "read_enthalpy_table"),
    "studies.comparison": ("Comparison", "compare"),
    "studies.cycles": ("Protocol", "protocol"),
    "studies.front": ("Front", "tradeoff"),
    "studies.simulation": ("Simulation", "simulate"),
    "studies.sweeping": ("Sweep", "sweep"),
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return importlib.import_module("optcontrol.theory")
    for module, names in _LAZY.items():
        if name in names:
            return getattr(importlib.import_module(f"optcontrol.{module}"), name)
    raise AttributeError(f"module 'optcontrol' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
