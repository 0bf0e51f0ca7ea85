"""One value for each shard, kept on the workers."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import dask
from dask.sizeof import sizeof
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker, wait
from distributed.comm import CommClosedError

from ..base.threads import one_thread
from ..errors import UnsupportedError, WorkersLostError

_log = logging.getLogger(__name__)
# How many values one task of a tree combines.
_FAN_IN = 8
# Dask's setting for how long a lost worker may take to come back.
_PATIENCE = "distributed.deploy.lost-worker-timeout"
# While we wait for values, how often we look at whether any worker is left.
_LOOK_SECONDS = 0.5
# More than one, so that a lost worker's share can go to several others.
_BATCHES_PER_THREAD = 2
# Up to so many values, of so many numbers each, are fetched as they are and added on the client.
_MOST_FETCHED = 32
_MOST_FETCHED_NUMBERS = 20_000
# A larger argument becomes a task, so that it goes once to each worker and not to each shard.
_INLINE_BYTES = 20_000


def whole_graph_needed(what: str = "This") -> UnsupportedError:
    return UnsupportedError(
        f"{what} needs the whole graph in one place, and these edges are on a cluster. There, use "
        "the model itself, a Finite, an Ellipsoid or a DNorm; or build it from table.compute()."
    )


@dataclass(frozen=True)
class _Boxed:
    """Dask searches lists and tuples for futures, and may rebuild them; it leaves this alone."""

    value: Any


def _run_on_shard(function: Callable[..., Any], common: _Boxed, *shard_values: Any) -> Any:
    """Dask has a task for each core, so a kernel must start no threads of its own."""
    token = one_thread.set(True)
    try:
        return function(*shard_values, *common.value)
    finally:
        one_thread.reset(token)


def _same(value: Any) -> Any:
    return value


def _combined(combine: Callable[[Sequence[Any]], Any], *values: Any) -> Any:
    return combine(values)


def added(values: Sequence[Any]) -> Any:
    return sum(values[1:], values[0])


# Since when each client is known to have had no worker.
_deserted: WeakKeyDictionary[Client, float] = WeakKeyDictionary()


def check_workers(client: Client) -> None:
    """Dask would wait for ever for a worker. A lost one gets the time that Dask's own setting
    allows it to come back."""
    if client.nthreads():
        _deserted.pop(client, None)
        return
    patience = parse_timedelta(dask.config.get(_PATIENCE))
    now = time.monotonic()
    deserted_since = _deserted.setdefault(client, now)
    if now - deserted_since >= patience:
        raise WorkersLostError(
            f"The cluster has had no worker for {patience:g} s (Dask's {_PATIENCE}). Start one, "
            "and try again."
        )


def gathered(client: Client, futures: list[Future]) -> list[Any]:
    """The futures' values, or a clear error if the cluster can no longer give them."""
    try:
        while not all(future.done() for future in futures) or client in _deserted:
            try:
                wait(futures, _LOOK_SECONDS)
                _deserted.pop(client, None)
            except TimeoutError:
                check_workers(client)
        return list(client.gather(futures))
    except KilledWorker:
        raise WorkersLostError(
            "Workers died again and again on the same shard, most likely for want of memory. Give "
            "them more, or split the table into more files."
        ) from None
    except (CancelledError, CommClosedError) as loss:
        raise WorkersLostError(f"The cluster dropped its work ({loss}).") from None


def thread_count(client: Client) -> int:
    return max(int(sum(client.nthreads().values())), 1)


class Shards:
    """Every value comes from a task with no side effects, so Dask can make a lost one again."""

    def __init__(self, client: Client, futures: Iterable[Future]) -> None:
        self.client = client
        self.futures = list(futures)

    def map(self, function: Callable[..., Any], *arguments: Any) -> Shards:
        """Call a function for each shard. It gets the shard's value, then that shard's value in
        each argument that is a `Shards`, and then the other arguments."""
        by_shard = [self.futures]
        by_shard += [argument.futures for argument in arguments if isinstance(argument, Shards)]
        plain = tuple(argument for argument in arguments if not isinstance(argument, Shards))
        common = _Boxed(plain)
        size = sizeof(plain)
        if size > _INLINE_BYTES:
            common = self.client.submit(_same, common, pure=False)
        _log.debug("sent %d bytes", size)
        task = partial(_run_on_shard, function)
        key = "rba-" + function.__name__.strip("_")
        common_by_shard = [common] * len(self.futures)
        futures = self.client.map(task, common_by_shard, *by_shard, key=key, pure=False)
        return Shards(self.client, futures)

    def batched(self, combine: Callable[[Sequence[Any]], Any]) -> Shards:
        """Runs of values as one, so that a round has as many tasks as the cluster needs, however
        many files there were. The shuffle leaves neighbours on the same worker."""
        size = len(self.futures)
        count = min(size, _BATCHES_PER_THREAD * thread_count(self.client))
        return self._in_runs(combine, [size * i // count for i in range(count + 1)])

    def _in_runs(self, combine: Callable[[Sequence[Any]], Any], ends: list[int]) -> Shards:
        runs = (self.futures[begin:end] for begin, end in pairwise(ends))
        submit = self.client.submit
        return Shards(self.client, (submit(_combined, combine, *run, pure=False) for run in runs))

    def joined(self, combine: Callable[[Sequence[Any]], Any]) -> Shards:
        """All values as one, in a tree whose shape does not depend on the workers."""
        size = len(self.futures)
        fewer = self._in_runs(combine, [*range(0, size, _FAN_IN), size])
        return fewer if size <= _FAN_IN else fewer.joined(combine)

    def partly_added(self, numbers: int) -> Shards:
        """Terms with the same sum as these values, each of which holds so many numbers. Fetching
        a few small ones is quicker than a tree."""
        if len(self.futures) <= _MOST_FETCHED and numbers <= _MOST_FETCHED_NUMBERS:
            return self
        return self.joined(added)

    def gather(self) -> list[Any]:
        values = gathered(self.client, self.futures)
        _log.debug("a round brought back %d bytes", sizeof(values))
        return values

    def total(self, combine: Callable[[Sequence[Any]], Any] = added) -> Any:
        return self.joined(combine).gather()[0]

    def only(self, place: int) -> Shards:
        return Shards(self.client, [self.futures[place]])

    def __reduce__(self) -> Any:
        raise whole_graph_needed("Pickling")
