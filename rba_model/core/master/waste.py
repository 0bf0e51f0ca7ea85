"""The feasible set, narrowed to the plans that waste nothing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..limits.feasible_set import FeasibleSet
from .scenarios import Scenarios


def without_waste(feasible: FeasibleSet, scenarios: Scenarios) -> FeasibleSet:
    """Without the units that change nothing, and with all that are free.

    A side constraint might need the former or forbid the latter. Where a source then takes one
    unit or none, a rule on its use is one on its units.
    """
    indicators, lower = feasible.indicators, feasible.lower
    if not feasible.rows.any():
        enough = np.maximum(scenarios.saturation, lower)
        enough = np.ceil(enough) if feasible.integer else enough
        free = feasible.cost == 0
        if indicators:
            enough = np.maximum(enough, np.maximum(indicators.least, indicators.counted))
            free &= ~indicators.ruled(feasible.integer)
        useful, capacity = np.minimum(feasible.upper, enough), np.minimum(feasible.capacity, enough)
        lower = np.where(free, useful, lower)
        feasible = replace(feasible, lower=lower, upper=useful, capacity=capacity)
    if not (indicators and feasible.integer):
        return feasible
    if (feasible.upper[ruled := indicators.ruled(True)] <= 1).all():
        capacity = np.where(ruled, feasible.upper, feasible.capacity)
        cost, rows = feasible.cost + indicators.fee, feasible.rows + indicators.rows
        return replace(feasible, capacity=capacity, cost=cost, rows=rows, indicators=None)
    return feasible
