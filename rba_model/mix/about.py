"""What results know of a fitted model and of a planner's plan, beside its draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats
from ..errors import InputError, unknown
from ..models.model import About
from .window import Window

TIME_KEYS = ("period", "month", "quarter")


@dataclass(frozen=True)
class AboutSome(About):
    """Of scenarios that are only some of a fit's draws."""

    all_draws: Window
    used: int


@dataclass(frozen=True)
class AboutPlan(About):
    """Of `Mix.plan`. The arrays are per source."""

    dims: tuple[str, ...]  # the names of a line's labels after the channel
    baseline: Floats  # with the actual spend where that is known
    baseline_name: str
    usual_cost: float  # of the baseline with no actual spend, which per cents refer to
    is_spent: Flags
    understood: tuple[str, ...]  # the arguments, in words


def quarter_of(day: str) -> str:
    return f"{day[:4]}-Q{(int(day[5:7]) + 2) // 3}"


def cell_keys(lines: list[tuple[Any, ...]], dims: tuple[str, ...], days: list[str]) -> pd.DataFrame:
    """A row for each cell, with its channel, its other labels, its period, month and quarter."""
    by_line = pd.DataFrame(lines, columns=["channel", *dims], dtype=object)
    by_time = pd.DataFrame({"period": days, "month": [day[:7] for day in days]}, dtype=object)
    by_time["quarter"] = pd.Series(map(quarter_of, days), dtype=object)
    line, time = np.divmod(np.arange(len(lines) * len(days)), len(days))
    sides = [by_line.iloc[line], by_time.iloc[time]]
    return pd.concat([side.reset_index(drop=True) for side in sides], axis=1)


def key_names(stated: Any, dims: tuple[str, ...], what: str) -> list[str]:
    """The columns of `cell_keys` that the user means. "geo" stands for a dimension of any name."""
    if isinstance(stated, str):
        stated = stated.split(",")
    if not np.iterable(stated) or not all(isinstance(key, str) for key in stated):
        raise InputError(f"{what} takes names such as 'channel' and 'month', not {stated!r}.")
    known = ["channel", *dims, *TIME_KEYS]
    names = []
    for key in (key.strip() for key in stated):
        if key in known:
            names.append(key)
        elif key == "geo" and dims:
            names.append(dims[0])
        elif key == "geo":
            raise InputError(f"{what} names 'geo', but this model has no geos.")
        elif key in ("week", "day", "date"):
            raise InputError(f"In {what}, say 'period' for the model's own periods, not {key!r}.")
        else:
            raise unknown("key", key, known, f" in {what}")
    return list(dict.fromkeys(names))
