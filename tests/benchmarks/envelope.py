"""Draws seeded problems across the envelope, solves them with default settings, and judges every answer.

    python tests/benchmarks/envelope.py --count 2000

The judge is the exact theory where one applies. Otherwise it is the same problem in other units, solved to
1e-10, together with the floor under the entropy production where there is one.
"""

import argparse
import collections
import math
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.integrate import solve_ivp

import optcontrol as oc
from optcontrol.theory._judge import Judge

ALLOWED = 1e-8 + 1e-10
SHAPES = [
    "1",
    "1",
    "(Th / T0)**2",
    "Th * Tc / T0**2",
    "(Th * Tc / T0**2)**2",
    "T0 / Th",
    "exp(2 * Tc / T0)",
    "1.2 + sin(6 * Th / T0)",
    "sqrt(Tc / Th)",
]
ENGINES = ["onsager"] * 5 + ["matrix", "endoreversible", "thermoelectric"]


def draw(seed):
    random = np.random.default_rng(seed)

    def between(low, high):
        """Log-uniform, but on a bound one time in three."""
        return float(
            random.choice([low, high, math.exp(random.uniform(math.log(low), math.log(high)))], p=[1 / 6, 1 / 6, 2 / 3])
        )

    eta_C = between(0.001, 0.9) if random.random() < 0.5 else random.uniform(0.05, 0.9)
    gamma = between(0.003, 300)
    Ch = between(max(1e-6, 1e-6 / gamma), min(1e9, 1e9 / gamma))
    infinite = random.choice(["", "hot", "cold"], p=[0.65, 0.12, 0.23])
    return {
        "Th": between(0.1, 2000),
        "eta_C": eta_C,
        "Ch": math.inf if infinite == "hot" else Ch,
        "Cc": math.inf if infinite == "cold" else Ch * gamma,
        "q": float(random.choice([1.0, between(0.05, 1.0), 1 - between(1e-6, 0.3)], p=[0.25, 0.55, 0.2])),
        "sign": float(random.choice([1, -1], p=[0.8, 0.2])),
        "size": 10 ** random.uniform(-9, 12),
        "shape": str(random.choice(SHAPES)),
        "engine": str(random.choice(ENGINES)),
        "skew": random.uniform(0.4, 1.6),
        "stretch": between(0.3, 1e4) if random.random() < 0.6 else None,
    }


def build(case, duration, kelvin=1.0, joule=1.0, second=1.0):
    """The problem, with temperatures, energies and times multiplied by these factors."""
    Th, q, shape = case["Th"] * kelvin, case["q"], case["shape"]
    L = case["size"] * joule * kelvin / second
    if case["engine"] == "matrix":  # a singular matrix with L12 ≠ L21 can run reversibly, and has no least entropy
        q = min(q, 1 - 1e-6)
    K, signed = L / Th**2, case["sign"] * q
    engines = {
        "onsager": lambda: oc.Onsager(signed, f"{L} * ({shape})"),
        "matrix": lambda: oc.Onsager(
            L11=f"{L} * ({shape})",
            L12=f"{signed * L * case['skew']} * ({shape})",
            L21=f"{signed * L * (2 - case['skew'])} * ({shape})",
            L22=f"{L} * ({shape})",
        ),
        "endoreversible": lambda: oc.Endoreversible(f"{K} * ({shape})"),
        "thermoelectric": lambda: oc.Thermoelectric(
            f"{signed * math.sqrt(K / Th)} * sqrt({shape})", 1.0, f"{K * (1 - q * q)} * ({shape})"
        ),
    }
    goal = (
        {"maximize": "average_power"}
        if duration is None
        else {"minimize": "entropy_production", "duration": duration * second}
    )
    return oc.Problem(
        oc.Reservoir(Th, case["Ch"] * joule / kelvin),
        oc.Reservoir(Th * (1 - case["eta_C"]), case["Cc"] * joule / kelvin),
        engines[case["engine"]](),
        oc.Goal(**goal),
        parameters={"T0": Th},
    )


def duration_at_full_drive(problem):
    """How long these engines take at their greatest heat flux. A shorter run needs unbounded power, if it exists."""
    engine, value = problem.engine, problem._numbers().value
    Ch, Cc = problem.hot.heat_capacity, problem.cold.heat_capacity

    def slopes(_, state):
        Th, Tc = state[:2]
        K = value("", engine.conductance, Th=Th, Tc=Tc)
        if isinstance(engine, oc.Endoreversible):
            J, Q = K * Th, 0.0
        else:  # at the current S Th / R, with R = 1
            S = value("", engine.seebeck, Th=Th, Tc=Tc)
            J = (S * Th) ** 2 / 2 + K * (Th - Tc)
            Q = J + S * S * Th * Tc
        return np.array([-J / Ch, Q / Cc, 1.0]) / (J / Ch + Q / Cc)

    if isinstance(engine, oc.Onsager) or (isinstance(engine, oc.Endoreversible) and Cc < math.inf):
        return 0.0
    start = [problem.hot.temperature, problem.cold.temperature, 0.0]
    return solve_ivp(slopes, (0, start[0] - start[1]), start, rtol=1e-8, atol=1e-300, first_step=1e-6 * start[0]).y[
        2, -1
    ]


def judge(seed):
    """(seed, outcome, judged by, relative error, seconds, detail)"""
    case, duration, seconds = draw(seed), None, 0.0
    try:
        if case["stretch"]:
            duration = case["stretch"] * oc.solve(build(case, None)).totals.duration
        problem, start = build(case, duration), time.perf_counter()
        run = oc.solve(problem)
        seconds = time.perf_counter() - start
    except (oc.SolveError, oc.ProblemError) as error:
        if duration and getattr(error, "status", "") == "infeasible" and duration < duration_at_full_drive(problem):
            return seed, "refused: shorter than at full drive", "", 0.0, 0.0, ""
        return seed, "unsolved", "", 0.0, 0.0, f"{case}: {error}"
    theory, name = Judge(problem), problem._question.text
    if (exact := theory.exact().totals) is not None:
        by, truth = "exact theory", exact[name]
    else:
        try:
            other = oc.solve(build(case, duration, kelvin=3.7, joule=0.013, second=41.0), tol=1e-10)
        except oc.SolveError as error:
            return seed, "unjudged", "", 0.0, seconds, f"{case}: {error}"
        by, truth = "other units, tol 1e-10", other.objective * (3.7 if duration else 41.0) / 0.013
    error = abs(run.objective / truth - 1)
    if (floor := theory.entropy_floor()) is not None:
        error = max(error, 1 - run.totals.entropy_production / floor)
    return seed, "right" if error <= ALLOWED else "WRONG", by, error, seconds, str(case)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        results = list(pool.map(judge, range(options.first, options.first + options.count), chunksize=10))
    for seed, outcome, _, error, _, detail in results:
        if not outcome.startswith(("right", "refused")):
            print(f"seed {seed}: {outcome} {error:.1e} {detail}")
    for (outcome, by), count in sorted(collections.Counter(result[1:3] for result in results).items()):
        worst = max(result[3] for result in results if result[1:3] == (outcome, by))
        print(f"{count:5} {outcome}" + (f", by {by}: largest error {worst:.1e}" if by else ""))
    seconds = [result[4] for result in results if result[4]]
    slowest = max(results, key=lambda result: result[4])[0]
    median, high = np.percentile(seconds, [50, 99])
    print(f"seconds: median {median:.3f}, 99th percentile {high:.2f}, most {max(seconds):.2f} (seed {slowest})")
    return any(result[1] == "WRONG" for result in results)


if __name__ == "__main__":
    raise SystemExit(main())
