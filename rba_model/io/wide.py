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
    found: dict[Any, Floats] = {}
    answered = []

    def skip(name: object, reason: str) -> None:
        found.pop(name, None)
        warn(f"Column {name!r}{table.of_file} {reason}, so it is not a source.")

    for name in table.table.columns:
        if name in used:
            continue
        if table.has_answers(name) and not _REMARKS.fullmatch(str(name)):
            answered.append(name)
        elif table.is_text(name):
            skip(name, "holds no numbers")
            continue
        found[name] = np.nan_to_num(table.chances(name), posinf=np.inf)
        if _is_index(name, found[name]):
            skip(name, "numbers the rows")
    if answered:
        warn(f"Yes was read as 1 and no as 0 in these columns{table.of_file}: {some_of(answered)}.")
    columns = dict(found)
    for name in columns:
        if is_total_column(name, columns):
            skip(name, "holds totals")
        elif is_titled_total(name):
            warn(f"Column {name!r}{table.of_file} is not the sum of others, so it is a source.")
    if not found:
        raise InputError(f"No column{table.of_file} holds chances, or yes and no, for a source.")
    for name, values in found.items():
        in_range(values, f"p (column {name!r})", table.place, 1.0)
    return found
