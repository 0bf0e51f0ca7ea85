"""Choosing which sources to use, by annealing on a problem in which each takes a fixed amount."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...base.arrays import Floats, dot
from ...core.influence import building
from ...core.influence import form as forms
from ...core.limits.feasible_set import FeasibleSet
from ...core.limits.nearest import rounded_plan
from ...core.master.compiled import CompiledScenarios
from ...core.master.goals import Goal
from ..state import Search
from .swaps import improve

# With fewer sources, branching alone is quicker.
_FEWEST_SOURCES = 16
_ANNEALING_EFFORT = 0.5
_ROUNDING = 1e-9
_ANY_EXPOSURE = 1e200  # a curve, unlike a chance, may still rise at any finite exposure


def by_fixed_amounts(search: Search, x: Floats, used: Floats) -> Iterator[Floats]:
    """Nearly feasible plans, from a point of the relaxation. Hazards must be linear."""
    feasible = search.feasible_set
    if not feasible.indicators or feasible.has_indicator.sum() < _FEWEST_SOURCES:
        return
    amounts = _even_amounts(feasible, x, used)
    choices = _all_or_nothing(feasible, amounts, x, used)
    inner = search.apart(feasible=choices, goal=Goal(), scenarios=_per_amount(search, amounts))
    start = rounded_plan(inner.feasible_set, used * choices.upper)
    if start is not None:
        inner.score(start)
        improve(inner, _ANNEALING_EFFORT)
        yield amounts * (start if inner.best is None else inner.best)


def _even_amounts(feasible: FeasibleSet, x: Floats, used: Floats) -> Floats:
    """Each costs what the relaxation spends, on average, on a source in use."""
    indicators = feasible.indicators
    assert indicators
    has_indicator = feasible.has_indicator
    spent = dot(feasible.cost * x + indicators.fee * used, has_indicator.astype(float))
    sources_in_use = max(round(float(used[has_indicator].sum())), 1)
    spend = spent / sources_in_use * (1 - _ROUNDING)
    amounts = (spend - indicators.fee) / np.maximum(feasible.cost, _ROUNDING)
    least = np.maximum(indicators.least, 1.0 if feasible.integer else 0.0)
    return np.where(has_indicator, np.clip(amounts, least, feasible.upper), x)


def _all_or_nothing(feasible: FeasibleSet, amounts: Floats, x: Floats, used: Floats) -> FeasibleSet:
    """One unit of a source stands for its whole amount, with its fee."""
    indicators = feasible.indicators
    assert indicators
    is_offered = (amounts > 0).astype(float)
    relaxed_spend = dot(feasible.cost, x) + dot(indicators.fee, used)
    return replace(
        feasible,
        lower=np.where(feasible.has_indicator, 0.0, is_offered),
        capacity=is_offered,
        upper=is_offered,
        cost=(feasible.cost * amounts + indicators.fee) * is_offered,
        budget=min(feasible.budget, relaxed_spend) * (1 + _ROUNDING),
        whole_costs=False,
        integer=True,
        rows=feasible.rows * amounts + indicators.rows,
        indicators=None,
    )


def _per_amount(search: Search, amounts: Floats) -> CompiledScenarios:
    scenarios = search.scenarios
    assert isinstance(scenarios, CompiledScenarios)
    form = scenarios.form
    group, target, place = forms.edge_places(form)
    hazards = form.data[place] * amounts[form.groups[group, forms.SOURCE]]
    hazards = np.minimum(hazards, _ANY_EXPOSURE if scenarios.curves else forms.SURE)
    return replace(scenarios, compiled=building.with_hazards(form, group, target, hazards))
