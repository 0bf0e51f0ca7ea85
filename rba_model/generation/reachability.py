"""A first plan that reaches a cover's level, or the proof that there is none."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import shown
from ..base.tolerances import LEVEL_TOLERANCE, MOST_UNITS
from ..core.limits.feasible_set import FeasibleSet
from ..core.master.scenarios import Scenarios
from ..errors import (
    Error,
    InfeasibleError,
    InputError,
    UndecidedError,
    UnsupportedError,
    kept_warnings,
)
from ..models.model import Model, units_on
from ..sets.separation.context import Valuation
from ..sets.separation.listed import Separation
from . import feasibility
from .feasibility import Limit

# How the units of an ample plan grow, and the budget of a plan that keeps the side constraints.
_MORE_UNITS = 4
_WIDENING = 1024.0
# A scenario that only approaches its limit is taken to stay this share of the level under it.
_NEARLY = 1e-10
_NAMED_TARGETS = 5
# A capacity that stands for none, and a cost that only such capacities lead to.
_ENDLESS_UNITS = 1e200
_ENDLESS_COST = 1e100


class Answer(NamedTuple):
    """The best plan found in a feasible set, and a bound on what any plan there can get."""

    plan: Floats
    valuation: Valuation
    bound: float


Maximiser = Callable[[FeasibleSet], Answer]


def ample_plan(
    separation: Separation, feasible: FeasibleSet, level: float
) -> tuple[Floats, Valuation]:
    """A plan with the same units on every source that reaches the level, side constraints aside."""
    enough = level * (1 - LEVEL_TOLERANCE)
    most_units = min(MOST_UNITS, feasible.capacity.max())
    units = 0.0
    while True:
        plan = _even_plan(feasible, units)
        valuation = separation.separate_against(plan, enough)
        if valuation.value < enough <= valuation.attained:
            valuation = separation.separate(plan)
        if valuation.value >= enough:
            break
        for smaller in separation.retreats(plan):
            if feasible.integer:
                smaller = np.ceil(smaller)
            before_the_dip = separation.separate(smaller)
            if before_the_dip.value >= enough:
                return smaller, before_the_dip
        if units >= most_units or valuation.value >= separation.ceiling():
            if not separation.complete and not separation.sampled:
                valuation = separation.separate(plan)  # the error reports it, so it is not rough
            if any(member.part and member.part.falls for member in separation.members):
                valuation = _without_dips(separation, valuation, plan, level)
            worst = valuation.model
            missed = worst._missed(units_on(worst.sources, separation.context.sources, plan))
            raise _out_of_reach(level, valuation, missed)
        units = max(_MORE_UNITS * units, 1.0)
    is_barely_reached = level >= valuation.value * (1 - 2 * LEVEL_TOLERANCE)
    if units > 1 and valuation.guarantee == "proven" and is_barely_reached:
        _refuse_asymptote(separation, feasible, level)
    return plan, valuation


def _even_plan(feasible: FeasibleSet, units: float) -> Floats:
    plan: Floats = np.clip(units, feasible.lower, feasible.capacity)
    if feasible.indicators and units:
        plan = np.minimum(np.maximum(plan, feasible.indicators.least), feasible.capacity)
    return plan


def _without_dips(separation: Separation, worst: Valuation, x: Floats, level: float) -> Valuation:
    """Where curves fall, the largest plan proves nothing, but their running maxima may."""
    scenarios = separation.scenarios()
    most = float(scenarios.score(scenarios.values(x)))
    if most < level * (1 - LEVEL_TOLERANCE):
        return replace(worst, attained=most)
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
        listed = ", ".join(map(shown, missed[:_NAMED_TARGETS]))
        if len(missed) > _NAMED_TARGETS:
            listed += f" and {len(missed) - _NAMED_TARGETS:,} more"
        noun = "targets" if len(missed) > 1 else "target"
        no_source = "In that scenario, no source" if where else "No source"
        remedy = f"{no_source} can reach the {noun} {listed}. Lower the level."
    return InfeasibleError(
        f"The level {level:.10g} cannot be reached: with the most units allowed on every source, "
        f"the worst case is {valuation.attained:.10g}{where}. {remedy}",
        ["level"],
    )


def _refuse_asymptote(separation: Separation, feasible: FeasibleSet, level: float) -> None:
    """Floating point reaches a level that chances below 1 only approach."""
    scenarios = separation.scenarios()
    if scenarios.functions or (scenarios.curves and scenarios.curves.user_curves):
        return
    vast = np.minimum(feasible.capacity, MOST_UNITS)
    # Past this plan, more units only bring targets closer to their limits.
    settled = np.where(np.isfinite(feasible.capacity), feasible.capacity, scenarios.last_steps())
    views = [scenarios]
    if not separation.complete:
        views = [separation.scenarios_of(separation.separate(x).model) for x in (settled, vast)]

    def only_approached(view: Scenarios) -> bool:
        limits = view.values(vast)
        never_won = np.minimum(limits - view.values(settled), _NEARLY * level)
        return bool(view.score(limits - never_won) < level * (1 - LEVEL_TOLERANCE))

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
    enough = level * (1 - LEVEL_TOLERANCE)
    clock = separation.context.clock

    def best_under(limits: list[Limit]) -> Answer:
        limited = feasibility.only(feasible, limits)
        limited = replace(limited, capacity=np.minimum(limited.capacity, MOST_UNITS))
        cost_of_everything = limited.spend(limited.capacity)
        spend = max(budget, 1.0)
        best = None
        while True:
            answer = maximise(limited.with_budget(min(spend, cost_of_everything)))
            if best is not None and best.valuation.value > answer.valuation.value:
                answer = best._replace(bound=answer.bound)  # time ran out on this one
            best = answer
            if answer.valuation.value >= enough or spend >= cost_of_everything:
                return answer
            if clock.is_spent():  # its bound says nothing of dearer plans
                return answer._replace(bound=math.inf)
            spend *= _WIDENING

    def conflicts(limits: list[Limit]) -> bool:
        try:
            with kept_warnings():  # these problems are not the user's
                return not clock.expired() and best_under(limits).bound < enough
        except (UndecidedError, UnsupportedError):  # too large without the other limits
            return False

    plan, valuation, bound = best_under(feasibility.limits_of(feasible))
    if valuation.value >= enough:
        return plan, valuation
    if bound >= enough:
        remedy = "Allow more time" if clock.is_spent() else "Lower the level a little"
        raise UndecidedError(
            f"Found no plan that meets the side constraints and the level {level:g}, nor a proof "
            f"that there is none; the best gets {valuation.value:g}. {remedy}, or loosen them."
        )
    culprits = feasibility.irreducible(feasibility.limits_of(feasible), conflicts)
    described = [("level", f"the level of {level:g} (no plan gets more than {bound:g})")]
    sources = separation.context.sources
    described += feasibility.describe(culprits, feasible, sources, rows, math.inf)
    raise feasibility.conflict_error(described, feasible.integer, clock.expired())


def dearest_plan(
    models: Sequence[Model], sources: pd.Index, feasible: FeasibleSet, rate: float
) -> float:
    """A cost above which no plan is worth `rate` times its cost in any of these models."""
    most = min(feasible.budget, feasible.spend(np.minimum(feasible.capacity, _ENDLESS_UNITS)))
    ceiling = max(model._ceiling() for model in models)
    if most < _ENDLESS_COST or math.isfinite(ceiling):
        return min(most, ceiling / rate)

    # Where returns diminish, f(x) ≤ f(y) + gains · x for the gains of one more unit at any y. Once
    # no gain is above half the rate, f(x) ≥ rate · cost needs cost ≤ 2 f(y) / rate.
    def value(model: Model, plan: Floats) -> float:
        return model.value(units_on(model.sources, sources, plan))

    endless = np.isinf(feasible.capacity)
    units = 1.0
    while all(model.diminishing for model in models) and units < MOST_UNITS:
        plan = np.where(endless, units, feasible.capacity)
        one_more = [plan + (np.arange(len(plan)) == source) for source in np.flatnonzero(endless)]
        values = np.array([value(model, plan) for model in models])
        with_one_more = np.array([[value(model, x) for x in one_more] for model in models])
        if (with_one_more - values[:, None] <= rate / 2 * feasible.cost[endless]).all():
            return 2 * float(values.max()) / rate
        units *= _MORE_UNITS
    raise InputError(
        "This model's value may grow with its cost for ever, so no plan may be best. Give a "
        "budget, or capacities."
    )
