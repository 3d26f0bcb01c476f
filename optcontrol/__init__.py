"""Verified optimal control of heat engines between finite reservoirs.

The names in `__all__`, and those of `optcontrol.theory`, are the public interface. The rest is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from optcontrol.base.process import collector_paused

with collector_paused():
    from optcontrol.base.errors import InputWarning, ProblemError, SolveError
    from optcontrol.files.problem_file import load
    from optcontrol.plant.control import Control
    from optcontrol.plant.curves import Curve
    from optcontrol.plant.engine import Condition, Engine, Flows, coefficient
    from optcontrol.plant.engines.endoreversible import Endoreversible
    from optcontrol.plant.engines.formula import FormulaEngine
    from optcontrol.plant.engines.onsager import Onsager
    from optcontrol.plant.engines.thermoelectric import Thermoelectric
    from optcontrol.plant.gas import Gas
    from optcontrol.plant.goal import Goal
    from optcontrol.plant.link import Link
    from optcontrol.plant.parameters import Range
    from optcontrol.plant.parts import Connected
    from optcontrol.plant.problem import Problem
    from optcontrol.plant.reservoir import LatentHeat, Reservoir
    from optcontrol.plant.series import Series
    from optcontrol.plant.stage import Stage
    from optcontrol.plant.tables import CapacityTable, EnthalpyTable
    from optcontrol.plant.totals import Totals
    from optcontrol.studies.run import State
    from optcontrol.studies.solving.solution import Solution
    from optcontrol.studies.solving.solve import solve

if TYPE_CHECKING:
    from optcontrol import theory
    from optcontrol.files.series.reading import read_series
    from optcontrol.files.tables.curves import read_curve
    from optcontrol.files.tables.materials import read_capacity_table, read_enthalpy_table
    from optcontrol.plant.fluid import fluid_enthalpy
    from optcontrol.studies.checking import ProblemCheck, check
    from optcontrol.studies.comparing.compare import compare
    from optcontrol.studies.comparing.comparison import Comparison
    from optcontrol.studies.cycles import Protocol, protocol
    from optcontrol.studies.fronts.family import Fronts, tradeoffs
    from optcontrol.studies.fronts.front import Front
    from optcontrol.studies.fronts.tradeoff import tradeoff
    from optcontrol.studies.saved import load_result
    from optcontrol.studies.simulating.simulation import Simulation, simulate
    from optcontrol.studies.sweeping import Sweep, sweep

__version__ = "0.2.0"

__all__ = [
    "CapacityTable", "Comparison", "Condition", "Connected", "Control", "Curve", "Endoreversible", "Engine",
    "EnthalpyTable", "Flows", "FormulaEngine", "Front", "Fronts", "Gas", "Goal", "InputWarning", "LatentHeat", "Link",
    "Onsager", "Problem", "ProblemCheck", "ProblemError", "Protocol", "Range", "Reservoir", "Series", "Simulation",
    "Solution", "SolveError", "Stage", "State", "Sweep", "Thermoelectric", "Totals", "check", "coefficient", "compare",
    "fluid_enthalpy", "load", "load_result", "protocol", "read_capacity_table", "read_curve", "read_enthalpy_table",
    "read_series", "simulate", "solve", "sweep", "theory", "tradeoff", "tradeoffs",
]  # fmt: skip

# Loaded on first use: a plain solve takes less time than importing them.
_LAZY = {
    "files.tables.curves": ("read_curve",),
    "files.series.reading": ("read_series",),
    "plant.fluid": ("fluid_enthalpy",),
    "files.tables.materials": ("read_capacity_table", "read_enthalpy_table"),
    "studies.checking": ("ProblemCheck", "check"),
    "studies.comparing.compare": ("compare",),
    "studies.comparing.comparison": ("Comparison",),
    "studies.cycles": ("Protocol", "protocol"),
    "studies.fronts.front": ("Front",),
    "studies.fronts.tradeoff": ("tradeoff",),
    "studies.fronts.family": ("Fronts", "tradeoffs"),
    "studies.saved": ("load_result",),
    "studies.simulating.simulation": ("Simulation", "simulate"),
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
