"""A result as a file."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import pandas as pd

from ..base.checks import as_text, timeless
from ..errors import InputError
from ..io.writing import replacing, write_csv, write_xlsx
from . import text
from .comparisons import remarks
from .gains import gain
from .records import Figures, Reasons
from .words import is_over_time

# The version of the plan table, which `--baseline` and `--allocation` read back.
PLAN_FORMAT = 1
_MOST_TARGETS = 20_000


def save(result: Figures, explained: Reasons, path: str | PathLike[str]) -> None:
    suffix = Path(str(path)).suffix.lower()
    if suffix == ".csv":
        write_csv(_plan_table(result, explained), path)
    elif suffix == ".xlsx":
        write_xlsx(_sheets(result, explained), path)
    elif suffix in (".html", ".htm"):
        from .page import full

        with replacing(path) as scratch:
            scratch.write_text(full(result, explained), encoding="utf-8")
    else:
        raise InputError(
            f"Cannot tell what to write to {path}: end its name in .csv, .xlsx or .html."
        )


def _plan_table(result: Figures, explained: Reasons) -> pd.DataFrame:
    table = explained.sources.assign(format=PLAN_FORMAT)
    if is_over_time(result):
        table[["label", "period"]] = [
            [as_text(timeless(source)), as_text(source[-1])] for source in table.index
        ]
    return table


def _sheets(result: Figures, explained: Reasons) -> dict[str, pd.DataFrame]:
    """A workbook's tables by title. Empty ones are left out."""
    summary = [("status", getattr(result, "status", "evaluated"))]
    summary += [("gain", sentence) for sentence in gain(explained, result)]
    summary += text.facts(result)
    summary += remarks(explained)
    targets_title = "targets"
    if len(explained.targets) > _MOST_TARGETS:
        targets_title = f"first {_MOST_TARGETS:,} targets"
    sheets = {
        "plan": _plan_table(result, explained),
        "calendar": text.calendar(result) if is_over_time(result) else pd.DataFrame(),
        "summary": pd.DataFrame(summary, columns=["item", "meaning"]),
        "changes": explained.changes,
        "worst case": explained.worst_case,
        "constraints": explained.constraints,
        "prices": explained.prices,
        targets_title: explained.targets.head(_MOST_TARGETS),
    }
    return {title: frame for title, frame in sheets.items() if len(frame)}
