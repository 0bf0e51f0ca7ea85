"""Plans as chains of segments: the variables of every relaxation and of the MILP.

A source's units from its minimum up are split at each level where some curve changes. `fill[j]`,
from 0 to 1, is the share of segment j that a plan uses, and never rises along a chain. A source
whose hazards are all smooth has one segment. If a source has an indicator, its first segment ends
at its minimum buy, which may be 0, and that fill says how far the source counts as used.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats, Ints, owners, starts
from ...base.jit import lean_kernel, subroutine
from ..influence.form import KIND, SIZE, SOURCE, STEP, TABLE, Form
from .feasible_set import FeasibleSet

# The columns of a table of pooled blocks: its mean, its weight and its first place.
_MEAN, _MASS, _FIRST = range(3)


class Segments(NamedTuple):
    start: Ints  # per source
    source: Ints  # per segment, as are its two ends in units
    low: Floats
    high: Floats
    lower: Floats  # per source


def whole_ranges(feasible: FeasibleSet) -> Segments:
    """One segment for each source that is free to move."""
    movable = feasible.upper > feasible.lower
    source = np.flatnonzero(movable)
    return Segments(
        starts(movable), source, feasible.lower[source], feasible.upper[source], feasible.lower
    )


def split_at_levels(form: Form, feasible: FeasibleSet, every_level: bool = False) -> Segments:
    """Segments that end wherever a curve of `form` changes, or at every whole number."""
    tables = form.groups[form.groups[:, KIND] == TABLE]
    steps = form.groups[form.groups[:, KIND] == STEP]
    if not (every_level or len(tables) or len(steps) or feasible.indicators):
        return whole_ranges(feasible)
    # Each whole number is an end, up to the end of a source's longest table.
    tabulated = feasible.upper.copy() if every_level else np.zeros(len(feasible.upper))
    np.maximum.at(tabulated, tables[:, SOURCE], tables[:, SIZE].astype(float))
    counts = np.maximum(np.minimum(tabulated, feasible.upper) - feasible.lower, 0)
    runs = starts(counts.astype(np.int64))
    owner = owners(runs)
    consecutive = feasible.lower[owner] + np.arange(len(owner)) - runs[owner] + 1
    # So is each step, each source's upper limit, and the least that it takes if it is used.
    has_indicator = feasible.has_indicator
    least = feasible.lower
    if feasible.indicators:
        least_buy = np.maximum(feasible.indicators.least, 1.0 if feasible.integer else 0.0)
        least = np.where(has_indicator, least_buy, least)
    every_source = np.arange(len(feasible.upper))
    source = np.concatenate([owner, steps[:, SOURCE], every_source, every_source[has_indicator]])
    high = np.concatenate([consecutive, steps[:, SIZE], feasible.upper, least[has_indicator]])

    order = np.lexsort((high, source))
    source = source[order]
    high = high[order]
    kept = np.where(has_indicator[source], high >= least[source], high > least[source])
    kept &= high <= feasible.upper[source]
    kept[1:] &= (np.diff(source) != 0) | (np.diff(high) != 0)
    source = source[kept]
    high = high[kept]
    low = feasible.lower[source]
    follows = np.flatnonzero(np.diff(source) == 0) + 1
    low[follows] = high[follows - 1]
    start = starts(np.bincount(source, minlength=len(every_source)))
    return Segments(start, source, low, high, feasible.lower)


def fill_of(segments: Segments, x: Floats) -> Floats:
    """The fill of a plan. A plan between two levels counts as a mixture of them."""
    used = x[segments.source] - segments.low
    width = segments.high - segments.low
    return np.clip(np.divide(used, width, out=np.sign(used), where=width > 0), 0, 1)


def plan_of(segments: Segments, fill: Floats) -> Floats:
    added = fill * (segments.high - segments.low)
    return segments.lower + np.bincount(segments.source, added, len(segments.lower))


def mixture_of(segments: Segments, has_indicator: Flags, x: Floats, used: Floats) -> Floats:
    """The fill with about x's units, in which each source with an indicator is `used` so much."""
    share = np.where(has_indicator, np.clip(used, 0, 1), 1.0)
    units_if_used = np.divide(x, share, out=np.zeros(len(x)), where=share > 0)
    fill = fill_of(segments, units_if_used)
    fill[segments.start[:-1][has_indicator]] = 1.0
    mixed: Floats = fill * share[segments.source]
    return mixed


def use_of(segments: Segments, has_indicator: Flags, fill: Floats) -> Floats:
    """Per source, how far it counts as used; 1 unless it has an indicator."""
    used = np.ones(len(has_indicator))
    used[has_indicator] = fill[segments.start[:-1][has_indicator]]
    return used


def pool_adjacent(start: Ints, values: Floats, weights: Floats) -> None:
    """Weighted isotonic regression, in place: make each chain of `values` non-increasing."""
    longest = longest_chain(start)
    if longest > 1:
        _pool_kernel(start, values, weights, np.empty((longest, 3)))


def longest_chain(start: Ints) -> int:
    return int((start[1:] - start[:-1]).max(initial=0))


@subroutine
def pool(start: Ints, values: Floats, weights: Floats, blocks: Floats) -> None:
    """Pool adjacent violators. `blocks` is the longest chain × 3, and holds a stack of them."""
    for chain in range(len(start) - 1):
        top = -1
        for j in range(start[chain], start[chain + 1]):
            mean = values[j]
            mass = weights[j]
            first = float(j)
            while top >= 0 and blocks[top, _MEAN] < mean:
                both = blocks[top, _MASS] + mass
                mean = (blocks[top, _MEAN] * blocks[top, _MASS] + mean * mass) / both
                mass = both
                first = blocks[top, _FIRST]
                top -= 1
            top += 1
            blocks[top, _MEAN] = mean
            blocks[top, _MASS] = mass
            blocks[top, _FIRST] = first
        for j in range(start[chain + 1] - 1, start[chain] - 1, -1):
            if j < blocks[top, _FIRST]:
                top -= 1
            values[j] = blocks[top, _MEAN]


@lean_kernel
def _pool_kernel(start: Ints, values: Floats, weights: Floats, blocks: Floats) -> None:
    pool(start, values, weights, blocks)
