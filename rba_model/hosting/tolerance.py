"""Whether a point keeps constraints that can only be evaluated, in whatever units they are."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..base.arrays import Flags, Floats

# A solver's point is right to about this share of each column,
_RELATIVE = 1e-7
# and a column at 0 to about this share of the step in which the solver counts it.
_NEAR_ZERO = 1e-8
# A step may come from a limit that is far too wide. So it counts only up to the point's largest
# column, or up to the size at which its share is the solvers' usual 1e-6.
_PLAIN_STEP = 100.0
# A point is moved both ways along this many random directions.
_DIRECTIONS = 3


def leeway(z: Floats, steps: Floats, continuous: Flags) -> Floats:
    """How far a solver's tolerances may have moved each column of its point z."""
    largest = max(float(np.abs(z).max(initial=0.0)), _PLAIN_STEP)
    near_zero = np.where(continuous, _NEAR_ZERO * np.minimum(steps, largest), 0.0)
    return _RELATIVE * np.abs(z) + near_zero


def broken(violations: Callable[[Floats], Floats], z: Floats, moves: Floats) -> Flags:
    """The constraints that z breaks by more than `moves` of its columns could account for.

    `violations` gives, at any point, a number for each constraint that is above 0 where it is
    broken, and NaN where it has no value. A tolerance on those numbers would depend on the user's
    units, so each is compared with how much it changes when the point is moved.
    """
    at_point = violations(z)
    if (at_point <= 0).all():
        return np.zeros(len(at_point), bool)
    allowed = np.zeros(len(at_point))
    for direction in np.random.default_rng(0).normal(size=(_DIRECTIONS, len(z))):
        for sign in (1, -1):
            change = np.abs(violations(z + sign * direction * moves) - at_point)
            allowed = np.maximum(allowed, np.where(np.isfinite(change), change, 0.0))
    # Written so that a constraint with no value counts as broken.
    return ~(at_point <= allowed)
