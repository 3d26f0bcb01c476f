"""The core on problems with known optima that have nothing to do with heat."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from core_support import at_most, equal, guess, task_of, verified
from scipy.integrate import quad
from scipy.optimize import brentq

from optcontrol.ocp.layout import Layout
from optcontrol.ocp.problem import ControlProblem
from optcontrol.ocp.timetable import Signal, Timetable

pytestmark = pytest.mark.usefixtures("quiet")


def fixed(layout, boundary, values):
    return [
        equal(state, value)
        for state, value in zip(layout.states_at(boundary), values, strict=True)
        if value is not None
    ]


@pytest.mark.parametrize(("bound", "cost"), [(1 / 9, 4.0), (0.2, 2.24), (0.3, 2.0)], ids=["arc", "touch", "free"])
def test_bryson_denham(bound, cost):
    layout = Layout(["x", "v"], ["u"], integrals=["effort"])
    (x, v), u = layout.state.values(), layout.control["u"]
    ends = [*fixed(layout, 0, [0, 1]), *fixed(layout, 1, [0, -1]), equal(layout.time_at(1), 1)]
    task = task_of(ControlProblem(layout, [v, u], layout.integral("effort"), ends, [u**2 / 2], [at_most(x, bound)]))
    run, objective = verified(task, guess(task, [1.0], lambda t: (0, 1 - 2 * t), lambda t: [-2], [0.27, 0.55, 0.8]))
    assert objective == pytest.approx(cost, rel=1e-8)
    assert run.at(run.locate(np.linspace(0, 1, 5001))).states[:, 0].max() < bound + 1e-7


def test_the_hypersensitive_problem():
    layout = Layout(["x"], ["u"], integrals=["cost"])
    x, u = layout.state["x"], layout.control["u"]
    ends = [*fixed(layout, 0, [1.5]), *fixed(layout, 1, [1]), equal(layout.time_at(1), 1e4)]
    task = task_of(ControlProblem(layout, [u - x**3], layout.integral("cost"), ends, [(x**2 + u**2) / 2]))
    _, objective = verified(task, guess(task, [1e4], lambda t: [0], lambda t: [0], [10, 9990]))
    # It falls to rest along the stable manifold of H = 0, and leaves along the unstable one.
    layers = (quad(lambda x, s=s: x * (np.sqrt(x**4 + 1) + s * x**2), 0, end)[0] for s, end in ((-1, 1.5), (1, 1.0)))
    assert objective == pytest.approx(sum(layers), rel=1e-8)


def test_goddards_rocket_has_a_singular_arc():
    layout = Layout(["climb", "v", "burnt"], ["thrust"])
    (climb, v, burnt), thrust = layout.state.values(), layout.control["thrust"]
    drag = 310 * v**2 * ca.exp(-500 * climb)
    dynamics = [v, (thrust - drag) / (1 - burnt) - 1 / (1 + climb) ** 2, 2 * thrust]
    ends = [*fixed(layout, 0, [0, 0, 0]), *fixed(layout, 1, [None, None, 0.4])]
    limits = [at_most(0, thrust), at_most(thrust, 3.5)]
    task = task_of(ControlProblem(layout, dynamics, -layout.states_at(1)[0], ends, [], limits), tol=1e-7)
    start = guess(task, [0.2], lambda t: (0.05 * t, 0.05, 2 * t), lambda t: [1], np.arange(1, 12) / 60, degree=3)
    run, objective = verified(task, replace(start, typical=None))
    assert 1 - objective == pytest.approx(1.012837, abs=1e-6)  # Dolan, Moré and Munson, COPS 3.0
    full, singular, coasting = run.at(run.locate(np.array([0.01, 0.05, 0.15]))).controls[:, 0]
    assert (full, coasting) == pytest.approx((3.5, 0), abs=1e-6)
    assert 1 < singular < 3


def test_the_brachistochrone():
    layout = Layout(["x", "y", "v"], ["angle"])
    v, angle = layout.state["v"], layout.control["angle"]
    dynamics = [v * ca.sin(angle), v * ca.cos(angle), ca.cos(angle)]
    task = task_of(
        ControlProblem(
            layout, dynamics, layout.time_at(1), fixed(layout, 0, [0, 0, 0]) + fixed(layout, 1, [2, 1, None])
        )
    )
    _, objective = verified(task, guess(task, [2.0], lambda t: (t, t / 2, t / 2), lambda t: [1]))
    turn = brentq(lambda a: (a - np.sin(a)) / (1 - np.cos(a)) - 2, 1, 6, xtol=1e-14)
    assert objective == pytest.approx(turn / np.sqrt(1 - np.cos(turn)), rel=1e-8)


def test_periodic_tracking():
    layout = Layout(["x"], ["u"], integrals=["cost"])
    x, u = layout.state["x"], layout.control["u"]
    ends = [equal(*layout.states_at(0), *layout.states_at(1)), equal(layout.time_at(1), 2 * np.pi)]
    task = task_of(
        ControlProblem(layout, [u - x], layout.integral("cost"), ends, [(x - ca.cos(3 * layout.time)) ** 2 + u**2])
    )
    run, objective = verified(task, guess(task, [2 * np.pi], lambda t: [0], lambda t: [0]))
    # In Fourier space x = r / (1 + |3i + 1|²).
    assert (objective, run.states[0, 0]) == pytest.approx((np.pi * 10 / 11, 1 / 11), rel=1e-7)


def test_stages_of_free_length_with_a_design_variable():
    # Drive to x = 1 and then to x = p. Each leg of length d costs 2d at best, in the time d.
    layout = Layout(["x"], ["u"], integrals=["cost"], design=["p"], stages=2)
    u, p = layout.control["u"], layout.design["p"]
    ends = [*fixed(layout, 0, [0]), *fixed(layout, 1, [1]), *fixed(layout, 2, [p])]
    limit = at_most(u, 0.5, stages=[1])  # which makes the second leg cost 2.5 d
    problem = ControlProblem(layout, [u], layout.integral("cost") + (p - 5) ** 2, ends, [1 + u**2], [limit])
    task = task_of(problem)
    run, objective = verified(task, guess(task, [2.0, 4.0], lambda t: [t / 2], lambda t: [0.5], design=[2.0]))
    assert objective == pytest.approx(2 + 2.5 * 2.75 + 1.25**2, rel=1e-8)
    assert (*run.times, *run.design) == pytest.approx((0, 1, 6.5, 3.75), rel=1e-5)


@pytest.mark.parametrize("step", [None, 2.0])
def test_signals_and_held_controls(step):
    # The best control is the signal itself, or its mean over each step.
    layout = Layout(["x"], ["u"], integrals=["cost"], signals={"held": False, "linear": True})
    u, target = layout.control["u"], layout.signal["held"] + layout.signal["linear"]
    signals = [
        Signal(np.array([0, 1, 3.0]), np.array([1, 4, 2.0])),
        Signal(np.array([0, 2.5, 4]), np.array([0, 5, 2.0]), True),
    ]
    ends = [*fixed(layout, 0, [0]), equal(layout.time_at(1), 4)]
    problem = ControlProblem(layout, [u], layout.integral("cost"), ends, [u**2 - 2 * u * target])
    task = task_of(problem, Timetable(signals, step, 4.0))
    _, objective = verified(task, guess(task, [4.0], lambda t: [0], lambda t: [0], degree=3))

    def signal(t):
        return (1, 4, 4, 2)[int(t)] + np.interp(t, [0, 2.5, 4], [0, 5, 2])

    squares = sum(quad(lambda t: signal(t) ** 2, a, b)[0] for a, b in ((0, 1), (1, 2.5), (2.5, 3), (3, 4)))
    means = sum(quad(signal, a, a + 2, points=[1, 2.5, 3])[0] ** 2 / 2 for a in (0, 2))
    assert -objective == pytest.approx(means if step else squares, rel=1e-10)
