"""A plan's calendar as a sheet that a colleague may edit. `language.edited_calendars` reads it."""

from __future__ import annotations

import math
from datetime import date
from typing import Any

import numpy as np

from ...base.arrays import Floats
from ...base.checks import as_text
from .record import Proposed
from .sheets import HEADER, Sheet, number_format
from .tables import Column

CALENDAR_FORMAT = 1
# The first cell is this and the proposal's name, and the third is the other and the format.
TITLE = "Calendar: "
MARK = "rba-model calendar, format "
TOTAL = "Total"
_ADVICE = "Each column is the spend in the period that starts that day. Edit the white cells only."
_ONLY_IN_PRINT = 1
_PERIODS_ON_A_PAGE = 14
_TOTAL_STYLE = {"bold": True, "bg_color": "#e8edf4"}


def write_calendar(book: Any, title: str, proposal: Proposed) -> None:
    """A row for each line, with its total and those of its months, and then its periods."""
    days = proposal.keys["period"].unique().tolist()
    spend = proposal.spend["planned"].to_numpy().reshape(-1, len(days))
    lines = proposal.keys[list(proposal.line_keys)].iloc[:: len(days)].map(as_text)
    spans = {TOTAL: range(len(days))}
    for month in dict.fromkeys(day[:7] for day in days):
        within = [period for period, day in enumerate(days) if day.startswith(month)]
        spans[f"{TOTAL} {month}"] = range(within[0], within[-1] + 1)

    sheet = Sheet(book, title)
    sheet.cells.hide_gridlines(_ONLY_IN_PRINT)
    sheet.cells.fit_to_pages(math.ceil(len(days) / _PERIODS_ON_A_PAGE), 0)
    sheet.heading(TITLE + proposal.name, size=14)
    for words in (_ADVICE, f"{MARK}{CALENDAR_FORMAT}"):
        sheet.text(0, words, font_color="#525c6b")
        sheet.row += 1
    first_total = lines.shape[1]
    first_period = first_total + len(spans)
    for place, heading in enumerate([*lines.columns, *spans]):
        sheet.text(place, heading, **HEADER, align="left" if place < first_total else "right")
    date_style = sheet.style(**HEADER, num_format="yyyy-mm-dd")
    for place, day in enumerate(days, first_period):
        sheet.cells.write_datetime(sheet.row, place, date.fromisoformat(day), date_style)
    for place in range(first_total, first_period + len(days)):
        sheet.widen(place, len(f"{spend.sum():,.0f}") + 3)
    for place, (_, labels) in enumerate(lines.items()):
        sheet.widen(place, labels.str.len().max() + 2)
    sheet.row += 1
    sheet.cells.freeze_panes(sheet.row, first_total)
    sheet.cells.repeat_columns(0, first_total - 1)
    _write_rows(sheet, lines.to_numpy(), spend, list(spans.values()))


def _write_rows(sheet: Sheet, lines: Any, spend: Floats, spans: list[range]) -> None:
    """Totals are formulas, so they follow an edit. They hold their values too, for a preview."""
    from xlsxwriter.utility import xl_range

    figures = number_format(Column("", "amount", [spend.max()]))
    plain = sheet.style(num_format=figures)
    of_totals = sheet.style(num_format=figures, **_TOTAL_STYLE)
    first_row = sheet.row
    first_total = lines.shape[1]
    first_period = first_total + len(spans)
    totals = np.column_stack([spend[:, span].sum(axis=1) for span in spans])
    for labels, amounts, sums in zip(lines, spend, totals):
        row = sheet.row
        for place, label in enumerate(labels):
            sheet.text(place, label)
        for place, (span, total) in enumerate(zip(spans, sums), first_total):
            cells = xl_range(row, first_period + span[0], row, first_period + span[-1])
            sheet.cells.write_formula(row, place, f"=SUM({cells})", of_totals, total)
        sheet.cells.write_row(row, first_period, amounts.tolist(), plain)
        sheet.row += 1
    for place in range(first_total):
        sheet.text(place, "" if place else TOTAL, **_TOTAL_STYLE)
    for place, total in enumerate([*totals.sum(axis=0), *spend.sum(axis=0)], first_total):
        cells = xl_range(first_row, place, sheet.row - 1, place)
        sheet.cells.write_formula(sheet.row, place, f"=SUM({cells})", of_totals, total)
