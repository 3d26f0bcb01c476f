"""rockit's direct collocation, with the load as an algebraic variable so that it has a value at every node."""

import rockit
from cases import CASES, WARM_START, couplings, ipopt_options

MESHES = {"A": (1, 6), "B": (1, 8), "C": (1, 8), "S": (2, 8)}


def solve(name):
    case, (intervals, degree) = CASES[name], MESHES[name]
    ocp = rockit.Ocp(T=rockit.FreeTime(case.duration) if case.for_power else case.duration)
    states, load, q = [ocp.state(), ocp.state()], ocp.algebraic(), ocp.parameter()
    *slopes, integrand = case.model(*states, load, q)
    for state, slope, first in zip(states, slopes, case.temperatures, strict=True):
        ocp.set_der(state, slope)
        ocp.subject_to(ocp.at_t0(state) == first)
        ocp.subject_to(state >= case.coldest, grid="integrator_roots")
    ocp.subject_to(ocp.at_tf(states[0] - states[1]) == 0)
    cost = ocp.integral(integrand)
    if case.for_power:
        cost = -cost / ocp.T
        ocp.subject_to(case.shortest <= ocp.T)
    ocp.add_objective(cost)
    for variable, guess in zip([*states, load], case.guess(ocp.t / case.duration), strict=True):
        ocp.set_initial(variable, guess)
    ocp.method(rockit.DirectCollocation(N=intervals, degree=degree))
    options = ipopt_options(name) | (WARM_START if name == "S" else {})
    ocp.solver("ipopt", {"expand": True, "detect_simple_bounds": True, "print_time": False, "ipopt": options})
    objectives = []
    for value in couplings(name):
        ocp.set_value(q, value)
        objectives.append(case.objective(ocp.solve().value(cost)))
        if name == "S":  # rockit has no warm start of its own for the multipliers
            opti = ocp._method.opti
            for symbols, values in [(symbols, opti.value(symbols)) for symbols in (opti.x, opti.lam_g)]:
                opti.set_initial(symbols, values)
    return objectives
