"""A first plan that reaches a cover's level, or the proof that there is none."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import shown
from ..base.tolerances import LEVEL_TOLERANCE, MOST_UNITS
from ..core.limits.feasible_set import FeasibleSet
from ..core.master.scenarios import Scenarios
from ..errors import Error, InfeasibleError, InputError, UndecidedError, UnsupportedError
from ..models.model import Model, units_on
from ..sets.separation.context import Valuation
from ..sets.separation.listed import Separation
from . import feasibility
from .feasibility import Limit

_WIDENING = 1024.0
# A scenario that only approaches its limit is taken to stay this share of the level under it.
_NEARLY = 1e-10

# The best plan in a feasible set, its valuation, and a bound on what any plan there can get.
Maximiser = Callable[[FeasibleSet], tuple[Floats, Valuation, float]]


def ample_plan(
    separation: Separation, feasible: FeasibleSet, level: float
) -> tuple[Floats, Valuation]:
    """A plan with the same units on every source that reaches the level, side constraints aside."""
    enough, units = level * (1 - LEVEL_TOLERANCE), 0.0
    while True:
        x = np.clip(units, feasible.lower, feasible.capacity)
        if feasible.indicators and units:
            x = np.minimum(np.maximum(x, feasible.indicators.least), feasible.capacity)
        valuation = separation.separate_against(x, enough)
        if valuation.value < enough <= valuation.attained:
            valuation = separation.separate(x)
        for y in separation.retreats(x) if valuation.value < enough else ():
            y = np.ceil(y) if feasible.integer else y
            if (found := separation.separate(y)).value >= enough:
                return y, found
        if valuation.value >= enough:
            break
        if (
            units >= min(MOST_UNITS, feasible.capacity.max())
            or valuation.value >= separation.ceiling()
        ):
            if any(each.part and each.part.falls for each in separation.members):
                valuation = _without_dips(separation, valuation, x, level)
            own = units_on(valuation.model.sources, separation.context.sources, x)
            raise _out_of_reach(level, valuation, valuation.model._missed(own))
        units = max(4 * units, 1.0)
    if (
        units > 1
        and valuation.guarantee == "proven"
        and level >= valuation.value * (1 - 2 * LEVEL_TOLERANCE)
    ):
        _refuse_asymptote(separation, feasible, level)
    return x, valuation


def _without_dips(separation: Separation, found: Valuation, x: Floats, level: float) -> Valuation:
    """Where curves fall, the largest plan proves nothing, but their running maxima may."""
    scenarios = separation.scenarios()
    if (most := float(scenarios.score(scenarios.values(x)))) < level * (1 - LEVEL_TOLERANCE):
        return replace(found, attained=most)
    raise UndecidedError(
        f"Found no plan that reaches the level {level:.10g} on curves that fall, nor a proof that "
        "there is none. Lower the level, or cap each source before its curve falls."
    )


def _out_of_reach(level: float, valuation: Valuation, missed: Any) -> Error:
    where = "" if valuation.scenario is None else f" (in scenario {shown(valuation.scenario)})"
    if valuation.attained >= level * (1 - LEVEL_TOLERANCE):
        finer = (
            "use a smaller epsilon"
            if valuation.estimate is not None
            else "tighten the set's bound (for an adversary, with tolerance or delta)"
        )
        return UndecidedError(
            f"The level {level:.10g} may be in reach, but with the most units allowed only "
            f"{valuation.value:.10g} can be guaranteed{where}. Lower the level, or {finer}."
        )
    remedy = "Lower the level, or raise capacities."
    if len(missed):
        more = f" and {len(missed) - 5:,} more" * (len(missed) > 5)
        listed = ", ".join(map(shown, missed[:5])) + more
        remedy = (
            f"No source can reach the target{'s' * (len(missed) > 1)} {listed}. Lower the level."
        )
    return InfeasibleError(
        f"The level {level:.10g} cannot be reached: with the most units allowed on every source, "
        f"the worst case is {valuation.attained:.10g}{where}. {remedy}",
        ["level"],
    )


def _refuse_asymptote(separation: Separation, feasible: FeasibleSet, level: float) -> None:
    """Floating point reaches a level that chances below 1 only approach."""
    scenarios, vast = separation.scenarios(), np.minimum(feasible.capacity, MOST_UNITS)
    if scenarios.functions or (scenarios.curves and scenarios.curves.own):
        return
    settled = np.where(np.isfinite(feasible.capacity), feasible.capacity, scenarios.last_steps())
    views = [scenarios]
    if not separation.complete:
        views = [separation.scenarios_of(separation.separate(x).model) for x in (settled, vast)]

    def only_approached(view: Scenarios) -> bool:
        limits = view.values(vast)
        short = np.minimum(limits - view.values(settled), _NEARLY * level)
        return bool(view.score(limits - short) < level * (1 - LEVEL_TOLERANCE))

    if any(map(only_approached, views)):
        raise InfeasibleError(
            f"The level {level:.10g} cannot be reached: more units come ever closer to it, but "
            "with chances below 1 never get there. Lower the level.",
            ["level"],
        )


def constrained_plan(
    separation: Separation,
    feasible: FeasibleSet,
    level: float,
    budget: float,
    maximise: Maximiser,
    rows: Sequence[tuple[str, str]],
) -> tuple[Floats, Valuation]:
    """A plan that meets the level and the side constraints, looked for from `budget` upwards."""
    enough, clock = level * (1 - LEVEL_TOLERANCE), separation.context.clock

    def best_under(limits: list[Limit]) -> tuple[Floats, Valuation, float]:
        limited = feasibility.only(feasible, limits)
        limited = replace(limited, capacity=np.minimum(limited.capacity, MOST_UNITS))
        spend, everything = max(budget, 1.0), limited.spend(limited.capacity)
        while True:
            plan, valuation, bound = maximise(limited.with_budget(min(spend, everything)))
            if valuation.value >= enough or spend >= everything:
                return plan, valuation, bound
            if clock.expired():
                return plan, valuation, math.inf
            spend *= _WIDENING

    def conflicts(limits: list[Limit]) -> bool:
        try:
            return not clock.expired() and best_under(limits)[2] < enough
        except (UndecidedError, UnsupportedError):  # too large without the other limits
            return False

    plan, valuation, bound = best_under(feasibility.limits_of(feasible))
    if valuation.value >= enough:
        return plan, valuation
    if bound >= enough:
        remedy = "Allow more time" if clock.expired() else "Lower the level a little"
        raise UndecidedError(
            f"Found no plan that meets the side constraints and the level {level:g}, nor a proof "
            f"that there is none; the best gets {valuation.value:g}. {remedy}, or loosen them."
        )
    culprits = feasibility.irreducible(feasibility.limits_of(feasible), conflicts)
    described = feasibility.describe(culprits, feasible, separation.context.sources, rows, math.inf)
    own = ("level", f"the level of {level:g} (no plan gets more than {bound:g})")
    raise feasibility.conflict_error([own, *described], feasible.integer, clock.expired())


def dearest_plan(
    models: Sequence[Model], sources: pd.Index, feasible: FeasibleSet, rate: float
) -> float:
    """A cost above which no plan is worth `rate` times its cost in any of these models."""
    most = min(feasible.budget, feasible.spend(np.minimum(feasible.capacity, 1e200)))
    ceilings = [model._ceiling() for model in models]
    if most < 1e100 or math.isfinite(max(ceilings)):
        return min(most, max(ceilings) / rate)
    # Where returns diminish, f(x) ≤ f(y) + gains · x for the gains of one more unit at any y.
    values = [_on(model, sources) for model in models]
    endless, units = np.isinf(feasible.capacity), 1.0
    while all(model.diminishing for model in models) and units < MOST_UNITS:
        y = np.where(endless, units, feasible.capacity)
        steps = [y + (np.arange(len(y)) == s) for s in np.flatnonzero(endless)]
        gains = np.array([[value(step) - value(y) for step in steps] for value in values])
        if (gains <= rate / 2 * feasible.cost[endless]).all():
            return 2 * max(value(y) for value in values) / rate
        units *= 4
    raise InputError(
        "This model's value may grow with its cost for ever, so no plan may be best. Give a "
        "budget, or capacities."
    )


def _on(model: Model, sources: pd.Index) -> Callable[[Floats], float]:
    return lambda x: model.value(units_on(model.sources, sources, x))
