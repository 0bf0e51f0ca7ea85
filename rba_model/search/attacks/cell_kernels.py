"""The loops of `cell_term.py`, which has the argument. Here s is a source, e an edge and c a cell.

>>> import numpy as np, rba_model as rba
>>> model = rba.Coverage(np.random.default_rng(0).random((44, 60)) < 0.05)
>>> rba.Problem(rba.Demand(model, 0, 15), 3).solve(work_limit=0.4).value > 0
True
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.jit import lean_kernel
from ...core.curves.shapes import piece_at
from ...core.cuts.broken_lines import BrokenLines
from ...core.cuts.envelope import add_corner
from ...core.influence.hazard_table import HazardTable
from .kernels import MARGINAL, WORTH

# A kink keeps this share of its piece from both ends, since rounding spoils a narrower one's slope.
_KINK_CLEARANCE = 1e-6
# A pivot of 0 takes a slope just under the hull's first, and so touches that piece's upper end.
_JUST_UNDER = 1 - 1e-9


class Payoffs(NamedTuple):
    """A cell at the height g is worth steady · g + min(falling · g, cap). All are per cell."""

    steady: Floats
    falling: Floats
    cap: Floats
    most_exposure: Floats


class Hulls(NamedTuple):
    """Each cell's concave hull, as its corners from left to right. It is level after the last."""

    start: Ints  # per cell, and one more: into x and y
    x: Floats
    y: Floats


class Cuts(NamedTuple):
    """A line above each cell's hull. All are per cell."""

    slope: Floats
    constant: Floats
    corner: Ints  # where it touches


def room_for_hulls(lines: BrokenLines) -> Hulls:
    corners = int((np.diff(lines.start)[lines.of] + 1).sum())
    return Hulls(np.zeros(len(lines.of) + 1, np.int64), np.zeros(corners), np.zeros(corners))


@lean_kernel
def write_hulls(lines: BrokenLines, payoffs: Payoffs, hulls: Hulls) -> None:
    """Of each cell's payoff along its broken line, as far as its most exposure."""
    for c in range(len(lines.of)):
        steady = payoffs.steady[c]
        falling = payoffs.falling[c]
        cap = payoffs.cap[c]
        first = hulls.start[c]
        end = first
        first_corner = lines.start[lines.of[c]]
        payoff = 0.0
        for i in range(first_corner, lines.start[lines.of[c] + 1]):
            height = lines.y[i]
            if i > first_corner and falling * lines.y[i - 1] < cap < falling * height:
                rise = height - lines.y[i - 1]
                share = max((cap / falling - lines.y[i - 1]) / rise, _KINK_CLEARANCE)
                payoff = (steady + falling) * (lines.y[i - 1] + share * rise)
                share = min(share, 1 - _KINK_CLEARANCE)
                kink = lines.x[i - 1] + share * (lines.x[i] - lines.x[i - 1])
                end = add_corner(hulls.x, hulls.y, first, end, kink, payoff)
            payoff = max(payoff, steady * height + min(falling * height, cap))
            end = add_corner(hulls.x, hulls.y, first, end, lines.x[i], payoff)
            if i > first_corner and lines.x[i] >= payoffs.most_exposure[c]:
                break
        hulls.start[c + 1] = end


@lean_kernel
def write_cuts(hulls: Hulls, pivot: Floats, cuts: Cuts) -> None:
    """Each cell's slope is its hull's first, times exp(−pivot)."""
    x = hulls.x
    y = hulls.y
    for c in range(len(pivot)):
        first = hulls.start[c]
        slope = (y[first + 1] - y[first]) / x[first + 1] * _JUST_UNDER * math.exp(-pivot[c])
        corner = first
        for i in range(first + 1, hulls.start[c + 1]):
            if y[i] - slope * x[i] >= y[corner] - slope * x[corner]:
                corner = i
        cuts.slope[c] = slope
        cuts.constant[c] = y[corner] - slope * x[corner]
        cuts.corner[c] = corner


@lean_kernel
def fill_worths(
    table: HazardTable, hulls: Hulls, cuts: Cuts, places: Ints, depth: Ints, worths: Floats
) -> None:
    """Write each source's worth and marginal worth at its first `depth` anchors, which are the
    table's amounts. `places`, `depth` and `worths` are as in `kernels.fill_worths`."""
    x = hulls.x
    y = hulls.y
    sources = len(table.start) - 1
    for s in range(len(places)):
        place = places[s]
        if place < 0:
            continue
        for anchor in range(depth[s]):
            total_worth = 0.0
            total_marginal = 0.0
            for e in range(table.start[place], table.start[place + 1]):
                hazard = table.rate[e] * table.profiles[table.profile[e], anchor]
                if hazard == 0:
                    continue
                c = table.head[e]
                last = hulls.start[c + 1] - 1
                if hazard <= x[cuts.corner[c]]:
                    slope = cuts.slope[c]
                    total_worth += slope * hazard
                elif hazard >= x[last]:
                    slope = 0.0
                    total_worth += y[last] - cuts.constant[c]
                else:
                    i = piece_at(x, cuts.corner[c], last - 1, hazard)
                    slope = (y[i + 1] - y[i]) / (x[i + 1] - x[i])
                    total_worth += y[i] + slope * (hazard - x[i]) - cuts.constant[c]
                if table.profile[e] < sources:  # the other hazards move in levels
                    total_marginal += slope * table.rate[e]
            worths[WORTH, s, anchor + 1] = total_worth
            worths[MARGINAL, s, anchor + 1] = total_marginal


@lean_kernel
def add_coverage(
    table: HazardTable,
    touching: Floats,
    places: Ints,
    anchors: Ints,
    shares: Floats,
    covered: Floats,
) -> None:
    """Add Σ share · min(hazard / touching, 1) over some amounts' edges to each cell.

    `touching` and `covered` are per cell. The other three arrays are per amount.
    """
    for i in range(len(places)):
        for e in range(table.start[places[i]], table.start[places[i] + 1]):
            c = table.head[e]
            hazard = table.rate[e] * table.profiles[table.profile[e], anchors[i]]
            if hazard > touching[c]:
                covered[c] += shares[i]
            elif hazard > 0:
                covered[c] += shares[i] * hazard / touching[c]
