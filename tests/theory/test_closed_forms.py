import mpmath
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from support import INF, PAIR, relative

from optcontrol.theory import exact, ideal_gas, paper, reversible

GAMMAS = np.array([0.0, 0.01, 1.0, 100.0, INF])


@pytest.mark.parametrize("eta_C", [1e-9, 1e-3, 0.3, 0.8, 0.999])
@pytest.mark.parametrize("gamma", [0.0, 1e-7, 0.01, 1.0, 1e7, INF])
def test_efficiency_at_max_work_keeps_its_digits(eta_C, gamma):
    with mpmath.workdps(120):
        eta, g = mpmath.mpf(eta_C), mpmath.mpf(min(max(gamma, 1e-30), 1e30))
        expected = float(1 - g * (eta / (1 - (1 - eta) ** (g / (g + 1))) - 1))
    assert relative(reversible.efficiency_at_max_work(eta_C, gamma), expected) < 1e-13


@pytest.mark.parametrize("Tc0", [0.2, 1 - 1e-8])
@pytest.mark.parametrize(("Ch", "Cc"), [(1, 1), (2, 0.01), (INF, 3), (3, INF)])
def test_balances_keep_their_digits(Tc0, Ch, Cc):
    with mpmath.workdps(120):
        hot, cold, T = mpmath.mpf(min(Ch, 1e40)), mpmath.mpf(min(Cc, 1e40)), mpmath.mpf(Tc0)
        T_b = T ** (cold / (hot + cold))
        final = T_b * mpmath.exp(0.1 / (hot + cold))
        expected = [float(v) for v in (hot * (1 - T_b) - cold * (T_b - T), final, (hot + cold) * (final - T_b))]
    pair = (1, Tc0, Ch, Cc)
    got = reversible.max_work(*pair), reversible.final_temperature(*pair, 0.1), reversible.dissipated_work(*pair, 0.1)
    assert relative(got, expected) < 1e-13


def test_the_papers_example_in_both_theories():
    for theory, expected in ((exact, (0.21564667, 0.62009, 0.286425)), (paper, (0.17082039, 0.89443, 0.320715))):
        best = theory.max_power(*PAIR, 1.0)
        assert (best.average_power, best.duration, best.efficiency) == pytest.approx(expected, rel=5e-6)
    gammas = np.array([0.01, 100, INF])
    ratios = exact.max_power(1, 0.2, 1, gammas, 1).average_power / paper.max_power(1, 0.2, 1, gammas, 1).average_power
    assert ratios == pytest.approx([1.9905, 1.000153, 1.0], abs=5e-5)


def test_dissipation_coefficient_follows_the_reversible_path():
    length = quad(lambda Th: 2 / np.sqrt(Th * (0.2 * Th ** (-2 / 3)) ** 3), 0.2**0.6, 1)[0]
    assert relative(paper.dissipation_coefficient(1, 0.2, 2, 3, lambda Th, Tc: Th * Tc**3), length**2) < 1e-12


@pytest.mark.parametrize("gamma", GAMMAS)
def test_tradeoff_bounds_and_efficiency_are_one_curve(gamma):
    powers, best = np.linspace(0, 1, 11), reversible.efficiency_at_max_work(0.8, gamma)
    low, high = paper.efficiency_bounds(powers, 0.8, gamma)
    assert paper.tradeoff([low, high], 0.8, gamma) == pytest.approx(np.array([powers, powers]), abs=1e-14)
    assert low[-1] * best == pytest.approx(paper.efficiency_at_max_power(0.8, gamma), rel=1e-14)
    assert paper.efficiency_at_max_power(0.8, gamma) == pytest.approx(best / (2 - best / (1 + gamma)), rel=1e-14)
    lost = np.linspace(0, 1, 11)
    assert paper.tradeoff(paper.efficiency(lost, 0.8, gamma) / best, 0.8, gamma) == pytest.approx(4 * lost * (1 - lost))


def test_efficiency_at_max_power_spans_its_bounds():
    (low, high), efficiency = (
        paper.efficiency_at_max_power_bounds(0.8, GAMMAS),
        paper.efficiency_at_max_power(0.8, GAMMAS),
    )
    assert (efficiency[0], efficiency[-1]) == pytest.approx((high[0], low[-1]), rel=1e-14)
    assert ((low < efficiency) & (efficiency < high))[1:-1].all()


def test_series_err_in_third_order():
    gamma = np.array([0.01, 1.0, 100.0])
    pairs = [
        (reversible.efficiency_at_max_work, paper.efficiency_at_max_work_series),
        (paper.efficiency_at_max_power, paper.efficiency_at_max_power_series),
        (lambda eta, g: exact.max_power(1, 1 - eta, 1, g, 1).efficiency, exact.efficiency_at_max_power_series),
    ]
    for function, series in pairs:
        coarse, fine = (function(eta, gamma) - series(eta, gamma) for eta in (2e-3, 1e-3))
        assert coarse / fine == pytest.approx(8, rel=0.01)


def test_exact_entropy_solves_its_equation():
    def entropy(duration):
        return brentq(lambda s: s * duration - np.log(0.2**0.5 * np.exp(s / 2)) ** 2, 0, np.log(5), xtol=1e-16)

    durations = np.array([0.1, 3.0, 1e3])
    got = exact.min_entropy(*PAIR, lambda Th, Tc: Th**2, durations).entropy_production
    assert relative(got, [entropy(duration) for duration in durations]) < 1e-12


def test_front_runs_from_reversible_to_workless_through_the_maximum():
    ends = exact.front(*PAIR, 1.0, [1e-12, 1.0])
    assert ends.efficiency == pytest.approx([reversible.efficiency_at_max_work(0.8, 1), 0], abs=1e-11)
    peak = minimize_scalar(lambda f: -exact.front(*PAIR, 1.0, f).average_power, bounds=(0, 1), options={"xatol": 1e-9})
    assert relative(-peak.fun, exact.max_power(*PAIR, 1.0).average_power) < 1e-13


def test_the_infinite_sink_has_the_other_results_as_limits():
    tight = exact.infinite_sink(1, 0.2, 1, 1.0, 2.0, [0.5, 50.0]).entropy_production
    assert relative(tight, 0.8**2 / (2 * np.array([0.5, 50.0]))) < 1e-12
    q = np.array([0.05, 0.7, 0.99])
    slow = exact.infinite_sink(1, 0.2, 1, q, 1.0, 1e5).entropy_production
    assert relative(slow, exact.entropy_floor(1, 0.2, 1, INF, q)) < 1e-11


@pytest.mark.parametrize("gamma", [0.01, 1.0, 30.0])
def test_floor_temperature(gamma):
    k, g = 0.49 / (1 + 0.51**0.5) ** 2, 1 / gamma
    expected = ((g * (1 - k) + (1 + g * k) * 0.2) / (1 + g)) ** (1 / (1 + g * k))
    assert relative(exact.floor_temperature(1, 0.2, 1, gamma, 0.7), expected) < 1e-14
    entropy = np.log(expected) + gamma * np.log(expected / 0.2)
    assert relative(exact.entropy_floor(1, 0.2, 1, gamma, 0.7), entropy) < 1e-12


def test_the_papers_flux_is_constant_and_carries_Th_below_Tc():
    path = paper.flux_protocol(*PAIR, 1.0, 2.0, np.linspace(0, 2, 5))
    assert relative(path["heat_flux"], (1 - 0.2**0.5) / 2) < 1e-13
    assert relative(path["Th"], np.linspace(1, 0.2**0.5, 5)) < 1e-12
    assert path["Tc"][-1] > path["Th"][-1]


def test_strokes_close_exactly_when_the_conductances_suffice():
    heats = (0.02, 0.005, 1.0, 0.2, 0.1)
    least = ideal_gas.conductance_factor(*heats, 1.0, 3.0)
    strokes = ideal_gas.strokes(*heats, 1.01 * least, 3.03 * least)
    assert 0.02 / strokes.T_gas_hot == pytest.approx(0.005 / strokes.T_gas_cold, rel=1e-12)
    assert strokes.t_hot + strokes.t_cold == pytest.approx(0.1)
    assert np.isnan(ideal_gas.strokes(*heats, 0.99 * least, 2.97 * least).t_hot)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (lambda *cycle: ideal_gas.strokes(*cycle).T_gas_cold, (0.02, 0.005, 1.0, 0.2, 0.1, 400.0, 8.0)),
        (ideal_gas.volumes, (0.02, 1.0, 0.25, 0.05, 1.4, 2.0)),
    ],
)
def test_the_ideal_gas_takes_a_list_for_any_argument(function, arguments):
    for k, value in enumerate(arguments):
        values = [value, 1.01 * value]
        both, *each = (function(*arguments[:k], given, *arguments[k + 1 :]) for given in (values, *values))
        assert relative(both, each) < 1e-14
