"""Choosing which sources to use, by annealing on a problem in which each takes one fixed dose."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...base.arrays import Floats, dot
from ...core.influence import form as forms
from ...core.limits.nearest import rounded_plan
from ...core.master.compiled import CompiledScenarios
from ...core.master.goals import Goal
from ..state import Search
from .swaps import improve

# With fewer sources, branching alone is quicker.
_FEWEST_SOURCES = 16


def by_doses(search: Search, x: Floats, used: Floats) -> Iterator[Floats]:
    """Nearly feasible plans, from a point of the relaxation. Hazards must be linear."""
    feasible, form = search.feasible_set, search.scenarios.form
    indicators, has_indicator = feasible.indicators, feasible.has_indicator
    if not indicators or has_indicator.sum() < _FEWEST_SOURCES:
        return
    # A dose spends what the relaxation spends on a source, on average, for each one in use.
    spent = dot(feasible.cost * x + indicators.fee * used, has_indicator.astype(float))
    each = spent / max(round(float(used[has_indicator].sum())), 1) * (1 - 1e-9)
    dose = (each - indicators.fee) / np.maximum(feasible.cost, 1e-9)
    dose = np.where(
        has_indicator,
        np.clip(dose, np.maximum(indicators.least, search.integer), feasible.upper),
        x,
    )
    taken = (dose > 0).astype(float)
    choices = replace(
        feasible,
        lower=taken * ~has_indicator,
        capacity=taken,
        upper=taken,
        cost=(feasible.cost * dose + indicators.fee) * taken,
        budget=min(feasible.budget, dot(feasible.cost, x) + dot(indicators.fee, used)) * (1 + 1e-9),
        whole_costs=False,
        integer=True,
        rows=feasible.rows * dose + indicators.rows,
        indicators=None,
    )
    group, target, at = forms.edge_places(form)
    hazards = np.minimum(
        form.data[at] * dose[form.groups[group, forms.SOURCE]],
        1e200 if search.scenarios.curves else forms.SURE,
    )
    assert isinstance(search.scenarios, CompiledScenarios)
    dosed = replace(search.scenarios, compiled=forms.with_hazards(form, group, target, hazards))
    inner = search.apart(feasible=choices, goal=Goal(), scenarios=dosed)
    if (start := rounded_plan(inner.feasible_set, used * taken)) is not None:
        inner.score(start)
        improve(inner, 0.5)
        yield dose * (start if inner.best is None else inner.best)
