"""Reading tables as people save them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..errors import InputError
from .columns import find_column, folded, name_list
from .decoding import decode, split
from .layout import find_table
from .numbers import decimal_marks, header_unit, marks_by_grouping, parse_numbers, with_unit
from .sources import File, check_cells, fetch
from .workbooks import read_sheet

# Cells that would not survive as numbers: 007, +44, and more digits than a float holds.
_CODE = re.compile(r"0\d+|\+\d+|\d{16,}")
# Below this, a float holds every whole number exactly.
_EXACT_INTEGERS = 2**53
# So many rows decide a table's decimal mark.
_SAMPLED_ROWS = 2000


def _read_parquet(file: File, labels: Sequence[str]) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        stored = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(file.content))
        check_cells(stored.metadata.num_rows, stored.metadata.num_columns, file.name)
        table = stored.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as problem:
        raise InputError(f"{file.name} is not a readable Parquet file ({problem}).") from None
    table = table.reset_index(drop=table.index.names == [None])
    for name in table.columns:
        if folded(name) not in labels:
            table[name] = with_unit(table[name], header_unit(str(name)), name, file.name)
    return table


def annotate(
    table: pd.DataFrame,
    name: str,
    labels: Sequence[Any],
    delimiter: str | None,
    decimal: str | None,
) -> None:
    """Note on the table where it is from and how it writes numbers, for `Columns`."""
    mark = decimal if decimal else _decimal_of(table, labels, delimiter)
    table.attrs |= {"file": name, "decimal": mark, "decimal_given": decimal is not None}


def _decimal_of(table: pd.DataFrame, labels: Sequence[Any], delimiter: str | None) -> str | None:
    """The decimal mark that the file's numbers show, or else that its delimiter implies."""
    marks: set[str] = set()
    for name in table.columns.difference(labels, sort=False):
        cells = table[name].head(_SAMPLED_ROWS).unique()
        forced_marks = decimal_marks(cells)
        if forced_marks:
            marks |= forced_marks
        elif delimiter != ",":
            marks |= marks_by_grouping(cells)
    if len(marks) == 1:
        return marks.pop()
    if not marks and delimiter in (",", " "):
        return "."
    return None


def as_text_column(column: pd.Series) -> pd.Series:
    return pd.Series([_as_label(cell) for cell in column], name=column.name)


def _as_label(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if pd.isna(cell) else str(cell)


def load(
    file: File,
    labels: Sequence[str],
    wanted: Sequence[str],
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
) -> pd.DataFrame:
    """The table with its label columns as text and its other cells as found.

    `wanted` are columns that help to find the header.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    keys = [folded(name) for name in labels if folded(name)]
    hints = [folded(name) for name in wanted if folded(name)]
    delimiter = None
    if file.kind == "parquet":
        table = _read_parquet(file, keys)
    elif file.kind == "text":
        grid, delimiter = split(decode(file.content, file.name, encoding), file.name)
        table = find_table(grid, file.name, keys, hints)
    else:
        table = find_table(read_sheet(file, sheet, keys + hints), file.name, keys, hints)
    matches = [find_column(table.columns, name) for name in labels]
    label_columns = [column for column in matches if column is not None]
    if file.kind != "text":
        for column in label_columns:
            table[column] = as_text_column(table[column])
    annotate(table, file.name, label_columns, delimiter, decimal)
    return table


def typed(column: pd.Series, notation: Mapping[Any, Any]) -> pd.Series:
    """The column as numbers if that loses nothing, and otherwise as text."""
    if column.dtype != object:
        return column
    cells = column.unique()
    if decimal_marks(cells) is None or any(map(_is_code, cells)):
        return as_text_column(column)
    try:
        values = parse_numbers(column, str, notation)
    except InputError:  # A cell is ambiguous. Whoever uses the column as numbers will hear of it.
        return as_text_column(column)
    if _may_lose_labels(column, values):
        return as_text_column(column)
    if (values % 1 == 0).all() and np.abs(values).max() < _EXACT_INTEGERS:
        return pd.Series(values.astype(np.int64), name=column.name)
    return pd.Series(values, name=column.name)


def _is_code(cell: object) -> bool:
    return isinstance(cell, str) and bool(_CODE.fullmatch(cell))


def _may_lose_labels(column: pd.Series, values: Floats) -> bool:
    """Whether the numbers drop a word that may be a label, or merge cells such as 1.1 and 1.10."""
    is_filled = (column != "").to_numpy()
    is_number = is_filled & np.isfinite(values)
    numbers = values[is_number]
    # "NA" beside fractions is a gap; among whole numbers, or alone, it may be a label.
    if np.isnan(values[is_filled]).any() and (numbers % 1 == 0).all():
        return True
    return len(np.unique(numbers)) < len(pd.unique(column[is_number]))


def read_table(
    path: str | PathLike[str],
    *,
    labels: str | Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a text table, a workbook or a Parquet file, finding its encoding and layout.

    Titles, comments and totals are left out, each with a warning. A column becomes numbers if every
    cell is one (1.234,5, 12 % and € 3 included) and nothing is lost by that: 007 and NA stay text.

    Parameters
    ----------
    path : str or Path
        It may be packed (.gz, .bz2, .xz, .zip); "-" is standard input.
    labels : column names, optional
        These always stay text.
    sheet : str, optional
        Of a workbook.
    encoding : str, optional
        By default it is detected.
    decimal : {".", ","}, optional
        The decimal mark, where the table leaves it in doubt.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ads.csv")
    ...     _ = path.write_text("channel;p\\n007;12,5 %\\n")
    ...     read_table(path).to_dict("records")
    [{'channel': '007', 'p': 0.125}]
    """
    table = load(fetch(path), name_list(labels), (), sheet, encoding, decimal)
    label_columns = {find_column(table.columns, name) for name in name_list(labels)}
    for name in table.columns:
        if name in label_columns:
            table[name] = as_text_column(table[name])
        else:
            table[name] = typed(table[name], table.attrs)
    return table
