"""The least budget that reaches a level, from solves within one budget after another."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Generator
from typing import NamedTuple

from ..base.tolerances import LEVEL_TOLERANCE
from ..base.work import SECOND
from ..core.master.goals import Goal
from .incumbent import Incumbent
from .primal.saturation import pruned
from .slices import Pause, Pieces
from .state import Search, SearchOptions
from .steps import as_step, is_set_cover

# The gap of the first solves, which only find where the answer lies.
ROUGH_GAP = 0.03
# The work before the ladder of budgets begins. A problem that is soon solved does without it.
LADDER_DELAY = 0.15 * SECOND
_MOST_TRIALS = 14
_TRIAL_EFFORT = 1 / 8
# A bound this share of the wanted gap under a cover's cost closes that gap, with room for rounding.
_PROVING_SHARE = 0.9
_ROUNDING = 1e-9
_STRIDE = 4  # by which the saving grows after a success, and shrinks after a proof
# The cost moves more than the value, so a solve's gap is finer than the cover's: at first by the
# first of these factors, and at most by the second.
_FINER = 8
_FINEST = 500
# While a cover costs this many times the bound, the next budget is their geometric mean.
_FAR = 4


class Trial(NamedTuple):
    """Within some budget, a plan gets `value`, and none passes `bound`."""

    value: float
    bound: float


def lower_the_cost(
    best: Incumbent,
    wanted: float,
    least: float,
    solve: Callable[[float, float], Generator[Pause, None, Trial]],
    done: Callable[[], bool],
    concave: bool = False,
) -> Pieces:
    """Try ever smaller budgets, down to `least`, until the gap is the one `wanted` or no solve can
    tell more. `solve(budget, gap)` offers its own plans to the incumbent."""
    feasible = best.feasible_set
    enough = best.goal.needed(0.0) * (1 - LEVEL_TOLERANCE)
    cost_step = feasible.cost_step
    # Each budget is below the best cover's cost by the share `saving`. If it is too small to reach
    # the level, the least saving proves the gap that is wanted.
    least_saving = saving = _PROVING_SHARE * wanted
    fine_gap = wanted / _FINER
    gap = max(fine_gap, ROUGH_GAP)
    last_undecided = best.bound
    while not done():
        cost_before = min(best.cost, feasible.budget + cost_step)
        budget = _next_budget(best.bound, cost_before, saving, cost_step, least)
        if budget < least:
            return
        trial = yield from solve(budget, gap)
        if trial.bound < enough:  # no cover is as cheap as this
            best.tighten(min(math.floor(budget) + 1 if cost_step else budget, best.cost))
            saving = max(saving / _STRIDE, least_saving)
            gap = fine_gap
        elif best.cost < cost_before * (1 - saving / 2):  # a cheaper cover was found
            # A concave plan that was scaled down to its level is near the optimum already.
            was_scaled = concave and best.cost < budget * (1 - _ROUNDING)
            saving = least_saving if was_scaled else _STRIDE * saving
            gap = max(fine_gap, gap / 10)
        elif gap > wanted / _FINEST and trial.value >= trial.bound * (1 - 2 * gap):
            fine_gap = gap = min(fine_gap, gap / _FINER)  # a finer solve may tell
        elif last_undecided == budget or cost_before * (1 - saving) <= best.bound:
            return
        else:  # this solve cannot tell, but one at a smaller budget may
            last_undecided = budget
            saving *= _STRIDE


def _next_budget(bound: float, cost: float, saving: float, cost_step: float, least: float) -> float:
    if 0 < _FAR * bound < cost:
        return max(math.sqrt(bound * cost), least)
    halfway = (bound + cost) / 2
    return min(max(cost * (1 - saving), halfway), cost - cost_step)


def _is_a_general_cover(search: Search) -> bool:
    return search.level is not None and not is_set_cover(search)


@as_step("smaller budgets", when=_is_a_general_cover)
def smaller_budgets(search: Search, effort: float) -> Pieces:
    feasible = search.feasible_set
    trials = itertools.count()

    def solve(budget: float, gap: float) -> Generator[Pause, None, Trial]:
        within = feasible.with_budget(budget)
        options = SearchOptions(threshold=search.level)
        with search.restricted(within, goal=Goal(), gap=gap, options=options) as trial:
            search.above(trial, _TRIAL_EFFORT * effort)
        if trial.best is not None and feasible.plain:
            search.score(pruned(search, trial.best))
        yield Pause(is_catching_up=True)  # the trials prove most at their end
        return Trial(trial.incumbent.value, trial.incumbent.bound)

    def done() -> bool:
        return search.done or next(trials) >= _MOST_TRIALS

    least = feasible.spend(feasible.lower)
    yield from lower_the_cost(search.incumbent, search.gap, least, solve, done)
