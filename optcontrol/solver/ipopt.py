"""IPOPT on a transcription, for the starts from which Newton's method does not converge."""

from __future__ import annotations

import contextlib
import sys
from typing import NamedTuple

import casadi as ca
import numpy as np

from optcontrol.base.interrupts import was_interrupted
from optcontrol.base.kernel import Array
from optcontrol.solver.derivatives import LOCAL_VARIABLES
from optcontrol.solver.job import Failure, Job, Runaway
from optcontrol.solver.transcription import Transcription

# Internal bounds, in scaled variables. A point that rests on one is never taken for an optimum.
_FARTHEST = 1e4
_FAR = 30.0
_SHORTEST = 1e-4
_ITERATIONS = 200
_LARGEST_MESH = 1500  # nodes
_BOUNDED = {("entropy_production", 1), ("work", -1), ("average_power", -1)}  # in a given time, by the second law
_LARGEST_EXPANDED = 150  # nodes; beyond, building would take long and cannot be interrupted


class Outcome(NamedTuple):
    vector: Array
    active: Array
    collapsed: Array  # the phases that shrank to nothing


def run_ipopt(job: Job, nlp: Transcription) -> Outcome:
    job.clock.check()
    count, start = nlp.variable_count, nlp.start()
    # Neither building the program nor one factorisation can be interrupted, so neither may be hopeless.
    if nlp.mesh.size > _LARGEST_MESH or nlp.linearise(start, job.inputs) is None:
        raise Failure("the optimiser did not converge")
    variables = ca.MX.sym("variables", count)
    rows = _rows(job, nlp, variables)
    ends = variables[nlp.times.tolist()] * nlp.scale[nlp.times]
    lengths = ca.diff(ca.vertcat(0, ends)) / np.diff(nlp.scale[nlp.times], prepend=0.0)
    program = {"x": variables, "f": rows[nlp.size], "g": ca.vertcat(rows[count : nlp.size], lengths)}
    phases = np.ones(len(nlp.times))
    lowest = np.append(np.where(nlp.is_inequality[count:], -np.inf, 0.0), _SHORTEST * phases)
    highest = np.append(np.zeros(nlp.size - count), _FARTHEST * phases)
    watch = _Watch()  # CasADi keeps no reference to it
    options = _options(job) | {"expand": nlp.mesh.size <= _LARGEST_EXPANDED, "iteration_callback": watch}
    with contextlib.redirect_stdout(sys.stderr) if job.settings.verbose else contextlib.nullcontext():
        solver = ca.nlpsol("collocation", "ipopt", program, options)
        box = {"lbx": start[:count] - _FARTHEST, "ubx": start[:count] + _FARTHEST}
        try:
            result = solver(x0=start[:count], lbg=lowest, ubg=highest, **box)
        except RuntimeError as error:  # CasADi refuses some programs outright, such as one with nan in a bound
            raise Failure("the optimiser could not start") from error
    job.clock.check()
    status = solver.stats()["return_status"]
    job.log(f"  IPOPT: {status} after {solver.stats()['iter_count']} iterations")
    values, vector = result["g"].full().ravel(), start.copy()
    vector[:count], vector[count : nlp.size] = (
        result["x"].full().ravel(),
        result["lam_g"].full().ravel()[: -len(phases)],
    )
    lengths = values[-len(phases) :]
    collapsed = lengths < 3 * _SHORTEST
    moved, solved = abs(vector - start)[:count].max(), status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")
    if moved > _FARTHEST / 3 or lengths.max() > _FARTHEST / 3 or collapsed.all() or (moved > _FAR and not solved):
        # Iterates may also just lose their way. Then they are no better, or are chasing a bounded objective.
        improved = float(result["f"]) < float(solver.get_function("nlp_f")(start[:count], []))
        bounded = (
            job.question.objective.tree,
            job.question.sense,
        ) in _BOUNDED and job.problem.goal.duration is not None
        if solved or (improved and not bounded):
            raise Runaway("the run grows or shrinks without bound")
        raise Failure("the optimiser did not converge")
    if not solved and not collapsed.any():
        infeasible = status == "Infeasible_Problem_Detected"
        raise Failure("no run was found that meets all conditions" if infeasible else "the optimiser did not converge")
    active = ~nlp.is_inequality
    active[count:] |= vector[count : nlp.size] > -values[: -len(phases)]
    vector[: nlp.size] *= active
    return Outcome(vector, active, collapsed)


def _rows(job: Job, nlp: Transcription, variables: ca.MX) -> ca.MX:
    """The transcription's rows as an expression, laid out like its vector."""
    path, end = job.derivatives.values
    width, nodes = nlp.size + 2, nlp.mesh.size
    scaled = ca.vertcat(variables, ca.MX.zeros(width - nlp.variable_count))
    physical = scaled * nlp.scale
    context = ca.vcat(nlp.context(physical[nlp.end_variables.tolist()], job.inputs))
    local = ca.reshape(physical[nlp.path_variables[:, :LOCAL_VARIABLES].ravel().tolist()], LOCAL_VARIABLES, nodes)
    terms = ca.vec(path.map(nodes)(local, nlp.places.T, context))
    spread = _matrix(
        nlp.path_rows.ravel(), np.arange(nlp.path_rows.size), nlp.path_weights.ravel(), width, terms.numel()
    )
    ends = _matrix(nlp.end_rows, np.arange(len(nlp.end_rows)), np.ones(len(nlp.end_rows)), width, len(nlp.end_rows))
    mixing = ca.sparsify(ca.mtimes(ends, ca.DM(nlp.end_weights)))
    linear = _matrix(*nlp.linear, width, width)
    return ca.densify(ca.mtimes(linear, scaled) + ca.mtimes(spread, terms) + ca.mtimes(mixing, end(context)))


def _matrix(rows: Array, columns: Array, values: Array, height: int, width: int) -> ca.DM:
    return ca.DM.triplet(rows.tolist(), columns.tolist(), ca.DM(values), height, width)


def _options(job: Job) -> dict[str, object]:
    return {
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "ipopt": {
            "print_level": 5 if job.settings.verbose else 0,
            "sb": "yes",
            # IPOPT would otherwise obey an ipopt.opt file in the working directory.
            "option_file_name": "",
            "tol": 1e-10,
            "acceptable_tol": 1e-7,
            "max_iter": _ITERATIONS,
            "max_wall_time": max(job.clock.remaining, 1e-3),
            "nlp_scaling_method": "none",
            "mu_init": 1e-3,
            "bound_relax_factor": 1e-12,
        },
    }


class _Watch(ca.Callback):
    """Stops IPOPT at its next iteration once Ctrl-C has been pressed."""

    def __init__(self) -> None:
        super().__init__()
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: object) -> list[int]:
        return [int(was_interrupted())]
