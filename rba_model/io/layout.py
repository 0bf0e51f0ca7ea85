"""Finding the table in a grid of cells, by classing its rows: every row left out gets a note."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from .columns import folded
from .numbers import (
    answer_in,
    each_cell,
    header_unit,
    holds_answers,
    is_blank,
    is_figure,
    is_worded_answer,
    readings,
    unit_in,
    with_unit,
)
from .totals import total_rows

_HEAD_ROWS = 200
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\u200b\ufeff")
_COMMENT = r"(#|//)( (?!of )|[#=*-])"  # but "#" and "# of clicks" are headers
_PADDED_DASH = re.compile(r" *- +")
_BRACKETED = re.compile(r"[(\[].*[)\]]")


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return (
        cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    ).strip()


def trimmed(grid: pd.DataFrame) -> pd.DataFrame:
    """Without the differences between cells that the eye cannot see. The index still counts
    lines."""

    columns = {name: _with_accounting_zeros(grid[name]) for name in grid.columns}
    return pd.DataFrame({name: each_cell(column, _tidy) for name, column in columns.items()})


def _with_accounting_zeros(column: pd.Series) -> pd.Series:
    """Without a currency, only the spaces tell an accounting format's 0 from a dash for "none":
    Excel writes one after each number, and one or more after the dash."""
    cells = [cell for cell in column.unique() if isinstance(cell, str)]
    dashes = [cell for cell in cells if _PADDED_DASH.fullmatch(cell)]
    if not dashes:
        return column
    figures = [cell for cell in cells if is_figure(cell)]
    if figures and all(cell == cell.rstrip() + " " for cell in figures):
        return column.mask(column.isin(dashes), "0")
    return column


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


def _note(name: str, rows: Any, what: str) -> None:
    if len(rows):
        listed = ", ".join(str(row + 1) for row in rows[:6])
        listed += f" and {len(rows) - 6:,} more" * (len(rows) > 6)
        warn(f"{name}, row{'s' * (len(rows) > 1)} {listed}: {what}.")


def _without(body: pd.DataFrame, rows: Any, name: str, kind: str) -> pd.DataFrame:
    _note(name, body.index[rows], f"left out as {kind}")
    return body[~rows] if rows.any() else body


def _remarks(body: pd.DataFrame) -> Any:
    """Comments, and the notes below a blank line at the end."""
    filled = (body != "").sum(axis=1).to_numpy()
    lone = (filled == 1) & (body.shape[1] > 1)
    remark = np.zeros(len(body), bool)
    for row in np.flatnonzero(body.iloc[:, 0].astype(str).str.startswith("#")):
        first, *rest = body.iloc[row]
        remark[row] = lone[row] or (first.startswith("# ") and not any(map(is_figure, rest)))
    end = np.flatnonzero(~lone & ~remark).max(initial=-1) + 1
    if 0 < end < len(body) and body.index[end] > body.index[end - 1] + 1:
        remark[end:] = True
    return remark


def _columns_of_figures(body: pd.DataFrame) -> list[Any]:
    sample = body.iloc[:: max(len(body) // _HEAD_ROWS, 1)]
    found = []
    for column in body:
        cells = [cell for cell in sample[column] if cell != ""]
        figures, words = sum(map(is_figure, cells)), sum(not readings(cell) for cell in cells)
        if figures >= max(words, 1) or holds_answers(cells):
            found.append(column)
    return found


def _is_units_row(row: pd.Series, figures: list[Any], words: list[Any]) -> bool:
    """Words where the numbers belong, beside no label; or beside labels, if they name units."""
    units = [cell for cell in row[figures] if cell != ""]
    unlabelled = all(not folded(cell) or _BRACKETED.fullmatch(str(cell)) for cell in row[words])
    if not units or any(map(is_figure, units)) or any(map(is_worded_answer, units)):
        return False
    if all(map(readings, units)):  # dashes
        return unlabelled and bool(words)
    evident = any(unit_in(cell) or _BRACKETED.fullmatch(cell) for cell in units)
    return (unlabelled or evident or len(units) > 1) and not any(re.search(r"\d", c) for c in units)


def _is_ticked(column: pd.Series) -> bool:
    """Whether a column holds only yes, no and blanks, so that its blanks mark no totals."""
    return all(is_blank(cell) or answer_in(cell) is not None for cell in column.unique())


def _fill_down(body: pd.DataFrame, keys: list[Any], named: bool, name: str) -> pd.DataFrame:
    """A pivot table writes an outer label once, and leaves it blank while it holds."""
    body, fresh = body.copy(deep=False), pd.Series(False, body.index)
    for i, column in enumerate(keys[:-1]):
        given, inner = body[column] != "", body[keys[i + 1 :]]
        blank = ~given & (inner != "").any(axis=1) & given.cummax()
        if blank.any():
            repeats = given & (body[column] == body[column].shift()) & ~fresh
            if not repeats.any() and (named or inner.duplicated().any()):
                body[column] = body[column].mask(blank, body[column].where(given).ffill())
                _note(name, body.index[blank], "a blank label was read as the one above")
        fresh |= given
    return body


def _data_rows(
    body: pd.DataFrame, header: pd.Series, name: str, labels: Sequence[str]
) -> tuple[pd.DataFrame, dict[Any, str]]:
    """The rows that are data, and each column of numbers' unit."""
    body = _without(body, (body == header).all(axis=1).to_numpy(), name, "a repeated header")
    body = _without(body, _remarks(body), name, "remarks")
    if body.empty:
        return body, {}
    named = [column for column in body if folded(header[column]) in labels]
    figures = [column for column in _columns_of_figures(body) if column not in named]
    words = [column for column in body if column not in figures]
    units = {column: header_unit(str(header[column])) for column in figures}
    if len(body) > 1 and _is_units_row(body.iloc[0], figures, words):
        units = {
            each: unit or header_unit(f"({body[each].iloc[0]})") for each, unit in units.items()
        }
        body = _without(body, np.arange(len(body)) == 0, name, "a row of units")
    titled = [column for column in words if header[column] != "" or column == body.columns[0]]
    keys = named if len(named) > 1 else [each for each in titled if (body[each] != "").any()]
    if not keys and _is_ticked(body.iloc[:, 0]):
        return body, units
    if not keys:  # a column of numbered labels may still end in "Total"
        keys = words = [body.columns[0]]
        figures = [column for column in figures if column not in keys]
    # Sparse columns of remarks on the right say nothing about what a row is.
    while len(keys) > 1 and keys[-1] not in named and (body[keys[-1]] == "").mean() > 0.5:
        keys = keys[:-1]
    body = _fill_down(body, keys, len(named) > 1, name)
    if len(keys) > 1:
        heading = (body[body.columns.difference(keys[:-1])] == "").all(axis=1)
        heading &= body[keys[0]] == body[keys[0]].shift(-1)
        body = _without(body, heading.to_numpy(), name, "headings")
    total, lookalike = total_rows(body[words], body[figures], keys)
    _note(name, body.index[lookalike], "called a total, but kept: it is not the sum of others")
    return _without(body, total, name, "totals"), units


def find_table(
    grid: pd.DataFrame, name: str, labels: Sequence[str], wanted: Sequence[str]
) -> pd.DataFrame:
    """The data under the header, which names the columns. `labels` and `wanted` are folded."""
    grid = trimmed(grid)
    filled = grid != ""
    grid = grid.loc[filled.any(axis=1), filled.any(axis=0)]
    if grid.empty:
        raise InputError(f"{name} is empty; it needs a header and at least one row.")
    opening = grid.iloc[:, 0].astype(str).str.match(_COMMENT).cummin()
    first = int(((filled.loc[grid.index].sum(axis=1) > 1) & ~opening).to_numpy().argmax())
    at = first + _header_row(grid.iloc[first : first + _HEAD_ROWS], [*labels, *wanted])
    _note(name, grid.index[:at], "left out as lying above the header")
    header: pd.Series[Any] = grid.iloc[at]
    body, units = _data_rows(grid.iloc[at + 1 :], header, name, labels)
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
    for column in table:
        table[column] = with_unit(table[column], units.get(column, ""), header[column], name)
    table.columns = [str(cell) or f"column {i + 1}" for i, cell in enumerate(header[kept])]
    if not table.columns.is_unique:
        raise InputError(
            f"{name} has two columns called {table.columns[table.columns.duplicated()][0]!r}. "
            "Rename one."
        )
    return table
