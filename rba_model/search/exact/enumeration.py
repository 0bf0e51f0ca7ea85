"""Valuing every plan at once, where there are few enough to list.

That takes milliseconds, which is less than any other step needs to begin. It bounds the master
problem whatever its rules and its goal, and solves it unless the incumbent refuses the best plan.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Flags, Floats, owners, starts
from ...base.tolerances import EXPOSURE_ROUNDING, LEVEL_TOLERANCE, ROUNDING
from ...base.work import OVERHEAD, count_work
from ...core.influence import form as forms
from ...core.influence import valuing
from ...core.limits.feasible_set import FeasibleSet
from ...core.master.scenarios import Scenarios
from ..state import Search
from ..steps import as_step

MOST_PLANS = 20_000
# The table of plans × targets takes about 20 ms at this size.
_MOST_ENTRIES = 2_000_000
_ENTRY_WORK = 10
# With more sources than this, finding that there are too many plans would itself cost time.
_MOST_SOURCES = 40
# The table's values may differ from the search's own by this share.
VALUE_ROUNDING = 1e-11
# Rows are first checked all at once with this slack, and then exactly on each plan that matters.
_ROW_SLACK = 1e-6


def _affordable_plans(feasible: FeasibleSet, budget: float, most: int) -> Floats | None:
    """Plans × sources, or None if there are more than `most`."""
    spare = np.array([budget * (1 + ROUNDING) - feasible.spend(feasible.lower)])
    branchings = []  # for each source in turn: each plan's parent, and its amount
    for source in np.flatnonzero(feasible.upper > feasible.lower).tolist():
        lower = feasible.lower[source]
        if feasible.upper[source] - lower >= most:
            return None
        amounts = np.arange(lower, feasible.upper[source] + 1)
        prices = feasible.cost[source] * (amounts - lower)
        if feasible.indicators and lower == 0:
            prices[1:] += feasible.indicators.fee[source]
            is_allowed = (amounts == 0) | (amounts >= feasible.indicators.least[source])
            amounts = amounts[is_allowed]
            prices = prices[is_allowed]

        # Each plan so far goes on with every amount that it can pay for. The first is free.
        choices = np.maximum(np.searchsorted(prices, spare, side="right"), 1)
        if choices.sum() > most:
            return None
        first_child = starts(choices)
        parent = owners(first_child)
        choice = np.arange(len(parent)) - first_child[parent]
        branchings.append((source, parent, amounts[choice]))
        spare = spare[parent] - prices[choice]

    plans = np.tile(feasible.lower, (len(spare), 1))
    ancestor = np.arange(len(spare))
    for source, parent, amounts in reversed(branchings):
        plans[:, source] = amounts[ancestor]
        ancestor = parent[ancestor]
    return plans


def can_value_all(scenarios: Scenarios) -> bool:
    return not (scenarios.functions or scenarios.remote)


def has_linear_hazards(scenarios: Scenarios) -> bool:
    return scenarios.linear and not scenarios.curves and can_value_all(scenarios)


def plans_within(
    feasible: FeasibleSet, budget: float, targets: int, effort: int = 1
) -> Floats | None:
    """The whole plans within this budget that may keep the rows. None if a table of them by these
    many targets would be more than `effort` times the usual size."""
    most = effort * min(MOST_PLANS, _MOST_ENTRIES // max(targets, 1))
    if not feasible.integer or most == 0 or len(feasible.cost) > _MOST_SOURCES:
        return None
    count_work(OVERHEAD * len(feasible.cost))
    plans = _affordable_plans(feasible, budget, most)
    return None if plans is None else plans[_may_keep_rows(feasible, plans)]


def _all_plans(search: Search) -> Floats | None:
    """Those within the budget, or for a cover within the cost of the best; None if too many."""
    if not has_linear_hazards(search.scenarios):
        return None
    budget = search.feasible_set.budget
    if search.level is not None:
        budget = min(budget, search.incumbent.cost)
    return plans_within(search.feasible_set, budget, len(search.scenarios.form.weight))


def has_few_plans(search: Search) -> bool:
    return _all_plans(search) is not None


def _may_keep_rows(feasible: FeasibleSet, plans: Floats) -> Flags:
    activity = plans @ feasible.rows.T
    size = plans @ np.abs(feasible.rows.T) + 1
    if feasible.indicators:
        activity += (plans > 0) @ feasible.indicators.rows.T
        size += np.abs(feasible.indicators.rows).sum(axis=1)
    slack = _ROW_SLACK * size
    within = (activity >= feasible.row_lower - slack) & (activity <= feasible.row_upper + slack)
    return np.asarray(within.all(axis=1))


def values_of(scenarios: Scenarios, plans: Floats) -> Floats:
    """Plans × scenarios. Where a curve jumps or dips, a value may be too high."""
    form = scenarios.form
    count_work(4 * OVERHEAD + _ENTRY_WORK * len(plans) * len(form.weight))
    exposures = _exposures(form, plans)
    if scenarios.curves:
        curves = scenarios.curves.among(np.repeat(np.arange(len(form.weight)), len(plans)))
        heights = curves.heights(exposures.ravel() * (1 + EXPOSURE_ROUNDING))
        reach = heights.reshape(exposures.shape)
    else:
        reach = -np.expm1(-exposures)
    values: Floats = form.base + (forms.weight_matrix(form) @ reach).T
    return values


def _exposures(form: forms.Form, plans: Floats) -> Floats:
    """Targets × plans."""
    linear = forms.linear_hazards(form)
    if linear:
        exposures: Floats = linear[0].T @ plans.T
        return exposures
    exposures = np.zeros((len(form.weight), len(plans)))
    for source, units in enumerate(plans.T):
        amounts, amount_of_plan = np.unique(units, return_inverse=True)
        alone = np.outer(amounts, np.arange(plans.shape[1]) == source)
        by_amount = np.array([valuing.exposures(form, x) for x in alone])
        by_amount = by_amount.reshape(len(amounts), len(form.weight))
        reached = np.flatnonzero(by_amount.any(axis=0))
        exposures[reached] += by_amount.T[reached][:, amount_of_plan]
    count_work(OVERHEAD * plans.shape[1])
    return exposures


def costs_of(feasible: FeasibleSet, plans: Floats) -> Floats:
    costs = plans @ feasible.cost
    if feasible.indicators:
        costs += (plans > 0) @ feasible.indicators.fee
    return costs


@as_step("all plans", when=lambda search: search.kept(_all_plans) is not None, once=True)
def enumeration(search: Search, effort: float) -> None:
    feasible = search.feasible_set
    goal = search.goal
    plans = search.kept(_all_plans)
    assert plans is not None
    values = values_of(search.scenarios, plans)
    costs = costs_of(feasible, plans)

    # Each score is raised by what rounding could hide, so that the best is a bound.
    rounding = VALUE_ROUNDING * (np.abs(values).max(axis=1) + goal.hurdle * costs)
    scores = search.scenarios.score(values) + rounding
    if goal.level is None:
        gains = scores - goal.hurdle * costs
        needed = goal.min_return * costs if goal.min_return else -np.inf
    else:
        gains = -costs * (1 - VALUE_ROUNDING)
        needed = goal.level
    candidates = np.flatnonzero(scores >= needed * (1 - LEVEL_TOLERANCE))

    # Of equals, the one that does better over all scenarios comes first, and then the cheaper.
    scale = np.abs(gains).max(initial=0.0) or 1.0
    total_scale = np.abs(values).max(initial=0.0) or 1.0
    rank = np.rint(gains / scale / ROUNDING)
    total_rank = np.rint(values.sum(axis=1) / total_scale / ROUNDING)
    order = candidates[np.lexsort((costs[candidates], -total_rank[candidates], -rank[candidates]))]
    for place, index in enumerate(order.tolist()):
        if feasible.holds(plans[index]):
            search.score(plans[index])
            # Rounded ranks may misorder near ties, so the bound is the best gain that is left.
            search.tighten(goal.sense * float(gains[order[place:]].max()))
            return
