"""Reading tables as people save them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .columns import find_column, folded, name_list
from .decoding import decode, split
from .layout import find_table
from .limits import MAX_BYTES, check_cells
from .numbers import decimal_marks, marks_by_grouping, parse_numbers
from .workbooks import read_sheet

# Cells that would not survive as numbers: 007, +44, and more digits than a float holds.
_CODE = re.compile(r"0\d+|\+\d+|\d{16,}")


def kind_of(path: Path) -> str:
    """ "xlsx", "parquet" or "text", by content. Refuses what cannot or should not be read."""
    try:
        with path.open("rb") as stream:
            magic, size = stream.read(8), path.stat().st_size
    except OSError as problem:
        raise InputError(f"Cannot read {path}: {problem.strerror}.") from None
    if not path.is_file():
        raise InputError(f"{path} is not a regular file; save the table to a file first.")
    if size > MAX_BYTES:
        raise InputError(
            f"{path.name} is {size / 2**20:,.0f} MiB, and the limit is {MAX_BYTES // 2**20} MiB. "
            "Save it as Parquet, or build the model from a sparse matrix in Python."
        )
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path.name} is an old or password-protected Excel file. Save it as a plain xlsx or "
            "CSV."
        )
    if magic.startswith(b"\x1f\x8b"):
        raise InputError(f"{path.name} is compressed with gzip. Unpack it first.")
    if magic.startswith(b"PK\x03\x04"):
        return "xlsx"
    return (
        "parquet"
        if magic.startswith(b"PAR1\x15") or (magic[:4] == b"PAR1" and path.suffix == ".parquet")
        else "text"
    )


def _read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(path)
        check_cells(file.metadata.num_rows, file.metadata.num_columns, path.name)
        table = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as problem:
        raise InputError(f"{path.name} is not a readable Parquet file ({problem}).") from None
    return table.reset_index(drop=table.index.names == [None])


def decimal_of(table: pd.DataFrame, labels: Sequence[Any], delimiter: str | None) -> str | None:
    """The decimal mark that the file's numbers show, or else that its delimiter implies."""
    marks: set[str] = set()
    for name in table.columns.difference(labels, sort=False):
        cells = table[name].head(2000).unique()
        marks |= decimal_marks(cells) or (set() if delimiter == "," else marks_by_grouping(cells))
    if len(marks) == 1:
        return marks.pop()
    return "." if delimiter in (",", " ") and not marks else None


def as_text_column(column: pd.Series) -> pd.Series:
    whole = (
        int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in column
    )
    return pd.Series(["" if pd.isna(cell) else str(cell) for cell in whole], name=column.name)


def load(
    path: str | PathLike[str],
    labels: Sequence[str],
    wanted: Sequence[str],
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
) -> pd.DataFrame:
    """The table with its label columns as text and its other cells as found.

    `wanted` are columns that help to find the header.
    """
    path = Path(path)
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    kind, delimiter = kind_of(path), None
    hints = [folded(name) for name in [*labels, *wanted] if folded(name)]
    if kind == "parquet":
        table = _read_parquet(path)
    elif kind == "xlsx":
        table = find_table(read_sheet(path, sheet, hints), path.name, hints)
    else:
        grid, delimiter = split(decode(path.read_bytes(), path.name, encoding), path.name)
        table = find_table(grid, path.name, hints)
    found = [column for name in labels if (column := find_column(table.columns, name)) is not None]
    for column in found if kind != "text" else ():
        table[column] = as_text_column(table[column])
    table.attrs["decimal"] = decimal or decimal_of(table, found, delimiter)
    return table


def typed(column: pd.Series, decimal: str | None) -> pd.Series:
    """The column as numbers if that loses nothing, and otherwise as text."""
    if column.dtype != object:
        return column
    cells = column.unique()
    if decimal_marks(cells) is not None and not any(
        isinstance(cell, str) and _CODE.fullmatch(cell) for cell in cells
    ):
        try:
            values = parse_numbers(column, str, decimal)
        except InputError:  # ambiguous; whoever uses the column as numbers will hear of it
            return as_text_column(column)
        given = (column != "").to_numpy()
        # "NA" beside numbers is a gap; among whole numbers, or alone, it may be a label.
        words = (
            np.isnan(values[given]).any()
            and (values[given] % 1 == 0).sum() == np.isfinite(values[given]).sum()
        )
        merged = len(np.unique(values[given & np.isfinite(values)])) < len(
            pd.unique(column[given & np.isfinite(values)])
        )
        if not words and not merged:
            whole = (values % 1 == 0).all() and np.abs(values).max() < 2**53
            return pd.Series(values.astype(np.int64) if whole else values, name=column.name)
    return as_text_column(column)


def read_table(
    path: str | PathLike[str],
    *,
    labels: str | Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or Parquet file, finding its encoding, delimiter and header.

    Titles, empty rows and a totals row are left out. A column becomes numbers if every cell is one
    (1.234,5, 12 % and € 3 included) and nothing is lost by that, so 007 and NA stay text. Columns
    named in `labels` always stay text.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ads.csv")
    ...     _ = path.write_text("Spring\\n\\nchannel;p\\n007;12,5 %\\n")
    ...     read_table(path).to_dict("records")
    [{'channel': '007', 'p': 0.125}]
    """
    table = load(path, name_list(labels), (), sheet, encoding, decimal)
    kept = {find_column(table.columns, name) for name in name_list(labels)}
    for name in table.columns:
        table[name] = (
            as_text_column(table[name])
            if name in kept
            else typed(table[name], table.attrs["decimal"])
        )
    return table
