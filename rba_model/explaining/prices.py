"""What one more unit of each binding limit is worth: the prices of a concave problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..base.arrays import Floats, apply
from ..base.checks import as_text
from ..core.bundle.method import Bundle
from ..core.bundle.polytope import Polytope
from ..core.cuts.lifted import Cuts
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.segments import fill_of, plan_of, whole_ranges
from ..core.master.goals import relative_gap
from ..core.master.scenarios import Scenarios
from ..rules.data import ProblemData
from ..sets.separation.listed import Separation

_WORK, _FEWEST_STEPS, _MOST_STEPS = 20_000_000, 12, 80
_SEARCH_WORK = 25  # of a searched worst case, in passes over the edges
# Prices belong to the optimum, so a plan further from it than this has none.
_NEAR = 0.01
_NEGLIGIBLE = 1e-6
# A limit is raised by this share to read its price, and at most so many limits are.
_STEP, _MOST_REREAD = 1e-3, 40
# "budget", "row", "capacity" or "lower", and which row or source.
Limit = tuple[str, int]


def _around(declared: ProblemData, x: Floats, budget_binds: bool) -> FeasibleSet:
    """The plans with x's sources in use. Only a capacity that the user set can bind."""
    feasible = declared.feasible_set()
    budget, lower, capacity = feasible.spend(x), feasible.lower, feasible.capacity
    if not (budget_binds or declared.min_return or declared.level is not None):
        budget = min(2 * budget, feasible.budget)
    if indicators := feasible.indicators:
        shut, taken = feasible.has_indicator & (x == 0), apply(indicators.rows, np.sign(x))
        lower, capacity = np.maximum(lower, indicators.least * (x > 0)), np.where(shut, 0, capacity)
        budget -= float(indicators.fee[x > 0].sum())
        limits = {"row_lower": feasible.row_lower - taken, "row_upper": feasible.row_upper - taken}
        feasible = replace(feasible, indicators=None, **limits)  # type: ignore[arg-type]
    upper = np.minimum(capacity, 2 * budget / np.maximum(feasible.cost, 1e-200))
    return replace(feasible, lower=lower, capacity=capacity, upper=upper, budget=budget)


def _climbed(
    separation: Separation, feasible: FeasibleSet, x: Floats, hurdle: float
) -> Bundle | None:
    scenarios, segments = separation.scenarios(), whole_ranges(feasible)
    work = (scenarios.edges + 1) * (1 if separation.complete else _SEARCH_WORK)
    if _FEWEST_STEPS * work > _WORK or not (
        separation.complete or (separation.tangent_steps and separation.accurate)
    ):
        return None

    def oracle(fill: Floats) -> Cuts:
        if separation.complete:  # its values are not needed, and on a network they are dear
            return scenarios.relaxed(feasible, segments)(fill)
        return separation.tangent(feasible, segments, fill, 1e-5).cuts

    horizon = scenarios.horizon[segments.source]
    polytope = Polytope(feasible, segments)
    bundle = Bundle(polytope, oracle, polytope.nearest(fill_of(segments, x)), horizon, hurdle)
    own = bundle.value
    bundle.climb(min(_WORK // work, _MOST_STEPS), 1e-7)
    return bundle if relative_gap(own, bundle.value) <= _NEAR else None


def shadow_prices(declared: ProblemData, separation: Separation, x: Floats) -> pd.DataFrame:
    """A row for each limit that has a price. For a cover, `worth` is the cost saved."""
    found: list[tuple[str, float, float]] = []
    defined = not (declared.integer or "s_shapes" in declared.features() or declared.violations(x))
    if defined and not declared.has_extra_rules and (cost := declared.spend(x)):
        budget_binds = cost >= declared.budget * (1 - _NEGLIGIBLE)
        feasible = _around(declared, x, budget_binds)
        if (feasible.upper > feasible.lower).any() and (
            bundle := _climbed(separation, feasible, x, declared.hurdle * feasible.money)
        ):
            climb = partial(_climbed, separation, x=x, hurdle=declared.hurdle * feasible.money)
            prices = _one_sided(bundle, climb, separation.scenarios())
            found = _named(declared, feasible, prices, cost, budget_binds, abs(bundle.value))
    return pd.DataFrame(found, columns=["limit", "at", "worth"]).set_index("limit")


def _duals(bundle: Bundle) -> dict[Limit, float]:
    """The price of each limit that has one, for a unit of the feasible set's own."""
    polytope, feasible = bundle.polytope, bundle.polytope.feasible_set
    rate, tolls, reduced = bundle.shadow_prices()
    noise, found = _NEGLIGIBLE * abs(bundle.value), {("budget", 0): rate}
    sides = [("row_lower", row, -1) for row in np.flatnonzero(np.isfinite(feasible.row_lower))]
    sides += [("row_upper", row, 1) for row in np.flatnonzero(np.isfinite(feasible.row_upper))]
    worths = np.zeros(len(feasible.rows))
    for (_, row, sign), toll, norm in zip(sides, tolls, polytope.norm[1:]):
        worths[row] += sign * toll * (toll * norm > noise)
    found |= {("row", int(row)): worths[row] for row in np.flatnonzero(worths)}
    for j in np.flatnonzero(np.abs(reduced) > noise):
        s, worth = int(polytope.segments.source[j]), reduced[j] / polytope.width[j]
        if bundle.fill[j] >= 1 - _NEAR and worth > 0 and feasible.upper[s] == feasible.capacity[s]:
            found["capacity", s] = worth
        elif bundle.fill[j] <= _NEAR and feasible.lower[s] > 0 and worth < 0:
            found["lower", s] = worth
    return found


def _raised(feasible: FeasibleSet, limit: Limit, x: Floats) -> FeasibleSet:
    """With a little more of one limit."""
    kind, i = limit
    if kind == "budget":
        return replace(feasible, budget=feasible.budget * (1 + _STEP))
    if kind == "row":
        step = _STEP * (np.arange(len(feasible.rows)) == i) * (np.abs(feasible.rows[i]) @ x or 1.0)
        low, high = feasible.row_lower, feasible.row_upper
        at_top = high[i] - feasible.rows[i] @ x <= feasible.rows[i] @ x - low[i] + step[i]
        return replace(
            feasible,
            row_lower=low + step * (not at_top or low[i] == high[i]),
            row_upper=high + step * at_top,
        )
    step = _STEP * (np.arange(len(x)) == i) * (x[i] or x.mean())
    if kind == "lower":
        return replace(feasible, lower=np.minimum(feasible.lower + step, feasible.upper))
    return replace(feasible, capacity=feasible.capacity + step, upper=feasible.upper + step)


def _one_sided(
    bundle: Bundle, climb: Callable[[FeasibleSet], Bundle | None], scenarios: Scenarios
) -> dict[Limit, float]:
    """At a kink, a limit's price is anything from what more would add to what less would lose. The
    first is wanted, so each is read again a little further on, for as many as time allows."""
    polytope, found = bundle.polytope, dict[Limit, float]()
    x, prices = plan_of(polytope.segments, bundle.fill), _duals(bundle)
    affordable = int(np.clip(_WORK // (_FEWEST_STEPS * (scenarios.edges + 1)), 1, _MOST_REREAD))
    for place, (limit, price) in enumerate(prices.items()):
        if place >= affordable:
            found |= {} if scenarios.curves and scenarios.curves.kinked else {limit: price}
        elif further := climb(_raised(polytope.feasible_set, limit, x)):
            again = _duals(further).get(limit, 0.0)
            found[limit] = price if abs(again - price) <= _NEAR * abs(price) else again
    return found


def _named(
    declared: ProblemData,
    feasible: FeasibleSet,
    prices: dict[Limit, float],
    cost: float,
    budget_binds: bool,
    value: float,
) -> list[tuple[str, float, float]]:
    if ("budget", 0) not in prices:
        return []
    rate, noise, found = prices["budget", 0] / feasible.money, _NEGLIGIBLE * value, []
    for (kind, i), worth in prices.items():
        if kind == "row" and (size := np.abs(declared.rows[i]).max()):
            rule, worth = declared.constraints[i], worth * np.abs(feasible.rows[i]).max() / size
            at = rule.upper if worth >= 0 and rule.upper < np.inf else rule.lower
            found.append((declared.names[i], at, worth))
        elif kind == "capacity":
            found.append(
                (f"capacity of {as_text(declared.sources[i])}", feasible.capacity[i], worth)
            )
        elif kind == "lower":
            word = "minimum" if feasible.lower[i] == declared.minimum[i] else "minimum buy"
            found.append((f"{word} of {as_text(declared.sources[i])}", feasible.lower[i], worth))
    # Where the goal sets the cost, the cost moves with each limit.
    surplus, factor, own = declared.min_return - declared.hurdle - rate, 1.0, []
    if declared.level is not None and rate > 0:
        factor, own = 1 / rate, [("level", declared.level, -1 / rate)]
    elif budget_binds:
        own = [("budget", declared.budget, rate)]
    elif declared.min_return and rate * cost > noise and surplus > 0:
        factor, own = (
            1 + rate / surplus,
            [("min_return", declared.min_return, -rate * cost / surplus)],
        )
    return own + [(name, at, worth * factor) for name, at, worth in found]
