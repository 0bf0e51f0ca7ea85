"""From typed rules, such as 'tv+radio<=30%', to side constraints."""

from __future__ import annotations

import contextlib
import itertools
import re
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import OVER_TIME, as_text, by_label, timeless
from ..base.timeline import Timeline
from ..errors import InputError, unknown
from ..reports.figures import number
from ..rules.flights import Flights
from ..rules.linear import Linear
from .limits import Limits, needed
from .parts import Parts, plain_labels
from .values import CHANGE, is_number

_SIGNS = {"<=": "at most", "≤": "at most", ">=": "at least", "≥": "at least"}


class Rules:
    """`present` has the baseline's units and spend by source, if there is one."""

    def __init__(
        self,
        arguments: Namespace,
        limits: Limits,
        sources: pd.Index,
        present: dict[str, Floats],
    ) -> None:
        self._arguments, self._limits, self._sources = arguments, limits, sources
        self._present, self._label_parts = present, Parts(sources)

    def constraints(self, budget: float | None) -> tuple[list[Any], list[str]]:
        """The constraints at this budget, and each in words."""
        arguments = self._arguments
        found: list[tuple[Any, str]] = [
            self._limit(rule, "spend", budget) for rule in arguments.limit or ()
        ]
        found += [self._limit(rule, "units", None) for rule in arguments.limit_units or ()]
        found += [self._use(rule) for rule in arguments.limit_used or ()]
        found += [self._use(rule, "ever") for rule in arguments.limit_ever or ()]
        found += [self._flights(rule) for rule in arguments.flights or ()]
        found += [pair for names in arguments.equal_spend or () for pair in self._equal(names)]
        if text := arguments.period_budget:
            each = Linear(
                1, upper=self._period_budgets(), name="period budget", on="spend", per="period"
            )
            found.append((each, f"spend in each period at most {text}"))
        return [rule for rule, _ in found], [words for _, words in found]

    def _period_budgets(self) -> Any:
        text, notation = self._arguments.period_budget, self._limits.notation
        if is_number(text):
            return notation.number(text, "--period-budget", "money")
        periods = self._limits.periods
        default, exceptions = notation.with_default(
            text, "--period-budget", set(map(as_text, periods)), ("money",)
        )
        spelt = Timeline(periods).matched(exceptions, "--period-budget")
        budgets = {spelt[label]: budget.value for label, budget in exceptions.items()}
        if len(budgets) < len(exceptions):
            raise InputError(f"--period-budget names a period twice in {text!r}; keep one.")
        return budgets if default is None else dict.fromkeys(periods, default.value) | budgets

    def all_periods(self) -> float:
        """The sum of the periods' budgets."""
        periods = pd.Index(dict.fromkeys(label[-1] for label in self._sources))
        if np.isinf(
            total := by_label(
                self._period_budgets(), periods, "--period-budget", np.inf, "period"
            ).sum()
        ):
            raise InputError("Give --budget, or a --period-budget for every period.")
        return float(total)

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
        groups = everyone | self._limits.groups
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

    def _flights(self, rule: str) -> tuple[Flights, str]:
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

    def _use(self, rule: str, on: str = "used") -> tuple[Linear, str]:
        rule = f"all<={rule}" if is_number(rule) else rule
        names, side, right = self._parts(rule)
        row, limit = self._signed(names, rule), 0.0
        if is_number(right):
            limit = self._limits.notation.number(right, f"The limit {rule!r}")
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

    def _limit(self, rule: str, measure: str, budget: float | None) -> tuple[Linear, str]:
        names, side, right = self._parts(rule)
        limit, unit = self._limits.notation.quantity(right, f"The limit {rule!r}")
        measure = "spend" if unit == "money" else measure
        row, amount = self._row(self._members(names), rule), number(limit)
        if unit == CHANGE:
            limit *= float(row @ needed(self._present.get(measure), f"The limit {rule!r}", measure))
            amount = f"{number(limit)}, {right} on the baseline's"
        elif unit == "%" and budget is not None:
            limit, amount = limit * budget, f"{number(limit * budget)}, {right} of the budget"
        elif unit == "%":
            row, limit, amount = row - limit, 0.0, f"{right} of the plan's {measure}"
        amount += " over all periods" * (self._sources.name == OVER_TIME)
        words = f"{rule}: {measure} on {names} {side} {amount}"
        return _linear(row, side, limit, rule, measure), words

    def _equal(self, names: str) -> list[tuple[Linear, str]]:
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
    ends = (None if side == "at most" else limit, None if side == "at least" else limit)
    return Linear(row, *ends, name, on, per)
