"""Whether verification covers every control and every reservoir of a plant."""

from dataclasses import replace

import numpy as np
import pytest
from core_support import failed_checks, task_and_run
from support import INF

import optcontrol as oc

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.fixture(scope="module", params=[None, 100], ids=["continuous", "held"])
def solved(request):
    """Three stores and four controls: two loads, an `on` and a heater."""
    problem = oc.Problem(
        reservoirs={
            "store": oc.Reservoir(800, 3000, heat_input="heater"),
            "buffer": oc.Reservoir(500, 1000),
            "shell": oc.Reservoir(400, 500),
            "air": oc.Reservoir(300, INF),
        },
        engines={
            "top": oc.Connected(oc.Endoreversible(10), "store", "buffer"),
            "bottom": oc.Connected(oc.Endoreversible(15), "buffer", "air", can_stop=True),
        },
        links={"wall": oc.Link("store", "shell", 1)},
        controls={"heater": oc.Control(0, 5000)},
        goal=oc.Goal(maximize="work - integral(1e-4 * (heater - 500)**2)", duration=300, step=request.param),
    )
    with np.errstate(all="ignore"):
        task, run = task_and_run(problem)
        assert (run.states.shape[1], run.controls.shape[1], failed_checks(task, run)) == (3, 4, set())
    return task, run


@pytest.mark.parametrize("control", range(4))
def test_a_change_in_any_control_is_caught(solved, control):
    task, run = solved
    changed = replace(run, controls=run.controls * (1 - 1e-3 * np.eye(4)[control]))
    assert failed_checks(task, changed) >= {"rerun_states", "energy_balance"}


@pytest.mark.parametrize("store", range(3))
def test_a_change_in_any_store_breaks_its_energy_balance(solved, store):
    task, run = solved
    changed = replace(run, states=run.states * (1 + 1e-4 * np.eye(3)[store]))
    assert failed_checks(task, changed) >= {"rerun_states", "energy_balance"}
