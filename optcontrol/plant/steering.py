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

    Its row says whether that ratio has risen, and whether the flux has turned just past Th = Tc. Then come the new
    control and the observer's row under it.
    """
    layout, path, aims = system.layout, system.path, ca.SX.sym("aim", 3)
    (control,), (price, direction, share) = layout.control.values(), entries(aims)
    J, rate, Th, Tc = (symbolic(path[name]) for name in ("heat_flux", "entropy_rate", "Th", "Tc"))
    flux, cost = direction * J, price + rate
    allowed = (flux > 0) * (rate * Tc >= -1e-14 * flux)
    for limit in system.network.ranges:
        allowed = allowed * (symbolic(limit.excess) <= 0)
    merit, change = where(allowed, cost / flux, math.inf), _best_change(flux, cost, control)
    has_turned = (Th < Tc) * unary(ca.OP_NOT, J > 0) if system.question.ends_in_equilibrium else 0.0
    row = ca.substitute(column([merit, has_turned, control, observer.row]), control, control + share * change)
    row[0] = merit * (1 + 1e-6) < row[0]
    return Kernel([layout.point, layout.mode, layout.context, aims], [row])


def _best_change(flux: Expr, cost: Expr, control: Expr) -> Expr:
    """The optimum if both are quadratic in the control, as they are for most engines."""
    slopes = ca.jacobian(column([flux, cost]), control)
    (j1, s1), (j2, s2) = entries(slopes), entries(ca.jacobian(slopes, control))
    a, b, c = s2 * j1 - s1 * j2, s2 * flux - cost * j2, s1 * flux - cost * j1
    root = unary(ca.OP_SQRT, b * b - 2 * a * c)
    change = where(b > 0, -2 * c / (b + root), (root - b) / a)
    change = where(flux > 0, change, -2 * flux / j1)  # where the flux has turned, turn it back
    return where(magnitude(change) < math.inf, change, 0.0)
