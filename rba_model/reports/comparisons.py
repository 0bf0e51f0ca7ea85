"""A plan beside the baseline and beside the non-robust plan, in words."""

from __future__ import annotations

import math

from ..base.tolerances import EXACT_GAP
from .figures import number
from .records import Reasons


def remarks(explained: Reasons) -> list[tuple[str, str]]:
    plans = explained.plans
    verb = explained._verb
    tail = explained._tail
    facts = []
    if explained.unspent_reason:
        facts.append(("unspent", f"{number(explained.unspent)}, with {explained.unspent_reason}"))
    if explained.price_of_robustness is not None:
        ours, theirs = plans.loc[["this plan", "non-robust"], "worst case"]
        said = (
            f"the plan that ignores the uncertainty would {verb} {number(theirs, 4)}{tail}, "
            f"against {number(ours, 4)}"
        )
        facts += [("non-robust", said), ("price", _price(explained))]
    if "baseline" in plans.index:
        present = plans.loc["baseline"]
        said = f"{explained._baseline_name} {verb}s {number(present['worst case'], 4)}{tail}"
        if explained.price_of_robustness is not None:
            said += f" (nominally {number(present['nominal'], 4)})"
        said += f" at a cost of {number(present['cost'])}"
        if present["breaks"]:
            said += f", but {present['breaks']}"
        facts.append(("baseline", said))
    return facts


def _price(explained: Reasons) -> str:
    ours, theirs = explained.plans.loc[["this plan", "non-robust"], "nominal"]
    price = max(explained.price_of_robustness or 0.0, 0.0)
    lost = max(theirs - ours, 0.0)
    if explained.worst_case.index.name == "scenario":
        nominally = "on the average of the scenarios"
    else:
        nominally = "if the nominal model is right"

    def share(amount: float) -> str:
        return f"{number(amount, 4)} of {number(theirs, 4)} ({amount / (theirs or math.inf):.1%})"

    if lost <= EXACT_GAP * abs(theirs):
        return f"{nominally}, this plan gives up nothing for its robustness"
    if lost - price <= EXACT_GAP * abs(theirs):
        return f"{nominally}, robustness costs {share(price)}"
    return (
        f"{nominally}, this plan gives up {share(lost)}. It is not known to be the best robust "
        f"plan, so only {number(price, 4)} of that is put down to robustness"
    )
