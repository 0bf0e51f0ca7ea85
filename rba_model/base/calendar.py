"""Periods as people write them: counts, ranges of dates, and the periods that follow."""

from __future__ import annotations

import itertools
import numbers
import re
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Any, NamedTuple

from ..errors import InputError
from .checks import as_text, count, label_index
from .dates import date_of, month_end, months_later

# Beyond this, the labels alone would fill the memory.
MOST_PERIODS = 1_000_000
_DAYS_IN_A_MONTH = 30.4
_SHORTEST_MONTH = 28
_RANGE = re.compile(
    r"(?P<first>.+?)\s*\.\.\s*(?P<last>[^:]+?)\s*"
    r"(?::\s*(?P<multiple>\d*)\s*(?P<step>[a-z]+?)s?)?"
)


class _Step(NamedTuple):
    """The time from one period to the next, in either days or months."""

    days: int = 0
    months: int = 0

    def after(self, day: date, times: int) -> date:
        """Raises ValueError or OverflowError past the year 9999."""
        if self.months:
            return months_later(day, self.months * times)
        return day + timedelta(self.days * times)


_STEPS = {
    "day": _Step(days=1),
    "week": _Step(days=7),
    "month": _Step(months=1),
    "quarter": _Step(months=3),
    "year": _Step(months=12),
}


def _check_count(periods: int, what: str = "periods") -> None:
    if periods > MOST_PERIODS:
        raise InputError(f"There can be at most {MOST_PERIODS:,} {what}, not {periods:,}.")


def readings_of(labels: Iterable[Any]) -> list[list[date]]:
    """The distinct ways to read all these labels as dates: none, one, or two."""
    listed = list(labels)
    readings = []
    for day_first in (False, True):
        dates = _as_dates(listed, day_first)
        if dates is not None and dates not in readings:
            readings.append(dates)
    return readings


def _as_dates(labels: list[Any], day_first: bool) -> list[date] | None:
    """The labels as dates, or None if any is not one."""
    dates = []
    for label in labels:
        day = date_of(label, day_first)
        if day is None:
            return None
        dates.append(day)
    return dates


def date_range(text: str, usual_step: str = "week") -> list[str]:
    """FIRST..LAST, or FIRST..LAST:STEP with a step such as day, month or 2week."""
    parts = _RANGE.fullmatch(text.strip())
    if parts is None:
        raise _unreadable_range(text, usual_step)
    readings = readings_of([parts["first"], parts["last"]])
    step = _STEPS.get(parts["step"] or usual_step)
    if len(readings) != 1 or step is None:
        raise _unreadable_range(text, usual_step)
    first, last = readings[0]
    multiple = count(int(parts["multiple"] or 1), "The step of the periods")
    if last < first:
        raise InputError(f"The periods {text!r} end before they begin.")

    if step.months:
        months = 12 * (last.year - first.year) + last.month - first.month
        steps = months // (step.months * multiple)
    else:
        steps = (last - first).days // (step.days * multiple)
    _check_count(steps + 1)
    days = (step.after(first, multiple * i) for i in range(steps + 1))
    # A step into the last month may land after the last day.
    return [day.isoformat() for day in days if day <= last]


def _unreadable_range(text: str, usual_step: str) -> InputError:
    return InputError(
        f"Cannot read the periods {text!r}. Write a range as 2027-01-04..2027-03-29, and after "
        f"a colon any step other than a {usual_step}: {', '.join(_STEPS)} or 2weeks."
    )


def period_labels(periods: Any) -> list[Any]:
    """From a count, a range of dates, or the labels themselves."""
    if isinstance(periods, str) and ".." in periods:
        return list(date_range(periods))
    if isinstance(periods, numbers.Number):
        period_count = count(periods, "periods")
        _check_count(period_count)
        periods = range(period_count)
    labels = list(label_index(periods, None, "period"))
    if not labels:
        raise InputError("periods is empty; give a number of periods, or their labels.")
    return labels


def following(labels: list[Any], more: int) -> list[Any]:
    """Labels for the periods after these: further numbers or dates, or else "last+1" and so on."""
    _check_count(more, "further periods")
    if not more:
        return []
    offsets = range(1, more + 1)
    last = labels[-1]
    if all(isinstance(label, numbers.Integral) for label in labels) and last == max(labels):
        return [last + offset for offset in offsets]
    readings = readings_of(labels) if len(labels) > 1 else []
    if readings:
        dates = readings[0]
        step = _usual_step(dates)
        if step is not None:
            return [day.isoformat() for day in _dates_after(dates[-1], step, more)]
    return [f"{as_text(last)}+{offset}" for offset in offsets]


def _dates_after(start: date, step: _Step, more: int) -> list[date]:
    """The next `more` dates. Months that are named by their last days go on being so."""
    try:
        step.after(start, more)
    except (ValueError, OverflowError):
        raise InputError(
            f"{more:,} further periods after {start} would run past the year 9999. Use fewer."
        ) from None
    days = [step.after(start, times) for times in range(1, more + 1)]
    if step.months and start == month_end(start):
        return [month_end(day) for day in days]
    return days


def _usual_step(days: list[date]) -> _Step | None:
    """The median step between the dates; None unless they rise."""
    gaps = sorted((later - day).days for day, later in itertools.pairwise(days))
    if gaps[0] <= 0:
        return None
    median = gaps[len(gaps) // 2]
    # Gaps that never pass 28 days are counted in days, although February is as short.
    as_long_as_months = median >= _SHORTEST_MONTH and gaps[-1] > _SHORTEST_MONTH
    # Any day from the 28th on may be the end of its month.
    on_one_day_of_the_month = len({min(day.day, _SHORTEST_MONTH) for day in days}) == 1
    if as_long_as_months and on_one_day_of_the_month:
        return _Step(months=round(median / _DAYS_IN_A_MONTH))
    return _Step(days=median)
