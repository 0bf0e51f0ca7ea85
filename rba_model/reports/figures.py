"""Numbers, labels and tables as text."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import as_text

_MOST_ROWS = 25
_COLUMN_DIGITS = 5  # the significant digits of a column's largest figure
# Outside this range, a figure is shorter with an exponent.
_SMALLEST_PLAIN = 1e-4
_LARGEST_PLAIN = 1e15
_WIDEST_SPREAD = 1e-4  # a figure below this share of the largest would lose all its digits
_LARGE = 100  # a column whose figures are all this large gets one decimal fewer
_ROUNDING = 1e-9
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def number(value: Any, digits: int = 6) -> str:
    """A figure to `digits` places, without an exponent for everyday sizes."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | int | np.number):
        return _CONTROL.sub(" ", as_text(value))
    if not math.isfinite(value):
        return "-"
    if 10 ** (digits - 1) <= abs(float(value)) < _LARGEST_PLAIN:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def short(label: Any, most: int = 28) -> str:
    """A label that fits beside a chart."""
    name = number(as_text(label))
    return name if len(name) <= most else name[: most - 1] + "…"


def _shared_decimals(values: Floats) -> int | None:
    """The decimals that suit a whole column, or None if its figures differ too much in size."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not sizes.size:
        return None
    largest = sizes.max()
    if not _SMALLEST_PLAIN <= largest < _LARGEST_PLAIN:
        return None
    if np.median(sizes) < _WIDEST_SPREAD * largest:
        return None
    whole_digits = math.floor(math.log10(largest)) + 1
    decimals = _COLUMN_DIGITS - whole_digits
    if sizes.min() >= _LARGE:
        decimals -= 1
    decimals = max(decimals, 0)
    # A last decimal that is 0 in every figure is dropped.
    while decimals and np.allclose(np.round(sizes, decimals - 1), sizes, rtol=_ROUNDING, atol=0):
        decimals -= 1
    return decimals


def _figures(column: pd.Index | pd.Series, same_kind: bool) -> list[str]:
    """With the same decimals throughout, if the figures are alike in kind and in size."""
    values = np.asarray(column, np.float64)
    decimals = _shared_decimals(values) if same_kind else None
    if decimals is None:
        return [number(value, _COLUMN_DIGITS) for value in values]
    # Adding 0.0 turns −0.0 into 0.0.
    return [f"{value + 0.0:,.{decimals}f}" if math.isfinite(value) else "-" for value in values]


class Cells(NamedTuple):
    """A table as text."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]  # whether each column holds figures


def cells(frame: pd.DataFrame) -> Cells:
    """An index with a name becomes the first column."""
    header = list(frame.columns)
    columns: list[pd.Index | pd.Series] = [column for _, column in frame.items()]
    if frame.index.name is not None:
        header.insert(0, str(frame.index.name))
        columns.insert(0, frame.index)
    numeric = [
        name not in ("source", "target", "scenario") and column.dtype.kind in "fiu"
        for name, column in zip(header, columns)
    ]
    same_kind = frame.index.name not in ("limit", "constraint")  # each limit has its own unit
    texts = []
    for column, is_numeric in zip(columns, numeric):
        if is_numeric:
            texts.append(_figures(column, same_kind))
        elif column.dtype == bool:
            texts.append([number(flag) for flag in column])
        else:
            texts.append([number(as_text(label)) for label in column])
    return Cells(header, [list(row) for row in zip(*texts)], numeric)


def as_table(frame: pd.DataFrame, most: int = _MOST_ROWS) -> str:
    """The first rows as indented text, with figures on the right of their columns."""
    header, rows, numeric = cells(frame.head(most))
    widths = [max(map(len, column)) for column in zip(header, *rows)]
    lines = []
    for row in [header, *rows]:
        padded = [
            cell.rjust(width) if is_numeric else cell.ljust(width)
            for cell, width, is_numeric in zip(row, widths, numeric)
        ]
        lines.append("  " + "  ".join(padded).rstrip())
    if len(frame) > most:
        lines.append(f"  ... and {len(frame) - most:,} more")
    return "\n".join(lines)
