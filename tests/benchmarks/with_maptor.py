"""MAPTOR, on one Radau interval; for the problem in SI units it needs its adaptive solver."""

import maptor
import numpy as np
from cases import CASES, couplings, ipopt_options

MESHES = {"A": 7, "B": 8, "C": 8, "S": 10}


def build(case, q, degree, guess, duration):
    problem = maptor.Problem("benchmark")
    phase = problem.set_phase(1)
    time = phase.time(initial=0.0, final=(case.shortest, None) if case.for_power else case.duration)
    states = [
        phase.state(name, initial=first, boundary=(case.coldest, None))
        for name, first in zip(("Th", "Tc"), case.temperatures, strict=True)
    ]
    *slopes, integrand = case.model(*states, phase.control("load"), q)
    phase.dynamics(dict(zip(states, slopes, strict=True)))
    phase.event_constraints(states[0].final - states[1].final == 0)
    integral = phase.add_integral(integrand)
    problem.minimize(-integral / time.final if case.for_power else integral)
    phase.mesh([degree], [-1.0, 1.0])
    phase.guess(states=[guess[:2]], controls=[guess[2:, :degree]], terminal_time=duration)
    return problem


def solve(name):
    case, degree = CASES[name], MESHES[name]
    basis = np.polynomial.Legendre.basis
    nodes = np.append(((basis(degree) + basis(degree - 1)).roots() + 1) / 2, 1.0)
    guess, duration, objectives = np.array(case.guess(nodes)), case.duration, []
    options = {"expand": True, "print_time": False, **{f"ipopt.{k}": v for k, v in ipopt_options(name).items()}}
    method = maptor.solve_adaptive if name == "C" else maptor.solve_fixed_mesh
    for value in couplings(name):
        solution = method(build(case, value, degree, guess, duration), nlp_options=options, show_summary=False)
        objectives.append(case.objective(solution.status["objective"]))
        if name == "S":
            guess = np.array([np.resize(solution[key], degree + 1) for key in ("Th", "Tc", "load")])
            duration = solution["time_states"][-1]
    return objectives
