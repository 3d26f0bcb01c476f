"""Problems and independent calculations that several test files share."""

import math
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import optcontrol as oc

ROOT = Path(__file__).parent.parent
PROBLEMS = ROOT / "problems"
INF = math.inf
PAIR = (1.0, 0.2, 1.0, 1.0)


def engine_problem(
    q=1.0, L22=1.0, *, Th=1.0, Tc=0.2, Ch=1.0, Cc=1.0, engine=None, parameters=None, latent=((), ()), **goal
):
    """The paper's example, for maximum power; or for least entropy, if a duration is given."""
    if not goal.keys() & {"maximize", "minimize"}:
        goal |= {"minimize": "entropy_production"} if "duration" in goal else {"maximize": "average_power"}
    hot, cold = oc.Reservoir(Th, Ch, latent[0]), oc.Reservoir(Tc, Cc, latent[1])
    return oc.Problem(hot, cold, engine or oc.Onsager(q, L22), oc.Goal(**goal), parameters=parameters or {})


def solved(*arguments, **options):
    return oc.solve(engine_problem(*arguments, **options))


def relative(value, reference):
    return float(np.max(abs(np.divide(value, reference) - 1)))


def replay(run, q, L22, Ch=1.0, Cc=1.0):
    """Th, Tc and the work at the end, from the run's load and the model as the paper writes it."""

    def slopes(t, state):
        Th, Tc = state[:2]
        X, L, v = 1 / Tc - 1 / Th, L22(Th, Tc), run.at(min(t, run.totals.duration)).load
        J, P = L * (X - q * v), Tc * L * v * (q * X - v)
        return -J / Ch, (J - P) / Cc, P

    start = run.at(0.0)
    return solve_ivp(slopes, (0, run.totals.duration), [start.Th, start.Tc, 0], "DOP853", rtol=1e-10, atol=1e-12).y[
        :, -1
    ]
