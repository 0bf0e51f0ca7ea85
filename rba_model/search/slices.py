"""How the steps of a solve share its effort, as CP-SAT's subsolvers do.

A *job* is a step that can be resumed: a generator that does a piece of work between two yields. The
jobs take turns, and each round hands out slices of counted work. The first round gives every job
a slice, in the order of the list. Later rounds are longer, and favour the jobs that lately
took most off the gap for their work, but none is starved.

No decision here looks at the time. So the sequence of pieces is the same under any limit, which
only cuts it off, and more time never gives a worse plan or bound. The usual effort, that of a solve
with no limit, is one more such cut.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..base.clock import Clock
from ..base.work import OVERHEAD, SECOND

# Enough for a small problem's first job to finish before the second begins.
_FIRST_SLICE = 0.05 * SECOND
# A round hands out this share of all the work so far.
_GROWTH = 0.25
# Of each round, the share that is split by the jobs' weights, whatever the jobs have earned.
_EVEN_SHARE = 0.5
# A job's record counts this much after each later slice.
_MEMORY = 0.6
# The usual effort ends once the latest third of the work takes less than this off the gap (or,
# where a smaller gap is wanted, less than this share of what is left),
_NOTABLE = 1e-3
_NOTABLE_SHARE = 0.1
_LATEST_SHARE = 1 / 3
# but not before the first of these, and at the latest at the second. Each grows with the problem,
# by so many times its edges.
_LEAST_USUAL = 1 * SECOND
_LEAST_USUAL_PER_EDGE = 1_000
_MOST_USUAL = 8 * SECOND
_MOST_USUAL_PER_EDGE = 3_000
# Under this gap, the first of those shrinks with the gap, since there is less to wait for.
_WIDE_GAP = 0.05
# The first round is mostly set-up, so progress is judged only after so many times its work.
_SET_UPS = 4


class Pause(NamedTuple):
    """What a job says between two pieces."""

    # About the work of its next piece, if that is large. It waits until it has been granted that.
    needs: float = 0.0
    # Whether it has done what is worth doing in the usual effort.
    rests: bool = False
    # Whether it is making progress that does not show yet, for which the usual effort should wait.
    is_catching_up: bool = False


GO_ON = Pause()
REST = Pause(rests=True)
Pieces = Generator[Pause, None, None]


class Standing(Protocol):
    """How a solve stands. All jobs share it, and their findings reach each other through it."""

    @property
    def gap(self) -> float:
        """Between the best plan and the bound; 1 while there is no plan."""

    @property
    def has_plan(self) -> bool:
        """Whether there is anything to return."""


@dataclass
class Job:
    name: str
    pieces: Pieces
    after: Job | None = None  # a job that must have finished, or rest, before this one begins
    logs_itself: bool = False
    bounds_at_once: bool = False  # whether its first piece gives a bound
    never_rests: bool = False  # whether it leaves it to the runner to end the usual effort
    weight: float = 1.0  # in the part of a round that is not earned
    is_due: Callable[[], bool] = lambda: True  # until this holds, it has nothing to do
    delay: float = 0.0  # the others' work before it gets a share, unless they rest first

    credit: float = 0.0  # the work that it has been granted and has not done
    needs: float = 0.0
    rests: bool = False
    is_catching_up: bool = False
    finished: bool = False
    began: float = math.inf  # the work of all jobs before its first piece
    recent_gain: float = 0.0
    recent_work: float = 0.0

    @property
    def rate(self) -> float:
        """What it has lately taken off the gap's logarithm, for its work."""
        return self.recent_gain / self.recent_work if self.recent_work else 0.0


class Turns:
    """Runs jobs in slices until the `gap` is met, they have all finished, or time is up.

    `record` is told each slice's job and seconds. `edges` is the size of the problem. If the turns
    are only `a_part` of a solve, their usual effort does not count what the other parts do.
    """

    def __init__(
        self,
        jobs: Sequence[Job],
        standing: Standing,
        gap: float,
        clock: Clock,
        record: Callable[[str, float], None],
        edges: float = 0.0,
        a_part: bool = False,
    ) -> None:
        self._jobs = jobs
        self._standing = standing
        self._gap = gap
        self._clock = clock
        self._record = record
        self._least_usual = _LEAST_USUAL + _LEAST_USUAL_PER_EDGE * edges
        self._most_usual = _MOST_USUAL + _MOST_USUAL_PER_EDGE * edges
        self._a_part = a_part
        self._work = 0.0
        self._gaps: list[tuple[float, float]] = []  # the work and the gap after each round
        self._past_usual = False

    def pieces(self) -> Pieces:
        """The turns as one job, which rests where the usual effort ends."""
        while not self._is_over():
            ready = self._ready()
            if not self._past_usual and (not ready or self._has_stalled(ready)):
                self._past_usual = True
                yield REST
                continue
            if not ready:
                return
            self._grant(ready)
            for job in ready:
                yield from self._slice(job)
            self._gaps.append((self._work, self._standing.gap))

    def _is_over(self) -> bool:
        if all(job.finished for job in self._jobs):
            return True
        # However short the limit, the first piece is run: it may be all that there is to return.
        if not self._work:
            return False
        met = self._standing.has_plan and self._standing.gap <= self._gap
        return met or self._clock.expired()

    def _ready(self) -> list[Job]:
        ready = [job for job in self._jobs if self._can_run(job)]
        due = [job for job in ready if job.delay <= self._work]
        return due if due else ready

    def _can_run(self, job: Job) -> bool:
        if job.finished or self._is_waiting(job) or not job.is_due():
            return False
        if self._past_usual:
            return True
        work = self._work if self._a_part else self._clock.work
        too_dear = work + job.needs > self._most_usual
        return not (job.rests or (too_dear and self._work and self._standing.has_plan))

    def _is_waiting(self, job: Job) -> bool:
        """For the job before it, or for one before that."""
        earlier = job.after
        if earlier is None or earlier.rests:
            return False
        return self._can_run(earlier) or self._is_waiting(earlier)

    def _has_stalled(self, ready: list[Job]) -> bool:
        if len(ready) == 1 and not ready[0].never_rests:
            return False
        if any(job.is_catching_up for job in ready):
            return False
        gap = self._standing.gap
        if self._work < self._least_usual * min(gap / _WIDE_GAP, 1) or not self._standing.has_plan:
            return False
        if not self._gaps or self._work < _SET_UPS * self._gaps[0][0]:
            return False
        work_before = (1 - _LATEST_SHARE) * self._work
        if any(job.began > work_before for job in ready):  # it has had no chance yet
            return False
        gaps_before = [earlier for work, earlier in self._gaps if work <= work_before]
        notable = min(_NOTABLE, max(self._gap, _NOTABLE_SHARE * gap))
        return bool(gaps_before) and gaps_before[-1] - gap < notable

    def _grant(self, ready: list[Job]) -> None:
        total = max(_FIRST_SLICE * len(ready), _GROWTH * self._work)
        rates = sum(job.rate for job in ready)
        weights = [self._weight_of(job) for job in ready]
        shares = [weight / sum(weights) for weight in weights]
        if rates:
            shares = [
                _EVEN_SHARE * share + (1 - _EVEN_SHARE) * job.rate / rates
                for job, share in zip(ready, shares)
            ]
        # If all of them are waiting for more, skip the rounds in which none would run.
        shortest_wait = min((job.needs - job.credit) / share for job, share in zip(ready, shares))
        total = max(total, shortest_wait + OVERHEAD)
        for job, share in zip(ready, shares):
            job.credit += share * total

    def _weight_of(self, job: Job) -> float:
        """With the weights of those that wait for it, which would otherwise starve."""
        waiting = [later for later in self._jobs if later.after is job and self._is_waiting(later)]
        return job.weight + sum(map(self._weight_of, waiting))

    def _slice(self, job: Job) -> Pieces:
        """Resume the job for as long as its credit lasts."""
        clock = self._clock
        gain = work = seconds = 0.0
        try:
            while job.credit > job.needs and self._can_run(job) and not self._is_over():
                if self._work:
                    yield Pause(job.needs)
                job.began = min(job.began, self._work)
                gap_before = self._standing.gap
                work_before = clock.work
                began = clock.elapsed
                clock.work += OVERHEAD
                pause = next(job.pieces, None)
                seconds += clock.elapsed - began
                gain += max(
                    math.log((gap_before + self._gap) / (self._standing.gap + self._gap)), 0.0
                )
                done = clock.work - work_before
                work += done
                self._work += done
                job.credit -= done
                if pause is None:
                    job.finished = True
                else:
                    job.needs = pause.needs
                    job.rests |= pause.rests
                    job.is_catching_up = pause.is_catching_up
        finally:
            if work and not job.logs_itself:
                self._record(job.name, seconds)
        if work:
            job.recent_gain = _MEMORY * job.recent_gain + gain
            job.recent_work = _MEMORY * job.recent_work + work


def run(
    pieces: Iterable[Pause], uses_spare_time: bool, is_over: Callable[[], bool] = lambda: False
) -> None:
    """To their end or, unless `patient`, to the end of the usual effort. `is_over` is asked
    between any two."""
    for pause in pieces:
        if (pause.rests and not uses_spare_time) or is_over():
            return
