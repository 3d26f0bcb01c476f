"""Runs a solution's control again through CVODES, whose adaptive steps know nothing of the mesh's nodes."""

from __future__ import annotations

import functools

import casadi as ca
import numpy as np

from optcontrol.base.kernel import Array, Buffered, column
from optcontrol.plant.observer import Observer
from optcontrol.plant.system import System
from optcontrol.solver.radau import MAX_DEGREE
from optcontrol.solver.trajectory import Scales, Trajectory

# Where the states are reported within each interval.
STOPS = (0.3, 0.7, 1.0)
# An interval that lasts more relaxation times than this needs the implicit method.
_STIFF = 30.0
LANES = 12  # runs of a batch that share the integrator's steps


@functools.cache
def _to_powers() -> Array:
    """From Chebyshev coefficients to those of powers, highest first."""
    powers = np.eye(MAX_DEGREE)
    for k in range(2, MAX_DEGREE):
        powers[k] = 2 * np.roll(powers[k - 1], 1) - powers[k - 2]
    return powers[:, ::-1].copy()


class Integrator:
    def __init__(self, system: System, observer: Observer) -> None:
        slopes = column([*system.rates, *system.integrands])
        self._width = slopes.numel()
        scaled, scales = ca.SX.sym("scaled", self._width), ca.SX.sym("scale", self._width)
        position, start, length = (ca.SX.sym(name) for name in ("position", "start", "length"))
        powers = ca.SX.sym("power", MAX_DEGREE)
        symbols = [system.state, system.control]
        values = [(scaled * scales)[:2], ca.polyval(powers, 2 * position - 1)]
        if system.depends_on_time:
            symbols, values = [*symbols, system.time], [*values, start + length * position]
        (slopes,) = ca.substitute([slopes], symbols, values)
        parameters = column([powers, start, length, system.segments, scales, observer.context])
        self._symbols = [scaled, position, parameters, ca.densify(slopes * length / scales)]
        self._solvers: dict[tuple[bool, float, int], Buffered] = {}

    def _solver(self, stiff: bool, accuracy: float, lanes: int) -> Buffered:
        """One that takes several runs as one system. It measures their mean error, so it is held to less."""
        if (stiff, accuracy, lanes) not in self._solvers:
            scaled, position, parameters, slopes = self._symbols
            if lanes > 1:
                one = ca.Function("slopes", [scaled, position, parameters], [slopes])
                scaled, parameters = (ca.SX.sym("lane", symbols.numel(), lanes) for symbols in (scaled, parameters))
                scaled, parameters, slopes = map(
                    ca.vec, (scaled, parameters, one.map(lanes)(scaled, position, parameters))
                )
            options = {
                **dict.fromkeys(("reltol", "abstol"), accuracy / (10 if stiff else lanes**0.5)),
                "linear_multistep_method": "bdf" if stiff else "adams",
                "nonlinear_solver_iteration": "newton" if stiff else "functional",
                "max_num_steps": 50_000,
                "disable_internal_warnings": True,
                "show_eval_warnings": False,
            }
            equation = {"x": scaled, "t": position, "p": parameters, "ode": slopes}
            self._solvers[stiff, accuracy, lanes] = Buffered(
                ca.integrator("rerun", "cvodes", equation, 0, STOPS, options)
            )
        return self._solvers[stiff, accuracy, lanes]

    def run(self, run: Trajectory, context: Array, scales: Scales, stiffness: Array, accuracy: float) -> Array:
        """The states and integrals (interval, stop, column) that the control leads to; nan after a failure."""
        mesh, sizes = run.mesh, np.concatenate([scales.states, scales.integrals], axis=-1)
        powers = run.coefficients[..., :-1, 2] @ _to_powers()[: mesh.terms - 1]
        each = 0 * powers[..., :1]
        columns = [
            powers,
            run.interval_starts[..., None],
            run.interval_lengths[..., None],
            mesh.segments[mesh.phase] + each,
        ]
        parameters = np.concatenate([*columns, sizes[..., None, :] + each, context[..., None, :] + each], axis=-1)
        parameters = parameters.reshape(-1, *parameters.shape[-2:])
        runs, intervals = parameters.shape[:2]
        reached, states = np.empty((runs, intervals, len(STOPS), self._width)), np.zeros((runs, self._width))
        for interval, stiff in enumerate((stiffness.reshape(runs, intervals).max(axis=0) > _STIFF).tolist()):
            lanes = 1 if stiff or runs < 3 else LANES
            solver = self._solver(stiff, accuracy, lanes)
            for first in range(0, runs, lanes):
                group = np.minimum(np.arange(first, first + lanes), runs - 1)
                solver.inputs[0][:], solver.inputs[2][:] = states[group].ravel(), parameters[group, interval].ravel()
                try:
                    solver.run()
                except RuntimeError:
                    solver.outputs[0][:] = np.nan
                reached[group, interval] = solver.outputs[0].reshape(len(STOPS), lanes, -1).swapaxes(0, 1)
            states = reached[:, interval, -1]
            if np.isnan(states).all():
                reached[:, interval:] = np.nan
                break
        return reached.reshape(*stiffness.shape, len(STOPS), -1) * sizes[..., None, None, :]
