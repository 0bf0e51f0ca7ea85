"""Building whole plans with the greedy kernels, under a clock."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...base.arrays import Floats
from ...base.clock import Clock
from ...base.tolerances import LEVEL_TOLERANCE
from ..influence import greedy
from ..influence.batched_greedy import grow_in_batches
from ..influence.gains import BatchTracker, Tracker, gain_table
from ..influence.greedy import TIE_BREAK, Aim, Steps
from ..limits.feasible_set import FeasibleSet
from .scenarios import Scenarios

# A kernel hands control back this often, in edges visited: a few times a second.
PAUSE = 50_000_000
# With more units than this to place, they go several at a time.
_MOST_STEPS = 20_000
_MOST_FUNCTION_STEPS = 1_000


def steps_in(scenarios: Scenarios, feasible: FeasibleSet, stride: float | None = None) -> Steps:
    if stride is None:
        is_dear = scenarios.functions or scenarios.remote
        stride = math.ceil(feasible.units / (_MOST_FUNCTION_STEPS if is_dear else _MOST_STEPS))
    level_start = np.zeros(len(feasible.cost) + 1, np.int64)
    levels = np.zeros(0)
    if not scenarios.diminishing:
        segments = scenarios.segments(feasible)
        level_start = segments.start
        levels = segments.high
    return Steps(
        feasible.upper, feasible.cost, feasible.budget, float(max(stride, 1)), level_start, levels
    )


def _resume(tracker: Tracker, run: Callable[[int], bool], clock: Clock) -> None:
    before = int(tracker.work[0])
    while not run(int(tracker.work[0]) + PAUSE) and not clock.expired():
        pass
    clock.work += 2 * (int(tracker.work[0]) - before)


def grow(
    tracker: Tracker,
    steps: Steps,
    clock: Clock,
    shares: Floats | None = None,
    level: float = math.inf,
) -> Floats:
    """Lazy greedy on Σ_k shares_k min(f_k, level), from the tracker's plan."""
    shares = np.ones(len(tracker.values)) if shares is None else shares
    goal = Aim(shares, level, level * (1 - LEVEL_TOLERANCE / 2))
    if isinstance(tracker, BatchTracker):
        grow_in_batches(
            tracker, steps, lambda now, more: np.clip(level - now, 0, more) @ shares, clock
        )
        return tracker.x
    queue = greedy.Queue.empty(tracker.x, steps)
    _resume(tracker, lambda pause: greedy.lazy_greedy(tracker, goal, steps, queue, pause), clock)
    return tracker.x


def _rise_of_minimum(values: Floats, gains: Floats) -> Floats:
    rise = (values - values.min() + gains).min(axis=1)
    ranking: Floats = rise + TIE_BREAK * gains.mean(axis=1)
    return ranking


def grow_minimum(tracker: Tracker, steps: Steps, clock: Clock) -> Floats:
    """Greedy on min_k f_k, from the tracker's plan."""
    if len(tracker.values) == 1:
        return grow(tracker, steps, clock)
    if isinstance(tracker, BatchTracker):
        grow_in_batches(tracker, steps, _rise_of_minimum, clock)
        return tracker.x
    stale = np.full((len(steps.cost), len(tracker.values)), np.inf)
    _resume(tracker, lambda pause: greedy.greedy_on_minimum(tracker, steps, stale, pause), clock)
    return tracker.x


def cover(
    tracker: Tracker, steps: Steps, clock: Clock, level: float, slack: float, decay: float
) -> float:
    """DRPC, until every scenario is within the share `slack` of `level` or no step is left.

    Returns the ratio of its first threshold to its last.
    """
    goal = Aim(np.ones(len(tracker.values)), level, level * (1 - slack))
    stale = np.full(len(steps.cost), np.inf)
    thresholds = np.full(3, np.inf)
    _resume(
        tracker,
        lambda pause: greedy.decreasing_threshold(
            tracker, goal, steps, decay, stale, thresholds, pause
        ),
        clock,
    )
    return float(thresholds[0] / thresholds[1]) if np.isfinite(thresholds[1]) else 1.0


def best_for(scenarios: Scenarios, feasible: FeasibleSet, clock: Clock, shares: Floats) -> Floats:
    """The greedy plan for Σ_k shares_k f_k.

    Going by gain per cost can miss one dear source that beats all the rest, so unless every step
    costs the same, greedy also starts from the best single source.
    """
    steps = steps_in(scenarios, feasible)
    tracker = scenarios.track(feasible.lower, rising=True)
    if scenarios.diminishing and not np.ptp(feasible.cost):
        return grow(tracker, steps, clock, shares)
    room = feasible.upper - feasible.lower
    best = int(np.argmax((gain_table(tracker, room) * shares).sum(axis=1)))
    start = feasible.lower.copy()
    start[best] = feasible.upper[best]
    rival = scenarios.track(start, rising=True)
    grow(tracker, steps, clock, shares)
    grow(rival, steps, clock, shares)
    is_beaten = (rival.values * shares).sum() > (tracker.values * shares).sum()
    return rival.x if is_beaten else tracker.x
