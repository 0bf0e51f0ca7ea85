"""Which columns of a wide table are sources."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.checks import in_range, some_of
from ..errors import InputError, warn
from .columns import Columns
from .totals import is_titled_total, is_total_column

_UNNAMED = re.compile(r"|column \d+|unnamed: \d+|index|#|id|n[or]\.?|row", re.IGNORECASE)
_REMARKS = re.compile(r"(remark|note|comment)s?", re.IGNORECASE)


def _is_index(name: object, values: Floats) -> bool:
    if (values != np.rint(values)).any() or len(np.unique(values)) < len(values):
        return False
    counts_rows = len(values) > 2 and values[0] <= 1 and (np.diff(values) == 1).all()
    return bool(_UNNAMED.fullmatch(str(name)) or counts_rows)


def source_columns(table: Columns, used: Collection[Any]) -> dict[Any, Floats]:
    """Each source's chances: not the columns `used`, nor text, row numbers or totals."""
    chances_by_source = _without_totals(table, _columns_of_numbers(table, used))
    if not chances_by_source:
        raise InputError(f"No column{table.of_file} holds chances, or yes and no, for a source.")
    for name, chances in chances_by_source.items():
        in_range(chances, f"p (column {name!r})", table.place, 1.0)
    return chances_by_source


def _columns_of_numbers(table: Columns, used: Collection[Any]) -> dict[Any, Floats]:
    """The columns of numbers, or of yes and no, that do not number the rows. An empty cell is 0."""
    columns = {}
    answer_columns = []
    for name in table.table.columns:
        if name in used:
            continue
        if table.has_answers(name) and not _REMARKS.fullmatch(str(name)):
            answer_columns.append(name)
        elif table.is_text(name):
            _note_no_source(table, name, "holds no numbers")
            continue
        values = np.nan_to_num(table.chances(name), posinf=np.inf)
        if _is_index(name, values):
            _note_no_source(table, name, "numbers the rows")
        else:
            columns[name] = values
    if answer_columns:
        listed = some_of(answer_columns)
        warn(f"Yes was read as 1 and no as 0 in these columns{table.of_file}: {listed}.")
    return columns


def _without_totals(table: Columns, columns: dict[Any, Floats]) -> dict[Any, Floats]:
    kept = {}
    for name, values in columns.items():
        if is_total_column(name, columns):
            _note_no_source(table, name, "holds totals")
            continue
        if is_titled_total(name):
            warn(f"Column {name!r}{table.of_file} is not the sum of others, so it is a source.")
        kept[name] = values
    return kept


def _note_no_source(table: Columns, name: object, reason: str) -> None:
    warn(f"Column {name!r}{table.of_file} {reason}, so it is not a source.")
