"""The least budget that reaches a level, from solves within one budget after another."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

from ..base.tolerances import LEVEL_TOLERANCE
from ..core.master.goals import Goal
from .incumbent import Incumbent
from .primal.saturation import pruned
from .state import Search, SearchOptions
from .steps import as_step, is_set_cover

# The gap of the first solves, which only find where the answer lies.
ROUGH_GAP = 0.03
_MOST_TRIALS = 14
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
    solve: Callable[[float, float], Trial],
    done: Callable[[], bool],
    concave: bool = False,
) -> None:
    """Try ever smaller budgets, down to `least`, until the gap is the one `wanted` or no solve can
    tell more. `solve(budget, gap)` offers its own plans to the incumbent."""
    feasible, enough = best.feasible_set, best.goal.needed(0.0) * (1 - LEVEL_TOLERANCE)
    unit = 1.0 if feasible.integer and feasible.whole_costs else 0.0
    stride, fine = 0.9 * wanted, wanted / 8
    hopeless, gap = best.bound, max(fine, ROUGH_GAP)  # the last budget at which nothing was found
    while not done():
        before = min(best.cost, feasible.budget + unit)
        budget = min(max(before * (1 - stride), (best.bound + before) / 2), before - unit)
        if 0 < _FAR * best.bound < before:
            budget = max(math.sqrt(best.bound * before), least)
        if budget < least:
            return
        found = solve(budget, gap)
        if found.bound < enough:
            best.tighten(min(math.floor(budget) + 1 if unit else budget, best.cost))
            stride, gap = max(stride / 4, 0.9 * wanted), fine
        elif best.cost < before * (1 - stride / 2):
            slid = best.cost < budget * (1 - 1e-9) and concave
            stride, gap = 0.9 * wanted if slid else 4 * stride, max(fine, gap / 10)
        elif gap > wanted / 500 and found.value >= found.bound * (1 - 2 * gap):
            fine = gap = min(fine, gap / 8)
        elif hopeless == budget or before * (1 - stride) <= best.bound:
            return
        else:  # this solve cannot tell, but one at a smaller budget may
            hopeless, stride = budget, 4 * stride


@as_step(
    "smaller budgets", when=lambda search: search.level is not None and not is_set_cover(search)
)
def smaller_budgets(search: Search, effort: float) -> None:
    feasible, trials = search.feasible_set, itertools.count()

    def solve(budget: float, gap: float) -> Trial:
        asked = {"goal": Goal(), "gap": gap, "options": SearchOptions(threshold=search.level)}
        with search.restricted(feasible.with_budget(budget), **asked) as trial:
            search.above(trial, effort / 8)
        if trial.best is not None and feasible.plain:
            search.score(pruned(search, trial.best))
        return Trial(trial.incumbent.value, trial.incumbent.bound)

    def done() -> bool:
        return search.done or next(trials) >= _MOST_TRIALS

    lower_the_cost(search.incumbent, search.gap, feasible.spend(feasible.lower), solve, done)
