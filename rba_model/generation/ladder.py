"""Plans for a goal that decides the budget, from brief solves within one budget after another.

A cover, a hurdle and a minimum return are each met by the best plan within some budget. Their own
searches start from a budget that is surely enough, which may be far too large, and a solve there is
slow. The *ladder* starts from a small one. Each *rung* is a solve that is cut off after a little
work: a short annealing where that applies, and otherwise every step that suits the problem.

The first pass looks for the size of the budget. Each later one gives its rungs more work, and
bisects between the best plan's cost and the nearest budget that clearly failed.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Generator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..base.clock import Clock
from ..base.tolerances import LEVEL_TOLERANCE
from ..base.work import SECOND
from ..core.limits.nearest import cheapest_plan
from ..search.incumbent import Incumbent
from ..search.slices import GO_ON, REST, Pause, Pieces
from .loop import ConstraintGeneration

# A rung's work in the first pass, and its growth from one pass to the next.
_FIRST_WORK = 0.04 * SECOND
_WORK_GROWTH = 3.0
# A rung that has found no plan yet may take this much more.
_PATIENCE = 0.3 * SECOND
# The usual effort ends after the first of these many passes in a row find nothing, and the job
# after the second.
_IDLE_PASSES = 2
_HOPELESS_PASSES = 4
# Within this gap, a brief solve would seldom find a better plan.
_CLOSE_ENOUGH = 0.1
# The factor between two rungs of the first pass, and the most rungs of any pass.
_SPACING = 2.5
_MOST_RUNGS = 12
# A pass bisects until its two ends are within this factor.
_NARROW = 1.04
# More work is not expected to bring a rung that has under this share of what its goal needs.
_CLEAR_MISS = 0.9
# Where no plan pays yet, or a hurdle's best cost is unknown, it looks this far to each side.
_SIDE_STEP = 1.4

# From a budget and feasible plans, of which the first is within it, to a loop that maximises value.
LoopWithin = Callable[[float, list[Floats]], ConstraintGeneration]


class _Rung(NamedTuple):
    budget: float
    cost: float
    value: float
    work: float  # that it was allowed


class Ladder:
    """It offers its plans to `best`. Costs are in that incumbent's unit of money."""

    def __init__(self, loop_within: LoopWithin, best: Incumbent, clock: Clock) -> None:
        self._loop_within = loop_within
        self._best = best
        self._clock = clock
        self._feasible = best.feasible_set
        self._cheapest = self._feasible.lower
        self._least_cost = self._feasible.spend(self._cheapest)
        self._rungs: list[_Rung] = []
        self._finished: set[float] = set()  # the budgets at which more work would change nothing
        self._work = _FIRST_WORK

    def pieces(self) -> Pieces:
        with closing(self._passes()) as passes:
            for pause in itertools.chain([GO_ON], passes):
                if self._best.gap <= _CLOSE_ENOUGH:
                    return
                # A rung shows nothing until it ends.
                yield pause._replace(is_catching_up=True)

    def _passes(self) -> Pieces:
        cheapest, _ = cheapest_plan(self._feasible)
        if cheapest is None or not (self._feasible.upper > cheapest).any():
            return
        self._cheapest = cheapest
        self._least_cost = self._feasible.spend(cheapest)
        yield from self._first_pass()
        idle_passes = 0
        while idle_passes < _HOPELESS_PASSES and self._rungs:
            plan_before = self._best.plan
            self._work *= _WORK_GROWTH
            yield from self._later_pass()
            idle_passes = idle_passes + 1 if self._best.plan is plan_before else 0
            yield REST if idle_passes >= _IDLE_PASSES else GO_ON

    # One rung.

    def _rung(self, budget: float) -> Pieces:
        least = self._least_cost
        budget = self._feasible.with_budget(min(max(budget, least), self._feasible.budget)).budget
        if budget in self._finished:
            return
        # It starts afresh, since a brief solve would seldom get past another rung's plan.
        loop = self._loop_within(budget, [self._cheapest])
        loop.is_a_part = True
        was_cut_off = yield from self._briefly(loop)
        if not was_cut_off:
            self._finished.add(budget)

        within = loop.incumbent
        self._take_bound(budget, loop)
        if within.plan is None:
            self._rungs.append(_Rung(budget, least, 0.0, self._work))
        else:
            self._rungs.append(_Rung(budget, within.cost, within.value, self._work))
            self._best.consider(within.plan, within.value, valuation=within.valuation)
        yield GO_ON

    def _briefly(self, loop: ConstraintGeneration) -> Generator[Pause, None, bool]:
        """Returns whether it was cut off. Other jobs' work between its pieces does not count."""
        within = loop.incumbent
        work = 0.0
        resumed_at = self._clock.work
        with closing(loop.pieces()) as pieces:
            for pause in pieces:
                if pause.rests or within.decides(self._best.goal.level):
                    break
                work += self._clock.work - resumed_at
                has_spent = within.has_plan and within.cost > self._least_cost
                if work >= (self._work if has_spent else self._work + _PATIENCE):
                    return True
                yield GO_ON
                resumed_at = self._clock.work
        return False

    def _take_bound(self, budget: float, loop: ConstraintGeneration) -> None:
        best = self._best
        level = best.goal.level
        within = loop.incumbent
        if level is None or within.value >= level:
            return
        if not within.bounded:
            loop.bound_quickly()
        if within.bound < level * (1 - LEVEL_TOLERANCE):
            best.tighten(min(budget, best.cost))

    # The passes.

    def _first_budget(self) -> float:
        """Enough for the first unit of half of the sources."""
        feasible = self._feasible
        units = np.minimum(feasible.upper - self._cheapest, 1.0)
        fees = np.zeros(len(units))
        if feasible.indicators:
            units = np.maximum(units, feasible.indicators.least)
            fees = feasible.indicators.fee
        prices = (feasible.cost * units + fees)[feasible.upper > self._cheapest]
        return self._least_cost + float(np.median(prices))

    def _with_spare_times(self, budget: float, factor: float) -> float:
        """The budget that leaves this multiple as much beyond what every plan costs."""
        return self._least_cost + factor * (budget - self._least_cost)

    def _first_pass(self) -> Pieces:
        best = self._best
        budget = self._first_budget()
        if best.goal.level is not None:
            budget = max(budget, best.bound)
        for _ in range(_MOST_RUNGS):
            if best.goal.level is not None and budget >= best.cost:
                break
            objective_before = best.objective
            yield from self._rung(budget)
            is_past_the_best = objective_before > 0 and best.objective <= objective_before
            if budget >= self._feasible.budget or (best.goal.sense > 0 and is_past_the_best):
                break
            budget = self._with_spare_times(budget, _SPACING)
        if best.goal.min_return:
            yield from self._descend()
        if self._has_a_bracket():
            yield from self._bisect()

    def _best_return(self) -> _Rung:
        return max(self._rungs, key=lambda rung: rung.value / (rung.cost or math.inf))

    def _descend(self) -> Pieces:
        """Where no plan earns its return, go down for as long as the lowest rung comes nearest."""
        for _ in range(_MOST_RUNGS):
            lowest = min(self._rungs)
            if self._best.objective > 0 or not lowest.value or lowest != self._best_return():
                return
            yield from self._rung(self._with_spare_times(lowest.budget, 1 / _SPACING))

    def _has_a_bracket(self) -> bool:
        goal = self._best.goal
        return goal.level is not None or (bool(goal.min_return) and self._best.objective > 0)

    def _is_settled(self, rung: _Rung) -> bool:
        """Whether this pass would learn nothing by trying its budget again."""
        is_a_clear_miss = rung.value < _CLEAR_MISS * self._best.goal.needed(rung.cost)
        return is_a_clear_miss or rung.work == self._work or rung.budget in self._finished

    def _bracket(self) -> tuple[float, float]:
        """The best plan's cost and the nearest budget that failed to beat it, the lower first."""
        best = self._best
        goal = best.goal
        settled = [rung for rung in self._rungs if self._is_settled(rung)]
        if goal.level is not None:
            lower = [rung.budget for rung in settled if rung.budget < best.cost]
            return max([best.bound, self._least_cost, *lower]), best.cost
        dearer = [rung for rung in settled if rung.budget > best.cost]
        failed = [rung.budget for rung in dearer if not goal.admits(rung.value, rung.cost)]
        high = min(failed, default=self._feasible.budget)
        return max([best.cost, *(rung.budget for rung in dearer if rung.budget < high)]), high

    def _bisect(self) -> Pieces:
        least = self._least_cost
        cost_step = self._feasible.cost_step
        for _ in range(_MOST_RUNGS):
            low, high = self._bracket()
            if high - least <= _NARROW * (low - least) or high - low <= cost_step:
                return
            spare = max(math.sqrt((low - least) * (high - least)), (high - least) / _SPACING**2)
            yield from self._rung(max(least + spare, low + cost_step))

    def _later_pass(self) -> Pieces:
        if self._has_a_bracket():
            yield from self._bisect()
            return
        centre = self._best.cost if self._best.objective > 0 else self._best_return().budget
        for factor in (1.0, _SIDE_STEP, 1 / _SIDE_STEP):
            yield from self._rung(self._with_spare_times(centre, factor))
            if self._has_a_bracket():
                yield from self._bisect()
                return
