"""What `verify` found, in words. "Verified" needs a feasible plan and a proven optimum."""

from __future__ import annotations

from ..base.tolerances import EXACT_GAP
from .figures import number
from .records import Comparison

_CAUSES = {"time_limit": "time ran out", "interrupted": "it was interrupted"}


def verdict(checked: Comparison) -> str:
    run = f"by {checked.backend} in {checked.seconds:.2f} s"
    if not checked.feasible:
        return f"Checked {run}: the plan is not feasible"
    if not checked.proven:
        return f"Inconclusive: checked {run}, but {_why_open(checked)}"
    # The plan's value and the bound may each be off by the exact gap.
    if abs(checked.ratio - 1) <= 2 * EXACT_GAP:
        return f"Verified {run}: the plan is optimal"
    return f"Verified {run}: a better plan exists"


def _why_open(checked: Comparison) -> str:
    if checked.status in _CAUSES:
        return f"{_CAUSES[checked.status]} before the optimum was proven"
    if checked.guarantee == "statistical":
        return "the figures are sampled"
    if checked.guarantee == "estimated":
        return "only part of the set was searched"
    return "the optimum was not proven"


def findings(checked: Comparison) -> list[tuple[str, str]]:
    plan = number(checked.value)
    if not checked.feasible:
        plan += ", but the plan is not feasible"
    if checked.proven:
        proof = "proven" if checked.all_draws is None else "proven for the draws used only"
    elif checked.guarantee == "proven":
        proof = "the best found"
    else:
        proof = f"the best found; {checked.guarantee}"
    return [
        ("plan", plan),
        ("optimum", f"{number(checked.optimum)} ({proof})"),
        ("bound", number(checked.bound)),
        ("ratio", f"{checked.ratio:.4%} of the bound"),
        *(("note", note) for note in checked.notes),
    ]
