"""What a sweep says when its workers fail."""

from concurrent import futures

import pytest
from distributed import KilledWorker
from support import engine_problem

import optcontrol as oc


def test_a_worker_that_dask_gave_up_on_is_a_solve_error():
    class Dying(futures.Executor):
        def submit(self, *_):
            future = futures.Future()
            future.set_exception(KilledWorker("batch", None, 3))
            return future

    with pytest.raises(oc.SolveError, match=r"lost its workers \(KilledWorker\)"):
        oc.sweep(engine_problem(), {"engine.q": [0.5, 0.9]}, executor=Dying())
