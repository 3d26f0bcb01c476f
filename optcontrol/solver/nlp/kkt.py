"""What the optimisers ask of the linear algebra on a KKT matrix."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from optcontrol.base.kernel import Array
from optcontrol.solver.collocation.assembly import Linearisation

FLAT = 1e-9  # a curvature that counts as none: a whole scale's change would gain less than any tolerance
DUAL_SHIFT = 1e-12  # users' constraints may repeat each other


class Step(NamedTuple):
    variables: Array
    multipliers: Array


class Factors(Protocol):
    def step(self, gradient: Array, values: Array) -> Step:
        """The step that cancels this gradient and these values of the active rows."""

    def is_minimum(self) -> bool:
        """Whether the Lagrangian curves upwards along the active rows."""

    def inverse_curvatures(self) -> Array:
        """The diagonal of the inverse reduced Hessian, for the duration and the design variables."""


class Kkt(Protocol):
    """Serves one program. Any method may raise LinAlgError."""

    cheap_inertia: bool

    def factorise(
        self, linearisation: Linearisation, active: Array, shift: Array | float, stiffness: Array | None = None
    ) -> Factors:
        """`shift` adds to the Hessian's diagonal in the variables that are not dependent. Each inequality adds its
        `stiffness` times the square of its gradient. Without a Hessian in the linearisation, that is taken as zero.
        """
