"""For sets with many members: a bundle of cuts from the worst cases of fractional plans.

Every cut is a tangent to the influence under one member, so the bundle's bound is a bound against
a mixture of members, whatever the adversary's accuracy.
"""

from __future__ import annotations

import itertools
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.arrays import Floats
from ...base.tolerances import LEVEL_TOLERANCE
from ...core.bundle.method import Bundle
from ...core.bundle.polytope import Polytope
from ...core.cuts.lifted import Cuts
from ...core.limits.feasible_set import FeasibleSet
from ...core.limits.nearest import rounded_plan
from ...core.limits.segments import fill_of, plan_of, whole_ranges
from ...core.master.goals import Goal, relative_gap
from ...models.model import Model
from ...sets.separation.context import Valuation
from ..incumbent import Incumbent
from ..primal.rounding import score_rounded
from ..slices import GO_ON, REST, Pause, Pieces
from ..state import Search
from .relaxation import polish, relax

_MIXTURE_EDGES = 1_000_000
_SWAP_WORK = 1_000_000
_SCREENS, _ROUGH = 4, 3e-3
# The members that a climb leaves to the master problems. A budget's worst cases form a continuum,
# which no list of them closes in on.
_MEMBERS, _MEMBERS_OF_A_CONTINUUM = 64, 4
_MEMBERS_WITH_FEES = 8
_STEPS_ON_A_LIST = 30
# The budgets at which a cover's cost is bounded, each a little above the bound so far.
_COVER_BUDGETS, _ABOVE_THE_BOUND = 3, 1.05


def bound_by_mixture(
    search: Search, members: Any, feasible: FeasibleSet, x: Floats, gap: float
) -> None:
    """Bound the optimum by the best that a plan can do against these members, from x on."""
    with search.relaxed_to(members, feasible, gap) as mixture:
        if feasible.integer and search.overall.plan is not None:
            mixture.score(mixture.fitted(search.overall.plan))
        mixture.relaxed.fill = fill_of(mixture.segments, mixture.fitted(x))
        relax(mixture, 15)


class Climb:
    """Towards the continuous plan with the best worst case, within the `feasible` set."""

    def __init__(self, search: Search, feasible: FeasibleSet, start: Floats | None) -> None:
        self._search = search
        self._feasible = feasible = replace(feasible, integer=False)
        self.polytope = Polytope(feasible, whole_ranges(feasible))
        self._segments = self.polytope.segments
        self._gap = search.separation.context.gap
        self._tolerance = 0.01
        self._worst_cases: dict[int, Valuation] = {}  # by the call of the oracle that found each
        self._calls = 0
        self._steps = 0
        self._last_mixture = 0
        self._is_cover = search.overall.goal.level is not None

        if search.goal.hurdle:
            search.worst_case(search.options.starts[0])
        first = search.apart(feasible=feasible, gap=0.02, goal=Goal(search.goal.hurdle))
        relax(first, 20, lambda x: score_rounded(first, x))
        self._tighten(first.incumbent.bound)
        if start is None:
            start = search.options.starts[0] if first.best is None else first.best
        fill = self.polytope.nearest(fill_of(self._segments, start))
        horizon = first.scenarios.horizon[self._segments.source]
        self.bundle = Bundle(self.polytope, self._oracle, fill, horizon, search.goal.hurdle)
        self.worst_cases = [self._worst_cases[0]]  # those that matter at the plan
        self._most_members = max(_MIXTURE_EDGES // (first.scenarios.edges + 1), 4)

    def _oracle(self, fill: Floats) -> Cuts:
        tangent = self._search.tangent(self.polytope, fill, self._tolerance)
        self._worst_cases[self._calls] = tangent.valuation
        self._calls += 1
        return tangent.cuts

    def _tighten(self, bound: float) -> None:
        if not self._is_cover:  # whose bound is a cost
            self._search.overall.tighten(bound)

    @property
    def members(self) -> list[Model]:
        return [worst.model for worst in self.worst_cases]

    @property
    def plan(self) -> Floats:
        return self._feasible.tidied(plan_of(self._segments, self.bundle.fill))

    @property
    def _bound(self) -> float:
        if self._is_cover:
            return self.bundle.bound
        return min(self._search.overall.bound, self.bundle.bound)

    @property
    def is_done(self) -> bool:
        enough = self._gap / 2
        if self._search.integer or self._search.overall.feasible_set.indicators:
            # Rounding costs more than the last digits would win.
            enough = max(enough, min(5e-3, 0.1 / (self._feasible.units + 1)))
        close = self._steps > 0 and relative_gap(self.bundle.value, self._bound) <= enough
        return close or self.bundle.converged or self._search.solved

    def step(self) -> None:
        bundle = self.bundle
        search = self._search
        before = bundle.value
        bundle.advance()
        self._steps += 1
        self._tighten(bundle.bound)
        gap = relative_gap(bundle.value, self._bound)
        self._tolerance = min(self._tolerance, gap / 20)
        origins, shares = bundle.mixture()
        self._worst_cases = {call: self._worst_cases[call] for call in bundle.calls_held()}
        calls = origins[np.argsort(-shares), 0][: self._most_members]
        self.worst_cases = [self._worst_cases[call] for call in calls]

        # The members themselves prove more than their tangents; ask them once progress is slow.
        slow = bundle.value - before <= self._gap * abs(bundle.value) / 4
        due = self._steps >= self._last_mixture + 4 + self._steps // 8
        if slow and due and not search.solved:
            self._last_mixture = self._steps
            bundle.sharpen()
            self._tighten(bundle.bound)
            if not (search.solved or self._is_cover):
                x = plan_of(self._segments, bundle.fill)
                bound_by_mixture(search, self.members, self._feasible, x, gap / 2)

    def pieces(self, steps: float) -> Pieces:
        """Until it is done, or has taken so many steps in all."""
        while self._steps < steps and not self.is_done:
            self.step()
            yield GO_ON

    def finish(self) -> None:
        """Offer a continuous plan at its exact value, after a few more steps if those are cheap."""
        search = self._search
        if search.integer:
            return
        self._tolerance = min(self._tolerance, self._gap / 1000)
        polished = search.separation.accurate and polish(search, self.bundle, 20, self._gap / 100)
        if polished or not search.solved:
            search.worst_case(self.plan)


def climb(search: Search, steps: int, start: Floats | None) -> None:
    """For at most so many steps."""
    ascent = Climb(search, search.overall.feasible_set, start)
    for _ in ascent.pieces(steps):
        pass
    ascent.finish()


def _offer_rounded(search: Search, x: Floats, members: list[Model]) -> None:
    """Offer the whole plan nearest to x, and bound whole plans by these members."""
    feasible = search.overall.feasible_set
    nearest = rounded_plan(feasible, x)
    search.worst_case(search.options.starts[0] if nearest is None else nearest)
    if not search.solved:
        bound_by_mixture(search, members, feasible, x, search.separation.context.gap / 2)


def round_against(search: Search, x: Floats, members: list[Model]) -> None:
    """Round x, then swap units for as long as the worst case improves."""
    best, separation = search.overall, search.separation
    feasible = best.feasible_set
    _offer_rounded(search, x, members)
    tries = int(np.clip(_SWAP_WORK // (search.scenarios.edges + 1), 5, 60))
    tries = tries if separation.accurate else 5
    known = [search.against(members[:_SCREENS])]
    tries *= not search.goal.hurdle  # the master problems that follow weigh units against costs
    while tries > 0 and not search.solved and best.plan is not None and best.valuation is not None:
        plan, valuation = best.plan, best.valuation
        marginal = search.against([valuation.model]).gains(plan)
        gains = marginal.table(np.minimum(feasible.upper - plan, 1))[:, 0]
        losses = -marginal.table(-np.minimum(plan - feasible.lower, 1))[:, 0]
        givers = np.flatnonzero(plan > feasible.lower)
        givers = givers[
            np.argsort((losses / np.maximum(feasible.cost, 1e-9))[givers], kind="stable")
        ][:6]
        swaps = []
        for giver in [None, *givers.tolist()]:
            base = plan.copy()
            if giver is not None:
                base[giver] -= 1
            fits = (feasible.cost <= feasible.budget - feasible.spend(base)) & (base == plan)
            for taker in np.argsort(-gains * fits, kind="stable")[:6].tolist():
                net = gains[taker] - (0 if giver is None else losses[giver])
                trial = base.copy()
                trial[taker] += 1
                if net > 0 and fits[taker] and feasible.holds(trial):
                    swaps.append((net, trial))
        for _, trial in sorted(swaps, key=lambda swap: -swap[0]):
            # A swap that some member already beats needs no search, and most need only a rough one.
            if any(
                each.scenarios.values(trial).min() <= valuation.attained for each in known[::-1]
            ):
                continue
            tries, rough = tries - 1, search.worst_case(trial, _ROUGH)
            known.append(search.against([rough.model]))
            if rough.attained > valuation.attained and rough.value < rough.attained:
                search.worst_case(trial)
            if best.valuation is not valuation or tries <= 0 or search.solved:
                break
        if best.valuation is valuation:
            break


def climb_on_support(search: Search, plan: Floats) -> Generator[Pause, None, Climb | None]:
    """Climb among the plans that use the same sources as this one, and offer the best."""
    within = search.overall.feasible_set.on_support(plan)
    if within is None:
        return None
    best = Incumbent(search.goal, within, search.clock, search.overall.backend)
    inner = search.apart(overall=best, start=plan)
    ascent = Climb(inner, within, plan)
    yield from ascent.pieces(search.separation.tangent_steps or _STEPS_ON_A_LIST)
    ascent.finish()
    if search.integer:
        round_against(inner, ascent.plan, ascent.members)
    if best.plan is not None and best.valuation is not None:
        search.overall.consider(best.plan, best.valuation.value, valuation=best.valuation)
    return ascent


def steps_of(search: Search) -> int:
    return search.separation.tangent_steps or search.separation.guiding_steps


def has_tangents(search: Search) -> bool:
    """Whether the worst case is concave in the units, and can be climbed."""
    feasible = search.overall.feasible_set
    limited = not feasible.indicators or bool(np.isfinite(feasible.upper).all())
    return steps_of(search) > 0 and limited


def tangents_suffice(search: Search) -> bool:
    """Whether the climb is the whole search."""
    lumpy = search.integer or search.overall.feasible_set.indicators is not None
    return search.separation.tangent_steps > 0 and not lumpy and search.level is None


def tangents(search: Search) -> Pieces:
    """Unless they suffice, they give a bound, a plan and members for the master problems."""
    separation = search.separation
    feasible = search.overall.feasible_set
    if search.level is not None:
        ascent = yield from _bound_the_cost(search, feasible.with_fees_spread())
    else:
        ascent = Climb(search, feasible.with_fees_spread(), search.options.warm)
        yield from ascent.pieces(steps_of(search))
    if tangents_suffice(search):
        ascent.finish()
        if not ascent.is_done:
            yield REST
            yield from ascent.pieces(np.inf)
            ascent.finish()
        return
    if search.level is None and not feasible.indicators:
        _offer_rounded(search, ascent.plan, ascent.members)
    most = _MEMBERS
    if "adversary" in search.profile.features:
        most = _MEMBERS_OF_A_CONTINUUM
    elif feasible.indicators:
        most = _MEMBERS_WITH_FEES
    if separation.bounded_by_members:
        separation.use(dict(enumerate(ascent.members[:most])))
        return
    distinct = {worst.scenario: worst for worst in ascent.worst_cases[:most]}
    for worst in distinct.values():
        separation.add(worst)


def _bound_the_cost(search: Search, feasible: FeasibleSet) -> Generator[Pause, None, Climb]:
    """A tangent holds for plans of any cost, and no plan reaches the level before it does."""
    best = search.overall
    level = best.goal.needed(0.0) * (1 - LEVEL_TOLERANCE)
    plan = search.hints[-1] if search.hints else best.plan
    budget = feasible.budget if plan is None else feasible.spend(plan)
    for _ in range(_COVER_BUDGETS):
        ascent = Climb(search, replace(feasible, budget=budget), plan)
        steps = ascent.pieces(steps_of(search))
        for pause in itertools.chain([GO_ON], steps):
            least = min(ascent.polytope.cheapest(*ascent.bundle.best_cut, level), best.cost)
            best.tighten(best.goal.rounded(least, feasible, None))
            yield pause
        if search.solved or abs(budget / max(best.bound, 1e-300) - 1) < 2 * (_ABOVE_THE_BOUND - 1):
            break
        budget = min(_ABOVE_THE_BOUND * best.bound, feasible.budget)
        plan = ascent.plan
    return ascent
