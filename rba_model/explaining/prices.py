"""What one more unit of each binding limit is worth: the prices of a concave problem.

With the set of used sources held fixed, a continuous problem is concave. A bundle method climbs it
from the plan, and the duals of its last master are the prices. Where a level or a minimum return
sets the cost, the prices are found at that cost and then converted to the user's objective.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats, apply
from ..base.checks import as_text
from ..core.bundle.method import Bundle
from ..core.bundle.polytope import Polytope
from ..core.cuts.lifted import Cuts
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.segments import whole_ranges
from ..core.master.goals import relative_gap
from ..core.master.scenarios import Scenarios
from ..rules.data import ProblemData
from ..sets.separation.listed import Separation

_WORK = 20_000_000  # the edges that one climb may visit, so that an explanation stays quick
_FEWEST_STEPS = 12  # a climb that cannot afford these gives no prices
_MOST_STEPS = 80
_SEARCH_WORK = 25  # of a searched worst case, in passes over the edges
_SEARCH_GAP = 1e-5
_CLIMB_GAP = 1e-7
# Prices belong to the optimum, so a plan further from it than this has none.
_NEAR = 0.01
_NEGLIGIBLE = 1e-6
_ROOM = 2  # a limit that must not bind is set to this multiple of what could be used
_TINY_COST = 1e-200  # keeps a division defined for a free source
_STEP = 1e-3  # a limit is raised by this share to read its price again
_MOST_REREAD = 40  # each takes a climb of its own


class _Limit(NamedTuple):
    kind: Literal["budget", "row", "capacity", "lower"]
    position: int  # of the row or the source


class _Price(NamedTuple):
    """A row of the table, in the user's units."""

    limit: str
    at: float
    worth: float


_BUDGET = _Limit("budget", 0)


def shadow_prices(declared: ProblemData, separation: Separation, x: Floats) -> pd.DataFrame:
    """A row for each limit that has a price. For a cover, `worth` is the cost saved."""
    prices = _prices(declared, separation, x)
    return pd.DataFrame(prices, columns=["limit", "at", "worth"]).set_index("limit")


def _prices(declared: ProblemData, separation: Separation, x: Floats) -> list[_Price]:
    if declared.integer or "s_shapes" in declared.features() or declared.has_extra_rules:
        return []
    cost = declared.spend(x)
    if cost == 0 or declared.violations(x):
        return []
    budget_binds = cost >= declared.budget * (1 - _NEGLIGIBLE)
    feasible = _around(declared, x, budget_binds)
    if not (feasible.upper > feasible.lower).any():
        return []
    hurdle = declared.hurdle * feasible.money

    def climb(within: FeasibleSet) -> Bundle | None:
        return _climbed(separation, within, x, hurdle)

    bundle = climb(feasible)
    if bundle is None:
        return []
    duals = _one_sided(bundle, climb, separation.scenarios())
    if _BUDGET not in duals:
        return []
    rate = duals[_BUDGET] / feasible.money
    prices = _named(declared, feasible, duals)
    return _in_terms_of_goal(declared, prices, rate, cost, budget_binds, abs(bundle.value))


def _around(declared: ProblemData, x: Floats, budget_binds: bool) -> FeasibleSet:
    """The plans with x's sources in use. Only a capacity that the user set can bind."""
    feasible = declared.feasible_set()
    budget = feasible.spend(x)
    if not (budget_binds or declared.min_return or declared.level is not None):
        budget = min(_ROOM * budget, feasible.budget)
    indicators = feasible.indicators
    if indicators is not None:
        is_used = x > 0
        budget -= float(indicators.fee[is_used].sum())
        taken = apply(indicators.rows, np.sign(x))
        feasible = replace(
            feasible,
            indicators=None,
            lower=np.maximum(feasible.lower, np.where(is_used, indicators.least, 0.0)),
            capacity=np.where(feasible.has_indicator & ~is_used, 0, feasible.capacity),
            row_lower=feasible.row_lower - taken,
            row_upper=feasible.row_upper - taken,
        )
    upper = np.minimum(feasible.capacity, _ROOM * budget / np.maximum(feasible.cost, _TINY_COST))
    return replace(feasible, upper=upper, budget=budget)


def _climbed(
    separation: Separation, feasible: FeasibleSet, x: Floats, hurdle: float
) -> Bundle | None:
    """The bundle after a climb from x; None if that is too dear, or x is far from the optimum."""
    scenarios = separation.scenarios()
    segments = whole_ranges(feasible)
    work_per_step = (scenarios.edges + 1) * (1 if separation.complete else _SEARCH_WORK)
    if _FEWEST_STEPS * work_per_step > _WORK:
        return None
    if not (separation.complete or (separation.tangent_steps and separation.accurate)):
        return None

    def oracle(fill: Floats) -> Cuts:
        if separation.complete:  # its values are not needed, and on a network they are dear
            return scenarios.relaxed(feasible, segments)(fill)
        return separation.tangent(feasible, segments, fill, _SEARCH_GAP).cuts

    polytope = Polytope(feasible, segments)
    bundle = Bundle(polytope, oracle, polytope.near_plan(x), scenarios.horizon, hurdle)
    value_at_x = bundle.value
    bundle.climb(min(_WORK // work_per_step, _MOST_STEPS), _CLIMB_GAP)
    return bundle if relative_gap(value_at_x, bundle.value) <= _NEAR else None


def _duals(bundle: Bundle) -> dict[_Limit, float]:
    """The price of each limit that has one, for a unit of the feasible set's own."""
    polytope = bundle.polytope
    feasible = polytope.feasible_set
    budget_dual, side_duals, reduced_costs = bundle.shadow_prices()
    noise = _NEGLIGIBLE * abs(bundle.value)
    duals = {_BUDGET: budget_dual}

    # After the budget, the polytope has each row's finite lower side, and then each upper side.
    sides = [(row, -1) for row in np.flatnonzero(np.isfinite(feasible.row_lower))]
    sides += [(row, 1) for row in np.flatnonzero(np.isfinite(feasible.row_upper))]
    row_duals = np.zeros(len(feasible.rows))
    for (row, sign), dual, norm in zip(sides, side_duals, polytope.norm[1:]):
        if dual * norm > noise:
            row_duals[row] += sign * dual
    for row in np.flatnonzero(row_duals):
        duals[_Limit("row", int(row))] = row_duals[row]

    for j in np.flatnonzero(np.abs(reduced_costs) > noise):
        s = int(polytope.segments.source[j])
        worth = reduced_costs[j] / polytope.width[j]
        if bundle.fill[j] >= 1 - _NEAR and worth > 0 and feasible.upper[s] == feasible.capacity[s]:
            duals[_Limit("capacity", s)] = worth
        elif bundle.fill[j] <= _NEAR and feasible.lower[s] > 0 and worth < 0:
            duals[_Limit("lower", s)] = worth
    return duals


def _raised(feasible: FeasibleSet, limit: _Limit, x: Floats) -> FeasibleSet:
    """With a little more of one limit."""
    if limit.kind == "budget":
        return replace(feasible, budget=feasible.budget * (1 + _STEP))
    if limit.kind == "row":
        return _with_row_raised(feasible, limit.position, x)
    step = np.zeros(len(x))
    step[limit.position] = _STEP * (x[limit.position] or x.mean())
    if limit.kind == "lower":
        return replace(feasible, lower=np.minimum(feasible.lower + step, feasible.upper))
    return replace(feasible, capacity=feasible.capacity + step, upper=feasible.upper + step)


def _with_row_raised(feasible: FeasibleSet, row: int, x: Floats) -> FeasibleSet:
    """Raise the side of the row that x is nearer to, or both sides of an equality."""
    step = _STEP * (np.abs(feasible.rows[row]) @ x or 1.0)
    activity = feasible.rows[row] @ x
    lower = feasible.row_lower.copy()
    upper = feasible.row_upper.copy()
    is_equality = lower[row] == upper[row]
    is_at_upper = upper[row] - activity <= activity - lower[row] + step
    if is_at_upper:
        upper[row] += step
    if is_equality or not is_at_upper:
        lower[row] += step
    return replace(feasible, row_lower=lower, row_upper=upper)


def _one_sided(
    bundle: Bundle, climb: Callable[[FeasibleSet], Bundle | None], scenarios: Scenarios
) -> dict[_Limit, float]:
    """At a kink, a limit's price is anything from what more would add to what less would lose. The
    first is wanted, so each is read again a little further on, for as many as time allows."""
    polytope = bundle.polytope
    x = bundle.plan
    affordable = int(np.clip(_WORK // (_FEWEST_STEPS * (scenarios.edges + 1)), 1, _MOST_REREAD))
    has_kinks = scenarios.curves and scenarios.curves.kinked
    prices = {}
    for rank, (limit, dual) in enumerate(_duals(bundle).items()):
        if rank >= affordable:
            if not has_kinks:
                prices[limit] = dual
            continue
        further_on = climb(_raised(polytope.feasible_set, limit, x))
        if further_on is not None:
            reread = _duals(further_on).get(limit, 0.0)
            prices[limit] = dual if abs(reread - dual) <= _NEAR * abs(dual) else reread
    return prices


def _named(
    declared: ProblemData, feasible: FeasibleSet, duals: dict[_Limit, float]
) -> list[_Price]:
    """The price of each limit other than the budget, under the user's name for it."""
    prices = []
    for (kind, i), worth in duals.items():
        if kind == "row":
            stated_size = np.abs(declared.rows[i]).max()
            if stated_size == 0:  # a row on use alone has no price
                continue
            worth = worth * np.abs(feasible.rows[i]).max() / stated_size  # the row was scaled
            rule = declared.constraints[i]
            at = rule.upper if worth >= 0 and rule.upper < np.inf else rule.lower
            prices.append(_Price(declared.names[i], at, worth))
        elif kind == "capacity":
            name = f"capacity of {as_text(declared.sources[i])}"
            prices.append(_Price(name, feasible.capacity[i], worth))
        elif kind == "lower":
            word = "minimum" if feasible.lower[i] == declared.minimum[i] else "minimum buy"
            name = f"{word} of {as_text(declared.sources[i])}"
            prices.append(_Price(name, feasible.lower[i], worth))
    return prices


def _in_terms_of_goal(
    declared: ProblemData,
    prices: list[_Price],
    rate: float,
    cost: float,
    budget_binds: bool,
    value: float,
) -> list[_Price]:
    """The price of what limits the plan's cost, and then the others. `rate` is what one more of
    cost would add to the net value. Where the goal sets the cost, that moves with each limit."""
    # One more of cost earns this much less than the minimum return asks of it.
    shortfall = declared.min_return - declared.hurdle - rate
    if declared.level is not None and rate > 0:
        # One more of value lets a cover spend 1 / rate less.
        goal_price = _Price("level", declared.level, -1 / rate)
        factor = 1 / rate
    elif budget_binds:
        goal_price = _Price("budget", declared.budget, rate)
        factor = 1.0
    elif declared.min_return and rate * cost > _NEGLIGIBLE * value and shortfall > 0:
        # One more of value lets the plan spend 1 / shortfall more, which earns `rate` in turn.
        goal_price = _Price("min_return", declared.min_return, -rate * cost / shortfall)
        factor = 1 + rate / shortfall
    else:
        return prices
    return [goal_price, *(price._replace(worth=price.worth * factor) for price in prices)]
