"""The cluster and the table of one `rba` command."""

from __future__ import annotations

import logging
import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
import dask.dataframe as dd
from distributed import Client, LocalCluster, WorkerPlugin, get_client

from ..errors import InputError, WorkersLostError
from .shards import check_workers, gathered

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.1


class _IgnoreCtrlC(WorkerPlugin):  # type: ignore[misc]
    """Ctrl-C goes to all of a terminal's processes, but the workers must still value the plan."""

    def setup(self, worker: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _local_cluster() -> LocalCluster:
    """A worker for each core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return LocalCluster(
        n_workers=cores,
        threads_per_worker=1,
        host=_LOOPBACK,
        dashboard_address=None,
        worker_dashboard_address=None,
        # Dask's own HTTP servers would listen on every interface unless told otherwise.
        scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0", "dashboard": False},
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def connected(address: str) -> Iterator[None]:
    """Within this, Dask's current client is that of the scheduler at the address, or of a new
    cluster if the address is "local"."""
    with ExitStack() as stack:
        if address == "local":
            stack.enter_context(dask.config.set({"distributed.scheduler.http.routes": []}))
            cluster = stack.enter_context(_local_cluster())
            client = stack.enter_context(Client(cluster))
            client.register_plugin(_IgnoreCtrlC())
        else:
            try:
                stack.enter_context(Client(address, timeout=_CONNECT_SECONDS))
            except (OSError, ValueError) as problem:
                raise InputError(
                    f"No Dask scheduler answers at {address} ({problem}). Give its address, such "
                    "as tcp://HOST:8786, or use --cluster local."
                ) from None
        yield


def on_every_worker(function: Callable[[], None]) -> None:
    """Run a function on each worker as a task, so that they go on answering the scheduler."""
    client = get_client()
    while not (workers := client.nthreads()):
        check_workers(client)
        time.sleep(_POLL_SECONDS)
    # A task that is tied to a lost worker would wait for ever.
    futures = [
        client.submit(function, pure=False, workers=[worker], allow_other_workers=True)
        for worker in workers
    ]
    gathered(client, futures)
    lost = workers.keys() - client.nthreads().keys()
    if lost:
        raise WorkersLostError(f"{len(lost)} of {len(workers)} workers were lost; try again.")


def read_folder(path: str) -> dd.DataFrame:
    try:
        table = dd.read_parquet(path if "://" in path else os.path.abspath(path))
    except (OSError, ValueError) as problem:
        raise InputError(
            f"Cannot read {path} as Parquet, which --cluster needs: {problem}"
        ) from None
    if not len(table.columns):
        raise InputError(f"{path} holds no Parquet files.")
    return table
