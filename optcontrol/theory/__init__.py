"""Closed forms, as plain vectorised functions. They never call the solver, so that they can judge it.

Reservoirs are given as `Th0, Tc0, Ch, Cc`, where either capacity may be `inf`; or, where only ratios matter,
as `eta_C = 1 − Tc0/Th0` and `gamma = Cc/Ch`, from 0 to `inf`. `L22` is a number or a NumPy function of Th, Tc.

>>> from optcontrol.theory import exact, paper
>>> gamma = [0.01, 1.0, 100.0]
>>> (exact.max_power(1, 0.2, 1, gamma, 1).average_power / paper.max_power(1, 0.2, 1, gamma, 1).average_power).round(3)
array([1.991, 1.262, 1.   ])
"""

from optcontrol.theory import exact, ideal_gas, paper, reversible, small_gap

__all__ = ["exact", "ideal_gas", "paper", "reversible", "small_gap"]
