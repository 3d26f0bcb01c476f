"""The speed benchmark's problems, and what the peers are given by hand: a mesh, a guess and bounds."""

from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    q: float
    duration: float  # fixed; or, for maximum power, a first guess
    for_power: bool = False
    conductance: float | None = None  # L22 = conductance × Th × Tc; None for L22 = 1
    temperatures: tuple[float, float] = (1.0, 0.2)
    capacities: tuple[float, float] = (1.0, 1.0)

    def model(self, Th, Tc, load, q):
        """Both temperature slopes, and the integrand of the objective."""
        force = 1 / Tc - 1 / Th
        L22 = 1.0 if self.conductance is None else self.conductance * Th * Tc
        flux, power = L22 * (force - q * load), Tc * L22 * load * (q * force - load)
        integrand = power if self.for_power else flux * force - power / Tc
        return -flux / self.capacities[0], (flux - power) / self.capacities[1], integrand

    def guess(self, progress):
        """Rows Th, Tc and load: straight to the mixing temperature, and to no load."""
        hot, cold = self.temperatures
        mixed = np.average(self.temperatures, weights=self.capacities)
        first, last = (hot, cold, self.q * (1 / cold - 1 / hot) / 2), (mixed, mixed, 0.0)
        return [a + (b - a) * progress for a, b in zip(first, last, strict=True)]

    @property
    def coldest(self):
        return 0.1 * self.temperatures[1]

    @property
    def shortest(self):
        return 0.01 * self.duration

    def objective(self, minimised):
        return -float(minimised) if self.for_power else float(minimised)


CASES = {
    "A": Case(1.0, 5.0),
    "B": Case(0.8, 1.0, True, 1.0),
    "C": Case(0.9, 1e4, True, 500.0, (573.15, 293.15), (4e6, 2e7)),
    "D": Case(0.7, 200.0),
    "S": Case(0.3, 1.0, True, 1.0),
}


def couplings(name):
    return np.linspace(0.3, 1.0, 50).tolist() if name == "S" else [CASES[name].q]


def ipopt_options(name):
    """The sweep needs a tighter tolerance to reach 1e-8 at small q."""
    return {"print_level": 0, "sb": "yes", "tol": 1e-10 if name == "S" else 1e-8}


WARM_START = {"warm_start_init_point": "yes", "mu_init": 1e-10}
