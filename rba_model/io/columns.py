"""Named columns of a user's table, as labels and as checked numbers."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints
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
_SAMPLED_ROWS = 200
_MOST_NAMED = 30
_LOOSE_END = re.compile(r"\.0*$")


def folded(name: object) -> str:
    """A header without case, spaces or punctuation."""
    return "".join(char for char in str(name).casefold() if char.isalnum())


def find_column(columns: Iterable[Any], name: object) -> Any:
    """The column that `name` means, or None."""
    if not isinstance(name, Hashable):
        raise InputError(f"Give a column's name, or a list of names, not a {type(name).__name__}.")
    columns = list(columns)
    matches = [each for each in columns if each == name] or [
        each for each in columns if folded(each) == folded(name) != ""
    ]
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
        part._rows, part.keys = self._rows[rows], list(self.keys)
        return part

    def has(self, name: object) -> bool:
        return has_column(self.table, name)

    def column(self, name: object) -> pd.Series:
        found = find_column(self.table.columns, name)
        if found is None:
            raise unknown("column", name, self.table.columns, self.of_file)
        return self.table[found]

    def place(self, row: int) -> str:
        labels = ", ".join(f"{key} {shown(self.table[key].iloc[row])}" for key in self.keys)
        number, of_file = self._rows[row], self.of_file
        if files := self.table.attrs.get("files"):
            file, number = divmod(self.table.index[row], ROWS_PER_FILE)
            of_file = f" of {files[file]}"
        return f"data row {number + 1}{of_file}" + (f" ({labels})" if labels else "")

    def labels(self, names: Any) -> tuple[Ints, pd.Index]:
        """Each row's code and the labels in order of appearance; tuples for several columns."""
        columns = [self.column(name) for name in name_list(names)]
        if not columns:
            raise InputError("An empty list names no column; give at least one.")
        codes = np.zeros(len(self), np.int64)
        for column in columns:
            own, found = pd.factorize(column)
            blank = (own < 0) | (
                own == next((i for i, x in enumerate(found) if x == ""), -1)
                if found.dtype.kind == "O"
                else False
            )
            if blank.any():
                where = self.place(int(blank.argmax()))
                raise InputError(
                    f"Column {column.name!r} is empty in {where}. Fill it in, or drop the row."
                )
            if found.dtype.kind == "O" and column.name not in self.keys:
                note_lookalikes(found, f"Column {column.name!r}{self.of_file}")
            codes = own if len(columns) == 1 else pd.factorize(codes * len(found) + own)[0]
        self.keys += [column.name for column in columns if column.name not in self.keys]
        first = first_rows(codes)
        if len(columns) == 1 and columns[0].dtype.kind == "i":  # spares a Python object for each
            return codes.astype(np.int64), pd.Index(columns[0].to_numpy(np.int64)[first])
        parts = [column.iloc[first].tolist() for column in columns]
        labels = parts[0] if len(parts) == 1 else list(zip(*parts))
        return codes.astype(np.int64), pd.Index(labels, tupleize_cols=False)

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
        return column.dtype.kind == "O" and holds_answers(
            column[column != ""].dropna().head(_SAMPLED_ROWS)
        )

    def chances(self, name: object) -> Floats:
        """As `raw_numbers`, where yes is 1 and no is 0."""
        if not self.has_answers(name):
            return self.raw_numbers(name)
        column = each_cell(
            self.column(name),
            lambda cell: int(bool(answer_in(cell))) if is_worded_answer(cell) else cell,
        )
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
            listed = some_of([repr(name) for name in unused], _MOST_NAMED)
            warn(f"These columns{self.of_file} were not used: {listed}. {advice}".strip())

    def note_repeats(self, edges: Ints) -> None:
        """Say so if rows share a code of `edges`, since they might have been meant to add up."""
        repeats = np.flatnonzero(pd.Index(edges).duplicated())
        if repeats.size:
            warn(
                f"Rows that repeat an edge were read as that one edge: {repeats.size:,}, from "
                f"{self.place(int(repeats[0]))}. If each should count, combine them in one row."
            )

    def counts(self, name: Any, what: str, optional: Any, whole: bool = True) -> Floats:
        """A column of counts. In the `optional` rows, an empty cell or a dash is 0."""
        if not isinstance(name, Hashable) or isinstance(name, int | float | np.number):
            return self.numbers(name, what, counts=True)
        values = self.raw_numbers(name, counts=whole)
        rows = np.flatnonzero(np.isnan(values) & optional)
        cells = self.column(name).iloc[rows]
        rows = rows[np.array([pd.isna(cell) or not folded(cell) for cell in cells], bool)]
        if len(rows):
            warn(
                f"Empty cells of {name!r} were read as 0: {len(rows):,}, "
                f"from {self.place(rows[0])}."
            )
        values[rows] = 0
        in_range(values, f"{what} (column {name!r})" if name != what else what, self.place)
        return values

    def numbers(self, name: Any, what: str, most: float = math.inf, counts: bool = False) -> Floats:
        """A column's numbers, or one number for every row, each from 0 to `most`."""
        if isinstance(name, int | float | np.number):
            values = np.full(len(self), float(name))
            in_range(values, what, lambda _: "every row", most)
        elif not isinstance(name, Hashable) and np.shape(name) == (len(self),):
            values = floats(name, what)
            in_range(values, what, self.place, most)
        else:
            values = self.chances(name) if most == 1 else self.raw_numbers(name, counts)
            in_range(
                values, f"{what} (column {name!r})" if name != what else what, self.place, most
            )
        return values

    def per_code(self, values: Floats, codes: Ints, what: str, owner: str) -> Floats:
        """The one value that all rows of a code share, for codes in order of appearance."""
        first = first_rows(codes)
        differing = np.flatnonzero(values != values[first][codes])
        if differing.size:
            row, other = int(differing[0]), int(first[codes[differing[0]]])
            raise InputError(
                f"One {owner} has two {what}: {values[other]:.10g} in {self.place(other)} and "
                f"{values[row]:.10g} in {self.place(row)}. Keep one of them, or tell the rows "
                "apart with a scenario column or a further label column."
            )
        return values[first]


def note_lookalikes(labels: pd.Index, owner: str) -> None:
    """Such as tv, TV and "tv.", or 2 and 2.0."""
    plain = pd.Index([_LOOSE_END.sub("", _caseless(label)) for label in labels], dtype=object)
    twins = labels[plain.duplicated(keep=False)]
    if len(twins):
        listed = ", ".join(map(shown, sorted(twins, key=_caseless)[:6]))
        warn(
            f"{owner} has labels that differ only by case or by a point, and they were kept apart: "
            f"{listed}. If they are the same, spell them alike."
        )


def _caseless(label: object) -> str:
    return unicodedata.normalize("NFKC", str(label)).casefold()


def first_rows(codes: Ints) -> Ints:
    """Where each code first appears, for codes numbered in order of appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1) > 0)
