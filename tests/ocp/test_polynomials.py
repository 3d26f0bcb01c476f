import numpy as np
import pytest

from optcontrol.ocp import polynomials


@pytest.mark.parametrize("degree", [1, 2, 9, polynomials.MAX_DEGREE])
def test_radau_rules_are_exact_to_their_degree(degree):
    rules = polynomials.radau()
    nodes, weights, powers = rules.nodes[degree, :degree], rules.weights[degree, :degree], np.arange(2 * degree - 1)
    assert weights @ nodes[:, None] ** powers == pytest.approx(1 / (powers + 1), rel=1e-12)
    slopes = rules.stiffness[degree, :degree, : degree + 1] @ np.append(0, nodes) ** degree / weights
    assert slopes == pytest.approx(degree * nodes ** (degree - 1), abs=1e-10)
