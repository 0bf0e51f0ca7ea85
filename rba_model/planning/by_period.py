"""Prices, revenue, frequency and seasons that change from period to period."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import as_text, some_of
from ..errors import InputError
from ..io.tables import read_table
from .history import History
from .periods import span_of


def _are_times(labels: Any, history: History) -> bool:
    """Plain numbers are no times, and nor is a channel that happens to be called like one."""
    return len(labels) > 0 and all(
        not isinstance(label, int | float | tuple | np.number)
        and not history.names_a_line(label)
        and span_of(label) is not None
        for label in labels
    )


def as_table(stated: Any, history: History, name: str) -> pd.DataFrame | pd.Series | None:
    """A row for each time, with a column for each name or one number for all. None if the argument
    is not by period."""
    if isinstance(stated, str | os.PathLike) and stated != "best":
        stated = read_table(stated)
    if isinstance(stated, Mapping) and _are_times(list(stated), history):
        is_nested = any(isinstance(row, Mapping) for row in stated.values())
        return pd.DataFrame.from_dict(dict(stated), "index") if is_nested else pd.Series(stated)
    if isinstance(stated, pd.Series):
        return stated if _are_times(stated.index, history) else None
    if not isinstance(stated, pd.DataFrame):
        return None
    if _are_times(stated.columns, history):
        return stated.T
    if _are_times(stated.columns[1:], history):
        return stated.set_index(stated.columns[0]).T
    if not _are_times(stated.index, history):
        dated = [column for column, cells in stated.items() if _are_times(cells.unique(), history)]
        if not dated:
            raise InputError(
                f"The table of {name} has no dates, months or quarters. Give it a row for each "
                "period, and a column for each channel."
            )
        stated = stated.set_index(dated[0])
    return _by_name(stated, history)


def _by_name(table: pd.DataFrame, history: History) -> pd.DataFrame | pd.Series:
    """A long table has its channels and geos in columns of their own, beside one of numbers."""
    if any(map(history.names_a_line, table.columns)):
        return table
    *keys, numbers = table.columns
    if not keys:
        return table[numbers]
    return table.set_index(keys, append=True)[numbers].unstack(keys)


def filled(
    table: pd.DataFrame | pd.Series, usual: Floats, days: list[str], history: History, name: str
) -> Floats:
    """Lines × periods: `usual`, with the table's figures in the periods that start in its rows."""
    values = usual.copy()
    starts = np.array(days, "datetime64[D]")
    spans = [np.array(span_of(label), "datetime64[D]") for label in table.index]
    rows = list(table) if isinstance(table, pd.Series) else [row for _, row in table.iterrows()]
    is_used = False
    # A week comes after its month, so that it overrides it.
    for place in np.argsort([first - last for first, last in spans], kind="stable").tolist():
        first, last = spans[place]
        periods = np.flatnonzero((starts >= first) & (starts <= last))
        if not periods.size and starts[0] <= first <= starts[-1]:
            raise InputError(
                f"In {name}, no period starts on {as_text(table.index[place])}. The periods start "
                f"on {some_of(days, 3)}."
            )
        row = rows[place].dropna() if isinstance(rows[place], pd.Series) else rows[place]
        if periods.size:
            is_used = True
            stated = history.by_line(row, np.full(len(values), np.nan), name)
            lines = np.flatnonzero(~np.isnan(stated))
            values[np.ix_(lines, periods)] = stated[lines, None]
    if not is_used:
        raise InputError(
            f"The table of {name} has nothing for the periods {days[0]} to {days[-1]}."
        )
    return values
