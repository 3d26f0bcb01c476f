"""Spreads a sweep's points over processes, any executor, or a Dask cluster."""

from __future__ import annotations

import contextlib
import itertools
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Generator, Iterator
from concurrent import futures
from typing import Any

from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.plant.job import Settings
from optcontrol.plant.problem import Problem
from optcontrol.studies.grid import Grid
from optcontrol.studies.rows import Row, RowSolver

_LARGEST_BATCH = 100
_LEAST_BATCHES = 16
_IN_FLIGHT = 512
_CONNECT_SECONDS = 10
# The matrices are small, and threads within each process would only compete for the cores.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_local = threading.local()
_own_pools: list[futures.Executor] = []


def _solve_batch(job: bytes, batch: list[tuple[int, dict[str, float]]]) -> list[Row]:
    """Runs in a worker, which keeps its solver from batch to batch, and starts each at its nearer end."""
    if getattr(_local, "job", None) != job:
        _local.job, _local.solver, _local.last = job, RowSolver(*pickle.loads(job)[1:]), batch[0][1]
    if _distance(batch[-1][1], _local.last) < _distance(batch[0][1], _local.last):
        batch = batch[::-1]
    _local.last = batch[-1][1]
    return list(_local.solver.rows(batch))


def _distance(one: dict[str, float], other: dict[str, float]) -> float:
    return sum(abs(one[key] - other[key]) / (abs(one[key]) + abs(other[key]) or 1.0) for key in one)


def rows_from(
    executor: futures.Executor, problem: Problem, grid: Grid, points: list[int], settings: Settings
) -> Generator[Row, None, None]:
    """The rows, as they finish."""
    try:
        job = pickle.dumps((os.urandom(16), problem, list(grid.axes), settings))
    except (pickle.PicklingError, TypeError, AttributeError, RuntimeError) as error:
        raise ProblemError(
            f"the problem cannot be sent to another process ({error}). Let its functions refer only to plain data, "
            "or sweep without jobs."
        ) from None
    size = min(max(len(points) // _LEAST_BATCHES, 1), _LARGEST_BATCH)
    batches = ([(point, grid.values(point)) for point in points[k : k + size]] for k in range(0, len(points), size))
    pending: set[futures.Future[list[Row]]] = set()
    try:
        while True:
            pending |= {
                executor.submit(_solve_batch, job, b) for b in itertools.islice(batches, _IN_FLIGHT - len(pending))
            }
            if not pending:
                return
            done, pending = futures.wait(pending, return_when=futures.FIRST_COMPLETED)
            for future in sorted(done, key=lambda future: future.cancelled() or future.exception() is not None):
                yield from future.result()
    except _lost_workers() as error:
        raise SolveError(
            f"the sweep lost its workers ({type(error).__name__}). With --out, the same command resumes it."
        ) from None
    finally:
        # Our own pool is killed instead: loky reports an error if it then finds a cancelled task.
        for future in pending if executor not in _own_pools else ():
            future.cancel()


def _lost_workers() -> tuple[type[BaseException], ...]:
    """Dask has errors of its own for this, which can arise only if it is loaded."""
    of_dask = {"distributed.scheduler": ("KilledWorker", "NoWorkerError"), "distributed.comm": ("CommClosedError",)}
    found = (getattr(sys.modules.get(module), name, None) for module, names in of_dask.items() for name in names)
    return futures.BrokenExecutor, futures.CancelledError, *filter(None, found)


def _follow_parent(parent: int) -> None:
    """A worker leaves Ctrl-C to the main process, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def processes(count: int) -> Iterator[futures.Executor]:
    # Unlike the standard pool, loky neither forks a threaded process nor runs the user's script again.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(count, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD)
    finished = False
    _own_pools.append(pool)
    try:
        yield pool
        finished = True
    finally:
        _own_pools.remove(pool)
        pool.shutdown(kill_workers=not finished)


@contextlib.contextmanager
def cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ProblemError("scheduler: Dask is not installed. Install it with: pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ProblemError(
            f"scheduler: cannot reach a Dask scheduler at {address} ({error}). Check the address."
        ) from None
    with client:
        yield client.get_executor(pure=False)
