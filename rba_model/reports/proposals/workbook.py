"""Proposals as a workbook: the summary first, and the analyst's sheets last."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from ...base.checks import as_text
from ...errors import InputError
from .. import text
from . import tables
from .calendar_sheet import write_calendar
from .record import Meeting, Proposed
from .sheets import Sheet
from .tables import Column, Table

_MOST_ROWS = 1_000_000  # of a worksheet


def write(meeting: Meeting, path: Path) -> None:
    import xlsxwriter

    proposals = meeting.proposals
    if sum(len(proposal.spend) for proposal in proposals) > _MOST_ROWS:
        raise InputError("These plans have more rows than a worksheet holds. Save each as CSV.")
    with open(path, "wb") as file, xlsxwriter.Workbook(file) as book:
        _summary(Sheet(book, "summary"), meeting)
        _changes(Sheet(book, "changes"), proposals)
        media_plans = [proposal for proposal in proposals if proposal.is_a_media_plan]
        for proposal in media_plans:
            title = "calendar" if len(proposals) == 1 else f"calendar, {proposal.name}"
            write_calendar(book, title, proposal)
        with_geos = [proposal for proposal in proposals if len(proposal.line_keys) > 1]
        if with_geos:
            _geos(Sheet(book, "geos"), with_geos)
        if meeting.tested:
            _tests(Sheet(book, "tests"), meeting.tested)
        _limits(Sheet(book, "limits"), proposals)
        _details(Sheet(book, "details"), proposals)
        _for_analysts(book, "by scenario", {p.name: p.explained.worst_case for p in proposals})
        _for_analysts(book, "by source", {p.name: p.explained.sources for p in proposals})


def _named(words: str, proposal: Proposed, proposals: list[Proposed]) -> str:
    return words if len(proposals) == 1 else f"{words}: {proposal.name}"


def _summary(sheet: Sheet, meeting: Meeting) -> None:
    proposals = meeting.proposals
    sheet.heading("Summary", size=14)
    sheet.table(tables.overview(meeting))
    for name, reason in meeting.unsolved.items():
        sheet.paragraph(f"{name} has no plan. {reason}")
    for proposal in proposals:
        sentences = tables.headline(proposal)
        if not proposal.plan.feasible:
            sentences.append(f"It breaks the rules: {'; '.join(proposal.plan.violations)}.")
        if sentences:
            sheet.heading(proposal.name)
            sheet.paragraph(" ".join(sentences))
            sheet.row += 1
    if len(proposals) > 1:
        sheet.heading("The spend of each")
        sheet.table(tables.side_by_side(meeting))
    else:
        sheet.table(tables.changes(proposals[0], proposals[0].line_keys[0]))


def _changes(sheet: Sheet, proposals: list[Proposed]) -> None:
    for proposal in proposals:
        for key in proposal.groupings:
            if key not in proposal.line_keys[1:]:
                sheet.heading(_named(f"By {key}", proposal, proposals))
                sheet.table(tables.changes(proposal, key))


def _geos(sheet: Sheet, proposals: list[Proposed]) -> None:
    for proposal in proposals:
        channel, *dims = proposal.line_keys
        for keys in [*([dim] for dim in dims), [*dims, channel]]:
            sheet.heading(_named(f"By {' and '.join(keys)}", proposal, proposals))
            sheet.table(tables.changes(proposal, *keys))


def _tests(sheet: Sheet, proposal: Proposed) -> None:
    assert proposal.experiments is not None
    sheet.heading(f"Which channel to test first: {proposal.name}")
    sheet.table(tables.tests(proposal))
    sheet.paragraph(proposal.experiments.attrs["note"])


def _limits(sheet: Sheet, proposals: list[Proposed]) -> None:
    for proposal in proposals:
        sheet.heading(_named("What holds the plan back", proposal, proposals))
        if limits := tables.limits(proposal):
            sheet.table(limits)
        if sentence := tables.on_the_calendar(proposal):
            sheet.paragraph(sentence)
            sheet.row += 1


def _details(sheet: Sheet, proposals: list[Proposed]) -> None:
    for proposal in proposals:
        sheet.heading(proposal.name)
        known = [f"{name}: {sentence}" for name, sentence in text.facts(proposal.plan)]
        for line in (*proposal.understood, *known):
            sheet.paragraph(line)
        sheet.row += 1


def _for_analysts(book: Any, title: str, frames: dict[str, pd.DataFrame]) -> None:
    """One plain table, in which the first column tells the proposals apart."""
    flat = [
        frame.reset_index(drop=frame.index.name is None).assign(proposal=name)
        for name, frame in frames.items()
        if len(frame)
    ]
    if not flat:
        return
    joined = pd.concat(flat, ignore_index=True)
    table: Table = []
    for name in ["proposal", *joined.columns.drop("proposal")]:
        cells = joined[name]
        if cells.dtype.kind in "fiu" and name not in ("scenario", "source"):
            table.append(Column(str(name), "amount", cells.tolist()))
        else:
            table.append(Column(str(name), "text", list(map(as_text, cells.fillna("")))))
    sheet = Sheet(book, title)
    sheet.table(table)
    sheet.cells.freeze_panes(1, 0)
