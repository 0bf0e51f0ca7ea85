"""The concave relaxation of a search, and the quick bound that every backend's plan gets."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...base.arrays import Floats
from ...base.tolerances import LEVEL_TOLERANCE, MARGIN
from ...core.bundle.method import Bundle
from ...core.bundle.polytope import Polytope
from ...core.cuts.lifted import Cuts
from ...core.influence.greedy import steepest_gains
from ...core.limits.segments import Segments, fill_of, plan_of, whole_ranges
from ...core.master import greedy_plans
from ..primal.rounding import score_rounded
from ..state import Search
from ..steps import Step, as_step, counts_units, is_set_cover, within_budget
from . import lagrangian

_LARGE_FORM = 3_000_000
_LARGE_FUNCTION = 5_000
_MANY_SEGMENTS = 10_000
_QUICK_WORK = 3_000_000
_POLISH_WORK = 40_000_000


def relaxation(search: Search, polytope: Polytope, fill: Floats) -> Bundle:
    scenarios, segments = search.scenarios, polytope.segments
    oracle = scenarios.relaxed(search.feasible_set, segments)
    return Bundle(polytope, oracle, fill, scenarios.horizon[segments.source], search.goal.hurdle)


def relax(
    search: Search, steps: int, on_progress: Callable[[Floats], object] | None = None
) -> None:
    """Climb the relaxation for at most `steps` passes, proving bounds as it goes.


    `on_progress` gets the fractional plan whenever that is worth turning into a plan.
    """
    segments, feasible = search.segments, search.feasible_set
    polytope = Polytope(feasible, segments)
    fill = search.relaxed.fill
    if fill is None:
        start = (
            search.incumbent.plan
            if search.incumbent.plan is not None
            else feasible.tidied(feasible.upper)
        )
        fill = fill_of(segments, start)
        fill = fill if feasible.holds(start) else polytope.nearest(fill)
    bundle = relaxation(search, polytope, fill)
    due = max(search.gap, 1e-3) if feasible.integer else search.gap
    for step in range(steps + 1):
        if step:
            bundle.advance()
        own_gap = bundle.gap
        if step % 8 == 7 or (step == steps > 0):
            bundle.sharpen()
        search.tighten(bundle.bound)
        # Whole plans fall short of the relaxation; past a point, its last digits prove nothing.
        idle = (
            feasible.integer
            and own_gap <= 0.03 * (search.incumbent.gap - search.gap)
            and due < 1e-3
        )
        exhausted = idle or own_gap <= search.gap / 20
        last = step == steps or bundle.converged or exhausted or search.done
        if last or own_gap <= due:
            search.take_cut(polytope, bundle.best_cut)
            search.relaxed.fill, due = bundle.fill, min(due, own_gap) / 3
            origins, shares = bundle.mixture()
            search.relaxed.shares = np.asarray(
                np.bincount(origins[:, 1], shares, search.scenarios.count), np.float64
            )
            if tail := search.scenarios.tail:
                search.relaxed.shares = tail.shares(
                    search.scenarios.values(np.floor(plan_of(segments, bundle.fill) + 0.5))
                )
            if on_progress and not (
                feasible.integer and search.done and search.incumbent.plan is not None
            ):
                on_progress(plan_of(segments, bundle.fill))
            if last or search.done:
                break
    if (
        on_progress
        and not feasible.integer
        and search.incumbent.shown
        and polish(search, bundle, 150)
    ):
        search.tighten(bundle.bound)
        on_progress(plan_of(segments, bundle.fill))
    search.relaxed.exhausted = exhausted


def polish(search: Search, bundle: Bundle, most: int, gap: float = 1e-9) -> bool:
    """A few more steps where they are cheap. Near the optimum the value is flat, so a plan within
    the gap may still fund a source that another beats on every target."""
    steps = min(_POLISH_WORK // (search.scenarios.edges * len(search.feasible_set.cost) + 1), most)
    before = bundle.value
    bundle.climb(steps, gap, search.clock)
    return bundle.value > before


def _cuts_at(search: Search, segments: Segments, plan: Floats) -> Cuts:
    """Cuts that are exact at a plan. Where the lifted ones are dear, its marginal gains serve."""
    scenarios, feasible = search.scenarios, search.feasible_set
    fill = fill_of(segments, plan)
    if _tabulated(search):
        return scenarios.join.combined(scenarios.cuts(feasible, segments, fill), fill)
    tracker = scenarios.track(plan, rising=True)
    steepest = steepest_gains(tracker, greedy_plans.steps_in(scenarios, feasible, stride=1))
    slopes = steepest[:, segments.source] * (segments.high - segments.low)
    return scenarios.join.combined(Cuts(tracker.values, slopes), fill)


def _tabulated(search: Search) -> bool:
    scenarios, feasible = search.scenarios, search.feasible_set
    if feasible.indicators or scenarios.curves or scenarios.remote:
        return True
    if scenarios.functions:
        return (
            not scenarios.diminishing or (feasible.upper - feasible.lower).sum() <= _LARGE_FUNCTION
        )
    return scenarios.edges <= _LARGE_FORM or not feasible.integer or search.separation.sampled


def _fixed(polytope: Polytope, cuts: Cuts, fill: Floats, hurdle: float = 0.0) -> Bundle:
    """The best that a fixed set of cuts can prove."""
    bundle = Bundle(polytope, lambda _: cuts, fill, polytope.width, hurdle)
    few = len(fill) <= _MANY_SEGMENTS
    bundle.climb(12 if few else 4 if len(cuts.constant) > 2 else 0, 1e-4)
    return bundle


class FirstCuts:
    """The cuts at the least plan, and the bound that they give within a budget. They depend on no
    other plan, so they can be made while one is searched for."""

    def __init__(self, search: Search) -> None:
        feasible = search.feasible_set
        self.segments = search.segments if _tabulated(search) else whole_ranges(feasible)
        self.polytope = Polytope(feasible, self.segments)
        self.cuts = _cuts_at(search, self.segments, feasible.lower)
        self.bound = math.inf
        if search.level is None:
            constants = self.cuts.constant - search.goal.hurdle * self.polytope.paid
            slopes = self.cuts.slopes - search.goal.hurdle * self.polytope.price
            self.bound = min(map(self.polytope.most, constants, slopes))


def quick_bound(search: Search, steps: int | None = None) -> None:
    """Prove a bound with little work, or with `steps` passes of the relaxation at a time."""
    scenarios, feasible = search.scenarios, search.feasible_set
    x = search.fitted(feasible.lower if search.incumbent.plan is None else search.incumbent.plan)
    if steps is None:
        steps = 0 if search.clock.expired() else min(_QUICK_WORK // (scenarios.edges + 1), 25)
    steps = steps if _tabulated(search) and not scenarios.functions else 0
    first = search.kept(FirstCuts)
    segments = first.segments
    polytope = first.polytope
    hurdle = search.goal.hurdle
    if search.level is None:
        search.tighten(first.bound)
        # Where sources overlap little, marginal gains would prove less than this.
        if search.incumbent.gap <= (search.gap if _tabulated(search) else 0.1):
            return
        if _tabulated(search):
            most = scenarios.score(scenarios.values(feasible.upper)) * (1 + MARGIN)
            search.tighten(most - hurdle * polytope.paid)
        if steps > 2:
            relax(search, steps)
            return
    fill = fill_of(segments, x)
    cuts = Cuts(*map(np.concatenate, zip(_cuts_at(search, segments, x), first.cuts)))
    if search.level is None:
        search.tighten(_fixed(polytope, cuts, fill, hurdle).bound)
        return
    # The least cost at which the best cut for one budget reaches the level is the next budget.
    level, budget = (
        search.level * (1 - LEVEL_TOLERANCE),
        min(search.incumbent.cost, feasible.budget),
    )
    for _ in range(6):
        polytope = Polytope(replace(feasible, budget=budget), segments)
        bundle = _solved(search, polytope, cuts, fill, steps)
        least = min(polytope.cheapest(*bundle.best_cut, level), feasible.budget)
        search.tighten(least)
        if abs(least - budget) <= 1e-4 * budget or search.done:
            break
        budget, fill = max(least, polytope.paid), bundle.fill


def _solved(search: Search, polytope: Polytope, cuts: Cuts, fill: Floats, steps: int) -> Bundle:
    """The relaxation after `steps` passes or, if those are too few, the best of `cuts`."""
    if steps <= 2:
        return _fixed(polytope, cuts, polytope.nearest(fill))
    bundle = relaxation(search, polytope, polytope.nearest(fill))
    bundle.climb(steps, 1e-5, search.clock)
    return bundle


def dearest_at(search: Search, rate: float) -> float:
    """A bound on the cost of any plan that scores `rate` times its cost, with no hurdle."""
    scenarios, feasible = search.scenarios, search.feasible_set
    segments = search.segments if _tabulated(search) else whole_ranges(feasible)
    steps = 25 * (_tabulated(search) and not scenarios.functions)
    x = search.fitted(search.options.starts[-1])
    cuts = Cuts(
        *map(np.concatenate, zip(*(_cuts_at(search, segments, y) for y in (x, feasible.lower))))
    )
    budget, fill = feasible.budget, fill_of(segments, x)
    for _ in range(8):
        polytope = Polytope(replace(feasible, budget=budget), segments)
        bundle = _solved(search, polytope, cuts, fill, steps)
        most = min(polytope.dearest(*cut, rate) for cut in [bundle.best_cut, *zip(*cuts)])
        if not polytope.paid < most < budget * (1 - 1e-3) or search.clock.expired():
            return min(most, budget)
        budget, fill = most, bundle.fill
    return budget


_WORK = 400_000_000
# For continuous units there is no other search, so even the largest graph gets this many passes.
_FEWEST_CONTINUOUS_STEPS = 100


def relax_and_round(search: Search, effort: float = 1.0) -> None:
    most = 150 if search.feasible_set.integer else 1000
    scenarios, count = search.scenarios, len(search.segments.source)
    # About the work of one pass, in edges visited.
    work = scenarios.edges * max(count / len(search.feasible_set.cost), 1) + count * (
        20 + scenarios.count
    )
    fewest = 2 if search.integer else _FEWEST_CONTINUOUS_STEPS * min(effort, 1)
    steps = int(np.clip(effort * _WORK / (work + 1), max(fewest, 2), most * max(effort, 0.3)))
    relax(search, steps, lambda x: score_rounded(search, x))


def _prices_come_first(search: Search) -> bool:
    """Where sources saturate, the relaxation is nearly piecewise linear, which prices suit."""
    if not (counts_units(search) and search.feasible_set.plain and lagrangian.suits(search)):
        return False
    return bool(np.isfinite(search.scenarios.saturation).all())


def _has_a_relaxation(search: Search) -> bool:
    return within_budget(search) and not (search.scenarios.functions or _prices_come_first(search))


bundle_method = Step("relaxation", _has_a_relaxation, relax_and_round, always=True)


@as_step("cost bound", when=lambda s: s.level is not None and not is_set_cover(s), always=True)
def cost_bound(search: Search, effort: float) -> None:
    quick_bound(search, int(np.clip(effort * 4e7 / (search.scenarios.edges + 1), 3, 60)))
