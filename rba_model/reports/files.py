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
    plan = explained.sources.assign(format=PLAN_FORMAT)
    if over_time := is_over_time(result):
        plan[["label", "period"]] = [
            [as_text(timeless(source)), as_text(source[-1])] for source in plan.index
        ]
    if suffix == ".csv":
        write_csv(plan, path)
    elif suffix == ".xlsx":
        summary = pd.DataFrame(
            [
                ("status", getattr(result, "status", "evaluated")),
                *(("gain", sentence) for sentence in gain(explained, result)),
                *text.facts(result),
                *remarks(explained),
            ],
            columns=["item", "meaning"],
        )
        cut = len(explained.targets) > _MOST_TARGETS
        targets = f"first {_MOST_TARGETS:,} targets" if cut else "targets"
        sheets = {
            "plan": plan,
            "calendar": text.calendar(result) if over_time else (),
            "summary": summary,
            "changes": explained.changes,
            "worst case": explained.worst_case,
            "constraints": explained.constraints,
            "prices": explained.prices,
            targets: explained.targets.head(_MOST_TARGETS),
        }
        write_xlsx({title: frame for title, frame in sheets.items() if len(frame)}, path)
    elif suffix in (".html", ".htm"):
        from .page import full

        with replacing(path) as scratch:
            scratch.write_text(full(result, explained), encoding="utf-8")
    else:
        raise InputError(
            f"Cannot tell what to write to {path}: end its name in .csv, .xlsx or .html."
        )
