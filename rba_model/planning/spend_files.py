"""Actual spend and baselines as planners export them: by day, week or month, in any layout."""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats
from ..base.checks import OVER_TIME, as_text, some_of
from ..errors import InputError, kept_warnings, unknown, warn
from ..io.columns import folded
from ..io.sources import File, fetch
from ..language.notation import Reading
from ..language.plan_tables import Plan
from ..language.source_tables import OffCalendarError
from ..language.spend_tables import spend_from_table
from .history import History
from .periods import Periods

# A table may reach so many years past the window.
_YEARS_AHEAD = 2


class Spend(NamedTuple):
    """The arrays are lines × periods, from the data's first period on."""

    name: str
    amounts: Floats
    is_listed: Flags
    last_day: date | None  # if the table is by day
    is_undated: bool  # whether it has only a total for each line, in period 0

    @property
    def periods(self) -> range:
        """From the first that it lists to the last."""
        listed = np.flatnonzero(self.is_listed.any(axis=0))
        return range(int(listed[0]), int(listed[-1]) + 1)


def _as_file(table: Any, what: str) -> File:
    """A table in Python goes the same way as one in a file."""
    if isinstance(table, str | os.PathLike):
        return fetch(table)
    if not isinstance(table, pd.DataFrame | pd.Series):
        table = getattr(table, "allocation", table)
    if isinstance(table, Mapping):
        has_columns = any(np.ndim(column) for column in table.values())
        table = pd.DataFrame(table) if has_columns else pd.Series(dict(table))
    if isinstance(table, pd.Series):
        labels = [label if isinstance(label, tuple) else (label,) for label in table.index]
        keys = pd.DataFrame(labels).add_prefix("label ")
        if all(_is_a_day(as_text(label[-1])) for label in labels):
            keys = keys.rename(columns={keys.columns[-1]: "period"})
        table = keys.assign(spend=table.to_numpy())
    elif not isinstance(table, pd.DataFrame):
        raise InputError(f"{what} must be a table or a file's name, not {type(table).__name__}.")
    table = table.set_axis(map(as_text, table.columns), axis=1)
    if table.index.name is None and all(_is_a_day(as_text(label)) for label in table.index):
        table = table.rename_axis("period")
    has_labels = table.index.names != [None] or table.index.dtype.kind != "i"
    return File(what, table.to_csv(index=has_labels).encode(), "text")


def _with_its_day(label: Any, days: list[str], name: str) -> Any:
    """A plan table has a source's period at the end of its name."""
    line, _, day = label.rpartition(", ") if isinstance(label, str) else ("", "", "")
    if not line or not _is_a_day(day):
        return label
    if day not in days:
        raise OffCalendarError(name, day, "begins none of the periods")
    return line, day


class SpendReader:
    def __init__(self, history: History, periods: Periods, window: range, reading: Reading) -> None:
        self._history = history
        self._periods = periods
        self._window = window
        self._reading = reading
        self._stop = max(window.stop, periods.known) + _YEARS_AHEAD * periods.in_a_year
        cells = [
            (*line, day)
            for line in history.fit.lines
            for day in periods.days(window.start, window.stop)
        ]
        self._sources = pd.Index(cells, tupleize_cols=False, name=OVER_TIME)
        self._lines_named: dict[str, list[int]] = {}
        for place, line in enumerate(history.fit.lines):
            self._lines_named.setdefault(as_text(line[0]), []).append(place)
        for place, line in enumerate(history.fit.lines):
            self._lines_named[as_text(line)] = [place]

    def _plan(self, file: File, days: list[str]) -> Plan:
        """Warnings are given only if this reading of the table's dates works."""
        with kept_warnings() as notes:
            plan = spend_from_table(file, self._reading, self._sources, days)
        for note in notes:
            warn(note)
        return {_with_its_day(label, days, file.name): amount for label, amount in plan.items()}

    def read(self, table: Any, what: str, geo_shares: Floats) -> Spend:
        """A channel's amount with no geo is divided by `geo_shares`, which are per line."""
        file = _as_file(table, what)
        periods = self._periods
        days = periods.days(0, self._stop)
        # A date without a year is sought near the window first.
        near = days[min(self._window.start, periods.known) : self._window.stop + 1]
        misfit = None
        for tried in (near, days):
            try:
                return self._spend(file.name, self._plan(file, tried), days, geo_shares)
            except OffCalendarError as failure:
                misfit = failure
        assert misfit is not None
        every_day = pd.date_range(days[0], days[-1]).strftime("%Y-%m-%d").tolist()
        try:
            by_day = self._plan(file, every_day)
        except OffCalendarError as failure:
            # The misfit among periods may be a good day, and this one is none.
            raise self._outside(failure, days) from None
        listed = sorted({date.fromisoformat(label[-1]) for label in by_day})
        gaps = [(later - day).days for day, later in itertools.pairwise(listed)]
        if not gaps or min(gaps) >= periods.length * 0.9:  # then each date stands for a period
            raise InputError(
                f"{misfit} A table by period must be dated as the model's periods are, and theirs "
                f"start on {some_of(near, 3)}."
            )
        with_spend = [label[-1] for label, amount in by_day.items() if amount.value]
        last_day = date.fromisoformat(max(with_spend)) if with_spend else listed[-1]
        if listed[0].isoformat() not in days:
            warn(f"{file.name} begins within a period, whose earlier days were read as 0.")
        return self._spend(file.name, by_day, days, geo_shares)._replace(last_day=last_day)

    def _outside(self, misfit: OffCalendarError, days: list[str]) -> InputError:
        return InputError(
            f"In {misfit.place}, {misfit.label!r} is no date from {days[0]} to {days[-1]}."
        )

    def _lines_of(self, label: Any, name: str) -> list[int]:
        text = as_text(label)
        if text in self._lines_named:
            return self._lines_named[text]
        # Neither case and punctuation count, nor the order of a channel and its geo.
        spellings = {folded(text)}
        if isinstance(label, tuple):
            spellings.add(folded(as_text(label[::-1])))
        alike = [known for known in self._lines_named if folded(known) in spellings]
        if len(alike) != 1:
            raise unknown("channel", text, self._lines_named, f" in {name}")
        return self._lines_named[alike[0]]

    def _spend(self, name: str, plan: Plan, days: list[str], geo_shares: Floats) -> Spend:
        amounts = np.zeros((len(geo_shares), len(days)))
        is_listed = np.zeros(amounts.shape, bool)
        is_dated = [isinstance(label, tuple) and _is_a_day(label[-1]) for label in plan]
        is_undated = not any(is_dated)
        lines_of: dict[Any, list[int]] = {}
        starts = np.array(days)
        for (label, amount), has_a_day in zip(plan.items(), is_dated):
            line = label
            period = 0
            if has_a_day:
                line = label[0] if len(label) == 2 else label[:-1]
                period = int(np.searchsorted(starts, label[-1], side="right")) - 1
            elif not is_undated:
                raise InputError(f"{name} has an amount for {as_text(label)} with no date.")
            if line not in lines_of:
                lines_of[line] = self._lines_of(line, name)
            lines = lines_of[line]
            amounts[lines, period] += amount.value * (geo_shares[lines] if len(lines) > 1 else 1.0)
            is_listed[lines, period] = True
        if any(len(lines) > 1 for lines in lines_of.values()):
            warn(
                f"{name} has no geos, so each amount was divided among them as it was in the past."
            )
        return Spend(name, amounts, is_listed, None, is_undated)

    def without_empty_end(self, spend: Spend) -> Spend:
        """A pacing sheet has rows for the periods to come, with nothing in them."""
        with_spend = np.flatnonzero(spend.amounts.any(axis=0))
        if not with_spend.size or with_spend[-1] + 1 == spend.periods.stop:
            return spend
        stop = int(with_spend[-1]) + 1
        (day,) = self._periods.days(stop, stop + 1)
        warn(f"{spend.name} has no spend from {day} on, so those periods are still to be planned.")
        is_listed = spend.is_listed.copy()
        is_listed[:, stop:] = False
        return spend._replace(is_listed=is_listed)

    def with_whole_periods(self, spend: Spend, usual: Floats) -> Spend:
        """A table by day may end within a period. Its other days get their share of `usual`."""
        last = spend.periods.stop - 1
        start, next_start = map(date.fromisoformat, self._periods.days(last, last + 2))
        if spend.last_day is None or last >= usual.shape[1]:
            return spend
        days_left = (next_start - spend.last_day).days - 1
        if days_left <= 0:
            return spend
        amounts = spend.amounts.copy()
        amounts[:, last] += usual[:, last] * days_left / (next_start - start).days
        warn(
            f"{spend.name} ends on {spend.last_day}, within the period from {start}. That period "
            f"is fixed too, with the baseline's spend for its last {days_left} days."
        )
        return spend._replace(amounts=amounts)

    def note_gaps(self, spend: Spend, periods: range) -> None:
        """Exports leave out rows without spend. A whole channel or period is worth a word, and so
        is a channel that stops before the others."""
        history = self._history
        listed = spend.is_listed if spend.is_undated else spend.is_listed[:, periods]
        days = self._periods.days(periods.start, periods.stop)
        with_rows = np.flatnonzero(listed.any(axis=0))
        lacking = []
        for place, channel in enumerate(history.channels):
            of_channel = np.flatnonzero(listed[history.channel_of_line == place].any(axis=0))
            if not of_channel.size:
                lacking.append(channel)
            elif of_channel[-1] < with_rows[-1]:
                lacking.append(f"{channel} from {days[of_channel[-1] + 1]} on")
        if not spend.is_undated:
            lacking += [days[period] for period in np.flatnonzero(~listed.any(axis=0))]
        if lacking:
            warn(f"{spend.name} has nothing for {some_of(lacking)}, which was read as 0.")


def _is_a_day(label: Any) -> bool:
    try:
        date.fromisoformat(label)
    except (TypeError, ValueError):
        return False
    return True
