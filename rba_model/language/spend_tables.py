"""Media spend as it is exported: a plan's table, in money, and perhaps by campaign or by month."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from ..base.dates import Style, spans_of
from ..base.timeline import Extent
from ..errors import InputError, warn
from ..io.columns import Columns, find_column, folded, has_column
from ..io.sources import File
from .notation import Reading
from .plan_tables import (
    AMOUNTS,
    IN_A_CURRENCY,
    Entry,
    Plan,
    amount_column,
    by_period,
    calendar_entries,
    listed_entries,
    listed_rows,
    plan_from_workbook,
)
from .source_tables import SourceRows, load_by_source

_SPEND = re.compile(
    rf"(?:actual|planned|media|total|net|amount)?(?:spend|spent|costs?){IN_A_CURRENCY}"
)
_DAYS_OF_THE_SHORTEST_MONTH = 28


def spend_from_table(file: File, reading: Reading, sources: pd.Index, periods: list[str]) -> Plan:
    edited = plan_from_workbook(file, reading, periods)
    if edited is not None:
        return edited
    table = load_by_source(file, reading, AMOUNTS)
    if table.attrs.get("multiple"):
        raise InputError(
            f"{file.name} says {table.attrs['multiple']!r}, but spend must be in the same money as "
            "the model's. Write the amounts in full, and remove those words."
        )
    entries = calendar_entries(table, reading, sources, periods)
    if entries is None:
        column = _spend_column(table)
        rows = listed_rows(table, column, reading, sources, periods)
        if rows.repeats.any():
            _check_may_be_summed(rows, [*AMOUNTS, column])
        entries = listed_entries(rows, column, file)
    return by_period(list(map(_in_whole_periods, entries)), file.name)


def _spend_column(table: pd.DataFrame) -> Any:
    """What was spent comes before a budget, and both come before units, which may be no money."""
    if has_column(table, "spend"):
        return find_column(table.columns, "spend")
    about_spend = [name for name in table.columns if re.search("spen[dt]|cost", folded(name))]
    if not about_spend:
        return amount_column(table)
    plain = [name for name in about_spend if _SPEND.fullmatch(folded(name))]
    return plain[0] if len(plain) == 1 else None


def _check_may_be_summed(rows: SourceRows, amounts: list[str]) -> None:
    """Rows of one channel and time add up if another column tells them apart, as a campaign
    does."""
    columns = rows.table
    labels = [name for name in columns.table.columns if name not in amounts]
    words = [name for name in labels if name in columns.keys or _holds_words(columns, name)]
    repeats = columns.table[words].duplicated().to_numpy()
    if repeats.any() or rows.times is None:
        where = columns.place(int((repeats if repeats.any() else rows.repeats).argmax()))
        raise InputError(
            f"{where} repeats a channel and its date. Keep one row for each, or sum them."
        )
    warn(f"Rows of one channel and date{columns.of_file} were summed.")


def _holds_words(columns: Columns, name: Any) -> bool:
    try:
        columns.raw_numbers(name)
    except InputError:
        return True
    return False


def _in_whole_periods(entry: Entry) -> Entry:
    """A month's or a quarter's amount goes to the periods that start in it."""
    periods = list(entry.shares)
    if len(periods) < 2 or not entry.splits_a_period:
        return entry
    years = range(int(periods[0][:4]), int(periods[-1][:4]) + 1)
    for span in spans_of(entry.time, Style(False, False), years):
        starting = [day for day in periods if str(span.first) <= day <= str(span.last)]
        days = (span.last - span.first).days + 1
        is_a_month_or_more = span.first.day == 1 and days >= _DAYS_OF_THE_SHORTEST_MONTH
        if starting and is_a_month_or_more and not span.is_range:
            return entry._replace(extent=Extent(dict.fromkeys(starting, 1 / len(starting))))
    return entry
