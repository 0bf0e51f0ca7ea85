"""Which of a problem's periods a table's label means, however it is spelt."""

from __future__ import annotations

import bisect
from collections.abc import Iterable
from datetime import date, timedelta
from functools import cached_property
from typing import Any, NamedTuple

from ..errors import InputError
from .calendar import following, readings_of
from .checks import as_text
from .dates import Span, Style, ends_of, month_of, spans_of

_STYLES = [
    Style(day_first, short_year) for day_first in (False, True) for short_year in (False, True)
]
_DAY = timedelta(1)
# Months differ in length by up to this many days.
_MONTHS_DIFFER_BY = 3


class Extent(NamedTuple):
    """The periods that a label touches, each with its share of the label's days."""

    shares: dict[Any, float]
    splits_a_period: bool = False  # whether it has only some of the days of one
    flaw: str = ""  # why it cannot be used, as the end of a sentence


# The extents of a table's labels, under one way to read both them and the periods.
_Reading = dict[Any, Extent]


class _Fit(NamedTuple):
    """How many labels a reading makes sense of. Readings are ranked by the fields in order."""

    usable: int
    touching_a_period: int
    understood: int


class _Days:
    """Periods that are dates. Each lasts until the next begins."""

    def __init__(self, periods: list[Any], starts: list[date]) -> None:
        order = sorted(range(len(periods)), key=starts.__getitem__)
        self._periods = [periods[i] for i in order]
        self._starts = [starts[i] for i in order]
        next_starts = [*self._starts[1:], self._day_after_the_last_period()]
        self._ends = [start - _DAY for start in next_starts]
        self._years = range(self._starts[0].year, self._ends[-1].year + 1)

    def _day_after_the_last_period(self) -> date:
        """The last period is taken to be as long as the others, and a lone one to be a day."""
        readings = readings_of(following(self._starts, 1))
        if not readings:
            return self._starts[-1] + _DAY
        return readings[0][0]

    def extent(self, label: Any, style: Style) -> Extent | None:
        """The label's extent, or None if it spells no days."""
        extents = [self._extent(span) for span in spans_of(label, style, self._years)]
        touching = [extent for extent in extents if extent.shares]
        if len(touching) > 1:
            return touching[0]._replace(flaw="could be in two of the years. Add its year")
        if touching:
            return touching[0]
        return extents[0] if extents else None

    def _extent(self, span: Span) -> Extent:
        # The periods that start within the span.
        starting = range(
            bisect.bisect_left(self._starts, span.first),
            bisect.bisect_right(self._starts, span.last),
        )
        if span.first == span.last and not span.is_range:
            return Extent({self._periods[i]: 1.0 for i in starting})
        if len(starting) == 1 and self._is_named_by(span, starting.start):
            return Extent({self._periods[starting.start]: 1.0})

        overlaps = {}
        # The period before those may run on into the span.
        for i in range(max(starting.start - 1, 0), starting.stop):
            days = _length(max(span.first, self._starts[i]), min(span.last, self._ends[i]))
            if days > 0:
                overlaps[i] = days
        span_days = _length(span.first, span.last)
        return Extent(
            shares={self._periods[i]: days / span_days for i, days in overlaps.items()},
            splits_a_period=any(days < self._days_in(i) for i, days in overlaps.items()),
            flaw=self._flaw(span, overlaps),
        )

    def _flaw(self, span: Span, overlaps: dict[int, int]) -> str:
        """Why the span cannot be used, if so. `overlaps` has its days in each period."""
        if sum(overlaps.values()) < _length(span.first, span.last):
            return f"has days outside the periods, which run {self._starts[0]} to {self._ends[-1]}"
        if not span.is_range:
            return ""
        last_period = max(overlaps)
        if overlaps[last_period] == 1 and span.last < self._ends[last_period]:
            return (
                "ends on the first day of a period, which could mean none, one or all of that "
                "period's days. End it on a period's last day"
            )
        return ""

    def _days_in(self, period: int) -> int:
        return _length(self._starts[period], self._ends[period])

    def _is_named_by(self, span: Span, period: int) -> bool:
        """Whether the span is that period's own week or month, whichever day of it is its label."""
        if len(self._starts) == 1:  # nothing says how long a lone period is
            return True
        if span.is_range:
            return span.first == span.last
        return abs(self._days_in(period) - _length(span.first, span.last)) <= _MONTHS_DIFFER_BY


def _length(first: date, last: date) -> int:
    return (last - first).days + 1


def _loosely(label: Any) -> str | int:
    """The same for W1 and w1, and for Jan and January."""
    text = as_text(label).strip().casefold()
    month = month_of(text) if text.isalpha() else None
    return text if month is None else month


class Timeline:
    """A problem's periods, by which the labels in a user's table are read."""

    def __init__(self, periods: Iterable[Any]) -> None:
        self.periods = list(periods)
        self._by_text = {as_text(period): period for period in self.periods}

    @cached_property
    def _places(self) -> dict[str | int, int]:
        """Each period's place by its loose spelling, unless two are spelt alike."""
        places = {_loosely(period): i for i, period in enumerate(self.periods)}
        return places if len(places) == len(self.periods) else {}

    @cached_property
    def _calendars(self) -> list[_Days]:
        """One for each way to read the periods as dates."""
        if not self.periods:
            return []
        return [
            _Days(self.periods, starts)
            for starts in readings_of(self.periods)
            if len(set(starts)) == len(starts)
        ]

    def matched(self, labels: Iterable[Any], where: str) -> dict[Any, Any]:
        """For each label, the one whole period that it names; itself if there is none."""
        names = {label: label for label in labels}
        for label, extent in self.extents(names, where).items():
            if len(extent.shares) == 1 and not extent.splits_a_period and not extent.flaw:
                (names[label],) = extent.shares
        return names

    def extents(self, labels: Iterable[Any], where: str) -> dict[Any, Extent]:
        """The extent of each label that is a period or a time; a date that is no period has none
        of the periods. All the labels are taken to be in one style."""
        named = {label: self._named(label) for label in labels}
        extents = {label: extent for label, extent in named.items() if extent is not None}
        unnamed = [label for label in named if label not in extents]
        if not unnamed or not self._calendars:
            return extents
        readings = [_read(unnamed, days, style) for days in self._calendars for style in _STYLES]
        best = max(readings, key=_fit)
        for rival in readings:
            if _fit(rival) == _fit(best):
                _check_alike(best, rival, where)
        return extents | best

    def _named(self, label: Any) -> Extent | None:
        """A period by its own label, or periods that are no dates by their first and last."""
        text = as_text(label)
        if text in self._by_text:
            return Extent({self._by_text[text]: 1.0})
        if self._calendars:
            return None
        first_label, last_label = ends_of(label) or (label, label)
        first = self._places.get(_loosely(first_label))
        last = self._places.get(_loosely(last_label))
        if first is None or last is None or last < first:
            return None
        covered = self.periods[first : last + 1]
        return Extent(dict.fromkeys(covered, 1 / len(covered)))


def _read(labels: list[Any], days: _Days, style: Style) -> _Reading:
    """The extents of those labels that spell some days in this style."""
    reading = {}
    for label in labels:
        extent = days.extent(label, style)
        if extent is not None:
            reading[label] = extent
    return reading


def _fit(reading: _Reading) -> _Fit:
    touching = [extent for extent in reading.values() if extent.shares]
    usable = [extent for extent in touching if not extent.flaw]
    return _Fit(len(usable), len(touching), len(reading))


def _check_alike(reading: _Reading, rival: _Reading, where: str) -> None:
    """Refuse a label to which two equally good readings give different periods."""
    for label in reading.keys() & rival.keys():
        shares = reading[label].shares
        rival_shares = rival[label].shares
        if shares and rival_shares and shares != rival_shares:
            raise InputError(
                f"The date {as_text(label)!r} in {where} could be {_from_to(list(shares))} or "
                f"{_from_to(list(rival_shares))}. Write the dates as 2027-01-31."
            )


def _from_to(periods: list[Any]) -> str:
    if len(periods) == 1:
        return as_text(periods[0])
    return f"{as_text(periods[0])} to {as_text(periods[-1])}"
