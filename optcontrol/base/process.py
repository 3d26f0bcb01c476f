"""Settings of the whole process, changed for a while and then put back."""

from __future__ import annotations

import contextlib
import functools
import gc
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For imports, which make many objects and no garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # straight to the oldest generation, without a search
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices are small, and threads that wait for each other on a busy machine take longer than one."""
    with _blas().limit(limits=1):
        yield
