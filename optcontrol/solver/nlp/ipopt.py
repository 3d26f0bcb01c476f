"""IPOPT (Wächter and Biegler, Math. Program. 106, 2006), which calls back into the transcription."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array
from optcontrol.ocp.task import Task
from optcontrol.solver.collocation.assembly import Linearisation
from optcontrol.solver.collocation.transcription import Transcription
from optcontrol.solver.failure import Cause, Failure
from optcontrol.solver.nlp.optimum import Collapse
from optcontrol.solver.nlp.presolve import Presolve


class _Tuning(Tuning):
    iterations: int = 300
    # Bounds of our own, in scaled variables. A point that rests on one is never taken for an optimum.
    farthest: float = 1e4
    shortest: float = 1e-4  # of a phase's first length
    far: float = 30.0  # iterates that stop this far off with a better objective are running away
    cold_barrier: float = 0.03  # of the objective: high enough to smooth a poor guess
    warm_barrier: float = 1e-5  # low enough to stay with the last mesh's optimum


_TUNING = _Tuning()


def run_ipopt(task: Task, nlp: Transcription, start: Array) -> Array:
    """The vector of a local optimum, in which inactive rows have no multiplier."""
    task.clock.check()
    count, rows, program = nlp.variable_count, nlp.row_count, _Program(task, nlp, start)
    phases, presolve, kept = np.ones(len(program.phases)), program.presolve, program.presolve.kept
    bounds = {
        "lbx": np.where(np.isfinite(presolve.lower), presolve.lower, start[:count] - _TUNING.farthest),
        "ubx": np.where(np.isfinite(presolve.upper), presolve.upper, start[:count] + _TUNING.farthest),
        "lbg": np.append(np.where(nlp.is_inequality[kept], -np.inf, 0.0), _TUNING.shortest * phases),
        "ubg": np.append(np.zeros(len(kept)), _TUNING.farthest * phases),
        "lam_x0": presolve.bound_multipliers(start[count:]),
        "lam_g0": np.append(start[count:][kept], 0 * phases),
    }
    with contextlib.redirect_stdout(sys.stderr) if task.verbose else contextlib.nullcontext():
        solver = program.solver(_options(task, nlp))
        try:
            result = solver(x0=start[:count], **bounds)
        except RuntimeError as error:
            raise Failure(Cause.NOT_CONVERGED) from error
    task.clock.check()
    status = solver.stats()["return_status"]
    task.log(f"  IPOPT: {status} after {solver.stats()['iter_count']} iterations")
    variables, values, *duals = (result[name].full().ravel() for name in ("x", "g", "lam_g", "lam_x"))
    presolve.recall(variables)
    if (last := nlp.linearise(variables, task.inputs, order=0)) is None:
        raise Failure(Cause.NOT_CONVERGED)
    presolve.complete(variables, last.values)
    lengths, values, multipliers = (
        values[len(kept) :],
        last.values,
        presolve.multipliers(duals[0][: len(kept)], duals[1]),
    )
    solved = status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")
    collapsed = program.phases[lengths < 3 * _TUNING.shortest]
    moved = abs(variables - start[:count]).max()
    if moved > _TUNING.farthest / 3 or len(collapsed) == len(nlp.mesh.modes) or (moved > _TUNING.far and not solved):
        # Iterates may also just lose their way. Then they are no better, or far from feasible.
        broken = np.where(nlp.is_inequality, values[:rows], abs(values[:rows])).max(initial=0.0)
        improved = float(result["f"]) < program.first_objective and broken < moved
        raise Failure(Cause.RUNAWAY if solved or improved else Cause.NOT_CONVERGED)
    vector = np.append(variables, nlp.settled(multipliers, values))
    infeasible = status == "Infeasible_Problem_Detected"
    if len(collapsed) and (task.model.has_edges or not infeasible):
        raise Collapse(nlp.trajectory(vector), collapsed)
    if not solved:
        raise Failure(Cause.INFEASIBLE if infeasible else Cause.NOT_CONVERGED)
    return vector


def _options(task: Task, nlp: Transcription) -> dict[str, Any]:
    barrier = _TUNING.warm_barrier if nlp.is_warm else _TUNING.cold_barrier
    pushes = ("bound_push", "slack_bound_push", "mult_bound_push")
    return {
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "ipopt": {
            "print_level": 5 if task.verbose else 0,
            "sb": "yes",
            "option_file_name": "",  # IPOPT would otherwise obey an ipopt.opt file in the working directory
            "tol": 1e-9,
            "acceptable_tol": 1e-6,
            "max_iter": _TUNING.iterations,
            # Each node then weighs about 1, so the barrier and the tolerances mean the same on any mesh.
            "obj_scaling_factor": float(nlp.mesh.size),
            "nlp_scaling_method": "none",
            "mu_strategy": "adaptive",
            "mu_max": barrier,
            "mumps_pivot_order": 6,  # QAMD, which keeps the dense rows of the totals for last
            "mumps_mem_percent": 100,
            "min_refinement_steps": 0,
            "bound_relax_factor": 1e-12,
            "warm_start_init_point": "yes" if nlp.is_warm else "no",
            **{f"warm_start_{push}": barrier for push in pushes},
        },
    }


class _Sum:
    """A CasADi sparsity pattern for entries that may share places."""

    def __init__(self, rows: Array, columns: Array, height: int, width: int) -> None:
        places, self._place = np.unique(columns * height + rows, return_inverse=True)
        firsts = np.searchsorted(places, np.arange(width + 1) * height)
        self.sparsity = ca.Sparsity(height, width, firsts.tolist(), (places % height).tolist())

    def __call__(self, entries: Array) -> Array:
        return np.bincount(self._place, entries)


class _Program:
    """The rows that the presolve keeps, and after them the length of each phase that has a free end."""

    def __init__(self, task: Task, nlp: Transcription, start: Array) -> None:
        self._task, self._nlp, count = task, nlp, nlp.variable_count
        self._known: tuple[Array, int, Linearisation | None] = (start[:0], 0, None)
        if (first := self._at(start[:count], 1)) is None:
            raise Failure(Cause.NOT_FINITE)
        self.first_objective = first.values[-1]
        self.phases = np.flatnonzero(~(nlp.mesh.pinned[1:] & nlp.mesh.pinned[:-1]))
        self._ends = nlp.index.times[self.phases[:, None] + (0, 1)]
        self._signs = np.array([-1.0, 1.0]) / np.diff(nlp.physical(start[:count])[self._ends])
        phase, side = np.nonzero(self._ends < count)
        self._length_slopes = (self._signs * nlp.scale[self._ends])[phase, side]

        rows, columns = nlp.jacobian_pattern
        self.presolve, numbers = Presolve(task.model, nlp, start[:count], first), np.full(nlp.row_count + 1, -1)
        kept = len(self.presolve.kept)
        numbers[self.presolve.kept] = np.arange(kept)
        self._of_rows = np.flatnonzero(numbers[rows] >= 0)
        rows, columns = (
            np.append(numbers[rows[self._of_rows]], kept + phase),
            np.append(columns[self._of_rows], self._ends[phase, side]),
        )
        self._jacobian = _Sum(rows, columns, kept + len(self.phases), count)
        self._hessian = _Sum(np.minimum(*nlp.hessian_pattern), np.maximum(*nlp.hessian_pattern), count, count)
        self._doubled = 1.0 + np.equal(*nlp.hessian_pattern)

    def _at(self, variables: Array, order: int) -> Linearisation | None:
        if order > self._known[1] or not np.array_equal(variables, self._known[0]):
            self._known = variables.copy(), order, self._nlp.linearise(variables, self._task.inputs, order=order)
        return self._known[2]

    def _objective(self, variables: Array, *wants_gradient: Array) -> Sequence[Array] | None:
        if (known := self._at(variables, len(wants_gradient))) is None:
            return None
        return known.values[-1:], *(self._nlp.gradient(known, 0 * known.values[1:]) for _ in wants_gradient)

    def _rows(self, variables: Array, *wants_jacobian: Array) -> Sequence[Array] | None:
        if (known := self._at(variables, len(wants_jacobian))) is None:
            return None
        values = np.append(
            known.values[self.presolve.kept], (self._nlp.physical(variables)[self._ends] * self._signs).sum(axis=1)
        )
        return values, *(
            self._jacobian(np.append(known.jacobian[self._of_rows], self._length_slopes)) for _ in wants_jacobian
        )

    def _curvature(self, variables: Array, _: Array, weight: Array, multipliers: Array) -> Sequence[Array] | None:
        multipliers = self.presolve.multipliers(multipliers[: len(self.presolve.kept)], 0 * variables)
        known = self._nlp.linearise(variables, self._task.inputs, multipliers, weight=weight[0])
        return None if known is None else [self._hessian(known.hessian * self._doubled)]

    def solver(self, options: dict[str, Any]) -> ca.Function:
        x, g, f, p = (ca.Sparsity.dense(size, 1) for size in (*self._jacobian.sparsity.shape[::-1], 1, 0))
        self._callbacks = {  # CasADi keeps no reference to them
            "f": _Callback(self._objective, [x], [f]),
            "g": _Callback(self._rows, [x], [g]),
            "grad_f": _Callback(self._objective, [x, p], [f, x]),
            "jac_g": _Callback(self._rows, [x, p], [g, self._jacobian.sparsity]),
            "hess_lag": _Callback(self._curvature, [x, p, f, g], [self._hessian.sparsity]),
            "iteration_callback": _Callback(self._should_stop, [ca.Sparsity(0, 0)] * ca.nlpsol_n_out(), [f]),
        }
        functions, variables = dict(self._callbacks), ca.MX.sym("variables", x)
        program = {"x": variables, **{name: functions.pop(name)(variables) for name in ("f", "g")}}
        return ca.nlpsol("collocation", "ipopt", program, options | functions)

    def _should_stop(self, *_: Array) -> Sequence[Array]:
        return [np.array([float(self._task.clock.stopped)])]


class _Callback(ca.Callback):
    """A NumPy function for CasADi. Where it returns None the results are nan, from which IPOPT steps back."""

    def __init__(self, function: Callable[..., Sequence[Array] | None], inputs: list[Any], outputs: list[Any]) -> None:
        super().__init__()
        self._function, self._inputs, self._outputs = function, inputs, outputs
        self._zeros = [np.zeros(sparsity.nnz()) for sparsity in inputs]
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        given = zip(arguments, self._zeros, strict=True)
        values = self._function(*(np.frombuffer(buffer) if buffer else zeros for buffer, zeros in given))
        for index, buffer in enumerate(results):
            if buffer:
                np.frombuffer(buffer)[:] = np.nan if values is None else values[index]
        return 0
