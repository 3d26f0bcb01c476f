"""YAPSS, on one pseudospectral segment."""

import numpy as np
import yapss
from cases import CASES, couplings, ipopt_options

MESHES = {"A": (4, "lg"), "B": (8, "lgr"), "C": (8, "lgr"), "S": (10, "lgr")}


def solve(name):
    case = CASES[name]
    problem = yapss.Problem(name=name, nx=[2], nu=[1], nq=[1], nd=1)

    def dynamics(arg):
        phase = arg.phase[0]
        *slopes, integrand = case.model(*phase.state, phase.control[0], arg.auxdata.q)
        phase.dynamics[:] = slopes
        phase.integrand[:] = [integrand]

    def cost(arg):
        phase = arg.phase[0]
        arg.objective = -phase.integral[0] / phase.final_time if case.for_power else phase.integral[0]

    def final_gap(arg):
        hot, cold = arg.phase[0].final_state
        arg.discrete[0] = hot - cold

    functions, bounds = problem.functions, problem.bounds.phase[0]
    functions.continuous, functions.objective, functions.discrete = dynamics, cost, final_gap
    durations = (case.shortest, np.inf) if case.for_power else (case.duration,) * 2
    for side, duration in zip(("lower", "upper"), durations, strict=True):
        setattr(bounds.initial_time, side, 0.0)
        setattr(bounds.final_time, side, duration)
        getattr(bounds.initial_state, side)[:] = case.temperatures
        getattr(problem.bounds.discrete, side)[:] = 0.0
    bounds.state.lower[:] = case.coldest
    guess, rows = problem.guess.phase[0], case.guess(np.array([0.0, 1.0]))
    guess.time, guess.state, guess.control = [0.0, case.duration], rows[:2], rows[2:]
    points, problem.spectral_method = MESHES[name]
    problem.mesh.phase[0].collocation_points, problem.mesh.phase[0].fraction = [points], [1.0]
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    for option, value in ipopt_options(name).items():
        setattr(problem.ipopt_options, option, value)
    objectives = []
    for value in couplings(name):
        problem.auxdata.q = value
        solution = problem.solve()
        objectives.append(case.objective(solution.objective))
        if name == "S":
            problem.guess(solution)
    return objectives
