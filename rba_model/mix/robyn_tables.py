"""The tables of a Robyn run, which people may have opened and saved again in a spreadsheet."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from ..base.calendar import readings_of
from ..base.checks import shown
from ..errors import InputError
from ..io.columns import Columns
from ..io.tables import read_table

# This also finds sol_id, as later releases head it: headers are matched without punctuation.
MODEL_COLUMN = "solID"


def table_at(path: Path, labels: Sequence[str], figures: Sequence[str] = ()) -> Columns:
    """Robyn writes dozens of columns, so only remarks on these `figures` are passed on."""
    if not path.is_file():
        raise InputError(f"Robyn's {path.name} is needed too, in the folder {path.parent}.")
    used = "|".join(re.escape(repr(name)) for name in [*labels, *figures])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*: column (?!{used})")
        return Columns(read_table(path, labels=labels))


def dates_of(table: Columns, column: str, known: Sequence[str]) -> pd.DatetimeIndex:
    """Each row's date. `known` are dates that Robyn recorded as being among them."""
    cells = table.column(column).tolist()
    readings = readings_of(cells)
    if not readings:
        unread = [row for row, cell in enumerate(cells) if not readings_of([cell])]
        if unread:
            cause = f"{shown(cells[unread[0]])} in {table.place(unread[0])} is not a date"
        else:
            cause = "some have the day first, and some the month"
        raise InputError(
            f"Cannot read the column {column!r}{table.of_file}: {cause}. Write dates as 2027-01-31."
        )

    def misfit(days: list[date]) -> tuple[int, int]:
        """Day first or month first: the one meant has the known dates, and even steps."""
        missing = set(known) - {day.isoformat() for day in days}
        steps = np.diff(sorted(day.toordinal() for day in days))
        return len(missing), int(np.ptp(steps)) if len(steps) else 0

    dates = pd.DatetimeIndex(min(readings, key=misfit))
    if not dates.is_unique:
        row = int(dates.duplicated().argmax())
        raise InputError(f"The date {shown(cells[row])} comes again in {table.place(row)}.")
    return dates
