"""What is maximised: each member's value, scaled and shifted, and then joined."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from ...base.arrays import Floats
from .joins import Join, Least, Tail


class Optimum(NamedTuple):
    """One model's own optimum lies from `low`, which `plan` achieves, to `high`."""

    low: float
    high: float
    plan: Floats


class Scaling(NamedTuple):
    """A member counts as factor · value + offset. Where that rests on an optimum that is known only
    within a bracket, the truth is between this and `highest` of it."""

    factor: float = 1.0
    offset: float = 0.0
    looseness: float = 1.0
    slack: float = 0.0
    optimum: Optimum | None = None

    def of(self, value: float) -> float:
        if not self.factor:  # the value may be infinite
            return self.offset
        return self.factor * value + self.offset

    def highest(self, counted: float) -> float:
        return math.inf if math.isinf(self.looseness) else counted * self.looseness + self.slack


@dataclass(frozen=True)
class Objective:
    """The least of the members' own values or, with a `share`, the mean of that worst share."""

    share: float | None = None

    # Whether each member has a scaling of its own; whether that rests on its optimum, which changes
    # with the limits; and whether it has an offset, so that values may be below 0.
    relative: ClassVar[bool] = False
    needs_optima: ClassVar[bool] = False
    shifts: ClassVar[bool] = False
    # A value that no plan passes, whatever the members are.
    ceiling: ClassVar[float] = math.inf
    name: ClassVar[str] = "the worst case"
    quantity: ClassVar[str] = "influence"

    def scaling(self, optimum: Callable[[], Optimum], value: Callable[[Floats], float]) -> Scaling:
        """For one member. `optimum` solves for it alone, and is dear."""
        return Scaling()

    def join(self, probabilities: Floats) -> Join:
        return Tail(probabilities, self.share) if self.share and len(probabilities) > 1 else Least()

    @property
    def where(self) -> str:
        """Where a value holds, in words."""
        if not self.share:
            return "in the worst case"
        if self.share < 1:
            return f"on average over the worst {100 * self.share:g}% of the scenarios"
        return "on average"


class Ratio(Objective):
    """Each value is divided by the top of its optimum's bracket, so that none is overstated."""

    relative = True
    needs_optima = True
    ceiling = 1.0
    name = "the ratio"
    quantity = "ratio to each scenario's own optimum"

    def scaling(self, optimum: Callable[[], Optimum], value: Callable[[Floats], float]) -> Scaling:
        best = optimum()
        if not best.high:  # no plan can do better than any other
            return Scaling(factor=0.0, offset=1.0, optimum=best)
        looseness = best.high / best.low if best.low else math.inf
        return Scaling(factor=1 / best.high, looseness=looseness, optimum=best)


class Regret(Objective):
    """The top of its optimum's bracket is taken off each value, so that none is overstated."""

    relative = True
    needs_optima = True
    shifts = True
    ceiling = 0.0
    name = "the regret"
    quantity = "shortfall from each scenario's own optimum, as a number below 0"

    def scaling(self, optimum: Callable[[], Optimum], value: Callable[[Floats], float]) -> Scaling:
        best = optimum()
        return Scaling(offset=-best.high, slack=best.high - best.low, optimum=best)


@dataclass(frozen=True, eq=False)
class Lift(Objective):
    plan: Floats | None = None

    relative: ClassVar[bool] = True
    shifts: ClassVar[bool] = True
    name: ClassVar[str] = "the lift"
    quantity: ClassVar[str] = "gain over the reference plan, scenario by scenario"

    def scaling(self, optimum: Callable[[], Optimum], value: Callable[[Floats], float]) -> Scaling:
        assert self.plan is not None
        return Scaling(offset=-value(self.plan))
