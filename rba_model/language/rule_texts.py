"""From typed rules, such as 'tv+radio<=30%', to side constraints."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import OVER_TIME, as_text, by_label, timeless
from ..errors import InputError, unknown
from ..reports.figures import number
from ..rules.flights import Flights
from ..rules.linear import Linear, ShareOfBudget
from .notation import CHANGE, Notation, is_number
from .parts import Parts, plain_labels

_SIGNS = {"<=": "at most", "≤": "at most", ">=": "at least", "≥": "at least"}
_COMPARISON = re.compile(r"(?P<names>.+?)(?P<sign><=|>=|≤|≥|==?)(?P<limit>[^<>=]+)")
_FLIGHT_SETTING = re.compile(r"\s*(?:min_|max_)?(?P<name>length|gap|count)\s*=\s*(?P<size>\d+)\s*")


class _Comparison(NamedTuple):
    names: str
    side: str  # "at most", "at least" or "exactly"
    limit: str


class RuleTexts:
    """Each method reads one kind of text, and gives its constraint and what it means in words.

    `groups` has further names, each for some sources. `present` has the baseline's "units" and
    "spend" by source, if there is one.
    """

    def __init__(
        self,
        sources: pd.Index,
        notation: Notation,
        groups: dict[str, list[Any]],
        present: dict[str, Floats],
    ) -> None:
        self._sources = sources
        self._notation = notation
        self._groups = groups
        self._present = present
        self._label_parts = Parts(sources)
        self._is_over_time = sources.name == OVER_TIME

    def limit(self, rule: str, measure: str, budget: float | None) -> tuple[Linear, str]:
        """A limit on "spend" or "units". Without a budget, a share is of the plan's own total."""
        names, side, limit_text = _comparison(rule)
        limit, unit = self._notation.quantity(limit_text, f"The limit {rule!r}")
        if unit == "money":
            measure = "spend"
        row = self._sum(names, rule)

        def in_words(amount: str) -> str:
            words = f"{rule}: {measure} on {names} {side} {amount}"
            return f"{words} over all periods" if self._is_over_time else words

        if unit == "%" and budget is not None:
            words = in_words(f"{number(limit * budget)}, {limit_text} of the budget")
            return ShareOfBudget(row, *_ends(side, limit), rule, budget), words
        if unit == "%":
            # row·x <= share × sum(x) is (row − share)·x <= 0.
            words = in_words(f"{limit_text} of the plan's {measure}")
            return _linear(row - limit, side, 0.0, rule, measure), words
        if unit == CHANGE:
            present = needed(self._present.get(measure), f"The limit {rule!r}", measure)
            limit *= float(row @ present)
            words = in_words(f"{number(limit)}, {limit_text} on the baseline's")
        else:
            words = in_words(number(limit))
        return _linear(row, side, limit, rule, measure), words

    def use(self, rule: str, on: str = "used") -> tuple[Linear, str]:
        """A limit on how many sources are "used" (in each period), or "ever" used."""
        if is_number(rule):
            rule = f"all<={rule}"
        names, side, limit_text = _comparison(rule)
        row = self._sum_or_difference(names, rule)
        if is_number(limit_text):
            limit = self._notation.number(limit_text, f"The limit {rule!r}")
            words = f"{rule}: of {names}, {side} {limit_text} used"
        else:
            row = row - self._sum_or_difference(limit_text, rule)
            limit = 0.0
            words = f"{rule}: of {names}, {side} as many as of {limit_text} used"
        per = None
        if on == "used" and self._is_over_time:
            per = "period"
            words += " in each period"
        elif on == "ever":
            words += " in any period"
        return _linear(row, side, limit, rule, on, per), words

    def flights(self, rule: str) -> tuple[Flights, str]:
        names, _, settings = rule.rpartition(":")
        matches = [_FLIGHT_SETTING.fullmatch(setting) for setting in settings.split(",")]
        if not names or not all(matches):
            raise InputError(
                f"Cannot read the flights {rule!r}. Write them as "
                "'tv+radio:length=3,gap=2,count=2'."
            )
        sizes = {match["name"]: int(match["size"]) for match in matches if match}
        members = self._sources[np.flatnonzero(self._sum(names, rule))]
        # Without periods the names go on as they are, and the problem will refuse the flights.
        labels = []
        if self._is_over_time:
            labels = list(dict.fromkeys(timeless(label) for label in members))
        flights = Flights(
            labels or names, sizes.get("length", 1), sizes.get("gap", 1), sizes.get("count")
        )
        words = (
            f"{rule}: spells of at least {flights.min_length} periods, at least "
            f"{flights.min_gap} apart"
        )
        if flights.max_count is not None:
            words += f", at most {flights.max_count} of them"
        return flights, words

    def equal(self, names: str) -> list[tuple[Linear, str]]:
        """Several names get equal totals. One name is a group whose members get the same."""
        members_by_name = self._terms(names, "+" if "+" in names else ",")
        if len(members_by_name) == 1:
            (members,) = members_by_name.values()
            members_by_name = {as_text(member): [member] for member in members}
        if len(members_by_name) < 2:
            raise InputError(f"--equal-spend needs two sources or more, or a group, not {names!r}.")
        rules = []
        for first, second in itertools.pairwise(members_by_name):
            first_row = self._row(members_by_name[first], names)
            second_row = self._row(members_by_name[second], names)
            name = f"equal spend on {first} and {second}"
            has_several = max(first_row.sum(), second_row.sum()) > 1
            words = f"{name}, each in total" if has_several else name
            rules.append((Linear(first_row - second_row, 0, 0, name, "spend"), words))
        return rules

    def _terms(self, text: str, separator: str = "+") -> dict[str, list[Any]]:
        """The sources that each name of a sum stands for."""
        parts = self._label_parts
        labels = plain_labels(self._sources)
        # Over time, a plain label stands for all its periods.
        sources_by_name = {as_text(label): [label] for label in [*self._sources, *labels]}
        words_for_all = [
            word for word in ("all", "*") if word not in sources_by_name and word not in parts
        ]
        groups = dict.fromkeys(words_for_all, labels) | self._groups

        # A name may hold the separator.
        if text in sources_by_name or text in groups or text in parts:
            names = [text]
        else:
            names = [name.strip() for name in text.split(separator)]
        terms = {}
        for name in names:
            if name in parts and name not in groups:
                sources_by_name[name] = parts.members(name)
            is_source = name in sources_by_name
            if is_source and name in groups and groups[name] != sources_by_name[name]:
                raise InputError(
                    f"{name!r} in the limit on {text!r} is both a source and a group. Rename the "
                    "group."
                )
            if not is_source and name not in groups:
                choices = [*filter(None, groups), *parts.names, *sources_by_name]
                raise unknown("source or group", name, choices)
            terms[name] = groups.get(name) or sources_by_name[name]
        return terms

    def _row(self, members: Iterable[Any], rule: str) -> Floats:
        """1 for each source among `members`, and 0 for the others."""
        ones = self._label_parts.spread(dict.fromkeys(members, 1.0), "share")
        return by_label(ones, self._sources, f"the limit {rule!r}", 0.0)

    def _sum(self, names: str, rule: str) -> Floats:
        """The row of a sum of names. A source that is named twice counts once."""
        return self._row(itertools.chain.from_iterable(self._terms(names).values()), rule)

    def _sum_or_difference(self, names: str, rule: str) -> Floats:
        """A sum of names, or one such sum less another. Labels may hold hyphens too."""
        try:
            return self._sum(names, rule)
        except InputError:
            for minus in re.finditer("-", names):
                with contextlib.suppress(InputError):
                    added = self._sum(names[: minus.start()].strip(), rule)
                    subtracted = self._sum(names[minus.end() :].strip(), rule)
                    return added - subtracted
            raise


def _comparison(rule: str) -> _Comparison:
    match = _COMPARISON.fullmatch(rule)
    if not match:
        raise InputError(
            f"Cannot read the limit {rule!r}. Write it as 'tv+radio<=5000', with <=, >= or =."
        )
    side = _SIGNS.get(match["sign"], "exactly")
    return _Comparison(match["names"].strip(), side, match["limit"].strip())


def _linear(
    row: Floats, side: str, limit: float, name: str, on: str, per: str | None = None
) -> Linear:
    return Linear(row, *_ends(side, limit), name, on, per)


def _ends(side: str, limit: float) -> tuple[float | None, float | None]:
    lower = None if side == "at most" else limit
    upper = None if side == "at least" else limit
    return lower, upper


def needed(baseline: Floats | None, what: str, measure: str) -> Floats:
    """The baseline, without which `what` cannot be a share."""
    if baseline is None:
        raise InputError(
            f"{what} in per cent is a share of the baseline's {measure}; give --baseline."
        )
    return baseline
