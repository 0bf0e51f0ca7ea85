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
    if not feasible.rows.any():
        feasible = _within_saturation(feasible, scenarios)
    indicators = feasible.indicators
    if not (indicators and feasible.integer):
        return feasible
    ruled = indicators.ruled(integer=True)
    if (feasible.upper[ruled] > 1).any():
        return feasible
    return replace(
        feasible,
        capacity=np.where(ruled, feasible.upper, feasible.capacity),
        cost=feasible.cost + indicators.fee,
        rows=feasible.rows + indicators.rows,
        indicators=None,
    )


def _within_saturation(feasible: FeasibleSet, scenarios: Scenarios) -> FeasibleSet:
    enough = np.maximum(scenarios.saturation, feasible.lower)
    if feasible.integer:
        enough = np.ceil(enough)
    is_free = feasible.cost == 0
    indicators = feasible.indicators
    if indicators:  # a source may have to be used, whether or not that wins anything
        enough = np.maximum(enough, np.maximum(indicators.least, indicators.counted))
        is_free &= ~indicators.ruled(feasible.integer)
    upper = np.minimum(feasible.upper, enough)
    return replace(
        feasible,
        lower=np.where(is_free, upper, feasible.lower),
        upper=upper,
        capacity=np.minimum(feasible.capacity, enough),
    )
