"""What one more of each binding limit is worth, from the slopes at the best plan."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.checks import as_text
from ..base.tolerances import TIGHT
from .state import DrawSearch

# Prices belong to the optimum, so a plan further from it than this has none.
_NEAR = 0.01
# A price under this share of the usual slope is none.
_NEGLIGIBLE = 1e-4


def price_list(search: DrawSearch) -> list[dict[str, Any]]:
    """A record for each limit that has a price. For a cover, `worth` is the cost saved."""
    y = search.best
    declared = search.declared
    goal = search.goal
    scoring = search.scoring
    # On S-shapes, only a mean has a mixture that is known to be right for the plan.
    is_settled = search.surface.is_concave and search.incumbent.gap <= _NEAR
    if y is None or not (is_settled or scoring.is_a_mean) or not search.decisions.spend(y):
        return []
    shares = search.mixture * scoring.factor
    if not shares.any():
        return []
    cost = search.decisions.spend(y)
    budget_binds = cost >= declared.budget * (1 - TIGHT)
    decisions = search.decisions
    if search.has_a_target and not budget_binds:
        decisions = decisions.with_budget(cost)
    slopes = search.surface.mixed(shares).tangent(y).slopes
    _, usual = decisions.moderate(slopes)
    _, row_prices, reduced = decisions.linear_gain(slopes - goal.hurdle * decisions.cost, y, False)

    rate = float(row_prices[0])
    prices: list[tuple[str, float, float]] = []
    factor = 1.0
    shortfall = goal.min_return - goal.hurdle - rate
    if goal.level is not None:
        if rate <= 0:
            return []
        factor = 1 / rate  # one more of value lets a cover spend this much less
        prices.append(("level", goal.level, -factor))
    elif budget_binds:
        prices.append(("budget", declared.budget, rate))
    elif goal.min_return and rate > _NEGLIGIBLE * usual and shortfall > 0:
        factor = 1 + rate / shortfall  # one more of value lets the plan spend, and so earn, more
        prices.append(("min_return", goal.min_return, -rate * cost / shortfall))

    goals = len(prices)
    activity = decisions.rows @ y
    ends = np.where(row_prices > 0, decisions.row_upper, decisions.row_lower)
    binds = np.abs(activity - ends) <= _NEGLIGIBLE * decisions.row_sizes
    for row, (name, rule) in enumerate(zip(declared.names, declared.constraints), start=1):
        worth = float(row_prices[row])
        size = decisions.row_sizes[row] / decisions.size.sum()
        if binds[row] and abs(worth) * size > _NEGLIGIBLE**2 * usual:
            prices.append((name, rule.upper if worth > 0 else rule.lower, factor * worth))
    is_priced = np.abs(reduced) > _NEGLIGIBLE * usual
    at_capacity = is_priced & (reduced > 0) & (y >= decisions.capacity * (1 - TIGHT))
    at_minimum = is_priced & (reduced < 0) & (y > 0) & (y <= decisions.minimum * (1 + TIGHT))
    for word, flags in (("capacity", at_capacity), ("minimum", at_minimum)):
        for amount in np.flatnonzero(flags).tolist():
            name = f"{word} of {as_text(decisions.labels[amount])}"
            prices.append((name, float(y[amount]), factor * float(reduced[amount])))
    prices[goals:] = sorted(prices[goals:], key=lambda price: -abs(price[2]))
    return [dict(zip(("limit", "at", "worth"), price)) for price in prices]
