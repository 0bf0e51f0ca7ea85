"""What would have to change for a source to enter or leave the plan."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import by_label
from ..base.tolerances import EXACT_GAP
from ..errors import InfeasibleError, UnsupportedError
from ..rules.data import ProblemData
from ..solving import door
from ..solving.outcome import figure_of
from ..solving.settings import Settings

# Costs are tried from this share of the present one to its inverse, until known to this share.
_FARTHEST, _PRECISION = 2.0**-12, 1e-3
_NOISE = 1e-7


def _optimum(declared: ProblemData, settings: Settings, **changes: Any) -> tuple[float, float]:
    """From below and from above, as a gain."""
    try:
        own = declared.rebuilt(**changes)
        found = door.solve(own, settings)
    except InfeasibleError:
        return -math.inf, -math.inf
    if found.stopped == "interrupted":
        raise KeyboardInterrupt
    sense = own.goal.sense
    return sense * figure_of(own, found), sense * found.bound


def _with(values: Floats, s: int, own: float) -> Floats:
    return np.where(np.arange(len(values)) == s, own, values)


def _break_even(
    declared: ProblemData, settings: Settings, s: int, without: tuple[float, float]
) -> list[float]:
    """The highest cost at which the source is proven to improve the plan, and the lowest at which
    it is proven not to."""
    now, noise = declared.cost[s] or declared.cost.max(), _NOISE * abs(without[0])

    @cache
    def verdict(cost: float) -> int:
        low, high = _optimum(declared, settings, cost=_with(declared.cost, s, cost))
        closed = high - low <= 2 * EXACT_GAP * abs(high) and without[1] - without[
            0
        ] <= 2 * EXACT_GAP * abs(high)
        if low > (without[0] if closed else without[1]) + noise:
            return 1
        return -1 if closed or high <= without[0] + noise else 0

    def edge(least: int) -> tuple[float, float]:
        """Between a cost whose verdict is at least this, and one whose verdict is lower."""
        low, high = (now, math.inf) if verdict(now) >= least else (0.0, now)
        while high > low * (1 + _PRECISION) and now * _FARTHEST < high and low < now / _FARTHEST:
            cost = 4 * low if math.isinf(high) else math.sqrt(low * high) or high / 4
            low, high = (cost, high) if verdict(cost) >= least else (low, cost)
        return low, high

    return [edge(1)[0], edge(0)[1]]


def break_even(
    declared: ProblemData, x: Floats, now: tuple[float, float], sources: Any, settings: Settings
) -> pd.DataFrame:
    """`now` has the plan's objective and bound."""
    if declared.criterion.needs_optima:
        raise UnsupportedError(
            f"{declared.criterion.name.capitalize()} is against optima that change with every "
            "cost, so it has no break-even."
        )
    named = [sources] if isinstance(sources, str | tuple) or not np.iterable(sources) else sources
    chosen = by_label(
        1 if sources is None else dict.fromkeys(named, 1), declared.sources, "sources", 0.0
    )
    least, most = (declared.goal.sense * each for each in now)
    if most - least > EXACT_GAP * abs(most):
        low, high = _optimum(declared, settings)
        least, most = max(least, low), min(most, high)
    # Where a rule asks for spend, a dearer source may be a better one.
    wanted = any(
        each.on == "spend" and (math.isfinite(each.lower) or row.min() < 0)
        for each, row in zip(declared.constraints, declared.rows)
    )
    rows = []
    for s in np.flatnonzero(chosen).tolist():
        if x[s]:
            other = without = _optimum(declared, settings, capacity=_with(declared.capacity, s, 0))
        else:
            without = (declared.goal.sense * now[0], most)
            entry = declared.minimum_if_used[s] or min(1.0, declared.capacity[s] or 1.0)
            other = _optimum(declared, settings, minimum=_with(declared.minimum, s, entry))
        known = not wanted and math.isfinite(without[0])
        costs = _break_even(declared, settings, s, without) if known else [math.nan] * 2
        rows.append(
            [
                bool(x[s]),
                max(least - other[1], 0.0),
                max(most - other[0], 0.0),
                declared.cost[s],
                *costs,
            ]
        )
    columns = ["used", "loss_low", "loss_high", "cost", "break_even_low", "break_even_high"]
    return pd.DataFrame(rows, declared.sources[chosen > 0].rename("source"), columns)
