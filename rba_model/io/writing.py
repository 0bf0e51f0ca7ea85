"""Writing files: all at once or not at all, and with users' text kept as text."""

from __future__ import annotations

import math
import os
import re
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..base.checks import as_text
from ..errors import InputError

_FORMULA = re.compile(r"'*[=+\-@\t\r]")

# A worksheet's column is as wide as its longest cell in so many rows. Widths are in characters.
_MEASURED_ROWS = 200
_NUMBER_WIDTH = 10
_WIDEST_CELL = 80
_COLUMN_MARGIN = 2


def check_writable(path: Path) -> None:
    """Refuse a name that could not be written, before the work that would fill it."""
    try:
        is_folder = stat.S_ISDIR(path.stat().st_mode)
    except FileNotFoundError:
        is_folder = False
    except (OSError, ValueError) as problem:
        raise InputError(f"Cannot write {path}: {getattr(problem, 'strerror', problem)}.") from None
    if is_folder or not os.access(path.resolve().parent, os.W_OK):
        raise InputError(
            f"Cannot write {path}: it is a folder, or its folder is missing or read-only."
        )


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """A scratch file beside `path`, which takes its place only if the block succeeds."""
    path = Path(path).resolve()
    scratch = path.with_name(f".{secrets.token_hex(8)}{path.suffix.lower()}")
    try:
        yield scratch
        if os.path.exists(path):
            scratch.chmod(path.stat().st_mode)
        os.replace(scratch, path)
    except OSError as problem:
        raise InputError(f"Cannot write {path}: {problem.strerror or problem}.") from None
    finally:
        if os.path.exists(scratch):
            scratch.unlink()


def defused(text: str) -> str:
    """Text that a spreadsheet will not run as a formula when it opens a CSV."""
    return "'" + text if _FORMULA.match(text) else text


def restored(text: str) -> str:
    """The inverse of `defused`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _rows(frame: pd.DataFrame) -> list[list[Any]]:
    """The header and then the data. An index that has a name becomes the first column."""
    header = [str(name) for name in frame.columns]
    rows = [
        [as_text(cell) if isinstance(cell, tuple) else cell for cell in row]
        for row in frame.itertuples(index=False)
    ]
    if frame.index.name is not None:
        header.insert(0, str(frame.index.name))
        for label, row in zip(frame.index, rows):
            row.insert(0, as_text(label))
    return [header, *rows]


def write_csv(frame: pd.DataFrame, path: str | PathLike[str]) -> None:
    header, *rows = (
        [defused(cell) if isinstance(cell, str) else cell for cell in row] for row in _rows(frame)
    )
    with replacing(path) as scratch:
        # The byte-order mark is what makes Excel read UTF-8.
        pd.DataFrame(rows, columns=header).to_csv(scratch, index=False, encoding="utf-8-sig")


def write_xlsx(sheets: dict[str, pd.DataFrame], path: str | PathLike[str]) -> None:
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, frame in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        rows = _rows(frame)
        _fill_cells(sheet, rows)
        _fit_columns(sheet, rows)
    with replacing(path) as scratch:
        book.save(scratch)


def _fill_cells(sheet: Any, rows: list[list[Any]]) -> None:
    """A number that is missing or infinite leaves its cell empty."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    for i, row in enumerate(rows, 1):
        for j, content in enumerate(row, 1):
            if isinstance(content, str):
                cell = sheet.cell(i, j, ILLEGAL_CHARACTERS_RE.sub("\ufffd", content))
                cell.data_type = "s"  # Text that begins with = would otherwise be a formula.
            elif not pd.isna(content) and abs(content) < math.inf:
                sheet.cell(i, j, content)


def _fit_columns(sheet: Any, rows: list[list[Any]]) -> None:
    for j, column in enumerate(zip(*rows[:_MEASURED_ROWS]), 1):
        longest = max(len(cell) if isinstance(cell, str) else _NUMBER_WIDTH for cell in column)
        letter = sheet.cell(1, j).column_letter
        sheet.column_dimensions[letter].width = min(longest, _WIDEST_CELL) + _COLUMN_MARGIN
