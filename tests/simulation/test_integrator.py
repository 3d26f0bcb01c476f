import numpy as np
import pytest

from optcontrol.base.clock import Clock
from optcontrol.simulation.integrator import Integration
from optcontrol.simulation.ode import Ode
from optcontrol.simulation.steppers import Heun, Radau

pytestmark = pytest.mark.usefixtures("quiet")


class Decay(Ode):
    """x' = k (cos t − x), with the integral of x beside it, for several k."""

    coupled = 1

    def __init__(self, rates, floor=-np.inf, step=np.inf):
        self.rates, self.floor, self.step, self.sizes = np.array(rates), floor, step, np.ones((len(rates), 2))

    def slopes(self, members, times, values):
        return np.stack([self.rates[members, None] * (np.cos(times) - values[..., 0]), values[..., 0]], axis=-1)

    def longest_step(self, members, times, values):
        return self.step

    def events(self, members, times, values):
        return values[..., :1] - self.floor

    def exact(self, t):
        k = self.rates
        return k * (k * np.cos(t) + np.sin(t)) / (1 + k * k) + (2 - k * k / (1 + k * k)) * np.exp(-k * t)


def integrate(ode, stepper, end=3.0):
    count = len(ode.rates)
    integration = Integration(
        ode, stepper, np.tile([2.0, 0.0], (count, 1)), (np.zeros(count), np.full(count, end)), Clock(60), 500
    )
    steps = list(integration)
    assert integration.finished.all()
    return integration, steps


def test_stiff_and_mild_members_meet_the_accuracy_side_by_side():
    ode = Decay([0.1, 30.0, 1e9])
    integration, _ = integrate(ode, Radau(1e-10))
    assert integration.values[:, 0] == pytest.approx(ode.exact(3.0), abs=1e-9)
    assert integration.values[:, 1] == pytest.approx(np.sin(3.0) - (ode.exact(3.0) - 2) / ode.rates, abs=1e-9)


def test_the_sensitivities_chain_to_those_of_the_flow():
    _, steps = integrate(Decay([2.0]), Radau(1e-10))
    assert np.prod([step.sensitivity[0, 0, 0] for step in steps]) == pytest.approx(np.exp(-6), rel=1e-6)


def test_each_member_stops_at_its_own_event():
    ode = Decay([1.0, 5.0], floor=0.5)
    integration, _ = integrate(ode, Radau(1e-11))
    assert ode.exact(integration.times) == pytest.approx(0.5, abs=1e-10)


def test_no_step_passes_a_breakpoint():
    ode = Decay([1.0])
    ode.breakpoints = np.array([0.123, 2.0])
    assert {0.123, 2.0} < {step.times[0] for step in integrate(ode, Radau(1e-6))[1]}


def test_the_rough_stepper_has_order_two():
    coarse, fine = (
        integrate(Decay([1.0], step=h), Heun(1.0, (1, 2)))[0].values[0, 0] - Decay([1.0]).exact(3.0)[0]
        for h in (0.02, 0.01)
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)
