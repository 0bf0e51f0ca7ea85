"""The days that a label spells: a date in any country's order, a month, a week or a range."""

from __future__ import annotations

import calendar
import contextlib
import functools
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

_MONTHS = (
    "january januar janvier enero",
    "february februar fevrier febrero",
    "march marz maerz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
# A day's first or last minute.
_MIDNIGHT = re.compile(
    r"[ t](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?am|23:59(?::59)?) ?(?:z|[+-]00:?00)?$"
)
# What may stand before a date without changing it: a weekday, or words for "the week from".
_LEAD = re.compile(
    r"^(?:(?:w/?[cb]|(?:week|wk) ?(?:of|commencing|beginning|starting)"
    r"|(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?)(?![a-z])[ .,:]*)+"
)
_WEEK_ENDING = re.compile(r"(?:w/?e|(?:week|wk) ?end(?:ing|ed)?)(?![a-z])[ .,:]*(.+)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|((?:19|20)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_NO_YEAR = re.compile(r"(\d\d?)/(\d\d?)|(\d\d?)\.(\d\d?)\.")
_NUMBERED_MONTH = re.compile(r"(?P<y1>\d{4})[-/m](?P<m1>\d\d?)|(?P<m2>\d\d?)[-/.](?P<y2>\d{4})")
_ISO_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)")
_QUARTER = re.compile(r"(?:(\d{4})[- ]?)?q([1-4])(?:[- /']*(\d{4}|\d\d))?")
_RANGE = re.compile(r"(.+?)(?: *(?:\.\.|–|—) *| +(?:-|to) +)(.+)")
_DAYS_OF_A_MONTH = re.compile(r"^(\d\d?) ?[-–] ?(\d\d?) ([a-z].*)")  # 4-17 Jan
# Spreadsheets count days from here. The counts that we take for dates run from 1954 to 2119.
_SERIAL_ZERO = date(1899, 12, 30)
_SERIAL = re.compile(r"([2-7]\d{4})(?:\.0+)?")


class Span(NamedTuple):
    """The days from `first` to `last`, both included."""

    first: date
    last: date
    is_range: bool = False  # whether the label gave both ends, as a month's name does not


class Style(NamedTuple):
    """The choices that a table's dates leave open."""

    day_first: bool  # 04/01/2027 is in January
    short_year: bool  # Jan-27 is a month of 2027, and not a day


def _plain(label: Any) -> str:
    """In lower case, without accents, a weekday or a time of midnight."""
    letters = unicodedata.normalize("NFKD", str(label).strip().casefold())
    text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return _LEAD.sub("", _MIDNIGHT.sub("", text))


@functools.lru_cache(1024)
def month_of(word: str) -> int | None:
    """The number of the month whose name is, or begins with, these three letters or more."""
    start = _plain(word).removesuffix(".")
    months = [
        month
        for month, names in enumerate(_MONTHS, 1)
        if any(name.startswith(start) for name in names.split())
    ]
    return months[0] if len(months) == 1 and len(start) >= 3 else None


def _worded(text: str) -> tuple[int, list[str]] | None:
    """The month that a text names, and the numbers beside it."""
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b", " ", text)
    words = re.findall(r"[^\W\d]+", text)
    month = month_of(words[0]) if len(words) == 1 else None
    return None if month is None else (month, re.findall(r"\d+", text))


def _year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else 2000 + int(digits)


def date_of(label: Any, day_first: bool) -> date | None:
    """The date that a label spells in full, if it spells one with its day and month so ordered."""
    if isinstance(label, date):
        return label.date() if isinstance(label, datetime) else label
    text = _plain(label)
    with contextlib.suppress(ValueError, OverflowError):
        if parts := _YEAR_FIRST.fullmatch(text):
            return date(*map(int, filter(None, parts.groups())))
        if parts := _YEAR_LAST.fullmatch(text):
            day, month = (parts[1], parts[2]) if day_first else (parts[2], parts[1])
            return date(_year(parts[3]), int(month), int(day))
        if (worded := _worded(text)) and len(worded[1]) == 2:
            day, year = worded[1] if len(worded[1][0]) <= 2 else reversed(worded[1])
            return date(_year(year), worded[0], int(day))
    return None


def months_later(day: date, months: int) -> date:
    """The same day of a later month, or the last day of a month that is too short."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def month_end(day: date) -> date:
    return day.replace(day=calendar.monthrange(day.year, day.month)[1])


def _months(year: int, month: int, count: int = 1) -> Span:
    first = date(year, month, 1)
    return Span(first, month_end(months_later(first, count - 1)))


def _single_span(text: str, style: Style, year: int) -> Span | None:
    """What a label that is no range spells, in `year` if it gives none."""
    day = date_of(text, style.day_first)
    if parts := _SERIAL.fullmatch(text):
        day = _SERIAL_ZERO + timedelta(int(parts[1]))
    elif parts := _NO_YEAR.fullmatch(text):
        day = date_of("/".join([*filter(None, parts.groups()), str(year)]), style.day_first)
    elif parts := _NUMBERED_MONTH.fullmatch(text):
        return _months(int(parts["y1"] or parts["y2"]), int(parts["m1"] or parts["m2"]))
    elif parts := _ISO_WEEK.fullmatch(text):
        monday = date.fromisocalendar(int(parts[1]), int(parts[2]), 1)
        return Span(monday, monday + timedelta(6))
    elif parts := _QUARTER.fullmatch(text):
        return _months(_year(parts[1] or parts[3] or str(year)), 3 * int(parts[2]) - 2, 3)
    elif (worded := _worded(text)) and len(worded[1]) < 2:
        month, numbers = worded
        if not numbers:
            return _months(year, month)
        if len(numbers[0]) == 4 or (style.short_year and text[0].isalpha()):
            return _months(_year(numbers[0]), month)
        day = date(year, month, int(numbers[0]))
    return None if day is None else Span(day, day)


def _span(text: str, style: Style, year: int) -> Span | None:
    if parts := _WEEK_ENDING.fullmatch(text):
        end = _single_span(_plain(parts[1]), style, year)
        return None if end is None else Span(end.last - timedelta(6), end.last)
    text = _DAYS_OF_A_MONTH.sub(r"\1 \3 to \2 \3", text)
    if not (parts := _RANGE.fullmatch(text)):
        return _single_span(text, style, year)
    # A start without a year takes the end's, or the one before it.
    end = _single_span(_plain(parts[2]), style, year)
    if end is None:
        return None
    for start_year in (end.last.year, end.last.year - 1):
        start = _single_span(_plain(parts[1]), style, start_year)
        if start is not None and start.first <= end.last:
            return Span(start.first, end.last, is_range=True)
    return None


def spans_of(label: Any, style: Style, years: Sequence[int]) -> list[Span]:
    """The days that a label could mean. If it has no year, that may be any of `years`."""
    text = _plain(label)
    spans = []
    for year in years:
        with contextlib.suppress(ValueError, OverflowError):  # such as the 30th of February
            spans.append(_span(text, style, year))
    return [span for span in dict.fromkeys(spans) if span is not None]


def ends_of(label: Any) -> tuple[str, str] | None:
    """The two ends of a label such as "w1..w3"."""
    parts = _RANGE.fullmatch(str(label))
    return (parts[1], parts[2]) if parts else None
