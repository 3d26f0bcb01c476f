"""How one attempt comes to nothing. Others may follow, and then a diagnosis; users never see these."""

from __future__ import annotations

import enum


class Cause(enum.Enum):
    NOT_CONVERGED = "the optimiser did not converge"
    INFEASIBLE = "no run was found that meets all conditions"
    NOT_FINITE = "the model has no finite value along the run"
    RUNAWAY = "the run grows or shrinks without bound"
    BURST = "it calls for a burst, which grows without bound as the mesh is refined"
    SADDLE = "the point found is a saddle, not an optimum"
    UNSETTLED = "the solution does not settle as the mesh is refined"
    UNORDERED = "the order of the phase changes does not settle"
    EMPTY_STAGE = "a stage shrinks to nothing"
    CHATTERING = "the best control alternates between two values without end"
    DEGENERATE = "a limit can only be approached, not met"
    FLAT = "the objective no longer changes with the duration"
    TOO_LARGE = "the mesh would pass its limit"
    REJECTED = "the solution fails verification"


class Failure(Exception):
    def __init__(self, cause: Cause, detail: str = "") -> None:
        super().__init__(detail or cause.value)
        self.cause = cause
