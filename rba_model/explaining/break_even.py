"""What would have to change for a source to enter or leave the plan."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats
from ..base.checks import by_label
from ..base.tolerances import EXACT_GAP
from ..errors import InfeasibleError, UnsupportedError
from ..rules.data import ProblemData
from ..solving import door
from ..solving.outcome import figure_of
from ..solving.settings import Settings

_FARTHEST = 2.0**-12  # costs are tried from this share of the present one to its inverse
_WIDENING = 4  # the factor between costs, until one on each side of the threshold is known
_PRECISION = 1e-3  # the share of a break-even cost to which it is found
_NOISE = 1e-7  # a gain below this share of the optimum may be a solver's rounding
_COLUMNS = ["used", "loss_low", "loss_high", "cost", "break_even_low", "break_even_high"]


class _Interval(NamedTuple):
    """Two numbers between which an optimum, or a threshold, lies."""

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low


class _Verdict(Enum):
    """What is proven about whether a source improves the plan."""

    IMPROVES = auto()
    UNDECIDED = auto()
    DOES_NOT_IMPROVE = auto()


def _optimum(declared: ProblemData, settings: Settings, **changes: Any) -> _Interval:
    """The optimum with some arguments changed. A cover's cost is negated, so more is better."""
    try:
        changed = declared.rebuilt(**changes)
        outcome = door.solve(changed, settings)
    except InfeasibleError:
        return _Interval(-math.inf, -math.inf)
    if outcome.stopped == "interrupted":
        raise KeyboardInterrupt
    sense = changed.goal.sense
    return _Interval(sense * figure_of(changed, outcome), sense * outcome.bound)


def _with_entry(values: Floats, s: int, entry: float) -> Floats:
    return np.where(np.arange(len(values)) == s, entry, values)


def _verdict(with_source: _Interval, without: _Interval) -> _Verdict:
    noise = _NOISE * abs(without.low)
    tolerance = 2 * EXACT_GAP * abs(with_source.high)
    if with_source.width <= tolerance and without.width <= tolerance:
        # Both solves are exact, so their plans can be compared.
        improves = with_source.low > without.low + noise
        return _Verdict.IMPROVES if improves else _Verdict.DOES_NOT_IMPROVE
    if with_source.low > without.high + noise:
        return _Verdict.IMPROVES
    if with_source.high <= without.low + noise:
        return _Verdict.DOES_NOT_IMPROVE
    return _Verdict.UNDECIDED


def _threshold(holds_at: Callable[[float], bool], start: float) -> _Interval:
    """A cost at which something holds and a higher one at which it fails, by geometric bisection.

    An end is 0 or infinite if the search found no cost on that side.
    """
    low = 0.0
    high = math.inf
    cost = start
    while True:
        if holds_at(cost):
            low = cost
        else:
            high = cost
        is_in_range = start * _FARTHEST < high and low < start / _FARTHEST
        if not (is_in_range and high > low * (1 + _PRECISION)):
            return _Interval(low, high)
        if math.isinf(high):
            cost = _WIDENING * low
        elif low * high == 0:
            cost = high / _WIDENING
        else:
            cost = math.sqrt(low * high)


def _break_even_cost(
    declared: ProblemData, settings: Settings, s: int, without: _Interval
) -> _Interval:
    """The highest cost at which source s is proven to improve the plan, and the lowest at which
    it is proven not to. `without` is the optimum when the source has no units."""
    start = declared.cost[s] or declared.cost.max()

    @cache  # the two searches share their solves until a verdict is undecided
    def verdict_at(cost: float) -> _Verdict:
        with_source = _optimum(declared, settings, cost=_with_entry(declared.cost, s, cost))
        return _verdict(with_source, without)

    improves = _threshold(lambda cost: verdict_at(cost) is _Verdict.IMPROVES, start)
    may_improve = _threshold(lambda cost: verdict_at(cost) is not _Verdict.DOES_NOT_IMPROVE, start)
    return _Interval(improves.low, may_improve.high)


def _chosen(declared: ProblemData, sources: Any) -> Flags:
    """The sources that the user asked about: all of them, one label, or a list of labels."""
    if sources is None:
        return np.ones(len(declared.sources), bool)
    is_one_label = isinstance(sources, str | tuple) or not np.iterable(sources)
    labels = [sources] if is_one_label else sources
    return by_label(dict.fromkeys(labels, 1), declared.sources, "sources", 0.0) > 0


def _some_rule_asks_for_spend(declared: ProblemData) -> bool:
    """If so, a dearer source may be a better one, and no one cost divides good from bad."""
    return any(
        rule.on == "spend" and (math.isfinite(rule.lower) or row.min() < 0)
        for rule, row in zip(declared.constraints, declared.rows)
    )


def _entry_units(declared: ProblemData, s: int) -> float:
    """What an unused source must take to count as entering the plan."""
    if declared.minimum_if_used[s]:
        return float(declared.minimum_if_used[s])
    return float(declared.capacity[s]) if 0 < declared.capacity[s] < 1 else 1.0


def break_even(
    declared: ProblemData,
    x: Floats,
    objective: float,
    bound: float,
    sources: Any,
    settings: Settings,
) -> pd.DataFrame:
    """The table of `Result.break_even`, for plan x with its objective and its bound."""
    if declared.criterion.needs_optima:
        raise UnsupportedError(
            f"{declared.criterion.name.capitalize()} is against optima that change with every "
            "cost, so it has no break-even."
        )
    chosen = _chosen(declared, sources)
    sense = declared.goal.sense
    optimum = _Interval(sense * objective, sense * bound)
    if optimum.width > EXACT_GAP * abs(optimum.high):
        solved_again = _optimum(declared, settings)
        optimum = _Interval(
            max(optimum.low, solved_again.low), min(optimum.high, solved_again.high)
        )
    cheaper_is_better = not _some_rule_asks_for_spend(declared)

    rows = []
    for s in np.flatnonzero(chosen).tolist():
        # `flipped` is the optimum when a used source must leave, or an unused one must enter.
        is_used = bool(x[s])
        if is_used:
            flipped = _optimum(declared, settings, capacity=_with_entry(declared.capacity, s, 0))
            without = flipped
        else:
            minimum = _with_entry(declared.minimum, s, _entry_units(declared, s))
            flipped = _optimum(declared, settings, minimum=minimum)
            without = _Interval(sense * objective, optimum.high)
        loss_low = max(optimum.low - flipped.high, 0.0)
        loss_high = max(optimum.high - flipped.low, 0.0)
        threshold = _Interval(math.nan, math.nan)
        if cheaper_is_better and math.isfinite(without.low):
            threshold = _break_even_cost(declared, settings, s, without)
        rows.append([is_used, loss_low, loss_high, declared.cost[s], threshold.low, threshold.high])
    return pd.DataFrame(rows, declared.sources[chosen].rename("source"), _COLUMNS)
