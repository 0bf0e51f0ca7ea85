"""The next best plans that use other sources."""

from __future__ import annotations

import numpy as np

from ..base.checks import amount, count
from ..errors import InfeasibleError
from ..rules.data import ProblemData
from ..rules.linear import Linear
from ..solving.settings import Settings
from .outcomes import solved
from .result import Result

_ROUNDING = 1e-12  # lets in a plan that is exactly `within` of the best


def _no_good_cut(declared: ProblemData, plan: Result, number: int) -> Linear | None:
    """A row that makes the next plan drop one of this plan's sources, or add another.

    A trace of one more continuous source would make a new set and no new plan, so a source counts
    as added only if it takes a whole unit, a minimum buy or a fee.
    """
    used = plan.allocation.to_numpy() > 0
    counts_if_added = declared.integer | (declared.minimum_if_used > 0) | (declared.fixed_cost > 0)
    row = np.where(used, 1.0, -counts_if_added.astype(float))
    if not row.any():
        return None
    return Linear(row, upper=used.sum() - 1.0, name=f"other sources than plan {number}", on="used")


def _with_cut(declared: ProblemData, cut: Linear) -> ProblemData:
    narrowed = declared.rebuilt(constraints=[*declared.constraints, *declared.further, cut])
    narrowed.optima.update(declared.optima)  # a ratio or a regret stays that of the whole problem
    return narrowed


def alternatives(
    declared: ProblemData, wanted: int, within: float, settings: Settings
) -> list[Result]:
    """Solve again and again, and cut off each plan's set of sources before the next solve."""
    wanted = count(wanted, "count", 0)
    within = amount(within, "within")
    goal = declared.goal

    def score(plan: Result) -> float:
        return float(goal.sense * getattr(plan, goal.figure))

    plans = [solved(declared, settings)]
    while len(plans) <= wanted and plans[-1].status != "interrupted":
        cut = _no_good_cut(declared, plans[-1], len(plans))
        if cut is None:
            break
        declared = _with_cut(declared, cut)
        try:
            plan = solved(declared, settings)
        except InfeasibleError:
            break
        best = max(map(score, plans))
        if score(plan) < best - (within + _ROUNDING) * abs(best):
            break
        plans.append(plan)
    return sorted(plans[1:], key=score, reverse=True)
