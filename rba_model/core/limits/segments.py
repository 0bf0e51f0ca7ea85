"""Plans as chains of segments: the variables of every relaxation and of the MILP.

A source's units from its minimum up are split at each level where some curve changes. `fill[j]`,
from 0 to 1, is the share of segment j that a plan uses, and never rises along a chain. A source
whose hazards are all smooth has one segment. A switched source's first segment ends at its minimum
buy, which may be 0, and its fill says how far the source counts as used.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats, Ints, owners, starts
from ...base.jit import lean_kernel, subroutine
from ..influence.form import KIND, SIZE, SOURCE, STEP, TABLE, Form
from .feasible_set import FeasibleSet


class Segments(NamedTuple):
    start: Ints  # per source
    source: Ints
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
    longest = feasible.upper.copy() if every_level else np.zeros(len(feasible.upper))
    np.maximum.at(longest, tables[:, SOURCE], tables[:, SIZE].astype(float))
    runs = starts(
        np.maximum(np.minimum(longest, feasible.upper) - feasible.lower, 0).astype(np.int64)
    )
    owner = owners(runs)
    consecutive = feasible.lower[owner] + np.arange(len(owner)) - runs[owner] + 1
    has_indicator, first = feasible.has_indicator, feasible.lower
    if feasible.indicators:
        first = np.where(
            has_indicator, np.maximum(feasible.indicators.least, feasible.integer), first
        )
    source = np.concatenate(
        [owner, steps[:, SOURCE], np.arange(len(longest)), np.flatnonzero(has_indicator)]
    )
    high = np.concatenate([consecutive, steps[:, SIZE], feasible.upper, first[has_indicator]])
    order = np.lexsort((high, source))
    source, high = source[order], high[order]
    kept = np.where(has_indicator[source], high >= first[source], high > first[source])
    kept &= high <= feasible.upper[source]
    kept[1:] &= (np.diff(source) != 0) | (np.diff(high) != 0)
    source, high = source[kept], high[kept]
    low = feasible.lower[source]
    follows = np.flatnonzero(np.diff(source) == 0) + 1
    low[follows] = high[follows - 1]
    start = starts(np.bincount(source, minlength=len(longest)))
    return Segments(start, source, low, high, feasible.lower)


def fill_of(segments: Segments, x: Floats) -> Floats:
    """The fill of a plan. A plan between two levels counts as a mixture of them."""
    used, width = x[segments.source] - segments.low, segments.high - segments.low
    return np.clip(np.divide(used, width, out=np.sign(used), where=width > 0), 0, 1)


def plan_of(segments: Segments, fill: Floats) -> Floats:
    added = fill * (segments.high - segments.low)
    return segments.lower + np.bincount(segments.source, added, len(segments.lower))


def mixture_of(segments: Segments, has_indicator: Flags, x: Floats, used: Floats) -> Floats:
    """The fill with about x's units, in which each switched source is `used` so much."""
    share = np.where(has_indicator, np.clip(used, 0, 1), 1.0)
    dose = np.divide(x, share, out=np.zeros(len(x)), where=share > 0)
    fill = fill_of(segments, dose)
    fill[segments.start[:-1][has_indicator]] = 1.0
    mixed: Floats = fill * share[segments.source]
    return mixed


def use_of(segments: Segments, has_indicator: Flags, fill: Floats) -> Floats:
    """Per source, how far it counts as used; 1 unless it is switched."""
    used = np.ones(len(has_indicator))
    used[has_indicator] = fill[segments.start[:-1][has_indicator]]
    return used


def pool_adjacent(start: Ints, values: Floats, weights: Floats) -> None:
    """Weighted isotonic regression, in place: make each chain of `values` non-increasing."""
    if (longest := longest_chain(start)) > 1:
        _pool_kernel(start, values, weights, np.empty((longest, 3)))


def longest_chain(start: Ints) -> int:
    return int((start[1:] - start[:-1]).max(initial=0))


@subroutine
def pool(start: Ints, values: Floats, weights: Floats, blocks: Floats) -> None:
    """`blocks` has room for the longest chain: each block's mean, its mass and its first place."""
    for chain in range(len(start) - 1):
        top = -1
        for j in range(start[chain], start[chain + 1]):
            mean, mass, first = values[j], weights[j], float(j)
            while top >= 0 and blocks[top, 0] < mean:
                both = blocks[top, 1] + mass
                mean = (blocks[top, 0] * blocks[top, 1] + mean * mass) / both
                mass, first, top = both, blocks[top, 2], top - 1
            top += 1
            blocks[top, 0], blocks[top, 1], blocks[top, 2] = mean, mass, first
        for j in range(start[chain + 1] - 1, start[chain] - 1, -1):
            top -= j < blocks[top, 2]
            values[j] = blocks[top, 0]


@lean_kernel
def _pool_kernel(start: Ints, values: Floats, weights: Floats, blocks: Floats) -> None:
    pool(start, values, weights, blocks)
