"""The calendar of a workbook that `save_comparison` wrote, as a colleague has sent it back."""

from __future__ import annotations

import io
import math
from datetime import date, datetime
from typing import Any, NamedTuple

from ..base.checks import as_text, some_of
from ..errors import InputError, unknown, warn
from ..io.sources import File
from ..reports.proposals.calendar_sheet import CALENDAR_FORMAT, MARK, TITLE, TOTAL
from .versions import check_format

_HEAD_ROWS = 10  # in which the mark is sought
_ROUNDED = 1e-6  # a total may differ from its sum by this share


class _Sheet(NamedTuple):
    title: str
    proposal: str
    format: str
    header_row: int
    rows: list[list[Any]]


def _calendars(file: File) -> list[_Sheet]:
    import python_calamine as calamine

    try:
        book = calamine.load_workbook(io.BytesIO(file.content))
    except Exception:  # The usual reader then says what is wrong with the file.
        return []
    calendars = []
    for sheet in book.sheets_metadata:
        if sheet.typ != calamine.SheetTypeEnum.WorkSheet:
            continue
        cells = book.get_sheet_by_name(sheet.name)
        head = cells.to_python(skip_empty_area=False, nrows=_HEAD_ROWS)
        firsts = [str(row[0]) if row else "" for row in head]
        marked = [row for row, first in enumerate(firsts) if first.startswith(MARK)]
        if marked:
            version = firsts[marked[0]].removeprefix(MARK)
            rows = cells.to_python(skip_empty_area=False)
            proposal = firsts[0].removeprefix(TITLE)
            calendars.append(_Sheet(sheet.name, proposal, version, marked[0] + 1, rows))
    return calendars


def _chosen(calendars: list[_Sheet], proposal: str | None, name: str) -> _Sheet:
    by_name = {sheet.proposal: sheet for sheet in calendars}
    if len(calendars) == 1:
        return calendars[0]
    if len(by_name) < len(calendars):
        raise InputError(f"{name} has two calendars of one proposal. Delete the one not meant.")
    if proposal is None:
        raise InputError(
            f"{name} has the calendars of {some_of(list(by_name))}. Choose one with --proposal, or "
            "delete the others."
        )
    if proposal not in by_name:
        raise unknown("proposal", proposal, by_name, f" in {name}")
    return by_name[proposal]


def _day(cell: Any) -> str | None:
    if isinstance(cell, date | datetime):
        return cell.isoformat()[:10]
    try:
        return date.fromisoformat(str(cell)).isoformat()
    except ValueError:
        return None


def _is_a_number(cell: Any) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


class _Reader:
    """The columns are labels, then totals, then periods. The total row ends the calendar."""

    def __init__(self, sheet: _Sheet, name: str) -> None:
        self._sheet = sheet
        self._name = name
        header = sheet.rows[sheet.header_row] if sheet.header_row < len(sheet.rows) else []
        days = {place: _day(cell) for place, cell in enumerate(header)}
        self._days = {place: day for place, day in days.items() if day}
        self._totals = {
            place: str(cell).removeprefix(TOTAL).strip()
            for place, cell in enumerate(header)
            if str(cell).partition(" ")[0] == TOTAL
        }
        if not self._days or len(set(self._days.values())) < len(self._days):
            raise InputError(
                f"In {name}, row {sheet.header_row + 1} of {sheet.title!r} must have each period's "
                "date once, as it was written."
            )
        self._labels = min([*self._totals, *self._days])
        self._blanks: list[str] = []

    def _cell(self, row: int, place: int) -> str:
        from openpyxl.utils import get_column_letter

        return f"{get_column_letter(place + 1)}{row + 1}"

    def _refuse(self, row: int, place: int, fault: str) -> InputError:
        where = f"cell {self._cell(row, place)} of {self._sheet.title!r}"
        return InputError(f"In {self._name}, {where} {fault}.")

    def _amount(self, row: int, place: int) -> float:
        cell = self._sheet.rows[row][place]
        if isinstance(cell, str) and not cell.strip():
            self._blanks.append(self._cell(row, place))
            return 0.0
        if not _is_a_number(cell) or cell < 0:
            raise self._refuse(row, place, f"holds {cell!r}, but must be an amount of 0 or more")
        return float(cell)

    def _check_total(self, row: int, place: int, total: float) -> None:
        """A total that was typed over would otherwise be ignored."""
        cell = self._sheet.rows[row][place]
        if _is_a_number(cell) and not math.isclose(cell, total, rel_tol=_ROUNDED):
            raise self._refuse(
                row,
                place,
                f"is a total of {cell:,.10g}, but its periods add up to {total:,.10g}. Edit the "
                "periods and not the totals, and let the spreadsheet recalculate",
            )

    def _row(self, row: int) -> dict[str, float]:
        amounts = {day: self._amount(row, place) for place, day in self._days.items()}
        for place, month in self._totals.items():
            total = sum(amount for day, amount in amounts.items() if day.startswith(month))
            self._check_total(row, place, total)
        return amounts

    def spend(self) -> dict[tuple[str, str], float]:
        rows = self._sheet.rows
        filled = [
            row
            for row in range(self._sheet.header_row + 1, len(rows))
            if any(rows[row][place] != "" for place in self._days) or rows[row][0] == TOTAL
        ]
        total_rows = [row for row in filled if rows[row][0] == TOTAL][-1:]
        by_line: dict[str, dict[str, float]] = {}
        for row in (row for row in filled if row not in total_rows):
            labels = [_label(cell) for cell in rows[row][: self._labels]]
            line = as_text(tuple(labels))
            if not all(labels) or line in by_line:
                raise self._refuse(row, 0, "begins a row with no name, or one that is there twice")
            by_line[line] = self._row(row)
        for row in total_rows:
            for place, day in self._days.items():
                self._check_total(row, place, sum(amounts[day] for amounts in by_line.values()))
        if self._blanks:
            warn(f"In {self._name}, empty cells were read as 0: {some_of(self._blanks)}.")
        return {
            (line, day): amount
            for line, amounts in by_line.items()
            for day, amount in amounts.items()
        }


def _label(cell: Any) -> str:
    return f"{cell:.15g}" if _is_a_number(cell) else str(cell)


def edited_calendar(file: File, proposal: str | None) -> dict[tuple[str, str], float] | None:
    """The spend by line and day; None if the file is no such workbook."""
    calendars = _calendars(file) if file.kind in ("xlsx", "xls", "ods") else []
    if not calendars:
        return None
    sheet = _chosen(calendars, proposal, file.name)
    check_format(sheet.format, CALENDAR_FORMAT, file.name)
    return _Reader(sheet, file.name).spend()
