"""Spreading kernels over the cores."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Set where someone else, such as Dask, already shares the cores out.
one_thread = ContextVar("one_thread", default=False)


def thread_count() -> int:
    if one_thread.get():
        return 1
    if "NUMBA_NUM_THREADS" in os.environ:
        return max(int(os.environ["NUMBA_NUM_THREADS"]), 1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Starting a thread costs as much as a small pass, so they stay. A fork needs its own."""
    return ThreadPoolExecutor(thread_count() - 1, "rba-model")


class _OneBlasThread:
    """While any thread is inside this, BLAS keeps to one. On small matrices its threads mostly wait
    for each other, and on a busy machine that makes SciPy's L-BFGS-B many times slower."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._limit = ExitStack()

    @functools.cached_property
    def _libraries(self) -> Any:
        """Those that are loaded at the first use."""
        from threadpoolctl import ThreadpoolController  # few solves need it

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit.enter_context(self._libraries.limit(limits=1, user_api="blas"))
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.close()


one_blas_thread = _OneBlasThread()


def in_threads(
    function: Callable[[Item], Outcome], items: Iterable[Item], worthwhile: bool = True
) -> list[Outcome]:
    """Map over threads, in order.

    Numba's own thread pool can abort when two solves run at once, so kernels release the GIL
    and run on ordinary threads instead.
    """
    if not worthwhile or thread_count() == 1:
        return [function(item) for item in items]
    tasks = list(items)
    futures: dict[int, Future[Outcome]] = {}
    try:
        for i in range(1, len(tasks)):
            futures[i] = _pool(os.getpid()).submit(function, tasks[i])
        # The caller takes what no other thread has begun, so it never waits on a busy pool.
        done_here = {}
        for i, task in enumerate(tasks):
            if i == 0 or futures[i].cancel():
                done_here[i] = function(task)
        return [done_here[i] if i in done_here else futures[i].result() for i in range(len(tasks))]
    finally:
        wait([future for future in futures.values() if not future.cancel()])
