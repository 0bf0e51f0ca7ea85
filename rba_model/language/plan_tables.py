"""A plan as a table: a list of amounts, a list of flights, or a calendar."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.checks import OVER_TIME, as_text, shown, some_of
from ..base.timeline import Extent, Timeline
from ..errors import InputError, warn
from ..io.columns import Columns, find_column, folded, has_column
from ..io.numbers import unit_in
from ..io.sources import File
from ..io.tables import as_text_column
from ..io.time_columns import find_times, is_time_heading
from ..io.totals import is_total_column
from ..io.writing import restored
from ..reports.files import PLAN_FORMAT
from .edited_calendars import edited_calendar
from .notation import SHARES, Quantity, Reading
from .parts import plain_labels
from .source_tables import (
    OffCalendarError,
    SourceRows,
    check_time,
    column_quantities,
    in_period,
    load_by_source,
    source_columns,
    source_rows,
)
from .versions import check_format

AMOUNTS = ["units", "allocation", "spend"]
# The end of a folded heading such as "Spend in EUR". A multiple such as "mio" is no currency.
IN_A_CURRENCY = r"(?:(?:in)?(?!mio|mil|mln|mrd|tsd|ths)[a-z]{3})?"
# "Spend (EUR)" or "Planned budget", but not a limit such as "max_spend".
_OTHER_AMOUNT = re.compile(rf"(?:planned|media|total)?(?:spend|budget){IN_A_CURRENCY}")
# Exports round each amount and the total separately.
_ROUNDED = 2e-3

Plan = dict[Any, Quantity]


class Entry(NamedTuple):
    """An amount for a source, at a time if the table names one."""

    source: Any
    amount: Quantity
    time: str = ""
    extent: Extent | None = None

    @property
    def shares(self) -> dict[Any, float]:
        """Of the amount, by period."""
        return self.extent.shares if self.extent else {}

    @property
    def splits_a_period(self) -> bool:
        return self.extent is not None and self.extent.splits_a_period


def plan_from_table(file: File, reading: Reading, sources: pd.Index, priced: bool) -> Plan:
    """`priced` says whether units and money differ."""
    is_over_time = sources.name == OVER_TIME
    periods = list(dict.fromkeys(label[-1] for label in sources)) if is_over_time else []
    edited = plan_from_workbook(file, reading, periods)
    if edited is not None:
        return edited
    table = load_by_source(file, reading, AMOUNTS)
    entries = calendar_entries(table, reading, sources, periods)
    if entries is None:
        column = amount_column(table)
        rows = listed_rows(table, column, reading, sources, periods)
        rows.check_distinct(may_name_periods=bool(periods))
        entries = listed_entries(rows, column, file)
    elif priced and not any(entry.amount.unit for entry in entries):
        warn(f"The amounts in {file.name} were read as units. If they are money, add its sign.")
    return by_period(entries, file.name)


def plan_from_workbook(file: File, reading: Reading, periods: list[Any]) -> Plan | None:
    """The calendar of a workbook that we wrote; None for any other file."""
    edited = edited_calendar(file, reading.proposal)
    if edited is None:
        return None
    strays = {day for _, day in edited} - set(map(as_text, periods))
    if strays:
        raise OffCalendarError(file.name, min(strays), "begins none of the periods")
    return {label: Quantity(spend, "money") for label, spend in edited.items()}


def amount_column(table: pd.DataFrame) -> Any:
    for name in AMOUNTS:
        if has_column(table, name):
            return find_column(table.columns, name)
    others = [name for name in table.columns if _OTHER_AMOUNT.fullmatch(folded(name))]
    return others[0] if len(others) == 1 else None


def _summed(entries: list[Entry]) -> list[Entry]:
    """Rows of one source at one time, such as those of its campaigns."""
    by_cell: dict[tuple[Any, str], Entry] = {}
    for entry in entries:
        earlier = by_cell.get((entry.source, entry.time))
        total = entry.amount.value + (earlier.amount.value if earlier else 0.0)
        by_cell[entry.source, entry.time] = entry._replace(
            amount=entry.amount._replace(value=total)
        )
    return list(by_cell.values())


def _amounts(table: Columns, column: Any) -> list[Quantity]:
    amounts = table.counts(column, str(column), optional=True, whole=False)
    units = [quantity.unit for quantity in column_quantities(table, column)]
    if (is_share := np.isin(units, SHARES)).any():
        where = table.place(int(is_share.argmax()))
        raise InputError(f"{where} gives a share; give units or money.")
    return list(map(Quantity, amounts.tolist(), units))


def listed_rows(
    table: pd.DataFrame, column: Any, reading: Reading, sources: pd.Index, periods: list[Any]
) -> SourceRows:
    """A row for each source, or for each source and time, with its amount in `column`."""
    if column is None:
        calendar = ", or be a calendar of the periods" if periods else ""
        raise InputError(
            f"{table.attrs['file']} needs a column called units or spend{calendar}, but has "
            f"{list(table.columns)}. Rename one."
        )
    return source_rows(table, reading, [*AMOUNTS, column], periods, sources)


def listed_entries(rows: SourceRows, column: Any, file: File) -> list[Entry]:
    labels = rows.sources
    if rows.table.has("format") and rows.table.has("contribution"):
        check_format(int(rows.table.numbers("format", "format").max()), PLAN_FORMAT, file.name)
        labels = list(map(restored, labels)) if file.kind == "text" else labels
    else:
        rows.table.note_unused([column])
    amounts = _amounts(rows.table, column)
    if rows.times is None:
        return list(map(Entry, labels, amounts))
    rows.table.labels(rows.times.columns)  # refuses a row without a time, such as a subtotal
    entries = list(
        map(Entry, labels, amounts, rows.times.labels, map(rows.extent, range(len(labels))))
    )
    entries = _summed(entries)
    are_flights = len(rows.times.columns) == 2
    return entries if are_flights else _without_subtotals(entries, file.name)


def calendar_entries(
    table: pd.DataFrame, reading: Reading, sources: pd.Index, periods: list[Any]
) -> list[Entry] | None:
    """From a column for each time or for each source; None if the table is no such calendar."""
    if not periods or any(has_column(table, name) for name in AMOUNTS):
        return None
    timeline = Timeline(periods)
    labels = {as_text(label).casefold() for label in plain_labels(sources)}
    labels |= {as_text(label[0]).casefold() for label in sources}
    of_sources = [name for name in table.columns if str(name).casefold() in labels]
    of_times = timeline.extents(table.columns, table.attrs["file"])
    if len(of_times) > len(of_sources):
        entries = _times_across(table, reading, sources, timeline, of_times)
    elif of_sources:
        entries = _sources_across(table, timeline, of_sources)
    else:
        return None
    return _without_subtotals(entries, table.attrs["file"])


def _times_across(
    table: pd.DataFrame,
    reading: Reading,
    sources: pd.Index,
    timeline: Timeline,
    extents: dict[Any, Extent],
) -> list[Entry]:
    file = table.attrs["file"]
    headings = [name for name in table.columns if name in extents]
    key = source_columns(table, reading, headings, sources) or [table.columns[0]]
    for name in key:
        table[name] = as_text_column(table[name])
    columns = Columns(table)
    codes, labels = columns.labels(key)
    _check_distinct(columns, codes, "source")
    for heading in headings:
        check_time(heading, extents[heading], timeline.periods, f"the header of {file}")
    amounts = {heading: _amounts(columns, heading) for heading in headings}
    _check_other_columns(columns, amounts, f"none of the periods ({some_of(timeline.periods)})")
    return [
        Entry(label, amount, heading, extents[heading])
        for heading in headings
        for label, amount in zip(labels, amounts[heading])
    ]


def _sources_across(table: pd.DataFrame, timeline: Timeline, headings: list[Any]) -> list[Entry]:
    # The corner of a calendar is often empty, and its first column is then the time.
    first = table.columns[0]
    times = find_times(table, timeline, headings)
    if times is None and first not in headings:
        times = find_times(table.rename(columns={first: "period"}), timeline, headings)
        times = times and times._replace(columns=[first])
    if times is None:
        raise InputError(
            f"{table.attrs['file']} has a column for each source, but none of periods. Add one "
            "called period."
        )
    columns = Columns(table)
    _check_distinct(columns, columns.labels(times.columns)[0], "period")
    for row, label in enumerate(times.labels):
        check_time(label, times.extents.get(label), timeline.periods, columns.place(row))
    amounts = {heading: _amounts(columns, heading) for heading in headings}
    _check_other_columns(columns, amounts, "no source")
    return [
        Entry(heading, amount, label, times.extents[label])
        for heading in headings
        for label, amount in zip(times.labels, amounts[heading])
    ]


def _check_distinct(table: Columns, codes: Any, kind: str) -> None:
    if (repeats := pd.Index(codes).duplicated()).any():
        again = table.place(int(repeats.argmax()))
        raise InputError(f"{again} repeats a {kind}; keep one row for each.")


def _check_other_columns(table: Columns, amounts: dict[Any, list[Quantity]], what: str) -> None:
    """Remarks, shares and totals are named and left out. Other numbers might be money."""
    planned = {
        name: np.array([amount.value for amount in column]) for name, column in amounts.items()
    }
    sums = np.sum(list(planned.values()), axis=0)
    for name in table.table.columns:
        if name in amounts or name in table.keys:
            continue
        try:
            numbers = np.nan_to_num(table.raw_numbers(name))
        except InputError:  # words
            continue
        is_sum = len(planned) > 1 and np.allclose(numbers, sums, _ROUNDED, 0)
        is_total = (
            is_sum or name == "all periods" or is_total_column(name, planned | {name: numbers})
        )
        is_share = "%" in map(unit_in, table.column(name))
        counts_periods = is_time_heading(name) and not re.search(r"\d", str(name))
        if numbers.any() and not (is_total or is_share or counts_periods):
            raise InputError(
                f"Column {name!r}{table.of_file} holds amounts, but is {what}, nor the total of "
                "the others. Correct its heading, or remove it."
            )
    table.note_unused(amounts)


def _without_subtotals(entries: list[Entry], name: str) -> list[Entry]:
    """A quarter beside its months, or a month beside its weeks, must not count twice."""
    by_source: dict[Any, list[Entry]] = {}
    for entry in entries:
        by_source.setdefault(entry.source, []).append(entry)
    kept = []
    subtotals = []
    for of_source in by_source.values():
        whole = [
            entry for entry in of_source if len(entry.shares) == 1 and not entry.splits_a_period
        ]
        single = {period: entry for entry in whole for period in entry.shares}
        for entry in of_source:
            inner = [single[period] for period in entry.shares if period in single]
            inner = [other for other in inner if other is not entry]
            if not inner:
                kept.append(entry)
                continue
            total = sum(other.amount.value for other in inner)
            if len(entry.shares) == 1 or not np.isclose(entry.amount.value, total, _ROUNDED, 0):
                raise InputError(
                    f"In {name}, {shown(entry.source)} has amounts for both {entry.time!r} and "
                    f"{inner[0].time!r}, which overlap. Keep one of them."
                )
            subtotals.append(entry.time)
    if subtotals:
        warn(
            f"In {name}, these were left out as totals: {some_of(list(dict.fromkeys(subtotals)))}."
        )
    return kept


def by_period(entries: list[Entry], name: str) -> Plan:
    """An amount for a longer time is spread evenly over its days, and overlapping ones add up."""
    plan: Plan = {}
    for entry in entries:
        if entry.extent is None:
            plan[entry.source] = entry.amount
        for period, share in entry.shares.items():
            label = in_period(entry.source, period)
            so_far = plan.get(label, Quantity(0.0))
            if so_far.value and entry.amount.value and so_far.unit != entry.amount.unit:
                raise InputError(f"{name} gives {as_text(label)} both money and units. Use one.")
            unit = entry.amount.unit if entry.amount.value else so_far.unit
            plan[label] = Quantity(so_far.value + share * entry.amount.value, unit)
    if spread := [entry.time for entry in entries if len(entry.shares) > 1]:
        warn(
            f"In {name}, an amount for several periods was read as their total, and spread evenly "
            f"over its time: {some_of(list(dict.fromkeys(spread)), 3)}."
        )
    return plan
