"""A search for the θ under which a plan does worst: corners first, then gradient steps."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ...base.arrays import Floats
from ...base.clock import Clock

_ALL_CORNERS_UP_TO = 6
_STARTS = 3
_STEPS = 12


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
    size, width = len(low), high - low
    seen: dict[tuple[float, ...], float] = {}

    def at(share: Floats) -> float:
        key = tuple(share)
        if key not in seen:
            seen[key] = np.inf if seen and clock.expired() else score(low + share * width)
        return seen[key]

    def flipped_down(corner: Floats) -> Floats:
        while True:
            best = min((np.abs(corner - flip) for flip in np.eye(size)), key=at)
            if at(best) >= at(corner):
                return corner
            corner = best

    def descended(share: Floats) -> Floats:
        length = 0.5
        for _ in range(_STEPS):
            nudges = np.where(share > 0.5, -probe, probe)
            slope = np.array([at(share + nudge) - at(share) for nudge in np.diag(nudges)]) / nudges
            slope[((share == 0) & (slope > 0)) | ((share == 1) & (slope < 0))] = 0
            if not np.isfinite(slope).all() or not slope.any():
                break
            while length > probe / 2:
                trial = np.clip(share - length * slope / np.abs(slope).max(), 0, 1)
                if at(trial) < at(share):
                    share, length = trial, min(2 * length, 0.5)
                    break
                length /= 3
            else:
                break
        return share

    inner = [np.divide(theta - low, width, out=np.zeros(size), where=width > 0) for theta in known]
    if roughly:
        worst: Floats = min([*inner[-4:], flipped_down(np.rint(inner[-1]))], key=at)
        return low + worst * width
    inner += [np.full(size, 0.5), *rng.random((4, size))]
    inner.sort(key=at)
    if size <= _ALL_CORNERS_UP_TO:
        corners = [np.array(corner) for corner in itertools.product((0.0, 1.0), repeat=size)]
    else:
        drawn = sorted(rng.integers(2, size=(32, size)).astype(float), key=at)
        corners = [flipped_down(corner) for corner in [np.rint(inner[0]), *drawn[:_STARTS]]]
    starts = [*sorted(corners, key=at)[: _STARTS - 1], inner[0]]
    return low + min(map(descended, starts), key=at) * width
