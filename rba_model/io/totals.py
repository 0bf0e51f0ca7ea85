"""Telling totals from data, by their sums as well as by their words."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats
from .numbers import answer_in, readings

_TOTALS = (
    "totals?|totale|totaal|totalt|totaux|sum|summe|summa|suma|somme|gesamt|gesamtsumme"
    "|gesamtergebnis|zwischensumme|ergebnis|razem|итого?|всего|合計|合计|小計|总计"
)
_TOTAL = rf"(?:(?:grand|sub|sous)[ -]?)?(?:{_TOTALS})"
_ALL = r"all|overall|alle|tous|todos|tutti|summary|average"
_WORD = re.compile(rf"\W*\b(?:{_TOTAL}|{_ALL})\b\W*", re.IGNORECASE)
_TITLE = re.compile(rf"\b{_TOTAL}\b", re.IGNORECASE)
_BARE = re.compile(rf"\W*{_TOTAL}\W*", re.IGNORECASE)
# No channel or audience is called these.
_CERTAIN = re.compile(rf"\W*(?:(?:grand|sub)[ -]?totals?\W*|{_TOTAL} ?:.*)", re.IGNORECASE)
_VOID = re.compile(r"[-–— ]*")
# Exports round each row and the total separately.
_ROUNDED = 2e-3


def _matching(column: pd.Series, test: Any) -> Flags:
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    found: Flags = np.array([isinstance(cell, str) and bool(test(cell)) for cell in cells])[codes]
    return found


def _amounts(figures: pd.DataFrame) -> Floats:
    """Marks × rows × columns: the numbers under either decimal mark."""
    amounts = np.empty((2, *figures.shape))
    for j, name in enumerate(figures):
        codes, cells = pd.factorize(figures[name], use_na_sentinel=False)
        found = [readings(cell) or readings(answer_in(cell)) for cell in cells]
        for i, mark in enumerate(".,"):
            own = [each.get(mark, next(iter(each.values()), np.nan)) for each in found]
            amounts[i, :, j] = np.array(own)[codes]
    return amounts


def _sums_up(amounts: Floats, group: Any, members: Flags, rows: Flags, titled: Flags) -> Flags:
    """Which `rows` hold the sums of the `members` of their group.

    Rates do not add up. A row titled as a total needs one sum or mean; any other row needs one sum,
    and each of its other numbers must lie among the members'.
    """
    found = np.zeros(len(rows), bool)
    for table in amounts:
        grouped = pd.DataFrame(table[members]).groupby(group[members])
        total, least, most, count = (
            grouped.agg(how).reindex(group[rows]).to_numpy(float)
            for how in ("sum", "min", "max", "count")
        )
        own = table[rows]
        slack = _ROUNDED * np.abs(own)
        equal = (np.abs(total - own) <= slack) & (own != 0)
        several = (count > 1) & (np.abs(own) > np.abs(most))
        among = np.isnan(own) | equal | ((least - slack <= own) & (own <= most + slack))
        with np.errstate(invalid="ignore"):
            mean = (np.abs(total / count - own) <= slack) & (most > least)
        summed = (equal & several).any(axis=1)
        # The total of one row repeats it.
        repeated = (equal | ~(np.abs(own) > 0)).all(axis=1) & (equal.sum(axis=1) > 1 - titled[rows])
        lenient = titled[rows] & (summed | mean.all(axis=1))
        found[rows] |= lenient | repeated | (summed & among.all(axis=1))
    return found


def total_rows(
    words: pd.DataFrame, figures: pd.DataFrame, keys: Sequence[Any]
) -> tuple[Flags, Flags]:
    """The rows that are totals, and those that are merely titled so.

    `words` has the columns of text, of which `keys` say what a row is about.
    """
    nowhere = np.zeros(len(words), bool)

    def anywhere(test: Any, names: Any = words.columns) -> Flags:
        return np.logical_or.reduce([nowhere, *(_matching(words[name], test) for name in names)])  # type: ignore[no-any-return]

    worded, void = anywhere(_WORD.search), anywhere(_VOID.fullmatch, keys)
    if not (worded | void).any():
        return nowhere, nowhere
    # Where labels are often missing, a missing one says little.
    holed = [name for name in keys if _matching(words[name], _VOID.fullmatch)[~worded].any()]
    gaps = anywhere(_VOID.fullmatch, [name for name in keys if name not in holed])
    plain_void = anywhere(_VOID.fullmatch, keys[-1:])
    titled = anywhere(_TITLE.search)
    bare = anywhere(_BARE.fullmatch) | (titled & void)
    total = anywhere(_CERTAIN.fullmatch) | (titled & gaps) | (bare & plain_void)
    suspect = (worded | void) & ~total
    if suspect.any() and figures.shape[1]:
        amounts = _amounts(figures)
        labels, open_ = _scopes(words[list(keys)])
        # A suspect that is data, such as a channel called Total Wine, counts in the others' sums.
        for apart in (suspect, suspect & (bare | void), None):
            rows = suspect & ~total
            for own in [rows] if apart is not None else _alike(words, rows):
                members = ~total & ~(own if apart is None else apart | (own & ~titled))
                found = _in_some_scope(amounts, labels, open_, members, own, bare, total)
                total |= _agreed(words, found, rows, void)
    return total, bare & ~total


def _scopes(keys: pd.DataFrame) -> tuple[Any, Any]:
    """Each row's label codes, with "Shoes Total" as "Shoes", and which labels stand for any."""
    labels, open_ = np.zeros(keys.shape, np.int64), np.zeros(keys.shape, bool)
    for j, name in enumerate(keys):
        codes, cells = pd.factorize(keys[name].astype(str))
        within = cells.get_indexer([_WORD.sub(" ", cell).strip() or None for cell in cells])
        within[[bool(_VOID.fullmatch(cell)) for cell in cells]] = -1
        labels[:, j], open_[:, j] = (
            np.where(within < 0, np.arange(len(cells)), within)[codes],
            within[codes] < 0,
        )
    return labels, open_


def _in_some_scope(
    amounts: Floats,
    labels: Any,
    open_: Any,
    members: Flags,
    rows: Flags,
    titled: Flags,
    total: Flags,
) -> Flags:
    """Whether each row sums the rows that share its other labels, or the run above or below it."""
    found = np.zeros(len(rows), bool)
    members = members & ~(rows & titled)
    if not members.any():
        return found
    for pattern in np.unique(open_[rows], axis=0):
        own = rows & (open_ == pattern).all(axis=1)
        group = pd.DataFrame(labels * ~pattern).groupby(list(range(len(pattern)))).ngroup()
        found |= _sums_up(amounts, group.to_numpy(), members & ~own, own, titled)
    ends = ~members
    unscoped = rows & ends & open_.all(axis=1)
    for run in (np.cumsum(ends) - ends, np.cumsum(ends)):
        found |= _sums_up(amounts, run, members, unscoped, titled)
    return found & ~total


def _names(words: pd.DataFrame) -> Any:
    """Each row's cells that have a word for totals."""
    marked = [words[name].where(_matching(words[name], _WORD.search), "") for name in words]
    return pd.concat(marked, axis=1).groupby(list(words)).ngroup().to_numpy()


def _alike(words: pd.DataFrame, rows: Flags, most: int = 12) -> list[Flags]:
    names = _names(words)
    return [rows & (names == name) for name in pd.unique(names[rows])[-most:]]


def _agreed(words: pd.DataFrame, found: Flags, rows: Flags, void: Flags) -> Flags:
    """A label is a total in all its rows if it is in most, and otherwise in none."""
    names, named = _names(words), rows & ~void
    share = np.bincount(names, found & named) / np.maximum(np.bincount(names, named), 1)
    agreed: Flags = np.where(named, share[names] > 0.5, found)
    return agreed


def is_total_column(name: object, columns: dict[Any, Floats]) -> bool:
    """Whether a wide table's column sums up all the others, or the run to its left."""
    if _CERTAIN.fullmatch(str(name)):
        return True
    if not _WORD.search(str(name)):
        return False
    names = [each for each in columns if each != name]
    plain = [each for each in names if not _WORD.search(str(each))]
    left = list(columns)[: list(columns).index(name)]
    run = list(itertools.takewhile(plain.__contains__, reversed(left)))
    for scope in filter(None, (names, plain, run)):
        others = np.array([columns[each] for each in scope])
        total = others.sum(axis=0)
        summaries = [total, 1 - (1 - others).prod(axis=0)]
        if _TITLE.search(str(name)) or str(name).casefold() == "average":
            filled = np.maximum((others != 0).sum(axis=0), 1)
            summaries += [total / len(scope), total / filled, others.max(axis=0)]
        if any(np.allclose(columns[name], each, 10 * _ROUNDED, 0) for each in summaries):
            return True
    return False


def is_titled_total(name: object) -> bool:
    return bool(_BARE.fullmatch(str(name)))
