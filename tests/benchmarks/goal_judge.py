"""A plain judge for goals on one store over an infinite sink. It shares no code with optcontrol.

Dynamic programming moves the store's enthalpy between the points of a grid, at a constant heat flux in each step.
The run that it finds keeps every limit and is valued by quadrature, so no true optimum can be worse.
"""

import numpy as np

STEPS, LEVELS = 72, 900
NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


def temperature(case, drawn):
    """After this much heat has left the store."""
    if case["latent"]:
        melting, heat = case["latent"]
        drawn = drawn - np.clip(drawn - case["C"] * (case["Th"] - melting), 0, heat)
    return case["Th"] - drawn / case["C"]


def power(case, K, Th, J):
    Tc, q = case["Tc"], case["q"]
    if q is None:
        return np.where(0.99 * K * Th > J, J * (1 - Tc / (Th - J / K)), np.nan)
    L22, force = K * Th * Tc, 1 / Tc - 1 / Th
    driven = J - L22 * force
    return -Tc * (driven**2 / (q * q * L22) + driven * force)


def price(case, t):
    swing, period, phase, discount = case["price"]
    return (1 + swing * np.sin(2 * np.pi * t / period + phase)) * np.exp(-discount * t)


def allowed(case, K, Th, J):
    P = power(case, K, Th, J)
    quantities = {"power": P, "heat_flux": J + 0 * P, "Th": Th + 0 * P}
    fine = np.isfinite(P) & (Th > 0.5 * case["Tc"])
    for name, sign, bound in case["limits"]:
        fine &= quantities[name] <= bound if sign == "<=" else quantities[name] >= bound
    return fine


def best_run(case, K):
    dt, full = case["duration"] / STEPS, case["C"] * (case["Th"] - case["Tc"]) + (case["latent"] or (0, 0))[1]
    natural = K * (case["Th"] - case["Tc"])
    unit = min(1.5 * full, 1.5 * natural * case["duration"]) / LEVELS
    start, reach = LEVELS // 5, int(min(natural * dt / unit, LEVELS / 12)) + 1
    drawn, moves = (np.arange(LEVELS) - start) * unit, np.arange(-reach // 2, reach + 1)
    J, targets = moves * unit / dt, np.arange(LEVELS)[:, None] + moves
    along = [temperature(case, drawn[:, None] + share * J * dt) for share in (0.0, 0.5, 1.0)]
    possible = (targets >= 0) & (targets < LEVELS) & np.all([allowed(case, K, Th, J) for Th in along], axis=0)
    work, targets = np.where(possible, power(case, K, along[1], J) * dt, 0.0), targets.clip(0, LEVELS - 1)
    barred, value, choices = np.where(possible, 0.0, -np.inf), np.zeros(LEVELS), []
    for step in reversed(range(STEPS)):
        options = work * (price(case, (step + NODES) * dt) @ WEIGHTS) + barred + value[targets]
        value, choice = options.max(axis=1) - case["rent"] * dt, options.argmax(axis=1)
        stops = (value < 0) & (case["rent"] > 0) & (step > 0)
        value = np.where(stops, 0.0, value)
        choices.append(np.where(stops, -1, choice))
    if not np.isfinite(value[start]):
        return -np.inf
    level, total = start, 0.0
    for step, choice in enumerate(reversed(choices)):
        if (move := choice[level]) < 0:
            break
        shares = (np.arange(8)[:, None] + NODES) / 8
        Th = temperature(case, drawn[level] + shares * J[move] * dt)
        earned = (price(case, (step + shares) * dt) * power(case, K, Th, J[move]) @ WEIGHTS).mean()
        level, total = targets[level, move], total + (earned - case["rent"]) * dt
    return total


def lower_bound(case):
    """Of the best objective."""
    with np.errstate(all="ignore"):
        if not case["cost"]:
            return best_run(case, case["K"])
        return max(best_run(case, size * case["K"]) - case["cost"] * size for size in (0.2, 0.4, 0.7, 1.2, 2.0, 3.0))
