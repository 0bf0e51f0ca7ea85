"""Which of a problem's periods a table's label means, however it is spelt."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterable
from datetime import date, timedelta
from functools import cached_property
from typing import Any, NamedTuple

from ..errors import InputError
from .calendar import following, readings_of
from .checks import as_text
from .dates import Span, Style, ends_of, month_of, spans_of

_STYLES = [Style(*choices) for choices in itertools.product((False, True), repeat=2)]
_DAY = timedelta(1)


class Extent(NamedTuple):
    """The periods that a label touches, each with its share of the label's days."""

    shares: dict[Any, float]
    splits_a_period: bool = False  # whether it has only some of the days of one
    flaw: str = ""  # why it cannot be used, as the end of a sentence


class _Days:
    """Periods that are dates. Each lasts until the next begins."""

    def __init__(self, periods: list[Any], starts: list[date]) -> None:
        order = sorted(range(len(periods)), key=starts.__getitem__)
        self._periods = [periods[i] for i in order]
        self._starts = [starts[i] for i in order]
        (after_last,) = readings_of(following(self._starts, 1)) or [[self._starts[-1] + _DAY]]
        self._ends = [start - _DAY for start in [*self._starts[1:], *after_last]]
        self._years = range(self._starts[0].year, self._ends[-1].year + 1)

    def extent(self, label: Any, style: Style) -> Extent | None:
        extents = [self._extent(span) for span in spans_of(label, style, self._years)]
        touching = [extent for extent in extents if extent.shares]
        if len(touching) > 1:
            return touching[0]._replace(flaw="could be in two of the years. Add its year")
        return next(iter(touching or extents), None)

    def _extent(self, span: Span) -> Extent:
        begin = bisect.bisect_left(self._starts, span.first)
        end = bisect.bisect_right(self._starts, span.last)
        starting = range(begin, end)  # the periods that start within the span
        if span.first == span.last and not span.is_range:
            return Extent({self._periods[i]: 1.0 for i in starting})
        if len(starting) == 1 and self._is_named_by(span, begin):
            return Extent({self._periods[begin]: 1.0})
        days = {}
        for i in range(max(begin - 1, 0), end):
            overlap = _length(max(span.first, self._starts[i]), min(span.last, self._ends[i]))
            if overlap > 0:
                days[i] = overlap
        total = _length(span.first, span.last)
        flaw = ""
        if sum(days.values()) < total:
            flaw = f"has days outside the periods, which run {self._starts[0]} to {self._ends[-1]}"
        elif span.is_range and days[end - 1] == 1 < _length(span.last, self._ends[end - 1]):
            flaw = (
                "ends on the first day of a period, which could mean none, one or all of that "
                "period's days. End it on a period's last day"
            )
        return Extent(
            {self._periods[i]: overlap / total for i, overlap in days.items()},
            any(overlap < _length(self._starts[i], self._ends[i]) for i, overlap in days.items()),
            flaw,
        )

    def _is_named_by(self, span: Span, period: int) -> bool:
        """Whether the span is that period's own week or month, whichever day of it is its label."""
        if len(self._starts) == 1:  # nothing says how long a lone period is
            return True
        if span.is_range:
            return span.first == span.last
        # Months differ in length by up to three days.
        own_length = _length(self._starts[period], self._ends[period])
        return abs(own_length - _length(span.first, span.last)) <= 3


def _length(first: date, last: date) -> int:
    return (last - first).days + 1


def _loosely(label: Any) -> str | int:
    """The same for W1 and w1, and for Jan and January."""
    text = as_text(label).strip().casefold()
    return (text.isalpha() and month_of(text)) or text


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
        return [
            _Days(self.periods, starts)
            for starts in readings_of(self.periods)
            if len(set(starts)) == len(starts) > 0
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
        spelt = [label for label in named if label not in extents]
        if not spelt or not self._calendars:
            return extents
        readings = [
            {label: extent for label in spelt if (extent := days.extent(label, style)) is not None}
            for days in self._calendars
            for style in _STYLES
        ]
        best = max(readings, key=_fit)
        for rival in readings:
            if _fit(rival) == _fit(best):
                _check_alike(best, rival, where)
        return extents | best

    def _named(self, label: Any) -> Extent | None:
        """A period by its own label, or periods that are no dates by their first and last."""
        if as_text(label) in self._by_text:
            return Extent({self._by_text[as_text(label)]: 1.0})
        if self._calendars:
            return None
        first, last = (self._places.get(_loosely(end)) for end in ends_of(label) or (label, label))
        if first is None or last is None or last < first:
            return None
        return Extent(dict.fromkeys(self.periods[first : last + 1], 1 / (last + 1 - first)))


def _fit(reading: dict[Any, Extent]) -> tuple[int, int, int]:
    usable = sum(bool(extent.shares) and not extent.flaw for extent in reading.values())
    return usable, sum(bool(extent.shares) for extent in reading.values()), len(reading)


def _check_alike(reading: dict[Any, Extent], rival: dict[Any, Extent], where: str) -> None:
    for label in reading.keys() & rival.keys():
        meanings = [list(extents[label].shares) for extents in (reading, rival)]
        if all(meanings) and reading[label].shares != rival[label].shares:
            first, second = (
                " to ".join(map(as_text, dict.fromkeys((m[0], m[-1])))) for m in meanings
            )
            raise InputError(
                f"The date {as_text(label)!r} in {where} could be {first} or {second}. Write the "
                "dates as 2027-01-31."
            )
