"""Tables with a row for each source, or for each source and time."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Flags
from ..base.checks import as_text, in_range, some_of
from ..base.timeline import Extent, Timeline
from ..errors import InputError, unknown, warn
from ..io.columns import Columns, find_column, folded, has_column, name_list
from ..io.numbers import is_blank, unit_in
from ..io.sources import File
from ..io.tables import as_text_column, load
from ..io.time_columns import PERIOD_COLUMNS, Times, find_times, is_time_heading
from .notation import SHARES, Quantity, Reading, column_names
from .parts import plain_labels

_OF_MONEY = re.compile(r"spend|budget")


class OffCalendarError(InputError):
    """A table has a time that does not fit the periods."""

    def __init__(self, place: str, label: Any = None, fault: str = "") -> None:
        super().__init__(f"In {place}, {label!r} {fault}." if fault else place)
        self.place = place
        self.label = label


@dataclass(frozen=True)
class SourceRows:
    """Each row's source and, if the table says so, its time."""

    table: Columns
    sources: list[Any]
    times: Times | None

    @property
    def repeats(self) -> Flags:
        """The rows with the source and the time of an earlier one."""
        times = self.times.labels if self.times else ""
        rows = pd.DataFrame({"source": self.sources, "time": times})
        is_repeat: Flags = rows.duplicated().to_numpy()
        return is_repeat

    def check_distinct(self, may_name_periods: bool) -> None:
        if not self.repeats.any():
            return
        hint = ""
        if may_name_periods and not self.times:
            hint = ", or name the periods in a column called period"
        raise InputError(
            f"{self.table.place(int(self.repeats.argmax()))} repeats a source; keep one row for "
            f"each{hint}. If several columns make up a source, name them all with --source."
        )

    def extent(self, row: int) -> Extent | None:
        """The periods of a row; None if it names no time."""
        if self.times is None or not self.times.labels[row]:
            return None
        return self.times.extents[self.times.labels[row]]

    def labels(self, row: int) -> list[Any]:
        """A row's source, in each of its periods if it names any."""
        if (extent := self.extent(row)) is None:
            return [self.sources[row]]
        return [in_period(self.sources[row], period) for period in extent.shares]


def in_period(source: Any, period: Any) -> tuple[Any, ...]:
    return (*source, period) if isinstance(source, tuple) else (source, period)


def load_by_source(file: File, reading: Reading, wanted: list[str]) -> pd.DataFrame:
    names = [*reading.source.split(","), "source", *(PERIOD_COLUMNS if reading.over_time else ())]
    return load(file, names, ["group", *wanted], None, reading.encoding, reading.decimal)


def source_columns(
    table: pd.DataFrame, reading: Reading, taken: Collection[Any], sources: pd.Index | None
) -> list[Any]:
    """The columns that hold the sources: those that --source names, or else those, apart from
    the `taken`, that hold the labels of `sources`. There may be none."""
    named = name_list(column_names(reading.source, table))
    for names in (named, ["source"]):
        if all(has_column(table, name) for name in names):
            return [find_column(table.columns, name) for name in names]
    if sources is None:
        return []
    skipped = set(map(folded, taken))
    cells = {
        name: {cell.casefold() for cell in as_text_column(table[name])}
        for name in table.columns
        if folded(name) not in skipped and not is_time_heading(name)
    }
    labels = plain_labels(sources)
    parts = list(zip(*labels)) if all(isinstance(label, tuple) for label in labels) else []
    if whole := _holding(cells, [*labels, *sources]):
        return [whole]
    columns = []
    for part in parts:
        if column := _holding(cells, part):
            columns.append(column)
            del cells[column]
    return columns


def _holding(cells: dict[Any, set[str]], labels: Sequence[Any]) -> Any:
    """The column with the most of these labels; None if they are at most half of every column."""
    spelt = {as_text(label).casefold() for label in labels}
    holders = [name for name, texts in cells.items() if 2 * len(texts & spelt) > len(texts - {""})]
    return max(holders, key=lambda name: len(cells[name] & spelt), default=None)


def source_rows(
    table: pd.DataFrame,
    reading: Reading,
    wanted: list[str],
    periods: list[Any],
    sources: pd.Index | None,
) -> SourceRows:
    """`wanted` are the columns of amounts. `sources` help to find the column of labels."""
    file = table.attrs["file"]
    taken = [*wanted, "group"]
    key = source_columns(table, reading, taken, sources)
    times = None
    # In the plans that we write, the source's label has the period too.
    if periods and not (has_column(table, "format") and has_column(table, "contribution")):
        times = find_times(table, Timeline(periods), [*key, *taken])
    if not key:
        skipped = set(map(folded, [*taken, *(times.columns if times else ())]))
        key = [name for name in table.columns if folded(name) not in skipped][:1]
    if not key:
        raise unknown("column", reading.source, table.columns, f" of {file}")
    for name in key:
        table[name] = as_text_column(table[name])
    columns = Columns(table)
    codes, labels = columns.labels(key)
    rows = SourceRows(columns, list(labels[codes]), times)
    if times is not None:
        columns.keys += times.columns
        for row, label in enumerate(times.labels):
            if label:
                check_time(label, times.extents.get(label), periods, columns.place(row))
    return rows


def check_time(label: str, extent: Extent | None, periods: list[Any], place: str) -> None:
    if extent is None or not extent.shares:
        raise OffCalendarError(place, label, f"is none of the periods: {some_of(periods)}")
    if extent.flaw:
        raise OffCalendarError(place, label, extent.flaw)


def column_quantities(table: Columns, name: str) -> list[Quantity]:
    """Each row's number, NaN if it has none, with its own unit or its column's."""
    values = table.raw_numbers(name)
    usual = "money" if _OF_MONEY.search(folded(name)) else ""
    quantities = [
        Quantity.of(value, unit_in(cell) or usual, cell, f"A cell of {name!r}{table.of_file}")
        for value, cell in zip(values.tolist(), table.column(name))
    ]
    in_range(np.nan_to_num([quantity.value for quantity in quantities]), name, table.place)
    return quantities


def limits_in(rows: SourceRows, column: str, name: str) -> dict[Any, Quantity]:
    """The limits in a column of the table of sources. An empty cell sets none."""
    table = rows.table
    if name == "capacity" and (dashes := _dashes_in(table, column)):
        warn(
            f"A dash in column {column!r} was read as no limit, first in {table.place(dashes[0])}. "
            "If it means none of that source, write 0."
        )
    limits: dict[Any, Quantity] = {}
    for row, amount in enumerate(column_quantities(table, column)):
        if math.isnan(amount.value):
            continue
        if extent := rows.extent(row):
            _check_holds_by_period(extent, amount, name, table.place(row))
        for label in rows.labels(row):
            if limits.setdefault(label, amount) != amount:
                raise InputError(
                    f"{table.place(row)} gives {as_text(label)} a second {name}. Keep one of them."
                )
    return limits


def _check_holds_by_period(extent: Extent, amount: Quantity, name: str, place: str) -> None:
    if extent.splits_a_period:
        raise InputError(
            f"{place} is for only some days of a period, but a {name} holds for whole periods. "
            "Change its dates, or plan by the day."
        )
    is_amount = amount.value > 0 and amount.unit not in SHARES
    if len(extent.shares) > 1 and is_amount and name in ("capacity", "minimum"):
        raise InputError(
            f"The {name} in {place} could be for each of its {len(extent.shares)} periods, or for "
            "all of them together. Give a row for each period."
        )


def _dashes_in(table: Columns, name: str) -> list[int]:
    """The rows whose cell is a mere dash."""
    cells = table.column(name)
    return [row for row, cell in enumerate(cells) if cell and is_blank(cell) and not folded(cell)]
