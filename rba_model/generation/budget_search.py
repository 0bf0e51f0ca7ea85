"""Goals that come down to finding the right budget, and the least budget that reaches a level.

Each step is an ordinary solve within one budget, so every model, set and rule works here too. A
solve's bound holds for all smaller budgets. `return_search.py` does the same for a minimum return.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..base.arrays import Floats
from ..base.clock import Clock, interruptible
from ..base.work import SECOND
from ..core.limits.nearest import cheapest_plan
from ..core.master.goals import Goal
from ..search.budgets import LADDER_DELAY, Trial, lower_the_cost
from ..search.incumbent import Incumbent
from ..search.log import StepLog
from ..search.slices import Pieces, run
from ..sets.separation.context import Valuation
from ..sets.separation.listed import Separation
from .ladder import Ladder
from .loop import ConstraintGeneration

# In the usual effort. A sampled problem shares its risk among this many.
MOST_SOLVES = 60
_SPARE_TIME_FACTOR = 10
# The ladder leaves most of the usual effort to the solves that prove the bound.
_LADDER_WORK = 2.5 * SECOND
# Looking for the cheapest feasible plan may take this share of a time limit.
_CHEAPEST_PLAN_SHARE = 0.1
# A plan that is scaled to fit a budget stays this share under it, for the sake of rounding.
_ROUNDING = 1e-12
# In scaling a plan to its goal: the most steps, and the limits on the logarithm of each.
_SCALINGS = 8
_MOST_LOG_SHRINK = 5.0
_MOST_LOG_GROWTH = 1.0
# A scaled plan may pass what it needs by about this share of the gap.
_SURPLUS_SHARE = 20
# Until it has been measured, the ratio of value to need is taken to be this power of the cost.
_FIRST_POWER = 0.5
_LEAST_POWER = 1e-6  # below which scaling gets nowhere


class Solved(NamedTuple):
    loop: ConstraintGeneration
    plan: Floats
    valuation: Valuation
    bound: float


class SolveWithin(Protocol):
    def __call__(
        self, budget: float, hurdle: float, gap: float, starts: list[Floats], least: float = 0.0
    ) -> Solved:
        """Among the plans that cost from `least` to `budget`. The first start is one of those."""


class Point(NamedTuple):
    """Within `budget`, no plan passes `bound`, and `plan` gets `objective` at `cost`."""

    budget: float
    bound: float
    plan: Floats
    cost: float
    objective: float


@dataclass
class BudgetSearch(ABC):
    """It stands in for a `ConstraintGeneration`, and has the same public attributes."""

    solve: SolveWithin
    incumbent: Incumbent
    separation: Separation
    starts: list[Floats]
    concave: bool  # whether the best value is concave in the budget
    gap: float
    clock: Clock
    uses_spare_time: bool = False
    details: dict[str, Any] = field(default_factory=dict)
    overspent: Floats | None = None
    best_return: float = 0.0  # of any feasible plan that was met
    log: StepLog | None = None
    ladder: Ladder | None = None

    def __post_init__(self) -> None:
        self._feasible = feasible = self.incumbent.feasible_set
        self._cheapest = self.starts[0]  # of the feasible plans known
        self._least_cost = feasible.spend(feasible.lower)  # of any feasible plan
        with interruptible(self.clock), self.clock.share(_CHEAPEST_PLAN_SHARE):
            cheapest, self._least_cost = cheapest_plan(feasible)
            if cheapest is not None:
                self._cheapest = cheapest
        self._points: list[Point] = []
        self._solves_without_a_point = 0
        # A level is easier to meet with more units, and a return is harder.
        self._power = -_FIRST_POWER * self.incumbent.goal.sense

    @abstractmethod
    def _search(self) -> None:
        """Solve within one budget after another."""

    def pieces(self) -> Pieces:
        """The whole search is one piece."""
        self.run()
        yield from ()

    def run(self) -> None:
        for start in self.starts:
            self._offer(start, self.separation.separate(start))
        valuation = self.separation.separate(self._cheapest)
        self._offer(self._cheapest, valuation)
        cost = self._feasible.spend(self._cheapest)
        self._cheapest_objective = self.incumbent.goal.objective(valuation.value, cost)
        if self.ladder is None:
            self._search()
            return
        # The search is quick on a small problem, but on others it has no plan until near its end.
        with self.clock.for_more_work(LADDER_DELAY):
            self._search()
            was_cut_off = self.clock.is_spent()
        if not was_cut_off or self._done():
            return
        self._climb(self.ladder)
        if not self._done():
            self._search()

    def _climb(self, ladder: Ladder) -> None:
        began = self.clock.elapsed
        with self.clock.for_more_work(_LADDER_WORK):
            run(ladder.pieces(), uses_spare_time=False, is_over=self._done)
        self.best_return = max(self.best_return, ladder.best_return)
        self.incumbent.record(self.log, "ladder", len(self._points), self.clock.elapsed - began)

    def _done(self) -> bool:
        most_solves = MOST_SOLVES * _SPARE_TIME_FACTOR if self.uses_spare_time else MOST_SOLVES
        solves = len(self._points) + self._solves_without_a_point
        return self.incumbent.gap <= self.gap or self.clock.is_spent() or solves >= most_solves

    def _offer(self, plan: Floats, valuation: Valuation) -> None:
        self.incumbent.consider(plan, valuation.value, valuation=valuation)
        cost = self._feasible.spend(plan)
        if cost and valuation.value > self.best_return * cost and self._feasible.holds(plan):
            self.best_return = valuation.value / cost

    def _solve_within(self, budget: float, gap: float, hurdle: float | None = None) -> Point:
        """For the most value, net of the goal's own hurdle unless another is given."""
        feasible = self._feasible
        budget = max(budget, feasible.spend(self._cheapest))
        starts = self._starts_within(budget)
        goal = Goal(self.incumbent.goal.hurdle if hurdle is None else hurdle)
        began = self.clock.elapsed
        self._last = solved = self.solve(budget, goal.hurdle, gap, starts)
        self.separation = solved.loop.separation
        self.details |= solved.loop.details
        self._offer(solved.plan, solved.valuation)

        name = f"within {budget * feasible.money:.6g}"
        self.incumbent.record(self.log, name, len(self._points), self.clock.elapsed - began)
        cost = feasible.spend(solved.plan)
        objective = goal.objective(solved.valuation.value, cost)
        point = Point(budget, solved.bound, solved.plan, cost, objective)
        self._points.append(point)
        return point

    def _starts_within(self, budget: float) -> list[Floats]:
        """The cheapest plan, the best and the latest. Continuous ones are scaled to the budget."""
        feasible = self._feasible
        paid = feasible.spend(self._cheapest)
        known = [] if self.incumbent.plan is None else [self.incumbent.plan]
        if self._points:
            known.append(self._points[-1].plan)
        starts = [self._cheapest]
        for plan in known:
            cost = feasible.spend(plan)
            if not feasible.integer and cost > paid:
                plan = self._scaled(plan, (budget - paid) / (cost - paid) * (1 - _ROUNDING))
            starts.append(plan)
        return starts

    def _scaled(self, plan: Floats, share: float) -> Floats:
        """The point this far from the cheapest plan towards another, with the same sources used."""
        feasible = self._feasible
        between = self._cheapest + share * (plan - self._cheapest)
        between = np.clip(between, feasible.lower, feasible.capacity)
        if feasible.indicators and not feasible.holds(between):
            least = np.maximum(feasible.lower, feasible.indicators.least) * (plan > 0)
            between = np.clip(least + share * (plan - least), least, feasible.capacity)
        return between

    def _scale_to_the_goal(self, point: Point, gap: float) -> None:
        """Offer the latest continuous plan at the size at which the goal just admits it.

        The ratio of a plan's value to what it needs is about a power of its size, so these are
        secant steps on the logarithms of the two.
        """
        goal = self.incumbent.goal
        ratio = self._ratio_to_need(self._last.valuation, point.cost)
        cannot_grow = goal.level is None and point.budget >= self._feasible.budget
        # A curve may start below 0, and then the ratio has no logarithm.
        if self._feasible.integer or ratio <= 0 or (ratio >= 1 and cannot_grow):
            return
        share = 1.0
        for _ in range(_SCALINGS):
            surplus = max(self.gap, gap) * min(abs(self._power), 1.0) / _SURPLUS_SHARE
            if 1 <= ratio <= 1 + 2 * surplus or self.clock.expired():
                return
            log_step = (math.log1p(surplus) - math.log(ratio)) / self._power
            next_share = share * math.exp(min(max(log_step, -_MOST_LOG_SHRINK), _MOST_LOG_GROWTH))
            plan = self._scaled(point.plan, next_share)
            valuation = self.separation.separate(plan)
            self._offer(plan, valuation)
            next_ratio = self._ratio_to_need(valuation, self._feasible.spend(plan))
            if next_ratio <= 0:
                return
            power = math.log(next_ratio / ratio) / (math.log(next_share / share) or 1.0)
            if power * goal.sense > -_LEAST_POWER:
                return
            self._power = power
            share = next_share
            ratio = next_ratio

    def _ratio_to_need(self, valuation: Valuation, cost: float) -> float:
        return valuation.value / (self.incumbent.goal.needed(cost) or math.inf)


class LevelSearch(BudgetSearch):
    """The least budget within which some plan reaches the level."""

    def _search(self) -> None:
        best = self.incumbent
        best.tighten(best.goal.rounded(min(self._least_cost, best.cost), self._feasible, None))
        least = self._feasible.spend(self._cheapest)
        lower_the_cost(best, self.gap, least, self._trial, self._done, self.concave)

    def _trial(self, budget: float, gap: float) -> Trial:
        point = self._solve_within(budget, gap)
        self._scale_to_the_goal(point, gap)
        return Trial(point.objective, point.bound)
