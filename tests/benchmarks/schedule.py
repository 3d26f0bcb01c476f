"""Times a Carnot battery's set-points on made-up prices, beside the same problem written by hand for CasADi.

    python tests/benchmarks/schedule.py

Each run has a process of its own, so that its peak memory can be told.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import casadi as ca
import numpy as np

import optcontrol as oc

CAPACITY, AIR, CONDUCTANCE, LOSS, RATING = 50e6, 285.0, 20e3, 50.0, 250e3


def prices(days, step):
    """In money per joule."""
    hours = np.arange(0, days * 86400, step) / 3600
    noise = np.random.default_rng(0).normal(0, 6, len(hours))
    return (90 + 35 * np.sin(hours * np.pi / 12) + 20 * np.sin(hours * np.pi / 6) + noise) / 3.6e9


def with_optcontrol(days, step):
    problem = oc.Problem(
        oc.Reservoir(600, CAPACITY),
        oc.Reservoir(AIR, np.inf),
        oc.Endoreversible(CONDUCTANCE),
        oc.Goal(
            maximize="integral(price * power)",
            duration=days * 86400,
            step=step,
            end="periodic",
            subject_to=[f"-{RATING} <= power <= {RATING}", "-9e5 <= heat_flux <= 9e5", "470 <= Th <= 780"],
        ),
        links={"wall": oc.Link("hot", "cold", conductance=LOSS)},
        series={"price": oc.Series(values=prices(days, step), step=step)},
    )
    return oc.solve(problem, time_limit=1000).objective


def by_hand(days, step):
    """Scaled and guessed by hand, with the cooling law solved exactly, and nothing checked."""
    price, opti = prices(days, step), ca.Opti()
    level, load = opti.variable(len(price)), opti.variable(len(price))
    flux, steady = 9e5 * load, AIR - 9e5 * load / LOSS
    T = [steady + (600 * level - steady) * np.exp(-LOSS * step * share / CAPACITY) for share in (0, 0.5, 1)]
    first, middle, last = (flux * (1 - AIR / (Th - flux / CONDUCTANCE)) / RATING for Th in T)
    opti.subject_to(T[-1] / 600 == ca.vertcat(level[1:], level[0]))
    for low, value, high in ((-1, first, 1), (-1, last, 1), (-1, load, 1), (470 / 600, level, 780 / 600)):
        opti.subject_to(opti.bounded(low, value, high))
    opti.minimize(-ca.dot(price / price.mean(), first + 4 * middle + last) / 6)
    opti.set_initial(level, 1)
    opti.solver("ipopt", {"print_time": False, "detect_simple_bounds": True}, {"print_level": 0, "sb": "yes"})
    return -opti.solve().value(opti.f) * price.mean() * RATING * step


def measured(solver, days, step):
    start = time.process_time()
    objective = solver(days, step)
    return objective, time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quarter-hours", action="store_true", help="add a year of them")
    sizes = [(30, 3600), (91, 3600), (365, 3600)] + [(365, 900)] * parser.parse_args().quarter_hours
    for days, step in sizes:
        for solver in (with_optcontrol, by_hand):
            with ProcessPoolExecutor(1) as pool:
                objective, seconds, memory = pool.submit(measured, solver, days, step).result()
            print(f"{days:4} d, {step:4} s  {solver.__name__:16}{seconds:6.1f} s {memory:6.0f} MB  {objective:.9g}")


if __name__ == "__main__":
    main()
