"""What --periods names, and the columns of tables that hold periods."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..base.calendar import date_range, period_labels, readings_of
from ..base.checks import some_of
from ..base.timeline import Timeline
from ..errors import InputError, warn
from ..io.columns import find_column, folded
from ..io.tables import as_text_column
from ..io.time_columns import PERIOD_COLUMNS, is_time_heading

# 13.0, -1, 1e3, 1,000, "13 weeks", 1-13 and "w1 to w13" were not meant as labels.
_NO_LABELS = re.compile(
    r"[-+]?[\d.]+(e[-+]?\d+)?|[1-9]\d{0,2}([ ']\d{3})+|[1-9]\d{0,2}(,\d{3})*,0\d\d(,\d{3})*"
    r"|[1-9]\d?(,\d{3})+|[\d.]+ ?(d|w|m|q|days?|weeks?|months?|periods?|quarters?)"
    r"|(?P<stem>\D*)\d\d? ?[-–:] ?(?P=stem)\d\d?|[^,]*(\.\.|…| to | - |;)[^,]*",
    re.IGNORECASE,
)


def period_column(table: pd.DataFrame, taken: list[Any]) -> Any:
    """The column that holds periods, unless it is among those `taken`."""
    used = set(map(folded, taken))
    free = [name for name in table.columns if folded(name) not in used]
    for usual_name in PERIOD_COLUMNS:
        if (name := find_column(free, usual_name)) is not None:
            return name
    # Another heading, such as "spend per week", counts only if it has dates under it.
    headed = filter(is_time_heading, free)
    return next((name for name in headed if readings_of(table[name].unique())), None)


def _in_order(labels: list[str]) -> list[str]:
    if dates := readings_of(labels):
        # Of two readings, the one with the more even steps is meant.
        days = min(
            dates,
            key=lambda own: np.ptp(
                np.diff(sorted(d.toordinal() for d in own)) if len(own) > 1 else 0
            ),
        )
        return [label for _, label in sorted(zip(days, labels))]
    return sorted(labels, key=int) if all(map(str.isdecimal, labels)) else labels


def _step_of(labels: list[str]) -> str:
    """The step between the dates that a table has; a week if it has none."""
    for dates in readings_of(labels)[: len(labels) > 1]:
        days = np.diff(sorted(day.toordinal() for day in dates)).min()
        return "day" if days == 1 else "month" if 28 <= days <= 31 else "week"
    return "week"


def periods_of(text: str, in_table: list[str]) -> list[Any]:
    """The periods' labels. `in_table` has those for which the data has curves of their own."""
    text, in_table = text.strip(), _in_order(in_table) if in_table else []
    if text.isdecimal():
        if in_table and len(in_table) != int(text):
            raise InputError(
                f"--periods is {text}, but the table has curves for {len(in_table)} periods "
                f"({some_of(in_table)}). Name the periods to plan."
            )
        return in_table or period_labels(int(text))
    if ".." in text and "," not in text:
        return list(date_range(text, _step_of(in_table)))
    labels = [each.strip() for each in text.split(",")]
    if not all(labels) or (_NO_LABELS.fullmatch(text) and not readings_of(labels)):
        raise InputError(
            f"Cannot read --periods {text!r}. Give a count in plain digits, such as 13; a range of "
            "dates, such as 2027-01-04..2027-03-29; or labels joined by commas, such as w1,w2."
        )
    if len(labels) == 1:
        warn(f"--periods {text} was read as the label of one period.")
    return period_labels(labels)


def respelled(table: pd.DataFrame, column: Any, periods: list[Any]) -> pd.Series:
    """The column, with each period as the problem spells it."""
    cells = as_text_column(table[column])
    own = Timeline(periods).matched(cells[cells != ""], table.attrs.get("file", "the table"))
    return pd.Series([own.get(cell, cell) for cell in cells], table.index, dtype=object)
