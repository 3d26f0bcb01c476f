"""Makes the next run from a solution and its errors, and gives up once refinement leads nowhere."""

from __future__ import annotations

from optcontrol.base import limits
from optcontrol.base.frozen import Tuning
from optcontrol.base.kernel import Array, largest
from optcontrol.ocp.mesh import Mesh
from optcontrol.ocp.task import Task
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.ocp.transfer import transferred
from optcontrol.solver.failure import Cause, Failure
from optcontrol.solver.refinement.anchors import with_anchors
from optcontrol.solver.refinement.branches import Branches
from optcontrol.solver.refinement.estimate import ErrorEstimate
from optcontrol.solver.refinement.hp import refine, with_cuts
from optcontrol.solver.refinement.switches import with_switches


class _Tuning(Tuning):
    feature_degrees: tuple[int, int] = (7, 9)  # on a mesh that is cut to the features in time
    rounds: int = 30
    stalled_rounds: int = 5  # without halving the error
    branch_rounds: int = 4  # more mean that the best control alternates between branches
    gross_gain: float = 1e-4  # of a better branch, which no error of a coarse mesh would feign
    trusted: float = 0.02  # an error in the states below which the structure of the control means something
    switch_rounds: int = 6  # more mean that the control does not settle on its jumps
    tightenings: int = 3  # by a factor of ten each, after a solution has failed verification
    exploited: float = 0.3  # an error in the states at which the optimiser has only gamed the mesh
    degenerate: float = 1e4  # an elasticity to a path constraint, such as only a degenerate one has
    nodes: int = 5000  # that any mesh may grow to
    growth: int = 8  # and how much one that began larger may grow


_TUNING = _Tuning()


def with_features(task: Task, run: Trajectory, *, resolve: bool = False) -> Trajectory:
    if not len(cuts := task.feature_times(run, resolve=resolve)):
        return run
    degrees = run.mesh.degree.clip(*_TUNING.feature_degrees) if resolve else run.mesh.degree
    return transferred(task, run, with_cuts(run, cuts, degrees=degrees))


class Progress:
    def __init__(self, task: Task, first: Trajectory) -> None:
        self.task, self.first, self.strictness, self.at_saddle = task, first, 1.0, False
        self.changes: list[str] = []
        self.errors: list[float] = []  # since the last fresh start
        self.peaks: list[Array] = []  # of the integrands, on every mesh

    def tightened(self, estimate: ErrorEstimate) -> Array:
        if self.strictness >= 10**_TUNING.tightenings:
            raise Failure(Cause.REJECTED)
        self.strictness, self.errors = self.strictness * 10, []
        ratios = estimate.stricter(self.strictness)
        return ratios * max(1.0, 1.5 / max(ratios.max(), 1e-300))

    def refined(self, start: Trajectory, estimate: ErrorEstimate, ratios: Array) -> Trajectory:
        task, run, errors = self.task, estimate.run, self.errors
        if estimate.constraint_price > _TUNING.degenerate:
            raise Failure(Cause.DEGENERATE)
        if estimate.state.max() < _TUNING.trusted and (restructured := self._restructured(estimate)) is not None:
            self.errors = []
            return restructured
        errors.append(ratios.max())
        integrands = (
            estimate.scales.node_terms[:, task.model.integrands] / run.phase_lengths[run.mesh.nodes.phase, None]
        )
        self.peaks.append(largest(integrands.T))
        self._require_progress()
        mesh = self._within_limit(
            refine(estimate, ratios, trust_junctions=len(errors) < 2 or errors[-1] < errors[-2] / 4)
        )
        # An optimiser exploits a mesh that is far too coarse, and what it finds there is no guide.
        exploited = estimate.state.max() > _TUNING.exploited and len(errors) <= 2 and start.mesh is run.mesh
        refined = with_features(task, transferred(task, start if exploited else run, mesh))
        if estimate.state.max() < _TUNING.trusted and task.model.on_control.any() and not task.timetable.holds_controls:
            return with_anchors(task, Branches(task, refined, estimate.scales).beside_junctions(run))
        return refined

    def _restructured(self, estimate: ErrorEstimate) -> Trajectory | None:
        """The run with nodes on better branches, or with switches for its jumps. The two take turns."""
        task, rejected = self.task, self.strictness > 1
        if (rejected or task.model.on_control.any()) and not task.timetable.holds_controls:
            branches = Branches(task, estimate.run, estimate.scales)
            if self.changes.count("strays") < _TUNING.switch_rounds and (run := branches.without_strays()) is not None:
                self.changes.append("strays")
                return run
            least_gain = task.tolerances.path if rejected else _TUNING.gross_gain
            if self.changes.count("switches") > 1:  # they do not last where nodes beside them are on the wrong branch
                least_gain = task.tolerances.objective
            least_gain *= not self.at_saddle  # a node may sit on top of a Hamiltonian that is all but flat
            if self.changes[-1:] != ["branches"] and (run := branches.improved(least_gain)) is not None:
                self.changes.append("branches")
                if self.changes.count("branches") > _TUNING.branch_rounds:
                    raise Failure(Cause.CHATTERING)
                return run
        run = with_switches(estimate) if self.changes.count("switches") < _TUNING.switch_rounds else None
        self.changes.append("none" if run is None else "switches")
        return run

    def _require_progress(self) -> None:
        errors, peaks, recent = self.errors, self.peaks, _TUNING.stalled_rounds
        if len(peaks) < _TUNING.rounds and (len(errors) <= recent or min(errors[-recent:]) < min(errors[:-recent]) / 2):
            return
        growing = (
            (peaks[-1] > 10 * peaks[0]) & (peaks[-1] >= peaks[-2]) & (peaks[-2] >= peaks[-3]) & (peaks[-3] >= peaks[-4])
        )
        raise Failure(Cause.BURST if growing.any() else Cause.UNSETTLED)

    def _within_limit(self, mesh: Mesh) -> Mesh:
        knots = sum(column.numel() for column in self.task.model.problem.knots)
        most = min(max(_TUNING.nodes, _TUNING.growth * (self.first.mesh.size + knots)), limits.MESH_NODES)
        if mesh.size > most:
            raise Failure(Cause.TOO_LARGE, f"the mesh would pass its limit of {most} nodes")
        return mesh
