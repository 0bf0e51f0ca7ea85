"""An answer on standard output, in words or as JSON."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Sequence

import pandas as pd

from ..errors import warn
from ..problems.problem import Declared
from ..reports import scope
from ..reports.figures import as_table, number
from ..reports.records import plain


def show(arguments: Namespace, record: object, words: str, limits: Sequence[str] = ()) -> None:
    """Print the `record` with --json, and else the `words`, with the limits as understood."""
    if arguments.json:
        _print_json(record, limits)
        return
    lines = [words]
    if limits:
        lines += ["", "Limits, as understood"]
        lines += [f"  {number(limit)}" for limit in limits]
    print("\n".join(lines))


def _print_json(record: object, limits: Sequence[str]) -> None:
    if limits and isinstance(record, dict):
        record = record | {"limits": list(limits)}
    elif limits:  # A list of rows has no place for them.
        warn(f"The limits were understood as: {'; '.join(limits)}.")
    print(json.dumps(plain(record), indent=2, allow_nan=False))


def table_with_notes(table: pd.DataFrame, problem: Declared | None) -> str:
    """The table, and under it what its values are and why any row has none."""
    notes = []
    if problem is not None:
        notes.append(f"  {scope.legend(problem._declared)}")
    row_names = table.index if table.index.name else table.iloc[:, 0]
    for name, note in zip(row_names, table.get("note", ())):
        if note:
            notes.append(f"  {number(name)}: {note}")
    figures = as_table(table.drop(columns="note", errors="ignore"), len(table))
    if not notes:
        return figures
    return "\n".join([figures, "", *notes])
