"""What is optimised: value within a budget, net value, value at a return, or cost at a level."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from ...base.tolerances import LEVEL_TOLERANCE
from ..limits.feasible_set import FeasibleSet

# A net bound below this share of what the budget would earn is 0 but for a solver's tolerance.
_NOTHING = 5e-8


@dataclass(frozen=True)
class Goal:
    """The most of value − hurdle · cost, among the plans with value ≥ min_return · cost."""

    hurdle: float = 0.0
    min_return: float = 0.0
    level: float | None = None

    figure: ClassVar[str] = "value"
    sense: ClassVar[int] = 1  # more is better

    def in_money(self, money: float) -> Self:
        """For costs that count in this unit."""
        return replace(self, hurdle=self.hurdle * money, min_return=self.min_return * money)

    def objective(self, value: float, cost: float) -> float:
        return value - self.hurdle * cost if self.hurdle else value

    def admits(self, value: float, cost: float) -> bool:
        asked = self.min_return or self.level is not None  # otherwise a value may be below 0
        return not asked or value >= self.needed(cost) * (1 - LEVEL_TOLERANCE)

    def needed(self, cost: float) -> float:
        """The least value that a plan of this cost must have."""
        return self.min_return * cost if self.min_return else 0.0

    def gap(self, objective: float, bound: float, budget: float) -> float:
        # No relative gap can close on a net value of 0, since every bound is padded.
        at_stake = self.hurdle * budget if math.isfinite(budget) else 0.0
        if objective == 0 and bound <= _NOTHING * at_stake:
            return 0.0
        if self.sense > 0:
            return relative_gap(objective, bound)
        return relative_gap(bound, objective)

    def unit(self, feasible: FeasibleSet) -> float:
        """What one of the objective is in the user's terms."""
        return 1.0

    def first_bound(self, feasible: FeasibleSet) -> float:
        return math.inf

    def rounded(self, bound: float, feasible: FeasibleSet, grain: float | None) -> float:
        """A bound moved to an objective that a plan could have; values are multiples of `grain`."""
        if grain and feasible.integer and math.isfinite(bound) and not self.hurdle:
            return math.floor(bound / grain * (1 + LEVEL_TOLERANCE)) * grain
        return bound


class Level(Goal):
    """The least cost at which the value reaches `level`."""

    figure = "cost"
    sense = -1

    def objective(self, value: float, cost: float) -> float:
        return cost

    def needed(self, cost: float) -> float:
        return self.level or 0.0

    def unit(self, feasible: FeasibleSet) -> float:
        return feasible.money

    def first_bound(self, feasible: FeasibleSet) -> float:
        return feasible.spend(feasible.lower)

    def rounded(self, bound: float, feasible: FeasibleSet, grain: float | None) -> float:
        whole = feasible.whole_costs and feasible.integer and math.isfinite(bound)
        return math.ceil(bound * (1 - LEVEL_TOLERANCE)) if whole else bound


def relative_gap(low: float, high: float) -> float:
    if math.isinf(high) or math.isinf(low):
        return float(high > low)
    return min((high - low) / max(high, -low), 1.0) if high > low else 0.0
