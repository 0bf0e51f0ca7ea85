"""Goals that come down to finding the right budget: a minimum return, and a level.

Each step is an ordinary solve within one budget, so every model, set and rule works here too. A
solve's bound holds for all smaller budgets; where the best value is concave in the budget, two
solves also bound it for all larger ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..base.clock import Clock, interruptible
from ..base.tolerances import CONTRADICTION
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.nearest import cheapest_plan
from ..core.master.goals import Goal
from ..search.budgets import ROUGH_GAP, Trial, lower_the_cost
from ..search.dual.relaxation import dearest_at
from ..search.incumbent import Incumbent
from ..search.log import StepLog
from ..search.slices import Pieces
from ..sets.separation.context import Valuation
from ..sets.separation.listed import Separation
from .loop import ConstraintGeneration

MOST_SOLVES = 60
_FIRST_GAP, _NEAR = 0.15, 0.02
# A budget below this share of the first is nothing but rounding.
_NOTHING = 1e-11
_WIDENING, _MOST_WIDENINGS = 16, 10


class Solved(NamedTuple):
    loop: ConstraintGeneration
    plan: Floats
    valuation: Valuation
    bound: float


class Point(NamedTuple):
    """Within `budget`, no plan passes `bound`, and `plan` gets `objective` at `cost`."""

    budget: float
    bound: float
    plan: Floats
    cost: float
    objective: float


@dataclass
class BudgetSearch:
    solve: Callable[..., Solved]  # budget, hurdle, gap, starts, and perhaps a least cost
    incumbent: Incumbent
    separation: Separation
    starts: list[Floats]
    concave: bool
    gap: float
    clock: Clock
    uses_spare_time: bool = False
    details: dict[str, Any] = field(default_factory=dict)
    overspent: Floats | None = None
    best_return: float = 0.0
    log: StepLog | None = None

    def __post_init__(self) -> None:
        self._feasible = feasible = self.incumbent.feasible_set
        self._base, self._least_cost = self.starts[0], feasible.spend(feasible.lower)
        with interruptible(self.clock), self.clock.share(0.1):
            cheapest, self._least_cost = cheapest_plan(feasible)
            self._base = self._base if cheapest is None else cheapest
        self._unit = 1.0 if feasible.integer and feasible.whole_costs else 0.0
        self._points: list[Point] = []
        self._extra_solves = 0
        self._power = -0.5 * self.incumbent.goal.sense

    def pieces(self) -> Pieces:
        """The whole search is one piece."""
        self.run()
        yield from ()

    def run(self) -> None:
        for x in [*self.starts, self._base]:
            self._offer(x, found := self.separation.separate(x))
        self._base_objective = self.incumbent.goal.objective(found.value, self._feasible.spend(x))
        if self.incumbent.goal.level is None:
            self._dearest()
        else:
            self._cheapest()

    def _done(self) -> bool:
        spent = len(self._points) + self._extra_solves >= MOST_SOLVES * (
            10 if self.uses_spare_time else 1
        )
        return self.incumbent.gap <= self.gap or self.clock.is_spent() or spent

    def _offer(self, x: Floats, found: Valuation) -> None:
        self.incumbent.consider(x, found.value, valuation=found)
        cost = self._feasible.spend(x)
        if cost and found.value > self.best_return * cost and self._feasible.holds(x):
            self.best_return = found.value / cost

    def _at(self, budget: float, gap: float, hurdle: float | None = None) -> Point:
        feasible, goal = self._feasible, self.incumbent.goal
        paid = feasible.spend(self._base)
        budget, starts = max(budget, paid), [self._base]
        for x in [self.incumbent.plan, *(point.plan for point in self._points[-1:])]:
            if x is not None and not feasible.integer and (cost := feasible.spend(x)) > paid:
                x = self._along(x, (budget - paid) / (cost - paid) * (1 - 1e-12))
            starts += [] if x is None else [x]
        aim = Goal(goal.hurdle if hurdle is None else hurdle)
        began = self.clock.elapsed
        self._last = found = self.solve(budget, aim.hurdle, gap, starts)
        self.separation, cost = found.loop.separation, feasible.spend(found.plan)
        self.details |= found.loop.details
        self._offer(found.plan, found.valuation)
        point = Point(
            budget, found.bound, found.plan, cost, aim.objective(found.valuation.value, cost)
        )
        name = f"within {budget * feasible.money:.6g}"
        self.incumbent.record(self.log, name, len(self._points), self.clock.elapsed - began)
        self._points.append(point)
        return point

    def _along(self, x: Floats, share: float) -> Floats:
        """The plan this far from the cheapest towards x, with the same sources in use."""
        feasible = self._feasible
        y = np.clip(self._base + share * (x - self._base), feasible.lower, feasible.capacity)
        if feasible.indicators and not feasible.holds(y):
            floor = np.maximum(feasible.lower, feasible.indicators.least) * (x > 0)
            y = np.clip(floor + share * (x - floor), floor, feasible.capacity)
        return y

    def _slide(self, point: Point, gap: float) -> None:
        """Scale a continuous plan to where the goal just admits it."""
        goal, feasible, value = self.incumbent.goal, self._feasible, self._last.valuation.value
        shares, ratios = [1.0], [value / (goal.needed(point.cost) or math.inf)]
        if (
            feasible.integer
            or ratios[0] <= 0  # a curve may start below 0
            or (ratios[0] >= 1 and point.budget >= feasible.budget and goal.sense > 0)
        ):
            return
        # The ratio of value to what is needed is about a power of the share.
        for _ in range(8):
            spare = max(self.gap, gap) * min(abs(self._power), 1.0) / 20
            if 1 <= ratios[-1] <= 1 + 2 * spare or self.clock.expired():
                return
            step = (math.log1p(spare) - math.log(ratios[-1])) / self._power
            shares.append(shares[-1] * math.exp(min(max(step, -5.0), 1.0)))
            y = self._along(point.plan, shares[-1])
            self._offer(y, found := self.separation.separate(y))
            ratios.append(found.value / (goal.needed(feasible.spend(y)) or math.inf))
            if ratios[-1] <= 0:
                return
            run = math.log(shares[-1] / shares[-2]) or 1.0
            power = math.log(ratios[-1] / ratios[-2]) / run
            if power * goal.sense > -1e-6:
                return
            self._power = power

    def _cheapest(self) -> None:
        best, feasible = self.incumbent, self._feasible
        best.tighten(best.goal.rounded(min(self._least_cost, best.cost), feasible, None))

        def solve(budget: float, gap: float) -> Trial:
            self._slide(point := self._at(budget, gap), gap)
            return Trial(point.objective, point.bound)

        lower_the_cost(best, self.gap, feasible.spend(self._base), solve, self._done, self.concave)

    def _dearest(self) -> None:
        """Lower `top`, above which no plan earns its return, until a plan near it does."""
        best, goal, gap = self.incumbent, self.incumbent.goal, max(self.gap, _FIRST_GAP)
        rate = goal.min_return - goal.hurdle  # what the objective must be worth, for each of cost
        budget = top = self._feasible.budget
        if rate <= 0:  # the hurdle asks for more than the return does
            point = self._at(top, self.gap)
            best.tighten(point.bound)
            self._spend_enough(point, top)
            return
        stalls = 0
        while stalls < 4:
            open_gap, point = best.gap, self._at(budget, gap)
            if not self.concave or abs(point.objective / rate - point.cost) < _NEAR * point.cost:
                self._slide(point, gap)
            before, top = top, self._top(top, rate)
            if top < self._least_cost * (1 - CONTRADICTION) and best.plan is None:
                best.tighten(-math.inf)
                return
            if top <= _NOTHING * self._feasible.budget and not best.cost:
                best.tighten(max(best.objective, self._at(0.0, self.gap).bound))
                return
            best.tighten(self._ceiling(top))
            if self._done():
                return
            # The error of one solve moves the root by this many times as much.
            leverage = 1 / max(1 - self._slope(point) / rate, 0.02)
            finest, moved = self.gap / (2.5 * leverage), 1 - top / before
            closed = point.objective >= point.bound - gap * abs(point.bound)
            rough, gap = gap > finest, max(finest, min(gap, best.gap / (30 * leverage)))
            if self.concave and (best.plan is not None or moved > 0):
                stalls = (stalls + 1) * (0.1 > best.gap > 0.7 * open_gap)
                root = self._root(rate)
                doubt = min(abs(math.log(root / point.budget)), 0.3) if root else 0.3
                above = max(self.gap / 4, doubt**2 / 10) * 3**stalls
                budget = min(max(root, best.cost) * (1 + above), top)
                budget, gap = budget or top / 30, max(finest, min(gap, 3 * above / leverage))
            elif moved > self.gap / 100 or (rough and closed and budget >= before):
                budget, gap = top, gap if moved > gap else max(finest, gap / 10)
            elif point.objective < rate * point.cost and point.cost > self._feasible.spend(
                self._base
            ):
                # The bound can fall no further; look below it for a plan.
                below = point.cost - max(self._unit, self.gap / 10 * point.cost)
                budget, gap = min(point.objective / rate, below), finest
            else:
                return

    def _spend_enough(self, point: Point, top: float) -> None:
        """A forced spend can make the best net plan miss its return. Prove how much a plan must
        cost to earn it, and take the best net plan among those that cost so much."""
        best, goal = self.incumbent, self.incumbent.goal
        if self._done() or goal.admits(self._last.valuation.value, point.cost):
            return
        excess, gap = goal.hurdle - goal.min_return, self.gap / 4
        if best.plan is None and self._at(top, gap, goal.min_return).bound < 0:
            best.tighten(-math.inf)
        if best.plan is None:
            return
        # A plan with its return has a net value of at least −excess · cost.
        low = doubtful = -point.bound / excess if excess else 0.0
        high = best.cost
        while excess and high - doubtful > max(self._unit, gap * high) and not self._done():
            found = self._at((doubtful + high) / 2, gap, goal.min_return)
            low = found.budget if found.bound < 0 else low
            doubtful, high = (
                (doubtful, found.cost) if found.objective >= 0 else (found.budget, high)
            )
        while not self._done() and best.plan is not None:
            least = min(math.floor(low * (1 - CONTRADICTION)) + 1 if self._unit else low, best.cost)
            solved = self.solve(top, goal.hurdle, gap, [best.plan], max(least, 0.0))
            self._offer(solved.plan, solved.valuation)
            best.tighten(max(solved.bound, best.objective))
            if not excess or -solved.bound / excess <= low * (1 + gap / 100):
                return
            low, self._extra_solves = -solved.bound / excess, self._extra_solves + 1

    def _root(self, rate: float) -> float:
        """About the cost at which the return is `rate`, if it is a power of the cost; else 0."""
        last = [each for each in self._points[-2:] if each.cost > 0 < each.objective]
        if not last:
            return 0.0
        logs = np.log([[each.cost, each.objective / (rate * each.cost)] for each in last])
        run, rise = logs[-1] - logs[0]
        if abs(run) > 1e-2 * abs(logs[-1, 1]) + 10 * self.gap and rise / run < 0:
            self._power = float(rise / run)
        return last[-1].cost * math.exp(min(max(-logs[-1, 1] / self._power, -8.0), 2.0))

    def _slope(self, point: Point) -> float:
        """About how the objective rises with the budget, near this point."""
        best = self.incumbent
        others = [(each.cost, each.objective) for each in self._points]
        others += [] if best.plan is None else [(best.cost, best.objective)]
        apart = [each for each in others if abs(each[0] - point.cost) > 1e-2 * point.cost]
        cost, objective = min(apart, key=lambda each: abs(each[0] - point.cost), default=(0, 0))
        return max((point.objective - objective) / (point.cost - cost), 0.0) if apart else 0.0

    def _lines(self) -> list[tuple[Point, float]]:
        """Beyond each point's budget, the objective rises by at most this slope."""
        if not self.concave or self._last.valuation.guarantee == "estimated":
            return []
        plans = [(each.cost, each.objective) for each in self._points]
        plans.append((self._feasible.spend(self._base), self._base_objective))
        if self.incumbent.plan is not None:
            plans.append((self.incumbent.cost, self.incumbent.objective))
        return [
            (point, max(min(slopes), 0.0))
            for point in self._points
            if (
                slopes := [
                    (point.bound - objective) / (point.budget - cost)
                    for cost, objective in plans
                    if cost < point.budget * (1 - 1e-6)
                ]
            )
        ]

    def _ceiling(self, budget: float) -> float:
        bounds = [point.bound for point in self._points if point.budget >= budget]
        bounds += [
            point.bound + slope * (budget - point.budget)
            for point, slope in self._lines()
            if point.budget < budget
        ]
        return min(bounds)

    def _top(self, top: float, rate: float) -> float:
        for point, slope in self._lines():
            if slope < rate:
                top = min(
                    top, point.budget + max(point.bound - rate * point.budget, 0) / (rate - slope)
                )
        loop, hurdle = self._last.loop, self.incumbent.goal.hurdle
        if not (self.concave or self.separation.sampled) and self._points[-1].budget >= top:
            master = loop.master(Goal(), 0, uses_spare_time=False)
            top = min(top, dearest_at(master, rate + hurdle))
        while top >= 0 and (lower := self._ceiling(top) / rate * (1 + 1e-11)) < top * (1 - 1e-6):
            top = lower
        top = min(top, self._ceiling(top) / rate * (1 + 1e-11)) if top >= 0 else top
        return math.floor(top) if self._unit and math.isfinite(top) else top

    def find_best_return(self, within_reach: Callable[[float], FeasibleSet]) -> None:
        """Dinkelbach's (1967) method: beat the best return so far, as a hurdle, until none does.

        `within_reach(rate)` holds every plan with that return. The goal's own budget need not.
        """
        gap, rate = max(self.gap, 1e-4), self.incumbent.goal.min_return
        for _ in range(_MOST_WIDENINGS):
            self._at(self._feasible.budget, ROUGH_GAP, 0.0)
            if self.best_return or self.clock.expired():
                break
            self._feasible = within_reach(rate := rate / _WIDENING)
        if not self._feasible.integer:  # where returns diminish, the first unit returns most
            self._at(self._feasible.budget * 1e-7, gap, 0.0)
        for _ in range(8):
            before = self.best_return
            if not before or self.clock.expired():
                return
            self._feasible = within_reach(hurdle := before * (1 + gap / 10))
            self._at(self._feasible.budget, ROUGH_GAP, hurdle)
            if self.best_return <= hurdle:
                return
