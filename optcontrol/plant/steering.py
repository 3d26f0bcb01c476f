"""One step towards the control that minimises (entropy rate + ν) / |heat flux|, where ν is a price of time."""

from __future__ import annotations

import math

import casadi as ca

from optcontrol.base.kernel import Kernel
from optcontrol.base.symbols import Expr, column, entries, magnitude, symbolic, unary, where
from optcontrol.plant.observer import Observer
from optcontrol.plant.system import System


def steering_kernel(system: System, observer: Observer) -> Kernel:
    """It takes the point, the mode, the context, and ν with the sign of the flux and the share of the step to take.

    It gives that ratio before the step; and in one row the ratio, the control and the observer's row after it.
    """
    layout, path, aims = system.layout, system.path, ca.SX.sym("aim", 3)
    (control,), (price, direction, share) = layout.control.values(), entries(aims)
    flux, cost = direction * path["heat_flux"], price + path["entropy_rate"]
    allowed = (flux > 0) * (symbolic(path["entropy_rate"] * path["Tc"]) >= -1e-14 * flux)
    for limit in system.network.ranges:
        allowed = allowed * (symbolic(limit.excess) <= 0)
    merit, change = where(allowed, cost / flux, math.inf), _best_change(flux, cost, control)
    row = ca.substitute(column([merit, control, observer.row]), control, control + share * change)
    return Kernel([layout.point, layout.mode, layout.context, aims], [merit, row])


def _best_change(flux: Expr, cost: Expr, control: Expr) -> Expr:
    """The optimum if both are quadratic in the control, as they are for most engines."""
    slopes = ca.jacobian(column([flux, cost]), control)
    (j1, s1), (j2, s2) = entries(slopes), entries(ca.jacobian(slopes, control))
    a, b, c = s2 * j1 - s1 * j2, s2 * flux - cost * j2, s1 * flux - cost * j1
    root = unary(ca.OP_SQRT, b * b - 2 * a * c)
    change = where(b > 0, -2 * c / (b + root), (root - b) / a)
    change = where(flux > 0, change, -2 * flux / j1)  # where the flux has turned, turn it back
    return where(magnitude(change) < math.inf, change, 0.0)
