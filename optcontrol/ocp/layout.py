"""The symbols of a control problem, and the one order in which they are packed."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.base.symbols import Expr, column, entries


class Places(NamedTuple):
    """Where the entries of the endpoint vector lie. A boundary is the start, or the end of a stage."""

    states: Array  # (boundary, state)
    times: Array  # (stage,), at which each ends
    integrals: Array  # (stage, integral), each over its own stage
    design: Array


class Layout:
    """Expressions of the path use `state`, `control`, `time`, `stage`, `regime` and `signal`. Any expression may
    use `endpoint`, `design` and `input`, which are constant along a run.

    A *mode* is what stays fixed while the path is smooth: the stage, each state's regime, and the line that each
    signal follows. The *context* is the endpoint, the modes at the boundaries, and the inputs, end to end.
    `signals` maps each name to whether it is linear between its breakpoints, rather than held.
    """

    def __init__(
        self,
        states: Sequence[str],
        controls: Sequence[str],
        *,
        integrals: Sequence[str] = (),
        design: Sequence[str] = (),
        inputs: Sequence[str] = (),
        signals: Mapping[str, bool] | None = None,
        stages: int = 1,
    ) -> None:
        signals = signals or {}
        self.state_count, self.control_count, self.integral_count = len(states), len(controls), len(integrals)
        self.stage_count, self.mode_size = stages, 1 + len(states) + 2 * len(signals)
        sizes = [*itertools.accumulate([(stages + 1) * len(states), stages, stages * len(integrals), len(design)])]
        index = np.arange(sizes[-1])
        self.places = Places(
            index[: sizes[0]].reshape(stages + 1, len(states)),
            index[sizes[0] : sizes[1]],
            index[sizes[1] : sizes[2]].reshape(stages, len(integrals)),
            index[sizes[2] :],
        )
        self.endpoint_size = sizes[-1]
        self.first_input = self.endpoint_size + (stages + 1) * self.mode_size

        self.point = ca.SX.sym("point", len(states) + len(controls) + 1)
        self.mode = ca.SX.sym("mode", self.mode_size)
        self.context = ca.SX.sym("context", self.first_input + len(inputs))
        point, mode, context = entries(self.point), entries(self.mode), entries(self.context)
        self.state = dict(zip(states, point, strict=False))
        self.control = dict(zip(controls, point[len(states) :], strict=False))
        self.time, self.stage = point[-1], mode[0]
        self.regime = dict(zip(states, mode[1:], strict=False))
        lines = mode[1 + len(states) :]
        self.signal = {
            name: lines[k] + lines[len(signals) + k] * self.time if linear else lines[k]
            for k, (name, linear) in enumerate(signals.items())
        }
        self.held_signals = [self.signal[name] for name, linear in signals.items() if not linear]
        self.endpoint = context[: self.endpoint_size]
        self.design = dict(zip(design, self.endpoint[sizes[2] :], strict=True))
        self.input = dict(zip(inputs, context[self.first_input :], strict=True))
        self._integrals = list(integrals)

    def time_at(self, boundary: int) -> Expr:
        return self.endpoint[self.places.times[boundary - 1]] if boundary else 0.0

    def states_at(self, boundary: int) -> list[Expr]:
        return [self.endpoint[place] for place in self.places.states[boundary].tolist()]

    def at(self, boundary: int, expressions: Sequence[Expr]) -> list[Expr]:
        """Expressions of the path that name no control, at the start (0) or at the end of a stage (from 1)."""
        first = self.endpoint_size + boundary * self.mode_size
        point = column([*self.states_at(boundary), *[0.0] * self.control_count, self.time_at(boundary)])
        values = [point, self.context[first : first + self.mode_size]]
        return entries(ca.substitute([column(expressions)], [self.point, self.mode], values)[0])

    def integral(self, name: str, stage: int | None = None) -> Expr:
        """Over one stage, or over the whole run."""
        places = self.places.integrals[:, self._integrals.index(name)].tolist()
        parts = [self.endpoint[place] for place in (places if stage is None else places[stage : stage + 1])]
        return sum(parts[1:], parts[0])
