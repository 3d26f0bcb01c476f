"""First guesses for any plant: in each stage the controls stand still.

A stage with an end to meet is simulated until it does. In any other the states stand still too: collocation
finds its way from there, while a simulation of the wrong controls could go anywhere.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import PIECE, STAGE, Mesh
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.plant.guesses.candidates import Evidence, Start
from optcontrol.plant.guesses.meshing import CROWDED_DEGREES, typical_of
from optcontrol.plant.guesses.reach import Reach, reach_of
from optcontrol.plant.job import Job
from optcontrol.plant.lowering import duration_range
from optcontrol.simulation.integrator import Integration
from optcontrol.simulation.ode import Ode
from optcontrol.simulation.steppers import Radau


class _Tuning(Tuning):
    levels: tuple[float, ...] = (0.4, 0.1, 0.9)  # of the controls' reach, one for each start
    intervals: int = 8  # in each stage
    degree: int = 6
    glimpses: int = 23  # times at which the sizes of things are taken; a prime, so as not to keep step with a day
    growth: float = 3.0  # of each interval over the last, in a layer
    directions: int = 16  # of the controls, that are tried in order to meet an end
    accuracy: float = 1e-3  # of a step of a simulation
    most_steps: int = 150
    patience: float = 300.0  # natural times, after which a simulation has missed its end


_TUNING = _Tuning()
_Function = Callable[[Array, Array], Array]


class _Leg(NamedTuple):
    """One stage: the states and then the integrals, at times from its start."""

    times: Array
    values: Array
    controls: Array


def steady_starts(job: Job, design: Array, evidence: Evidence) -> Iterator[Start]:
    for number, level in enumerate(_TUNING.levels):
        run = _Course(job, design, level).guess()
        if not number and not evidence.reaches_end and evidence.closest_to_end is None:
            evidence.reaches_end, evidence.least_violation, evidence.searched = True, 0.0, False
            evidence.natural_duration = run.duration
        yield Start(run)


def _breaks(relaxations: float) -> Array:
    """The starts of a stage's intervals, which close in on the layers at its ends."""
    count, growth = _TUNING.intervals, _TUNING.growth
    layer = growth ** -np.arange(1.0, math.log(max(relaxations / count / growth, 1.0), growth) + 1) / count
    return np.sort(np.concatenate([np.arange(count) / count, layer, 1 - layer[1::2]]))


class _Course:
    """Goes through the stages, and keeps in `context` what has happened so far."""

    def __init__(self, job: Job, design: Array, level: float) -> None:
        self._job, self._design, self._level, self._layout = job, design, level, job.model.layout
        self._mode, self._context = job.start(design)
        self._varies = job.model.depends_on_time or bool(self._layout.signal)
        self._time, self._states = 0.0, np.zeros(self._layout.state_count)
        self._fastest: list[float] = []  # the rate at which the quickest state relaxes, in each stage
        self._sizes: list[tuple[Array, Array, Array]] = []

    def guess(self) -> Trajectory:
        job, layout, legs, modes = self._job, self._layout, list[_Leg](), []
        for stage in range(layout.stage_count):
            self._mode[STAGE] = stage
            legs.append(leg := self._leg(stage))
            modes.append(self._mode.copy())
            self._context = self._context_at(leg.times[-1], leg.values[-1])
            self._time, self._states = self._time + leg.times[-1], leg.values[-1, : layout.state_count]
        lengths = self._fitted(np.array([leg.times[-1] for leg in legs]))
        times, count = np.append(0.0, np.cumsum(lengths)), _TUNING.intervals
        crowded = bool(job.task.timetable.piece_at(times[-1]) > count)
        degree = CROWDED_DEGREES[job.task.timetable.holds_controls] if crowded else _TUNING.degree
        lefts = [
            _breaks(0.0 if crowded else length * fastest)
            for length, fastest in zip(lengths, self._fastest, strict=True)
        ]
        stages = np.repeat(np.arange(len(legs)), [len(own) for own in lefts])
        mesh = Mesh(np.array(modes), stages, np.concatenate(lefts), np.full(len(stages), degree))
        paths = [
            [
                np.interp(mesh.nodes.fraction[mesh.nodes.phase == stage], leg.times / leg.times[-1], column)
                for column in leg.values.T
            ]
            for stage, leg in enumerate(legs)
        ]
        states = np.concatenate([legs[0].values[:1].T, *paths], axis=1).T[:, : layout.state_count]
        controls = np.array([leg.controls for leg in legs])[mesh.nodes.phase]
        integrals = np.array([leg.values[-1, layout.state_count :] for leg in legs])
        rates, control_sizes, gaps = (np.max(part, axis=0) for part in zip(*self._sizes, strict=True))
        # A state that hardly moves at first may be carried along by the others.
        moves = np.minimum(rates[: layout.state_count] * times[-1], gaps)
        typical = typical_of(job, self._design)._replace(
            states=np.maximum(moves, np.minimum(moves.max(initial=0.0), gaps)),
            controls=control_sizes,
            integrals=0.1 * rates[layout.state_count :] * times[-1],
        )
        return Trajectory(mesh, states, controls, times, integrals, self._design, typical)

    def _leg(self, stage: int) -> _Leg:
        job, count = self._job, self._layout.state_count
        point = np.concatenate([self._states, np.zeros(self._layout.control_count), [self._time]])
        reach, start = (
            reach_of(job, point, self._modes(0.0), self._context),
            np.append(self._states, self._no_integrals),
        )
        natural, wanted = self._measure(reach), self._duration(stage)
        ends = [
            index
            for index, end in enumerate(job.system.boundary_constraints)
            if end.kind == "end" and stage in (end.stages or [self._layout.stage_count - 1])
        ]
        signs = itertools.product((1.0, -1.0), repeat=len(reach.rest))
        for levels in (
            self._level * np.array(sign) for sign in itertools.islice(signs, _TUNING.directions * bool(ends))
        ):
            for harder in (levels, np.sign(levels)):
                if (leg := self._simulated(start, reach.at(harder), ends[-1], natural)) is not None:
                    if wanted is not None:  # heat moves about in proportion to the level
                        controls = reach.at(np.clip(harder * leg.times[-1] / wanted, -1, 1))
                        leg = self._simulated(start, controls, ends[-1], natural) or leg
                    return leg if wanted is None else leg._replace(times=leg.times * wanted / leg.times[-1])
        duration = wanted or natural
        # Held for longer than its natural time, a control would have emptied a store.
        levels = self._level * np.where(reach.high > reach.rest, 1.0, -1.0) * min(1.0, natural / duration)
        controls = reach.at(levels)
        change = self._rates(0.0, start, controls) * duration
        change[:count] = 0.0
        return _Leg(np.array([0.0, duration]), np.array([start, start + change]), controls)

    @property
    def _no_integrals(self) -> Array:
        return np.zeros(self._layout.integral_count)

    def _measure(self, reach: Reach) -> float:
        """Notes the sizes of things, and gives the time in which the controls could close a gap."""
        observer, count = self._job.observer, len(reach.rest)
        levels = np.concatenate([np.eye(count), -np.eye(count)])
        times = np.linspace(
            0.0,
            self._duration(self._mode[STAGE]) or 0.0,
            _TUNING.glimpses if self._varies else 1,
        )
        rows = np.concatenate([self._rows(time, self._states, reach.at(levels)) for time in times])
        rates = np.nan_to_num(abs(rows[:, observer.slopes])).max(axis=0)
        temperatures = rows[0, list(observer.reservoirs.values())]
        gaps = np.maximum(np.ptp(temperatures) / 2, 0.02 * rows[0, observer.temperatures])
        self._sizes.append((rates, reach.sizes, gaps))
        nudged = self._rows(0.0, self._states + 1e-6 * np.vstack([np.diag(gaps), 0 * gaps]), reach.rest)[
            :, observer.rates
        ]
        self._fastest.append(
            float(np.nan_to_num(abs((nudged.diagonal() - nudged[-1]) / (1e-6 * gaps))).max(initial=0.0))
        )
        speeds = rates[: len(gaps)] / gaps
        return float(1 / speeds.max()) if speeds.any() else 1.0

    def _duration(self, stage: int) -> float | None:
        job, stages = self._job, self._job.problem._plant.stages
        if not stages:
            return job.fixed_duration(self._design)
        key, own = stages[stage]
        numbers = job.problem._constants(job.by_name(self._design))
        return None if own.duration is None else float(numbers.value(f"{key}.duration", own.duration))

    def _fitted(self, lengths: Array) -> Array:
        """The free stages share what time there is."""
        if self._job.problem.stages:  # where no end sets a length, each start tries other proportions
            open_ended = np.array([own.end is None and own.duration is None for own in self._job.problem.stages])
            tilt = (self._level / _TUNING.levels[0]) ** np.linspace(-1, 1, len(lengths))
            lengths = np.where(open_ended, lengths[open_ended].min(initial=np.inf) * tilt, lengths)
        whole = self._job.fixed_duration(self._design)
        if whole is None:
            shortest, longest = duration_range(self._job.problem)
            # Each peak of a price makes a time to stop at, so the starts spread over the time that there is.
            spread = longest < _TUNING.patience * lengths.sum() and self._varies and self._job.question.end is None
            whole = self._level**0.5 * longest if spread else min(lengths.sum(), 0.9 * longest)
            whole = max(whole, shortest)
        free = np.array([self._duration(stage) is None for stage in range(len(lengths))])
        left = whole - lengths[~free].sum()
        return np.where(free, lengths * left / lengths[free].sum(), lengths) if free.any() and left > 0 else lengths

    def _modes(self, elapsed: Array | float) -> Array:
        modes = self._mode + np.zeros((*np.shape(elapsed), 1), dtype=int)
        modes[..., PIECE] = self._job.task.timetable.piece_at(self._time + elapsed)
        return self._job.task.modes(modes)

    def _rows(self, elapsed: Array | float, states: Array, controls: Array) -> Array:
        points = np.empty((*np.broadcast_shapes(states.shape[:-1], controls.shape[:-1]), self._layout.point.numel()))
        points[..., : states.shape[-1]], points[..., self._job.model.controls] = states, controls
        points[..., -1] = self._time + elapsed
        return self._job.observer.path(points, self._modes(elapsed), self._context)

    def _rates(self, elapsed: Array | float, values: Array, controls: Array) -> Array:
        observer, rows = self._job.observer, self._rows(elapsed, values[..., : self._layout.state_count], controls)
        return np.where(observer.valid(rows)[..., None], rows[..., observer.slopes], 0.0)

    def _context_at(self, elapsed: Array | float, values: Array) -> Array:
        """If this stage, and all after it, ended here."""
        places, stage, count = self._layout.places, self._mode[STAGE], len(self._states)
        context = self._context + np.zeros((*np.shape(elapsed), 1))
        context[..., places.states[stage + 1 :]] = values[..., None, :count]
        context[..., places.integrals[stage]] = values[..., count:]
        context[..., places.times[stage:]] = self._time + np.asarray(elapsed)[..., None]
        return context

    def _simulated(self, start: Array, controls: Array, end: int, natural: float) -> _Leg | None:
        """Until the boundary constraint of this number is met; None if it is not, or at once."""
        observer, gaps = self._job.observer, self._sizes[-1][2]

        def miss(elapsed: Array | float, values: Array) -> Array:
            rows = observer.end(self._context_at(np.maximum(elapsed, 1e-6 * natural), values))
            return np.nan_to_num((rows[..., observer.target_lefts] - rows[..., observer.target_rights])[..., end])

        if not (side := np.sign(miss(0.0, start))):
            return None
        ode = _Held(lambda t, y: self._rates(t, y, controls), lambda t, y: side * miss(t, y), gaps, len(start), natural)
        stepper, span = Radau(_TUNING.accuracy), (np.zeros(1), np.full(1, _TUNING.patience * natural))
        integration = Integration(ode, stepper, start[None], span, self._job.clock, _TUNING.most_steps)
        times, values = [np.zeros(1)], [start[None]]
        for step in integration:
            times.append(step.times + step.lengths * stepper.positions[1:])
            values.append(step.values[0, 1:])
        met = integration.finished[0] and 0 < integration.times[0] < span[1][0]
        return _Leg(np.concatenate(times), np.concatenate(values), controls) if met else None


class _Held(Ode):
    """One run under controls that stand still. Both functions take its times and its components."""

    def __init__(self, rates: _Function, distance: _Function, gaps: Array, width: int, natural: float) -> None:
        self._rates, self._distance, self._natural, self.coupled = rates, distance, natural, len(gaps)
        self.sizes = np.append(gaps, np.full(width - len(gaps), 1e100))[None]  # the integrals steer nothing

    def slopes(self, members: Array, times: Array, values: Array) -> Array:
        return self._rates(times, values)

    def longest_step(self, members: Array, times: Array, values: Array) -> Array:
        return times + self._natural

    def events(self, members: Array, times: Array, values: Array) -> Array:
        return self._distance(times, values)[..., None]
