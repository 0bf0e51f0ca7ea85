"""Spreading kernels over the cores."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import TypeVar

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
