"""Both laws of thermodynamics on drawn plants, by an integration that takes only the loads from the solver."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import INF, relative

import optcontrol as oc

AIR, DURATION, STEPS = 290.0, 600.0, 3


@st.composite
def plants(draw):
    """Stores as (temperature, capacity, heat input); engines and links as (hot, cold, conductance). Air is last."""
    store = st.tuples(st.floats(400, 900), st.floats(2e3, 2e4), st.floats(-200, 1000))
    stores = draw(st.lists(store, min_size=1, max_size=3))
    pairs = [(hot, cold) for cold in range(len(stores) + 1) for hot in range(cold)]

    def joints(low, high, most):
        ends = draw(st.lists(st.sampled_from(pairs), min_size=1, max_size=most, unique=True))
        return [(*pair, draw(st.floats(low, high))) for pair in ends]

    walls = [(index, len(stores), 0.5) for index in range(len(stores))]
    return stores, joints(3, 30, 2), walls + joints(0.1, 5, 2), draw(st.sampled_from([DURATION / STEPS, None]))


def problem_of(stores, engines, links, step):
    reservoirs = [*(oc.Reservoir(T, C, heat_input=heat) for T, C, heat in stores), oc.Reservoir(AIR, INF)]
    return oc.Problem(
        reservoirs={f"r{i}": reservoir for i, reservoir in enumerate(reservoirs)},
        engines={
            f"e{i}": oc.Connected(oc.Endoreversible(K), f"r{hot}", f"r{cold}")
            for i, (hot, cold, K) in enumerate(engines)
        },
        links={f"k{i}": oc.Link(f"r{hot}", f"r{cold}", K) for i, (hot, cold, K) in enumerate(links)},
        goal=oc.Goal(maximize="work", duration=DURATION, step=step),
    )


def replay(run, stores, engines, links):
    """The stores' final temperatures, the heat that the air took, and the entropy that the heat inputs brought."""
    _, capacities, inputs = np.transpose(stores)

    def slopes(t, state, start):
        T, gains, now = [*state[:-2], AIR], np.append(inputs, 0.0), run.at(max(t, start + 1e-9))
        for index, (hot, cold, K) in enumerate(engines):
            flux = now[f"e{index}.load"]
            gains[[hot, cold]] += -flux, flux * T[cold] / (T[hot] - flux / K)
        for hot, cold, K in links:
            gains[[hot, cold]] += np.array([-K, K]) * (T[hot] - T[cold])
        return [*gains[:-1] / capacities, gains[-1], (inputs / T[:-1]).sum()]

    state = [*(T for T, *_ in stores), 0.0, 0.0]
    for start in np.arange(STEPS) * DURATION / STEPS:
        span = (start, start + DURATION / STEPS)
        state = solve_ivp(slopes, span, state, "DOP853", args=(start,), rtol=1e-10, atol=1e-9).y[:, -1]
    return state[:-2], *state[-2:]


@settings(max_examples=12)
@given(plants())
def test_a_drawn_plant_keeps_both_laws(plant):
    stores, engines, links, _ = plant
    run = oc.solve(problem_of(*plant))
    first, capacities, inputs = np.transpose(stores)
    last, to_air, brought = replay(run, stores, engines, links)
    assert relative([run.totals[f"r{i}.T_final"] for i in range(len(stores))], last) < 1e-7

    released = capacities @ (first - last) + inputs.sum() * DURATION
    assert abs(released - to_air - run.totals.work) < 1e-7 * (capacities @ first)
    produced = capacities @ np.log(last / first) + to_air / AIR - brought
    assert abs(produced - run.totals.entropy_production) < 1e-7 * capacities.sum()
    assert produced > 0
    assert min(run.path[f"e{i}.entropy_rate"].min() for i in range(len(engines))) >= 0
