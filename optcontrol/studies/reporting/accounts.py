"""Where a run's work and heat go, and where its entropy is produced: for the whole, each part and each stage."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from optcontrol.base.kernel import CASADI_LOCK, Array, Kernel
from optcontrol.base.symbols import column
from optcontrol.base.values import Scope
from optcontrol.plant.parts import Plant
from optcontrol.studies.reporting import sampling
from optcontrol.studies.reporting.sampling import Columns

if TYPE_CHECKING:
    from optcontrol.studies.run import Run

_NOISE = 1e-9  # of the largest energy that moves
_NEGLIGIBLE = 1e-6  # of a flow the other way; less is the error of the solution
_ONE_WAY = 0.05  # of a flow: with less going back, a ratio of net totals still means something
_RETURNED = 1e-4  # of its swing, for a store to end as it began
_PAIR_NAMES = {"hot.T": "Th", "cold.T": "Tc"} | {
    f"engine.{name}": name for name in ("heat_flux", "power", "entropy_rate", "load")
}


def by_part(path: Columns) -> dict[str, Array]:
    """The path of a plain pair too, under its parts' names."""
    is_pair = not any(name.endswith(".T") for name in path)
    return {**path, **{name: path[short] for name, short in _PAIR_NAMES.items() if is_pair and short in path}}


def _stage_times(run: Run) -> Array:
    """From 0, the time at which each stage ends."""
    lengths = [run.totals[f"{stage.name}.duration"] for _, stage in run.problem._plant.stages]
    return np.minimum(np.cumsum([0.0, *lengths]), run.totals.duration)


def accounts_of(run: Run) -> dict[str, Any]:
    """A ratio that means nothing for this run is None."""
    plant, path, ends = run.problem._plant, by_part(run.path), _stage_times(run)
    ledger = _Ledger(run, np.union1d(run._breaks, ends))
    whole = ledger.whole()
    reservoirs = {name: ledger.reservoir(name, path[f"{name}.T"]) for name in plant.reservoirs}
    engines = {name: ledger.engine(name) for name in plant.engines}
    is_cycle = run.problem._question.periodic or _returns(plant, reservoirs)
    at_ends = by_part(run.at(ends))
    stages = {
        stage.name: {
            **{"start": ends[k], "duration": ends[k + 1] - ends[k], **ledger.whole(ends[k], ends[k + 1])},
            "T_final": {name: at_ends[f"{name}.T"][k + 1] for name in plant.reservoirs},
        }
        for k, (_, stage) in enumerate(plant.stages)
    }
    return {
        **whole,
        "is_cycle": is_cycle,
        **_cycle_ratios(plant, whole, is_cycle),
        "reservoirs": reservoirs,
        "engines": engines,
        "links": {name: ledger.link(name) for name in plant.links},
        "controls": {name: ledger.control(name, path[name]) for name in plant.controls},
        "stages": stages,
    }


class _Ledger:
    """Integrals of the path. The quadrature is cut where a flow turns, since in and out are counted apart."""

    def __init__(self, run: Run, cuts: Array) -> None:
        self._plant = plant = run.problem._plant
        self._sample(run, cuts)
        flows = [*(self._values[f"{name}.power"] for name in plant.engines), self._values["power"]]
        turns = np.concatenate([sampling.sign_changes(self._times, flow) for flow in (*flows, *self._fed.values())])
        if len(turns):
            self._sample(run, np.union1d(cuts, turns))
        flows = [self._values[f"{name}.power"] for name in plant.engines]
        flows += [self._values[f"{name}.heat_flux"] for name in (*plant.engines, *plant.links)]
        moved = [(abs(flow) * self._weights).sum() for flow in (*flows, *self._fed.values())]
        self._noise = _NOISE * max(moved, default=0.0)

    def _sample(self, run: Run, cuts: Array) -> None:
        self._times, self._weights = sampling.quadrature(cuts)
        self._values = by_part(run.at(self._times))
        self._fed = _heat_inputs(run, self._values)

    def _net(self, rate: Array, weights: Array) -> float:
        energy = float((rate * weights).sum())
        return 0.0 if abs(energy) <= self._noise else energy

    def _both_ways(self, rate: Array, weights: Array) -> tuple[float, float]:
        """The integrals of the positive part, and of the negative part as a positive number."""
        up, down = self._net(rate.clip(min=0), weights), self._net((-rate).clip(min=0), weights)
        return up * (up > _NEGLIGIBLE * down), down * (down > _NEGLIGIBLE * up)

    def whole(self, start: float = 0.0, end: float = np.inf) -> dict[str, float]:
        weights, values = self._weights * ((self._times >= start) & (self._times < end)), self._values
        work_out, work_in = self._both_ways(values["power"], weights)
        fed = [self._both_ways(rate, weights) for rate in self._fed.values()]
        infinite = {name: part.infinite for name, (_, part) in self._plant.reservoirs.items()}
        lost = sum(
            (infinite[link.cold] - infinite[link.hot]) * self._net(values[f"{name}.heat_flux"], weights)
            for name, (_, link) in self._plant.links.items()
        )
        return {
            "work_in": work_in,
            "work_out": work_out,
            "heat_fed": float(sum(entry[0] for entry in fed)),
            "heat_drawn": float(sum(entry[1] for entry in fed)),
            "heat_lost": float(lost),
            "entropy_production": float((values["entropy_rate"] * weights).sum()),
        }

    def reservoir(self, name: str, T: Array) -> dict[str, float]:
        fed, drawn = self._both_ways(self._fed[name], self._weights) if name in self._fed else (0.0, 0.0)
        low, high = self._extremes(f"{name}.T", T)
        return {"T_start": T[0], "T_final": T[-1], "T_min": low, "T_max": high, "heat_fed": fed, "heat_drawn": drawn}

    def engine(self, name: str) -> dict[str, float | None]:
        values, weights = self._values, self._weights
        work_out, work_in = self._both_ways(values[f"{name}.power"], weights)
        work, heat = work_out - work_in, self._net(values[f"{name}.heat_flux"], weights)
        # The heat decides, since an engine may be driven for a while to finish on time.
        forth, back = self._both_ways(values[f"{name}.heat_flux"], weights)
        delivers = back < _ONE_WAY * forth and 0 < work <= heat
        pumps = forth < _ONE_WAY * back and work < 0
        return {
            "work_in": work_in,
            "work_out": work_out,
            "heat_in": heat,
            "entropy_production": float((values[f"{name}.entropy_rate"] * weights).sum()),
            "efficiency": work / heat if delivers else None,
            "cop_heating": heat / work if pumps else None,
            "cop_cooling": heat / work - 1 if pumps and heat < work else None,
        }

    def link(self, name: str) -> dict[str, float]:
        link, flux = self._plant.links[name][1], self._values[f"{name}.heat_flux"]
        Th, Tc = self._values[f"{link.hot}.T"], self._values[f"{link.cold}.T"]
        entropy = float((flux * (Th - Tc) / (Th * Tc) * self._weights).sum())
        return {"heat": self._net(flux, self._weights), "entropy_production": entropy}

    def control(self, name: str, path: Array) -> dict[str, float]:
        low, high = self._extremes(name, path)
        return {"min": low, "mean": float(np.average(self._values[name], weights=self._weights)), "max": high}

    def _extremes(self, name: str, path: Array) -> tuple[float, float]:
        return min(path.min(), self._values[name].min()), max(path.max(), self._values[name].max())


def _heat_inputs(run: Run, values: Columns) -> dict[str, Array]:
    """They are no part of the path, but follow from it."""
    problem, plant = run.problem, run.problem._plant
    fed = {name: entry for name, entry in plant.reservoirs.items() if entry[1].heat_input is not None}
    if not fed:
        return {}
    names = ["t", *plant.series, *plant.controls, *(f"{name}.T" for name in plant.reservoirs)]
    constants = problem._constants({name: run.parameters[name] for name in problem._design}).known
    with CASADI_LOCK:
        point = ca.SX.sym("point", len(names))
        scope = Scope({**constants, **dict(zip(names, ca.vertsplit(point), strict=True))})
        rates = [
            scope.value(f"{key}.heat_input", part.heat_input, T=scope.known[f"{name}.T"])
            for name, (key, part) in fed.items()
        ]
        points = np.stack([values[name] for name in names], axis=-1)
        rows = Kernel([point], [column(rates)])(points.shape[:-1], points)[0]
    return {name: rows[..., k] for k, name in enumerate(fed)}


def _returns(plant: Plant, reservoirs: Mapping[str, Mapping[str, float]]) -> bool:
    """Whether the store that swings most ends as it began. A finite sink cannot: it keeps the entropy."""
    stores = [entry for name, entry in reservoirs.items() if not plant.reservoirs[name][1].infinite]
    store = max(stores, key=lambda entry: entry["T_max"] - entry["T_min"], default=None)
    if store is None:
        return False
    return bool(abs(store["T_final"] - store["T_start"]) < _RETURNED * (store["T_max"] - store["T_min"]))


def _cycle_ratios(plant: Plant, whole: Mapping[str, float], is_cycle: bool) -> dict[str, float | None]:
    """Each needs what it divides by to be all that drives the plant. Two infinite reservoirs could drive it too."""
    is_closed = is_cycle and sum(part.infinite for _, part in plant.reservoirs.values()) <= 1
    work_in, work_out, fed = whole["work_in"], whole["work_out"], whole["heat_fed"]
    yields = is_closed and work_out > 0 and not whole["heat_drawn"]
    return {
        "round_trip_efficiency": work_out / work_in if yields and work_out <= work_in and not fed else None,
        "work_per_heat_fed": (work_out - work_in) / fed if yields and work_in < _ONE_WAY * work_out and fed else None,
    }
