"""Local search on the true worst case, for any set, with fees, rules and floors.

A list of members is a poor guide where the attack follows the plan, because a source that is new
to the plan has no attack in the list. So members only suggest moves and rule some out, and each
move that is kept has been valued by separation. A move takes some units away from one source, the
*giver*, and spends what that frees again. When no move helps, a *kick* makes a few at random
(Lourenço, Martin and Stützle 2003).

A cover is searched for as the most value within a budget just under the best cover's cost, and a
minimum return within the budget that the best plan's value pays for.

`guide.py` values the plans, and `exchange_moves.py` builds them.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats
from ..dual.tangent_climb import climb_on_support
from ..slices import GO_ON, REST, Pause, Pieces
from ..state import Search
from .exchange_moves import Moves
from .guide import Appraiser, Point

# A move must raise the merit by this share.
_LEAST_GAIN = 1e-9
# After a kick, moves are tried from the sources that it changed and from this many others.
_OTHER_GIVERS = 3
# The search goes on from a local optimum that is within this share of the one before. It goes over
# to the best plan if that is twice as far ahead.
_DRIFT = 0.002
_OUTRUN = 2 * _DRIFT
# Continuous units are polished at a local optimum that is within this share of the best plan.
_WORTH_POLISHING = 0.005
# The usual effort ends after this many kicks in a row find nothing, for each source in use.
_IDLE_KICKS = 2
# The search ends for good after this many, for each source that there is.
_HOPELESS_KICKS = 10

# A hint that costs more than this many budgets would take too long to trim.
_DEAREST_HINT = 3

# Guesses at a cover's budget: how many, how far above the level they aim, and their largest growth.
_MOST_GUESSES = 12
_OVERSHOOT = 1.005
_MOST_GROWTH = 4.0
# Until two guesses show better, the value is taken to grow as this power of the budget.
_FIRST_ELASTICITY = 0.67
_LEAST_ELASTICITY = 0.05
# If the guesses were too low, the search raises the budget by this factor at a time.
_BUDGET_GROWTH = 1.05

Descent = Generator[Pause, None, Point]


class _Start(NamedTuple):
    """Where a descent begins."""

    plan: Floats
    givers: list[int] | None = None  # None for all the sources in use
    fallback: Point | None = None  # to go back to, if the descent ends clearly below it


class Exchanges:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._best = search.overall
        self._feasible = search.overall.feasible_set
        self._is_cover = search.overall.goal.level is not None
        self._rng = search.rng.spawn(1)[0]
        self._appraiser = Appraiser(search)
        self._moves = Moves(search, self._appraiser, self._rng)
        self._last_cover: Floats | None = None  # by which the budget was last set
        self._has_begun = False

    def pieces(self) -> Pieces:
        """Descend to a local optimum, kick it, and descend again."""
        self._has_begun = True
        if self._is_cover:
            self._aim_below_the_best_cover()
        self._spend_the_return()
        start = _Start(self._first_plan())
        idle_kicks = 0
        while True:
            best_before = self._best.plan
            current = start.fallback
            if self._feasible.holds(start.plan):
                optimum = yield from self._local_optimum(start)
                self._appraiser.adapt_penalties(optimum)
                current = self._accepted(optimum, start.fallback)

            if self._best.plan is best_before:
                idle_kicks += 1
            else:
                idle_kicks = 0
            if idle_kicks > _HOPELESS_KICKS * len(start.plan):
                return
            sources_in_use = np.count_nonzero(start.plan > self._feasible.lower)
            yield REST if idle_kicks > _IDLE_KICKS * sources_in_use else GO_ON
            start = self._next_start(current, has_new_best=idle_kicks == 0)

    def try_near(self, amounts: Floats) -> None:
        """Offer a plan near these amounts. If it is the best, the search goes on from there."""
        self._spend_the_return()
        if not self._has_begun:  # otherwise the stride suits the search's own plans
            committed = self._feasible.spend(self._feasible.lower)
            self._moves.fit_stride_to_money(self._moves.budget - committed)
        plan = amounts
        # More units would only make a cover dearer.
        if not (self._is_cover and self._feasible.holds(plan)):
            plan = self._moves.fitted(amounts)
        if self._feasible.holds(plan):
            self._appraiser.valued(plan)
            self._appraiser.prove_best()

    # One descent.

    def _local_optimum(self, start: _Start) -> Descent:
        appraiser = self._appraiser
        self._moves.fit_stride_to_plan(start.plan)
        point = appraiser.valued(start.plan)
        gross_value = point.value + appraiser.hurdle_charge(start.plan)
        if gross_value:
            appraiser.scale = abs(gross_value)
        point = yield from self._descend(point, start.givers)
        appraiser.prove_best()
        point = appraiser.corrected(point)
        if not self._feasible.integer and self._is_worth_polishing(point):
            point = yield from self._polished(point)
        return point

    def _descend(self, point: Point, givers: list[int] | None) -> Descent:
        """Take the first better move of each giver. A source that a move changes is tried again."""
        appraiser = self._appraiser
        lower = self._feasible.lower
        if givers is None:
            givers = self._shuffled_sources_in_use(point.plan)
        best_before = self._best.plan
        while givers:
            if self._best.plan is not best_before and self._is_outrun(point):
                break
            giver = givers.pop()
            if point.plan[giver] <= lower[giver]:
                continue
            point = appraiser.corrected(point)
            merit = appraiser.merit(point)
            for plan in self._moves.neighbours(point.plan, giver):
                if not self._feasible.holds(plan):
                    continue
                trial = appraiser.valued(plan, to_beat=merit)
                yield GO_ON
                if appraiser.merit(trial) > merit + _LEAST_GAIN * abs(merit):
                    changed = np.flatnonzero(trial.plan != point.plan).tolist()
                    givers = [source for source in changed if source not in givers] + givers
                    point = trial
                    break
            if self._is_cover and appraiser.reaches_level(point) and not point.shortfalls.any():
                break
        return point

    def _shuffled_sources_in_use(self, plan: Floats) -> list[int]:
        in_use = np.flatnonzero(plan > self._feasible.lower)
        sources: list[int] = self._rng.permutation(in_use).tolist()
        return sources

    def _is_outrun(self, point: Point) -> bool:
        """Whether the best plan is so far ahead that the search should go on from there."""
        if self._is_cover or not self._best.has_plan:
            return False
        appraiser = self._appraiser
        return point.value < appraiser.incumbent_value() - _OUTRUN * appraiser.scale

    def _is_worth_polishing(self, point: Point) -> bool:
        appraiser = self._appraiser
        if self._search.scenarios.s_shaped or self._is_cover or appraiser.floors:
            return False
        near_the_best = self._best.objective - _WORTH_POLISHING * appraiser.scale
        return appraiser.provable_value(point) >= near_the_best

    def _polished(self, point: Point) -> Descent:
        """Continuous units at their best for the sources that the plan uses."""
        ascent = yield from climb_on_support(self._search, point.plan)
        if ascent is None or not self._feasible.holds(ascent.plan):
            return point
        return max(point, self._appraiser.valued(ascent.plan), key=self._appraiser.merit)

    def _accepted(self, optimum: Point, fallback: Point | None) -> Point:
        """The point to go on from."""
        if fallback is None:
            return optimum
        appraiser = self._appraiser
        if appraiser.merit(optimum) >= appraiser.merit(fallback) - _DRIFT * appraiser.scale:
            return optimum
        return fallback

    # Where to begin.

    def _first_plan(self) -> Floats:
        """The most promising of the plans at hand and a greedy one."""
        appraiser = self._appraiser
        lower = self._feasible.lower
        most_spend = _DEAREST_HINT * self._moves.budget
        seeds = [hint for hint in self._search.hints if self._feasible.spend(hint) <= most_spend]
        if not self._is_cover and self._best.plan is not None:
            seeds.append(self._best.plan)
        seeds = [seed for seed in seeds if (seed > lower).any()]
        self._moves.fit_stride_to_plan(seeds[-1] if seeds else lower)

        seeds.append(lower)  # fitting the lower limits makes the greedy plan
        appraiser.scale = self._fitted_size(seeds[0]) or self._fitted_size(lower) or 1.0

        plans = [self._moves.fitted(seed) for seed in seeds]
        feasible_plans = [plan for plan in plans if self._feasible.holds(plan)]
        return max(
            feasible_plans or plans, key=lambda plan: appraiser.merit(appraiser.valued(plan))
        )

    def _fitted_size(self, seed: Floats) -> float:
        """The size of the value of the plan that this seed makes."""
        return abs(self._appraiser.objective.estimate(self._moves.fitted(seed, is_attentive=False)))

    def _next_start(self, current: Point | None, has_new_best: bool) -> _Start:
        """Usually a kick of the current point."""
        best = self._best
        self._spend_the_return()
        if self._is_cover:
            self._aim_below_the_best_cover()
            refitted = None if current is None else self._at_another_budget(current)
            if refitted is not None:
                return _Start(refitted)
        elif best.plan is not None and (current is None or self._is_outrun(current)):
            no_shortfalls = np.zeros(len(self._appraiser.floors))
            current = Point(best.plan, self._appraiser.incumbent_value(), no_shortfalls)
            if has_new_best:  # another job has just found it, so it needs no kick
                return _Start(current.plan, fallback=current)

        if current is None:
            return _Start(self._moves.random_plan())
        if current.shortfalls.any() and not best.has_plan:
            return _Start(current.plan)  # again, with the floors' higher penalties
        plan = self._moves.kicked(current.plan)
        others = self._shuffled_sources_in_use(plan)[:_OTHER_GIVERS]
        takers = np.flatnonzero(plan > current.plan).tolist()
        return _Start(plan, givers=others + takers, fallback=current)

    def _spend_the_return(self) -> None:
        if self._best.goal.min_return:
            self._moves.budget = highest_budget(self._search)

    # Covers.

    def _aim_below_the_best_cover(self) -> None:
        """Lower the budget, so that any cover within it is worth finding."""
        self._appraiser.prove_best()
        best = self._best
        if not best.has_plan:
            return
        self._moves.budget = min(self._moves.budget, highest_budget(self._search))
        if best.plan is not self._last_cover:
            self._last_cover = best.plan
            self._moves.budget = min(self._moves.budget, hopeful_budget(self._search))

    def _at_another_budget(self, current: Point) -> Floats | None:
        """A plan to begin again from, if the budget has fallen or has to rise."""
        best = self._best
        moves = self._moves
        if self._feasible.spend(current.plan) > moves.budget:
            return moves.fitted(current.plan if best.plan is None else best.plan)
        if not self._appraiser.reaches_level(current) and moves.budget < highest_budget(
            self._search
        ):
            moves.budget = min(_BUDGET_GROWTH * moves.budget, highest_budget(self._search))
            return moves.fitted(current.plan)
        return None

    def first_cover(self) -> Pieces:
        """Greedy plans within ever better guesses at the budget that a cover takes.

        Each guess takes the value to grow as a power of the spend, fitted to the last two plans.
        """
        feasible = self._feasible
        appraiser = self._appraiser
        moves = self._moves
        level = self._best.goal.needed(0.0)
        committed = feasible.spend(feasible.lower)
        unit_cost = moves.usual_first_unit_cost()
        moves.budget = max(self._best.bound, committed + unit_cost)
        plan = feasible.lower
        elasticity = _FIRST_ELASTICITY
        last_spend = 0.0
        last_value = 0.0
        for _ in range(_MOST_GUESSES):
            moves.budget = min(moves.budget, self._best.cost, feasible.budget)
            moves.fit_stride_to_money(moves.budget - committed)
            plan = moves.fitted(plan, is_attentive=False)
            if feasible.holds(plan):
                value = appraiser.valued(plan).value
            else:
                value = appraiser.objective.separated(plan)
            appraiser.prove_best()
            self._search.hints.append(plan)
            yield GO_ON
            value *= appraiser.objective.proven_share
            if value >= level:
                return

            spend = feasible.spend(plan)
            if 0 < last_spend < spend and 0 < last_value < value:
                elasticity = math.log(value / last_value) / math.log(spend / last_spend)
                elasticity = min(max(elasticity, _LEAST_ELASTICITY), 1.0)
            last_spend = spend
            last_value = value
            value_growth = _OVERSHOOT * level / max(value, level / _MOST_GROWTH)
            budget_growth = min(value_growth ** (1 / elasticity), _MOST_GROWTH)
            moves.budget = max(moves.budget * budget_growth, moves.budget + unit_cost)


def highest_budget(search: Search) -> float:
    """One within which any better plan meets the goal: the problem's own, what the best plan's
    return pays for, or that at which a cover would be notably cheaper than the best."""
    best = search.overall
    feasible = best.feasible_set
    net_return = best.goal.min_return - best.goal.hurdle
    if net_return > 0 and best.has_plan:
        return min(max(best.objective / net_return, best.cost), feasible.budget)
    if best.goal.level is None or not best.has_plan:
        return feasible.budget
    saving = search.separation.context.gap * best.cost
    if feasible.integer:
        saving = max(saving / 2, feasible.cost_step)
    return best.cost - saving


def hopeful_budget(search: Search) -> float:
    """Returns diminish, so a cover that passes its level could shrink by at least as much."""
    best = search.overall
    if best.goal.level is None or not best.has_plan:
        return highest_budget(search)
    in_proportion = best.cost * best.goal.needed(0.0) / max(best.value, 1e-300)
    return min(highest_budget(search), in_proportion)


def has_a_budget(search: Search) -> bool:
    """For a minimum return, that takes a plan which earns it."""
    best = search.overall
    return not best.goal.min_return or (best.has_plan and best.cost > 0 and best.objective > 0)


def suits_exchanges(search: Search) -> bool:
    """From the start of the solve on."""
    return not search.overall.goal.min_return and can_exchange(search)


def can_exchange(search: Search) -> bool:
    """Whether worst cases are exact and quick enough, and a plan has parts to exchange."""
    feasible = search.overall.feasible_set
    separations = [search.separation] + [floor.separation for floor in search.overall.floors]
    for separation in separations:
        if separation.sampled or separation.context.objective.shifts:
            return False
    for separation in separations:
        if separation.scenarios().functions or separation.scenarios().remote:
            return False
    is_discrete = feasible.integer or feasible.indicators is not None
    is_lumpy = is_discrete or search.scenarios.s_shaped
    can_move = (feasible.upper > feasible.lower).any()
    is_bounded = np.isfinite(feasible.upper).all()
    return bool(is_lumpy and can_move and is_bounded)


def exchanges(search: Search) -> Pieces:
    yield from search.kept(Exchanges).pieces()


def first_cover(search: Search) -> Pieces:
    yield from search.kept(Exchanges).first_cover()
