"""What the members that matter to a fractional plan give: a bound, and a whole plan near it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats
from ...base.tolerances import ROUGH
from ...core.limits.feasible_set import FeasibleSet
from ...core.limits.nearest import rounded_plan
from ...core.limits.segments import fill_of
from ...models.model import Model
from ..state import Search
from .relaxation import relax

# The work allowed for swaps, in edges, and the limits on the worst cases that it buys.
_SWAP_WORK = 1_000_000
_FEWEST_SWAPS = 5
_MOST_SWAPS = 60
# So many sources are tried as givers of a unit, and so many as takers for each.
_SWAP_CANDIDATES = 6
# A swap is screened against so many members, and then by a rough worst case.
_SCREENS = 4
_MIXTURE_STEPS = 15  # of the relaxation that bounds a mixture


def bound_by_mixture(
    search: Search, members: list[Model], feasible: FeasibleSet, x: Floats, gap: float
) -> None:
    """Bound the optimum by the best that a plan can do against these members, from x on.

    Fewer members can only raise a plan's worst case, so a bound against them holds for the set.
    """
    with search.relaxed_to(members, feasible, gap) as mixture:
        if feasible.integer and search.overall.plan is not None:
            mixture.score(mixture.fitted(search.overall.plan))
        mixture.relaxed.fill = fill_of(mixture.segments, mixture.fitted(x))
        relax(mixture, _MIXTURE_STEPS)


def offer_rounded(search: Search, x: Floats, members: list[Model]) -> None:
    """Offer the whole plan nearest to x, and bound whole plans by these members."""
    feasible = search.overall.feasible_set
    nearest = rounded_plan(feasible, x)
    search.worst_case(search.options.starts[0] if nearest is None else nearest)
    if not search.solved:
        bound_by_mixture(search, members, feasible, x, search.separation.context.gap / 2)


class _Swap(NamedTuple):
    net_gain: float
    plan: Floats


def _promising_swaps(search: Search, plan: Floats, worst_member: Model) -> list[Floats]:
    """Plans with one unit added or moved, by their falling gain against the plan's worst member."""
    feasible = search.overall.feasible_set
    marginal = search.against([worst_member]).gains(plan)
    gains = marginal.table(np.minimum(feasible.upper - plan, 1))[:, 0]
    losses = -marginal.table(-np.minimum(plan - feasible.lower, 1))[:, 0]
    loss_per_cost = losses / np.maximum(feasible.cost, 1e-9)
    givers = np.flatnonzero(plan > feasible.lower)
    givers = givers[np.argsort(loss_per_cost[givers], kind="stable")][:_SWAP_CANDIDATES]

    swaps = []
    for giver in [None, *givers.tolist()]:
        rest = plan.copy()
        loss = 0.0
        if giver is not None:
            rest[giver] -= 1
            loss = losses[giver]
        can_take = (feasible.cost <= feasible.budget - feasible.spend(rest)) & (rest == plan)
        takers = np.argsort(np.where(can_take, -gains, 0.0), kind="stable")[:_SWAP_CANDIDATES]
        for taker in takers.tolist():
            net_gain = gains[taker] - loss
            trial = rest.copy()
            trial[taker] += 1
            if net_gain > 0 and can_take[taker] and feasible.holds(trial):
                swaps.append(_Swap(net_gain, trial))
    swaps.sort(key=lambda swap: -swap.net_gain)
    return [swap.plan for swap in swaps]


def _swaps_allowed(search: Search) -> int:
    if search.goal.hurdle:  # the master problems that follow weigh units against costs
        return 0
    if not search.separation.accurate:
        return _FEWEST_SWAPS
    return int(np.clip(_SWAP_WORK // (search.scenarios.edges + 1), _FEWEST_SWAPS, _MOST_SWAPS))


def round_against(search: Search, x: Floats, members: list[Model]) -> None:
    """Round x, then swap units for as long as the worst case improves."""
    best = search.overall
    offer_rounded(search, x, members)
    tries = _swaps_allowed(search)
    screens = [search.against(members[:_SCREENS])]
    while tries > 0 and not search.solved and best.plan is not None and best.valuation is not None:
        valuation = best.valuation
        for trial in _promising_swaps(search, best.plan, valuation.model):
            # A swap that some member already beats needs no search, and most need only a rough one.
            screened = (screen.scenarios.values(trial).min() for screen in reversed(screens))
            if any(value <= valuation.attained for value in screened):
                continue
            tries -= 1
            rough = search.worst_case(trial, ROUGH)
            screens.append(search.against([rough.model]))
            if rough.attained > valuation.attained and rough.value < rough.attained:
                search.worst_case(trial)
            if best.valuation is not valuation or tries <= 0 or search.solved:
                break
        if best.valuation is valuation:
            break
