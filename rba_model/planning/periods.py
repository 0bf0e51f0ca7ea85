"""A model's periods by number: from 0 for the data's first, and on past its end."""

from __future__ import annotations

import bisect
import numbers
from collections.abc import Iterable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..base.calendar import following, readings_of
from ..base.checks import as_text, count, some_of
from ..base.dates import Style, spans_of
from ..errors import InputError
from ..mix.horizon import Horizon

_DAYS_IN_A_YEAR = 365.25
# Daily spend follows the week, so a year of days is 52 weeks.
_DAYS_IN_WHOLE_WEEKS = 364
_YEARS = range(1990, 2100)  # such a number is a year, and no count of periods
_SHORTEST_PERIODS = 0.9  # a month may be this share of the usual one


def span_of(label: Any) -> tuple[date, date] | None:
    """The first and the last day of a date, a month, a quarter or a year that names its year."""
    readings = readings_of([label])
    if len(readings) > 1:
        raise InputError(f"The date {as_text(label)!r} is ambiguous. Write it as 2027-01-31.")
    if readings:
        return readings[0][0], readings[0][0]
    text = as_text(label).strip()
    if text.isdecimal() and len(text) == 4:
        return date(int(text), 1, 1), date(int(text), 12, 31)
    # A label that names no year has a span in each of two years, and is refused.
    spans = spans_of(text, Style(False, False), range(2000, 2002))
    return (spans[0].first, spans[0].last) if len(spans) == 1 else None


class Periods:
    def __init__(self, dates: pd.DatetimeIndex) -> None:
        self._horizon = Horizon(dates)
        self._days = list(self._horizon.past)
        self.known = len(self._days)  # how many the data has
        gaps = np.diff([day.toordinal() for day in dates])
        self.length = float(np.median(gaps)) if len(gaps) else 1.0  # in days
        self.in_a_year = max(round(_DAYS_IN_A_YEAR / self.length), 1)
        if self.length == 1:
            self.in_a_year = _DAYS_IN_WHOLE_WEEKS

    def days(self, first: int, stop: int) -> list[str]:
        """The days on which these periods start, as text."""
        if stop > len(self._days):
            self._horizon.check(stop - self.known, "periods")
            past = self._horizon.past
            self._days = past + following(past, stop - self.known)
        return self._days[first:stop]

    def starting_in(self, first: date, last: date) -> range:
        beyond = (last - date.fromisoformat(self._days[self.known - 1])).days
        self.days(0, self.known + max(int(beyond / self.length / _SHORTEST_PERIODS), 0) + 1)
        begin = bisect.bisect_left(self._days, first.isoformat())
        return range(begin, bisect.bisect_right(self._days, last.isoformat()))

    def window(self, stated: Any) -> range:
        """From a count of the next periods, a range of dates, a quarter or the like, or dates."""
        if self.known < 2:
            raise InputError("The model has only one date, so the length of a period is unknown.")
        if isinstance(stated, str) and stated.strip().isdecimal():
            stated = int(stated)
        if isinstance(stated, numbers.Integral) and stated in _YEARS:
            stated = str(stated)
        if isinstance(stated, numbers.Number):
            window = range(self.known, self.known + count(stated, "periods"))
            self.days(window.start, window.stop)
            return window
        if isinstance(stated, str) and "," in stated and span_of(stated) is None:
            stated = stated.split(",")
        if isinstance(stated, Iterable) and not isinstance(stated, str):
            return self._listed(list(stated))
        ends = [span_of(end) for end in as_text(stated).split("..")]
        if len(ends) > 2 or ends[0] is None or ends[-1] is None:
            raise InputError(
                f"Cannot read the periods {stated!r}. Give a count such as 13, dates such as "
                "2027-04-01..2027-06-30, or a quarter such as 2027-Q2."
            )
        return self._between(ends[0][0], ends[-1][1], as_text(stated))

    def _between(self, first: date, last: date, asked: str) -> range:
        if last < first:
            raise InputError(f"The periods {asked} end before they begin.")
        days_early = (date.fromisoformat(self._days[0]) - first).days
        if days_early >= self.length:
            raise InputError(f"The periods {asked} begin before the data does, on {self._days[0]}.")
        window = self.starting_in(first, last)
        if not window:
            nearest = " and ".join(self.days(max(window.start - 1, 0), window.start + 1))
            raise InputError(f"No period starts within {asked}; the nearest start on {nearest}.")
        return window

    def _listed(self, labels: list[Any]) -> range:
        readings = readings_of(labels) if labels else []
        for days in readings:
            window = self._between(min(days), max(days), some_of(labels))
            if self.days(window.start, window.stop) == [day.isoformat() for day in days]:
                return window
        raise InputError(
            f"The periods {some_of(labels)} are not the first days of periods in a row. For all "
            "the periods between two dates, write 2027-04-01..2027-06-30."
        )

    def latest_in_the_data(self, period: int) -> int | None:
        """The period itself, or the same one in the latest year that the data has."""
        years_back = max(-((self.known - 1 - period) // self.in_a_year), 0)
        earlier = period - years_back * self.in_a_year
        return earlier if earlier >= 0 else None
