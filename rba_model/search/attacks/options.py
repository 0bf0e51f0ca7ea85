"""The amounts among which the planner chooses for each source.

A source's worth is concave in its units, so it lies under its tangent at any amount. The amounts at
which tangents are taken are the source's *anchors*. Each costs a pass over the source's edges, so
only the first few are valued, and their number is the source's *depth*. Larger amounts take the
tangent at the last anchor that was valued.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats, Ints
from ...core.limits.feasible_set import FeasibleSet

# A range with more amounts than twice this is cut into this many cells.
_CELLS = 32


class Options(NamedTuple):
    """Every source's options. Option 0 is to leave the source unused, and amounts never fall.

    Where units are whole and few, each amount is an option and its own anchor. Otherwise the range
    is cut into cells, and the options 2k + 1 and 2k + 2 are the two ends of cell k. Both ends take
    the same tangent, so each amount between them is a mixture of the two in both worth and cost.
    Where hazards move in levels, each amount up to the last level is an option, and all the larger
    ones are a single cell.
    """

    units: Floats  # sources × options
    cost: Floats  # sources × options, with the fee
    middle: Floats  # sources × options: the units at the middle of the option's cell
    anchor: Ints  # per option: its column in `anchors`, which is the same for all sources
    anchors: Floats  # sources × anchors, in units
    first: Ints  # per source: the first option that it may take
    last: Ints  # per source: the last
    ends_a_cell: Flags  # per option: whether it stays with the one before it


def options_of(feasible: FeasibleSet, usual_units: float, last_level: float = 0.0) -> Options:
    """Cells are narrowest below `usual_units`. No hazard has a level beyond `last_level` units. The
    feasible set must limit every source."""
    least = np.maximum(feasible.lower, 1.0 if feasible.integer else 0.0)  # if the source is used
    fee = np.zeros(len(least))
    if feasible.indicators:
        least = np.maximum(least, feasible.indicators.least)
        fee = feasible.indicators.fee
    is_usable = (feasible.upper >= least) & (feasible.upper > 0)
    span = np.where(is_usable, feasible.upper - least, 0.0)

    if feasible.integer and last_level and span.max() > last_level:
        anchors = np.add.outer(least, np.arange(last_level))
        units = np.column_stack([anchors, np.maximum(least + span, anchors[:, -1])])
        middle = np.column_stack([anchors, anchors[:, -1]])
        anchor = np.minimum(np.arange(int(last_level) + 1), int(last_level) - 1)
        last = np.minimum(span, last_level).astype(np.int64) + 1
        ends_a_cell = np.arange(len(anchor)) == last_level
    elif feasible.integer and span.max() < 2 * _CELLS:
        anchor = np.arange(int(span.max()) + 1)
        units = np.add.outer(least, anchor)
        middle = units
        anchors = units
        last = span.astype(np.int64) + 1
        ends_a_cell = np.zeros(len(anchor), bool)
    else:
        ends = _cell_ends(least, span, usual_units)
        # Each inner end is listed twice: as the top of one cell and the bottom of the next.
        units = np.repeat(ends, 2, axis=1)[:, 1:-1]
        middle = np.repeat(ends[:, :-1] + ends[:, 1:], 2, axis=1) / 2
        # Every other end is an anchor. It serves the cells on its two sides, or four options.
        anchors = ends[:, 1::2]
        anchor = np.arange(2 * _CELLS) // 4
        last = np.full(len(least), 2 * _CELLS)
        ends_a_cell = np.arange(2 * _CELLS) % 2 == 1

    def with_unused(table: Floats) -> Floats:
        return np.column_stack([np.zeros(len(least)), table])

    return Options(
        units=with_unused(units),
        cost=with_unused(feasible.cost[:, None] * units + fee[:, None]),
        middle=with_unused(middle),
        anchor=np.append(0, anchor),
        anchors=np.ascontiguousarray(anchors),
        first=np.where(feasible.lower > 0, 1, 0).astype(np.int64),
        last=np.where(is_usable, last, 0),
        ends_a_cell=np.append(False, ends_a_cell),
    )


def _cell_ends(least: Floats, span: Floats, usual_units: float) -> Floats:
    """Sources × (cells + 1), evenly spaced in log(1 + the units above `least` / `usual_units`)."""
    log_span = np.log1p(span / usual_units)
    log_ends = np.outer(log_span, np.linspace(0, 1, _CELLS + 1))
    ends: Floats = least[:, None] + usual_units * np.expm1(log_ends)
    ends[:, -1] = least + span  # rounding must not cut off the largest amount
    return ends


class Listed(NamedTuple):
    """Some options, source by source. Each array but `start` has an entry per listed option."""

    start: Ints  # per source, and one more: where its options begin
    source: Ints
    option: Ints  # its column in `Options`
    units: Floats
    cost: Floats
    middle: Floats  # the units by which the adversary decides whether the source fails
    column: Ints  # in a table of worths: 1 + the option's anchor, or 0 for the source's ceiling


def listed(options: Options, first: Ints, last: Ints, depth: Ints) -> Listed:
    """Each source's options from `first` to `last`, but for those that the knapsack cannot need.

    Past a source's first `depth` anchors, its options all lie on one tangent. The two ends of that
    line are enough, since the others are mixtures of them.
    """
    first_unvalued = np.searchsorted(options.anchor[1:], depth) + 1
    line_start = np.clip(first_unvalued, first, last)

    # List each source's options from `first` to `line_start`, and then `last` if that is another.
    counts = line_start - first + np.where(last > line_start, 2, 1)
    start = np.append(0, np.cumsum(counts))
    source = np.repeat(np.arange(len(first)), counts)
    option = first[source] + np.arange(len(source)) - start[source]
    option[start[1:] - 1] = last

    # The two ends of the line must meet the same attack, to cover the amounts between them.
    deciding_option = np.minimum(option, line_start[source])
    return Listed(
        start=start,
        source=source,
        option=option,
        units=options.units[source, option],
        cost=options.cost[source, option],
        middle=options.middle[source, deciding_option],
        column=np.minimum(options.anchor[option] + 1, depth[source]),
    )
