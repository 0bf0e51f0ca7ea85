"""The amounts among which the planner chooses for each source."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...core.limits.feasible_set import FeasibleSet

# A range with more amounts than twice this is cut into this many cells.
_CELLS = 32


class Options(NamedTuple):
    """Arrays of sources × options. Option 0 is to leave the source unused, and amounts never fall.

    A source's worth is concave in its units, so it lies under the tangent at any *anchor*. Where
    units are whole and few, each amount is an option and its own anchor. Otherwise the options are
    the two ends of each cell. Both take the same tangent, so every amount between them is covered.
    """

    units: Floats
    cost: Floats  # with the fee
    middle: Floats  # of the option's cell
    anchor: Ints  # the same for all sources, per option: its column in `anchors`
    anchors: Floats  # sources × anchors
    first: Ints  # per source, the first and the last option that it may take
    last: Ints
    exact: bool  # whether the options are all the amounts that there are


def options_of(feasible: FeasibleSet, usual_units: float) -> Options:
    """Cells are narrowest below `usual_units`. The feasible set must limit every source."""
    least = np.maximum(feasible.lower, 1.0 if feasible.integer else 0.0)
    fee = np.zeros(len(least))
    if feasible.indicators:
        least = np.maximum(least, feasible.indicators.least)
        fee = feasible.indicators.fee
    usable = (feasible.upper >= least) & (feasible.upper > 0)
    span = np.where(usable, feasible.upper - least, 0.0)

    exact = feasible.integer and span.max() < 2 * _CELLS
    if exact:
        anchor = np.arange(int(span.max()) + 1)
        units: Floats = np.add.outer(least, anchor)
        middle = anchors = units
        last = span.astype(np.int64) + 1
    else:
        growth = np.log1p(span / usual_units)
        ends = least[:, None] + usual_units * np.expm1(
            np.outer(growth, np.linspace(0, 1, _CELLS + 1))
        )
        ends[:, -1] = least + span
        units = np.repeat(ends, 2, axis=1)[:, 1:-1]
        middle = np.repeat(ends[:, :-1] + ends[:, 1:], 2, axis=1) / 2
        anchors = ends[:, 1::2]  # each serves the cells on its two sides
        anchor = np.arange(2 * _CELLS) // 4
        last = np.full(len(least), 2 * _CELLS)

    def with_unused(table: Floats) -> Floats:
        return np.column_stack([np.zeros(len(least)), table])

    return Options(
        units=with_unused(units),
        cost=with_unused(feasible.cost[:, None] * units + fee[:, None]),
        middle=with_unused(middle),
        anchor=np.append(0, anchor),
        anchors=np.ascontiguousarray(anchors),
        first=(feasible.lower > 0).astype(np.int64),
        last=np.where(usable, last, 0),
        exact=exact,
    )


class Listed(NamedTuple):
    """Some options, source by source, as flat arrays."""

    start: Ints  # per source, and one more
    source: Ints
    option: Ints
    units: Floats
    cost: Floats
    middle: Floats
    anchor: Ints  # the column of a table of worths; 0 is the source's ceiling


def listed(options: Options, first: Ints, last: Ints, depth: Ints) -> Listed:
    """The options from `first` to `last` that can be best, when each source's worth is known only
    at its first `depth` anchors. Past those it is a straight line, of which the ends are enough."""
    known = np.searchsorted(options.anchor[1:], depth) + 1  # the first option past them
    through = np.clip(known, first, last)
    counts = through - first + 1 + (last > through)
    start = np.append(0, np.cumsum(counts))
    source = np.repeat(np.arange(len(first)), counts)
    option = first[source] + np.arange(len(source)) - start[source]
    option[start[1:] - 1] = last
    # The two ends of that line must meet the same attack, to cover the amounts between them.
    deciding = np.minimum(option, through[source])
    return Listed(
        start=start,
        source=source,
        option=option,
        units=options.units[source, option],
        cost=options.cost[source, option],
        middle=options.middle[source, deciding],
        anchor=np.minimum(options.anchor[option] + 1, depth[source]),
    )
