"""SaturateDR (Hou 2019): cover by decreasing thresholds, and bisect on the level.

The least of several submodular functions is not submodular, but Σ_k min(f_k, c) is, and it is at
its highest just when every f_k reaches the level c. So greedy on that sum looks for a cover of c,
and bisection finds the highest c that it covers within the budget.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.arrays import Floats
from ...base.tolerances import LEVEL_TOLERANCE
from ...core.master import greedy_plans
from ..state import Search
from ..steps import as_step

MOST_HALVINGS = 200
# After so many halvings with no value at all, the optimum is taken to be 0.
_FRUITLESS_HALVINGS = 12
_DECAY = 0.01  # of the thresholds, in `auto`


def pruned(search: Search, x: Floats) -> Floats:
    """A cover without the units that it can spare, the dearest sources first."""
    assert search.level is not None
    enough = search.level * (1 - LEVEL_TOLERANCE / 2)
    feasible = search.feasible_set
    gains = search.gains(x)
    used = np.flatnonzero(x > feasible.lower)
    for source in used[np.argsort(-feasible.cost[used], kind="stable")].tolist():
        # Most sources can spare nothing, so one unit is tried before any bisection.
        spare = 0.0
        too_many = x[source] - feasible.lower[source] + 1
        while too_many - spare > 1:
            trial = (spare + too_many) // 2 if spare else 1.0
            if search.scenarios.score(gains.values + gains.of(source, -trial)) >= enough:
                spare = trial
            else:
                too_many = trial
        if spare:
            gains.add(source, -spare)
    return gains.x


def cover(search: Search, decay: float) -> None:
    """DRPC for the search's level, whatever it costs; and the same plan, pruned."""
    assert search.level is not None
    tracker = search.scenarios.track(search.feasible_set.lower)
    steps = greedy_plans.steps_in(search.scenarios, search.feasible_set, stride=1)
    unlimited = steps._replace(budget=math.inf)
    greedy_plans.cover(tracker, unlimited, search.clock, search.level, LEVEL_TOLERANCE / 2, decay)
    search.score(tracker.x)
    search.score(pruned(search, tracker.x))


def bisect(search: Search, decay: float, slack: float, precision: float) -> None:
    """Within the budget. `decay`, `slack` and `precision` are the thesis's ε, δ and γ.

    A level that fails still gives a plan, so every run is offered.
    """
    scenarios = search.scenarios
    feasible = search.feasible_set
    steps = greedy_plans.steps_in(scenarios, feasible, stride=1)
    covered = 0.0
    too_high = min(search.incumbent.bound, float(scenarios.values(feasible.upper).min()))
    level = too_high if scenarios.count == 1 else too_high / 2
    for halving in range(MOST_HALVINGS):
        tracker = scenarios.track(feasible.lower)
        greedy_plans.cover(tracker, steps, search.clock, level, slack, decay)
        if tracker.values.min() >= level * (1 - slack):
            covered = level
            greedy_plans.grow_minimum(tracker, search.strides, search.clock)  # spend what is left
        else:
            too_high = level
        search.score(tracker.x)
        is_precise = too_high - covered <= precision * too_high
        is_hopeless = not covered and not search.incumbent.value and halving >= _FRUITLESS_HALVINGS
        # One scenario needs no truncation, so its first run is the greedy plan.
        if is_precise or scenarios.count == 1 or is_hopeless or search.done:
            break
        level = (covered + too_high) / 2


def _is_a_plain_cover(search: Search) -> bool:
    return search.level is not None and search.feasible_set.plain and not search.scenarios.tail


@as_step("greedy cover", when=_is_a_plain_cover, always=True)
def greedy_cover(search: Search, effort: float) -> None:
    cover(search, _DECAY)
