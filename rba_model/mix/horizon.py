"""The periods that follow a fit's data. Their number is checked before any label is made."""

from __future__ import annotations

import numbers
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..base.calendar import following, period_labels, readings_of
from ..base.checks import count, some_of
from ..errors import InputError

# The last day that every release of pandas can hold.
_LAST_DAY = date(2262, 4, 11)
# Months differ in length, so a count from the usual period may be off by this factor.
_UNEVEN = 1.04
# A message shows this many periods.
_SHOWN = 3


class Horizon:
    """The calendar that continues a fit's dates. `past` has those dates as labels."""

    def __init__(self, dates: pd.DatetimeIndex) -> None:
        self.past = [day.date().isoformat() for day in dates]
        self._end = dates[-1].date()
        gaps = np.diff([day.toordinal() for day in dates])
        self._days_in_period = max(float(np.median(gaps)), 1.0) if len(gaps) else 1.0
        days_left = (_LAST_DAY - self._end).days
        self.most_periods = int(days_left / self._days_in_period / _UNEVEN**2)

    def check(self, periods: int, name: str) -> None:
        if periods > self.most_periods:
            raise InputError(
                f"{name} would take the plan {periods:,} periods past the model's data; the limit "
                f"is {self.most_periods:,}. Use fewer periods."
            )

    def planned(self, periods: Any) -> list[Any]:
        """The model's own next periods: other labels, such as months, would hide their length."""
        if isinstance(periods, numbers.Number):
            number = count(periods, "periods")
            self.check(number, "periods")
            return following(self.past, number)
        if ends := _ends_of_range(periods):
            first, last = ends
            rough_count = max(int((last - self._end).days / self._days_in_period), 0)
            self.check(rough_count, "periods")
            if ":" not in periods:  # it names no step of its own
                return self._between(first, last, rough_count, periods)
        labels = period_labels(periods)
        self.check(len(labels), "periods")
        readings = [[day.isoformat() for day in days] for days in readings_of(labels)]
        if following(self.past, len(labels)) not in readings:
            raise self._not_next(some_of(labels, _SHOWN))
        return labels

    def with_after(self, planned: list[Any], after: int) -> list[Any]:
        """The planned periods, and so many more."""
        if planned == following(self.past, len(planned)):
            return planned + following(self.past + planned, after)
        # The user wrote the dates in another way, so the later ones continue from those alone.
        return planned + following(planned, after)

    def _between(self, first: date, last: date, rough_count: int, asked: str) -> list[Any]:
        """The next periods up to `last`. The range must begin after the data and skip none."""
        later = following(self.past, int(_UNEVEN * rough_count) + 2)
        if not self.past[-1] < first.isoformat() <= later[0] <= last.isoformat():
            raise self._not_next(asked)
        return [day for day in later if day <= last.isoformat()]

    def _not_next(self, asked: str) -> InputError:
        next_periods = ", ".join(following(self.past, _SHOWN))
        return InputError(
            f"The data ends on {self.past[-1]}, so a plan is for the model's next periods, which "
            f"begin {next_periods}; not for {asked}. Give their number, or dates."
        )


def _ends_of_range(periods: Any) -> list[date] | None:
    """The two dates of FIRST..LAST or of FIRST..LAST:STEP."""
    if not isinstance(periods, str) or periods.count("..") != 1:
        return None
    ends = periods.partition(":")[0].split("..")
    readings = readings_of(end.strip() for end in ends)
    if len(readings) == 1 and len(readings[0]) == 2:
        return readings[0]
    return None
