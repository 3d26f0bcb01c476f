"""Small numerical tools that broadcast, and keep their digits near zero."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from optcontrol.base.kernel import Array

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")
_ROUNDING = 1e-12
_SERIES = [1 / math.factorial(k + 2) for k in range(10)][::-1]


def quiet(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Infinite and zero capacities are ordinary input here, and pass through divisions by design."""

    @functools.wraps(function)
    def wrapped(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Value:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return function(*arguments, **keywords)

    return wrapped


def floats(value: Any) -> Any:
    return np.asarray(value, dtype=float)[()]


def as_given(value: Any) -> Any:
    """Numbers as floats; a function, or None, as it is."""
    return value if value is None or callable(value) else floats(value)


def growth(x: Any) -> Any:
    """(exp(x) − 1)/x − 1."""
    series = 0.0
    for term in _SERIES:
        series = series * x + term
    return np.where(abs(x) < 0.1, x * series, np.expm1(x) / x - 1)[()]


def agree(values: Any, reference: Any) -> Any:
    """Whether values that should be equal are, within rounding, all along their first axis."""
    return np.atleast_2d(abs(values - reference) <= _ROUNDING * abs(reference)).all(axis=0)


@functools.cache
def _gauss() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(10)
    return (nodes + 1) / 2, weights / 2


def quadrature(edges: Array) -> tuple[Array, Array]:
    """Gauss nodes and weights (node, cell, ...) for the cells between edges, which run along the first axis."""
    nodes, weights = (array.reshape(-1, *[1] * edges.ndim) for array in _gauss())
    widths = edges[1:] - edges[:-1]
    return edges[:-1] + widths * nodes, widths * weights


def root(function: Callable[[Any], Any], low: Any, high: Any, tolerance: float = 4e-16) -> Any:
    """The zero between two bounds, to a relative tolerance, by Chandrupatla's method.

    SciPy's elementwise version needs every array passed as an argument, and takes longer to load than a solve.
    """
    a, fa, b, fb = np.broadcast_arrays(low, function(low), high, function(high))
    share: Any = 0.5
    for _ in range(200):
        x = a + share * (b - a)
        fx = function(x)
        same = np.sign(fx) == np.sign(fa)
        c, fc = np.where(same, a, b), np.where(same, fa, fb)
        a, fa, b, fb = x, fx, np.where(same, b, a), np.where(same, fb, fa)
        best = np.where(abs(fa) < abs(fb), a, b)
        least = (tolerance * abs(best) + 1e-300) / abs(b - a)
        done = ~(least < 0.5) | (fa == 0) | (fb == 0)
        if done.all():
            break
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        quadratic = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        share = np.where((phi * phi < xi) & ((1 - phi) ** 2 < 1 - xi), quadratic, 0.5)
        share = np.where(done, 0.0, np.minimum(np.maximum(share, least), 1 - least))
    return best[()]
