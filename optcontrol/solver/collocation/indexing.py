"""Where each variable and each row of the nonlinear program lies."""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import PIECE, Mesh
from optcontrol.ocp.task import Task


class Indexing:
    """The first `dependent_count` variables, the nodes' states and the integrals, follow from the others by as many
    first rows. After the `variable_count` variables come the constants: pinned times, idle controls, and `one`.

    After the `row_count` rows comes the objective, and then one place for all that is not imposed.
    """

    def __init__(self, task: Task, mesh: Mesh, boundary_row_count: int) -> None:
        model, layout = task.model, task.model.layout
        stage, held = mesh.openings.stage, task.held(mesh)
        new_stage, new_step = np.concatenate([[False], stage[1:] != stage[:-1]]), _all(len(stage))
        if task.timetable.holds_controls:
            new_step[1:] = new_stage[1:] | (np.diff(task.timetable.steps[mesh.modes[mesh.phase, PIECE]]) != 0)
        new_slot = ~held[mesh.nodes.interval]
        new_slot[mesh.first_node] = new_step
        movable = ~model.idle.take(mesh.nodes.stage[new_slot], 0)

        dependent = _all(mesh.size, layout.state_count), _all(layout.stage_count, layout.integral_count)
        free = movable, _all(1, layout.state_count), ~mesh.pinned, _all(len(layout.places.design))
        parts, self.variable_count = _number([*dependent, *free, ~_all(1)])
        nodes, self.integrals, controls, initial, self.times, self.design, (self.one,) = parts
        self.states, self.controls = np.concatenate([initial, nodes]), controls.take(new_slot.cumsum() - 1, 0)
        self.watched = np.concatenate([self.times[-1:], self.design])  # the objective must curve in these
        self.dependent_count = nodes.size + self.integrals.size
        ends = self.states.take(mesh.event_state[mesh.boundaries], 0), self.times[mesh.boundaries[1:]], self.integrals
        self.endpoint = np.concatenate([*ends, self.design], axis=None)

        imposed = _imposed(task, mesh, held, new_stage, new_step)
        parts, self.row_count = _number([*dependent, _all(boundary_row_count), *imposed], pooled=True)
        self.defects, self.sums, self.boundary_rows, self.node_rows, self.opening_rows = parts
        self.opened = np.logical_or.reduce(imposed[1], axis=1).nonzero()[0]


def _imposed(task: Task, mesh: Mesh, held: Array, new_stage: Array, new_step: Array) -> tuple[Array, Array]:
    """Which path constraints have a row at each node, and at each interval's start.

    A start needs one only where the constraint may jump. Under held controls the ends of the intervals suffice:
    refinement cuts one in which a constraint is broken.
    """
    model = task.model
    at_nodes, in_force = model.in_force.take(mesh.nodes.stage, 0), model.in_force.take(mesh.openings.stage, 0)
    if not in_force.size:
        return at_nodes, in_force
    new_piece = np.diff(mesh.modes[mesh.phase, PIECE], prepend=0) != 0
    jumps = (new_piece[:, None] & model.on_held_signal) | (new_stage[:, None] & ~np.roll(in_force, 1, axis=0))
    closing = np.zeros((mesh.size, 1), dtype=bool)
    closing[mesh.last_node] = True
    at_nodes = at_nodes & (~held[mesh.nodes.interval, None] | (closing & model.drifts))
    return at_nodes, in_force & np.where(
        held[:, None], jumps | (new_step[:, None] & model.on_control), jumps & ~model.on_control
    )


def _all(*shape: int) -> Array:
    return np.ones(shape, dtype=bool)


def _number(masks: list[Array], *, pooled: bool = False) -> tuple[list[Array], int]:
    """Numbers for the marked entries, in order, and how many they are. The others follow them, or if `pooled` all
    get the next number but one.
    """
    marked = np.concatenate(masks, axis=None)
    numbers = marked.cumsum()
    count = int(numbers[-1])
    numbers = np.where(marked, numbers - 1, count + 1 if pooled else np.arange(count, count + len(marked)) - numbers)
    parts, first = [], 0
    for mask in masks:
        parts.append(numbers[first : first + mask.size].reshape(mask.shape))
        first += mask.size
    return parts, count
