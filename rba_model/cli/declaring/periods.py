"""What --periods names, and the columns of tables that hold periods."""

from __future__ import annotations

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ...base.arrays import Ints
from ...base.calendar import date_range, period_labels, readings_of
from ...base.checks import some_of
from ...base.timeline import Timeline
from ...errors import InputError, warn
from ...io.columns import find_column, folded
from ...io.tables import as_text_column
from ...io.time_columns import PERIOD_COLUMNS, is_time_heading

# 13.0, -1, 1e3, 1,000, "13 weeks", 1-13 and "w1 to w13" were not meant as labels.
_NO_LABELS = re.compile(
    r"[-+]?[\d.]+(e[-+]?\d+)?|[1-9]\d{0,2}([ ']\d{3})+|[1-9]\d{0,2}(,\d{3})*,0\d\d(,\d{3})*"
    r"|[1-9]\d?(,\d{3})+|[\d.]+ ?(d|w|m|q|days?|weeks?|months?|periods?|quarters?)"
    r"|(?P<stem>\D*)\d\d? ?[-–:] ?(?P=stem)\d\d?|[^,]*(\.\.|…| to | - |;)[^,]*",
    re.IGNORECASE,
)
_DAYS_IN_A_MONTH = (28, 29, 30, 31)


def period_column(table: pd.DataFrame, taken: list[Any]) -> Any:
    """The column that holds periods, unless it is among those `taken`."""
    used = set(map(folded, taken))
    free = [name for name in table.columns if folded(name) not in used]
    for usual_name in PERIOD_COLUMNS:
        name = find_column(free, usual_name)
        if name is not None:
            return name
    # Another heading, such as "spend per week", counts only if it has dates under it.
    for name in free:
        if is_time_heading(name) and readings_of(table[name].unique()):
            return name
    return None


def _days_between(dates: list[date]) -> Ints:
    return np.diff(sorted(day.toordinal() for day in dates))


def _unevenness(dates: list[date]) -> int:
    return int(np.ptp(_days_between(dates))) if len(dates) > 1 else 0


def _in_order(labels: list[str]) -> list[str]:
    """Dates and numbers are sorted. Other labels stay as they came."""
    readings = readings_of(labels)
    if readings:
        # Of two readings, the one with the more even steps is meant.
        dates = min(readings, key=_unevenness)
        return [label for _, label in sorted(zip(dates, labels))]
    if all(label.isdecimal() for label in labels):
        return sorted(labels, key=int)
    return labels


def _step_of(labels: list[str]) -> str:
    """The step between the dates that a table has; a week if it has none."""
    readings = readings_of(labels)
    if not readings or len(labels) < 2:
        return "week"
    shortest = _days_between(readings[0]).min()
    if shortest == 1:
        return "day"
    return "month" if shortest in _DAYS_IN_A_MONTH else "week"


def periods_of(text: str, in_table: list[str]) -> list[Any]:
    """The periods' labels. `in_table` has those for which the data has curves of their own."""
    text = text.strip()
    if in_table:
        in_table = _in_order(in_table)
    if text.isdecimal():
        if in_table and len(in_table) != int(text):
            raise InputError(
                f"--periods is {text}, but the table has curves for {len(in_table)} periods "
                f"({some_of(in_table)}). Name the periods to plan."
            )
        return in_table or period_labels(int(text))
    if ".." in text and "," not in text:
        return list(date_range(text, _step_of(in_table)))
    labels = [label.strip() for label in text.split(",")]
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
    file = table.attrs.get("file", "the table")
    period_of = Timeline(periods).matched(cells[cells != ""], file)
    return pd.Series([period_of.get(cell, cell) for cell in cells], table.index, dtype=object)
