"""Where each variable and each row of the nonlinear program lies."""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import HELD_DEGREE, PIECE, STAGE, Mesh
from optcontrol.ocp.task import Task


class Indexing:
    """The first `dependent_count` variables, the nodes' states and the integrals, follow from the others by as many
    first rows. After the `variable_count` variables come the constants: pinned times, idle controls, and `one`.

    After the `row_count` rows comes the objective, and then one place for all that is not imposed.
    """

    def __init__(self, task: Task, mesh: Mesh, boundary_row_count: int) -> None:
        model, layout = task.model, task.model.layout
        stage = mesh.modes[mesh.phase, STAGE]
        new_stage = np.concatenate([[False], stage[1:] != stage[:-1]])
        held, new_step = mesh.degree == HELD_DEGREE, np.ones(len(stage), dtype=bool)
        if task.timetable.holds_controls:
            held, new_step[1:] = held | True, np.diff(task.timetable.steps[mesh.modes[mesh.phase, PIECE]]) != 0
            new_step |= new_stage
        new_slot = ~held[mesh.nodes.interval]
        new_slot[mesh.first_node] = new_step
        slot = np.cumsum(new_slot) - 1
        movable = np.empty((slot[-1] + 1, layout.control_count), dtype=bool)
        movable[slot] = ~model.idle[mesh.nodes.stage]

        dependent = _all(mesh.size, layout.state_count), _all(layout.stage_count, layout.integral_count)
        free = movable, _all(1, layout.state_count), ~mesh.pinned, _all(len(layout.places.design))
        parts, self.variable_count = _number([*dependent, *free, ~_all(1)])
        nodes, self.integrals, controls, initial, self.times, self.design, (self.one,) = parts
        self.states, self.controls = np.concatenate([initial, nodes]), controls[slot]
        self.watched = np.append(self.times[-1], self.design)  # the objective must curve in these
        self.dependent_count = nodes.size + self.integrals.size
        ends = self.states[mesh.event_state[mesh.boundaries]], self.times[mesh.boundaries[1:]], self.integrals
        self.endpoint = np.concatenate([*ends, self.design], axis=None)

        imposed = _imposed(task, mesh, held, new_stage, new_step)
        parts, self.row_count = _number([*dependent, _all(boundary_row_count), *imposed])
        self.defects, self.sums, self.boundary_rows, self.node_rows, self.opening_rows = (
            np.where(part < self.row_count, part, self.row_count + 1) for part in parts
        )
        self.opened = np.flatnonzero(imposed[1].any(axis=1))


def _imposed(task: Task, mesh: Mesh, held: Array, new_stage: Array, new_step: Array) -> tuple[Array, Array]:
    """Which path constraints have a row at each node, and at each interval's start.

    A start needs one only where the constraint may jump. Under held controls the ends of the intervals suffice:
    refinement cuts one in which a constraint is broken.
    """
    model = task.model
    at_nodes, in_force = model.in_force[mesh.nodes.stage], model.in_force[mesh.modes[mesh.phase, STAGE]]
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


def _number(masks: list[Array]) -> tuple[list[Array], int]:
    """Numbers for the marked entries, in order, and then for the others; and how many are marked."""
    marked = np.concatenate(masks, axis=None)
    numbers = np.cumsum(marked)
    count = int(numbers[-1])
    numbers = np.where(marked, numbers - 1, count + np.arange(len(marked)) - numbers)
    parts, first = [], 0
    for mask in masks:
        parts.append(numbers[first : first + mask.size].reshape(mask.shape))
        first += mask.size
    return parts, count
