"""The least of a quadratic on the unit ball, or on its points within some slabs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...base.arrays import Floats
from ...base.work import OVERHEAD, count_work

_NEWTON_STEPS = 40
_EIGEN_WORK = 80  # for each entry of a matrix with a few dozen rows
# The multipliers on slabs: where they start, their limit, and the effort on them. Any are valid.
_FIRST_WEIGHT = 0.1
_MOST_WEIGHT = 1e3
_EFFORT = {"maxfun": 25, "maxiter": 12}
_THINNEST = 1e-3  # a slab's multiplier is scaled by its width, down to this


class Slab(NamedTuple):
    """low ≤ axis · u ≤ high, for an axis of length 1."""

    axis: Floats
    low: float
    high: float

    def holds(self, u: Floats) -> bool:
        return bool(self.low <= self.axis @ u <= self.high)


class Least(NamedTuple):
    floor: float
    point: Floats  # at which the quadratic is about that low


def with_slab(slabs: list[Slab], new: Slab) -> list[Slab]:
    """Two slabs on one axis become one."""
    for place, old in enumerate(slabs):
        if np.array_equal(old.axis, new.axis):
            both = Slab(old.axis, max(old.low, new.low), min(old.high, new.high))
            return [*slabs[:place], both, *slabs[place + 1 :]]
    return [*slabs, new]


def least_on_ball(curvature: Floats, slope: Floats) -> Least:
    """Of u'Cu + slope · u for ‖u‖ ≤ 1: the trust-region problem (Moré and Sorensen 1983).

    For any price μ that makes C + μI positive definite, the least of the quadratic plus
    μ (‖u‖² − 1) is a floor. At the best price there is no duality gap.
    """
    count_work(2 * OVERHEAD + _EIGEN_WORK * len(slope) ** 2)
    eigenvalues, axes = np.linalg.eigh(curvature)
    half_slope = axes.T @ slope / 2
    size = float(np.linalg.norm(half_slope)) + np.abs(eigenvalues).max() + 1e-300
    least_price = max(-eigenvalues[0], 0.0) + 1e-12 * size
    price = least_price
    for _ in range(_NEWTON_STEPS):  # on 1 / ‖u‖ − 1, which is concave and rising in the price
        u = -half_slope / (eigenvalues + price)
        norm = math.sqrt(u @ u)
        if norm <= 1 + 1e-10:
            break
        price += norm**2 * (norm - 1) / (u**2 / (eigenvalues + price)).sum()
    u = -half_slope / (eigenvalues + price)
    floor = float(half_slope @ u) - price - 1e-13 * size
    if price == least_price and eigenvalues[0] < 0:  # the hard case: go out along the lowest axis
        u[0] = math.copysign(math.sqrt(max(1 - u[1:] @ u[1:], 0.0)), u[0])
    return Least(floor, axes @ u / max(math.sqrt(u @ u), 1.0))


def least_in_slabs(curvature: Floats, slope: Floats, slabs: list[Slab]) -> Least:
    """In a slab, (axis · u − low)(axis · u − high) is at most 0, so any multiple may be added."""
    best = least_on_ball(curvature, slope)
    size = np.abs(curvature).sum(axis=1).max() + np.linalg.norm(slope)
    if not slabs or not size:
        return best
    axes, low, high = map(np.array, zip(*slabs))
    scale = size / np.maximum(high - low, _THINNEST)

    def negated_dual(weights: Floats) -> tuple[float, Floats]:
        """With its gradient."""
        nonlocal best
        prices = scale * weights
        floor, u = least_on_ball(
            curvature + (axes.T * prices) @ axes, slope - (prices * (low + high)) @ axes
        )
        floor += float(prices @ (low * high))
        if floor > best.floor:
            best = Least(floor, u)
        return -floor / size, -scale * (axes @ u - low) * (axes @ u - high) / size

    first = np.full(len(slabs), _FIRST_WEIGHT)
    bounds = [(0, _MOST_WEIGHT)] * len(slabs)
    optimize.minimize(negated_dual, first, jac=True, bounds=bounds, options=_EFFORT)
    return best
