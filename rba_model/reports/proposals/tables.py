"""The tables and sentences that the page and the workbook share."""

from __future__ import annotations

import math
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ...base.checks import as_text
from .. import scope
from ..figures import number
from ..gains import gain
from ..words import about, problem_of, words_of
from .record import Meeting, Proposed

# An `amount` is money or outcome, and a `change` has a sign. A `share` is a change in per cent.
Kind = Literal["text", "amount", "change", "share", "percent", "rate"]
_DIGITS = 4  # of the largest amount in a table
_MOST_DECIMALS = 12
_ROUNDING = 1e-9


class Column(NamedTuple):
    title: str
    kind: Kind
    cells: list[Any]

    @property
    def decimals(self) -> int:
        sizes = [abs(cell) for cell in self.cells if math.isfinite(cell) and cell]
        if not sizes:
            return 0
        digits = _DIGITS - 1 if self.kind == "rate" else _DIGITS
        decimals = min(max(digits - 1 - math.floor(math.log10(max(sizes))), 0), _MOST_DECIMALS)
        return 0 if all(size == round(size) for size in sizes) else decimals


Table = list[Column]


def _without_empty(table: Table) -> Table:
    return [column for column in table if pd.notna(column.cells).any()]


def _titled(name: str, unit: str) -> str:
    return f"{name} ({number(unit)})" if unit else name


def overview(meeting: Meeting) -> Table:
    proposals = meeting.proposals
    plans = [proposal.plan for proposal in proposals]
    outcomes = {words_of(plan).outcome for plan in plans}
    outcome = outcomes.pop() if len(outcomes) == 1 else ""
    currency = words_of(plans[0]).currency

    def of_gains(name: str) -> list[float]:
        figures = [getattr(proposal.gain, name, None) for proposal in proposals]
        return [math.nan if figure is None else figure for figure in figures]

    spends = [proposal.spend.sum() for proposal in proposals]
    more = [spend["planned"] / (spend.get("baseline") or math.nan) - 1 for spend in spends]
    # A chance is rounded down, so that 100% means every draw.
    chances = np.floor(100 * np.array(of_gains("chance")) + _ROUNDING) / 100
    has_rivals = any(getattr(about(plan), "rivals", False) for plan in plans)
    low, high = ("Least gain", "Most gain") if has_rivals else ("Low (5%)", "High (95%)")
    table = [
        Column("Proposal", "text", [proposal.name for proposal in proposals]),
        Column(_titled("Spend", currency), "amount", [plan.cost for plan in plans]),
        *_differences(proposals),
        Column("Against the baseline", "share", more),
        Column(_titled("Mean gain", outcome), "change", of_gains("mean")),
        Column("Gain in per cent", "share", of_gains("share")),
        Column(low, "change", of_gains("low")),
        Column(high, "change", of_gains("high")),
        Column("Chance of a gain", "percent", chances.tolist()),
    ]
    if not all(proposal.is_a_media_plan and proposal.gain for proposal in proposals):
        measures = [scope.measure(problem_of(plan)) for plan in plans]
        title = measures[0].capitalize() if len(set(measures)) == 1 else "Value"
        table.append(Column(_titled(title, outcome), "amount", [plan.value for plan in plans]))
        if len(set(measures)) > 1:
            table.append(Column("The value is the", "text", measures))
        if any(plan.guarantee != "proven" for plan in plans):
            table.append(Column("The value is", "text", [plan.guarantee for plan in plans]))
    gaps = np.array([getattr(plan, "gap", math.nan) for plan in plans])
    table.append(Column("From the best, at most", "percent", _rounded_up(gaps)))
    if not all(plan.feasible for plan in plans):
        keeps = ["yes" if plan.feasible else "no" for plan in plans]
        table.append(Column("Keeps the rules", "text", keeps))
    return _without_empty(table)


def _differences(proposals: list[Proposed]) -> Table:
    """Columns for what a reader would take to be the same in all the proposals, where it is not."""
    table = []
    if all("period" in proposal.keys for proposal in proposals):
        ends = [" to ".join(proposal.keys["period"].iloc[[0, -1]]) for proposal in proposals]
        if len(set(ends)) > 1:
            table.append(Column("Periods", "text", ends))
    baselines = [proposal.spend.sum().get("baseline", math.nan) for proposal in proposals]
    if not np.allclose(baselines, baselines[0], _ROUNDING, 0, equal_nan=True):
        table.append(Column("Its own baseline", "amount", baselines))
    hurdles = [
        0 if proposal.is_a_media_plan else problem_of(proposal.plan).hurdle
        for proposal in proposals
    ]
    if any(hurdles):
        table.append(Column("Figures are net of a hurdle of", "rate", hurdles))
    return table


def _rounded_up(gaps: Any) -> list[float]:
    """To a tenth of a per cent."""
    rounded: list[float] = (np.ceil(1000 * gaps - 1e-3) / 1000 + 0.0).tolist()
    return rounded


def changes(proposal: Proposed, *keys: str) -> Table:
    spend = proposal.spend_by(*keys)
    currency = words_of(proposal.plan).currency
    table = [
        Column(key.capitalize(), "text", list(map(as_text, spend.index.get_level_values(level))))
        for level, key in enumerate(keys)
    ]
    described: list[tuple[str, str, Kind]] = [
        ("baseline", _titled("Baseline", currency), "amount"),
        ("planned", _titled("Planned", currency), "amount"),
        ("change", "Change", "change"),
        ("share", "Change in per cent", "share"),
    ]
    for name, title, kind in described:
        if name in spend:
            table.append(Column(title, kind, spend[name].tolist()))
    return table


def side_by_side(meeting: Meeting) -> Table:
    """Each proposal's spend by channel, or by source."""
    totals = [proposal.spend_by(proposal.line_keys[0]) for proposal in meeting.proposals]
    planned = pd.concat([total["planned"] for total in totals], axis=1, sort=False)
    planned = planned[(planned > 0).any(axis=1)].fillna(0.0)
    key = meeting.proposals[0].line_keys[0]
    table = [Column(key.capitalize(), "text", list(map(as_text, planned.index)))]
    for i, proposal in enumerate(meeting.proposals):
        table.append(Column(proposal.name, "amount", planned.iloc[:, i].tolist()))
    return table


def limits(proposal: Proposed) -> Table:
    """Those that bind, with their prices where those are known."""
    explained = proposal.explained
    prices = explained.prices
    rows = {name: (row["at"], abs(row["worth"])) for name, row in prices.iterrows()}
    constraints = explained.constraints
    if len(constraints) and not len(prices):
        binding = constraints[constraints["binds"].astype(bool)]
        rows = {name: (used, math.nan) for name, used in binding["used"].items()}
    if not rows or not proposal.plan.feasible:
        return []
    words = words_of(proposal.plan)
    worth = _titled("Loosening it by 1 adds about", words.outcome)
    if problem_of(proposal.plan).level is not None:
        worth = _titled("Loosening it by 1 saves about", words.currency)
    table = [
        Column("Limit", "text", list(map(as_text, rows))),
        Column("Stands at", "amount", [at for at, _ in rows.values()]),
        Column(worth, "rate", [price for _, price in rows.values()]),
    ]
    return _without_empty(table)


def tests(proposal: Proposed) -> Table:
    table = proposal.experiments
    assert table is not None
    outcome = words_of(proposal.plan).outcome
    is_clear = table["gain"] > 2 * table["standard_error"]
    return [
        Column("Channel", "text", table.index.tolist()),
        Column(_titled("Expected gain", outcome), "amount", table["gain"].tolist()),
        Column("Standard error", "amount", table["standard_error"].tolist()),
        Column("Clearly above 0", "text", ["yes" if clear else "no" for clear in is_clear]),
    ]


def headline(proposal: Proposed) -> list[str]:
    sentences = gain(proposal.explained, proposal.plan)
    left = unspent(proposal)
    return [*sentences, left] if left else sentences


def unspent(proposal: Proposed) -> str | None:
    explained = proposal.explained
    if not explained.unspent_reason or not math.isfinite(explained.unspent):
        return None
    left = words_of(proposal.plan).money(explained.unspent, 4)
    return f"{left} of the budget is left, with {explained.unspent_reason}."


def on_the_calendar(proposal: Proposed) -> str | None:
    freed = proposal.free_calendar
    if freed is None:
        return None
    words = words_of(proposal.plan)
    lead = (
        "Each amount that was decided is spread over its periods as the baseline spreads it. "
        "With each period set on its own,"
    )
    if freed.gain <= _ROUNDING * abs(proposal.plan.value):
        return f"{lead} no better plan was found."
    if freed.is_a_saving:
        return f"{lead} a plan was found that costs {words.money(freed.gain, 4)} less."
    measure = scope.measure(problem_of(proposal.plan))
    if problem_of(proposal.plan).criterion.relative:
        measure += " of the gain"
    return f"{lead} a plan was found whose {measure} is higher by {words.value(freed.gain, 4)}."
