"""Finding the table in a grid of cells, by classing its rows: every row left out gets a note.

A grid's index holds each row's line in the file, so a gap in it is a blank line. Below the header,
a column holds either *figures* or *words*, and the *keys* are the columns that label the rows.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Flags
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
    multiple_in,
    readings,
    unit_in,
    with_unit,
)
from .totals import is_titled_total, total_rows

# The header is looked for in so many rows.
_HEAD_ROWS = 200
# About so many rows, evenly spaced, decide whether a column holds figures.
_SAMPLED_ROWS = 200
# A note lists at most so many rows.
_MOST_NAMED_ROWS = 6
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\u200b\ufeff")
_COMMENT = r"(#|//)( (?!of )|[#=*-])"  # but "#" and "# of clicks" are headers
_PADDED_DASH = re.compile(r" *- +")
_BRACKETED = re.compile(r"[(\[].*[)\]]")


def _tidy(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()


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


def _header_position(grid: pd.DataFrame, wanted: Sequence[str]) -> int:
    """The search for the header begins at the first row of several cells below any comments."""
    is_opening_comment = grid.iloc[:, 0].astype(str).str.match(_COMMENT).cummin()
    has_several_cells = (grid != "").sum(axis=1) > 1
    start = int((has_several_cells & ~is_opening_comment).to_numpy().argmax())
    return start + _header_among(grid.iloc[start : start + _HEAD_ROWS], wanted)


def _header_among(head: pd.DataFrame, wanted: Sequence[str]) -> int:
    """The row with the most wanted headings, if it has two; or else the first complete row."""
    filled = (head != "").to_numpy()
    cell_counts = filled.sum(axis=1)
    is_candidate = cell_counts >= min(2, cell_counts.max())
    wanted_counts = np.array([len(set(map(folded, row)) & set(wanted)) for row in head.to_numpy()])
    wanted_counts[~is_candidate] = 0
    if wanted_counts.max() > 1:
        return int(wanted_counts.argmax())
    column_in_use = filled[is_candidate].mean(axis=0) > 0.5
    column_in_use[column_in_use.argmax()] = False  # The corner above row labels is often empty.
    is_complete = is_candidate & filled[:, column_in_use].all(axis=1)
    for row in np.flatnonzero(is_complete):
        if wanted_counts[row] or not _is_note_above_header(head, int(row)):
            return int(row)
    return int(is_complete.argmax())


def _is_note_above_header(head: pd.DataFrame, row: int) -> bool:
    """A note such as "Exported, 1 May" can fill a narrow table's row. But a blank line follows it,
    and then a row without numbers."""
    if row + 1 == len(head) or not _follows_blank_line(head, row + 1):
        return False
    return not any(readings(cell) for cell in head.iloc[row + 1] if cell != "")


def _follows_blank_line(grid: pd.DataFrame, row: int) -> bool:
    return bool(grid.index[row] > grid.index[row - 1] + 1)


def _note(name: str, lines: pd.Index, what: str) -> None:
    if len(lines) == 0:
        return
    listed = ", ".join(str(line + 1) for line in lines[:_MOST_NAMED_ROWS])
    if len(lines) > _MOST_NAMED_ROWS:
        listed += f" and {len(lines) - _MOST_NAMED_ROWS:,} more"
    noun = "row" if len(lines) == 1 else "rows"
    warn(f"{name}, {noun} {listed}: {what}.")


def _without(body: pd.DataFrame, rows: Flags, name: str, kind: str) -> pd.DataFrame:
    _note(name, body.index[rows], f"left out as {kind}")
    return body[~rows] if rows.any() else body


def _remarks(body: pd.DataFrame) -> Flags:
    """Comments, and the notes below a blank line at the end."""
    cell_counts = (body != "").sum(axis=1).to_numpy()
    has_lone_cell = (cell_counts == 1) & (body.shape[1] > 1)
    is_remark = np.zeros(len(body), bool)
    for row in np.flatnonzero(body.iloc[:, 0].astype(str).str.startswith("#")):
        first, *rest = body.iloc[row]
        if has_lone_cell[row] or (first.startswith("# ") and not any(map(is_figure, rest))):
            is_remark[row] = True
    end_of_data = np.flatnonzero(~has_lone_cell & ~is_remark).max(initial=-1) + 1
    if 0 < end_of_data < len(body) and _follows_blank_line(body, end_of_data):
        is_remark[end_of_data:] = True
    return is_remark


def _columns_of_figures(body: pd.DataFrame) -> list[Any]:
    """The columns with at least as many figures as words, and those of yes and no."""
    step = max(len(body) // _SAMPLED_ROWS, 1)
    sample = body.iloc[::step]
    columns = []
    for column in body:
        cells = [cell for cell in sample[column] if cell != ""]
        figure_count = sum(map(is_figure, cells))
        word_count = sum(not readings(cell) for cell in cells)
        if figure_count >= max(word_count, 1) or holds_answers(cells):
            columns.append(column)
    return columns


def _is_units_row(row: pd.Series, figures: list[Any], words: list[Any]) -> bool:
    """Words without digits where numbers belong, if the row has no label, names a unit, or has
    several such words."""
    units = [cell for cell in row[figures] if cell != ""]
    if not units or any(map(is_figure, units)) or any(map(is_worded_answer, units)):
        return False
    is_unlabelled = all(not folded(cell) or _BRACKETED.fullmatch(str(cell)) for cell in row[words])
    if all(map(is_blank, units)):
        return is_unlabelled and bool(words)
    names_a_unit = any(unit_in(cell) or _BRACKETED.fullmatch(cell) for cell in units)
    if is_unlabelled or names_a_unit or len(units) > 1:
        return not any(re.search(r"\d", cell) for cell in units)
    return False


def _is_ticked(column: pd.Series) -> bool:
    """Whether a column holds only yes, no and blanks, so that its blanks mark no totals."""
    return all(is_blank(cell) or answer_in(cell) is not None for cell in column.unique())


def _key_columns(
    body: pd.DataFrame, header: pd.Series, named: list[Any], words: list[Any]
) -> list[Any]:
    """The `named` columns if there are several, or else the columns of words under a heading."""
    if len(named) > 1:
        return named
    headed = [column for column in words if header[column] != "" or column == body.columns[0]]
    keys = [column for column in headed if (body[column] != "").any()]
    # Sparse columns of remarks on the right say nothing about what a row is.
    while len(keys) > 1 and keys[-1] not in named and (body[keys[-1]] == "").mean() > 0.5:
        keys.pop()
    return keys


def _fill_down(
    body: pd.DataFrame, keys: list[Any], keys_are_named: bool, name: str
) -> pd.DataFrame:
    """A pivot table writes an outer label once, and leaves it blank while it holds."""
    body = body.copy(deep=False)
    starts_outer_group = pd.Series(False, body.index)
    for position, column in enumerate(keys[:-1]):
        labels = body[column]
        has_label = labels != ""
        inner_keys = body[keys[position + 1 :]]
        is_gap = ~has_label & (inner_keys != "").any(axis=1) & has_label.cummax()
        # If only rows called a total have a gap, it is no pivot table, and they are of all labels.
        is_called_total = inner_keys[is_gap].map(is_titled_total).any(axis=1)
        if not is_called_total.all():
            # A table that repeats a label within a group does not leave repeats blank.
            is_repeat = has_label & (labels == labels.shift()) & ~starts_outer_group
            # Fill only if the keys were named, or the inner labels alone do not tell rows apart.
            if not is_repeat.any() and (keys_are_named or inner_keys.duplicated().any()):
                body[column] = labels.mask(is_gap, labels.where(has_label).ffill())
                _note(name, body.index[is_gap], "a blank label was read as the one above")
        starts_outer_group |= has_label
    return body


def _group_headings(body: pd.DataFrame, keys: list[Any]) -> Flags:
    """The rows that hold nothing but the outer labels of the group below them."""
    has_only_outer_labels = (body[body.columns.difference(keys[:-1])] == "").all(axis=1)
    outermost = body[keys[0]]
    is_heading: Flags = (has_only_outer_labels & (outermost == outermost.shift(-1))).to_numpy()
    return is_heading


def _data_rows(
    body: pd.DataFrame, header: pd.Series, name: str, labels: Sequence[str]
) -> tuple[pd.DataFrame, dict[Any, str]]:
    """The rows that are data, and the unit of each column of figures."""
    body = _without(body, (body == header).all(axis=1).to_numpy(), name, "a repeated header")
    body = _without(body, _remarks(body), name, "remarks")
    if body.empty:
        return body, {}
    named = [column for column in body if folded(header[column]) in labels]
    figures = [column for column in _columns_of_figures(body) if column not in named]
    words = [column for column in body if column not in figures]

    units = {column: header_unit(str(header[column])) for column in figures}
    if len(body) > 1 and _is_units_row(body.iloc[0], figures, words):
        for column in figures:
            if not units[column]:
                units[column] = header_unit(f"({body[column].iloc[0]})")
        body = _without(body, np.arange(len(body)) == 0, name, "a row of units")

    keys = _key_columns(body, header, named, words)
    if not keys:
        if _is_ticked(body.iloc[:, 0]):
            return body, units
        # A column of numbered labels may still end in "Total".
        keys = [body.columns[0]]
        words = keys
        figures = [column for column in figures if column not in keys]
    body = _fill_down(body, keys, keys_are_named=len(named) > 1, name=name)
    if len(keys) > 1:
        body = _without(body, _group_headings(body, keys), name, "headings")

    is_total, is_called_total = total_rows(body[words], body[figures], keys)
    _note(
        name, body.index[is_called_total], "called a total, but kept: it is not the sum of others"
    )
    return _without(body, is_total, name, "totals"), units


def _under_header(
    body: pd.DataFrame, header: pd.Series, units: dict[Any, str], name: str
) -> pd.DataFrame:
    """The data rows as a table, with the header's names and units."""
    has_heading = header != ""
    has_cells = (body != "").any(axis=0)
    is_beyond_header = np.arange(len(header)) > np.flatnonzero(has_heading)[-1]
    is_spilled = has_cells & is_beyond_header
    if is_spilled.any():
        line = (body.loc[:, is_spilled] != "").any(axis=1).idxmax()
        raise InputError(
            f"Row {line + 1} of {name} has more cells than the header. Put quotes around cells "
            "that hold the delimiter, or name the column."
        )
    is_kept = has_heading | has_cells
    table = body.loc[:, is_kept].reset_index(drop=True)
    for column in table:
        table[column] = with_unit(table[column], units.get(column, ""), header[column], name)
    table.columns = [str(cell) or f"column {i + 1}" for i, cell in enumerate(header[is_kept])]
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{name} has two columns called {repeated!r}. Rename one.")
    return table


def find_table(
    grid: pd.DataFrame, name: str, labels: Sequence[str], wanted: Sequence[str]
) -> pd.DataFrame:
    """The data under the header, which names the columns. `labels` and `wanted` are folded."""
    grid = trimmed(grid)
    filled = grid != ""
    grid = grid.loc[filled.any(axis=1), filled.any(axis=0)]
    if grid.empty:
        raise InputError(f"{name} is empty; it needs a header and at least one row.")
    header_position = _header_position(grid, [*labels, *wanted])
    _note(name, grid.index[:header_position], "left out as lying above the header")
    header: pd.Series[Any] = grid.iloc[header_position]
    body, units = _data_rows(grid.iloc[header_position + 1 :], header, name, labels)
    if body.empty:
        raise InputError(f"{name} has a header but no rows.")
    table = _under_header(body, header, units, name)
    left_out = grid.drop(index=[header.name, *body.index])
    multiple = multiple_in(left_out.to_numpy().ravel())
    if multiple:
        warn(f"{name} says {multiple!r}, but its numbers were read as they stand.")
        table.attrs["multiple"] = multiple
    return table
