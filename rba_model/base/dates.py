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

# In English, German, French and Spanish, without accents.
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
_SHORTEST_ABBREVIATION = 3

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
# 2027-01-04 or 20270104
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|((?:19|20)\d\d)(\d\d)(\d\d)")
# 04/01/2027 or 4.1.27
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
# 04/01 or 4.1.
_NO_YEAR = re.compile(r"(\d\d?)/(\d\d?)|(\d\d?)\.(\d\d?)\.")
# 2027-01, 2027m1 or 01/2027
_NUMBERED_MONTH = re.compile(r"(\d{4})[-/m](\d\d?)|(\d\d?)[-/.](\d{4})")
# 2027-w01
_ISO_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)")
# 2027-q1, q1 '27 or q1
_QUARTER = re.compile(r"(?:(\d{4})[- ]?)?q([1-4])(?:[- /']*(\d{4}|\d\d))?")
# a..b, a–b, a - b or a to b
_RANGE = re.compile(r"(.+?)(?: *(?:\.\.|–|—) *| +(?:-|to) +)(.+)")
# 4-17 jan
_DAYS_OF_A_MONTH = re.compile(r"^(\d\d?) ?[-–] ?(\d\d?) ([a-z].*)")
# The "th" of 4th, and the "of" of "4 of January" in English and Spanish.
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b")
# Spreadsheets count days from here. The counts that we take for dates run from 1954 to 2119.
_SERIAL_ZERO = date(1899, 12, 30)
_SERIAL = re.compile(r"([2-7]\d{4})(?:\.0+)?")
_REST_OF_A_WEEK = timedelta(6)


class Span(NamedTuple):
    """The days from `first` to `last`, both included."""

    first: date
    last: date
    is_range: bool = False  # whether the label gave both ends, as a month's name does not


class Style(NamedTuple):
    """The choices that a table's dates leave open."""

    day_first: bool  # 04/01/2027 is in January
    short_year: bool  # Jan-27 is a month of 2027, and not a day


class _Worded(NamedTuple):
    """A month that is given by name, and the runs of digits beside it."""

    month: int
    numbers: list[str]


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
    if len(months) == 1 and len(start) >= _SHORTEST_ABBREVIATION:
        return months[0]
    return None


def _worded(text: str) -> _Worded | None:
    """The text's month and numbers, if its only word is the name of a month."""
    text = _FILLER.sub(" ", text)
    words = re.findall(r"[^\W\d]+", text)
    if len(words) != 1:
        return None
    month = month_of(words[0])
    if month is None:
        return None
    return _Worded(month, re.findall(r"\d+", text))


def _year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else 2000 + int(digits)


def _matched_groups(parts: re.Match[str]) -> list[str]:
    """The groups of whichever of a pattern's alternatives matched."""
    return [group for group in parts.groups() if group]


def date_of(label: Any, day_first: bool) -> date | None:
    """The date that a label spells in full, if it spells one with its day and month so ordered."""
    if isinstance(label, datetime):
        return label.date()
    if isinstance(label, date):
        return label
    text = _plain(label)
    try:
        return _full_date(text, day_first)
    except (ValueError, OverflowError):  # such as the 30th of February
        return None


def _full_date(text: str, day_first: bool) -> date | None:
    if parts := _YEAR_FIRST.fullmatch(text):
        year, month, day = _matched_groups(parts)
        return date(int(year), int(month), int(day))
    if parts := _YEAR_LAST.fullmatch(text):
        if day_first:
            day, month, year = parts.groups()
        else:
            month, day, year = parts.groups()
        return date(_year(year), int(month), int(day))
    worded = _worded(text)
    if worded is None or len(worded.numbers) != 2:
        return None
    if len(worded.numbers[0]) <= 2:
        day, year = worded.numbers
    else:
        year, day = worded.numbers
    return date(_year(year), worded.month, int(day))


def months_later(day: date, months: int) -> date:
    """The same day of a later month, or the last day of a month that is too short."""
    year, months_into_year = divmod(12 * day.year + day.month - 1 + months, 12)
    month = months_into_year + 1
    return date(year, month, min(day.day, _days_in(year, month)))


def month_end(day: date) -> date:
    return day.replace(day=_days_in(day.year, day.month))


def _days_in(year: int, month: int) -> int:
    return calendar.monthrange(year, month)[1]


def _months(year: int, month: int, count: int = 1) -> Span:
    """The span of `count` whole months, from this one on."""
    first = date(year, month, 1)
    return Span(first, month_end(months_later(first, count - 1)))


def _one_day(day: date | None) -> Span | None:
    return None if day is None else Span(day, day)


def _single_span(text: str, style: Style, year: int) -> Span | None:
    """What a label that is no range spells, in `year` if it gives none."""
    if parts := _SERIAL.fullmatch(text):
        return _one_day(_SERIAL_ZERO + timedelta(int(parts[1])))
    if parts := _NO_YEAR.fullmatch(text):
        first, second = _matched_groups(parts)
        return _one_day(date_of(f"{first}/{second}/{year}", style.day_first))
    if parts := _NUMBERED_MONTH.fullmatch(text):
        year_before, month_after, month_before, year_after = parts.groups()
        return _months(int(year_before or year_after), int(month_after or month_before))
    if parts := _ISO_WEEK.fullmatch(text):
        monday = date.fromisocalendar(int(parts[1]), int(parts[2]), 1)
        return Span(monday, monday + _REST_OF_A_WEEK)
    if parts := _QUARTER.fullmatch(text):
        year_before, quarter, year_after = parts.groups()
        first_month = 3 * int(quarter) - 2
        return _months(_year(year_before or year_after or str(year)), first_month, count=3)
    worded = _worded(text)
    if worded is None or len(worded.numbers) >= 2:
        return _one_day(date_of(text, style.day_first))
    if not worded.numbers:
        return _months(year, worded.month)
    (number,) = worded.numbers
    is_a_year = len(number) == 4 or (style.short_year and text[0].isalpha())
    if is_a_year:
        return _months(_year(number), worded.month)
    return _one_day(date(year, worded.month, int(number)))


def _span(text: str, style: Style, year: int) -> Span | None:
    """What any label spells, in `year` if it gives none."""
    if parts := _WEEK_ENDING.fullmatch(text):
        end = _single_span(_plain(parts[1]), style, year)
        return None if end is None else Span(end.last - _REST_OF_A_WEEK, end.last)
    text = _DAYS_OF_A_MONTH.sub(r"\1 \3 to \2 \3", text)
    if parts := _RANGE.fullmatch(text):
        return _range_span(_plain(parts[1]), _plain(parts[2]), style, year)
    return _single_span(text, style, year)


def _range_span(start_text: str, end_text: str, style: Style, year: int) -> Span | None:
    end = _single_span(end_text, style, year)
    if end is None:
        return None
    # A start without a year takes the end's, or the one before it.
    for start_year in (end.last.year, end.last.year - 1):
        start = _single_span(start_text, style, start_year)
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
