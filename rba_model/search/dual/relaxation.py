"""The concave relaxation of a search, and the quick bound that every backend's plan gets.

A cut is a linear function of the segments' fills that lies above one scenario's influence at every
feasible plan. The worst case is at most any mixture of the scenarios, so a mixture of cuts lies
above it too, and stays there when the side constraints are added with non-negative prices. The most
that such a cut reaches within the budget is a fractional knapsack, which is solved exactly. A
proximal bundle method (Kiwiel 1990) looks for the best mixture, but every mixture gives a valid
bound, however early the method stops.
"""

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
from ...core.limits.segments import Segments, fill_of, whole_ranges
from ...core.master import greedy_plans
from ..primal.rounding import score_rounded
from ..state import Search
from ..steps import Step, as_step, counts_units, is_set_cover, within_budget
from . import lagrangian

# Lifted cuts are dear above so many edges, or above so many levels of a user's function.
_LARGE_FORM = 3_000_000
_LARGE_FUNCTION = 5_000

# A climb looks again for the best mixture of its cuts after every so many passes.
_SHARPEN_EVERY = 8
# Whole plans are first rounded at this gap of the relaxation, since a finer one rounds alike.
_ROUNDING_GAP = 1e-3
# Progress is next reported once the relaxation's gap has shrunk by this factor.
_REPORT_SHRINK = 3
# A climb is over once its gap is this share of what whole plans lack, or this many times smaller
# than the gap that is wanted.
_IDLE_SHARE = 0.03
_FINER_THAN_WANTED = 20

# The work allowed, in edges visited, and the passes allowed, for each kind of climb.
_WORK = 400_000_000
_MOST_WHOLE_STEPS = 150
_MOST_CONTINUOUS_STEPS = 1000
_QUICK_WORK = 3_000_000
_QUICK_STEPS = 25
_POLISH_WORK = 40_000_000
_POLISH_STEPS = 150
_COST_BOUND_WORK = 4e7
_MOST_COST_BOUND_STEPS = 60
# For continuous units there is no other search, so even the largest graph gets this many passes.
_FEWEST_CONTINUOUS_STEPS = 100
# However low the effort is, this share of the most passes is still allowed.
_LEAST_EFFORT = 0.3
# A segment costs a pass as much as so many edges, and one more for each scenario.
_SEGMENT_WORK = 20
# Up to so many passes prove no more than the cuts at two plans do.
_TOO_FEW_STEPS = 2
_CLIMB_GAP = 1e-5

# Fixed cuts are mixed in fewer steps where there are many segments.
_MANY_SEGMENTS = 10_000
_MIXING_STEPS = 12
_MIXING_STEPS_IF_LARGE = 4
_MIXING_GAP = 1e-4
# Under this gap sources overlap little, and marginal gains would prove less than the first cuts.
_LITTLE_OVERLAP_GAP = 0.1

# A bound on a cost is the next budget, so many times or until it moves by under this share.
_COVER_BUDGETS = 6
_COVER_SETTLED = 1e-4
_RETURN_BUDGETS = 8
_RETURN_SETTLED = 1e-3


def relaxation(search: Search, polytope: Polytope, fill: Floats) -> Bundle:
    """A bundle method on the relaxation within the polytope, which starts at this fill."""
    scenarios = search.scenarios
    oracle = scenarios.relaxed(search.feasible_set, polytope.segments)
    return Bundle(polytope, oracle, fill, scenarios.horizon, search.goal.hurdle)


def relax(
    search: Search, steps: int, on_progress: Callable[[Floats], object] | None = None
) -> None:
    """Climb the relaxation for at most `steps` passes, proving bounds as it goes.

    `on_progress` gets the fractional plan whenever that is worth turning into a plan.
    """
    integer = search.feasible_set.integer
    polytope = Polytope(search.feasible_set, search.segments)
    bundle = relaxation(search, polytope, _first_fill(search, polytope))
    report_gap = max(search.gap, _ROUNDING_GAP) if integer else search.gap
    for step in range(steps + 1):
        if step > 0:
            bundle.advance()
        relaxation_gap = bundle.gap
        if (step + 1) % _SHARPEN_EVERY == 0 or 0 < step == steps:
            bundle.sharpen()
        search.tighten(bundle.bound)

        exhausted = _is_exhausted(search, relaxation_gap, report_gap)
        is_last = step == steps or bundle.converged or exhausted or search.done
        if is_last or relaxation_gap <= report_gap:
            _share_findings(search, bundle)
            report_gap = min(report_gap, relaxation_gap) / _REPORT_SHRINK
            if on_progress and not _needs_no_rounding(search):
                on_progress(bundle.plan)
            if is_last or search.done:
                break

    deserves_polish = not integer and search.incumbent.shown
    if on_progress and deserves_polish and polish(search, bundle, _POLISH_STEPS):
        search.tighten(bundle.bound)
        on_progress(bundle.plan)
    search.relaxed.exhausted = exhausted


def _first_fill(search: Search, polytope: Polytope) -> Floats:
    """Where the last climb ended, or else the best plan, or else a little of everything."""
    if search.relaxed.fill is not None:
        return search.relaxed.fill
    feasible = search.feasible_set
    start = search.incumbent.plan
    if start is None:
        start = feasible.tidied(feasible.upper)
    fill = fill_of(polytope.segments, start)
    return fill if feasible.holds(start) else polytope.nearest(fill)


def _is_exhausted(search: Search, relaxation_gap: float, report_gap: float) -> bool:
    """Whether more passes would prove nothing of use."""
    # Whole plans fall short of the relaxation; past a point, its last digits prove nothing.
    has_rounded = search.feasible_set.integer and report_gap < _ROUNDING_GAP
    if has_rounded and relaxation_gap <= _IDLE_SHARE * (search.incumbent.gap - search.gap):
        return True
    return relaxation_gap <= search.gap / _FINER_THAN_WANTED


def _needs_no_rounding(search: Search) -> bool:
    return search.feasible_set.integer and search.done and search.incumbent.plan is not None


def _share_findings(search: Search, bundle: Bundle) -> None:
    """Leave the bundle's best cut, its point and its weights on the scenarios to later steps."""
    scenarios = search.scenarios
    search.take_cut(bundle.polytope, bundle.best_cut)
    search.relaxed.fill = bundle.fill
    origins, cut_shares = bundle.mixture()
    scenario_of_cut = origins[:, 1]
    shares = np.bincount(scenario_of_cut, cut_shares, scenarios.count)
    search.relaxed.shares = np.asarray(shares, np.float64)
    if scenarios.tail:
        rounded = np.floor(bundle.plan + 0.5)
        search.relaxed.shares = scenarios.tail.shares(scenarios.values(rounded))


def polish(search: Search, bundle: Bundle, most: int, gap: float = 1e-9) -> bool:
    """Take a few more steps where they are cheap, and say whether the value rose.

    Near the optimum the value is flat, so a plan within the gap may still fund a source that
    another beats on every target.
    """
    step_work = search.scenarios.edges * len(search.feasible_set.cost) + 1
    value_before = bundle.value
    bundle.climb(min(_POLISH_WORK // step_work, most), gap, search.clock)
    return bundle.value > value_before


def _uses_lifted_cuts(search: Search) -> bool:
    """Whether lifted cuts are cheap enough, or are the only valid ones."""
    scenarios = search.scenarios
    feasible = search.feasible_set
    if feasible.indicators or scenarios.curves or scenarios.remote:
        return True
    if scenarios.functions:
        levels = (feasible.upper - feasible.lower).sum()
        return not scenarios.diminishing or levels <= _LARGE_FUNCTION
    return scenarios.edges <= _LARGE_FORM or not feasible.integer or search.separation.sampled


def _can_climb(search: Search) -> bool:
    return _uses_lifted_cuts(search) and not search.scenarios.functions


def _segments_for_cuts(search: Search) -> Segments:
    return search.segments if _uses_lifted_cuts(search) else whole_ranges(search.feasible_set)


def _cuts_at(search: Search, segments: Segments, plan: Floats) -> Cuts:
    """Cuts that are exact at a plan.

    Where the lifted ones are dear, marginal gains serve. By submodularity, no plan gains more over
    this one than the sum of its units' marginal gains here (Nemhauser and Wolsey 1981).
    """
    scenarios = search.scenarios
    feasible = search.feasible_set
    fill = fill_of(segments, plan)
    if _uses_lifted_cuts(search):
        return scenarios.join.combined(scenarios.cuts(feasible, segments, fill), fill)
    tracker = scenarios.track(plan, rising=True)
    steepest = steepest_gains(tracker, greedy_plans.steps_in(scenarios, feasible, stride=1))
    slopes = steepest[:, segments.source] * (segments.high - segments.low)
    return scenarios.join.combined(Cuts(tracker.values, slopes), fill)


def _stacked(first: Cuts, second: Cuts) -> Cuts:
    return Cuts(
        np.concatenate([first.constant, second.constant]),
        np.concatenate([first.slopes, second.slopes]),
    )


def _best_mixture(polytope: Polytope, cuts: Cuts, fill: Floats, hurdle: float = 0.0) -> Bundle:
    """The best that a fixed set of cuts can prove."""
    bundle = Bundle(polytope, lambda _: cuts, fill, None, hurdle)
    if len(fill) <= _MANY_SEGMENTS:
        steps = _MIXING_STEPS
    elif len(cuts.constant) > 2:
        steps = _MIXING_STEPS_IF_LARGE
    else:
        steps = 0
    bundle.climb(steps, _MIXING_GAP)
    return bundle


def _climbed(search: Search, polytope: Polytope, cuts: Cuts, fill: Floats, steps: int) -> Bundle:
    """The relaxation after `steps` passes or, if those are too few, the best of `cuts`."""
    start = polytope.nearest(fill)
    if steps <= _TOO_FEW_STEPS:
        return _best_mixture(polytope, cuts, start)
    bundle = relaxation(search, polytope, start)
    bundle.climb(steps, _CLIMB_GAP, search.clock)
    return bundle


class FirstCuts:
    """The cuts at the least plan, and the bound that they give within a budget. They depend on no
    other plan, so they can be made while one is searched for."""

    def __init__(self, search: Search) -> None:
        feasible = search.feasible_set
        self.segments = _segments_for_cuts(search)
        self.polytope = Polytope(feasible, self.segments)
        self.cuts = _cuts_at(search, self.segments, feasible.lower)
        self.bound = math.inf
        if search.level is None:
            constants = self.cuts.constant - search.goal.hurdle * self.polytope.paid
            slopes = self.cuts.slopes - search.goal.hurdle * self.polytope.price
            self.bound = min(map(self.polytope.most, constants, slopes))


def _quick_steps(search: Search) -> int:
    affordable = min(_QUICK_WORK // (search.scenarios.edges + 1), _QUICK_STEPS)
    return 0 if search.clock.expired() else affordable


def quick_bound(search: Search, steps: int | None = None) -> None:
    """Prove a bound with little work, or with `steps` passes of the relaxation at a time."""
    best_plan = search.incumbent.plan
    plan = search.fitted(search.feasible_set.lower if best_plan is None else best_plan)
    if steps is None:
        steps = _quick_steps(search)
    if not _can_climb(search):
        steps = 0
    if search.level is None:
        _bound_the_value(search, plan, steps)
    else:
        _bound_the_cost(search, plan, steps, search.level * (1 - LEVEL_TOLERANCE))


def _bound_the_value(search: Search, plan: Floats, steps: int) -> None:
    """Try ever dearer bounds on the objective within the budget."""
    scenarios = search.scenarios
    hurdle = search.goal.hurdle
    is_lifted = _uses_lifted_cuts(search)
    first = search.kept(FirstCuts)
    search.tighten(first.bound)
    if search.incumbent.gap <= (search.gap if is_lifted else _LITTLE_OVERLAP_GAP):
        return
    if is_lifted:
        # No plan is worth more than the largest, and none costs less than the least.
        most = scenarios.score(scenarios.values(search.feasible_set.upper)) * (1 + MARGIN)
        search.tighten(most - hurdle * first.polytope.paid)
    if steps > _TOO_FEW_STEPS:
        relax(search, steps)
        return
    fill = fill_of(first.segments, plan)
    cuts = _stacked(_cuts_at(search, first.segments, plan), first.cuts)
    search.tighten(_best_mixture(first.polytope, cuts, fill, hurdle).bound)


def _bound_the_cost(search: Search, plan: Floats, steps: int, level: float) -> None:
    """A cut holds for plans of any cost, so no plan reaches the level for less than a cut does.

    The best cut for one budget gives such a cost, which is then tried as the next budget.
    """
    feasible = search.feasible_set
    first = search.kept(FirstCuts)
    fill = fill_of(first.segments, plan)
    cuts = _stacked(_cuts_at(search, first.segments, plan), first.cuts)
    budget = min(search.incumbent.cost, feasible.budget)
    for _ in range(_COVER_BUDGETS):
        polytope = Polytope(replace(feasible, budget=budget), first.segments)
        bundle = _climbed(search, polytope, cuts, fill, steps)
        least_cost = min(polytope.cheapest(*bundle.best_cut, level), feasible.budget)
        search.tighten(least_cost)
        if abs(least_cost - budget) <= _COVER_SETTLED * budget or search.done:
            break
        budget = max(least_cost, polytope.paid)
        fill = bundle.fill


def dearest_at(search: Search, rate: float) -> float:
    """A bound on the cost of any plan that scores `rate` times its cost, with no hurdle.

    Every cut lies above such a plan's score, so the plan costs no more than the highest cost at
    which the cut still earns the rate. That cost is then tried as the next budget.
    """
    feasible = search.feasible_set
    segments = _segments_for_cuts(search)
    steps = _quick_steps(search) if _can_climb(search) else 0
    plan = search.fitted(search.options.starts[-1])
    cuts = _stacked(_cuts_at(search, segments, plan), _cuts_at(search, segments, feasible.lower))
    budget = feasible.budget
    fill = fill_of(segments, plan)
    for _ in range(_RETURN_BUDGETS):
        polytope = Polytope(replace(feasible, budget=budget), segments)
        bundle = _climbed(search, polytope, cuts, fill, steps)
        candidates = [bundle.best_cut, *zip(cuts.constant, cuts.slopes)]
        most_cost = min(polytope.dearest(constant, slopes, rate) for constant, slopes in candidates)
        still_falls = polytope.paid < most_cost < budget * (1 - _RETURN_SETTLED)
        if not still_falls or search.clock.expired():
            return min(most_cost, budget)
        budget = most_cost
        fill = bundle.fill
    return budget


def _pass_work(search: Search) -> float:
    """About the work of one pass, in edges visited."""
    scenarios = search.scenarios
    segment_count = len(search.segments.source)
    segments_per_source = max(segment_count / len(search.feasible_set.cost), 1)
    return scenarios.edges * segments_per_source + segment_count * (_SEGMENT_WORK + scenarios.count)


def relax_and_round(search: Search, effort: float = 1.0) -> None:
    """Climb for as many passes as the effort pays for, and round the points on the way."""
    fewest: float = _TOO_FEW_STEPS
    most = _MOST_WHOLE_STEPS
    if not search.integer:
        fewest = max(_FEWEST_CONTINUOUS_STEPS * min(effort, 1), _TOO_FEW_STEPS)
        most = _MOST_CONTINUOUS_STEPS
    affordable = effort * _WORK / (_pass_work(search) + 1)
    steps = int(np.clip(affordable, fewest, most * max(effort, _LEAST_EFFORT)))
    relax(search, steps, lambda x: score_rounded(search, x))


def _prices_come_first(search: Search) -> bool:
    """Where sources saturate, the relaxation is nearly piecewise linear, which prices suit."""
    if not (counts_units(search) and search.feasible_set.plain and lagrangian.suits(search)):
        return False
    return bool(np.isfinite(search.scenarios.saturation).all())


def _has_a_relaxation(search: Search) -> bool:
    return within_budget(search) and not (search.scenarios.functions or _prices_come_first(search))


bundle_method = Step("relaxation", _has_a_relaxation, relax_and_round, always=True)


def _is_a_general_cover(search: Search) -> bool:
    return search.level is not None and not is_set_cover(search)


@as_step("cost bound", when=_is_a_general_cover, always=True)
def cost_bound(search: Search, effort: float) -> None:
    affordable = effort * _COST_BOUND_WORK / (search.scenarios.edges + 1)
    quick_bound(search, int(np.clip(affordable, _TOO_FEW_STEPS + 1, _MOST_COST_BOUND_STEPS)))
