"""Two reservoirs with any capacity laws and latent heats, through their entropy balances."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from optcontrol.base.kernel import Array, Kernel
from optcontrol.base.symbols import column
from optcontrol.plant.system import System
from optcontrol.theory._numerics import agree, quadrature, root
from optcontrol.theory._pair import ConstantPair, End, Pair

_CELLS = 128


class Laws:
    """A system's equations of state, compiled once."""

    def __init__(self, system: System) -> None:
        states, regimes = ca.SX.sym("state", 2), ca.SX.sym("regime", 2)
        arguments = [states, regimes, system.design, system.inputs]
        (Th, Ch), (Tc, Cc) = (store.law(states[k], regimes[k]) for k, store in enumerate(system.stores))
        self._values = Kernel(arguments, [column([Th, Tc, Ch, Cc])])
        places = [column(part) for store in system.stores for part in (store.edges, store.knots())]
        self._places = Kernel(arguments[2:], places)
        self._plateaus = [np.array(store.plateaus) for store in system.stores]
        self._infinite = [store.infinite for store in system.stores]

    def pair(self, design: Array, inputs: Array, starts: tuple[float, float]) -> Pair:
        places = [array[0] for array in self._places(1, design, inputs)]

        def ledger(side: int) -> Ledger:
            def law(states: Array) -> tuple[Array, Array, Array]:
                segments = np.searchsorted(places[2 * side], states)
                (rows,) = self._values(states.size, states.reshape(-1, 1), segments.reshape(-1, 1), design, inputs)
                T, C = (rows[:, k].reshape(states.shape) for k in (side, 2 + side))
                return T, C, self._plateaus[side][segments]

            marks = np.concatenate(places[2 * side : 2 * side + 2])
            return (
                Ledger(law, marks, starts[side], starts[1 - side]) if not self._infinite[side] else Bath(starts[side])
            )

        return MaterialPair(ledger(0), ledger(1))


class Ledger:
    """A reservoir's heat and temperature against the entropy exchanged, as it moves towards the other one."""

    def __init__(
        self, law: Callable[[Array], tuple[Array, Array, Array]], marks: Array, start: float, other_start: float
    ) -> None:
        self._law, self.start = law, start
        self._sign = sign = 1.0 if other_start > start else -1.0
        far = abs(other_start - start)
        while sign * (law(np.array(sign * far))[0] - other_start) < 0:
            far *= 2
        far = root(lambda x: law(sign * np.asarray(x))[0] - other_start, 0.0, far)
        marks = sign * marks
        marks = np.union1d([0.0, far], marks[(marks > 0) & (marks < far)])
        # A few marks may enclose a narrow peak; the rows of a long table are cells enough themselves.
        parts = np.linspace(marks[:-1], marks[1:], max(_CELLS // len(marks), 1), endpoint=False)
        self._states = np.union1d(np.linspace(0, far, _CELLS + 1), parts)
        heats, entropies = self._gains(self._states)
        # A capacity formula may turn negative beyond where any run goes.
        count = int(np.argmin(np.append((heats > 0) & (entropies > 0), False)))
        self._states = self._states[: count + 1]
        self._heats, self.entropies = (np.append(0.0, np.cumsum(gains[:count])) for gains in (heats, entropies))

    def _gains(self, edges: Array) -> tuple[Array, Array]:
        states, weights = quadrature(edges)
        T, C, _ = self._law(self._sign * states)
        return (weights * C).sum(axis=0), (weights * C / T).sum(axis=0)

    def at(self, entropy: Any) -> tuple[Any, Any, Any]:
        """The temperature, the heat exchanged, and dT/dH."""
        entropy = np.clip(entropy, 0.0, self.entropies[-1])
        cell = np.clip(np.searchsorted(self.entropies, entropy) - 1, 0, len(self._states) - 2)
        low, high = self._states[cell], self._states[cell + 1]
        state = np.asarray(np.interp(entropy, self.entropies, self._states))
        for _ in range(12):
            heat, gained = (gain[0] for gain in self._gains(np.array([low, state])))
            T, C, on_plateau = self._law(self._sign * np.asarray(state - 1e-15 * (state - low)))
            step = (entropy - self.entropies[cell] - gained) * T / C
            if (abs(step) <= 1e-14 * self._states[-1]).all():
                break
            state = np.clip(state + step, low, high)
        nudge = 1e-6 * (high - low)
        slope = (T - self._law(self._sign * np.asarray(state - nudge))[0]) / (self._sign * nudge)
        return T[()], self._heats[cell] + heat, np.where(on_plateau, 0.0, slope / C)[()]

    def constant_capacity(self) -> float | None:
        """The heat capacity, if it is the same all the way and there is no latent heat."""
        temperatures, heats, _ = self.at(self.entropies)
        capacity = float(heats[-1] / abs(temperatures[-1] - self.start))
        return capacity if agree((self.start + self._sign * heats / capacity)[:, None], temperatures[:, None]) else None

    def rests_within(self, entropy: float) -> bool:
        middles = (self.entropies[1:] + self.entropies[:-1])[self.entropies[:-1] < entropy] / 2
        return bool((self.at(middles)[2] == 0).any())


class Bath(Ledger):
    def __init__(self, temperature: float) -> None:
        self.start, self.entropies = temperature, np.array([0.0, np.inf])

    def at(self, entropy: Any) -> tuple[Any, Any, Any]:
        return self.start + 0.0 * entropy, self.start * entropy, 0.0 * entropy

    def constant_capacity(self) -> float:
        return np.inf

    def rests_within(self, entropy: float) -> bool:
        return False


class MaterialPair(Pair):
    def __init__(self, hot: Ledger, cold: Ledger) -> None:
        self._hot, self._cold = hot, cold
        self.Th0, self.Tc0, self.most_entropy = hot.start, cold.start, cold.entropies[-1]

    def end(self, entropy: Any) -> End:
        most = np.minimum(self._hot.entropies[-1], self.most_entropy - entropy)
        drawn = root(lambda s: self.hot_temperature(s) - self.cold_temperature(s + entropy), 0.0 * most, most)
        temperature, heat_in, hot_warming = self._hot.at(drawn)
        _, heat_out, cold_warming = self._cold.at(drawn + entropy)
        hot_share = cold_warming / (hot_warming + cold_warming)
        return End(temperature, drawn, heat_in, heat_in - heat_out, hot_share, hot_share * hot_warming)

    def hot_temperature(self, drawn: Any) -> Any:
        return self._hot.at(drawn)[0]

    def cold_temperature(self, received: Any) -> Any:
        return self._cold.at(received)[0]

    def heats(self, drawn: Any, received: Any) -> tuple[Any, Any]:
        hot, cold = (
            np.where((entropy >= 0) & (entropy <= ledger.entropies[-1]), ledger.at(entropy)[1], np.nan)
            for ledger, entropy in ((self._hot, drawn), (self._cold, received))
        )
        return hot, cold

    @property
    def changes_phase(self) -> bool:
        return any(ledger.rests_within(self.reversible.drawn) for ledger in (self._hot, self._cold))

    def simplified(self) -> Pair:
        """The same reservoirs with constant capacities, if that is what their laws amount to."""
        Ch, Cc = self._hot.constant_capacity(), self._cold.constant_capacity()
        return self if Ch is None or Cc is None else ConstantPair(self.Th0, self.Tc0, Ch, Cc)

    def cells(self, drawn: Any, fractions: Array) -> Array:
        marks = np.concatenate([self._hot.entropies, self._cold.entropies])
        return np.sort(np.concatenate([fractions * drawn, np.unique(marks[(marks > 0) & (marks < drawn)])]))
