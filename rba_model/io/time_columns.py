"""Which columns of a table say when each row holds."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd

from ..base.timeline import Extent, Timeline
from ..errors import InputError, warn
from .columns import folded
from .numbers import is_figure
from .tables import as_text_column

PERIOD_COLUMNS = ("period", "week", "month", "date", "day", "time", "quarter", "weekstart")
_PERIOD_WORDS = "period week wk wc month quarter dates woche kw monat semaine mois semana mes"
_DATE_WORDS = "date datum fecha"
_START_WORDS = "start starts starting begin begins beginning from since live launch in von beginn"
_END_WORDS = "end ends ending ended to until till through thru stop finish off out expiry bis ende"
_DURATION_WORDS = "weeks days months periods duration length"
# So many distinct cells decide whether a column holds times.
_SAMPLED_LABELS = 400
# A number of at most so many characters is too plain to pass for a period without a heading's help.
_SHORT_NUMBER = 4


class Times(NamedTuple):
    """When each row of a table holds."""

    columns: list[Any]
    labels: list[str]  # by row; empty for a row that does not say
    extents: dict[str, Extent]  # by label


def _has_word(heading: object, words: str) -> bool:
    """Also where the words run together, as in "StartDate" and "startdate"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\w)(?=date$)", " ", str(heading))
    heading_words = {*re.findall(r"[^\W\d_]+", spaced.casefold()), folded(heading)}
    return not heading_words.isdisjoint(words.split())


def _is_period_heading(heading: object) -> bool:
    if folded(heading) in PERIOD_COLUMNS:
        return True
    is_a_rate = _has_word(heading, "per")
    return _has_word(heading, _PERIOD_WORDS) and not is_a_rate


def is_time_heading(heading: object) -> bool:
    return _is_period_heading(heading) or _has_word(heading, _DATE_WORDS)


def _mentions_time(heading: object) -> bool:
    return is_time_heading(heading) or _has_word(heading, "day")


def _is_start(heading: object) -> bool:
    is_first = _has_word(heading, "first") and _mentions_time(heading)
    return is_first or _has_word(heading, _START_WORDS)


def _is_end(heading: object) -> bool:
    is_last = _has_word(heading, "last") and _mentions_time(heading)
    return is_last or _has_word(heading, _END_WORDS)


def _file_of(table: pd.DataFrame) -> str:
    name: str = table.attrs.get("file", "the table")
    return name


def _times(table: pd.DataFrame, columns: list[Any], labels: list[str], timeline: Timeline) -> Times:
    return Times(columns, labels, timeline.extents(set(labels) - {""}, _file_of(table)))


def _names_periods(times: Times) -> bool:
    return any(extent.shares for extent in times.extents.values())


def _holds_times(times: Times) -> bool:
    """A heading such as "week" settles it. Under any other, the cells must be periods."""
    (heading,) = times.columns
    filled = set(times.labels) - {""}
    is_one_word = len(str(heading).split()) == 1
    # "Spend last week" is no period, whereas "Week no" is one.
    counts_periods = _has_word(heading, "no nr number") or is_one_word
    are_numbers = all(map(is_figure, filled))
    if _is_period_heading(heading) and (counts_periods or not are_numbers or times.extents):
        return bool(filled)
    are_short_numbers = are_numbers and all(len(label) <= _SHORT_NUMBER for label in filled)
    if _is_start(heading) or _is_end(heading):
        return bool(times.extents) and (is_one_word or not are_short_numbers)
    if is_time_heading(heading):
        return _names_periods(times)
    return not are_short_numbers and _names_periods(times) and filled == times.extents.keys()


def find_times(table: pd.DataFrame, timeline: Timeline, taken: Collection[Any]) -> Times | None:
    """By a column of periods under any heading, or by a start and an end; not among `taken`."""
    taken_headings = set(map(folded, taken))
    free_columns = [name for name in table.columns if folded(name) not in taken_headings]
    candidates = _columns_of_times(table, free_columns, timeline)
    if not candidates:
        return None
    starts = [times for times in candidates if _is_start(times.columns[0])]
    ends = [times for times in candidates if _is_end(times.columns[0])]
    if starts and ends and starts[0] is not ends[0]:
        return _between(table, starts[0], ends[0], timeline)

    times = min(candidates, key=_coarseness)
    (heading,) = times.columns
    _check_gives_whole_time(heading, free_columns, _file_of(table))
    if _is_end(heading) and _has_word(heading, "week wk") and not _names_periods(times):
        weeks = [f"week ending {label}" if label else "" for label in times.labels]
        times = _times(table, [heading], weeks, timeline)
    if folded(heading) not in PERIOD_COLUMNS:
        warn(f"Column {heading!r} of {_file_of(table)} was read as each row's period.")
    return times


def _columns_of_times(table: pd.DataFrame, names: list[Any], timeline: Timeline) -> list[Times]:
    candidates = []
    for name in names:
        cells = list(as_text_column(table[name]))
        # A long column of figures is dismissed by its first few.
        sample = list(dict.fromkeys(cells))[:_SAMPLED_LABELS]
        if _holds_times(_times(table, [name], sample, timeline)):
            candidates.append(_times(table, [name], cells, timeline))
    return candidates


def _check_gives_whole_time(heading: object, free_columns: list[Any], file: str) -> None:
    """Refuse a column that may say only when each row begins or ends."""
    if (_is_start(heading) or _is_end(heading)) and not _has_word(heading, _PERIOD_WORDS):
        raise InputError(
            f"Column {heading!r} of {file} gives only one end of each row's time. Add a column for "
            "the other end, or call it period if each row is for one period."
        )
    durations = [name for name in free_columns if folded(name) in _DURATION_WORDS.split()]
    if durations:
        raise InputError(
            f"Column {durations[0]!r} of {file} may say how long each row lasts from its "
            f"{heading!r}. Give the columns start and end instead, or remove it."
        )


def _coarseness(times: Times) -> tuple[bool, int, bool]:
    """Of several columns, such as month and week, the finest one that fits the periods leads."""
    widest = max((len(extent.shares) for extent in times.extents.values()), default=0)
    return not _names_periods(times), widest, folded(times.columns[0]) not in PERIOD_COLUMNS


def _between(table: pd.DataFrame, start: Times, end: Times, timeline: Timeline) -> Times:
    columns = [*start.columns, *end.columns]
    labels = []
    for row, (first, last) in enumerate(zip(start.labels, end.labels), 1):
        if bool(first) != bool(last):
            raise InputError(
                f"Data row {row} of {_file_of(table)} has only one of "
                f"{columns[0]!r} and {columns[1]!r}. Fill in both."
            )
        labels.append(f"{first} to {last}" if first else "")
    return _times(table, columns, labels, timeline)
