"""Periods as people write them: counts, ranges of dates, and the periods that follow."""

from __future__ import annotations

import itertools
import numbers
import re
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Any, NamedTuple, cast

from ..errors import InputError
from .checks import as_text, count, label_index
from .dates import date_of, month_end, months_later

# Beyond this, the labels alone would fill the memory.
MOST_PERIODS = 1_000_000
_DAYS_IN_A_MONTH = 30.4


class _Step(NamedTuple):
    days: int = 0
    months: int = 0

    def after(self, day: date, times: int) -> date:
        """Raises ValueError or OverflowError past the year 9999."""
        if self.months:
            return months_later(day, self.months * times)
        return day + timedelta(self.days * times)


_STEPS = {"day": _Step(days=1), "week": _Step(days=7), "month": _Step(months=1)}
_STEPS |= {"quarter": _Step(months=3), "year": _Step(months=12)}


def _check_count(periods: int, what: str = "periods") -> None:
    if periods > MOST_PERIODS:
        raise InputError(f"There can be at most {MOST_PERIODS:,} {what}, not {periods:,}.")


def readings_of(labels: Iterable[Any]) -> list[list[date]]:
    """The distinct ways to read all these labels as dates: none, one, or two."""
    listed = list(labels)
    readings = []
    for day_first in (False, True):
        dates = list(itertools.takewhile(bool, (date_of(label, day_first) for label in listed)))
        if len(dates) == len(listed) and dates not in readings:
            readings.append(dates)
    return cast(list[list[date]], readings)


def date_range(text: str, usual_step: str = "week") -> list[str]:
    """FIRST..LAST, or FIRST..LAST:STEP with a step such as day, month or 2week."""
    parts = re.fullmatch(r"(.+?)\s*\.\.\s*([^:]+?)\s*(?::\s*(\d*)\s*([a-z]+?)s?)?", text.strip())
    ends = readings_of(parts.groups()[:2]) if parts else []
    if not parts or len(ends) != 1 or (parts[4] or usual_step) not in _STEPS:
        raise InputError(
            f"Cannot read the periods {text!r}. Write a range as 2027-01-04..2027-03-29, and after "
            f"a colon any step other than a {usual_step}: {', '.join(_STEPS)} or 2weeks."
        )
    (first, last), size = ends[0], count(int(parts[3] or 1), "The step of the periods")
    if last < first:
        raise InputError(f"The periods {text!r} end before they begin.")
    step = _STEPS[parts[4] or usual_step]
    if step.months:
        steps = (12 * (last.year - first.year) + last.month - first.month) // (step.months * size)
    else:
        steps = (last - first).days // (step.days * size)
    _check_count(steps + 1)
    days = (step.after(first, size * i) for i in range(steps + 1))
    return [day.isoformat() for day in days if day <= last]


def period_labels(periods: Any) -> list[Any]:
    """From a count, a range of dates, or the labels themselves."""
    if isinstance(periods, str) and ".." in periods:
        return list(date_range(periods))
    if isinstance(periods, numbers.Number):
        _check_count(count(periods, "periods"))
        periods = range(count(periods, "periods"))
    if not (labels := list(label_index(periods, None, "period"))):
        raise InputError("periods is empty; give a number of periods, or their labels.")
    return labels


def following(labels: list[Any], more: int) -> list[Any]:
    """Labels for the periods after these: further numbers or dates, or else "last+1" and so on."""
    _check_count(more, "further periods")
    if not more:
        return []
    steps = range(1, more + 1)
    last = labels[-1]
    if all(isinstance(label, numbers.Integral) for label in labels) and last == max(labels):
        return [last + step for step in steps]
    readings = readings_of(labels) if len(labels) > 1 else []
    step = _usual_step(readings[0]) if readings else None
    if step is None:
        return [f"{as_text(last)}+{i}" for i in steps]
    start = readings[0][-1]
    try:
        step.after(start, more)
    except (ValueError, OverflowError):
        raise InputError(
            f"{more:,} further periods after {start} would run past the year 9999. Use fewer."
        ) from None
    days = [step.after(start, i) for i in steps]
    if step.months and start == month_end(start):
        days = list(map(month_end, days))
    return [day.isoformat() for day in days]


def _usual_step(days: list[date]) -> _Step | None:
    """The median step between the dates; None unless they rise."""
    gaps = sorted((later - day).days for day, later in itertools.pairwise(days))
    if gaps[0] <= 0:
        return None
    usual = gaps[len(gaps) // 2]
    as_long_as_months = usual > 28 or (usual == 28 and gaps[-1] > 28)
    on_one_day_of_the_month = len({min(day.day, 28) for day in days}) == 1
    if as_long_as_months and on_one_day_of_the_month:
        return _Step(months=round(usual / _DAYS_IN_A_MONTH))
    return _Step(days=usual)
