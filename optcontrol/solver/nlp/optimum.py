"""What both optimisers return."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from optcontrol.base.kernel import Array
from optcontrol.ocp.trajectory import Trajectory
from optcontrol.solver.collocation.transcription import Transcription
from optcontrol.solver.nlp.kkt import Factors


@dataclass(frozen=True, eq=False)
class Optimum:
    """A point that meets the first-order conditions, with the factors of its KKT matrix."""

    nlp: Transcription
    vector: Array
    active: Array
    factors: Factors
    polished: bool = True  # by Newton's method, which a degenerate active set defeats

    @cached_property
    def run(self) -> Trajectory:
        return self.nlp.trajectory(self.vector)

    @cached_property
    def is_minimum(self) -> bool:
        return self.factors.is_minimum()

    @cached_property
    def inverse_curvatures(self) -> Array:
        """Of the scaled objective, in the duration and then the design variables, with the rest optimised."""
        index = self.nlp.index
        values = abs(self.factors.inverse_curvatures())
        values[0] /= self.vector[index.times[-1]] ** 2
        return values


class Collapse(Exception):
    """The optimiser would shrink these phases of the run to nothing."""

    def __init__(self, run: Trajectory, phases: Array) -> None:
        self.run, self.phases = run, phases
