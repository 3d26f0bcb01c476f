"""Plain CasADi Opti. As a script, it solves the case named and prints the objective."""

import sys

import casadi as ca
import numpy as np
from cases import CASES, WARM_START, couplings, ipopt_options

# The breaks and degree of the smallest meshes that reach 1e-8, found with the answers known.
MESHES = {
    "A": ([0, 1], 6),
    "B": ([0, 1], 8),
    "C": ([0, 1], 8),
    "D": ([0, *np.geomspace(5e-4, 1, 8)], 8),
    "S": ([0, 0.5, 1], 8),
}


def solve(name):
    case, (breaks, degree) = CASES[name], MESHES[name]
    nodes = ca.collocation_points(degree, "radau")
    derivative, _, quadrature = ca.collocation_coeff(nodes)
    widths = np.diff(breaks)
    places = np.append(0.0, (np.array(breaks[:-1])[:, None] + np.outer(widths, nodes)).ravel())
    opti = ca.Opti()
    T, load, q = opti.variable(2, len(places)), opti.variable(1, len(places) - 1), opti.parameter()
    duration = opti.variable() if case.for_power else case.duration
    *slopes, integrand = case.model(T[0, 1:], T[1, 1:], load, q)
    steps = ca.DM(np.tile(np.repeat(widths, degree), (2, 1)))
    polynomial_slopes = ca.hcat([T[:, k : k + degree + 1] @ derivative for k in range(0, len(places) - 1, degree)])
    opti.subject_to(ca.vec(polynomial_slopes - duration * steps * ca.vcat(slopes)) == 0)
    opti.subject_to([T[:, 0] == list(case.temperatures), T[0, -1] == T[1, -1], ca.vec(T[:, 1:]) >= case.coldest])
    average = integrand @ np.outer(widths, quadrature.full()).ravel()
    opti.minimize(-average if case.for_power else duration * average)
    guess = np.array(case.guess(np.minimum(places * case.duration, 1.0) if name == "D" else places))
    opti.set_initial(T, guess[:2])
    opti.set_initial(load, guess[2, 1:])
    if case.for_power:
        opti.subject_to(duration >= case.shortest)
        opti.set_initial(duration, case.duration)
    options = ipopt_options(name) | (WARM_START if name == "S" else {})
    opti.solver("ipopt", {"expand": True, "detect_simple_bounds": True, "print_time": False}, options)
    objectives = []
    for value in couplings(name):
        opti.set_value(q, value)
        solution = opti.solve()
        objectives.append(case.objective(solution.value(opti.f)))
        if name == "S":
            for symbols in (opti.x, opti.lam_g):
                opti.set_initial(symbols, solution.value(symbols))
    return objectives


if __name__ == "__main__":
    print(solve(sys.argv[1]))
