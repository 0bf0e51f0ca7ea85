"""The report on one plan, for `rba solve` and `rba evaluate`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from typing import Any

import pandas as pd

from ..base.checks import some_of
from ..explaining.explanation import Explanation
from ..language.plans import Tariff
from ..problems.problem import Declared
from ..problems.result import Evaluation, Result
from ..reports import files, text
from ..reports.figures import as_table, number
from .declaring.request import Request
from .printing import show

# A change below this share of the plan's cost is rounding error.
_LEAST_CHANGE = 1e-9


def report_plan(
    arguments: Namespace, request: Request, problem: Declared, plan: Evaluation, hurried: bool
) -> None:
    """Print a plan, with its reasons unless `hurried`, and write the files asked for."""
    plan = replace(plan, _words=(arguments.outcome, arguments.currency))
    paths = [path for path in (arguments.output, arguments.report) if path]
    has_baseline = request.baseline is not None
    explanation = None
    if paths or has_baseline or not hurried:
        explanation = plan.explain(request.baseline)

    record = plan.to_dict()
    if has_baseline and explanation is not None:
        record |= _baseline_record(explanation)
    sections = [text.result(plan, explanation)]

    if request.earlier is not None:
        earlier = problem.evaluate(request.earlier, random_state=arguments.random_state)
        changes = _spend_changes(earlier, plan, request.tariff)
        record["compared_with"] = {
            "value": earlier.value,
            "cost": earlier.cost,
            "feasible": earlier.feasible,
            "change": changes["change"],
        }
        sections.append(_changes_in_words(earlier, changes))

    if getattr(arguments, "alternatives", None) is not None:
        alternatives = problem.alternatives(
            arguments.alternatives, backend=arguments.backend, **request.options()
        )
        record["alternatives"] = [alternative.to_dict() for alternative in alternatives]
        sections.append(_alternatives_in_words(plan, alternatives))

    show(arguments, record, "\n\n".join(sections), request.understood)
    if explanation is not None:
        for path in paths:
            files.save(plan, explanation, path)


def _baseline_record(explanation: Explanation) -> dict[str, Any]:
    figures = explanation.plans.loc["baseline"]
    record = {
        "baseline": {
            "value": figures["worst case"],
            "cost": figures["cost"],
            "feasible": not figures["breaks"],
        }
    }
    if explanation.lift:
        record["lift"] = vars(explanation.lift)
    if explanation.lift_on_all_draws:
        record["lift_on_all_draws"] = vars(explanation.lift_on_all_draws)
    return record


def _spend_changes(earlier: Evaluation, plan: Evaluation, tariff: Tariff) -> pd.DataFrame:
    """A row for each source whose spend moved, with the largest move first."""
    before = tariff.spends(earlier.allocation.to_numpy(float))
    after = tariff.spends(plan.allocation.to_numpy(float))
    table = pd.DataFrame(
        {"earlier": before, "now": after, "change": after - before}, plan.allocation.index
    )
    has_moved = table["change"].abs() > _LEAST_CHANGE * after.sum()
    return table[has_moved].sort_values("change", key=abs, ascending=False)


def _changes_in_words(earlier: Evaluation, changes: pd.DataFrame) -> str:
    heading = (
        f"Against the earlier plan, which has a value of {number(earlier.value)} at a cost "
        f"of {number(earlier.cost)}"
    )
    if earlier.violations:
        heading += f"; {earlier.violations[0]}"
    if changes.empty:
        return f"{heading}\n  No spend changes."
    return f"{heading}\n{as_table(changes)}"


def _alternatives_in_words(plan: Evaluation, alternatives: list[Result]) -> str:
    if not alternatives:
        return "Alternatives\n  No other set of sources comes within 2%."
    in_plan = plan.allocation > 0
    rows = []
    for alternative in alternatives:
        in_alternative = alternative.allocation > 0
        added = list(in_plan.index[in_alternative & ~in_plan])
        dropped = list(in_plan.index[in_plan & ~in_alternative])
        rows.append([alternative.value, alternative.cost, some_of(added), some_of(dropped)])
    table = pd.DataFrame(rows, columns=["value", "cost", "adds", "drops"])
    return f"Alternatives\n{as_table(table)}"
