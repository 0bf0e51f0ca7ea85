"""A search for the θ under which a plan does worst: corners first, then gradient steps."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ...base.arrays import Floats
from ...base.clock import Clock

# With more coefficients than this, so many corners are drawn, and the best are improved.
_ALL_CORNERS_UP_TO = 6
_DRAWN_CORNERS = 32
_DRAWN_POINTS = 4  # inside the box
_STARTS = 3  # of gradient descent
_STEPS = 12  # of gradient descent
_LONGEST_STEP = 0.5  # as a share of the box
# The known points that a rough search compares. A good plan has many that are about as bad.
RECENT = 12


class _Search:
    """A point is given by its shares of the box's width, from 0 to 1."""

    def __init__(
        self, score: Callable[[Floats], float], low: Floats, high: Floats, clock: Clock
    ) -> None:
        self._score = score
        self._low = low
        self._width = high - low
        self._clock = clock
        self._scores: dict[tuple[float, ...], float] = {}

    def theta_at(self, point: Floats) -> Floats:
        return self._low + point * self._width

    def point_of(self, theta: Floats) -> Floats:
        moves = self._width > 0
        point: Floats = np.divide(
            theta - self._low, self._width, out=np.zeros(len(moves)), where=moves
        )
        return point

    def score(self, point: Floats) -> float:
        """Once time is up, every new point looks useless, so that all loops end."""
        theta = self.theta_at(point)
        key = tuple(theta)  # points that differ only in fixed coefficients share it
        if key not in self._scores:
            is_too_late = bool(self._scores) and self._clock.expired()
            self._scores[key] = np.inf if is_too_late else self._score(theta)
        return self._scores[key]

    def flipped_down(self, corner: Floats) -> Floats:
        """Flip one coefficient at a time to its other end, for as long as that helps."""
        while True:
            best = min((np.abs(corner - flip) for flip in np.eye(len(corner))), key=self.score)
            if self.score(best) >= self.score(corner):
                return corner
            corner = best

    def descended(self, point: Floats, probe: float) -> Floats:
        """By projected gradient steps, whose length is searched for."""
        length = _LONGEST_STEP
        for _ in range(_STEPS):
            nudges = np.where(point > 0.5, -probe, probe)
            changes = [self.score(point + nudge) - self.score(point) for nudge in np.diag(nudges)]
            slope = np.array(changes) / nudges
            slope[((point == 0) & (slope > 0)) | ((point == 1) & (slope < 0))] = 0
            if not np.isfinite(slope).all() or not slope.any():
                break
            while True:
                if length <= probe / 2:
                    return point
                trial = np.clip(point - length * slope / np.abs(slope).max(), 0, 1)
                if self.score(trial) < self.score(point):
                    break
                length /= 3
            point = trial
            length = min(2 * length, _LONGEST_STEP)
        return point


def worst_theta(
    score: Callable[[Floats], float],
    low: Floats,
    high: Floats,
    known: Sequence[Floats],
    rng: np.random.Generator,
    probe: float,
    clock: Clock,
    roughly: bool = False,
) -> Floats:
    """The θ with the least score found. Gradients are differences over `probe` of the box.
    To search `roughly` is to flip one coefficient at a time, from the last of the `known`."""
    search = _Search(score, low, high, clock)
    points = [search.point_of(theta) for theta in known]
    if roughly:
        corner = search.flipped_down(np.rint(points[-1]))
        return search.theta_at(min([*points[-RECENT:], corner], key=search.score))

    size = len(low)
    points += [np.full(size, 0.5), *rng.random((_DRAWN_POINTS, size))]
    worst_inside = min(points, key=search.score)
    if size <= _ALL_CORNERS_UP_TO:
        corners = [np.array(corner) for corner in itertools.product((0.0, 1.0), repeat=size)]
    else:
        drawn = sorted(rng.integers(2, size=(_DRAWN_CORNERS, size)).astype(float), key=search.score)
        promising = [np.rint(worst_inside), *drawn[:_STARTS]]
        corners = [search.flipped_down(corner) for corner in promising]
    starts = [*sorted(corners, key=search.score)[: _STARTS - 1], worst_inside]
    ends = [search.descended(start, probe) for start in starts]
    return search.theta_at(min(ends, key=search.score))
