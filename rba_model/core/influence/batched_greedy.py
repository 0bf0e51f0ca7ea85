"""Greedy in few rounds: guess a run of picks from their gains alone, and check them in one go.

A pick is kept if, after those before it, it still gains nearly as much for its cost as the last of
the run was expected to. Old gains bound new ones, so each round asks only about the best sources.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.clock import Clock
from ...base.tolerances import FREE_PRICE
from .gains import BatchTracker
from .greedy import Steps

# A round asks about this many sources, and twice as many whenever none of them is good enough.
_FIRST_ASKED = 4_096
# The most picks in a round. Guesses ignore the overlap of sources, so they worsen along a run.
_LONGEST_RUN = 1_024
# A pick may fall short of its rivals by this share, which spares many rounds.
_LENIENCY = 0.02
# These keep a free source and a gain of nothing from dividing by zero.
_LEAST_COST = 1e-200
_LEAST_GAIN = 1e-300

# (values, gains with a row for each source) -> what each would add to the objective.
Rise = Callable[[Floats, Floats], Floats]


class _Pick(NamedTuple):
    """A guessed step, with what it was expected to start from and to earn."""

    source: int
    units: float
    values_before: Floats  # per scenario
    density: float  # its rise per cost


class _Gains(NamedTuple):
    """The asked sources' gains. Both arrays are those sources × scenarios."""

    per_unit: Floats  # over the next step
    decay: Floats  # the share of that gain which the step after it keeps


def _slack(tracker: BatchTracker, steps: Steps) -> float:
    return steps.budget - float(steps.cost @ tracker.x)


def _room(x: Floats, steps: Steps, slack: float, sources: Ints | slice) -> Floats:
    """The most units that each of these sources can add to its units x."""
    cost = steps.cost[sources]
    below_limit = steps.upper[sources] - x
    affordable = np.floor(slack / np.maximum(cost, _LEAST_COST))
    room = np.where(cost > 0, np.minimum(below_limit, affordable), below_limit)
    return np.clip(room, 0, None)


def _ask_gains(tracker: BatchTracker, steps: Steps, asked: Ints) -> _Gains:
    room = _room(tracker.x[asked], steps, _slack(tracker, steps), asked)
    first_step = np.minimum(room, steps.stride)
    step_by_source = np.zeros(len(tracker.x))
    step_by_source[asked] = first_step
    one_step = tracker.table(step_by_source)[asked]
    if (room > first_step).any():
        two_steps = tracker.table(2 * step_by_source)[asked]
        decay = np.clip(two_steps / (one_step + _LEAST_GAIN) - 1, 0, 1)
    else:
        decay = np.zeros(one_step.shape)
    return _Gains(one_step / np.maximum(first_step, 1)[:, None], decay)


def _guessed_run(
    tracker: BatchTracker, steps: Steps, rise: Rise, asked: Ints, gains: _Gains, best_unasked: float
) -> list[_Pick]:
    """Greedy's picks among the asked sources, if each one's gains fell only by its own decay.

    The run ends once a source that was not asked might do better.
    """
    slack = _slack(tracker, steps)
    x = tracker.x[asked]
    values = tracker.values
    per_unit = gains.per_unit.copy()
    price = np.maximum(steps.cost[asked], FREE_PRICE)
    # A pick that is dropped upsets the balance of a minimum, so leave room to mend that.
    reserve = slack / 2 if len(values) > 1 else -np.inf

    run: list[_Pick] = []
    while len(run) < _LONGEST_RUN and (slack >= reserve or not run):
        step = np.minimum(_room(x, steps, slack, asked), steps.stride)
        density = rise(values, per_unit * step[:, None]) / (np.maximum(step, 1) * price)
        best = int(density.argmax())
        if density[best] <= best_unasked * (1 - _LENIENCY):
            break
        run.append(_Pick(int(asked[best]), float(step[best]), values, float(density[best])))
        values = values + per_unit[best] * step[best]
        x[best] += step[best]
        slack -= step[best] * steps.cost[asked[best]]
        per_unit[best] *= gains.decay[best]
    return run


def _take_good_picks(tracker: BatchTracker, run: list[_Pick], rise: Rise, price: Floats) -> None:
    sources = np.array([pick.source for pick in run])
    units = np.array([pick.units for pick in run])
    kept = np.ones(len(run), bool)
    if len(run) > 1:
        true_gains = tracker.chain(sources, units)
        rises = [rise(pick.values_before, gains[None])[0] for pick, gains in zip(run, true_gains)]
        density = rises / (units * price[sources])
        # The first pick was no guess, so it always stays.
        kept[1:] = density[1:] >= run[-1].density * (1 - _LENIENCY)
    tracker.take(sources[kept], units[kept])


def grow_in_batches(tracker: BatchTracker, steps: Steps, rise: Rise, clock: Clock) -> None:
    """Grow the tracker's plan until no step that fits would raise the objective."""
    price = np.maximum(steps.cost, FREE_PRICE)
    asked_count = _FIRST_ASKED
    # Sources × scenarios: the latest gains per unit.
    if len(price) > asked_count:
        gain_bounds = tracker.table(np.ones(len(price)))
    else:  # few sources are all asked at once anyway
        gain_bounds = np.ones((len(price), len(tracker.values)))

    while not clock.expired():
        has_room = _room(tracker.x, steps, _slack(tracker, steps), slice(None)) >= 1
        density_bounds = np.where(has_room, rise(tracker.values, gain_bounds) / price, 0.0)
        candidates = np.argsort(-density_bounds, kind="stable")[: np.count_nonzero(density_bounds)]
        if len(candidates) == 0:
            return
        asked = candidates[:asked_count]
        best_unasked = float(density_bounds[candidates[asked_count:]].max(initial=0))

        gains = _ask_gains(tracker, steps, asked)
        gain_bounds[asked] = gains.per_unit
        run = _guessed_run(tracker, steps, rise, asked, gains, best_unasked)
        if run:
            _take_good_picks(tracker, run, rise, price)
        elif best_unasked == 0:
            return
        else:
            asked_count *= 2
