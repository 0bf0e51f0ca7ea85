"""The best plan that earns a minimum return.

Write V(B) for the best objective within the budget B, and r for what the objective must be worth
for each of cost. V never falls, so the best plan is the dearest that still has V(cost) ≥ r · cost.
The search keeps a cost, `top`, above which no plan earns its return. A bound on V(top) is then a
bound for the whole problem, and also lowers `top` to that bound / r. Where V is concave, the line
through two solves bounds it at all larger budgets too, which lowers `top` far sooner.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from ..base.tolerances import CONTRADICTION
from ..core.limits.feasible_set import FeasibleSet
from ..core.master.goals import Goal
from ..search.budgets import ROUGH_GAP
from ..search.dual.relaxation import dearest_at
from ..search.incumbent import Incumbent
from ..search.slices import Pause, Pieces
from .budget_search import BudgetSearch, Point

_FIRST_GAP = 0.15
# A continuous plan is scaled to its return only if it is within this share of it already.
_NEAR = 0.02
# A budget below this share of the first is nothing but rounding.
_NOTHING = 1e-11
# `top` is padded by the first of these shares, and has settled once it moves by under the second.
_PADDING = 1e-11
_SETTLED = 1e-6
# Two costs give a slope only if they differ by this share.
_APART = 1e-2
# An error in V moves the root by at most the inverse of this.
_LEAST_STEEPNESS = 0.02
# A solve's gap, times that leverage, is at least the wanted gap over the first of these, and aims
# at the open gap over the second.
_FINEST_DIVISOR = 2.5
_USUAL_DIVISOR = 30
# A concave search has stalled if a gap under the first share keeps the second share of itself.
_SMALL_GAP = 0.1
_STALLED = 0.7
_MOST_STALLS = 4
# The limits on the logarithm of a step towards the root, and on the error that it is given.
_MOST_LOG_SHRINK = 8.0
_MOST_LOG_GROWTH = 2.0
_MOST_LOG_ERROR = 0.3
# A budget whose bound misses its return by this share needs no closer one.
_CLEAR_SHORTFALL = 0.1
# With no guess at the root, the next budget is `top` over this.
_BLIND_SHRINK = 30

# In the search for the best return: how the rate falls while no plan is found, and how often.
_WIDENING = 16
_MOST_WIDENINGS = 10
_DINKELBACH_STEPS = 8
_FINEST_RETURN_GAP = 1e-4
_FIRST_UNITS = 1e-7  # a share of the budget at which returns have not begun to diminish


class _Line(NamedTuple):
    """Beyond the point's budget, V rises from its bound by at most this slope."""

    point: Point
    slope: float


class _Step(NamedTuple):
    """The next solve."""

    budget: float
    gap: float


class ReturnSearch(BudgetSearch):
    _is_at_the_top = False  # whether the present solve holds every plan that earns its return

    @property
    def _rate(self) -> float:
        """r: the return, less the part of it that the objective has already paid as a hurdle."""
        return self.incumbent.goal.min_return - self.incumbent.goal.hurdle

    def _search(self) -> Pieces:
        top = self._feasible.budget
        if self._rate <= 0:  # the hurdle asks for more than the return does
            point = yield from self._solve_for_the_goal(_Step(top, self.gap), top)
            self.incumbent.tighten(point.bound)
            yield from self._spend_enough(point, top)
            return
        self._stalls = 0
        step: _Step | None = _Step(top, max(self.gap, _FIRST_GAP))
        while step is not None and self._stalls < _MOST_STALLS:
            gap_before = self.incumbent.gap
            point = yield from self._solve_for_the_goal(step, top)
            is_near = abs(point.objective / self._rate - point.cost) < _NEAR * point.cost
            if is_near or not self.concave:
                self._scale_to_the_goal(point, step.gap)
            top_before = top
            top = self._lowered(top)
            if (yield from self._settles_the_search(top)):
                return
            step = self._next_step(step, point, top_before, top, gap_before)

    def _solve_for_the_goal(self, step: _Step, top: float) -> Generator[Pause, None, Point]:
        self._is_at_the_top = step.budget >= top
        try:
            return (yield from self._solve_within(step.budget, step.gap))
        finally:
            self._is_at_the_top = False

    def _follow(self, within: Incumbent) -> None:
        super()._follow(within)
        if self._is_at_the_top and within.bounded:
            self.incumbent.tighten(within.bound)

    def _has_told_enough(self, within: Incumbent) -> bool:
        """Once its bound is so far short of the return that closing its gap would add less."""
        is_for_the_goal = within.goal.hurdle == self.incumbent.goal.hurdle
        needed = self._rate * within.feasible_set.budget
        shortfall = min(within.gap, _CLEAR_SHORTFALL)
        return is_for_the_goal and 0 <= within.bound < (1 - shortfall) * needed

    def _settles_the_search(self, top: float) -> Generator[Pause, None, bool]:
        """Take the bound that `top` gives, and say whether anything is left to do."""
        best = self.incumbent
        if top < self._least_cost * (1 - CONTRADICTION) and best.plan is None:
            best.tighten(-math.inf)
            return True
        if top <= _NOTHING * self._feasible.budget and not best.cost:
            for_nothing = yield from self._solve_within(0.0, self.gap)
            best.tighten(max(best.objective, for_nothing.bound))
            return True
        best.tighten(self._ceiling(top))
        return self._done()

    def _next_step(
        self, last: _Step, point: Point, top_before: float, top: float, gap_before: float
    ) -> _Step | None:
        """None if no further solve can tell more."""
        best = self.incumbent
        # The error of one solve moves the root by this many times as much.
        leverage = 1 / max(1 - self._slope_near(point) / self._rate, _LEAST_STEEPNESS)
        finest = self.gap / (_FINEST_DIVISOR * leverage)
        gap = max(finest, min(last.gap, best.gap / (_USUAL_DIVISOR * leverage)))
        top_fell_by = 1 - top / top_before

        if self.concave and (best.plan is not None or top_fell_by > 0):
            has_stalled = _SMALL_GAP > best.gap > _STALLED * gap_before
            self._stalls = self._stalls + 1 if has_stalled else 0
            # Aim just above the root: a line from there bounds it closely.
            root = self._root()
            margin = self._margin_above(root, point)
            budget = min(max(root, best.cost) * (1 + margin), top)
            gap = max(finest, min(gap, 3 * margin / leverage))
            return _Step(budget or top / _BLIND_SHRINK, gap)

        met_its_gap = point.objective >= point.bound - last.gap * abs(point.bound)
        can_be_finer = last.gap > finest and met_its_gap and last.budget >= top_before
        if top_fell_by > self.gap / 100 or can_be_finer:
            return _Step(top, gap if top_fell_by > gap else max(finest, gap / 10))

        # The bound can fall no further, so look below it for a plan.
        misses_its_return = point.objective < self._rate * point.cost
        if misses_its_return and point.cost > self._feasible.spend(self._cheapest):
            cheaper = point.cost - max(self._feasible.cost_step, self.gap / 10 * point.cost)
            return _Step(min(point.objective / self._rate, cheaper), finest)
        return None

    def _margin_above(self, root: float, point: Point) -> float:
        """A secant's error is about the square of its step. Each stall triples the margin."""
        log_step = _MOST_LOG_ERROR
        if root:
            log_step = min(abs(math.log(root / point.budget)), _MOST_LOG_ERROR)
        return float(max(self.gap / 4, log_step**2 / 10) * 3**self._stalls)

    def _root(self) -> float:
        """About the cost at which the return is just met, if it is a power of the cost; else 0."""
        latest = [point for point in self._points[-2:] if point.cost > 0 and point.objective > 0]
        if not latest:
            return 0.0
        log_costs = np.log([point.cost for point in latest])
        log_ratios = np.log([point.objective / (self._rate * point.cost) for point in latest])
        run = log_costs[-1] - log_costs[0]
        rise = log_ratios[-1] - log_ratios[0]
        is_above_noise = abs(run) > _APART * abs(log_ratios[-1]) + 10 * self.gap
        if is_above_noise and rise / run < 0:
            self._power = float(rise / run)
        log_step = min(max(-log_ratios[-1] / self._power, -_MOST_LOG_SHRINK), _MOST_LOG_GROWTH)
        return latest[-1].cost * math.exp(log_step)

    def _known_plans(self) -> list[tuple[float, float]]:
        """The cost and the objective of each."""
        plans = [(point.cost, point.objective) for point in self._points]
        if self.incumbent.plan is not None:
            plans.append((self.incumbent.cost, self.incumbent.objective))
        return plans

    def _slope_near(self, point: Point) -> float:
        """About how V rises there. It only steers the search."""
        apart = [
            (cost, objective)
            for cost, objective in self._known_plans()
            if abs(cost - point.cost) > _APART * point.cost
        ]
        if not apart:
            return 0.0
        cost, objective = min(apart, key=lambda plan: abs(plan[0] - point.cost))
        return max((point.objective - objective) / (point.cost - cost), 0.0)

    def _lines(self) -> list[_Line]:
        """A concave V is at least a cheaper plan's objective, and at most a point's bound. So it
        rises beyond that point by no more than the slope between the two."""
        if not self.concave or self._last.valuation.guarantee == "estimated":
            return []
        plans = self._known_plans()
        plans.append((self._feasible.spend(self._cheapest), self._cheapest_objective))
        lines = []
        for point in self._points:
            slopes = [
                (point.bound - objective) / (point.budget - cost)
                for cost, objective in plans
                if cost < point.budget * (1 - _SETTLED)
            ]
            if slopes:
                lines.append(_Line(point, max(min(slopes), 0.0)))
        return lines

    def _ceiling(self, budget: float) -> float:
        """A bound on V there."""
        bounds = [point.bound for point in self._points if point.budget >= budget]
        for point, slope in self._lines():
            if point.budget < budget:
                bounds.append(point.bound + slope * (budget - point.budget))
        return min(bounds)

    def _lowered(self, top: float) -> float:
        """As far as the solves so far show that no dearer plan earns its return."""
        rate = self._rate
        for point, slope in self._lines():
            if slope < rate:  # the line falls under rate · cost from here on
                surplus = max(point.bound - rate * point.budget, 0)
                top = min(top, point.budget + surplus / (rate - slope))
        if not (self.concave or self.separation.sampled) and self._points[-1].budget >= top:
            master = self._last.loop.master(Goal(), 0, uses_spare_time=False)
            top = min(top, dearest_at(master, rate + self.incumbent.goal.hurdle))
        while top >= 0:
            paid_for = self._ceiling(top) / rate * (1 + _PADDING)
            has_settled = paid_for >= top * (1 - _SETTLED)
            top = min(top, paid_for)
            if has_settled:
                break
        return math.floor(top) if self._feasible.cost_step and math.isfinite(top) else top

    # Where the hurdle is at least the return.

    def _spend_enough(self, point: Point, top: float) -> Pieces:
        """A forced spend can make the best net plan miss its return. Prove how much a plan must
        cost to earn it, and take the best net plan among those that cost so much."""
        best = self.incumbent
        goal = best.goal
        if self._done() or goal.admits(self._last.valuation.value, point.cost):
            return
        gap = self.gap / 4
        if best.plan is None:
            at_the_return = yield from self._solve_within(top, gap, goal.min_return)
            if at_the_return.bound < 0:
                best.tighten(-math.inf)
        if best.plan is None:
            return
        # A plan with its return has a net value of at least −excess · cost.
        excess = goal.hurdle - goal.min_return
        too_cheap = 0.0
        if excess:
            too_cheap = yield from self._too_cheap_to_earn(-point.bound / excess, gap)
        while not self._done():
            least = too_cheap
            if self._feasible.cost_step:
                least = math.floor(too_cheap * (1 - CONTRADICTION)) + 1
            least = max(min(least, best.cost), 0.0)
            solved = yield from self._solve(top, goal.hurdle, gap, [best.plan], least)
            best.tighten(max(solved.bound, best.objective))
            if not excess or -solved.bound / excess <= too_cheap * (1 + gap / 100):
                return
            too_cheap = -solved.bound / excess
            self._solves_without_a_point += 1

    def _too_cheap_to_earn(self, proven: float, gap: float) -> Generator[Pause, None, float]:
        """Raise a cost below which no plan earns its return, by bisection up to the incumbent's."""
        without_a_plan = proven
        with_a_plan = self.incumbent.cost
        while with_a_plan - without_a_plan > max(self._feasible.cost_step, gap * with_a_plan):
            if self._done():
                break
            middle = (without_a_plan + with_a_plan) / 2
            point = yield from self._solve_within(middle, gap, self.incumbent.goal.min_return)
            if point.bound < 0:
                proven = point.budget
            if point.objective >= 0:
                with_a_plan = point.cost
            else:
                without_a_plan = point.budget
        return proven

    # Where no plan earns the return.

    def find_best_return(self, within_reach: Callable[[float], FeasibleSet]) -> Pieces:
        """Dinkelbach's (1967) method: beat the best return so far, as a hurdle, until none does.

        `within_reach(rate)` holds every plan with that return. The goal's own budget need not.
        """
        self._has_company = False
        gap = max(self.gap, _FINEST_RETURN_GAP)
        rate = self.incumbent.goal.min_return
        for _ in range(_MOST_WIDENINGS):
            yield from self._solve_within(self._feasible.budget, ROUGH_GAP, 0.0)
            if self.incumbent.best_return or self.clock.expired():
                break
            rate /= _WIDENING
            self._feasible = within_reach(rate)
        if not self._feasible.integer:  # where returns diminish, the first unit returns most
            yield from self._solve_within(self._feasible.budget * _FIRST_UNITS, gap, 0.0)
        for _ in range(_DINKELBACH_STEPS):
            if not self.incumbent.best_return or self.clock.expired():
                return
            hurdle = self.incumbent.best_return * (1 + gap / 10)
            self._feasible = within_reach(hurdle)
            yield from self._solve_within(self._feasible.budget, ROUGH_GAP, hurdle)
            if self.incumbent.best_return <= hurdle:
                return
