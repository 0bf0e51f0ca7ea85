"""A user's function as a scenario, watched for answers that would make a bound false."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...errors import InputError

# The remembered answers are dropped once they fill this much memory.
_CACHE_BYTES = 100_000_000
# About what Python needs for one answer, beside its plan.
_ENTRY_BYTES = 100
# An audit costs a call for each source and level, so it stops after this many levels.
_AUDITED_LEVELS = 8
# A difference under this share of an answer may be the function's own rounding.
_NOISE = 1e-9


class _UnitGain(NamedTuple):
    """What one more unit on some source added to a plan, to within `noise`."""

    plan: Floats
    gain: float
    noise: float


class Function:
    """Calls `function` on whole numbers, remembers its answers and compares its gains.

    The scenario's value is `factor` · function + `offset`. `positions` says where the function's
    sources are in a plan, if they are not all of it in order.
    """

    def __init__(
        self,
        function: Callable[[Any], float],
        diminishing: bool,
        labels: Sequence[object] | None = None,
        positions: Ints | None = None,
        factor: float = 1.0,
        offset: float = 0.0,
    ) -> None:
        self._function = function
        self._diminishing = diminishing
        self._labels = labels
        self._positions = positions
        self._factor = factor
        self._offset = offset
        self._answers: dict[bytes, float] = {}
        self._last_gain: dict[int, _UnitGain] = {}  # by source
        self._last_plan = np.zeros(0)

    def placed(self, positions: Ints | None, factor: float, offset: float) -> Function:
        return Function(self._function, self._diminishing, self._labels, positions, factor, offset)

    def __call__(self, x: Floats) -> float:
        return self._answer(x) * self._factor + self._offset

    def _argument(self, x: Floats) -> Floats:
        """The plan's units on the function's sources, in the function's order."""
        return x if self._positions is None else x[self._positions]

    def _shown(self, x: Floats) -> str:
        labels = range(len(x)) if self._labels is None else self._labels
        return str({label: int(units) for label, units in zip(labels, self._argument(x)) if units})

    def _answer(self, x: Floats) -> float:
        key = x.tobytes()
        if key not in self._answers:
            if len(self._answers) * (len(key) + _ENTRY_BYTES) > _CACHE_BYTES:
                self._answers.clear()
            self._answers[key] = self._checked_call(x)
        return self._answers[key]

    def _checked_call(self, x: Floats) -> float:
        units = self._argument(x)
        # Either way the function gets a copy, which it is free to change.
        returned = self._function(units.copy() if self._labels is None else units.astype(np.int64))
        try:
            answer = float(returned)
        except (TypeError, ValueError):
            answer = math.nan
        if not 0 <= answer < math.inf:
            raise InputError(
                f"The oracle returned {returned!r} at {self._shown(x)}. It must return a finite "
                "number, at least 0, for every plan within the capacities."
            )
        return answer

    def gain(self, x: Floats, source: int, step: float) -> float:
        """What `step` more units on `source` add to plan x."""
        moved = x.copy()
        moved[source] += step
        if step < 0:
            return -self.gain(moved, source, -step)
        before = self._answer(x)
        after = self._answer(moved)
        noise = _NOISE * after
        if after < before - noise:
            raise InputError(
                f"The oracle falls from {before:.10g} at {self._shown(x)} to {after:.10g} at "
                f"{self._shown(moved)}. It must be monotone: more units may never lower it."
            )
        if step == 1:
            self._check_submodular(x, source, after - before, noise)
        return max(after - before, 0.0) * self._factor

    def _check_submodular(self, x: Floats, source: int, gain: float, noise: float) -> None:
        """Compare a unit's gain with the source's last one: a larger plan may not gain more."""
        if not np.array_equal(x, self._last_plan):
            self._last_plan = x.copy()  # shared by all the gains taken at this plan
        latest = _UnitGain(self._last_plan, gain, noise)
        earlier = self._last_gain.get(source, latest)
        self._last_gain[source] = latest

        lesser, greater = sorted([earlier, latest], key=lambda seen: seen.gain)
        gains_differ = greater.gain > lesser.gain + latest.noise + earlier.noise
        if not gains_differ or not (lesser.plan <= greater.plan).all():
            return
        if lesser.plan[source] == greater.plan[source]:
            remedy = "It must be submodular: units on other sources may never raise a gain."
        elif self._diminishing:
            remedy = "Its returns do not diminish: declare it with diminishing=False."
        else:
            return
        unit = np.zeros(len(x))
        unit[source] = 1
        raise InputError(
            f"Adding {self._shown(unit)} raises the oracle by {lesser.gain:.10g} at "
            f"{self._shown(lesser.plan)}, but by {greater.gain:.10g} at the larger plan "
            f"{self._shown(greater.plan)}. {remedy}"
        )

    def audit(self, lower: Floats, upper: Floats) -> None:
        """Try each source's first few units alone, and its first on top of a unit for the rest."""
        one_more_each = np.minimum(lower + 1, upper)
        for source in np.flatnonzero(upper > lower).tolist():
            alone = lower.copy()
            last_level = min(upper[source], lower[source] + _AUDITED_LEVELS)
            for level in range(int(lower[source]), int(last_level)):
                if level == lower[source]:
                    crowded = one_more_each.copy()
                    crowded[source] = level
                    self.gain(crowded, source, 1.0)
                alone[source] = level
                self.gain(alone, source, 1.0)
