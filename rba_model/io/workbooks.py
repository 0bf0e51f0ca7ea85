"""From an xlsx workbook to a grid of cells."""

from __future__ import annotations

import datetime
import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError, unknown
from .columns import folded
from .limits import MAX_UNPACKED_BYTES, check_cells


def _content(cell: Any) -> Any:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # a code such as 007, stored as a number
    return value


def _rows(page: Any, most: int | None = None) -> dict[int, list[Any]]:
    """The rows that hold something, by number, each up to its last cell that does."""
    page.reset_dimensions()  # some programs save a wrong size
    rows = {}
    for number, cells in enumerate(page.iter_rows(max_row=most)):
        row = [_content(cell) for cell in cells]
        while row and row[-1] == "":
            row.pop()
        if row:
            rows[number] = row
    return rows


def _fit(head: list[list[Any]], wanted: Sequence[str]) -> tuple[bool, int]:
    is_table = sum(sum(cell != "" for cell in row) > 1 for row in head) > 1
    return is_table, max(
        (len({folded(cell) for cell in row} & set(wanted)) for row in head), default=0
    )


def read_sheet(path: Path, sheet: str | None, wanted: Sequence[str]) -> pd.DataFrame:
    """The named sheet; otherwise the first table with the most wanted columns."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path.name} unpacks to {size / 2**20:,.0f} MiB, and the limit is "
                f"{MAX_UNPACKED_BYTES // 2**20:,} MiB. Save it as Parquet."
            )
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            if sheet is not None and sheet not in book.sheetnames:
                raise unknown("sheet", sheet, book.sheetnames)
            visible = [page for page in book.worksheets if page.sheet_state == "visible"]
            page = (
                book[sheet]
                if sheet
                else max(visible, key=lambda page: _fit(list(_rows(page, 50).values()), wanted))
            )
            return _grid(_rows(page), path.name)
    except InputError:
        raise
    except Exception as problem:  # openpyxl raises whatever its parsers do
        raise InputError(
            f"{path.name} is not a readable xlsx workbook ({problem}). Save it again as xlsx or "
            "CSV."
        ) from problem


def _grid(rows: dict[int, list[Any]], name: str) -> pd.DataFrame:
    width = max(map(len, rows.values()), default=0)
    check_cells(len(rows), width, name)
    padded = [row + [""] * (width - len(row)) for row in rows.values()]
    return pd.DataFrame(padded, list(rows), dtype=object)
