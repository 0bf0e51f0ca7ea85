"""The table of sources, which --sources names."""

from __future__ import annotations

import math
from argparse import Namespace
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ...errors import InputError
from ...io.columns import Columns, folded
from ...io.sources import fetch
from ...io.tables import as_text_column
from ...language.notation import Quantity, Reading, flag_of, is_number
from ...language.source_tables import limits_in, load_by_source, source_rows

# The settings that have a flag which may be repeated, and what holds if nothing is said.
DEFAULTS = {
    "cost": 1.0,
    "capacity": math.inf,
    "minimum": 0.0,
    "fixed_cost": 0.0,
    "minimum_if_used": 0.0,
}
# The setting that each usual heading gives.
_USUAL_COLUMNS = {
    **{name: name for name in (*DEFAULTS, "rival", "carry")},
    "max_spend": "capacity",
    "maximum_spend": "capacity",
    "min_spend": "minimum",
    "minimum_spend": "minimum",
}
# Words by which an unused column seems to be meant for a setting.
_LOOKALIKES = {
    "fixed_cost": ("fee", "setup", "fixed"),
    "minimum_if_used": ("minbuy", "minimumbuy"),
    "cost": ("cos", "price"),
    "capacity": ("cap", "max"),
    "minimum": ("min",),
}
# A word this short counts only at the start of a heading: "admin" is no minimum.
_SHORT_WORD = 3

# Amounts by label, from one column or one flag.
Layer = dict[Any, Quantity]


@dataclass
class SourceTable:
    """`layers` has a layer for each column, by the name of its setting."""

    layers: dict[str, list[Layer]] = field(default_factory=dict)
    groups: dict[str, list[Any]] = field(default_factory=dict)
    used_columns: set[str] = field(default_factory=set)


def load_source_table(arguments: Namespace, reading: Reading) -> pd.DataFrame:
    return load_by_source(fetch(arguments.sources), reading, _wanted_columns(arguments))


def read_source_table(
    loaded: pd.DataFrame,
    arguments: Namespace,
    reading: Reading,
    periods: list[Any],
    sources: pd.Index | None,
) -> SourceTable:
    """`sources`, if any are known, help to find the column of labels."""
    rows = source_rows(loaded, reading, _wanted_columns(arguments), periods, sources)
    rows.check_distinct(may_name_periods=bool(periods))
    table = rows.table
    setting_by_column = _settings_in(table, arguments)
    _check_columns(table, setting_by_column, arguments)

    source_table = SourceTable(used_columns=set(setting_by_column))
    for column, name in setting_by_column.items():
        source_table.layers.setdefault(name, []).append(limits_in(rows, column, name))
    if table.has("group"):
        for row, group in enumerate(as_text_column(table.column("group"))):
            source_table.groups.setdefault(group, []).extend(rows.labels(row))
    return source_table


def _flagged_columns(arguments: Namespace) -> dict[str, str]:
    """The setting for each text, as in --cost COLUMN, that may name a column."""
    setting_by_column = {}
    for name in DEFAULTS:
        for text in getattr(arguments, name) or []:
            if not is_number(text):
                setting_by_column[text] = name
    return setting_by_column


def _wanted_columns(arguments: Namespace) -> list[str]:
    return [*_USUAL_COLUMNS, *_flagged_columns(arguments)]


def _settings_in(table: Columns, arguments: Namespace) -> dict[str, str]:
    """The setting that each column gives. One that a flag names replaces its namesake."""
    flagged = {
        column: name for column, name in _flagged_columns(arguments).items() if table.has(column)
    }
    usual = {
        column: name
        for column, name in _USUAL_COLUMNS.items()
        if column not in flagged.values() and table.has(column)
    }
    return usual | flagged


def _check_columns(table: Columns, setting_by_column: dict[str, str], arguments: Namespace) -> None:
    """Refuse a table that says nothing, or in which a setting seems to be overlooked."""
    path = arguments.sources
    used = {"group", *map(folded, [*setting_by_column, *table.keys])}
    unused = [column for column in table.table.columns if folded(column) not in used]
    if not setting_by_column and not table.has("group"):
        raise InputError(
            f"{path} needs one of the columns cost, capacity, minimum, max_spend, min_spend, "
            f"fixed_cost, minimum_if_used, group or rival, but has {unused}. Rename one, or "
            "name it as in --cost COLUMN."
        )
    unset = [
        name
        for name in _LOOKALIKES
        if name not in setting_by_column.values() and not getattr(arguments, name)
    ]
    for column in unused:
        for name in unset:
            if _looks_like(column, name) and not table.is_text(column):
                raise InputError(
                    f"Column {column!r} of {path} would be ignored. Say {flag_of(name)} {column!r} "
                    "to use it, or remove it."
                )
    table.note_unused([*setting_by_column, "group"], "To use one of numbers, name it in a flag.")


def _looks_like(column: str, name: str) -> bool:
    heading = folded(column)
    words = _LOOKALIKES[name]
    if heading.startswith(words):
        return True
    return any(word in heading for word in (name, *words) if len(word) > _SHORT_WORD)
