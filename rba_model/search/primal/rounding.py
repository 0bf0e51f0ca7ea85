"""From a fractional point to plans."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Floats
from ...core.limits.nearest import rounded_plan
from ...core.limits.segments import plan_of
from ...core.master import greedy_plans
from ..state import Search

# A continuous plan is rounded to so many digits, or nudged, to be tried just past a step.
_DIGITS = 7
_NUDGE = 1e-7
# A level counts as bought if the relaxation buys more than one of these shares of it.
_LEVEL_SHARES = (0.5, 0.99)
_LEAST_SHARE = 1e-6  # of each scenario, so that greedy ignores none


def score_with_steps(search: Search, x: Floats) -> None:
    """Score a plan. A continuous one may stop a rounding error short of a step in a curve."""
    search.score(x)
    if search.scenarios.s_shaped and not search.integer and x.any():
        decimals = _DIGITS - int(np.log10(x.max()) // 1)
        for nudged in (np.round(x, decimals), x * (1 + _NUDGE)):
            search.score(search.feasible_set.tidied(nudged))


def score_rounded(search: Search, x: Floats) -> None:
    """Offer the plans that a fractional one suggests. Where it can, greedy spends what is left."""
    scenarios = search.scenarios
    feasible = search.feasible_set
    nearest = rounded_plan(feasible, x)
    if not feasible.plain or not feasible.integer or search.goal.hurdle:
        if nearest is not None:
            score_with_steps(search, nearest)
        return
    starts = [] if nearest is None else [nearest]
    starts.append(feasible.tidied(x))
    fill = search.relaxed.fill
    if not scenarios.diminishing and fill is not None:  # units short of a level are wasted
        for share in _LEVEL_SHARES:
            starts.append(feasible.tidied(plan_of(search.segments, (fill > share).astype(float))))
    shares = search.relaxed.shares + _LEAST_SHARE
    for start in starts:
        if search.done and search.best is not None:
            return
        search.score(
            greedy_plans.grow(scenarios.track(start), search.strides, search.clock, shares)
        )
