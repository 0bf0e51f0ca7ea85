"""Counted work: the measure of effort that does not depend on the machine or the moment.

One unit is about a nanosecond on a usual core. Each routine that takes time counts an estimate of
its own, from the sizes of its arrays. The estimates decide only who runs next and when a solve with
no time limit ends, so an error in one costs time and never the truth of an answer.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from .clock import Clock, running

# What a few dozen calls of NumPy cost, however small their arrays are.
OVERHEAD = 50_000
SECOND = 1e9


def count_work(work: float) -> None:
    """Charge the solve that is running on this thread, if there is one."""
    clock = running.get()
    if clock is not None:
        clock.work += work


class Pacer:
    """Spaces out a dear task: after each run, `spacing` times its work goes to other things."""

    def __init__(self, clock: Clock, spacing: float) -> None:
        self._clock = clock
        self._spacing = spacing
        self._next_run = 0.0
        self.last_run = 0.0  # the clock's work when the latest run began

    @property
    def is_due(self) -> bool:
        return self._clock.work >= self._next_run

    @contextmanager
    def run(self) -> Iterator[None]:
        self.last_run = self._clock.work
        yield
        self._next_run = self._clock.work + self._spacing * (self._clock.work - self.last_run)
