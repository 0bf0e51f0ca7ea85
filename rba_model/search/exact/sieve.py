"""A small problem solved against its whole set, by striking plans off a list of them all.

Each plan on the list has a *ceiling*: its least value under the members met so far, which its worst
case cannot pass. Take the plan that would be best if its ceiling were true, and find its worst
member. That member lowers the other ceilings, and any plan that can then no longer beat the
incumbent is struck off. So no plan beats the incumbent, the plans already valued and the best
ceiling on the list. That list soon shrinks to a few plans, on which a member costs next to nothing.

A cover lists the plans within ever larger budgets, until one of them reaches the level.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ...base.arrays import Floats
from ...base.tolerances import LEVEL_TOLERANCE, ROUGH
from ...base.work import SECOND
from ...core.master.scenarios import Scenarios
from ...sets.separation.context import Valuation
from ..primal.exchanges import first_cover, suits_exchanges
from ..slices import Job, Pause, Pieces
from ..state import Search
from .enumeration import VALUE_ROUNDING, can_value_all, costs_of, plans_within, values_of

# Only the first members meet all the plans, so the list may be longer than a master problem's.
_EFFORT = 5
_BUDGET_GROWTH = 1.3
# Most problems are over long before this. Where worst cases are dear, other jobs find plans sooner.
_OPENING_WORK = 1 * SECOND
# A cover's lists give no plan until the last of them, so after this much work greedy finds one.
_WORK_WITHOUT_A_COVER = 0.1 * SECOND
# While a member strikes off this share of the list, the end is near, whatever the bound shows.
_BRISK = 0.02
# The search ends a little inside the wanted gap, so that rounding cannot leave it open.
_GAP_SHARE = 0.98
# The least share that a rough worst case must take off a ceiling.
_LOWER = 1e-4


class _Sieve:
    """Objectives are gains here, so those of a cover are minus its costs."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._best = search.overall
        self._goal = search.overall.goal
        self._feasible = search.overall.feasible_set
        self._members: list[Scenarios] = [search.scenarios]

    def pieces(self) -> Pieces:
        feasible = self._feasible
        for start in self._search.options.starts[1:]:  # those that were given
            self._search.worst_case(start)
        if self._goal.level is None:
            yield from self._sift(feasible.budget, beyond=-math.inf)
            return
        cheapest_unit = float(feasible.cost.min(initial=math.inf, where=feasible.cost > 0))
        committed = feasible.spend(feasible.lower)
        budget = committed
        while budget < self._best.cost:
            grown = max(committed + _BUDGET_GROWTH * (budget - committed), budget + cheapest_unit)
            budget = min(grown, self._best.cost)
            is_finished = yield from self._sift(budget, beyond=-budget)
            if not is_finished:
                return

    def _sift(self, budget: float, beyond: float) -> Generator[Pause, None, bool]:
        """The plans within this budget. No other plan gains more than `beyond`. Returns whether
        they could all be listed and valued."""
        plans = _listed(self._search, budget)
        if plans is None:
            return False
        wants_the_nominal_plan = self._goal.level is None
        if wants_the_nominal_plan:
            plans = self._by_nominal_value(plans)
        costs = costs_of(self._feasible, plans)
        ceilings = np.full(len(plans), np.inf)
        members_used = 0
        unsettled = beyond  # the most that a plan may gain which is not on the list
        while True:
            plans_before = len(plans)
            for member in self._members[members_used:]:
                ceilings = np.minimum(ceilings, values_of(member, plans).min(axis=1))
                is_kept = self._gains(ceilings, costs) > self._incumbent()
                plans = plans[is_kept]
                costs = costs[is_kept]
                ceilings = ceilings[is_kept]
            members_used = len(self._members)
            gains = self._gains(ceilings, costs)
            highest = float(gains.max(initial=-math.inf))
            self._report(max(highest, unsettled))
            yield Pause(is_catching_up=len(plans) < (1 - _BRISK) * plans_before)
            if not self._is_worth_valuing(highest):
                return True

            # Of equals, the one with the highest ceiling, which for a cover is the likeliest.
            place = int(np.where(gains == highest, ceilings, -np.inf).argmax())
            if wants_the_nominal_plan:
                wants_the_nominal_plan = False
                place = 0
            if self._feasible.holds(plans[place]):
                refutation = self._refutation(plans[place], ceilings[place])
                worst = refutation or self._worst_case(plans[place])
                member = self._search.separation.scenarios_of(worst.model)
                if not can_value_all(member):
                    return False
                self._members.append(member)
                if refutation:  # the plan stays on the list, under a lower ceiling
                    continue
                # Its proven value may be under its true worst case, so it stays in the bound.
                attained = np.minimum(ceilings[[place]], worst.attained)
                unsettled = max(unsettled, float(self._gains(attained, costs[[place]])[0]))
            plans = np.delete(plans, place, axis=0)
            costs = np.delete(costs, place)
            ceilings = np.delete(ceilings, place)

    def _by_nominal_value(self, plans: Floats) -> Floats:
        """The highest first. Of plans that are equally robust the first to be valued is kept, and
        it should not be one that gives up the usual case for nothing."""
        search = self._search
        nominal = search.separation.for_model(search.profile.nominal()).scenarios()
        if not can_value_all(nominal):
            return plans
        values = nominal.score(values_of(nominal, plans))
        gains = values - self._goal.hurdle * costs_of(self._feasible, plans)
        by_falling_gain: Floats = plans[np.argsort(-gains, kind="stable")]
        return by_falling_gain

    def _refutation(self, plan: Floats, ceiling: float) -> Valuation | None:
        """Where worst cases are dear: a rough one, if that lowers the plan's ceiling."""
        if self._search.separation.accurate:
            return None
        rough = self._search.worst_case(plan, ROUGH)
        return rough if rough.attained < (1 - _LOWER) * ceiling else None

    def _worst_case(self, plan: Floats) -> Valuation:
        """The last digits are asked for only if a cover's level lies between the two ends."""
        worst = self._search.worst_case(plan)
        level = self._goal.level
        if level is not None and worst.value < level <= worst.attained:
            worst = self._search.separation.conclude(plan, worst)
            self._best.consider(plan, worst.value, valuation=worst)
        return worst

    def _gains(self, ceilings: Floats, costs: Floats) -> Floats:
        """The most that each plan can gain, with what rounding could hide; −∞ if it must miss the
        goal."""
        goal = self._goal
        values = ceilings + VALUE_ROUNDING * (np.abs(ceilings) + goal.hurdle * costs)
        if goal.min_return:
            may_earn = values >= goal.min_return * costs * (1 - LEVEL_TOLERANCE)
            return np.where(may_earn, values - goal.hurdle * costs, -np.inf)
        if goal.level is None:
            return values - goal.hurdle * costs
        may_cover = values >= goal.level * (1 - LEVEL_TOLERANCE)
        return np.where(may_cover, -costs * (1 - VALUE_ROUNDING), -np.inf)

    def _incumbent(self) -> float:
        return self._goal.sense * self._best.objective if self._best.has_plan else -math.inf

    def _is_worth_valuing(self, gain: float) -> bool:
        if not self._best.has_plan:
            return gain > -math.inf
        incumbent = self._incumbent()
        return gain > incumbent + _GAP_SHARE * self._search.separation.context.gap * abs(incumbent)

    def _report(self, highest: float) -> None:
        highest = max(highest, self._incumbent())
        if math.isfinite(highest):
            self._best.tighten(self._goal.rounded(self._goal.sense * highest, self._feasible, None))


def _listed(search: Search, budget: float) -> Floats | None:
    scenarios = search.scenarios
    effort = 1 if scenarios.curves else _EFFORT  # a curve's heights are dear
    return plans_within(search.overall.feasible_set, budget, len(scenarios.form.weight), effort)


def suits_a_sieve(search: Search) -> bool:
    """Whether members' values bound the objective as they stand, and the first list is short."""
    separation = search.separation
    objective = separation.context.objective
    if separation.complete or separation.sampled or separation.tail or objective.shifts:
        return False
    if objective.relative or not can_value_all(search.scenarios):
        return False
    feasible = search.overall.feasible_set
    budget = feasible.budget if search.level is None else feasible.spend(feasible.lower)
    return _listed(search, budget) is not None


def sieve(search: Search) -> tuple[Job, Job]:
    """Its opening, for which the other jobs wait, and the rest, which takes turns with them."""
    pieces = _Sieve(search).pieces()

    def opening() -> Pieces:
        began = search.clock.work
        needs_a_cover = search.level is not None and suits_exchanges(search)
        for pause in pieces:
            yield pause
            work = search.clock.work - began
            if needs_a_cover and work > _WORK_WITHOUT_A_COVER:
                needs_a_cover = False
                yield from first_cover(search)
            if work > _OPENING_WORK:
                return

    return Job("sieve", opening(), bounds_at_once=True), Job("sieve", pieces)
