"""For sets with many members: a bundle of cuts from the worst cases of fractional plans.

Each member's influence is concave in continuous units, so a tangent to it lies above it, and hence
above the worst case, which is the least over all members. The bundle's bound is therefore a bound
against a mixture of members. It is valid whatever the adversary's accuracy, since a member that is
not quite the worst is still a member. Whole plans are among the continuous ones, so it bounds them
too.
"""

from __future__ import annotations

import itertools
from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from ...base.arrays import Floats, apply
from ...base.tolerances import LEVEL_TOLERANCE
from ...core.bundle.method import Bundle
from ...core.bundle.polytope import Polytope
from ...core.cuts.lifted import Cuts
from ...core.limits.feasible_set import FeasibleSet
from ...core.limits.nearest import rounded_plan
from ...core.limits.segments import fill_of, whole_ranges
from ...core.master.goals import Goal, relative_gap
from ...models.model import Model
from ...sets.separation.context import Valuation
from ..incumbent import Incumbent
from ..slices import GO_ON, REST, Pause, Pieces
from ..state import Search
from .relaxation import polish, relax
from .rounding_against import bound_by_mixture, offer_rounded, round_against

# The climb starts from a rough solve against the scenarios that are known so far.
_START_GAP = 0.02
_START_STEPS = 20
# The adversary may err by this share at first, and later by this many times less than the gap.
_FIRST_TOLERANCE = 0.01
_FINER_THAN_THE_GAP = 20
# Rounding costs about the first share of one unit, so a climb for whole plans stops at that gap, or
# at the second if that is less.
_ROUNDING_LOSS = 0.1
_WIDEST_ROUNDING_GAP = 5e-3
# With fees spread thinly the climb proves little, and the masters wait for it. So it stops at this
# share of the whole problem's gap, or at the second figure if that is less.
_SHARE_WITH_FEES = 0.1
_WIDEST_WITH_FEES = 0.03
# The last steps aim this many times below the wanted gap, with an adversary that is finer still.
_POLISH_STEPS = 20
_POLISH_FINENESS = 100
_POLISH_ADVERSARY_FINENESS = 1000
# A set that asks for no tangents gets so many steps on a support.
_STEPS_ON_A_LIST = 30

# A mixture has members up to so many edges in all, but never fewer members than this.
_MIXTURE_EDGES = 1_000_000
_FEWEST_MIXED = 4
# A step is slow if it gains under this share of the wanted gap. Mixtures are dear, so they are so
# many steps apart, and one more for every so many steps taken.
_SLOW_SHARE = 0.25
_MIXTURE_PAUSE = 4
_STEPS_PER_LONGER_PAUSE = 8

# The members that a climb leaves to the master problems. A budget's worst cases form a continuum,
# which no list of them closes in on.
_MEMBERS = 64
_MEMBERS_OF_A_CONTINUUM = 4
_MEMBERS_WITH_FEES = 8
# The budgets at which a cover's cost is bounded, each a little above the bound so far.
_COVER_BUDGETS = 3
ABOVE_THE_BOUND = 1.05
# A budget that passes the level while the bound is under this share of it is cut by the factor.
_FAR_BELOW = 0.5
_SMALLER_BUDGET = 0.85


def _score_by_cuts(relaxed: Search, x: Floats) -> None:
    """A part of a unit on a sure edge reaches its target for sure, but the relaxation of whole
    plans credits it less. So its points are scored as its own cuts have them."""
    feasible = relaxed.feasible_set
    plan = rounded_plan(feasible, x)
    if plan is not None:
        fill = fill_of(relaxed.segments, plan)
        cuts = relaxed.scenarios.relaxed(feasible, relaxed.segments)(fill)
        relaxed.incumbent.consider(plan, float((cuts.constant + apply(cuts.slopes, fill)).min()))


class Climb:
    """Towards the continuous plan with the best worst case, within the `feasible` set."""

    def __init__(self, search: Search, feasible: FeasibleSet, start: Floats | None) -> None:
        feasible = replace(feasible, integer=False)
        self._search = search
        self._feasible = feasible
        self.polytope = Polytope(feasible, whole_ranges(feasible))
        self._gap = search.separation.context.gap
        self._tolerance = _FIRST_TOLERANCE
        self._worst_cases: dict[int, Valuation] = {}  # by the call of the oracle that found each
        self._calls = 0
        self._steps = 0
        self._last_mixture = 0
        self._is_cover = search.overall.goal.level is not None

        if search.goal.hurdle:
            search.worst_case(search.options.starts[0])
        rough = search.apart(feasible=feasible, gap=_START_GAP, goal=Goal(search.goal.hurdle))
        relax(rough, _START_STEPS, partial(_score_by_cuts, rough))
        self._tighten(rough.incumbent.bound)
        if start is None:
            start = search.options.starts[0] if rough.best is None else rough.best

        fill = self.polytope.near_plan(start)
        horizon = rough.scenarios.horizon
        self.bundle = Bundle(self.polytope, self._oracle, fill, horizon, search.goal.hurdle)
        self.worst_cases = [self._worst_cases[0]]  # those that matter at the plan
        self._most_members = max(_MIXTURE_EDGES // (rough.scenarios.edges + 1), _FEWEST_MIXED)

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
        return self._feasible.tidied(self.bundle.plan)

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
            rounding_gap = min(_WIDEST_ROUNDING_GAP, _ROUNDING_LOSS / (self._feasible.units + 1))
            enough = max(enough, rounding_gap)
        if self._search.overall.feasible_set.indicators:
            enough = max(
                enough, min(_SHARE_WITH_FEES * self._search.overall.gap, _WIDEST_WITH_FEES)
            )
        is_close = self._steps > 0 and relative_gap(self.bundle.value, self._bound) <= enough
        return is_close or self.bundle.converged or self._search.solved

    def step(self) -> None:
        bundle = self.bundle
        value_before = bundle.value
        bundle.advance()
        self._steps += 1
        self._tighten(bundle.bound)
        gap = relative_gap(bundle.value, self._bound)
        self._tolerance = min(self._tolerance, gap / _FINER_THAN_THE_GAP)
        self._rank_worst_cases()

        # The members themselves prove more than their tangents; ask them once progress is slow.
        is_slow = bundle.value - value_before <= self._gap * abs(bundle.value) * _SLOW_SHARE
        pause = _MIXTURE_PAUSE + self._steps // _STEPS_PER_LONGER_PAUSE
        if is_slow and self._steps >= self._last_mixture + pause and not self._search.solved:
            self._bound_by_members(gap / 2)

    def _rank_worst_cases(self) -> None:
        """Forget those whose cuts have left the bundle, and list the others by falling share."""
        origins, shares = self.bundle.mixture()
        self._worst_cases = {call: self._worst_cases[call] for call in self.bundle.calls_held()}
        calls = origins[np.argsort(-shares), 0][: self._most_members]
        self.worst_cases = [self._worst_cases[call] for call in calls]

    def _bound_by_members(self, gap: float) -> None:
        self._last_mixture = self._steps
        self.bundle.sharpen()
        self._tighten(self.bundle.bound)
        if not (self._search.solved or self._is_cover):
            bound_by_mixture(self._search, self.members, self._feasible, self.bundle.plan, gap)

    def pieces(self, steps: float) -> Pieces:
        """Climb until done, or until so many steps have been taken in all."""
        while self._steps < steps and not self.is_done:
            self.step()
            yield GO_ON

    def finish(self) -> None:
        """Offer a continuous plan at its exact value, after a few more steps if those are cheap."""
        search = self._search
        if search.integer:
            return
        self._tolerance = min(self._tolerance, self._gap / _POLISH_ADVERSARY_FINENESS)
        improved = False
        if search.separation.accurate:
            improved = polish(search, self.bundle, _POLISH_STEPS, self._gap / _POLISH_FINENESS)
        if improved or not search.solved:
            search.worst_case(self.plan)


def climb(search: Search, steps: int, start: Floats | None) -> None:
    """Climb for at most so many steps, and offer the plan."""
    ascent = Climb(search, search.overall.feasible_set, start)
    for _ in ascent.pieces(steps):
        pass
    ascent.finish()


def climb_on_support(search: Search, plan: Floats) -> Generator[Pause, None, Climb | None]:
    """Climb among the plans that use the same sources as this one, and offer the best.

    The climb has an incumbent of its own, since its bounds hold only for those plans.
    """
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
    can_spread_fees = not feasible.indicators or bool(np.isfinite(feasible.upper).all())
    return steps_of(search) > 0 and can_spread_fees


def tangents_suffice(search: Search) -> bool:
    """Whether the climb is the whole search."""
    is_discrete = search.integer or search.overall.feasible_set.indicators is not None
    return search.separation.tangent_steps > 0 and not is_discrete and search.level is None


def tangents(search: Search) -> Pieces:
    """The job that climbs the worst case. Unless that is the whole search, it gives a bound, a plan
    and members for the master problems."""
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
        offer_rounded(search, ascent.plan, ascent.members)
    _leave_members(search, ascent)


def _leave_members(search: Search, ascent: Climb) -> None:
    """Give the master problems the worst cases that mattered most to the climb."""
    separation = search.separation
    if "adversary" in search.profile.features:
        most = _MEMBERS_OF_A_CONTINUUM
    elif search.overall.feasible_set.indicators:
        most = _MEMBERS_WITH_FEES
    else:
        most = _MEMBERS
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
    budget = min(budget, best.cost)
    budgets_left = _COVER_BUDGETS
    while budgets_left:
        ascent = Climb(search, replace(feasible, budget=budget), plan)
        # The first tangent gives a bound too, before any step is taken.
        for pause in itertools.chain([GO_ON], ascent.pieces(steps_of(search))):
            least_cost = min(ascent.polytope.cheapest(*ascent.bundle.best_cut, level), best.cost)
            best.tighten(best.goal.rounded(least_cost, feasible, None))
            yield pause
            is_too_rich = ascent.bundle.value > level and 0 < best.bound < _FAR_BELOW * budget
            if is_too_rich and not search.solved:
                break
        plan = ascent.plan
        if is_too_rich and not search.solved:
            # Well past the level, tangents are nearly flat, and say little of cheaper plans.
            enough = min(budget * level / ascent.bundle.value, best.cost)
            budget = max(_SMALLER_BUDGET * enough, ABOVE_THE_BOUND * best.bound)
            continue
        budgets_left -= 1
        distance_from_bound = abs(budget / max(best.bound, 1e-300) - 1)
        if search.solved or distance_from_bound < 2 * (ABOVE_THE_BOUND - 1):
            break
        budget = min(ABOVE_THE_BOUND * best.bound, feasible.budget)
    return ascent
