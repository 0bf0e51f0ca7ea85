"""Outages on a network: the exchanges and the tree of attacks, run on one sample of it."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from ...base.work import SECOND, Pacer
from ...core.master.goals import Goal, Level
from ...sets.combined.separation import CombinedSeparation
from ...sets.separation.lifting import line_above
from ...sets.separation.listed import Separation
from ..incumbent import Incumbent
from ..primal.exchanges import exchanges, first_cover
from ..slices import REST, Job, Pause, Pieces, Turns
from ..state import Search
from .tree import attack_tree, suits_the_tree

# After each plan that is measured on fresh sets, this multiple of that work goes to the sample.
_OFFER_SPACING = 5
# While there is no plan, the job waits for this much work at a time.
_WAIT = 0.05 * SECOND


def has_outages_to_sample(search: Search) -> bool:
    separation = search.separation
    can_be_sampled = isinstance(separation, CombinedSeparation) and separation.can_be_sampled
    return can_be_sampled and suits_the_tree(search)


def needs_only_the_sample(search: Search) -> bool:
    """Whether further master problems could add nothing to it."""
    separation = search.separation
    if not (isinstance(separation, CombinedSeparation) and has_outages_to_sample(search)):
        return False
    return len(separation.cases) == 1 and separation.cases[0].demand is None


def attacks_on_a_sample(search: Search) -> Pieces:
    separation = search.separation
    assert isinstance(separation, CombinedSeparation)
    if search.level is None:
        yield from _within_the_budget(search, separation)
    elif search.level > 0:
        yield from _cover(search, separation, search.level)


def _within_the_budget(search: Search, separation: CombinedSeparation) -> Pieces:
    overall = search.overall
    while overall.plan is None:  # whose value sizes the sample
        yield Pause(_WAIT)
    value = overall.value
    if value <= 0:  # no sample could measure that, but the best plan may have more
        value = min(overall.bound, separation.ceiling())
    if value <= 0:
        return
    sample, on_sample = separation.on_a_sample(value)
    for_plans = _search_on(search, on_sample, overall.goal)
    for_plans.worst_case(overall.plan)
    hurdle = overall.goal.hurdle
    if not hurdle:
        yield from _in_turns(search, for_plans, for_plans, sample.lifted)
        return
    # The true value is at most factor · the sampled one + offset.
    factor, offset = line_above(sample.lifted, value, separation.ceiling())
    for_bounds = _search_on(search, on_sample, Goal(hurdle / factor))
    yield from _in_turns(search, for_plans, for_bounds, lambda bound: factor * bound + offset)


def _cover(search: Search, separation: CombinedSeparation, level: float) -> Pieces:
    sample, on_sample = separation.on_a_sample(level)
    # A plan is flattered by the sample that chose it, and its value then loses a margin too.
    aim = separation.levels(separation.levels(level)[0])[0]
    for_plans = _search_on(search, on_sample, Level(level=aim))
    for_bounds = _search_on(search, on_sample, Level(level=sample.lowered(level)))
    yield from first_cover(for_plans)
    yield from _in_turns(search, for_plans, for_bounds, float)


def _search_on(search: Search, on_sample: Separation, goal: Goal) -> Search:
    best = Incumbent(goal, search.overall.feasible_set, search.clock, search.overall.backend)
    return search.apart(separation=on_sample, overall=best, goal=goal)


def _in_turns(
    search: Search, for_plans: Search, for_bounds: Search, lifted: Callable[[float], float]
) -> Pieces:
    """The bounds and the best plans on the sample go to the `search`."""
    plans = for_plans.overall
    bounds = for_bounds.overall
    if plans.plan is not None:
        for_bounds.worst_case(plans.plan)
    jobs = [
        Job("exchanges", exchanges(for_plans)),
        Job("attacks", attack_tree(for_bounds), never_rests=True),
    ]
    gap = for_bounds.separation.context.gap
    edges = for_bounds.scenarios.edges
    turns = Turns(jobs, bounds, gap, search.clock, lambda step, seconds: None, edges)
    offers = Pacer(search.clock, _OFFER_SPACING)
    offered = np.zeros(0) if search.overall.plan is None else search.overall.plan
    for pause in itertools.chain(turns.pieces(), [REST]):
        if bounds.bounded:
            search.overall.tighten(lifted(bounds.bound))
        is_due = offers.is_due or pause.rests
        if is_due and plans.plan is not None and not np.array_equal(plans.plan, offered):
            offered = plans.plan
            with offers.run():
                search.worst_case(offered)
                for_bounds.worst_case(offered)
        yield pause._replace(is_catching_up=True)
