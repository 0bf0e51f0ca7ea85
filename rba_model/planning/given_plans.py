"""A plan that someone else has made, for the window of a problem."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from ..explaining.spending import planned_window
from ..language.notation import Notation, Reading
from ..language.plans import Tariff, read_plan
from ..rules.data import ProblemData
from .history import History
from .periods import Periods
from .spend_files import SpendReader


def given_plan(
    table: Any, declared: ProblemData, history: History, periods: Periods, reading: Reading
) -> pd.Series:
    """An amount with no geo, or with no date, is spread as the baseline spreads it."""
    window, about = planned_window(declared, "Reading a plan")
    if str(table).lower().endswith(".json"):
        tariff = Tariff(declared.cost, np.zeros(len(declared.cost)))
        notation = Notation(reading.decimal)
        return declared.series(read_plan(str(table), reading, notation, window.sources, tariff, 0))

    span = periods.window(window.times[: window.planned])
    usual = about.baseline.reshape(window.price.shape)
    by_line = usual.sum(axis=1)
    channel = history.channel_of_line
    by_line = np.where(np.bincount(channel, by_line)[channel] > 0, by_line, 1.0)
    reader = SpendReader(history, periods, span, reading)
    spend = reader.read(table, "the plan", by_line / np.bincount(channel, by_line)[channel])
    reader.note_gaps(spend, span)
    if spend.is_undated:
        warn(f"{spend.name} has no dates, so each total was spread as the baseline spreads it.")
        shape = np.where(usual.any(axis=1, keepdims=True), usual, 1.0)
        amounts = spend.amounts[:, :1] * shape / shape.sum(axis=1, keepdims=True)
        return declared.series(amounts.ravel())
    outside = np.setdiff1d(np.flatnonzero(spend.amounts.any(axis=0)), span)
    if outside.size:
        (day,) = periods.days(outside[0], outside[0] + 1)
        raise InputError(
            f"{spend.name} spends in the period from {day}, but the periods planned start from "
            f"{window.times[0]} to {window.times[window.planned - 1]}. Give the plan's own periods."
        )
    return declared.series(spend.amounts[:, span].ravel())
