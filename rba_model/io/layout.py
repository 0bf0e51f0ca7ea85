"""Finding the table in a grid of cells: below any title, and above any totals."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from .columns import folded
from .numbers import readings

_TOTAL = re.compile(
    r"(grand |sub ?)?(totals?|totale|totaal|totalt|totaux|sum|summe|summa|suma|somme|gesamt"
    r"|gesamtsumme|gesamtergebnis|razem|итого|всего|合計|合计)\b.*",
    re.IGNORECASE,
)
_ALL = re.compile(r"(all|overall|alle|tous|todos|tutti)\b.*", re.IGNORECASE)
_HEAD_ROWS = 200
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\u200b\ufeff")


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return (
        cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    ).strip()


def trimmed(grid: pd.DataFrame) -> pd.DataFrame:
    """Without the differences between cells that the eye cannot see. The index still counts
    lines."""

    def clean(column: pd.Series) -> pd.Series:
        codes, cells = pd.factorize(column, use_na_sentinel=False)
        return pd.Series(
            np.array([_tidy(cell) for cell in cells], dtype=object)[codes],
            column.index,
            dtype=object,
        )

    return pd.DataFrame({name: clean(grid[name]) for name in grid.columns})


def _header_row(head: pd.DataFrame, wanted: Sequence[str]) -> int:
    filled = (head != "").to_numpy()
    counts = filled.sum(axis=1)
    several = counts >= min(2, counts.max())
    named = (
        np.array([len({folded(cell) for cell in row} & set(wanted)) for row in head.to_numpy()])
        * several
    )
    if named.max() > 1:
        return int(named.argmax())
    in_use = filled[several].mean(axis=0) > 0.5
    in_use[in_use.argmax()] = False  # the corner above row labels is often empty
    complete = several & filled[:, in_use].all(axis=1)
    # A note such as "Exported, 1 May" can fill a narrow table's row, but a blank line follows it.
    apart = np.append(np.diff(head.index) > 1, False)
    for row in np.flatnonzero(complete):
        below = head.iloc[row + 1] if row + 1 < len(head) else None
        if (
            not (
                apart[row]
                and below is not None
                and not any(readings(cell) for cell in below if cell != "")
            )
            or named[row]
        ):
            return int(row)
    return int(complete.argmax())


def _sums_up(column: pd.Series) -> bool:
    """Whether the column's last cell is the sum of at least two others."""
    codes, cells = pd.factorize(column)
    found = [readings(cell) for cell in cells]
    for mark in ".,":
        values = np.array([each.get(mark, math.inf) for each in found])[codes]
        if (
            np.count_nonzero(np.nan_to_num(values[:-1])) > 1
            and abs(np.nansum(values[:-1]) - values[-1]) <= 1e-3 * abs(values[-1]) < math.inf
        ):
            return True
    return False


def _is_total(body: pd.DataFrame, name: str) -> bool:
    """Whether the last row is a total. A channel that is merely called Total is data."""
    last, above = body.iloc[-1], body.iloc[-_HEAD_ROWS:-1]
    words = [str(cell) for cell in last if cell != "" and not readings(cell)]
    if len(body) < 2 or not all(_TOTAL.fullmatch(word) or _ALL.fullmatch(word) for word in words):
        return False
    textual = [
        column
        for column in body.columns
        if any(cell != "" and not readings(cell) for cell in above[column])
    ]
    blank = [last[column] == "" for column in textual]
    titled = any(map(_TOTAL.fullmatch, words))
    if titled and (all(blank) or (above != "").all().loc[last == ""].any()):
        return True
    if (words or (blank and all(blank))) and any(
        _sums_up(body[column]) for column in body.columns if column not in textual
    ):
        return True
    if titled:
        warn(
            f"{name}: row {body.index[-1] + 1} is called {words[0]!r} but is not the sum of the "
            "others, so it was kept."
        )
    return False


def find_table(grid: pd.DataFrame, name: str, wanted: Sequence[str]) -> pd.DataFrame:
    """The rows under the header, which names the columns."""
    grid = trimmed(grid)
    filled = grid != ""
    grid = grid.loc[filled.any(axis=1), filled.any(axis=0)]
    if grid.empty:
        raise InputError(f"{name} is empty; it needs a header and at least one row.")
    at = _header_row(grid.head(_HEAD_ROWS), wanted)
    header: pd.Series[Any] = grid.iloc[at]
    body = grid.iloc[at + 1 :]
    body = body[(body != header).any(axis=1)]  # exports repeat the header on every page
    if grid.shape[1] > 1:
        lone = ((body != "").sum(axis=1) == 1).to_numpy()
        comment = lone & np.array(
            [isinstance(cell, str) and cell.startswith("#") for cell in body.iloc[:, 0]], dtype=bool
        )
        body, lone = body[~comment], lone[~comment]
        end = len(body) - int(np.argmin(lone[::-1])) if not lone.all() else len(body)
        if (
            end < len(body) and body.index[end] > body.index[end - 1] + 1
        ):  # notes below a blank line
            body = body.iloc[:end]
    while len(body) and _is_total(body, name):
        warn(f"{name}: row {body.index[-1] + 1} holds totals, and was left out.")
        body = body.iloc[:-1]
    if body.empty:
        raise InputError(f"{name} has a header but no rows.")
    used = (body != "").any(axis=0)
    spilled = (header == "") & used & (np.arange(len(header)) > np.flatnonzero(header != "")[-1])
    if spilled.any():
        row = (body.loc[:, spilled] != "").any(axis=1).idxmax()
        raise InputError(
            f"Row {row + 1} of {name} has more cells than the header. Put quotes around cells "
            "that hold the delimiter, or name the column."
        )
    kept = (header != "") | used
    table = body.loc[:, kept].reset_index(drop=True)
    table.columns = [str(cell) or f"column {i + 1}" for i, cell in enumerate(header[kept])]
    if not table.columns.is_unique:
        raise InputError(
            f"{name} has two columns called {table.columns[table.columns.duplicated()][0]!r}. "
            "Rename one."
        )
    return table
