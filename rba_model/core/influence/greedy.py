"""The greedy kernels: lazy greedy, greedy on a minimum, and decreasing thresholds.

Laziness needs only lattice submodularity: while a source keeps its own units, the gain of any step
on it can only fall (Soma et al. 2014, Lemma 2.2). Without diminishing returns, every step size
that ends on a level is tried.

A step's *density* is its gain per cost, and `slack` is the money that is left. `gains` is always
scratch space with an entry for each scenario.

Each kernel returns whether it has finished; it pauses once `tracker.work` passes `pause`, and
resumes from the arrays that it was given.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints, dot
from ...base.jit import helper, subroutine
from ...base.tolerances import FREE_PRICE
from .gains import Tracker, gain, move, on_trackers

# The mean gain counts this much beside the rise of the minimum, so that it only breaks ties.
TIE_BREAK = 1e-9
# The entries of DRPC's `thresholds`.
_FIRST, _LAST_USED, _CURRENT = range(3)


class Aim(NamedTuple):
    """Maximise Σ_k shares_k min(f_k, level), and stop once min_k f_k ≥ enough."""

    shares: Floats  # per scenario
    level: float
    enough: float


class Steps(NamedTuple):
    """The steps allowed: `stride` units, or up to any of the source's `levels`."""

    upper: Floats  # per source
    cost: Floats  # per source
    budget: float
    stride: float
    level_start: Ints  # per source and one more, into levels
    levels: Floats  # empty if returns diminish


@helper
def slack_of(tracker: Tracker, steps: Steps) -> float:
    """What the tracker's plan leaves of the budget."""
    slack = steps.budget
    for source in range(len(steps.cost)):
        slack -= steps.cost[source] * tracker.x[source]
    return slack


@helper
def room_of(tracker: Tracker, steps: Steps, source: int, slack: float) -> float:
    """The most units that the source's limit and the slack allow it to add."""
    room = steps.upper[source] - tracker.x[source]
    if steps.cost[source] > 0:
        room = min(room, np.floor(slack / steps.cost[source]))
    return float(room)


@helper
def lowest(values: Floats) -> float:
    least = math.inf
    for k in range(len(values)):
        least = min(least, values[k])
    return least


@helper
def _price(steps: Steps, source: int) -> float:
    """The cost of a unit, kept above 0 so that a free source has a density."""
    return float(max(steps.cost[source], FREE_PRICE))


@helper
def _step_count(steps: Steps, source: int) -> int:
    """A source has the stride, and a step to each of its levels."""
    return int(1 + steps.level_start[source + 1] - steps.level_start[source])


@helper
def _step_size(tracker: Tracker, steps: Steps, source: int, room: float, choice: int) -> float:
    """The units in one of the source's steps, or 0 if it is barred. Choice 0 is the stride."""
    if choice == 0:
        return min(steps.stride, room) if room >= 1 else 0.0
    level = steps.levels[steps.level_start[source] + choice - 1]
    step = level - tracker.x[source]
    if 1 <= step <= room and step != steps.stride:
        return float(step)
    return 0.0


@helper
def _density(
    tracker: Tracker, aim: Aim, steps: Steps, source: int, step: float, gains: Floats
) -> float:
    gain(tracker, source, step, gains)
    total = 0.0
    for k in range(len(gains)):
        shortfall = max(aim.level - tracker.values[k], 0.0)
        total += aim.shares[k] * min(gains[k], shortfall)
    return total / (step * _price(steps, source))


@helper
def _best_step(
    tracker: Tracker, aim: Aim, steps: Steps, source: int, slack: float, gains: Floats
) -> tuple[float, float]:
    """The source's greatest density, and the step that has it."""
    room = room_of(tracker, steps, source, slack)
    best_density = 0.0
    best_step = 0.0
    for choice in range(_step_count(steps, source)):
        step = _step_size(tracker, steps, source, room, choice)
        if step > 0:
            density = _density(tracker, aim, steps, source, step, gains)
            if density > best_density:
                best_density = density
                best_step = step
    return best_density, best_step


class Queue(NamedTuple):
    """A heap of sources by a bound on their density; of equals, the first source is on top.

    It outlives a pause, since building it again would cost more than the work between two. A
    number that changes is an array of one, because a kernel cannot assign to a tuple's field.
    """

    density: Floats  # per place in the heap
    source: Ints  # per place in the heap
    size: Ints  # the places in use
    seen: Ints  # the sources that have had their first look
    slack: Floats
    least_cost: float

    @classmethod
    def empty(cls, x: Floats, steps: Steps) -> Queue:
        return cls(
            density=np.empty(len(x)),
            source=np.empty(len(x), np.int64),
            size=np.zeros(1, np.int64),
            seen=np.zeros(1, np.int64),
            slack=np.array([steps.budget - dot(steps.cost, x)]),
            least_cost=float(steps.cost.min()),
        )


@helper
def _is_ahead(queue: Queue, place: int, density: float, source: int) -> bool:
    """Whether the entry at `place` belongs above one with this density and source."""
    if queue.density[place] == density:
        return bool(queue.source[place] < source)
    return bool(queue.density[place] > density)


@subroutine
def _sink(queue: Queue, place: int, density: float, source: int) -> None:
    """Put this entry in the heap, at `place` or below."""
    size = queue.size[0]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        sibling = child + 1
        if sibling < size and _is_ahead(queue, sibling, queue.density[child], queue.source[child]):
            child = sibling
        if not _is_ahead(queue, child, density, source):
            break
        queue.density[place] = queue.density[child]
        queue.source[place] = queue.source[child]
        place = child
    queue.density[place] = density
    queue.source[place] = source


@helper
def _append(queue: Queue, density: float, source: int) -> None:
    """Add an entry at the end, without regard to the heap's order."""
    place = queue.size[0]
    queue.density[place] = density
    queue.source[place] = source
    queue.size[0] += 1


@helper
def _heapify(queue: Queue) -> None:
    for place in range(queue.size[0] // 2 - 1, -1, -1):
        _sink(queue, place, queue.density[place], queue.source[place])


@helper
def _drop_top(queue: Queue) -> None:
    queue.size[0] -= 1
    last = queue.size[0]
    _sink(queue, 0, queue.density[last], queue.source[last])


@on_trackers
def lazy_greedy(tracker: Tracker, aim: Aim, steps: Steps, queue: Queue, pause: int) -> bool:
    """Take the step with the greatest density until none is left (Soma et al. 2014).

    Densities only fall, so the queue's old ones are bounds. A source that is still on top once its
    own density is fresh is therefore the best, and no other needs to be looked at.
    """
    gains = np.empty(len(tracker.values))
    source_count = len(queue.source)
    while tracker.work[0] <= pause:
        is_filling = queue.seen[0] < source_count
        if is_filling:
            source = queue.seen[0]
        else:
            can_buy = queue.size[0] > 0 and queue.slack[0] >= queue.least_cost
            if not (can_buy and lowest(tracker.values) < aim.enough):
                return True
            source = queue.source[0]

        density, step = _best_step(tracker, aim, steps, source, queue.slack[0], gains)
        if is_filling:
            if density > 0:
                _append(queue, density, source)
            queue.seen[0] += 1
            if queue.seen[0] == source_count:
                _heapify(queue)
        elif density <= 0:
            _drop_top(queue)
        else:
            _sink(queue, 0, density, source)
            if queue.source[0] == source:  # it stays on top, so its next step is looked at next
                move(tracker, source, step)
                queue.slack[0] -= step * steps.cost[source]
    return False


@helper
def _rise(values: Floats, gains: Floats) -> float:
    """How much the minimum rises; the total gain breaks ties, which are the rule at zero."""
    minimum = lowest(values)
    rise = math.inf
    total = 0.0
    for k in range(len(values)):
        rise = min(rise, values[k] - minimum + gains[k])
        total += gains[k]
    return rise + TIE_BREAK * total / len(values)


@on_trackers
def greedy_on_minimum(tracker: Tracker, steps: Steps, gain_bounds: Floats, pause: int) -> bool:
    """Take the step that raises min_k f_k most per cost until none is left (Hou 2019's GREEDY).

    The minimum is not submodular, so its old rises bound nothing, but each scenario's old gains
    do. `gain_bounds` is sources × scenarios, and bounds the gain per unit from above. A source is
    skipped if even those gains would not beat the best step so far.
    """
    gains = np.empty(len(tracker.values))
    slack = slack_of(tracker, steps)
    while tracker.work[0] <= pause:
        best_density = 0.0
        best_source = -1
        best_step = 0.0
        for source in range(len(gain_bounds)):
            room = room_of(tracker, steps, source, slack)
            if room < 1:
                continue
            price = _price(steps, source)
            if _rise(tracker.values, gain_bounds[source]) / price <= best_density:
                continue
            for k in range(len(gains)):
                gain_bounds[source, k] = 0.0
            for choice in range(_step_count(steps, source)):
                step = _step_size(tracker, steps, source, room, choice)
                if step > 0:
                    gain(tracker, source, step, gains)
                    for k in range(len(gains)):
                        gain_bounds[source, k] = max(gain_bounds[source, k], gains[k] / step)
                    density = _rise(tracker.values, gains) / (step * price)
                    if density > best_density:
                        best_density = density
                        best_source = source
                        best_step = step
        if best_source < 0:
            return True

        move(tracker, best_source, best_step)
        slack -= best_step * steps.cost[best_source]
        # Where returns do not diminish, a source's own units can raise its gains.
        for k in range(len(gains)):
            gain_bounds[best_source, k] = math.inf
        tracker.work[0] += gain_bounds.size
    return False


@helper
def _longest_step(
    tracker: Tracker,
    aim: Aim,
    steps: Steps,
    source: int,
    step: float,
    room: float,
    threshold: float,
    gains: Floats,
) -> float:
    """The longest step within `room` whose density meets the threshold, given one that does.

    Returns must diminish, so that the density falls with the step. The search doubles the step
    until it is too long, and then halves the interval.
    """
    too_long = room + 1
    while too_long - step > 1:
        trial = min(2 * step, np.floor((step + too_long) / 2))
        if _density(tracker, aim, steps, source, trial, gains) >= threshold:
            step = trial
        else:
            too_long = trial
    return step


@on_trackers
def decreasing_threshold(
    tracker: Tracker,
    aim: Aim,
    steps: Steps,
    decay: float,
    density_bounds: Floats,
    thresholds: Floats,
    pause: int,
) -> bool:
    """DRPC (Hou 2019, Algorithm 3): sweep the sources, take every longest step whose density meets
    a threshold θ, and then lower θ by the share `decay`, which is ε.

    `density_bounds` has each source's latest density. `thresholds` holds the first θ, the last at
    which a step was taken, and the current one. Both arrays start at infinity, so the first sweep
    only measures the densities.
    """
    gains = np.empty(len(tracker.values))
    slack = slack_of(tracker, steps)
    returns_diminish = len(steps.levels) == 0
    while lowest(tracker.values) < aim.enough:
        if tracker.work[0] > pause:
            return False
        threshold = thresholds[_CURRENT]
        highest_left = 0.0
        for source in range(len(density_bounds)):
            while density_bounds[source] >= threshold:
                density, step = _best_step(tracker, aim, steps, source, slack, gains)
                density_bounds[source] = density
                if density < threshold:
                    break
                if returns_diminish:
                    room = room_of(tracker, steps, source, slack)
                    step = _longest_step(tracker, aim, steps, source, step, room, threshold, gains)
                move(tracker, source, step)
                slack -= step * steps.cost[source]
                thresholds[_LAST_USED] = threshold
                if lowest(tracker.values) >= aim.enough:
                    return True
            highest_left = max(highest_left, density_bounds[source])
        if highest_left <= 0:
            break

        # Falling straight to the highest density skips the sweeps that would take nothing.
        thresholds[_CURRENT] = min(threshold * (1 - decay), highest_left)
        if threshold == math.inf:
            thresholds[_FIRST] = highest_left
        tracker.work[0] += len(density_bounds)
    return True


@on_trackers
def steepest_gains(tracker: Tracker, steps: Steps) -> Floats:
    """Scenarios × sources: the most that a unit adds, on average, over any step from the plan."""
    gains = np.empty(len(tracker.values))
    steepest = np.zeros((len(gains), len(steps.cost)))
    for source in range(len(steps.cost)):
        room = steps.upper[source] - tracker.x[source]
        for choice in range(_step_count(steps, source)):
            step = _step_size(tracker, steps, source, room, choice)
            if step > 0:
                gain(tracker, source, step, gains)
                for k in range(len(gains)):
                    steepest[k, source] = max(steepest[k, source], gains[k] / step)
    return steepest
