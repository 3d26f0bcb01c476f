"""Runs a solution's control again through CVODES, whose adaptive steps know nothing of the mesh's nodes."""

from __future__ import annotations

import functools

import casadi as ca
import numpy as np

from optcontrol.model.kernel import Array, Buffered, column
from optcontrol.model.observer import Observer
from optcontrol.model.system import System
from optcontrol.solver.radau import MAX_DEGREE
from optcontrol.solver.trajectory import Scales, Trajectory

# Where the states are reported within each interval.
STOPS = (0.3, 0.7, 1.0)
# An interval that lasts more relaxation times than this needs the implicit method.
_STIFF = 30.0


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
        self._equation = {"x": scaled, "t": position, "p": parameters, "ode": ca.densify(slopes * length / scales)}
        self._solvers: dict[tuple[bool, float], Buffered] = {}

    def _solver(self, stiff: bool, accuracy: float) -> Buffered:
        if (stiff, accuracy) not in self._solvers:
            options = {
                "reltol": accuracy / 10 if stiff else accuracy,
                "abstol": accuracy / 10 if stiff else accuracy,
                "linear_multistep_method": "bdf" if stiff else "adams",
                "nonlinear_solver_iteration": "newton" if stiff else "functional",
                "max_num_steps": 50_000,
                "disable_internal_warnings": True,
                "show_eval_warnings": False,
            }
            self._solvers[stiff, accuracy] = Buffered(
                ca.integrator("rerun", "cvodes", self._equation, 0, STOPS, options)
            )
        return self._solvers[stiff, accuracy]

    def run(self, run: Trajectory, context: Array, scales: Scales, stiffness: Array, accuracy: float) -> Array:
        """The states and integrals (interval, stop, column) that the control leads to; nan after a failure."""
        mesh, sizes = run.mesh, np.concatenate([scales.states, scales.integrals])
        powers = run.coefficients[:, :-1, 2] @ _to_powers()[: mesh.terms - 1]
        columns = [powers, run.interval_starts[:, None], run.interval_lengths[:, None], mesh.segments[mesh.phase]]
        local, shared = np.concatenate(columns, axis=1), np.concatenate([sizes, context])
        reached, state = np.full((len(local), len(STOPS), self._width), np.nan), np.zeros(self._width)
        for interval, stiff in enumerate((stiffness > _STIFF).tolist()):
            solver = self._solver(stiff, accuracy)
            solver.inputs[0][0] = state
            solver.inputs[2][0] = np.concatenate([local[interval], shared])
            try:
                solver.run()
            except RuntimeError:
                break
            reached[interval] = solver.outputs[0].reshape(len(STOPS), -1)
            state = reached[interval, -1]
        return reached * sizes
