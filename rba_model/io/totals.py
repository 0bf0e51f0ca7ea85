"""Telling totals from data, by their sums as well as by their words.

Some rows are totals by their labels alone, such as "Grand total". Others are only *suspects*: they
have a word such as "total" or "all", or a *void* label, which is empty or a dash. A suspect is a
total if its figures sum up other rows, which are called its *members*.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats, Ints
from .numbers import answer_in, readings

_TOTALS = (
    "totals?|totale|totaal|totalt|totaux|sum|summe|summa|suma|somme|gesamt|gesamtsumme"
    "|gesamtergebnis|zwischensumme|ergebnis|razem|итого?|всего|合計|合计|小計|总计"
)
_TOTAL = rf"(?:(?:grand|sub|sous)[ -]?)?(?:{_TOTALS})"
_ALL = r"all|overall|alle|tous|todos|tutti|summary|average"
# From the weakest sign to the strongest: a word for any summary, a word for a total, and a cell
# that holds nothing else.
_SUMMARY_WORD = re.compile(rf"\W*\b(?:{_TOTAL}|{_ALL})\b\W*", re.IGNORECASE)
_TOTAL_WORD = re.compile(rf"\b{_TOTAL}\b", re.IGNORECASE)
_TOTAL_ALONE = re.compile(rf"\W*{_TOTAL}\W*", re.IGNORECASE)
# No channel or audience is called these.
_CERTAIN = re.compile(rf"\W*(?:(?:grand|sub)[ -]?totals?\W*|{_TOTAL} ?:.*)", re.IGNORECASE)
_VOID = re.compile(r"[-–— ]*")
# Exports round each row and the total separately.
_ROW_TOLERANCE = 2e-3
_COLUMN_TOLERANCE = 10 * _ROW_TOLERANCE
# At most so many names of suspects, the last in the table, are tried one at a time.
_MOST_NAMES_TRIED = 12

_CellTest = Callable[[str], object]


class _Signs(NamedTuple):
    """What each row's words say about it."""

    has_summary_word: Flags
    has_total_word: Flags
    has_void_key: Flags
    is_called_total: Flags  # a cell is just a word for a total, or has one beside a void key
    is_surely_total: Flags


class _Scopes(NamedTuple):
    """Which rows each row could sum up. Both arrays are rows × keys."""

    label_codes: Ints  # "Shoes Total" has the code of "Shoes"
    is_wildcard: Flags  # whether the label stands for any, as a void one or "Total" does


def total_rows(
    words: pd.DataFrame, figures: pd.DataFrame, keys: Sequence[Any]
) -> tuple[Flags, Flags]:
    """The rows that are totals, and those that are merely titled so.

    `words` has the columns of text, of which `keys` say what a row is about.
    """
    signs = _signs(words, keys)
    if signs is None:
        no_rows = np.zeros(len(words), bool)
        return no_rows, no_rows
    is_total = signs.is_surely_total
    suspects = (signs.has_summary_word | signs.has_void_key) & ~is_total
    if suspects.any() and figures.shape[1]:
        is_total = _SumSearch(words, figures, keys, signs).totals(suspects)
    return is_total, signs.is_called_total & ~is_total


def _matching(column: pd.Series, test: _CellTest) -> Flags:
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    passes: Flags = np.array([isinstance(cell, str) and bool(test(cell)) for cell in cells])[codes]
    return passes


def _matching_in_any(words: pd.DataFrame, columns: Iterable[Any], test: _CellTest) -> Flags:
    passes = np.zeros(len(words), bool)
    for column in columns:
        passes |= _matching(words[column], test)
    return passes


def _signs(words: pd.DataFrame, keys: Sequence[Any]) -> _Signs | None:
    """None if no row shows any sign of being a total."""
    has_summary_word = _matching_in_any(words, words.columns, _SUMMARY_WORD.search)
    has_void_key = _matching_in_any(words, keys, _VOID.fullmatch)
    if not (has_summary_word | has_void_key).any():
        return None
    # Where labels are often missing, a missing one says little.
    complete_keys = [
        key for key in keys if not _matching(words[key], _VOID.fullmatch)[~has_summary_word].any()
    ]
    has_telling_void = _matching_in_any(words, complete_keys, _VOID.fullmatch)
    has_void_last_key = _matching_in_any(words, keys[-1:], _VOID.fullmatch)
    has_total_word = _matching_in_any(words, words.columns, _TOTAL_WORD.search)
    has_total_alone = _matching_in_any(words, words.columns, _TOTAL_ALONE.fullmatch)
    is_called_total = has_total_alone | (has_total_word & has_void_key)
    is_surely_total = (
        _matching_in_any(words, words.columns, _CERTAIN.fullmatch)
        | (has_total_word & has_telling_void)
        | (is_called_total & has_void_last_key)
    )
    return _Signs(has_summary_word, has_total_word, has_void_key, is_called_total, is_surely_total)


class _SumSearch:
    """Finds the suspects whose figures sum up other rows."""

    def __init__(
        self, words: pd.DataFrame, figures: pd.DataFrame, keys: Sequence[Any], signs: _Signs
    ) -> None:
        self._signs = signs
        self._amounts = _amounts(figures)
        self._scopes = _scopes(words[list(keys)])
        self._name_codes = _name_codes(words)

    def totals(self, suspects: Flags) -> Flags:
        """The sure totals, and the suspects that prove to be totals.

        A suspect that is data, such as a channel called Total Wine, counts in the others' sums.
        Which suspects are data is not known, so three passes each make another guess.
        """
        signs = self._signs
        is_total = signs.is_surely_total.copy()

        # First, no suspect is data.
        summing = self._summing(suspects, members=~is_total & ~suspects)
        is_total |= self._agreed_by_name(summing, suspects)

        # Then those are data that have a word for a total within a longer label.
        undecided = suspects & ~is_total
        is_no_data = signs.is_called_total | signs.has_void_key | ~signs.has_total_word
        summing = self._summing(undecided, members=~is_total & ~(undecided & is_no_data))
        is_total |= self._agreed_by_name(summing, undecided)

        # Last, the suspects of one name at a time are tried against all other rows.
        undecided = suspects & ~is_total
        for name_code in pd.unique(self._name_codes[undecided])[-_MOST_NAMES_TRIED:]:
            namesakes = undecided & (self._name_codes == name_code)
            summing = self._summing(namesakes, members=~is_total & ~namesakes)
            is_total |= self._agreed_by_name(summing & ~is_total, undecided)
        return is_total

    def _summing(self, rows: Flags, members: Flags) -> Flags:
        """Which `rows` sum the members that share their other labels, or the run above or below."""
        summing = np.zeros(len(rows), bool)
        if not members.any():
            return summing
        label_codes, is_wildcard = self._scopes
        for wildcards in np.unique(is_wildcard[rows], axis=0):
            same_scope = rows & (is_wildcard == wildcards).all(axis=1)
            groups = _group_numbers(pd.DataFrame(np.where(wildcards, 0, label_codes)))
            summing |= self._summing_their_group(same_scope, members & ~same_scope, groups)

        # A row without a label of its own may close the run of members above it, or open the next.
        is_break = ~members
        unlabelled = rows & is_break & is_wildcard.all(axis=1)
        run_opened = np.cumsum(is_break, dtype=np.int64)
        run_closed = np.where(is_break, run_opened - 1, run_opened)
        for runs in (run_closed, run_opened):
            summing |= self._summing_their_group(unlabelled, members, runs)
        return summing

    def _summing_their_group(self, rows: Flags, members: Flags, groups: Ints) -> Flags:
        """Which `rows` sum the members of their group, under either decimal mark."""
        summing = np.zeros(len(rows), bool)
        for amounts in self._amounts:
            summing[rows] |= _sums_up(amounts, groups, members, rows, self._signs.is_called_total)
        return summing

    def _agreed_by_name(self, summing: Flags, rows: Flags) -> Flags:
        """A name is a total in all its `rows` if it is in most, and otherwise in none."""
        names = self._name_codes
        is_named = rows & ~self._signs.has_void_key
        row_counts = np.maximum(np.bincount(names, is_named), 1)
        summing_share = np.bincount(names, summing & is_named) / row_counts
        agreed: Flags = np.where(is_named, summing_share[names] > 0.5, summing)
        return agreed


@np.errstate(invalid="ignore")  # an infinite cell, which is refused later, adds up to nothing
def _sums_up(
    amounts: Floats, groups: Ints, members: Flags, rows: Flags, is_called_total: Flags
) -> Flags:
    """For each of the `rows`, whether it holds the sums of the `members` of its group.

    `amounts` is rows × columns. Rates do not add up. So a row that is called a total needs only one
    sum, or all means; any other row needs one sum, and each of its other numbers must lie among the
    members'.
    """
    grouped = pd.DataFrame(amounts[members]).groupby(groups[members])

    def of_members(statistic: str) -> Floats:
        by_row: Floats = grouped.agg(statistic).reindex(groups[rows]).to_numpy(float)
        return by_row

    total = of_members("sum")
    least = of_members("min")
    most = of_members("max")
    count = of_members("count")
    stated = amounts[rows]
    slack = _ROW_TOLERANCE * np.abs(stated)

    equals_sum = (np.abs(total - stated) <= slack) & (stated != 0)
    exceeds_members = (count > 1) & (np.abs(stated) > np.abs(most))
    is_in_range = (least - slack <= stated) & (stated <= most + slack)
    with np.errstate(invalid="ignore"):
        equals_mean = (np.abs(total / count - stated) <= slack) & (most > least)

    has_a_sum = (equals_sum & exceeds_members).any(axis=1)
    all_are_plausible = (np.isnan(stated) | equals_sum | is_in_range).all(axis=1)
    fits_its_name = is_called_total[rows] & (has_a_sum | equals_mean.all(axis=1))
    # The total of one row repeats it. Without the name, one equal figure could be chance.
    fewest_equal = np.where(is_called_total[rows], 1, 2)
    all_are_sums = (equals_sum | (stated == 0) | np.isnan(stated)).all(axis=1)
    repeats = all_are_sums & (equals_sum.sum(axis=1) >= fewest_equal)
    sums_up: Flags = fits_its_name | repeats | (has_a_sum & all_are_plausible)
    return sums_up


def _amounts(figures: pd.DataFrame) -> Floats:
    """Marks × rows × columns: the numbers under either decimal mark."""
    amounts = np.empty((2, *figures.shape))
    for j, name in enumerate(figures):
        codes, cells = pd.factorize(figures[name], use_na_sentinel=False)
        amounts[:, :, j] = np.array([_amount_by_mark(cell) for cell in cells])[codes].T
    return amounts


def _amount_by_mark(cell: object) -> list[float]:
    """Yes is 1, no is 0, and another word is NaN. A cell with one reading has it for both marks."""
    values_by_mark = readings(cell)
    if not values_by_mark:
        values_by_mark = readings(answer_in(cell))
    fallback = next(iter(values_by_mark.values()), np.nan)
    return [values_by_mark.get(mark, fallback) for mark in ".,"]


def _scopes(keys: pd.DataFrame) -> _Scopes:
    label_codes = np.zeros(keys.shape, np.int64)
    is_wildcard = np.zeros(keys.shape, bool)
    for j, name in enumerate(keys):
        codes, cells = pd.factorize(keys[name].astype(str))
        # A label's stem is what is left without a summary word. Its code is -1 if it is no label.
        stems = [_SUMMARY_WORD.sub(" ", cell).strip() for cell in cells]
        stem_codes = cells.get_indexer([stem if stem else None for stem in stems])
        stem_codes[[bool(_VOID.fullmatch(cell)) for cell in cells]] = -1
        is_wildcard[:, j] = stem_codes[codes] < 0
        label_codes[:, j] = np.where(is_wildcard[:, j], codes, stem_codes[codes])
    return _Scopes(label_codes, is_wildcard)


def _name_codes(words: pd.DataFrame) -> Ints:
    """A code for each row's name, which is made of its cells that have a summary word."""
    names = [words[name].where(_matching(words[name], _SUMMARY_WORD.search), "") for name in words]
    return _group_numbers(pd.concat(names, axis=1))


def _group_numbers(table: pd.DataFrame) -> Ints:
    """A number for each row, which equal rows share."""
    numbers: Ints = table.groupby(list(table.columns)).ngroup().to_numpy()
    return numbers


def is_total_column(name: object, columns: dict[Any, Floats]) -> bool:
    """Whether a wide table's column sums up all the others, or the run to its left."""
    heading = str(name)
    if _CERTAIN.fullmatch(heading):
        return True
    if not _SUMMARY_WORD.search(heading):
        return False
    headings = list(columns)
    others = [other for other in headings if other != name]
    unsuspected = [other for other in others if not _SUMMARY_WORD.search(str(other))]
    leftwards = reversed(headings[: headings.index(name)])
    run_to_the_left = list(itertools.takewhile(lambda other: other in unsuspected, leftwards))
    for scope in (others, unsuspected, run_to_the_left):
        if not scope:
            continue
        members = np.array([columns[member] for member in scope])
        for summary in _summaries(members, heading):
            if np.allclose(columns[name], summary, rtol=_COLUMN_TOLERANCE, atol=0):
                return True
    return False


def _summaries(members: Floats, heading: str) -> list[Floats]:
    """What a column under this heading may hold if it sums up `members`, columns × rows."""
    total = members.sum(axis=0)
    chance_of_any = 1 - (1 - members).prod(axis=0)
    summaries = [total, chance_of_any]
    if _TOTAL_WORD.search(heading) or heading.casefold() == "average":
        nonzero_counts = np.maximum((members != 0).sum(axis=0), 1)
        summaries += [total / len(members), total / nonzero_counts, members.max(axis=0)]
    return summaries


def is_titled_total(name: object) -> bool:
    return bool(_TOTAL_ALONE.fullmatch(str(name)))
