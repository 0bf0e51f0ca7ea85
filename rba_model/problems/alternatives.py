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


def _unlike(declared: ProblemData, plan: Result, number: int) -> Linear | None:
    """A trace of one more continuous source would make a new set and no new plan, so a source
    counts as added only if it takes a whole unit, a minimum buy or a fee."""
    used = plan.allocation.to_numpy() > 0
    counts = declared.integer | (declared.minimum_if_used > 0) | (declared.fixed_cost > 0)
    row = np.where(used, 1.0, -1.0 * counts)
    name = f"other sources than plan {number}"
    return Linear(row, upper=used.sum() - 1.0, name=name, on="used") if row.any() else None


def alternatives(
    declared: ProblemData, wanted: int, within: float, settings: Settings
) -> list[Result]:
    wanted, within = count(wanted, "count", 0), amount(within, "within")
    goal, found = declared.goal, [solved(declared, settings)]

    def score(plan: Result) -> float:
        return float(goal.sense * getattr(plan, goal.figure))

    while len(found) <= wanted and found[-1].status != "interrupted":
        if (rule := _unlike(declared, found[-1], len(found))) is None:
            break
        optima = declared.optima
        declared = declared.rebuilt(constraints=[*declared._arguments()["constraints"], rule])
        declared.optima.update(optima)  # a ratio or a regret stays that of the whole problem
        try:
            plan = solved(declared, settings)
        except InfeasibleError:
            break
        best = max(map(score, found))
        if score(plan) < best - (within + 1e-12) * abs(best):
            break
        found.append(plan)
    return sorted(found[1:], key=score, reverse=True)
