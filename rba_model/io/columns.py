"""Named columns of a user's table, as labels and as checked numbers."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats, Ints
from ..base.checks import floats, in_range, shown, some_of
from ..errors import InputError, UnsupportedError, unknown, warn
from .numbers import (
    answer_in,
    each_cell,
    header_unit,
    holds_answers,
    is_worded_answer,
    parse_numbers,
    readings,
)

ROWS_PER_FILE = 2**40
# So many filled cells decide whether a column is one of yes and no.
_SAMPLED_ROWS = 200
# A warning lists at most so many unused columns, or so many labels that look alike.
_MOST_NAMED_COLUMNS = 30
_MOST_NAMED_LOOKALIKES = 6
_TRAILING_POINT = re.compile(r"\.0*$")


def folded(name: object) -> str:
    """A header without case, spaces or punctuation."""
    return "".join(char for char in str(name).casefold() if char.isalnum())


def find_column(columns: Iterable[Any], name: object) -> Any:
    """The column that `name` means, or None."""
    if not isinstance(name, Hashable):
        raise InputError(f"Give a column's name, or a list of names, not a {type(name).__name__}.")
    columns = list(columns)
    matches = [column for column in columns if column == name]
    if not matches and folded(name):
        matches = [column for column in columns if folded(column) == folded(name)]
    if len(matches) > 1:
        raise InputError(
            f"{len(matches)} columns are called {name!r}: {matches}. Rename all but one."
        )
    return matches[0] if matches else None


def has_column(table: Any, name: object) -> bool:
    return find_column(table.columns, name) is not None


def name_list(names: Any) -> list[Any]:
    return list(names) if isinstance(names, list | tuple | pd.Index) else [names]


def is_distributed(table: Any) -> bool:
    return hasattr(table, "npartitions") and hasattr(table, "columns")


class Columns:
    """A table whose errors name the row, by number and by the labels read so far.

    `keys` lists the columns that have been read as labels. `of_file` is " of ads.csv", for use in
    messages, or empty if the table came from no file.

    If its rows come from several `attrs["files"]`, the index has file × ROWS_PER_FILE + row.
    """

    def __init__(self, table: Any) -> None:
        if is_distributed(table):
            raise UnsupportedError(
                "This needs the whole table in one place: pass table.compute(). A Dask DataFrame "
                "can go to Bipartite.from_edges, Finite.from_edges and Posterior.from_counts."
            )
        try:
            self.table = table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
        except (TypeError, ValueError):
            raise InputError(
                f"Expected a table (a DataFrame), not {type(table).__name__}. "
                "For a file, pass rba.read_table(path)."
            ) from None
        if self.table.empty:
            raise InputError("The table is empty; it needs a header and at least one row.")
        self._rows = np.arange(len(self.table))
        self.keys: list[Any] = []
        self.of_file = f" of {self.table.attrs['file']}" if "file" in self.table.attrs else ""

    def __len__(self) -> int:
        return len(self.table)

    def subset(self, rows: Ints) -> Columns:
        part = Columns(self.table.iloc[rows])
        part._rows = self._rows[rows]
        part.keys = list(self.keys)
        return part

    def has(self, name: object) -> bool:
        return has_column(self.table, name)

    def column(self, name: object) -> pd.Series:
        heading = find_column(self.table.columns, name)
        if heading is None:
            raise unknown("column", name, self.table.columns, self.of_file)
        return self.table[heading]

    def place(self, row: int) -> str:
        """A row as a message names it, such as "data row 3 of ads.csv (source 'tv')"."""
        files = self.table.attrs.get("files")
        if files:
            file_number, row_in_file = divmod(self.table.index[row], ROWS_PER_FILE)
            place = f"data row {row_in_file + 1} of {files[file_number]}"
        else:
            place = f"data row {self._rows[row] + 1}{self.of_file}"
        labels = ", ".join(f"{key} {shown(self.table[key].iloc[row])}" for key in self.keys)
        return f"{place} ({labels})" if labels else place

    def labels(self, names: Any) -> tuple[Ints, pd.Index]:
        """Each row's code and the labels in order of appearance; tuples for several columns."""
        columns = [self.column(name) for name in name_list(names)]
        if not columns:
            raise InputError("An empty list names no column; give at least one.")
        codes, _ = self._label_codes(columns[0])
        for column in columns[1:]:
            column_codes, label_count = self._label_codes(column)
            # Numbering the combinations afresh keeps the products small.
            codes, _ = pd.factorize(codes * label_count + column_codes)
        self.keys += [column.name for column in columns if column.name not in self.keys]
        return codes.astype(np.int64), _labels_at(columns, first_rows(codes))

    def _label_codes(self, column: pd.Series) -> tuple[Ints, int]:
        """Each row's code in one column of labels, none of them empty, and the number of labels."""
        codes, labels = pd.factorize(column)
        may_hold_text = labels.dtype.kind == "O"
        is_empty = codes < 0
        if may_hold_text:
            code_of_empty_text = next((i for i, label in enumerate(labels) if label == ""), -1)
            is_empty |= codes == code_of_empty_text
        if is_empty.any():
            where = self.place(int(is_empty.argmax()))
            raise InputError(
                f"Column {column.name!r} is empty in {where}. Fill it in, or drop the row."
            )
        if may_hold_text and column.name not in self.keys:
            note_lookalikes(labels, f"Column {column.name!r}{self.of_file}")
        return codes, len(labels)

    def is_text(self, name: object) -> bool:
        """Whether a column holds words and no number."""
        cells = [cell for cell in self.column(name).dropna().unique() if cell != ""]
        return bool(cells) and not any(map(readings, cells))

    def raw_numbers(self, name: object, counts: bool = False) -> Floats:
        """A column's numbers, unchecked; NaN where a cell is empty."""
        column = self.column(name)
        if not self.of_file and column.dtype.kind in "fiu" and header_unit(str(column.name)) == "%":
            warn(f"Column {column.name!r} was taken as it is. If it is in per cent, divide by 100.")
        return parse_numbers(column, self.place, self.table.attrs, counts)

    def has_answers(self, name: object) -> bool:
        """Whether a column says yes and no in words."""
        column = self.column(name)
        if column.dtype.kind != "O":
            return False
        filled = column[column != ""].dropna()
        return holds_answers(filled.head(_SAMPLED_ROWS))

    def chances(self, name: object) -> Floats:
        """As `raw_numbers`, where yes is 1 and no is 0."""
        if not self.has_answers(name):
            return self.raw_numbers(name)
        column = each_cell(self.column(name), _answer_as_number)
        return parse_numbers(column, self.place, self.table.attrs)

    def note_unused(self, used: Iterable[Any], advice: str = "") -> None:
        """Name the columns that hold something, and are neither `used` nor labels."""
        taken = {folded(name) for name in [*used, *self.keys]}
        unused = [
            name
            for name, column in self.table.items()
            if folded(name) not in taken and (column.dropna() != "").any()
        ]
        if unused:
            listed = some_of([repr(name) for name in unused], _MOST_NAMED_COLUMNS)
            warn(f"These columns{self.of_file} were not used: {listed}. {advice}".strip())

    def note_repeats(self, edges: Ints) -> None:
        """Say so if rows share a code of `edges`, since they might have been meant to add up."""
        repeats = np.flatnonzero(pd.Index(edges).duplicated())
        if repeats.size:
            warn(
                f"Rows that repeat an edge were read as that one edge: {repeats.size:,}, from "
                f"{self.place(int(repeats[0]))}. If each should count, combine them in one row."
            )

    def counts(self, name: Any, what: str, optional: bool | Flags, whole: bool = True) -> Floats:
        """A column of counts. In the `optional` rows, an empty cell or a dash is 0."""
        if not isinstance(name, Hashable) or isinstance(name, int | float | np.number):
            return self.numbers(name, what, counts=True)
        values = self.raw_numbers(name, counts=whole)
        missing_rows = np.flatnonzero(np.isnan(values) & optional)
        # A word such as "n/a" says that the count is unknown, and so it stays an error.
        cells = self.column(name).iloc[missing_rows]
        is_empty = np.array([pd.isna(cell) or not folded(cell) for cell in cells], bool)
        empty_rows = missing_rows[is_empty]
        if len(empty_rows):
            warn(
                f"Empty cells of {name!r} were read as 0: {len(empty_rows):,}, "
                f"from {self.place(empty_rows[0])}."
            )
        values[empty_rows] = 0
        in_range(values, _with_column_name(what, name), self.place)
        return values

    def numbers(self, name: Any, what: str, most: float = math.inf, counts: bool = False) -> Floats:
        """A column's numbers, each from 0 to `most`.

        In place of a column's name, `name` may be one number for all rows, or one for each row.
        """
        if isinstance(name, int | float | np.number):
            values = np.full(len(self), float(name))
            in_range(values, what, lambda _: "every row", most)
        elif not isinstance(name, Hashable) and np.shape(name) == (len(self),):
            values = floats(name, what)
            in_range(values, what, self.place, most)
        else:
            values = self.chances(name) if most == 1 else self.raw_numbers(name, counts)
            in_range(values, _with_column_name(what, name), self.place, most)
        return values

    def per_code(self, values: Floats, codes: Ints, what: str, owner: str) -> Floats:
        """The one value that all rows of a code share, for codes in order of appearance."""
        first = first_rows(codes)
        differing = np.flatnonzero(values != values[first][codes])
        if differing.size:
            row = int(differing[0])
            other = int(first[codes[row]])
            raise InputError(
                f"One {owner} has two {what}: {values[other]:.10g} in {self.place(other)} and "
                f"{values[row]:.10g} in {self.place(row)}. Keep one of them, or tell the rows "
                "apart with a scenario column or a further label column."
            )
        return values[first]


def _labels_at(columns: list[pd.Series], rows: Ints) -> pd.Index:
    """The labels in these rows: plain ones for one column, and tuples for several."""
    if len(columns) > 1:
        cells_by_column = [column.iloc[rows].tolist() for column in columns]
        return pd.Index(list(zip(*cells_by_column)), tupleize_cols=False)
    (column,) = columns
    if column.dtype.kind == "i":  # This spares a Python object for each label.
        return pd.Index(column.to_numpy(np.int64)[rows])
    return pd.Index(column.iloc[rows].tolist(), tupleize_cols=False)


def _answer_as_number(cell: object) -> object:
    if not is_worded_answer(cell):
        return cell
    return 1 if answer_in(cell) else 0


def _with_column_name(what: str, name: object) -> str:
    return f"{what} (column {name!r})" if name != what else what


def note_lookalikes(labels: pd.Index, owner: str) -> None:
    """Warn of labels that may be meant as one, such as tv, TV and "tv.", or 2 and 2.0."""
    plain = pd.Index([_TRAILING_POINT.sub("", _caseless(label)) for label in labels], dtype=object)
    lookalikes = sorted(labels[plain.duplicated(keep=False)], key=_caseless)
    if lookalikes:
        listed = ", ".join(map(shown, lookalikes[:_MOST_NAMED_LOOKALIKES]))
        warn(
            f"{owner} has labels that differ only by case or by a point, and they were kept apart: "
            f"{listed}. If they are the same, spell them alike."
        )


def _caseless(label: object) -> str:
    return unicodedata.normalize("NFKC", str(label)).casefold()


def first_rows(codes: Ints) -> Ints:
    """Where each code first appears, for codes numbered in order of appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1) > 0)
