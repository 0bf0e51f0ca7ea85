"""A budgeted minimisation problem, and the grid of steps that stands for its box."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints, dot, owners, starts
from ...core.limits.segments import pool_adjacent
from ...errors import InputError

MAX_STEPS = 4_000_000
_BISECTIONS = 30
# A suggested step is this much above the least that fits, so that it still does when rounded.
_ROUNDING_ROOM = 1.06

# (start, coordinates, positions) -> the change from moving each coordinate to its position in turn.
Chain = Callable[[Floats, Ints, Floats], Floats]


class Objective(NamedTuple):
    """`function` falls, and each coordinate's `penalty` grows, from `start` towards `end`."""

    function: Callable[[Floats], float]
    chain: Chain
    penalty: Callable[[Floats], Floats]
    gamma: float


def reachable(objective: Objective, start: Floats, end: Floats) -> Floats:
    """`end`, pulled in to just past what each coordinate could afford alone."""
    idle = objective.penalty(start)
    limit = idle + (objective.gamma - idle.sum())
    near = start
    far = end
    if (objective.penalty(end) > limit).any():
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            is_too_dear = objective.penalty(middle) > limit
            near = np.where(is_too_dear, near, middle)
            far = np.where(is_too_dear, middle, far)
    return far


def _step_counts(span: Floats, delta: float | None, most: int) -> Ints:
    """Per coordinate: steps of at most `delta`, or else `most` of them if it can move at all."""
    if delta is None:
        counts = np.where(span > 0, float(most), 0.0)
    else:
        counts = np.ceil(span / delta * (1 - 1e-12))
    if counts.sum() > MAX_STEPS:
        moving = np.count_nonzero(span)
        remedy = "no delta would fit"
        if moving < MAX_STEPS:
            remedy = f"delta={span.sum() / (MAX_STEPS - moving) * _ROUNDING_ROOM:.2g} would fit"
        raise InputError(
            f"This grid has {counts.sum():,.0f} steps, and at most {MAX_STEPS:,} fit in "
            f"memory; {remedy}."
        )
    return counts.astype(np.int64)


class Grid:
    """The steps of all coordinates, in flat arrays.

    Coordinate i has `sizes[i]` steps, from `first[i]` on. A step takes its `owner` to `position`,
    and uses `cost` of the `spare` budget. `heads` lists each coordinate's first step.
    """

    def __init__(
        self, objective: Objective, start: Floats, end: Floats, delta: float | None, most: int
    ) -> None:
        self.start = start
        self.sizes = _step_counts(np.abs(end - start), delta, most)
        self.first = starts(self.sizes)
        self.owner = owners(self.first)
        self.heads = self.first[:-1][self.sizes > 0]
        idle = objective.penalty(start)
        self.spare = objective.gamma - float(idle.sum())

        self.position = np.empty(len(self.owner))
        spent = np.empty(len(self.owner))  # on a step and those before it
        for level in range(1, int(self.sizes.max(initial=0)) + 1):
            share = level / np.maximum(self.sizes, 1)
            point = np.where(share >= 1, end, start + (end - start) * share)
            coordinates = np.flatnonzero(self.sizes >= level)
            steps = self.first[coordinates] + level - 1
            self.position[steps] = point[coordinates]
            spent[steps] = (objective.penalty(point) - idle)[coordinates]
        self.cost = self._costs(spent)

    def _costs(self, spent: Floats) -> Floats:
        spent_before = np.roll(spent, 1)
        spent_before[self.heads] = 0
        cost = spent - spent_before
        if cost.min(initial=0) < -1e-9 * np.abs(spent).max(initial=0):
            step = int(cost.argmin())
            raise InputError(
                f"The penalty of coordinate {self.owner[step]} falls by {-cost[step]:g} on "
                f"the way to {self.position[step]:g}, but must grow as the function falls."
            )
        return np.maximum(cost, 0)

    def point(self, taken: Ints) -> Floats:
        """The point after these steps, which must be a prefix of each coordinate's."""
        counts = np.bincount(self.owner[taken], minlength=len(self.start))
        x = self.start.copy()
        x[counts > 0] = self.position[(self.first[:-1] + counts - 1)[counts > 0]]
        return x

    def knapsack(self, changes: Floats, costs: Floats) -> float:
        """The least total change within the budget, over mixtures of prefixes."""
        if not len(changes):
            return 0.0
        weights = positive(costs)
        # Pooling gives each coordinate's convex envelope, whose steps can be bought in any order.
        density = -changes / weights
        pool_adjacent(self.first, density, weights)
        order = np.argsort(-density, kind="stable")
        spent = np.cumsum(weights[order])
        # What was added to the costs is added to the budget too, so that this stays a bound.
        room = self.spare + float((weights - costs).sum())
        shares = np.clip((room - spent) / weights[order] + 1, 0, 1)
        return -dot(np.maximum(density[order], 0) * weights[order], shares)


def positive(costs: Floats) -> Floats:
    """With a tiny cost on each free step, so that it can be divided by."""
    return np.maximum(costs, 1e-12 * (costs.max(initial=0) or 1.0))
