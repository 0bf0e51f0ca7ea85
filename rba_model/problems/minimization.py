"""Continuous submodular minimisation of the user's own function."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.checks import amount, count, floats
from ..base.clock import Clock
from ..errors import InputError
from ..sets.adversaries.grid import Objective
from ..sets.adversaries.submodular import Minimum, minimise

_ROUNDING = 1e-9  # a rise below this share of the function's size does not break monotonicity


@dataclass(frozen=True)
class _Checked:
    """The user's callables, with every answer checked. They get copies, which they may change."""

    function: Callable[[Floats], float]
    penalty: Callable[[Floats], Any]

    def value(self, x: Floats) -> float:
        answer = float(self.function(x.copy()))
        if not math.isfinite(answer):
            raise InputError(f"The function is {answer} at {x}, but must be finite on the box.")
        return answer

    def penalties(self, x: Floats) -> Floats:
        answer = floats(self.penalty(x.copy()), "penalty(x)")
        if answer.shape != x.shape or not np.isfinite(answer).all():
            raise InputError(
                f"penalty must give a finite number for each coordinate, but gave {answer} at {x}."
            )
        return answer

    def changes_along(self, start: Floats, coordinates: Ints, positions: Floats) -> Floats:
        """The change in value at each step, as each coordinate in turn moves to its position."""
        x = start.copy()
        values = [self.value(start)]
        for coordinate, position in zip(coordinates.tolist(), positions.tolist()):
            x[coordinate] = position
            values.append(self.value(x))
        changes = np.diff(values)
        if changes.max() > _ROUNDING * np.abs(values).max():
            raise InputError(
                f"The function is not monotone: it rises by {changes.max():g} in coordinate "
                f"{coordinates[changes.argmax()]}."
            )
        return changes

    def corners(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The corner where the function is highest, and the opposite one. If it is the same at
        both, the corner with the smaller penalty comes first."""
        at_high = self.value(high)
        penalty_at_low = self.penalties(low).sum()
        at_low = self.value(low)
        penalty_at_high = self.penalties(high).sum()
        if at_low > at_high or (at_low == at_high and penalty_at_low <= penalty_at_high):
            return low, high
        return high, low


def _read_box(lower: Any, upper: Any) -> tuple[Floats, Floats]:
    low = np.atleast_1d(floats(lower, "lower and upper"))
    high = np.atleast_1d(floats(upper, "lower and upper"))
    are_vectors = low.ndim == 1 and low.shape == high.shape
    if not (are_vectors and np.isfinite([low, high]).all() and (low <= high).all()):
        raise InputError(
            "lower and upper must be finite vectors of one length, with lower ≤ upper."
        )
    return low, high


def minimize_submodular(
    function: Callable[[Floats], float],
    lower: Any,
    upper: Any,
    penalty: Callable[[Floats], Any],
    gamma: float,
    *,
    delta: float | None = None,
    tolerance: float = 1e-3,
    iterations: int = 300,
    branches: int = 40,
) -> Minimum:
    """Minimise a monotone continuous submodular function within a box and a separable budget::

        min function(x)  subject to  Σ_i penalty(x)_i ≤ gamma,  lower ≤ x ≤ upper

    Parameters
    ----------
    function : callable
        From a vector to a number. It may fall or rise with x.
    lower, upper : array
        The box.
    penalty : callable
        From a vector to each coordinate's penalty, which must grow the way that the function falls.
    gamma : float
        The budget.
    delta : float, optional
        The grid's step.
    tolerance : float
        The relative gap at which to stop.
    iterations, branches : int
        The most Frank–Wolfe steps on each part of the box, and the most parts.

    Returns
    -------
    Minimum

    Examples
    --------
    >>> found = minimize_submodular(lambda x: 1 - x[0] * x[1], [0, 0], [1, 1], lambda x: x, 1)
    >>> round(found.value, 2), found.bound <= 0.75
    (0.75, True)
    """
    low, high = _read_box(lower, upper)
    checked = _Checked(function, penalty)
    start, end = checked.corners(low, high)
    least_penalty = checked.penalties(start).sum()
    if least_penalty > amount(gamma, "gamma"):
        raise InputError(
            f"The penalty is {least_penalty:g} where the function is highest, above gamma = "
            f"{gamma:g}."
        )
    return minimise(
        Objective(checked.value, checked.changes_along, checked.penalties, float(gamma)),
        start,
        end,
        None if delta is None else amount(delta, "delta", positive=True),
        amount(tolerance, "tolerance"),
        count(iterations, "iterations"),
        count(branches, "branches", 0),
        Clock(),
    )
