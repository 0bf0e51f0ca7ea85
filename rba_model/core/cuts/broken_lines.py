"""A broken line above each curve. On a smooth one, it is usually within a few parts in 1,000."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints, owners, starts
from ..curves.by_target import Curves
from ..curves.shapes import AT_LEAST, POINTS, Shape
from ..influence.form import SURE
from .envelope import Lines

CORNERS = 96
# The first corner after 0 is at this share of the curve's size, and the others grow by one factor.
_FIRST_SHARE = 2e-3
# A step is climbed over this share of the way to it.
_STEP_WIDTH = 1e-6


class BrokenLines(NamedTuple):
    """Each begins at an exposure of 0, and never falls."""

    start: Ints  # per line, and one more: where its corners begin
    x: Floats
    y: Floats
    of: Ints  # per target: its line


def above_sure_edges(targets: int) -> BrokenLines:
    """Where each edge is either missing or sure, no exposure lies between 0 and SURE."""
    return BrokenLines(
        start=np.array([0, 2]),
        x=np.array([0.0, SURE]),
        y=np.array([0.0, 1.0]),
        of=np.zeros(targets, np.int64),
    )


def above(curves: Curves, most: Floats) -> BrokenLines:
    """Each holds up to the `most` exposure of any of its targets."""
    ends = np.zeros(len(curves.listed))
    np.maximum.at(ends, curves.of, most)
    corners = [_corners_of(shape, end) for shape, end in zip(curves.listed, ends.tolist())]
    start = starts(np.array([len(of_a_curve) for of_a_curve in corners]))
    x = np.concatenate(corners)

    # A line lies above the curve between each two corners, and a corner is the higher of its two.
    is_last = np.zeros(len(x), bool)
    is_last[start[1:] - 1] = True
    left = np.flatnonzero(~is_last)
    low = x[left]
    high = x[left + 1]
    between = Lines(Curves(curves.listed, owners(start)[left]), low, high)
    intercept, slope = between((low + high) / 2)
    y = np.zeros(len(x))
    y[left] = intercept + slope * low
    y[left + 1] = np.maximum(y[left + 1], intercept + slope * high)
    rising = [np.maximum.accumulate(np.maximum(each, 0.0)) for each in np.split(y, start[1:-1])]
    return BrokenLines(start, x, np.concatenate(rising), curves.of.astype(np.int64))


def _corners_of(shape: Shape, end: float) -> Floats:
    end = end or shape.size  # no plan reaches its targets
    if shape.kind == POINTS:
        inner = np.asarray(shape.x)
    elif shape.kind == AT_LEAST:
        inner = shape.size * np.array([1 - _STEP_WIDTH, 1])
    else:
        inner = np.geomspace(_FIRST_SHARE * min(shape.size, end), end, CORNERS)[:-1]
    return np.unique([0.0, *inner[inner < end], end])
