"""From typed rules, such as 'tv+radio<=30%', to side constraints."""

from __future__ import annotations

import contextlib
import itertools
import re
from typing import Any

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

    def _members(self, names: str) -> list[Any]:
        return list(dict.fromkeys(itertools.chain(*self._terms(names).values())))

    def _terms(self, names: str, parted_at: str = r"\+") -> dict[str, list[Any]]:
        """The sources that each name of a sum stands for."""
        known = {as_text(label): [label] for label in self._sources}
        labels = plain_labels(self._sources)
        # Over time, a plain label stands for all its periods.
        known |= {as_text(label): [label] for label in labels}
        parts = self._label_parts
        everyone = {
            word: labels for word in ("all", "*") if word not in known and word not in parts
        }
        groups = everyone | self._groups
        whole = names in known or names in groups or names in parts
        terms = {}
        for name in [names] if whole else map(str.strip, re.split(parted_at, names)):
            if name in parts and name not in groups:
                known[name] = parts.members(name)
            if name in known and groups.get(name, known[name]) != known[name]:
                raise InputError(
                    f"{name!r} in the limit on {names!r} is both a source and a group. Rename the "
                    "group."
                )
            if name not in known and name not in groups:
                raise unknown(
                    "source or group", name, [*filter(None, groups), *parts.names, *known]
                )
            terms[name] = groups.get(name) or known[name]
        return terms

    def _row(self, members: list[Any], rule: str) -> Floats:
        ones = self._label_parts.spread(dict.fromkeys(members, 1.0), "share")
        return by_label(ones, self._sources, f"the limit {rule!r}", 0.0)

    def _parts(self, rule: str) -> tuple[str, str, str]:
        """The names, the comparison in words, and the limit."""
        parts = re.fullmatch(r"(.+?)(<=|>=|≤|≥|==?)([^<>=]+)", rule)
        if not parts:
            raise InputError(
                f"Cannot read the limit {rule!r}. Write it as 'tv+radio<=5000', with <=, >= or =."
            )
        return parts[1].strip(), _SIGNS.get(parts[2], "exactly"), parts[3].strip()

    def flights(self, rule: str) -> tuple[Flights, str]:
        names, _, rest = rule.rpartition(":")
        pairs = [
            re.fullmatch(r"\s*(?:min_|max_)?(length|gap|count)\s*=\s*(\d+)\s*", own)
            for own in rest.split(",")
        ]
        if not (names and all(pairs)):
            raise InputError(
                f"Cannot read the flights {rule!r}. Write them as "
                "'tv+radio:length=3,gap=2,count=2'."
            )
        given = {pair[1]: int(pair[2]) for pair in pairs if pair}
        labels = [
            timeless(self._sources[s])
            for s in np.flatnonzero(self._row(self._members(names), rule))
            if self._sources.name == OVER_TIME
        ]
        own = Flights(
            list(dict.fromkeys(labels)) or names,
            given.get("length", 1),
            given.get("gap", 1),
            given.get("count"),
        )
        most = f", at most {own.max_count} of them" * (own.max_count is not None)
        return (
            own,
            f"{rule}: spells of at least {own.min_length} periods, at least {own.min_gap} "
            f"apart{most}",
        )

    def use(self, rule: str, on: str = "used") -> tuple[Linear, str]:
        rule = f"all<={rule}" if is_number(rule) else rule
        names, side, right = self._parts(rule)
        row, limit = self._signed(names, rule), 0.0
        if is_number(right):
            limit = self._notation.number(right, f"The limit {rule!r}")
        else:
            row, right = row - self._signed(right, rule), f"as many as of {right}"
        per = "period" if self._sources.name == OVER_TIME and on == "used" else None
        words = f"{rule}: of {names}, {side} {right} used" + " in each period" * bool(per)
        return _linear(row, side, limit, rule, on, per), words + " in any period" * (on == "ever")

    def _signed(self, names: str, rule: str) -> Floats:
        """A sum of names, or one such sum less another. Labels may hold hyphens too."""
        try:
            return self._row(self._members(names), rule)
        except InputError:
            for minus in re.finditer("-", names):
                with contextlib.suppress(InputError):
                    sides = (names[: minus.start()].strip(), names[minus.end() :].strip())
                    first, second = (self._row(self._members(each), rule) for each in sides)
                    return first - second
            raise

    def limit(self, rule: str, measure: str, budget: float | None) -> tuple[Linear, str]:
        names, side, right = self._parts(rule)
        limit, unit = self._notation.quantity(right, f"The limit {rule!r}")
        measure = "spend" if unit == "money" else measure
        row, amount = self._row(self._members(names), rule), number(limit)
        if unit == CHANGE:
            limit *= float(row @ needed(self._present.get(measure), f"The limit {rule!r}", measure))
            amount = f"{number(limit)}, {right} on the baseline's"
        elif unit == "%" and budget is not None:
            amount = f"{number(limit * budget)}, {right} of the budget"
        elif unit == "%":
            row, limit, amount = row - limit, 0.0, f"{right} of the plan's {measure}"
        amount += " over all periods" * (self._sources.name == OVER_TIME)
        words = f"{rule}: {measure} on {names} {side} {amount}"
        if unit == "%" and budget is not None:
            return ShareOfBudget(row, *_ends(side, limit), rule, budget), words
        return _linear(row, side, limit, rule, measure), words

    def equal(self, names: str) -> list[tuple[Linear, str]]:
        """Several names get equal totals. One name is a group whose members get the same."""
        sides = self._terms(names, r"\+" if "+" in names else ",")
        if len(sides) == 1:
            (members,) = sides.values()
            sides = {as_text(member): [member] for member in members}
        if len(sides) < 2:
            raise InputError(f"--equal-spend needs two sources or more, or a group, not {names!r}.")
        rules = []
        for first, second in itertools.pairwise(sides):
            name = f"equal spend on {first} and {second}"
            rows = [self._row(sides[side], names) for side in (first, second)]
            words = f"{name}, each in total" if max(map(np.sum, rows)) > 1 else name
            rules.append((Linear(rows[0] - rows[1], 0, 0, name, "spend"), words))
        return rules


def _linear(
    row: Floats, side: str, limit: float, name: str, on: str, per: str | None = None
) -> Linear:
    return Linear(row, *_ends(side, limit), name, on, per)


def _ends(side: str, limit: float) -> tuple[float | None, float | None]:
    return None if side == "at most" else limit, None if side == "at least" else limit


def needed(baseline: Floats | None, what: str, measure: str) -> Floats:
    if baseline is None:
        raise InputError(
            f"{what} in per cent is a share of the baseline's {measure}; give --baseline."
        )
    return baseline
