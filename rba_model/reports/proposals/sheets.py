"""Writing a worksheet from the top down, with formats, and with users' text kept as text."""

from __future__ import annotations

import math
import re
from typing import Any

from ..figures import number
from .tables import Column, Table

_LONGEST_TITLE = 31
_NOT_IN_A_TITLE = re.compile(r"[\[\]:*?/\\']")
# Widths are in characters, and heights in points.
_NUMBER_WIDTH = 14
_WIDEST_TEXT = 44
_LINE_HEIGHT = 15.5
_PARAGRAPH_COLUMNS = 8
_PARAGRAPH_WIDTH = 115
HEADER = {
    "bold": True,
    "font_color": "white",
    "bg_color": "#1f4e86",
    "text_wrap": True,
    "valign": "bottom",
}


def number_format(column: Column) -> str:
    if column.kind == "percent":
        return "0.0%"
    if column.kind == "share":
        return "+0.0%;-0.0%;0.0%"
    plain = "#,##0" + ("." + "0" * column.decimals if column.decimals else "")
    return f"+{plain};-{plain};{plain}" if column.kind == "change" else plain


class Sheet:
    """`row` is the next free one."""

    def __init__(self, book: Any, title: str) -> None:
        self._book = book
        self._formats: dict[tuple[Any, ...], Any] = {}
        self._widths: dict[int, float] = {}
        self.cells = book.add_worksheet(self._free_title(title))
        self.cells.hide_gridlines(2)
        self.cells.set_landscape()
        self.cells.fit_to_pages(1, 0)
        self.row = 0

    def _free_title(self, title: str) -> str:
        wanted = _NOT_IN_A_TITLE.sub(" ", number(title))
        taken = {sheet.name.lower() for sheet in self._book.worksheets()}
        title = wanted[:_LONGEST_TITLE].strip()
        if title.lower() in taken:
            suffix = f" {len(taken) + 1}"
            title = wanted[: _LONGEST_TITLE - len(suffix)] + suffix
        return title

    def style(self, **properties: Any) -> Any:
        key = tuple(properties.items())
        if key not in self._formats:
            self._formats[key] = self._book.add_format(properties)
        return self._formats[key]

    def widen(self, column: int, width: float) -> None:
        self._widths[column] = max(self._widths.get(column, _NUMBER_WIDTH), width)
        self.cells.set_column(column, column, self._widths[column])

    def text(self, column: int, words: str, **properties: Any) -> None:
        self.cells.write_string(self.row, column, number(words), self.style(**properties))

    def heading(self, words: str, size: int = 12) -> None:
        self.text(0, words, bold=True, font_size=size)
        self.row += 1

    def paragraph(self, words: str, **properties: Any) -> None:
        """A merged cell does not grow with its text, so its height is set here."""
        properties |= {"text_wrap": True, "valign": "top"}
        last = _PARAGRAPH_COLUMNS - 1
        self.cells.merge_range(self.row, 0, self.row, last, "", self.style(**properties))
        self.text(0, words, **properties)
        for column in range(_PARAGRAPH_COLUMNS):
            self.widen(column, 0)
        self.cells.set_row(self.row, _LINE_HEIGHT * math.ceil(len(words) / _PARAGRAPH_WIDTH))
        self.row += 1

    def table(self, table: Table) -> None:
        """A number that is missing or infinite leaves its cell empty."""
        lines = 1
        for place, column in enumerate(table):
            if column.kind == "text":
                # Words would otherwise touch the figures on their left.
                alignment = {"align": "left", "indent": 1 if place else 0}
                self.text(place, column.title, **HEADER, **alignment)
                self._write_texts(place, column, self.style(**alignment))
            else:
                self.text(place, column.title, **HEADER, align="right")
                self._write_numbers(place, column)
            lines = max(lines, math.ceil(len(column.title) / (self._widths[place] - 2)))
        self.cells.set_row(self.row, _LINE_HEIGHT * lines)
        self.row += 2 + (len(table[0].cells) if table else 0)

    def _write_texts(self, place: int, column: Column, style: Any) -> None:
        for row, cell in enumerate(column.cells, self.row + 1):
            self.cells.write_string(row, place, number(cell), style)
        self.widen(place, min(max(map(len, column.cells), default=0), _WIDEST_TEXT) + 2)

    def _write_numbers(self, place: int, column: Column) -> None:
        style = self.style(num_format=number_format(column))
        figures = {row: cell for row, cell in enumerate(column.cells) if math.isfinite(cell)}
        for row, figure in figures.items():
            self.cells.write_number(self.row + 1 + row, place, figure, style)
        largest = max(map(abs, figures.values()), default=0)
        self.widen(place, len(f"{largest:+,.{column.decimals}f}") + 2)
