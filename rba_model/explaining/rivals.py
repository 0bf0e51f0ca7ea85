"""The tables that set a plan beside its rivals, however its values are found."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.tolerances import DEFAULT_GAP, EXACT_GAP
from ..reports.records import Figures, Origin
from ..reports.scope import is_one_model
from ..rules.data import ProblemData
from ..sets.separation.context import Valuation
from ..solving.evaluation import floor_values, floors_missed
from .changes import rescaled
from .lift import lifts, lifts_on_all_draws


class Rival(NamedTuple):
    """Another plan, with its worst case."""

    units: Floats
    valuation: Valuation


def source_table(
    declared: ProblemData, x: Floats, contribution: Floats, marginal: Floats
) -> pd.DataFrame:
    next_unit_cost = declared.cost + np.where(x == 0, declared.fixed_cost, 0.0)
    per_cost = np.full(len(x), np.nan)
    np.divide(marginal, next_unit_cost, out=per_cost, where=next_unit_cost > 0)
    columns = {
        "units": declared.series(x),
        "spend": declared.spends(x),
        "contribution": contribution,
        "marginal": marginal,
        "per_cost": per_cost,
    }
    return pd.DataFrame(columns)


def has_non_robust_rival(declared: ProblemData) -> bool:
    """The mean is the nominal model already, and a quick search could not keep floors or
    flights."""
    is_nominal = is_one_model(declared.profile) or declared.criterion.share == 1
    return not is_nominal and not declared.has_rules_beyond_a_pattern


def plan_table(
    origin: Origin,
    nominal: Callable[[Floats], float],
    plan: Figures,
    rivals: dict[str, Rival],
    shift: float,
) -> pd.DataFrame:
    """A row for the plan and one for each rival."""
    declared = origin.declared

    def row(units: Floats, worst_case: float, breaks: Sequence[str]) -> dict[str, Any]:
        cost = declared.spend(units)
        return {
            "worst case": worst_case,
            "nominal": nominal(units) - declared.hurdle * cost,
            "cost": cost,
            "breaks": "; ".join(breaks),
        }

    # The plan's own figures are kept, since a fresh sample could contradict them.
    rows = [row(plan.allocation.to_numpy(float, copy=True), plan.value, plan.violations)]
    for units, valuation in rivals.values():
        worst_case = valuation.value - shift - declared.hurdle * declared.spend(units)
        floors = floor_values(declared, units, origin.seed, origin.options)
        breaks = declared.violations(units) + floors_missed(declared, floors)
        rows.append(row(units, worst_case, breaks))
    return pd.DataFrame(rows, pd.Index(["this plan", *rivals], name="plan"))


def gain_fields(
    origin: Origin,
    valued: Callable[[Floats], Valuation],
    x: Floats,
    details: dict[str, Any],
    present: Rival,
) -> dict[str, Any]:
    """The fields of an `Explanation` that set plan x, with these `details`, against the present."""
    declared = origin.declared
    plans = [x, present.units]
    all_details = [details, present.valuation.details]
    fields: dict[str, Any] = {}
    # The present mix at this plan's cost divides the gain into spending more and spending better.
    resized = rescaled(declared, present.units, x)
    if resized is not None:
        of_resized = valued(resized)
        plans.append(resized)
        all_details.append(of_resized.details)
        charge = declared.hurdle * (declared.spend(resized) - declared.spend(present.units))
        fields["_from_adding"] = of_resized.value - present.valuation.value - charge
    on_scenarios = lifts(declared, plans, all_details, origin.seed)
    on_all_draws = lifts_on_all_draws(declared, plans)
    if on_scenarios:
        fields["lift"] = on_scenarios[0]
    if on_all_draws:
        fields["lift_on_all_draws"] = on_all_draws[0]
    on_most_draws = on_all_draws or on_scenarios
    if resized is not None and on_most_draws:
        fields["_from_moving"] = on_most_draws[1]
    return fields


def price_of_robustness_in(declared: ProblemData, plans: pd.DataFrame, gap: float) -> float:
    """What the plan gives up nominally, less what an unfinished search may have left behind."""
    nominal = plans["nominal"]
    worst_case = plans["worst case"]
    lost = float(nominal["non-robust"] - nominal["this plan"])
    if lost <= 0:
        return lost
    if lost <= EXACT_GAP * abs(nominal["non-robust"]):
        return 0.0  # two searches for the same plan differ by this much
    sure = worst_case["this plan"]
    if worst_case["non-robust"] > sure + DEFAULT_GAP * abs(sure) and declared.level is None:
        return 0.0  # the non-robust plan is the more robust as well
    if not gap > DEFAULT_GAP:  # a plan over its budget has a gap of NaN
        return lost
    if gap >= 1:
        return 0.0
    left_behind: float = abs(nominal["this plan"]) * gap / (1 - gap)
    return max(lost - left_behind, 0.0)


def by_scenario(details: dict[str, Any], rivals: dict[str, Rival]) -> pd.DataFrame:
    """Each plan's value in each scenario, from this plan's worst to its best."""
    columns = {"this plan": list(details["scenarios"].values())}
    for name, rival in rivals.items():
        columns[name] = list(rival.valuation.details["scenarios"].values())
    index = pd.Index(list(details["scenarios"]), name="scenario", tupleize_cols=False)
    return pd.DataFrame(columns, index).sort_values("this plan", kind="stable")
