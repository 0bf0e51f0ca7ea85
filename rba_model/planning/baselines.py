"""What would be spent without the plan, and what has been spent already."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..errors import InputError, warn
from .history import History
from .periods import Periods
from .spend_files import Spend, SpendReader


def line_weights(history: History, past_spend: Floats) -> Floats:
    """Per line, its spend of late. A channel that had none takes that of all the data, or else that
    of the other channels in each geo."""
    geo_of_line = np.unique([str(line[1:]) for line in history.fit.lines], return_inverse=True)[1]
    ever = past_spend.sum(axis=0)
    weights: Floats = past_spend[history.recent].sum(axis=0)
    for others in (ever, 1e-9 * np.bincount(geo_of_line, ever)[geo_of_line], np.ones(len(ever))):
        has_none = np.bincount(history.channel_of_line, weights)[history.channel_of_line] == 0
        weights = np.where(has_none, others, weights)
    return weights


class Baseline:
    """Arrays are lines × periods, from the data's first to `stop`. `usual` sets the `name`."""

    def __init__(
        self,
        history: History,
        periods: Periods,
        window: range,
        stop: int,
        past_spend: Floats,
        reader: SpendReader,
    ) -> None:
        self._history = history
        self._periods = periods
        self._window = window
        self._stop = stop
        self._past = past_spend.T
        self._reader = reader
        self.line_weights = line_weights(history, past_spend)
        by_channel = np.bincount(history.channel_of_line, self.line_weights)
        self._geo_shares = self.line_weights / by_channel[history.channel_of_line]
        self.notes: list[str] = []
        self.name = ""
        self.in_words = ""

    def _average(self) -> Floats:
        mean = self._past[:, self._history.recent].mean(axis=1)
        return np.repeat(mean[:, None], self._stop, axis=1)

    def _last_year(self) -> tuple[Floats, list[int]]:
        """Also the periods of the window for which the data has no earlier year."""
        spend = self._average()
        lacking = []
        for period in range(self._stop):
            earlier = self._periods.latest_in_the_data(period)
            if earlier is not None:
                spend[:, period] = self._past[:, earlier]
            elif period in self._window:
                lacking.append(period)
        return spend, lacking

    def usual(self, stated: Any) -> Floats:
        window = self._window
        last_year, lacking = self._last_year()
        is_a_word = isinstance(stated, str) and stated in ("last year", "average")
        if not is_a_word:
            self.name = "your baseline"
            return self._from_table(stated, last_year)
        if stated == "average" or len(lacking) == len(window):
            self.name = "the average spend"
            self.in_words = "the average spend of the data's last year, in each period"
        elif window.stop <= self._periods.known:
            self.name = "the actual spend"
            self.in_words = "what was spent"
        else:
            self.name = "last year's spend"
            earlier = self._periods.latest_in_the_data(window.stop - 1) or 0
            (day,) = self._periods.days(earlier, earlier + 1)
            self.in_words = f"what was spent in the same periods of an earlier year, up to {day}"
        if stated == "average":
            return self._average()
        if lacking:
            self.notes.append(
                f"The data has no earlier year for {len(lacking):,} of the {len(window):,} "
                "periods, so the baseline there is the data's average spend."
            )
        return last_year

    def _from_table(self, table: Any, last_year: Floats) -> Floats:
        """Outside the periods that the table spans, the baseline is last year's."""
        window = self._window
        spend = self._reader.read(table, "the baseline", self._geo_shares)
        self.in_words = f"as in {spend.name}"
        usual = last_year.copy()
        self._reader.note_gaps(spend, window)
        if spend.is_undated:
            warn(f"{spend.name} has no dates, so each amount was read as a total for the window.")
            usual[:, window] = spend.amounts[:, :1] / len(window)
            return usual
        if not spend.is_listed[:, window].any():
            days = self._periods.days(spend.periods.start, spend.periods.stop)
            raise InputError(
                f"{spend.name} is for {days[0]} to {days[-1]}, and has nothing in the window. Date "
                "it as the window is, or take last year's spend as the baseline."
            )
        first = min(spend.periods.start, window.start)
        stop = min(max(spend.periods.stop, window.stop), self._stop)
        usual[:, first:stop] = spend.amounts[:, first:stop]
        return usual

    def actual(self, spent: Any, usual: Floats) -> tuple[Floats, Any]:
        """What was spent, and for each period whether that is known."""
        known = min(self._periods.known, self._stop)
        actual = np.zeros((len(self._past), self._stop))
        actual[:, :known] = self._past[:, :known]
        is_known = np.arange(self._stop) < known
        if spent is None:
            return actual, is_known
        spend = self._reader.with_whole_periods(self._since_the_data(spent), usual)
        # A window whose first periods have no rows had no spend in them.
        first = max(min(spend.periods.start, self._window.start), self._periods.known)
        periods = range(first, max(min(spend.periods.stop, self._stop), first))
        self._reader.note_gaps(spend, periods)
        actual[:, periods] = spend.amounts[:, periods]
        is_known[periods] = True
        return actual, is_known

    def _since_the_data(self, spent: Any) -> Spend:
        spend = self._reader.read(spent, "spent", self._geo_shares)
        if spend.is_undated:
            raise InputError(f"{spend.name} needs a date for each amount. Add a column of them.")
        spend = self._reader.without_empty_end(spend)
        known = self._periods.known
        (last,) = self._periods.days(known - 1, known)
        if spend.periods.stop <= known:
            raise InputError(
                f"{spend.name} has nothing after the data's last period, {last}. It is for what "
                "was spent since then."
            )
        if spend.periods.start < known:
            warn(f"Up to the period from {last}, the model's own data is used, not {spend.name}.")
        return spend
