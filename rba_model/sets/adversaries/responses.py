"""One target's best response to a price on the adversary's budget.

The cheapest way to lower a target's exposure z to any value has one parameter m. Along that curve
z is convex in the cost c, with slope −1/m, so two tangents bound z on any interval of m, and a
branch and bound finds the least w (1 − exp(−z)) + price · c with a proof.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.jit import helper, kernel, lean_kernel

# The columns of a response table.
M, COST, REACH, FLOOR = range(4)

# The columns of an end of a target's range of m.
END_M, END_COST, END_EXPOSURE = range(3)

# Stands for the hazard of p = 1: large for any units, yet finite.
_CERTAIN = 1e200
_LARGEST_M = 1e290
# The intervals that one target's search can hold open. A deeper one is closed at its bound.
_DEPTH = 128
# An interval is split at least this share from its ends, so that both parts shrink.
_INSET = 0.05


class Targets(NamedTuple):
    """Targets, and their edges that can be lowered."""

    start: Ints  # per target, and one more: where its edges begin
    weight: Floats  # per target
    fixed: Floats  # per target: the exposure from its other edges
    p: Floats  # per edge, as are the next two
    units: Floats
    spread: Floats  # D-norm: p − lower. Ellipsoid: σ
    squared: bool  # whether the set is an ellipsoid


@helper
def _drop(targets: Targets, e: int, m: float) -> float:
    """How far edge e's chance falls at m: to where the last of its cost takes 1 / m off the
    exposure, for each of cost."""
    p = targets.p[e]
    spread = targets.spread[e]
    if not targets.squared:
        return float(min(max(m * targets.units[e] * spread - (1 - p), 0.0), spread))
    # The root of 2 · drop · (1 − p + drop) = pull, in the form that loses no digits.
    pull = m * targets.units[e] * spread * spread
    if pull == 0:
        return 0.0
    if pull >= 2 * p:
        return float(p)
    return float(min(pull / (1 - p + math.sqrt((1 - p) * (1 - p) + 2 * pull)), p))


@lean_kernel
def point(targets: Targets, t: int, m: float) -> tuple[float, float]:
    """Target t's cost and exposure at m."""
    cost = 0.0
    exposure = targets.fixed[t]
    for e in range(targets.start[t], targets.start[t + 1]):
        drop = _drop(targets, e, m)
        share = drop / targets.spread[e]
        cost += share * share if targets.squared else share
        p = targets.p[e] - drop
        if p < 0.5:
            exposure -= targets.units[e] * math.log1p(-p)
        elif p < 1 or drop > 0:  # near 1, a tiny drop would be lost in p
            exposure -= targets.units[e] * math.log(1 - targets.p[e] + drop)
        else:
            exposure += _CERTAIN
    return cost, exposure


@kernel
def extremes(targets: Targets) -> tuple[Floats, Floats]:
    """The ends of each target's range, as two tables of targets × 3: where its first edge starts
    to fall, and where its last stops."""
    low = np.empty((len(targets.weight), 3))
    high = np.empty((len(targets.weight), 3))
    for t in range(len(targets.weight)):
        first = math.inf
        last = 0.0
        for e in range(targets.start[t], targets.start[t + 1]):
            p = targets.p[e]
            pull = targets.units[e] * targets.spread[e]
            if targets.squared:
                first = 0.0
                last = max(last, 2 * p / (pull * targets.spread[e]))
            else:
                first = min(first, (1 - p) / pull)
                last = max(last, (1 - p + targets.spread[e]) / pull)
        low[t, END_M] = min(first, _LARGEST_M) * (1 - 1e-12)
        low[t, END_COST], low[t, END_EXPOSURE] = point(targets, t, low[t, END_M])
        high[t, END_M] = min(last, _LARGEST_M) * (1 + 1e-12)
        high[t, END_COST], high[t, END_EXPOSURE] = point(targets, t, high[t, END_M])
    return low, high


@kernel
def chances(targets: Targets, m: Floats) -> Floats:
    """Per edge, with each target at its m."""
    p = np.empty(len(targets.p))
    for t in range(len(m)):
        for e in range(targets.start[t], targets.start[t + 1]):
            p[e] = targets.p[e] - _drop(targets, e, m[t])
    return p


@kernel
def affordable(targets: Targets, t: int, low: float, high: float, budget: float) -> float:
    """The largest m from `low` to `high` at which target t costs at most `budget`."""
    for _ in range(200):  # bisection on the logarithm, since m can be of any size
        middle = math.sqrt(low) * math.sqrt(high) if low > 0 else high / 1024
        if not low < middle < high:
            break
        if point(targets, t, middle)[0] <= budget:
            low = middle
        else:
            high = middle
    return low


@helper
def _put(ends: Floats, m: float, cost: float, exposure: float) -> None:
    ends[END_M] = m
    ends[END_COST] = cost
    ends[END_EXPOSURE] = exposure


@helper
def _keep_if_better(row: Floats, best: float, end: Floats, weight: float, price: float) -> float:
    """Write the attack at `end` to a row of responses if it beats `best`. Returns the better."""
    reach = -weight * math.expm1(-end[END_EXPOSURE])
    total = reach + price * end[END_COST]
    if not total < best:
        return best
    row[M] = end[END_M]
    row[COST] = end[END_COST]
    row[REACH] = reach
    return float(total)


@helper
def _bound_between(left: Floats, right: Floats, weight: float, price: float) -> float:
    """A floor under reach + price · cost between two ends. The exposure is above the tangents at
    both, and along each of those the objective is concave, so it is least where they cross."""
    m1 = left[END_M]
    c1 = left[END_COST]
    z1 = left[END_EXPOSURE]
    m2 = right[END_M]
    c2 = right[END_COST]
    z2 = right[END_EXPOSURE]
    to_crossing = 0.0
    if m1 > 0 and z1 < _CERTAIN:
        to_crossing = (z1 - z2 - (c2 - c1) / m2) * m1 / (1 - m1 / m2)
        to_crossing = min(max(to_crossing, 0.0), c2 - c1)
    exposure = z2 + (c2 - c1 - to_crossing) / m2
    return float(-weight * math.expm1(-exposure) + price * (c1 + to_crossing))


@helper
def _split_point(m1: float, m2: float, pull1: float, pull2: float) -> float:
    """Where to split the interval from m1 to m2: near a root of m = pull(m), if it has one."""
    near = max(m1, pull1)
    far = min(m2, pull2)
    middle = -1.0
    rise = pull1 - m1
    fall = m2 - pull2
    if rise > 0 and fall > 0:  # a secant step
        middle = m1 + (m2 - m1) * rise / (rise + fall)
    if far > 2 * near or not near <= middle <= far:
        middle = math.sqrt(near) * math.sqrt(far) if near > far * 1e-4 else far * 1e-2
    least = m1 + _INSET * (far - m1) if near >= far * 0.5 else m1
    middle = min(max(middle, least), m2 - _INSET * (m2 - near))
    return middle if m1 < middle < m2 else (m1 + m2) / 2


@kernel
def respond(
    targets: Targets,
    first: int,
    last: int,
    low: Floats,
    high: Floats,
    price: float,
    slack: float,
    out: Floats,
) -> None:
    """For targets `first` to `last`, with m between `low` and `high`: the best m found, its cost
    and reach, and a FLOOR under reach + price · cost, short of the best by at most about `slack`.

    `low` and `high` are targets × 3, and `out` is targets × 4.
    """
    # A stack of intervals, by their two ends.
    lefts = np.empty((_DEPTH, 3))
    rights = np.empty((_DEPTH, 3))
    for t in range(first, last):
        weight = targets.weight[t]
        best = floor = math.inf
        _put(lefts[0], low[t, END_M], low[t, END_COST], low[t, END_EXPOSURE])
        _put(rights[0], high[t, END_M], high[t, END_COST], high[t, END_EXPOSURE])
        best = _keep_if_better(out[t], best, lefts[0], weight, price)
        best = _keep_if_better(out[t], best, rights[0], weight, price)
        size = 1
        while size:
            size -= 1
            m1 = lefts[size, END_M]
            m2 = rights[size, END_M]
            # A minimum inside has m = weight · exp(−z) / price, which lies between these two.
            pull1 = weight * math.exp(-lefts[size, END_EXPOSURE]) / price
            pull2 = weight * math.exp(-rights[size, END_EXPOSURE]) / price
            if max(m1, pull1) > min(m2, pull2) or rights[size, END_COST] <= lefts[size, END_COST]:
                continue
            bound = _bound_between(lefts[size], rights[size], weight, price)
            if bound >= best - slack or size > _DEPTH - 3 or m2 - m1 <= 1e-13 * m2:
                floor = min(floor, bound)
                continue
            middle = _split_point(m1, m2, pull1, pull2)
            cost, exposure = point(targets, t, middle)
            _put(lefts[size + 1], middle, cost, exposure)
            _put(rights[size + 1], m2, rights[size, END_COST], rights[size, END_EXPOSURE])
            _put(rights[size], middle, cost, exposure)
            best = _keep_if_better(out[t], best, rights[size], weight, price)
            size += 2
        out[t, FLOOR] = min(floor, best)
