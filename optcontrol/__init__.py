__version__ = "0.1.0"
from optcontrol.files.problem_file import load
from optcontrol.solver.solve import solve
from optcontrol.model.problem import Problem
from optcontrol.model.reservoir import Reservoir
from optcontrol.model.goal import Goal
from optcontrol.model.engines.onsager import Onsager
from optcontrol.model.errors import *
from optcontrol.model.engines.endoreversible import Endoreversible
from optcontrol.model.engines.thermoelectric import Thermoelectric
