"""Quick symbols and both ways of evaluating a kernel agree with plain CasADi."""

import gc
import operator
import pickle

import casadi as ca
import numpy as np
import pytest
import threadpoolctl

from optcontrol.base import process
from optcontrol.base.kernel import Kernel
from optcontrol.base.symbols import binary, column, entries, unary, where
from optcontrol.base.vectorised import UFUNCS, Vectorised

POINT = ca.SX.sym("point", 2)
X, Y = entries(POINT)
SPECIAL = [0.0, 1.0, -1.0, 0.3, -2.5, 7.0, np.inf, np.nan]
PAIRS = np.array([(x, y) for x in SPECIAL for y in SPECIAL])
BINARY = {ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_FMIN, ca.OP_FMAX}
BINARY |= {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_IF_ELSE_ZERO}


def by_casadi(expression, points):
    return ca.Function("plain", [POINT], [expression])(points.T).full().T


@pytest.mark.parametrize("code", UFUNCS)
def test_numpy_does_each_operation_as_casadi_does(code):
    result = binary(code, X, Y) if code in BINARY else unary(code, X)
    (found,) = Vectorised(ca.Function("one", [POINT], [result]))((len(PAIRS),), [PAIRS])
    np.testing.assert_allclose(found, by_casadi(result, PAIRS), rtol=1e-14)


@pytest.mark.parametrize("operation", ["add", "sub", "mul", "truediv", "lt", "le", "gt", "ge"])
@pytest.mark.parametrize(
    "other", [2, 0.3, np.float64(0.3), ca.DM(0.3), POINT[1]], ids=lambda other: type(other).__name__
)
def test_a_quick_operator_is_casadis_own(operation, other):
    apply = getattr(operator, operation)
    quick, plain = (ca.vertcat(apply(x, other), apply(other, x)) for x in (X, POINT[0]))
    np.testing.assert_array_equal(by_casadi(quick, PAIRS), by_casadi(plain, PAIRS))


@pytest.mark.parametrize("count", [1, 7, 130, 13_001])
@pytest.mark.parametrize("function", [ca.exp, ca.erf], ids=["in NumPy", "not in NumPy"])
def test_a_kernel_broadcasts_alike_for_any_number_of_points(count, function):
    factor, points = ca.SX.sym("factor"), np.random.default_rng(0).normal(size=(count, 2))
    terms = column([where(X > 0, function(X), Y), 3.0, Y])
    kernel = pickle.loads(pickle.dumps(Kernel([POINT, factor], [terms * factor, factor])))
    scaled, factors = kernel((2, count), points, np.array([2.0, -1.0])[:, None, None])
    np.testing.assert_allclose(scaled, [2 * by_casadi(terms, points), -by_casadi(terms, points)], rtol=1e-14)
    assert factors.shape == (2, count, 1)
    assert kernel(count, points, 5.0)[1].min() == 5.0


def test_the_processs_settings_are_put_back():
    def threads():
        return [pool["num_threads"] for pool in process._blas().info()]

    with threadpoolctl.threadpool_limits(2):
        before = threads()
        with process.one_blas_thread(), process.collector_paused():
            assert (set(threads()), gc.isenabled()) == ({1}, False)
        assert (threads(), gc.isenabled()) == (before, True)
