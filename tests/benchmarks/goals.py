"""Draws seeded goals with limits, prices, latent heats and design variables, solves them, and judges every answer.

python tests/benchmarks/goals.py --count 1000
"""

import argparse
import collections
import math
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from goal_judge import lower_bound, price

import optcontrol as oc

MARGIN = 1e-6  # the judge's quadrature, across the corner of a latent heat


def draw(seed):
    random = np.random.default_rng(seed)

    def between(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def sometimes(chance):
        return random.random() < chance

    Tc, C = random.uniform(270, 310), between(1e3, 1e8)
    Th, K = Tc * random.uniform(1.2, 2.8), C / between(1e2, 1e5)
    q = None if sometimes(0.5) else 1.0 if sometimes(0.4) else random.uniform(0.7, 0.99)
    peak = K * (Th**0.5 - Tc**0.5) ** 2 if q is None else q * q * K * (Th - Tc) ** 2 / (4 * Th)
    duration, priced = between(0.3, 6) * C / K, sometimes(0.6)
    negative = priced and sometimes(0.15)
    swing = random.uniform(1.1, 1.5) if negative else random.uniform(0.1, 0.6) * priced
    limits = [("power", ">=", 0.0)] * (negative or sometimes(0.4))
    if q is None and not limits:  # else it could pump without bound at a low price, and there would be no optimum
        limits.append(("heat_flux", ">=", -0.3 * K * (Th - Tc)))
    limits += [("power", "<=", random.uniform(0.3, 0.9) * peak)] * sometimes(0.3)
    if q in (None, 1.0):  # a leak could break these
        limits += [("heat_flux", "<=", random.uniform(0.15, 0.5) * K * (Th - Tc))] * sometimes(0.25)
        limits += [("Th", ">=", Tc + random.uniform(0.3, 0.8) * (Th - Tc))] * sometimes(0.25)
    latent = (Tc + random.uniform(0.4, 0.9) * (Th - Tc), between(0.1, 1) * C * (Th - Tc)) if sometimes(0.3) else None
    # It may stop at any time if it pays a rent, or if what counts is the mean over the run and a pause after it.
    stop = "fixed" if negative else random.choice(["fixed", "rent", "pause"], p=[0.6, 0.28, 0.12])
    has_end = stop == "fixed" and q in (None, 1.0) and len(limits) == 1 and not (latent or negative) and sometimes(0.4)
    end = random.uniform(0.1, 0.4) * min(C, 0.5 * K * duration) * (Th - Tc) if has_end else None  # the heat drawn
    shape = random.choice(["sine", "square", "overtone"], p=[0.5, 0.25, 0.25])
    return {
        **{"Th": Th, "Tc": Tc, "C": C, "K": K, "q": q, "duration": duration, "limits": limits, "latent": latent},
        "Cc": C * between(2, 20) if sometimes(0.4) else math.inf,
        "price": (swing, duration / random.uniform(0.7, 5), random.uniform(0, 6.3), sometimes(0.15) * 2 / duration),
        "square": between(3, 12) * (shape == "square"),
        "overtone": random.uniform(0.3, 0.6) * (shape == "overtone" and not negative),
        "rows": 24 * (priced and sometimes(0.15)),  # of a series, in place of the price's formula
        "steps": 24 * (q is None and stop == "fixed" and sometimes(0.2)),  # set-points
        "end": end,
        "rent": (stop == "rent") * random.uniform(0.05, 0.2) * peak,
        "pause": (stop == "pause") * between(0.1, 1) * C / K,
        "cost": (stop != "pause" and sometimes(0.2)) * random.uniform(0.02, 0.15) * peak * min(duration, C / K),
    }


def build(case):
    (swing, period, phase, discount), duration, series = case["price"], case["duration"], {}
    angle = f"(2 * pi * t / {period} + {phase})"
    wave = f"tanh({case['square']} * sin{angle})" if case["square"] else f"sin{angle}"
    wave += f" + {case['overtone']} * cos(2 * {angle})" * bool(case["overtone"])
    factor = f"(1 + {swing} * ({wave})) * " * bool(swing) + f"exp(-{discount} * t) * " * bool(discount)
    if rows := case["rows"]:
        factor, values = "price * ", price(case, (np.arange(rows) + 0.5) * duration / rows)
        series = {"price": oc.Series(values, step=duration / rows, between="hold")}
    objective = f"integral({factor}power)" if factor else "work"
    objective += f" - {case['rent']} * duration" * bool(case["rent"]) + f" - {case['cost']} * size" * bool(case["cost"])
    objective += f" / (duration + {case['pause']})" * bool(case["pause"])
    K = f"size * {case['K']}" if case["cost"] else case["K"]
    limits = [" ".join(map(str, limit)) for limit in case["limits"]]
    time = {"subject_to": [*limits, f"duration <= {duration}"]}
    time = time if case["rent"] or case["pause"] else {"subject_to": limits, "duration": duration}
    end = "free" if case["end"] is None else f"Th == {case['Th'] - case['end'] / case['C']}"
    return oc.Problem(
        oc.Reservoir(case["Th"], case["C"], [oc.LatentHeat(*case["latent"])] if case["latent"] else []),
        oc.Reservoir(case["Tc"], case["Cc"]),
        oc.Endoreversible(K) if case["q"] is None else oc.Onsager(case["q"], f"{K} * Th * Tc"),
        oc.Goal(maximize=objective, end=end, step=duration / case["steps"] if case["steps"] else None, **time),
        parameters={"size": oc.Range(0.2, 3.0)} if case["cost"] else {},
        series=series,
    )


def judge(seed, time_limit=10.0):
    """(seed, outcome, by how much it beats the judge, CPU seconds, detail)"""
    case = draw(seed)
    problem, start = build(case), time.process_time()
    try:
        run = oc.solve(problem, time_limit=time_limit)
    except (oc.SolveError, oc.ProblemError) as error:
        return seed, "unsolved", math.nan, time.process_time() - start, str(error)[:150]
    seconds, lead = time.process_time() - start, (run.objective - lower_bound(case)) / abs(run.objective)
    outcome = "BEATEN" if lead < -MARGIN else "not beaten" if math.isfinite(lead) else "unjudged"
    return seed, outcome, lead, seconds, run.optimality


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=2)
    options, results = parser.parse_args(), []
    with ProcessPoolExecutor(options.jobs) as pool:
        for result in pool.map(judge, range(options.first, options.first + options.count)):
            results.append(result)
            if result[1] != "not beaten" or result[3] > 5 or result[4] == "local":
                print("seed {}: {} {:.1e} in {:.1f} s: {}".format(*result), flush=True)
    print(dict(collections.Counter(result[1] for result in results)))
    print(dict(collections.Counter(result[4] for result in results if result[1] != "unsolved")))
    leads = [result[2] for result in results if result[1] == "not beaten"]
    print("ahead of the judge by: median {:.1e}, 90th percentile {:.1e}".format(*np.percentile(leads, [50, 90])))
    print(
        "CPU seconds: median {:.3f}, 99th percentile {:.2f}".format(*np.percentile([r[3] for r in results], [50, 99]))
    )
    return any(result[1] == "BEATEN" for result in results)


if __name__ == "__main__":
    raise SystemExit(main())
