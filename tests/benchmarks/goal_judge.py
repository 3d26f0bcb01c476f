"""A plain judge for goals on one engine between two reservoirs. It shares no code with optcontrol.

Dynamic programming moves the hot store's enthalpy between the points of a grid, at a constant heat flux in each step,
and carries the cold temperature along with the best way to each point. It then searches ever finer corridors around
that run. The last run is simulated again and must keep every limit, so no true optimum can be worse.
"""

import numpy as np

STEPS, LEVELS, CORRIDOR = 72, 500, np.arange(-12, 13)
REFINEMENTS = (1, 2, 1, 2, 1)  # into how many each step is cut, before each search of a finer corridor
NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


def temperature(case, drawn):
    """After this much heat has left the store."""
    if case["latent"]:
        melting, heat = case["latent"]
        drawn = drawn - np.clip(drawn - case["C"] * (case["Th"] - melting), 0, heat)
    return case["Th"] - drawn / case["C"]


def power(case, K, Th, Tc, J):
    if (q := case["q"]) is None:
        return np.where(0.99 * K * Th > J, J * (1 - Tc / (Th - J / K)), np.nan)
    L22, force = K * Th * Tc, 1 / Tc - 1 / Th
    driven = J - L22 * force
    return -Tc * (driven**2 / (q * q * L22) + driven * force)


def price(case, t):
    if case["rows"]:
        t = (np.floor(t / case["duration"] * case["rows"]) + 0.5) * case["duration"] / case["rows"]
    swing, period, phase, discount = case["price"]
    angle = 2 * np.pi * t / period + phase
    wave = np.tanh(case["square"] * np.sin(angle)) if case["square"] else np.sin(angle)
    return (1 + swing * (wave + case["overtone"] * np.cos(2 * angle))) * np.exp(-discount * t)


def allowed(case, Th, J, P, margin):
    quantities, fine = {"power": P, "heat_flux": J, "Th": Th}, np.isfinite(P) & (Th > 0.5 * case["Tc"])
    for name, sign, bound in case["limits"]:
        room = margin * abs(bound) * (name == "power")
        fine = fine & (quantities[name] <= bound - room if sign == "<=" else quantities[name] >= bound + room)
    return fine


def objective(case, earned, t):
    return earned / (t + case["pause"]) if case["pause"] else earned - case["rent"] * t


def search(case, K, dt, grids, sources):
    """The heat drawn after each step of the best run. `sources` lists the last grid's points that may lead to each."""
    earned, Tc, before = np.zeros(len(grids[0])), np.full(len(grids[0]), case["Tc"]), grids[0]
    earned[before != 0], choices, best, rows = -np.inf, [], (-np.inf, 0, 0), np.arange(len(sources))
    for step, after in enumerate(grids[1:]):
        start, cold = before[sources], Tc[sources]
        J, hot = (after[:, None] - start) / dt, [temperature(case, start), temperature(case, after[:, None])]
        first = power(case, K, hot[0], cold, J)
        middle = power(case, K, temperature(case, start + J * dt / 2), cold + (J - first) * dt / 2 / case["Cc"], J)
        cold = cold + (J - middle) * dt / case["Cc"]
        last = power(case, K, hot[1], cold, J)
        fine = allowed(case, hot[0], J, first, 1e-5) & allowed(case, hot[1], J, last, 1e-5)
        gains = (first + 4 * middle + last) / 6 * dt * (price(case, (step + NODES) * dt) @ WEIGHTS)
        options = np.where(fine & np.isfinite(gains), earned[sources] + gains, -np.inf)
        choice = options.argmax(axis=1)
        earned, Tc, before = options[rows, choice], cold[rows, choice], after
        choices.append(sources[rows, choice])
        if case["rent"] or case["pause"] or step == len(grids) - 2:
            ends = np.where(case["end"] is None or abs(after - case["end"]) < 1e-9 * case["C"], earned, -np.inf)
            best = max(best, (objective(case, ends.max(), (step + 1) * dt), step, ends.argmax()))
    if best[0] == -np.inf:
        return None
    levels = [best[2]]
    for choice in choices[best[1] :: -1]:
        levels.append(choice[levels[-1]])
    return np.array([grid[level] for grid, level in zip(grids, levels[::-1], strict=False)])


def simulated(case, K, dt, drawn):
    """The run's objective, by quadrature over eighths of its steps; the cold temperature follows by iteration."""
    fine = np.interp(np.arange(8 * len(drawn) - 7) / 8, np.arange(len(drawn)), drawn)
    h, J, Tc = dt / 8, np.diff(drawn).repeat(8)[:, None] / dt, case["Tc"]
    shares, weights = np.concatenate([[0.0], NODES, [1.0]]), np.concatenate([[0.0], WEIGHTS, [0.0]])
    Th = temperature(case, fine[:-1, None] + J * h * shares)
    for _ in range(25 if np.isfinite(case["Cc"]) else 1):
        P = power(case, K, Th, Tc, J)
        rises = ((J - P) @ weights * h / case["Cc"])[:, None]
        Tc = case["Tc"] + np.cumsum(rises, axis=0) + (shares - 1) * rises
    earned = (P * price(case, (np.arange(len(J))[:, None] + shares) * h) @ weights).sum() * h
    return objective(case, earned, len(J) * h) if allowed(case, Th, J, P, 0.0).all() else -np.inf


def best_run(case, K, refinements=REFINEMENTS):
    steps, natural = case["steps"] or STEPS, K * (case["Th"] - case["Tc"])
    dt, full = case["duration"] / steps, case["C"] * (case["Th"] - case["Tc"]) + (case["latent"] or (0, 0))[1]
    unit = 1.5 * min(full, natural * case["duration"]) / LEVELS
    unit = case["end"] / np.ceil(case["end"] / unit) if case["end"] else unit
    reach = int(min(natural * dt / unit, LEVELS / 12)) + 1
    sources = (np.arange(LEVELS)[:, None] - np.arange(-reach // 2, reach + 1)).clip(0, LEVELS - 1)
    drawn = search(case, K, dt, [(np.arange(LEVELS) - LEVELS // 5) * unit] * (steps + 1), sources)
    best, everywhere = -np.inf, np.arange(len(CORRIDOR)) + 0 * CORRIDOR[:, None]
    for parts in (1,) * len(refinements) if case["steps"] else refinements:
        if drawn is None:
            return best
        best = max(best, simulated(case, K, dt, drawn))
        steps, dt, unit = steps * parts, dt / parts, unit / 2.5
        count = min(parts * (len(drawn) + 1), steps + 1)  # it may stop a little later
        centres = np.interp(np.arange(count) / parts, np.arange(len(drawn)), drawn)
        drawn = search(case, K, dt, centres[:, None] + unit * CORRIDOR, everywhere)
    return best if drawn is None else max(best, simulated(case, K, dt, drawn))


def lower_bound(case):
    """Of the best objective."""
    with np.errstate(all="ignore"):
        if not case["cost"]:
            return best_run(case, case["K"])
        size = max((0.2, 0.5, 1.2, 3.0), key=lambda size: best_run(case, size * case["K"], ()) - case["cost"] * size)
        return best_run(case, size * case["K"]) - case["cost"] * size
