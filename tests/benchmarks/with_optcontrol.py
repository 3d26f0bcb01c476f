"""optcontrol, from the statement of the problem to the verified answer."""

from cases import CASES, couplings

import optcontrol as oc


def problem(name):
    case = CASES[name]
    hot, cold = map(oc.Reservoir, case.temperatures, case.capacities)
    engine = oc.Onsager(case.q, 1.0 if case.conductance is None else f"{case.conductance} * Th * Tc")
    goal = (
        oc.Goal(maximize="average_power")
        if case.for_power
        else oc.Goal(minimize="entropy_production", duration=case.duration)
    )
    return oc.Problem(hot, cold, engine, goal)


def solve(name, tol=1e-8):
    if name == "S":
        return [row["objective"] for row in oc.sweep(problem(name), {"engine.q": couplings(name)}, tol=tol).rows]
    return [oc.solve(problem(name), tol=tol).objective]
