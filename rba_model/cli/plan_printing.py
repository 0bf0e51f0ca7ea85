"""What `rba plan` prints."""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

import pandas as pd

from ..explaining.spending import planned_window
from ..problems.result import Evaluation
from ..reports import text
from ..reports.figures import as_table, number
from ..reports.proposals import page, tables
from ..reports.proposals.record import Meeting
from ..reports.records import plain
from ..reports.words import problem_of, words_of

# The names of the two plans of --evaluate.
GIVEN = "The given plan"
BEST = "The best plan"
_SAME_COST = 1e-6


def _against_the_best(given: Evaluation, best: Evaluation) -> tuple[dict[str, Any], str]:
    plans = [plan.allocation.to_numpy(float) for plan in (given, best)]
    window, _ = planned_window(problem_of(given), "--evaluate")
    gain = float(window.values(plans[0]).mean() - window.values(plans[1]).mean())
    words = words_of(given)
    extra = given.cost - best.cost
    at_cost = f"and costs {words.money(abs(extra), 4)} {'more' if extra > 0 else 'less'}"
    if abs(extra) <= _SAME_COST * best.cost:
        at_cost = "at the same cost"
    side = "less" if gain < 0 else "more"
    sentence = (
        f"On average it yields {words.value(abs(gain), 4)} {side} than the best plan within "
        f"the rules, {at_cost}."
    )
    return {"mean": gain, "cost": extra}, sentence


def _record(plan: Evaluation) -> dict[str, Any]:
    _, about = planned_window(problem_of(plan), "rba plan")
    lift = plan.explain().lift
    return plan.to_dict() | {
        "lift": lift and vars(lift),
        "spend_by_channel": plan.spend_by().rename(index=str).to_dict("index"),
        "understood": list(about.understood),
    }


def _as_text(table: tables.Table) -> str:
    columns = []
    for column in table:
        cells = [number(column.title), *page.figures_of(column)]
        width = max(map(len, cells))
        pad = str.ljust if column.kind == "text" else str.rjust
        columns.append([pad(cell, width) for cell in cells])
    return "\n".join("  " + "  ".join(row).rstrip() for row in zip(*columns))


def _in_words(plan: Evaluation) -> str:
    _, about = planned_window(problem_of(plan), "rba plan")
    understood = "".join(f"\n  {number(line)}" for line in about.understood)
    return f"{text.result(plan, plan.explain())}\n\nAs understood{understood}"


def _side_by_side(meeting: Meeting) -> str:
    parts = [_as_text(tables.overview(meeting)), _as_text(tables.side_by_side(meeting))]
    parts += [f"  {name} has no plan. {reason}" for name, reason in meeting.unsolved.items()]
    for proposal in meeting.proposals:
        if unspent := tables.unspent(proposal):
            parts.append(f"  {number(proposal.name)}: {unspent}")
    notes = (note for proposal in meeting.proposals for note in getattr(proposal.plan, "notes", ()))
    return "\n\n".join([*parts, *(f"  Note: {note}" for note in dict.fromkeys(notes))])


def show_plans(arguments: Namespace, plans: dict[str, Evaluation], meeting: Meeting | None) -> None:
    first = next(iter(plans.values()))
    if meeting and not arguments.evaluate and len(plans) + len(meeting.unsolved) > 1:
        records = {name: _record(plan) for name, plan in plans.items()}
        record = {"proposals": records, "unsolved": meeting.unsolved}
        words = _side_by_side(meeting)
    else:
        record = _record(first)
        words = _in_words(first)
    if BEST in plans and arguments.evaluate:
        record["against_the_best"], sentence = _against_the_best(first, plans[BEST])
        words += f"\n\n{sentence}"
    if arguments.evaluate:
        broken = "".join(f"\n  {number(violation)}" for violation in first.violations)
        words += f"\nIt breaks these rules:{broken}" if broken else "\nIt keeps all the rules."
    if arguments.experiments and meeting and meeting.tested:
        tests: pd.DataFrame = meeting.tested.experiments
        record["experiments"] = tests.to_dict("index")
        words += f"\n\nWhich channel to test first\n{as_table(tests)}\n  {tests.attrs['note']}"
    print(json.dumps(plain(record), indent=2, allow_nan=False) if arguments.json else words)
