"""Turns a run into the cycles of an ideal-gas engine."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from optcontrol.base import display
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.kernel import Array
from optcontrol.base.values import Scope
from optcontrol.plant.gas import Gas, read_gas
from optcontrol.plant.job import DEFAULT_TIME_LIMIT, DEFAULT_TOL
from optcontrol.plant.problem import Problem
from optcontrol.studies.reporting import sampling
from optcontrol.studies.result import Result
from optcontrol.studies.run import Run
from optcontrol.studies.solving.solve import require_problem, solve
from optcontrol.theory import ideal_gas
from optcontrol.theory._judge import Judge, why_no_theory

if TYPE_CHECKING:
    from optcontrol.plots.chart import Chart

SCHEDULES = ("optimal", "paper")
_AT_REST = 1e-5  # of the largest heat per cycle
_CONDUCTANCE_MARGIN = 1.25
_LARGEST_EXPANSION = 1e100


@dataclass(frozen=True)
class Cycle:
    """Strokes A (hot isotherm), B (adiabat), C (cold isotherm) and D (adiabat); the adiabats take no time.

    On A the volume grows as exp(rate_hot t), and on C it shrinks as exp(−rate_cold t).
    """

    start: float
    t_hot: float
    t_cold: float
    T_gas_hot: float
    T_gas_cold: float
    rate_hot: float
    rate_cold: float
    heat_in: float
    heat_out: float
    Th: float
    Tc: float
    volumes: tuple[float, ...]


@dataclass(frozen=True, repr=False, eq=False)
class Protocol(Result):
    """`gas` holds the values that were used, and `chosen` names those that the problem left open.

    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0)
    >>> problem = oc.Problem(hot, cold, oc.Onsager(1.0, 1.0), oc.Goal(maximize="average_power"))
    >>> protocol = oc.protocol(problem, oc.Gas(cycles=10, kappa_hot=400.0, kappa_cold=40.0))
    >>> protocol.chosen
    ('nR',)
    >>> print(f"{protocol.cycles[0].T_gas_hot:.4f} {protocol.cycles[0].T_gas_cold:.4f}")
    0.9980 0.3698
    """

    problem: Problem
    schedule: str
    gas: Gas
    chosen: tuple[str, ...]
    cycles: tuple[Cycle, ...]

    @property
    def work(self) -> float:
        return sum(cycle.heat_in - cycle.heat_out for cycle in self.cycles)

    def _data(self) -> dict[str, Any]:
        cycles = [vars(cycle) for cycle in self.cycles]
        return {
            "schedule": self.schedule,
            "gas": asdict(self.gas),
            "chosen": self.chosen,
            "work": self.work,
            "cycles": cycles,
        }

    def _chart(self, title: str | None = None) -> Chart:
        from optcontrol.studies.charts.cycles import protocol_chart

        return protocol_chart(self, title)

    def _table(self) -> list[dict[str, Any]]:
        return [
            {
                "cycle": number,
                **{name: value for name, value in vars(cycle).items() if name != "volumes"},
                **{f"volume_{stroke}": volume for stroke, volume in zip("ABCD", cycle.volumes, strict=True)},
            }
            for number, cycle in enumerate(self.cycles, start=1)
        ]

    def _summary(self) -> list[str]:
        units, count = self.problem.show_units, len(self.cycles)
        columns = {
            "t_hot": "s",
            "t_cold": "s",
            "T_gas_hot": "K",
            "T_gas_cold": "K",
            "rate_hot": "1/s",
            "rate_cold": "1/s",
        }
        rows = [["cycle", *columns, "volumes A, B, C, D"]]
        for index in np.unique(np.linspace(0, count - 1, 8).round().astype(int)):
            cycle = self.cycles[index]
            cells = [display.quantity(getattr(cycle, name), unit, units, 5) for name, unit in columns.items()]
            rows.append([str(index + 1), *cells, ", ".join(f"{volume:.4g}" for volume in cycle.volumes)])
        lines = [self.problem.title] if self.problem.title else []
        work = display.quantity(self.work, "J", units)
        lines.append(f"Ideal-gas protocol, {self.schedule} schedule: {count} cycles, work {work}")
        lines += display.table(rows)
        if self.chosen:
            values = ", ".join(f"{name} = {getattr(self.gas, name):.4g}" for name in self.chosen)
            lines.append(f"Chosen here, since [gas] does not give them: {values}.")
        return lines


class _Heats(NamedTuple):
    """What each cycle exchanges, and the reservoirs' temperatures at its start."""

    Qh: Array
    Qc: Array
    Th: Array
    Tc: Array


def protocol(
    source: Problem | Run,
    gas: Gas | None = None,
    *,
    schedule: str = "optimal",
    tol: float = DEFAULT_TOL,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Protocol:
    """The cycles that exchange the heats of a run, or of a problem's optimum.

    `gas` defaults to the problem's. With `schedule="paper"` the heats are those of the paper's first-order protocol.

    >>> import optcontrol as oc
    >>> hot, cold = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0)
    >>> problem = oc.Problem(hot, cold, oc.Onsager(1.0, 1.0), oc.Goal(maximize="average_power"))
    >>> cycles = oc.protocol(problem, oc.Gas(cycles=10))
    >>> print(f"{len(cycles.cycles)} cycles give {cycles.work:.6f}")
    10 cycles give 0.133721
    """
    problem = source.problem if isinstance(source, Run) else source
    require_problem(problem)
    if reason := why_no_theory(problem):
        raise ProblemError(f"protocol does not apply: {reason}. solve gives the schedule of any plant.")
    if schedule not in SCHEDULES:
        raise ProblemError(f"schedule: choose {' or '.join(SCHEDULES)}, not {quoted(schedule)}.")
    parameters = (
        source.parameters if isinstance(source, Run) else {n: problem._numbers().known[n] for n in problem.parameters}
    )
    stated = gas or problem.gas or Gas()
    gas = read_gas(stated, Scope(parameters))
    if schedule == "paper":
        duration, heats = _paper_heats(problem, gas.cycles)
    else:
        run = source if isinstance(source, Run) else solve(problem, tol=tol, time_limit=time_limit)
        gas, duration = read_gas(stated, Scope(run.parameters)), run.totals.duration
        heats = _heats_of(run, gas.cycles)
    chosen = tuple(name for name in ("kappa_hot", "kappa_cold", "nR") if getattr(gas, name) is None)
    gas, cycles = _cycles(heats, duration / gas.cycles, gas, problem.show_units)
    return Protocol(problem, schedule, gas, chosen, cycles)


def _heats_of(run: Run, count: int) -> _Heats:
    starts = np.linspace(0, run.totals.duration, count + 1)[:-1]
    # Many cycles are short, and fewer points do for each.
    flows, opening = sampling.integrals(run.at, run._breaks, starts, 20 if count < 1000 else 6), run.at(starts)
    return _Heats(flows["heat_flux"], flows["heat_flux"] - flows["power"], opening.Th, opening.Tc)


def _paper_heats(problem: Problem, count: int) -> tuple[float, _Heats]:
    verdict = Judge(problem).paper()
    if verdict.totals is None or verdict.path is None:
        raise ProblemError(f"schedule: the paper's protocol {verdict.reason}. Use the optimal schedule.")
    duration = verdict.totals.duration
    path = verdict.path(np.arange(count) / count)
    Qh = path["heat_flux"] * duration / count
    return duration, _Heats(
        Qh, path["Tc"] * (Qh / path["Th"] + verdict.totals.entropy_production / count), path["Th"], path["Tc"]
    )


def _cycles(heats: _Heats, cycle_time: float, gas: Gas, show_units: bool) -> tuple[Gas, tuple[Cycle, ...]]:
    sizes = abs(heats.Qh) + abs(heats.Qc)
    running = sizes > _AT_REST * sizes.max()
    if not running.any():
        raise ProblemError("goal: the optimal run moves no heat, so it has no cycles.")
    moved = _Heats(*(column[running] for column in heats))
    gas = _with_conductances(gas, moved, cycle_time, np.flatnonzero(running) + 1, show_units)
    t_hot, t_cold = np.full((2, len(running)), cycle_time / 2)
    T_hot, T_cold = heats.Th.copy(), heats.Tc.copy()
    t_hot[running], t_cold[running], T_hot[running], T_cold[running] = ideal_gas.strokes(
        *moved, cycle_time, gas.kappa_hot, gas.kappa_cold
    )
    Qh, Qc = heats.Qh * running, heats.Qc * running
    entropy = float(abs(Qh / T_hot).max())
    gas = gas if gas.nR is not None else replace(gas, nR=entropy)
    volumes = ideal_gas.volumes(Qh, T_hot, T_cold, gas.nR, gas.heat_capacity_ratio, gas.volume)
    if not (abs(np.log(volumes / gas.volume + 1e-300)) < np.log(_LARGEST_EXPANSION)).all():
        raise ProblemError(
            f"gas.nR: the gas would have to expand more than {_LARGEST_EXPANSION:g}-fold. Raise gas.nR to about "
            f"{entropy:.3g}, or raise gas.cycles or gas.heat_capacity_ratio."
        )
    rates = Qh / (gas.nR * T_hot * t_hot), Qc / (gas.nR * T_cold * t_cold)
    columns = (np.arange(len(Qh)) * cycle_time, t_hot, t_cold, T_hot, T_cold, *rates, Qh, Qc, heats.Th, heats.Tc)
    rows = zip(np.transpose(columns).tolist(), volumes.tolist(), strict=True)
    return gas, tuple(Cycle(*row, volumes=tuple(corners)) for row, corners in rows)  # type: ignore[misc]


def _with_conductances(gas: Gas, heats: _Heats, cycle_time: float, numbers: Array, show_units: bool) -> Gas:
    """The gas with conductances at which every cycle closes; a stated one is checked, not changed."""
    least_equal = ideal_gas.conductance_factor(*heats, cycle_time, 1.0, 1.0)
    impossible = ~np.isfinite(least_equal) | (heats.Qh * heats.Qc <= 0)
    if impossible.any():
        raise ProblemError(
            f"gas: in cycle {numbers[impossible][0]} the run gives heat to both reservoirs, which no cycle of two "
            "isotherms can do. Keep it an engine, with a constraint such as 'heat_flux >= 0', or change gas.cycles."
        )
    equal = float(least_equal.max())
    stated = [kappa for kappa in (gas.kappa_hot, gas.kappa_cold) if kappa is not None]
    room = 2 / np.sqrt(equal) - sum(kappa**-0.5 for kappa in stated)
    missing = _CONDUCTANCE_MARGIN * ((2 - len(stated)) / room) ** 2 if room > 0 else np.inf
    gas = replace(gas, kappa_hot=gas.kappa_hot or float(missing), kappa_cold=gas.kappa_cold or float(missing))
    factors = ideal_gas.conductance_factor(*heats, cycle_time, gas.kappa_hot, gas.kappa_cold)
    if factors.max() > 1:
        # Rounded up, so that the printed numbers do suffice.
        enough = display.quantity(1.001 * equal, "W/K", show_units, 4)
        raise ProblemError(
            f"gas.kappa_hot and gas.kappa_cold are too small: {int((factors > 1).sum())} cycle(s) cannot close, "
            f"the first being cycle {numbers[factors > 1][0]}. It suffices to raise both "
            f"{1.001 * factors.max():.4g}-fold, or to set both to {enough}."
        )
    return gas
