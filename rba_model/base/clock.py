"""The time limit and the progress line of one solve."""

from __future__ import annotations

import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from ..errors import WorkersLostError, warn

_QUIET_SECONDS = 1.0
_REFRESH_SECONDS = 0.2


class _Compiling:
    """How long this process has spent on compiling kernels, on loading them, or on running them as
    Python instead. None of that is search, so a time limit buys the same with any cache."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0  # how many such things are going on
        self._since = 0.0
        self._total = 0.0

    def change(self, step: int) -> None:
        with self._lock:
            self._total = self.seconds
            self._since = time.perf_counter()
            self._depth = max(self._depth + step, 0)

    @contextmanager
    def meanwhile(self) -> Iterator[None]:
        self.change(1)
        try:
            yield
        finally:
            self.change(-1)

    @property
    def seconds(self) -> float:
        return self._total + (time.perf_counter() - self._since if self._depth else 0.0)


compiling = _Compiling()


class Clock:
    """Knows when time is up, and shows on standard error how a long solve is going."""

    def __init__(self, limit: float | None = None, progress: bool | None = False) -> None:
        self._began = time.perf_counter() - compiling.seconds
        self.limit = limit
        self.work = 0.0  # see `work.py`
        self.work_limit = math.inf
        self.status = "solving"
        self.interrupted = False
        self.closed = False  # whether its solve has ended
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._showing = on_terminal if progress is None else progress
        self._next_line = 0.0 if progress else _QUIET_SECONDS
        self._width = 0
        # Pyomo redirects standard error while a solver runs; a duplicate still reaches the screen.
        self._owns_stream = self._showing and on_terminal and sys.stderr is sys.__stderr__
        self._stream = os.fdopen(os.dup(2), "w") if self._owns_stream else sys.stderr

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - compiling.seconds - self._began

    @property
    def remaining(self) -> float:
        if self.interrupted:
            return 0.0
        return math.inf if self.limit is None else self.limit - self.elapsed

    def expired(self) -> bool:
        """Whether to stop now. Every loop asks, so this also keeps the progress line fresh."""
        if self._showing and self.elapsed >= self._next_line:
            self._show(self.status)
            self._next_line = self.elapsed + _REFRESH_SECONDS
        return self.remaining <= 0

    def announce(self, pause: str) -> bool:
        """Put the reason for a pause on the progress line. Returns whether there is such a line."""
        if not self._showing or self.closed:
            return False
        self._show(pause)
        self._next_line = 0.0
        return True

    def _show(self, status: str) -> None:
        line = f"{self.elapsed:6.1f} s  {status}"
        print("\r" + line.ljust(self._width), end="", file=self._stream, flush=True)
        self._width = len(line)

    @property
    def has_a_limit(self) -> bool:
        return self.limit is not None or self.work_limit < math.inf

    def is_spent(self) -> bool:
        """Whether time is up, or the work allowed is done."""
        return self.expired() or self.work >= self.work_limit

    @contextmanager
    def limited_to(self, limit: float | None) -> Iterator[None]:
        """For a while, use another time limit, or none."""
        usual = self.limit
        self.limit = limit
        try:
            yield
        finally:
            self.limit = usual

    def share(self, fraction: float) -> AbstractContextManager[None]:
        """For a while, allow only this fraction of the time limit."""
        if self.limit is None:
            return self.limited_to(None)
        return self.limited_to(min(self.limit, self.elapsed + fraction * self.limit))

    def why_stopped(self) -> str | None:
        if self.interrupted:
            return "interrupted"
        return "time_limit" if self.expired() else None

    @contextmanager
    def running(self) -> Iterator[None]:
        """For the length of a solve."""
        token = running.set(self)
        try:
            yield
        finally:
            running.reset(token)
            self.close()

    def close(self) -> None:
        """Erase the progress line."""
        self.closed = True
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=self._stream, flush=True)
        if self._owns_stream:
            self._stream.close()


@contextmanager
def interruptible(clock: Clock) -> Iterator[None]:
    """Ctrl-C, or the loss of a cluster, ends this work as a time limit would."""
    try:
        yield
    except KeyboardInterrupt:
        clock.interrupted = True
    except WorkersLostError as loss:
        clock.interrupted = True
        warn(f"{loss} The search stopped there.")


# The clock of the solve in progress, for the small programs that are solved deep inside it.
running: ContextVar[Clock | None] = ContextVar("running", default=None)
