"""A cheap stand-in for a worst case: the members that have been worst for recent plans."""

from __future__ import annotations

from collections import deque

import numpy as np

from ...base.arrays import Floats, Ints
from ...core.influence.gains import Tracker, gain_table
from ...core.master.scenarios import Scenarios
from ...sets.separation.context import Valuation
from ...sets.separation.listed import Separation
from ...sets.separation.member import gathered

_REMEMBERED = 8
# Members count by exp(−their value / this share of the least), so that the next worst count too.
_SOFTNESS = 0.02
# Only so many of them are asked for gains.
_ASKED = 3
_NOTABLE = 0.01
# The tolerance of a worst case that only has to rank a plan.
_ROUGH = 3e-3


class View:
    """A plan under a soft mixture of its worst members."""

    def __init__(
        self, value: float, shares: Floats, trackers: list[Tracker], positions: Ints | None
    ) -> None:
        self.value = value
        self._shares = shares
        self._trackers = trackers
        self._positions = positions

    def gains(self, steps: Floats) -> Floats:
        """What each source's step alone would add."""
        own = slice(None) if self._positions is None else self._positions
        gains = np.zeros(len(steps))
        for share, tracker in zip(self._shares, self._trackers):
            gains[own] += share * gain_table(tracker, steps[own])[:, 0]
        return gains


class Guide:
    """`positions` are the separation's sources among the problem's, unless they are the same."""

    def __init__(self, separation: Separation, positions: Ints | None) -> None:
        self._separation = separation
        self._positions = positions
        sources = len(separation.context.sources)
        members = [gathered([member], sources).as_given() for member in separation.members]
        self._members: deque[Scenarios] = deque(
            members, None if separation.complete else _REMEMBERED
        )
        # The share of a member's value that separation was last able to prove.
        self.certainty = 1.0

    def _own(self, plan: Floats) -> Floats:
        return plan if self._positions is None else plan[self._positions]

    def _values(self, plan: Floats) -> Floats:
        return np.array([member.values(self._own(plan))[0] for member in self._members])

    def estimate(self, plan: Floats) -> float:
        """At least the plan's worst case."""
        return float(self._separation.join.score(self._values(plan)))

    def separated(self, plan: Floats) -> float:
        """The plan's value under its worst member, which is remembered."""
        if self._separation.complete:
            return self.estimate(plan)
        worst = self._separation.separate(self._own(plan), tolerance=_ROUGH)
        self._members.append(self._separation.scenarios_of(worst.model).as_given())
        return worst.attained

    def attack(self, plan: Floats) -> None:
        """Make sure that the plan's own worst member is at hand."""
        if not self._separation.complete and plan.any():
            self.separated(plan)

    def proven(self, plan: Floats) -> Valuation:
        return self._separation.separate(self._own(plan))

    def share(self, plan: Floats, worst: Valuation) -> None:
        """Add a good plan's worst case to the master problems, unless they have one like it."""
        separation = self._separation
        if not separation.complete:
            scenarios = separation.scenarios()
            if worst.attained < (1 - _NOTABLE) * scenarios.score(scenarios.values(plan)):
                separation.add(worst)

    def calibrate(self, valuation: Valuation) -> None:
        if valuation.attained > 0 and valuation.value > 0:
            self.certainty = min(valuation.value / valuation.attained, 1.0)

    def view(self, plan: Floats) -> View:
        values = self._values(plan)
        if self._separation.tail:
            shares = self._separation.tail.shares(values)
            asked = np.flatnonzero(shares)
        else:
            least = values.min()
            softness = _SOFTNESS * max(abs(least), 1e-9 * np.abs(values).max(), 1e-300)
            shares = np.exp((least - values) / softness)
            # Of equals, the latest come first.
            asked = np.lexsort((-np.arange(len(values)), -shares))[:_ASKED]
            asked = asked[shares[asked] > 0.05]
        trackers = [self._members[k].track(self._own(plan)) for k in asked.tolist()]
        value = float(self._separation.join.score(values))
        return View(value, shares[asked] / shares[asked].sum(), trackers, self._positions)
