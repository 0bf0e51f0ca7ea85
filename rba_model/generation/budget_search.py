"""Goals that come down to finding the right budget, and the least budget that reaches a level.

Each step is an ordinary solve within one budget, so every model, set and rule works here too. A
solve's bound holds for all smaller budgets. `return_search.py` does the same for a minimum return.

Where the problem is not concave, those solves are slow to settle. The search is then one job among
several, `beside` the annealing, the attacks and the ladder, and its solves end once they have
narrowed the budget.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..base.arrays import Floats
from ..base.clock import Clock, interruptible
from ..core.limits.nearest import cheapest_plan
from ..core.master.goals import Goal
from ..search.budgets import Trial, lower_the_cost
from ..search.incumbent import Incumbent
from ..search.log import StepLog
from ..search.slices import Job, Pause, Pieces, run
from ..sets.separation.context import Valuation
from ..sets.separation.listed import Separation
from .assembly import settled
from .loop import ConstraintGeneration

# In the usual effort. A sampled problem shares its risk among this many.
MOST_SOLVES = 60
_SPARE_TIME_FACTOR = 10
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


class LoopWithin(Protocol):
    def __call__(
        self, budget: float, starts: list[Floats], gap: float, hurdle: float, least: float
    ) -> ConstraintGeneration:
        """For the plans that cost from `least` to `budget`. The first start is one of those."""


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

    loop_within: LoopWithin
    incumbent: Incumbent
    separation: Separation
    starts: list[Floats]
    concave: bool  # whether the best value is concave in the budget
    gap: float
    clock: Clock
    uses_spare_time: bool = False
    details: dict[str, Any] = field(default_factory=dict)
    overspent: Floats | None = None
    log: StepLog | None = None
    beside: ConstraintGeneration | None = None  # a loop on the same incumbent

    def __post_init__(self) -> None:
        self._feasible = feasible = self.incumbent.feasible_set
        self._cheapest = self.starts[0]  # of the feasible plans known
        self._least_cost = feasible.spend(feasible.lower)  # of any feasible plan
        with interruptible(self.clock), self.clock.share(_CHEAPEST_PLAN_SHARE):
            cheapest, self._least_cost = cheapest_plan(feasible)
            if cheapest is not None:
                self._cheapest = cheapest
        self._has_company = False  # whether other jobs are looking for plans
        self._points: list[Point] = []
        self._solves_without_a_point = 0
        # A level is easier to meet with more units, and a return is harder.
        self._power = -_FIRST_POWER * self.incumbent.goal.sense

    @abstractmethod
    def _search(self) -> Pieces:
        """Solve within one budget after another."""

    @abstractmethod
    def _has_told_enough(self, within: Incumbent) -> bool:
        """Whether a solve may end early, since other jobs look for plans too."""

    def pieces(self) -> Pieces:
        """Unless it takes turns with a loop's jobs, the whole search is one piece."""
        if self.beside is None:
            self.run()
            return
        self._offer_starts()
        self._has_company = True
        self.beside.log = self.log
        yield from self.beside.pieces_beside(Job("budgets", self._search()))

    def run(self) -> None:
        self._offer_starts()
        run(self._search(), uses_spare_time=True)

    def _offer_starts(self) -> None:
        plan = self.incumbent.plan  # a first cover has been valued
        for start in self.starts:
            if plan is None or not np.array_equal(start, plan):
                self._offer(start, self.separation.separate(start))
        valuation = self.separation.separate(self._cheapest)
        self._offer(self._cheapest, valuation)
        cost = self._feasible.spend(self._cheapest)
        self._cheapest_objective = self.incumbent.goal.objective(valuation.value, cost)

    def _done(self) -> bool:
        most_solves = MOST_SOLVES * _SPARE_TIME_FACTOR if self.uses_spare_time else MOST_SOLVES
        solves = len(self._points) + self._solves_without_a_point
        return self.incumbent.gap <= self.gap or self.clock.is_spent() or solves >= most_solves

    def _offer(self, plan: Floats, valuation: Valuation) -> None:
        self.incumbent.consider(plan, valuation.value, valuation=valuation)
        if self._feasible.holds(plan):  # which may be wider than the incumbent's
            self.incumbent.note_return(valuation.value, self._feasible.spend(plan))

    def _solve(
        self, budget: float, hurdle: float, gap: float, starts: list[Floats], least: float = 0.0
    ) -> Generator[Pause, None, Solved]:
        """An ordinary solve with the usual effort, whose plan is offered."""
        loop = self.loop_within(budget, starts, gap, hurdle, least)
        loop.is_a_part = self.beside is not None
        within = loop.incumbent
        with interruptible(self.clock), closing(loop.pieces()) as pieces:
            for pause in pieces:
                if pause.rests or self.clock.is_spent():
                    break
                if self._has_company:
                    self._follow(within)
                    if self._has_told_enough(within):
                        break
                # A solve mostly shows nothing until it ends.
                yield Pause(pause.needs, is_catching_up=True)
        solved = Solved(loop, *settled(loop))
        self._offer(solved.plan, solved.valuation)
        return solved

    def _follow(self, within: Incumbent) -> None:
        """Pass on what a solve has found so far. That needs values which are not sampled, as they
        are in a search that is one of several jobs."""
        if within.plan is not None and within.valuation is not None:
            self._offer(within.plan, within.valuation)

    def _solve_within(
        self, budget: float, gap: float, hurdle: float | None = None
    ) -> Generator[Pause, None, Point]:
        """For the most value, net of the goal's own hurdle unless another is given."""
        feasible = self._feasible
        budget = max(budget, feasible.spend(self._cheapest))
        starts = self._starts_within(budget)
        goal = Goal(self.incumbent.goal.hurdle if hurdle is None else hurdle)
        began = self.clock.elapsed
        solved = yield from self._solve(budget, goal.hurdle, gap, starts)
        self._last = solved
        self.separation = solved.loop.separation
        self.details |= solved.loop.details

        if self.beside is None:  # a job's rows are its turns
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

    def _search(self) -> Pieces:
        best = self.incumbent
        best.tighten(best.goal.rounded(min(self._least_cost, best.cost), self._feasible, None))
        least = self._feasible.spend(self._cheapest)
        yield from lower_the_cost(best, self.gap, least, self._trial, self._done, self.concave)

    def _has_told_enough(self, within: Incumbent) -> bool:
        return within.decides(self.incumbent.goal.level)

    def _trial(self, budget: float, gap: float) -> Generator[Pause, None, Trial]:
        point = yield from self._solve_within(budget, gap)
        self._scale_to_the_goal(point, gap)
        return Trial(point.objective, point.bound)
