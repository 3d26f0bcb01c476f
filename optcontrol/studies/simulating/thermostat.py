"""Simple rules for a plant, which a thermostat overrides: steady running, and two price thresholds.

One dial moves all controls together, from buying at −1 through the rule's own setting at 0 to selling at 1.
The thermostat turns it just so far that each limit holds. A limit on a temperature, which no control moves at once,
is held as it will be a little later at its present rate: a control barrier function.
"""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from optcontrol.base import units
from optcontrol.base.errors import SolveError
from optcontrol.base.kernel import Array, Kernel
from optcontrol.base.symbols import Expr, column, entries, select
from optcontrol.plant.job import Job
from optcontrol.plant.lowering import step_of
from optcontrol.studies.simulating.control_ranges import control_ranges

_ITERATIONS = 5
_DEEPEST = 3  # stores between a control and a temperature that it can still be said to guard
_FORESIGHT = 20.0  # the ratio of the longest look ahead to the shortest
_SET_BACK = (1e-6, 3e-3)  # from a temperature's limit, relative
_SHORTEST_LOOK = 0.25  # of the time between breakpoints, or of a hundredth of the run
_FULLY_ON = 1e-3  # the dial's position from which an engine that can stop runs all the time


def price_of(job: Job) -> str | None:
    """The series that the objective weighs the controls with."""
    return next((name for name in job.problem._plant.series if _earnings(job, name).any()), None)


def _earnings(job: Job, series: str) -> Array:
    """What more of each control adds to the goal, per unit of this series."""
    layout, system = job.model.layout, job.system
    own = [integrand for integrand in job.question.objective.integrands if series in integrand.names]
    totals = column([layout.endpoint[place] for place in layout.places.integrals[0].tolist()])
    rate = ca.dot(ca.gradient(ca.SX(system.control_problem.objective), totals), column(system.integrands)) * bool(own)
    level = layout.mode[1 + layout.state_count + list(layout.signal).index(series)]
    slopes = ca.jacobian(ca.jacobian(-rate, level), column([*layout.control.values()]))
    (mode, context), point = job.start(), np.zeros(layout.point.numel())
    context[layout.places.integrals], context[layout.places.times] = 1.0, 1.0
    point[job.model.controls] = [name.endswith(".on") for name in layout.control]
    kernel = Kernel([layout.point, layout.mode, layout.context], [slopes])
    return np.asarray(np.nan_to_num(kernel(1, point, job.task.modes(mode), context)[0][0]))


class SimpleRule:
    """Its `count` settings come from shares of 0 to 1. The last two are the thermostat's look ahead and set-back."""

    def __init__(self, job: Job, by_price: bool) -> None:
        self._job, self.ranges, layout = job, control_ranges(job), job.model.layout
        rest, forward, backward, _ = self.ranges
        self._price, self._by_price = price_of(job), by_price
        if by_price and self._price is None:
            raise SolveError("it needs a series that the objective weighs with, as in integral(price * power).")
        earns = np.array([name in job.problem._plant.engines for name in layout.control])
        earns |= self._price is not None and _earnings(job, self._price) > 0
        self._sell, self._buy = np.where(earns, forward, backward), np.where(earns, backward, forward)
        self._free = [k for k in range(len(rest)) if forward[k] != backward[k]]
        self.count = 2 + (4 if by_price else layout.stage_count * len(self._free))
        self._settings = settings = ca.SX.sym("setting", self.count)
        centre, wanted = self._thresholds() if by_price else self._steady()
        arguments = [layout.point, layout.mode, layout.context, settings]
        self._kernel = Kernel(arguments, [ca.cse(self._guarded(centre, wanted))])

    def __getstate__(self) -> dict[str, object]:
        """Without the symbols, which only running needs and which cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name not in ("_job", "_settings")}

    def controls(self, points: Array, modes: Array, context: Array, settings: Array) -> Array:
        return self._kernel(points.shape[:-1], points, modes, context, settings)[0]

    def first_shares(self, drawn: Array) -> Array:
        """Random ones, of which half are moved to what is often best: full load, and a thermostat that acts late."""
        shares = drawn.copy()
        shares[::2, -2:] = 0.0
        if self._by_price:
            shares[:, :2], shares[::2, 2:4] = np.sort(shares[:, :2]), 1.0
        return shares

    def settings(self, shares: Array) -> Array:
        """Each threshold lies between two prices that occur."""
        if not self._by_price:
            return shares
        places = np.minimum((np.sort(shares[..., :2], axis=-1) * len(self._prices)).astype(int), len(self._prices) - 1)
        return np.concatenate([self._prices[places], shares[..., 2:]], axis=-1)

    def _thresholds(self) -> tuple[Expr, Expr]:
        assert self._price is not None
        series, duration = self._job.problem._plant.series[self._price], self._job.problem._fixed_duration()
        seen = np.unique(series.values[series.times < (duration or np.inf)])
        spread = np.ptp(seen) or abs(seen[0]) or 1.0
        self._prices = np.concatenate([seen[:1] - spread / 100, (seen[1:] + seen[:-1]) / 2, seen[-1:] + spread / 100])
        price, (low, high, buying, selling) = self._job.model.layout.signal[self._price], entries(self._settings[:4])
        return ca.SX(self.ranges.rest), (price > high) * selling**2 - (price < low) * buying**2

    def _steady(self) -> tuple[Expr, Expr]:
        layout, centre = self._job.model.layout, ca.SX(self.ranges.rest)
        for place, control in enumerate(self._free):
            share = select(layout.stage, entries(self._settings[place : -2 : len(self._free)]))
            rest, forward, backward = (float(part[control]) for part in self.ranges[:3])
            lowest, highest = -float(backward != rest), float(forward != rest)
            # Short of the ends, so that the dial has an effect both ways; and finer near rest.
            level = 0.999 * (lowest + (highest - lowest) * share)
            centre[control] += ca.if_else(level > 0, forward - rest, backward - rest) * level**2
        return centre, ca.SX(0.0)

    def _guarded(self, centre: Expr, wanted: Expr) -> Expr:
        layout, dial = self._job.model.layout, ca.SX.sym("dial")
        symbols, excess = column([*layout.control.values()]), column(self._limits())

        def turning(way: Expr, sign: Expr) -> Callable[[Expr], Expr]:
            """A step of Newton's method on one side of the dial, in which a later limit overrides an earlier one."""
            along = ca.substitute(excess, symbols, centre + dial * way)
            linear = column([along, ca.jacobian(along, dial)])

            def step(position: Expr) -> Expr:
                at, turned = entries(ca.substitute(linear, dial, position)), sign * wanted
                for value, slope in zip(at[: len(at) // 2], at[len(at) // 2 :], strict=True):
                    is_broken = ca.logic_and(value + slope * (turned - position) > 0, slope != 0)
                    turned = ca.if_else(is_broken, position - value / slope, turned)
                return ca.fmin(ca.fmax(turned, 0.0), 1.0)

            return step

        selling, buying = ca.SX(self._sell) - centre, ca.SX(self._buy) - centre
        up, down = turning(selling, 1.0)(ca.SX(0.0)), turning(buying, -1.0)(ca.SX(0.0))
        # Where the rule wants a side on which there is no control, the thermostat may still need the other.
        sells = ca.if_else(wanted < 0, ca.logic_or(down == 0, ca.norm_1(buying) == 0), up * ca.norm_1(selling) > 0)
        way, position = ca.if_else(sells, selling, buying), ca.if_else(sells, up, down)
        step = turning(way, 2 * sells - 1)
        for _ in range(_ITERATIONS):
            position = step(position)
        controls = centre + position * way
        for place, name in enumerate(layout.control):
            if name.endswith(".on") and self._by_price:
                controls[place] = ca.fmin(position / _FULLY_ON, 1.0)
        return controls

    def _limits(self) -> list[Expr]:
        """What must not be positive, as expressions of the controls: first for the temperatures, then for the flows."""
        job, layout, step = self._job, self._job.model.layout, step_of(self._job.problem)
        controls, moving = column([*layout.control.values()]), column([*layout.state.values(), layout.time])
        rates, gaps = column([*job.system.network.rates, 1.0]), np.diff(job.task.timetable.breakpoints)
        usual = float(np.median(gaps)) if len(gaps) else (job.problem._fixed_duration() or 0.0) / 100
        ahead = (step or _SHORTEST_LOOK * usual or self._natural_time(rates) / 100) * _FORESIGHT ** self._settings[-2]
        set_back = _SET_BACK[0] * (_SET_BACK[1] / _SET_BACK[0]) ** self._settings[-1]
        temperatures, flows = list[Expr](), list[Expr]()
        for limit, in_force in zip(job.system.path_constraints, job.model.in_force.T, strict=True):
            excess, applies = ca.SX(limit.excess), select(layout.stage, in_force.astype(float).tolist())
            size = ca.fmin(ca.fabs(limit.left), ca.fabs(limit.right))
            if not limit.sign or ca.depends_on(excess, column(layout.endpoint)):
                continue
            if ca.depends_on(excess, controls):
                flows.append(applies * excess)
                if step and ca.depends_on(excess, moving):  # it must still hold when the set-point ends
                    middle = ca.substitute(rates, moving, moving + step / 2 * rates)
                    flows.append(applies * ca.substitute(excess + set_back * size, moving, moving + step * middle))
                continue
            for _ in range(_DEEPEST):
                excess += ahead * ca.jtimes(excess, moving, rates)
                if ca.depends_on(excess, controls):
                    temperatures.append(applies * (excess + set_back * size))
                    break
        return temperatures + flows

    def _natural_time(self, rates: Expr) -> float:
        """That in which the fastest store would lose its temperature, with the engines driven forward."""
        job, layout = self._job, self._job.model.layout
        (mode, context), point = job.start(), np.zeros(layout.point.numel())
        point[job.model.controls] = self.ranges.forward
        speeds = Kernel([layout.point, layout.mode, layout.context], [rates])(1, point, job.task.modes(mode), context)
        return float(1 / ((abs(speeds[0][0, :-1]) / job.system.origins).max(initial=0.0) or 1.0))

    def describe(self, settings: Array) -> str:
        guard = ", and a thermostat keeps the limits" * any(
            c.kind != "range" for c in self._job.system.path_constraints
        )
        if not self._by_price:
            where = " in each stage" * bool(self._job.problem._plant.stages)
            return f"Each control stands at the level that is best for the goal{where}{guard}."
        assert self._price is not None
        unit, prices = self._job.problem._plant.series[self._price].unit, settings[:2]
        one = units.read(self._price, f"1 {unit}").value if unit else 1.0
        low, high = (f"{price / one:.4g} {unit or ''}".strip() for price in prices)
        acts = [f"buys while {self._price} is below {low}"] * bool(prices[0] > self._prices[0] and self._can(self._buy))
        acts += [f"sells while {self._price} is above {high}"] * bool(
            prices[1] < self._prices[-1] and self._can(self._sell)
        )
        return f"It {', '.join(acts)}, and else rests{guard}." if acts else f"It rests at any price{guard}."

    def _can(self, setting: Array) -> bool:
        return bool((setting != self.ranges.rest).any())
