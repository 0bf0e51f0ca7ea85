"""From a workbook to a grid of cells."""

from __future__ import annotations

import datetime
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pandas as pd

from ..errors import InputError, unknown
from .columns import folded
from .numbers import Money, Share, unit_in
from .sources import File, check_cells

Rows = dict[int, list[Any]]
# It takes a sheet's title, and the most rows to read, or None for all.
RowReader = Callable[[str, int | None], Rows]

# So many rows of each sheet decide which sheet is read.
_HEAD_ROWS = 50
# These parts of a number format look like units, but are a locale or a mere suffix.
_NOT_A_UNIT = re.compile(r"\[\$-[^]]*\]|\"%\"|\\%")


def _content(value: Any, style: str = "") -> Any:
    """A cell's value, with what its number format, `style`, adds to its meaning."""
    if value is None:
        return ""
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, str) or style in ("", "General"):
        return value
    if isinstance(value, int) and re.fullmatch("00+", style):
        return str(value).zfill(len(style))  # a code such as 007, stored as a number
    unit = unit_in(_NOT_A_UNIT.sub("", style))
    if unit == "%":
        return Share(value)
    if unit == "money":
        return Money(value)
    return value


def _filled(rows: Iterable[list[Any]]) -> Rows:
    """The rows that hold something, by number, each up to its last cell that does."""
    kept = {}
    for number, row in enumerate(rows):
        while row and row[-1] == "":
            row.pop()
        if row:
            kept[number] = row
    return kept


def _fit(head: Rows, wanted: Sequence[str]) -> tuple[bool, int]:
    """A sheet's rank: whether it holds a table, and then the most wanted headings in one row."""
    cell_counts = [sum(cell != "" for cell in row) for row in head.values()]
    is_table = sum(count > 1 for count in cell_counts) > 1
    wanted_counts = [len(set(map(folded, row)) & set(wanted)) for row in head.values()]
    return is_table, max(wanted_counts, default=0)


def _plain_reader(book: Any) -> RowReader:
    """It reads a workbook of calamine's."""

    def rows(title: str, most: int | None) -> Rows:
        values = book.get_sheet_by_name(title).to_python(skip_empty_area=False, nrows=most)
        return _filled([_content(cell) for cell in row] for row in values)

    return rows


def _styled_reader(file: File) -> RowReader:
    """Only openpyxl shows number formats, which tell codes, money and per cent from numbers."""
    import openpyxl

    styled = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)

    def rows(title: str, most: int | None) -> Rows:
        styled[title].reset_dimensions()  # some programs save a wrong size
        return _filled(
            [_content(cell.value, cell.number_format or "") for cell in row]
            for row in styled[title].iter_rows(max_row=most)
        )

    return rows


def _best_sheet(book: Any, read: RowReader, wanted: Sequence[str]) -> str:
    import python_calamine as calamine

    visible_titles: list[str] = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible
        and sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ]
    return max(visible_titles, key=lambda title: _fit(read(title, _HEAD_ROWS), wanted))


def read_sheet(file: File, sheet: str | None, wanted: Sequence[str]) -> pd.DataFrame:
    """The named sheet; otherwise the first table with the most wanted columns."""
    import python_calamine as calamine

    try:
        with warnings.catch_warnings():
            # The libraries warn of styles and extensions, which do not matter here.
            warnings.simplefilter("ignore")
            book = calamine.load_workbook(io.BytesIO(file.content))
            if sheet is not None and sheet not in book.sheet_names:
                raise unknown("sheet", sheet, book.sheet_names, f" of {file.name}")
            read = _styled_reader(file) if file.kind == "xlsx" else _plain_reader(book)
            title = sheet if sheet else _best_sheet(book, read, wanted)
            rows = read(title, None)
            width = max(map(len, rows.values()), default=0)
            check_cells(max(rows, default=0), width, file.name)
            merged_ranges = book.get_sheet_by_name(title).merged_cell_ranges or ()
    except InputError:
        raise
    except Exception as problem:  # The libraries raise whatever their parsers do.
        raise InputError(
            f"{file.name} is not a readable {file.kind} workbook ({problem}). Save it again, "
            "without a password, as xlsx or CSV."
        ) from problem
    padded = [row + [""] * (width - len(row)) for row in rows.values()]
    grid = pd.DataFrame(padded, list(rows), dtype=object)
    for (top, left), (bottom, _) in merged_ranges:  # A merged cell holds for each of its rows.
        if top in rows and left < width:
            grid.loc[top:bottom, left] = grid.loc[top, left]
    return grid
